//! What backs a sample's call: its depth, and each allele's share of the reads, wherever the
//! common callers put them.

use super::Site;
use crate::error::Result;
use crate::text::number;

/// The FORMAT fields that matter, by what they hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::formats) enum Field {
    Filters,
    Dosages,
    /// Of each ALT allele on each haplotype.
    HaploidDosages,
    /// Of each genotype.
    Probabilities,
    Likelihoods,
    Depth,
    /// What gVCF blocks, Strelka's indels and Platypus give instead.
    OtherDepth,
    /// For each ALT allele.
    Shares,
    /// Of the alleles that were called, together.
    CalledShare,
    /// Reads for REF and for each ALT allele.
    Counts,
    ReferenceCount,
    AlternativeCounts,
    /// Reads for REF on each strand, and then for all other alleles.
    StrandCounts,
}

impl Field {
    pub const COUNT: usize = Self::StrandCounts as usize + 1;
    /// Those from which dosages follow.
    pub const DOSAGES: [Self; 3] = [Self::Dosages, Self::HaploidDosages, Self::Probabilities];

    pub fn of(key: &[u8]) -> Option<Self> {
        Some(match key {
            b"FT" => Self::Filters,
            b"DS" => Self::Dosages,
            b"HDS" => Self::HaploidDosages,
            b"GP" => Self::Probabilities,
            b"GL" | b"PL" => Self::Likelihoods,
            b"DP" => Self::Depth,
            b"MIN_DP" | b"DPI" | b"NR" => Self::OtherDepth,
            b"AF" | b"VAF" | b"ALT_FREQ" | b"FREQ" | b"FA" => Self::Shares,
            b"FRS" => Self::CalledShare,
            b"AD" | b"COV" => Self::Counts,
            b"RO" | b"RR" | b"REF_DP" => Self::ReferenceCount,
            b"AO" | b"VR" | b"ALT_DP" => Self::AlternativeCounts,
            b"DP4" => Self::StrandCounts,
            _ => return None,
        })
    }
}

/// The fields of one sample, besides its genotype.
pub(in crate::formats) trait Support {
    fn filters(&self) -> &[u8] {
        b""
    }

    /// Whether the record has this field, for any sample.
    fn has(&self, field: Field) -> bool;

    /// Appends the numbers of a field. False, with none appended, if it has no value.
    fn numbers(&self, field: Field, numbers: &mut Vec<f64>) -> Result<bool>;
}

/// A call with at most a dosage to its name.
impl Support for Option<f64> {
    fn has(&self, field: Field) -> bool {
        field == Field::Dosages && self.is_some()
    }

    fn numbers(&self, field: Field, numbers: &mut Vec<f64>) -> Result<bool> {
        let dosage = self.filter(|_| field == Field::Dosages);
        numbers.extend(dosage);
        Ok(dosage.is_some())
    }
}

/// Fills the empty `dosages` from DS, HDS or GP, whichever comes first. False if none gives any.
pub(super) fn dosages(
    support: &impl Support,
    alternatives: usize,
    dosages: &mut Vec<f64>,
) -> Result<bool> {
    if support.numbers(Field::Dosages, dosages)? {
        return Ok(true);
    }
    let mut given = Vec::new();
    if alternatives == 1 && support.numbers(Field::HaploidDosages, &mut given)? {
        dosages.push(given.iter().sum());
        return Ok(true);
    }
    // Before VCF 4.3 it may be on the Phred scale, and then does not sum to 1.
    if !support.numbers(Field::Probabilities, &mut given)?
        || (given.iter().sum::<f64>() - 1.0).abs() > 0.02
    {
        return Ok(false);
    }
    let alleles = alternatives + 1;
    if given.len() == alleles {
        dosages.extend(&given[1..]);
    } else if given.len() == alleles * (alleles + 1) / 2 {
        // The order is 0/0, 0/1, 1/1, 0/2, 1/2, 2/2 and so on.
        let genotypes = (0..alleles).flat_map(|high| (0..=high).map(move |low| [low, high]));
        dosages.resize(alleles, 0.0);
        for (genotype, probability) in genotypes.zip(given) {
            genotype.iter().for_each(|&allele| dosages[allele] += probability);
        }
        dosages.remove(0);
    }
    Ok(!dosages.is_empty())
}

pub(super) struct Reads<'a, F, S> {
    pub support: &'a F,
    pub site: &'a S,
    /// INFO sums over the samples, so it speaks of one only if there is no other.
    pub samples: usize,
    pub alternatives: usize,
}

impl<F: Support, S: Site> Reads<'_, F, S> {
    pub fn depth(&self, numbers: &mut Vec<f64>) -> Result<Option<f64>> {
        for field in [Field::Depth, Field::OtherDepth] {
            numbers.clear();
            if self.support.numbers(field, numbers)? {
                return Ok(numbers.first().copied());
            }
        }
        let counted = |numbers: &mut Vec<f64>| self.counts(numbers).then(|| numbers.iter().sum());
        let in_info = || self.site.info("DP", 0).filter(|_| self.samples <= 1);
        Ok(counted(numbers)
            .or_else(in_info)
            .or_else(|| Some(self.strand_counts(numbers)?.iter().sum())))
    }

    /// The share of ALT `allele`, from 1, which is the only one called if `is_sole`.
    pub fn share(&self, allele: usize, is_sole: bool, numbers: &mut Vec<f64>) -> Option<f64> {
        let share = if is_sole && self.list(&[Field::CalledShare], 1, numbers) {
            numbers[0]
        } else if self.list(&[Field::Shares], self.alternatives, numbers) {
            numbers[allele - 1]
        } else if self.counts(numbers) {
            numbers[allele] / numbers.iter().sum::<f64>()
        } else if let Some(share) = self.share_in_info(allele) {
            share
        } else {
            let [reference, other] =
                self.strand_counts(numbers).filter(|_| self.alternatives == 1)?;
            other / (reference + other)
        };
        (0.0..=1.0).contains(&share).then_some(share)
    }

    /// AF is the frequency among samples, except from LoFreq, which lists none, and from Pilon.
    fn share_in_info(&self, allele: usize) -> Option<f64> {
        let is_of_reads =
            self.samples == 0 || (self.samples == 1 && self.site.info("QP", 0).is_some());
        is_of_reads.then(|| self.site.info("AF", allele - 1))?
    }

    fn counts(&self, numbers: &mut Vec<f64>) -> bool {
        let apart = [Field::ReferenceCount, Field::AlternativeCounts];
        self.list(&[Field::Counts], self.alternatives + 1, numbers)
            || self.list(&apart, self.alternatives + 1, numbers)
    }

    fn strand_counts(&self, numbers: &mut Vec<f64>) -> Option<[f64; 2]> {
        if !self.list(&[Field::StrandCounts], 4, numbers) {
            numbers.clear();
            let places = if self.samples <= 1 { 0..4 } else { 0..0 };
            numbers.extend(places.map_while(|place| self.site.info("DP4", place)));
        }
        let &[one, two, three, four] = &numbers[..] else { return None };
        Some([one + two, three + four])
    }

    /// Callers use the same keys for other things, so only a list of the right length counts.
    #[inline]
    fn list(&self, fields: &[Field], length: usize, numbers: &mut Vec<f64>) -> bool {
        numbers.clear();
        fields.iter().all(|&field| self.support.numbers(field, numbers).unwrap_or(false))
            && numbers.len() == length
    }
}

/// A number, or a percentage as VarScan writes. Nearly all are a few digits, which is quick.
pub(in crate::formats) fn decimal(text: &[u8]) -> Option<f64> {
    // The share of most calls.
    if matches!(text, b"1" | b"1.0") {
        return Some(1.0);
    }
    let (mut digits, mut scale) = (0u32, 0u32);
    for &byte in text {
        match byte {
            b'0'..=b'9' if text.len() < 10 => {
                (digits, scale) = (digits * 10 + u32::from(byte - b'0'), scale * 10)
            }
            b'.' if scale == 0 => scale = 1,
            _ => {
                return text
                    .strip_suffix(b"%")
                    .map_or_else(|| number(text), |it| Some(number(it)? / 100.0));
            }
        }
    }
    (text.len() > usize::from(scale > 0)).then(|| f64::from(digits) / f64::from(scale.max(1)))
}
