//! What the alignments of a cohort are compared with.

use super::{Input, Settings};
use crate::error::Result;
use crate::formats::{Format, alignment_name, consensus, no_alignment};
use crate::genes::Genome;
use crate::options::aliased;
use crate::text::too_long;

/// What the alignments are compared with, if all inputs are such. Files with one baseline share it.
pub(super) fn genome(inputs: &[Input], settings: &Settings) -> Result<Option<Genome>> {
    if inputs.is_empty() || inputs.iter().any(|input| input.format != Some(Format::Alignment)) {
        return Ok(None);
    }
    let mut sequences = Vec::<(String, Vec<u8>)>::new();
    for Input { path, longest_record, .. } in inputs {
        let name = aliased(&settings.naming.contig_alias, &alignment_name(path)).to_owned();
        let bases = consensus(path, *longest_record).map_err(|it| it.in_file(path))?;
        if !sequences.iter().any(|known| known.0 == name || known.1 == bases) {
            sequences.push((name, bases));
        }
        // Packed, the genome takes no more than one record may.
        if sequences.iter().map(|it| it.1.len()).sum::<usize>() > 3 * longest_record {
            return Err(too_long(*longest_record).in_file(path));
        }
    }
    Genome::of_sequences(sequences).map(Some)
}

/// A sequence on its own is a sample only if there is a genome to compare it with, and it is not
/// that genome.
pub(super) fn check_lone_sequences(inputs: &[Input], settings: &Settings) -> Result<()> {
    let are_all_aligned = inputs.iter().all(|input| input.format == Some(Format::Alignment));
    let genome = settings.genome.as_deref().filter(|_| are_all_aligned);
    let is_sample =
        |name: &str| genome.is_some_and(|it| it.contig(name).is_none() && !it.mentions(name));
    let stray = inputs.iter().find(|it| it.is_lone_sequence && !is_sample(&it.samples()[0]));
    stray.map_or(Ok(()), |input| Err(no_alignment().in_file(&input.path)))
}
