//! The genotypes of one record, turned into the carriers of each allele.

use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::sink::Carrier;
use crate::summary::Fate;
use crate::variant::{AlleleKind, Variant, is_bases};

/// An index into REF and the ALT alleles, or `None` where the call is missing.
pub(super) type Allele = Option<usize>;

/// Buffers that last from record to record.
#[derive(Default)]
pub(super) struct Calls {
    /// For each ALT allele.
    kinds: Vec<AlleleKind>,
    carriers: Vec<Vec<Carrier>>,
    any_called: bool,
    missing: u64,
    mixed: u64,
}

impl Calls {
    /// Starts a record, and checks its alleles.
    pub fn start<'a>(
        &mut self,
        reference: &[u8],
        alternatives: impl Iterator<Item = &'a [u8]>,
    ) -> Result<()> {
        self.carriers.iter_mut().take(self.kinds.len()).for_each(Vec::clear);
        self.kinds.clear();
        (self.any_called, self.missing, self.mixed) = (false, 0, 0);
        for allele in alternatives {
            self.kinds.push(AlleleKind::of(allele)?);
        }
        self.carriers.resize_with(self.carriers.len().max(self.kinds.len()), Vec::new);
        // Files that list every site copy a reference's ambiguity codes into REF.
        if !is_bases(reference) && self.kinds.iter().any(|&kind| kind != AlleleKind::Placeholder) {
            return Err(Error::input(format!(
                "the REF allele {} is not made of A, C, G, T and N",
                quote(reference)
            )));
        }
        Ok(())
    }

    /// Takes one sample's genotype.
    pub fn add(&mut self, sample: usize, genotype: &[Allele]) -> Result<()> {
        let sample = sample as u32;
        let called = || genotype.iter().flatten().copied();
        let first = called().next();
        self.any_called |= first.is_some();
        self.missing += u64::from(first.is_none() || genotype.contains(&None));
        self.mixed += u64::from(called().any(|allele| Some(allele) != first));
        for allele in called().filter(|&allele| allele > 0) {
            if allele > self.kinds.len() {
                return Err(Error::input(format!(
                    "sample {} calls allele {allele}, but the record has {} ALT allele(s)",
                    sample + 1,
                    self.kinds.len()
                )));
            }
            let carriers = &mut self.carriers[allele - 1];
            if carriers.last().is_none_or(|last| last.sample != sample) {
                carriers.push(Carrier { sample, value: 1.0 });
            }
        }
        Ok(())
    }

    /// Passes on each allele that has carriers. `length` measures the symbolic allele at an index.
    pub fn finish<'a>(
        &self,
        (position, reference): (u64, &[u8]),
        alternatives: impl Iterator<Item = &'a [u8]>,
        length: impl Fn(usize) -> Option<u64>,
        out: &mut Emitter<'_>,
    ) -> Result<Fate> {
        out.summary.missing_calls += self.missing;
        out.summary.mixed_calls += self.mixed;
        let mut fate = if self.any_called { Fate::Reference } else { Fate::Missing };
        for (index, alternative) in alternatives.enumerate() {
            let carriers = &self.carriers[index];
            if carriers.is_empty() {
                continue;
            }
            let variant = Variant { position, reference, alternative };
            let kept = match self.kinds[index] {
                AlleleKind::Bases => out.variant(variant, carriers)?,
                AlleleKind::Placeholder => false,
                kind => {
                    let length = length(index).filter(|_| kind == AlleleKind::Symbolic);
                    out.structural(variant, length, carriers)?;
                    true
                }
            };
            fate = if kept || fate == Fate::Kept { Fate::Kept } else { Fate::NoAllele };
        }
        Ok(fate)
    }
}

/// The length of a structural variant, from its SVLEN or else from END.
pub(super) fn span(svlen: Option<i64>, end: Option<i64>, position: u64) -> Option<u64> {
    let from_end = || u64::try_from(end?).ok()?.checked_sub(position);
    svlen.map(i64::unsigned_abs).or_else(from_end).filter(|&length| length > 0)
}
