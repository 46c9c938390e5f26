//! The reference, from FASTA.

use std::collections::HashSet;
use std::path::Path;

use super::Contig;
use crate::error::{Error, Result, quote};
use crate::options::{ContigAlias, aliased};
use crate::text::{Lines, utf8, words};

/// What a contig takes besides its bases, counted as bases.
const CONTIG_COST: u64 = 256;

pub(super) fn read(path: &Path, aliases: &[ContigAlias], most_bases: u64) -> Result<Vec<Contig>> {
    // Some files have a whole contig on one line.
    let mut lines = Lines::open(path, usize::try_from(most_bases).unwrap_or(usize::MAX))?;
    let (mut contigs, mut names) = (Vec::<Contig>::new(), HashSet::new());
    let (mut in_gff, mut cost) = (false, 0);
    while let Some(line) = lines.next()? {
        let mut take = |text: &[u8]| {
            if let Some(title) = text.strip_prefix(b">") {
                let name = aliased(aliases, utf8(words(title).next().unwrap_or_default())?);
                if name.is_empty() || !names.insert(name.to_owned()) {
                    let cause = format!("the sequence name {} is empty or repeated", quote(name));
                    return Err(Error::input(cause));
                }
                contigs.push(Contig { name: name.to_owned(), ..Contig::default() });
                cost += CONTIG_COST;
            } else if let Some(contig) = contigs.last_mut() {
                cost += text.len() as u64;
                extend(contig, text)?;
            } else if text.starts_with(b"##gff") {
                in_gff = true;
            } else if !in_gff && !text.starts_with(b";") {
                return Err(Error::input("this is not FASTA, which starts with a `>` line"));
            }
            if cost > most_bases {
                let cause = format!("the reference has more than {most_bases} bases");
                return Err(
                    Error::input(cause).advise("keep the contigs that matter, or raise --memory")
                );
            }
            Ok(())
        };
        take(line.bytes.trim_ascii()).map_err(|error| error.at("line", line.number))?;
    }
    if contigs.iter().all(|contig| contig.len() == 0) {
        return Err(Error::input("the file holds no sequence"));
    }
    Ok(contigs)
}

fn extend(contig: &mut Contig, text: &[u8]) -> Result<()> {
    for &base in text.iter().filter(|byte| !byte.is_ascii_whitespace()) {
        if !b"ACGTNRYKMSWBDHVX-".contains(&base.to_ascii_uppercase()) {
            return Err(Error::input(format!("{} is not a base of DNA", quote([base]))));
        }
        contig.sequence.push(base);
    }
    Ok(())
}
