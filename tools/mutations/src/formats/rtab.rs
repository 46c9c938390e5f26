//! Rtab: a line for each gene or unitig, and a 0 or a 1 for each sample.

use std::path::Path;

use super::header::sample_names;
use super::unquoted;
use crate::emitter::{Emitter, feature_name};
use crate::error::{Error, Result, quote};
use crate::sink::Carrier;
use crate::summary::Fate;
use crate::text::{Lines, split};

/// What the tools that write Rtab put in the first cell.
const CORNERS: [&[u8]; 3] = [b"Gene", b"Unitig_sequence", b"pattern_id"];

/// Nothing in an Rtab says that it is a table on its side, so its corner or its name must.
pub(super) fn recognises(path: &Path, start: &[u8]) -> bool {
    let mut lines = start.split(|byte| matches!(byte, b'\n' | b'\r'));
    let Some(header) = lines.next().filter(|header| header.contains(&b'\t')) else { return false };
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let corner = unquoted(split(header, b'\t').next().unwrap_or_default());
    let mut cells = lines.flat_map(|line| split(line, b'\t').skip(1));
    name.trim_end_matches(".gz").ends_with(".rtab")
        || (CORNERS.contains(&corner) && cells.all(|cell| presence(cell).is_ok()))
}

pub(super) fn samples(lines: &mut Lines) -> Result<Vec<String>> {
    let line = lines.next()?.ok_or_else(|| Error::input("the file is empty"))?;
    let names = split(line.bytes.trim_ascii_end(), b'\t').skip(1).map(unquoted);
    sample_names(names).map_err(|error| error.at("line", line.number))
}

pub(super) fn read(mut lines: Lines, out: &mut Emitter<'_>) -> Result<()> {
    let samples = samples(&mut lines)?.len();
    while let Some(line) = lines.next()? {
        let fate =
            record(line.bytes, samples, out).map_err(|error| error.at("line", line.number))?;
        out.summary.count(fate);
    }
    Ok(())
}

fn record(line: &[u8], samples: usize, out: &mut Emitter<'_>) -> Result<Fate> {
    out.poll()?;
    let mut cells = split(line, b'\t');
    let name = feature_name(unquoted(cells.next().unwrap_or_default()))?;
    let found = cells.clone().count();
    if found < samples || cells.clone().skip(samples).any(|cell| !cell.trim_ascii().is_empty()) {
        let cause = format!("the line has {found} values, but the header has {samples} samples");
        return Err(Error::input(cause));
    }
    let (mut carriers, mut missing, mut fate) = (Vec::new(), Vec::new(), Fate::Missing);
    for (sample, cell) in cells.take(samples).enumerate() {
        if out.skips(sample) {
            continue;
        }
        let carrier = Carrier { sample: sample as u32, value: 1.0, mixed: false };
        match presence(cell)? {
            None => out.count_missing(sample).map(|_| missing.push(carrier))?,
            Some(is_present) => {
                carriers.extend(is_present.then_some(carrier));
                fate = Fate::Reference;
            }
        }
    }
    let shares = carriers.len() as f64;
    Ok(out.named(name, &mut carriers, &missing, shares)?.unwrap_or(fate))
}

fn presence(cell: &[u8]) -> Result<Option<bool>> {
    match unquoted(cell) {
        b"0" | b"0.0" => Ok(Some(false)),
        b"1" | b"1.0" => Ok(Some(true)),
        b"" | b"." | b"NA" => Ok(None),
        _ => Err(Error::input(format!("the cell {} is not 0, 1 or missing", quote(cell)))),
    }
}
