//! The sequences of an aligned FASTA file, one at a time.

use std::path::Path;

use crate::error::{Error, Result, quote};
use crate::text::{Lines, too_long, utf8, words};

pub(super) struct Row {
    pub name: String,
    /// In upper case, with `-` for a gap and `N` for any unknown base.
    pub bases: Vec<u8>,
}

/// Visits each sequence. All must be as long as the first.
pub(super) fn for_each(
    path: &Path,
    longest: usize,
    mut visit: impl FnMut(&Row) -> Result<()>,
) -> Result<()> {
    let (mut lines, mut open, mut width) = (Lines::open(path, longest)?, None::<(Row, u64)>, None);
    let mut close = |(row, line): (Row, u64)| {
        let width = *width.get_or_insert(row.bases.len());
        if row.bases.len() == width && width > 0 {
            return visit(&row).map_err(|error| error.at("line", line));
        }
        let (name, found) = (quote(&row.name), row.bases.len());
        Err(Error::input(format!("{name} has {found} columns, but the first sequence has {width}"))
            .at("line", line)
            .advise("align the sequences first; give a reference genome to --reference"))
    };
    while let Some(line) = lines.next()? {
        let at = |error: Error| error.at("line", line.number);
        match (line.bytes.trim_ascii(), &mut open) {
            ([b'>', title @ ..], _) => {
                let name = utf8(words(title).next().unwrap_or_default()).map_err(at)?.to_owned();
                open.replace((Row { name, bases: Vec::new() }, line.number))
                    .map(&mut close)
                    .transpose()?;
            }
            (text, Some((row, _))) if row.bases.len() + text.len() > longest => {
                return Err(at(too_long(longest)));
            }
            (text, Some((row, _))) => extend(&mut row.bases, text).map_err(at)?,
            (_, None) => return Err(at(Error::input("an alignment starts with a `>` line"))),
        }
    }
    open.map_or(Ok(()), close)
}

fn extend(bases: &mut Vec<u8>, text: &[u8]) -> Result<()> {
    for &letter in text {
        bases.push(match letter.to_ascii_uppercase() {
            base @ (b'A' | b'C' | b'G' | b'T' | b'-' | b'R' | b'Y' | b'K' | b'M' | b'S' | b'W') => {
                base
            }
            b'N' | b'X' | b'?' | b'B' | b'D' | b'H' | b'V' => b'N',
            b'U' => b'T',
            b' ' | b'\t' => continue,
            _ => {
                return Err(Error::input(format!(
                    "{} is not a base of DNA or a gap",
                    quote([letter])
                ))
                .advise("only alignments of DNA can be read"));
            }
        });
    }
    Ok(())
}
