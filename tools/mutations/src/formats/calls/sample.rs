//! What one sample's call gives it.

use super::alleles::Meaning;
use super::support::{Reads, dosages};
use super::{Allele, Calls, Field, MOST_COPIES, Site, Support};
use crate::emitter::{Copies, Emitter};
use crate::error::{Error, Result};
use crate::options::MissingCalls;
use crate::sink::Carrier;
use crate::summary::Event;
use crate::text::split;

/// An allele with a smaller share of the reads is a mixed call, whatever the genotype says.
const FIXED_SHARE: f64 = 0.9;
/// What is left of a whole number after dosages are taken from it may be no more than rounding.
const LEAST_DOSAGE: f64 = 1e-6;

impl Calls {
    /// Takes one sample's genotype, which is empty if the record has only dosages.
    #[inline]
    pub(in crate::formats) fn add(
        &mut self,
        sample: usize,
        genotype: &[Allele],
        support: &impl Support,
        site: &impl Site,
        out: &mut Emitter<'_>,
    ) -> Result<()> {
        if out.skips(sample) {
            self.any_genotype = true;
            return Ok(());
        }
        self.dosages.clear();
        let has_dosages = Field::DOSAGES.iter().any(|&field| support.has(field))
            && self.read_dosages(genotype, support, out)?;
        let is_plain = !has_dosages
            && self.alleles.are_as_written()
            && out.options.min_depth.is_none()
            && !out.counts_shares()
            && support.filters().is_empty();
        if is_plain && self.add_fixed(sample, genotype, support, site, out) {
            (self.any_genotype, self.any_called) = (true, true);
            return Ok(());
        }
        self.check(sample, genotype)?;
        if !self.passes {
            return Ok(());
        }
        self.any_genotype = true;
        self.genotype.clear();
        self.genotype.extend_from_slice(genotype);
        if has_dosages {
            self.complete_dosages(out);
        }
        if !self.alleles.are_as_written() {
            self.alleles.translate(&mut self.genotype);
        }
        let reads =
            Reads { support, site, samples: self.samples, alternatives: self.alleles.written };
        self.weigh(sample, &reads, out)
    }

    /// A short way for most calls, which have one allele and nearly all its reads. False for others.
    #[inline]
    fn add_fixed(
        &mut self,
        sample: usize,
        genotype: &[Allele],
        support: &impl Support,
        site: &impl Site,
        out: &Emitter<'_>,
    ) -> bool {
        let allele = match *genotype {
            [Some(allele)] => allele,
            [Some(allele), Some(other)] if allele == other => allele,
            _ => return false,
        };
        let alternatives = self.alleles.written;
        if allele == 0 || allele > alternatives || !self.passes {
            return allele <= alternatives;
        }
        let reads = Reads { support, site, samples: self.samples, alternatives };
        if reads.share(allele, true, &mut self.numbers).is_some_and(|share| share < FIXED_SHARE) {
            return false;
        }
        if let Some(carrier) = out.carrier(sample, genotype.len() as f32, None) {
            self.carriers[allele].push(carrier);
        }
        true
    }

    /// False if the genotype stands: it has no dosage, or was called from the sample's own reads.
    fn read_dosages(
        &mut self,
        genotype: &[Allele],
        support: &impl Support,
        out: &mut Emitter<'_>,
    ) -> Result<bool> {
        let is_wanted = out.options.dosage || genotype.is_empty();
        out.summary
            .record(Event::DosageUnused, (!is_wanted && !support.has(Field::Likelihoods)).into());
        if !is_wanted || !dosages(support, self.alleles.written, &mut self.dosages)? {
            return Ok(false);
        }
        let is_usable =
            !support.has(Field::Likelihoods) && self.dosages.len() == self.alleles.written;
        if !is_usable && !genotype.is_empty() {
            out.summary.record(Event::DosagePassedOver, 1);
            self.dosages.clear();
        }
        Ok(!self.dosages.is_empty())
    }

    fn check(&self, sample: usize, genotype: &[Allele]) -> Result<()> {
        let (sample, alleles) = (sample + 1, self.alleles.written);
        if let Some(allele) = genotype.iter().flatten().find(|&&allele| allele > alleles) {
            return Err(Error::input(format!(
                "sample {sample} calls allele {allele}, but the record has {alleles} ALT allele(s)"
            )));
        }
        let is_sound = || {
            self.dosages.len() == alleles
                && self.dosages.iter().all(|&dosage| dosage >= 0.0)
                && self.dosages.iter().sum::<f64>() <= MOST_COPIES as f64
        };
        if self.dosages.is_empty() || is_sound() {
            return Ok(());
        }
        Err(Error::input(format!(
            "sample {sample} has the DS {:?}, not a number of copies for each of {alleles} ALT allele(s)",
            self.dosages
        )))
    }

    /// Puts REF's dosage first, and takes the nearest genotype for a call that has none.
    fn complete_dosages(&mut self, out: &mut Emitter<'_>) {
        let ploidy = if self.genotype.is_empty() { 2 } else { self.genotype.len() };
        self.dosages.insert(0, ploidy as f64 - self.dosages.iter().sum::<f64>());
        if self.genotype.iter().all(Option::is_none) {
            self.genotype.clear();
            for (allele, dosage) in self.dosages.iter().enumerate().skip(1) {
                self.genotype.extend(std::iter::repeat_n(Some(allele), dosage.round() as usize));
            }
            self.genotype.resize(self.genotype.len().max(ploidy), Some(0));
        }
        if out.options.dosage {
            out.summary.record(Event::DosageRead, 1);
        } else {
            out.summary.record(Event::DosageRounded, 1);
            self.dosages.clear();
        }
    }

    fn weigh(
        &mut self,
        sample: usize,
        reads: &Reads<'_, impl Support, impl Site>,
        out: &mut Emitter<'_>,
    ) -> Result<()> {
        let called = || self.genotype.iter().flatten().copied();
        let first = called().next();
        let fails = first.is_some() && fails(reads, &mut self.numbers, out)?;
        out.summary.failed_calls += u64::from(fails);
        let is_split = called().any(|allele| Some(allele) != first);
        let has_reads = self.alleles.are_as_written() && self.dosages.is_empty();
        let sole = first.filter(|&allele| allele > 0 && has_reads && !is_split && !fails);
        let minor = sole.and_then(|allele| reads.share(allele, true, &mut self.numbers));
        let minor = minor.filter(|&share| share < FIXED_SHARE);
        let is_mixed = !fails && (is_split || minor.is_some());
        let is_void = first.is_none() || fails || (is_mixed && out.count_mixed());
        if is_void || self.genotype.contains(&None) {
            out.count_missing(sample)?;
            // Half a call is better than a mean.
            let is_wanted = is_void || out.options.missing_calls != MissingCalls::Mean;
            if is_wanted && self.missing.last().is_none_or(|last| last.sample as usize != sample) {
                self.missing.push(Carrier { sample: sample as u32, value: 1.0, mixed: false });
            }
        }
        self.any_called |= !is_void;
        if first.is_none() || fails {
            return Ok(());
        }
        if !self.dosages.is_empty() {
            self.add_dosages(sample, is_split, out);
            return Ok(());
        }
        let ploidy = called().count();
        if out.counts_shares() && !is_void {
            called().for_each(|allele| self.shares[allele] += 1.0 / ploidy as f64);
        }
        let is_compound = is_split
            && out.reference().is_some()
            && called().any(|allele| allele > 0 && Some(allele) != called().find(|&it| it > 0));
        for (place, allele) in called().enumerate().filter(|&(_, allele)| allele > 0) {
            if called().take(place).any(|earlier| earlier == allele) {
                continue;
            }
            let copies = called().filter(|&other| other == allele).count();
            let share = if is_split {
                let is_wanted = has_reads && out.wants_shares();
                let of_reads =
                    is_wanted.then(|| reads.share(allele, false, &mut self.numbers)).flatten();
                Some(of_reads.unwrap_or(copies as f64 / ploidy as f64) as f32)
            } else {
                minor.map(|share| share as f32)
            };
            if let Some(share) = share.filter(|_| is_compound && !out.is_census()) {
                self.compound.push(Copies { sample, allele, copies, ploidy, share });
                continue;
            }
            // Two alleles that a caller chose, and most reads have, lie on one molecule.
            let mixed = is_split || minor.is_some_and(|share| share <= 0.5 || self.samples == 0);
            let carrier = out.carrier(sample, copies as f32, share);
            self.carriers[allele].extend(carrier.map(|carrier| Carrier { mixed, ..carrier }));
        }
        Ok(())
    }

    fn add_dosages(&mut self, sample: usize, is_split: bool, out: &Emitter<'_>) {
        let ploidy = self.genotype.len() as f64;
        for (number, &dosage) in self.dosages.iter().enumerate().filter(|it| *it.1 > LEAST_DOSAGE) {
            if let Meaning::One(allele @ 1..) = self.alleles.meaning(number) {
                let (mixed, share) = (dosage < ploidy, (dosage / ploidy) as f32);
                if out.counts_shares() {
                    self.shares[allele] += dosage / ploidy;
                }
                let carrier = out.carrier(sample, dosage as f32, is_split.then_some(share));
                self.carriers[allele].extend(carrier.map(|carrier| Carrier { mixed, ..carrier }));
            }
        }
    }
}

/// Whether a call is void for its depth or its own filters.
fn fails(
    reads: &Reads<'_, impl Support, impl Site>,
    numbers: &mut Vec<f64>,
    out: &mut Emitter<'_>,
) -> Result<bool> {
    let mut is_shallow = false;
    if let Some(least) = out.options.min_depth {
        let depth = reads.depth(numbers)?;
        out.summary.record(if depth.is_some() { Event::DepthRead } else { Event::NoDepth }, 1);
        is_shallow = depth.is_some_and(|depth| depth < f64::from(least));
    }
    let filters = reads.support.filters();
    Ok(is_shallow || !(filters.is_empty() || split(filters, b';').all(|code| out.keeps(code))))
}
