//! The reference, from FASTA or GenBank.

use std::collections::HashSet;
use std::path::Path;

use super::annotation::genbank;
use super::sequence::Sequence;
use super::{Contig, Genome};
use crate::error::{Error, Result, quote};
use crate::options::{ContigAlias, aliased};
use crate::text::{Lines, utf8, words};

/// What a contig takes besides its bases, counted as bases.
pub(super) const CONTIG_COST: u64 = 256;

pub(super) fn read(path: &Path, aliases: &[ContigAlias], most_bases: u64) -> Result<Genome> {
    // Some files have a whole contig on one line.
    let lines = Lines::open(path, usize::try_from(most_bases).unwrap_or(usize::MAX))?;
    let mut cost = 0;
    let spend = |bases| {
        cost += bases;
        if cost <= most_bases {
            return Ok(());
        }
        Err(Error::input(format!("the reference has more than {most_bases} bases"))
            .advise("keep the contigs that matter, or raise --memory"))
    };
    let records = match genbank::recognises(path)? {
        true => genbank::sequences(lines, spend)?,
        false => sequences(lines, spend)?,
    };
    if records.iter().all(|(_, sequence)| sequence.len() == 0) {
        return Err(Error::input("the file holds no sequence"));
    }
    let (mut contigs, mut taken, mut written) = (Vec::new(), HashSet::new(), Vec::new());
    for (mut synonyms, sequence) in records {
        written.extend(synonyms.iter().cloned());
        let renamed = synonyms.iter().map(|name| (aliased(aliases, name), name));
        let name = renamed.clone().find(|(new, old)| new != old).map_or(&*synonyms[0], |it| it.0);
        let name = name.to_owned();
        if name.is_empty() || !taken.insert(name.clone()) {
            let cause = format!("the sequence name {} is empty or repeated", quote(name));
            return Err(Error::input(cause));
        }
        synonyms.retain(|other| aliased(aliases, other) != name);
        contigs.push(Contig { name, synonyms, sequence, ..Contig::default() });
    }
    Ok(Genome { written, ..contigs.try_into()? })
}

fn sequences(
    mut lines: Lines,
    mut spend: impl FnMut(u64) -> Result<()>,
) -> Result<Vec<(Vec<String>, Sequence)>> {
    let (mut records, mut in_gff) = (Vec::<(_, Sequence)>::new(), false);
    while let Some(line) = lines.next()? {
        let mut take = |text: &[u8]| {
            if let Some(title) = text.strip_prefix(b">") {
                let name = utf8(words(title).next().unwrap_or_default())?;
                records.push((vec![name.to_owned()], Sequence::default()));
                spend(CONTIG_COST)?;
            } else if let Some((_, sequence)) = records.last_mut() {
                spend(text.len() as u64)?;
                extend(sequence, text)?;
            } else if text.starts_with(b"##gff") {
                in_gff = true;
            } else if !in_gff && !text.starts_with(b";") {
                let cause = "this is not FASTA, which starts with a `>` line, nor GenBank";
                return Err(Error::input(cause));
            }
            Ok(())
        };
        take(line.bytes.trim_ascii()).map_err(|error| error.at("line", line.number))?;
    }
    Ok(records)
}

pub(super) fn extend(sequence: &mut Sequence, text: &[u8]) -> Result<()> {
    for &base in text.iter().filter(|byte| !byte.is_ascii_whitespace()) {
        match base.to_ascii_uppercase() {
            b'A' | b'C' | b'G' | b'T' | b'N' | b'R' | b'Y' | b'K' | b'M' | b'S' | b'W' | b'B'
            | b'D' | b'H' | b'V' | b'X' | b'-' => sequence.push(base),
            _ => return Err(Error::input(format!("{} is not a base of DNA", quote([base])))),
        }
    }
    Ok(())
}
