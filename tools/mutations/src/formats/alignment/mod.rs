//! Aligned FASTA, such as snippy's `core.aln`. Each sequence is read as its sample's own gVCF.

mod baseline;
mod rows;

use std::path::Path;

use super::calls::{Calls, Order, TextSite};
use super::header::sample_names;
use crate::emitter::Emitter;
use crate::error::{Error, Result};
use crate::summary::Event;
pub(crate) use baseline::consensus;
use baseline::{Baseline, is_reference};

/// A table's first heading can start with `>` too, but its next line is not a sequence.
pub(super) fn recognises(start: &[u8]) -> bool {
    let lines = start.split(|byte| matches!(byte, b'\n' | b'\r')).map(<[u8]>::trim_ascii);
    let is_letter = |byte: &u8| byte.is_ascii_alphabetic() || b"-?*. ".contains(byte);
    start.starts_with(b">")
        && lines.skip(1).find(|line| !line.is_empty()).is_some_and(|it| it.iter().all(is_letter))
}

/// The contig of an alignment that has no reference: the name of its file, up to the first dot.
pub(crate) fn contig_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.split('.').find(|part| !part.is_empty()).unwrap_or("alignment");
    stem.replace(|it: char| it <= ' ' || it.is_whitespace() || "<>".contains(it), "_")
}

pub(super) fn samples(path: &Path, longest: usize) -> Result<Vec<String>> {
    let mut names = names(path, longest)?;
    names.retain(|name| !is_reference(name));
    if names.is_empty() {
        return Err(no_alignment());
    }
    sample_names(names.iter().map(String::as_bytes))
}

/// Whether the file has one sequence, and so nothing to compare it with.
pub(crate) fn is_lone_sequence(path: &Path, longest: usize) -> Result<bool> {
    Ok(names(path, longest)?.len() == 1)
}

pub(crate) fn no_alignment() -> Error {
    Error::input("one sequence is no alignment, so this is not a mutation file")
        .advise("give a reference genome to --reference, and align samples to it")
}

fn names(path: &Path, longest: usize) -> Result<Vec<String>> {
    let mut names = Vec::new();
    rows::for_each(path, longest, |row| {
        names.push(row.name.clone());
        Ok(())
    })?;
    Ok(names)
}

pub(super) fn read(path: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
    let baseline = match out.genome() {
        Some(genome) => Baseline::on(genome, path, longest, &contig_name(path))?,
        None => Baseline::of_its_own(path, longest, contig_name(path))?,
    };
    let inserted = baseline.bases.iter().filter(|&&base| base == b'-').count();
    out.summary.record(Event::InsertedColumn, inserted as u64);
    let mut reader = Reader { calls: Calls::new(1), sample: 0 };
    rows::for_each(path, longest, |row| {
        if !is_reference(&row.name) {
            reader.sequence(&row.bases, &baseline, out)?;
            reader.sample += 1;
        }
        out.poll()
    })
}

struct Reader {
    calls: Calls,
    sample: usize,
}

impl Reader {
    fn sequence(&mut self, bases: &[u8], baseline: &Baseline, out: &mut Emitter<'_>) -> Result<()> {
        let mut columns = baseline.bases.iter().zip(bases).filter(|column| *column.0 != b'-');
        for (contig, length) in &baseline.contigs {
            // The first position and base of the run without calls that is under way.
            let mut gap = None;
            for (position, (&old, &new)) in (1..=*length).zip(&mut columns) {
                if matches!(new, b'N' | b'-') {
                    gap.get_or_insert((position, old));
                    continue;
                }
                if let Some(start) = gap.take() {
                    self.gap(contig, start, position - 1, out)?;
                }
                if old != new {
                    self.call(contig, &TextSite::new(position, &[old], &[new]), Some(1), out)?;
                }
            }
            gap.into_iter().try_for_each(|start| self.gap(contig, start, *length, out))?;
        }
        Ok(())
    }

    fn gap(
        &mut self,
        contig: &str,
        (first, base): (u64, u8),
        last: u64,
        out: &mut Emitter<'_>,
    ) -> Result<()> {
        let (info, base) = (format!("END={last}"), [base]);
        self.call(
            contig,
            &TextSite { info: info.as_bytes(), ..TextSite::new(first, &base, b".") },
            None,
            out,
        )
    }

    fn call(
        &mut self,
        contig: &str,
        site: &TextSite<'_>,
        allele: Option<usize>,
        out: &mut Emitter<'_>,
    ) -> Result<()> {
        out.move_to(contig.as_bytes(), site.position)?;
        self.calls.start(site, Order::Stated, out)?;
        self.calls.add(self.sample, &[allele], &None, site, out)?;
        let fate = self.calls.finish(site, out)?;
        out.summary.count(fate);
        Ok(())
    }
}
