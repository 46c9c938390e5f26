//! The genotypes of one VCF or BCF record, turned into the carriers of each allele.

use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::sink::Carrier;
use crate::summary::Fate;
use crate::text::{split, utf8};
use crate::variant::{AlleleKind, Variant, is_reference_allele};

/// An index into REF and the ALT alleles, or `None` where the call is missing.
pub(super) type Allele = Option<usize>;

/// In a file without genotypes, an allele with a smaller share of the reads is a mixed call.
const FIXED_SHARE: f64 = 0.9;
/// No organism comes near this, and it keeps the work on one genotype small.
pub(super) const MOST_COPIES: usize = 1024;

/// What both formats say about a record, apart from its samples.
pub(super) trait Site {
    fn position(&self) -> u64;
    fn reference(&self) -> &[u8];
    fn alternatives(&self) -> impl Iterator<Item = &[u8]>;
    fn quality(&self) -> Result<Option<f32>>;
    fn filters(&self) -> impl Iterator<Item = &[u8]>;
    /// The number for an ALT allele in an INFO field. A single number serves every allele.
    fn info(&self, key: &str, allele: usize) -> Option<f64>;

    /// The length of a structural variant, from its SVLEN or else from END.
    fn span(&self, allele: usize) -> Option<u64> {
        let from_end = || Some(self.info("END", 0)? - self.position() as f64);
        let length = self.info("SVLEN", allele).map(f64::abs).or_else(from_end)?;
        (1.0..1e15).contains(&length).then_some(length as u64)
    }
}

/// The fields of one sample that can void its genotype.
#[derive(Default)]
pub(super) struct Support<'a> {
    pub filters: &'a [u8],
    pub depth: Option<f64>,
}

/// Buffers that last from record to record.
#[derive(Default)]
pub(super) struct Calls {
    /// For each ALT allele.
    kinds: Vec<AlleleKind>,
    carriers: Vec<Vec<Carrier>>,
    missing: Vec<Carrier>,
    passes: bool,
    any_genotype: bool,
    any_called: bool,
}

impl Calls {
    /// Starts a record: checks its alleles and applies the filters.
    pub fn start(&mut self, site: &impl Site, out: &mut Emitter<'_>) -> Result<()> {
        self.carriers.iter_mut().take(self.kinds.len()).for_each(Vec::clear);
        self.kinds.clear();
        self.missing.clear();
        (self.passes, self.any_genotype, self.any_called) = (true, false, false);
        for allele in site.alternatives() {
            self.kinds.push(AlleleKind::of(allele)?);
        }
        self.carriers.resize_with(self.carriers.len().max(self.kinds.len()), Vec::new);
        if !is_reference_allele(site.reference()) {
            let cause = format!("the REF allele {}", quote(site.reference()));
            return Err(Error::input(format!("{cause} is not made of bases")));
        }
        let options = out.options;
        for code in site.filters().filter(|code| !options.keeps(code)) {
            out.summary.count_filter(utf8(code)?, 1);
            self.passes = false;
        }
        if let Some(least) = options.min_qual
            && site.quality()?.is_some_and(|quality| quality < least)
        {
            out.summary.count_filter("--min-qual", 1);
            self.passes = false;
        }
        Ok(())
    }

    /// Takes one sample's genotype.
    pub fn add(
        &mut self,
        sample: usize,
        genotype: &[Allele],
        support: &Support<'_>,
        out: &mut Emitter<'_>,
    ) -> Result<()> {
        let called = || genotype.iter().flatten().copied();
        if let Some(allele) = called().find(|&allele| allele > self.kinds.len()) {
            return Err(Error::input(format!(
                "sample {} calls allele {allele}, but the record has {} ALT allele(s)",
                sample + 1,
                self.kinds.len()
            )));
        }
        if !self.passes {
            return Ok(());
        }
        self.any_genotype = true;
        let first = called().next();
        let options = out.options;
        let shallow = options.min_depth.zip(support.depth).is_some_and(|it| it.1 < f64::from(it.0));
        let fails = first.is_some()
            && (shallow || !split(support.filters, b';').all(|code| options.keeps(code)));
        out.summary.failed_calls += u64::from(fails);
        let is_mixed = !fails && called().any(|allele| Some(allele) != first);
        let is_void = first.is_none() || fails || (is_mixed && out.count_mixed());
        if is_void || genotype.contains(&None) {
            self.missing.extend(out.count_missing(sample)?);
        }
        if is_void {
            return Ok(());
        }
        self.any_called = true;
        for allele in called().filter(|&allele| allele > 0) {
            let carriers = &mut self.carriers[allele - 1];
            if carriers.last().is_none_or(|last| last.sample as usize != sample) {
                let copies = called().filter(|&other| other == allele).count();
                let share = copies as f32 / called().count() as f32;
                carriers.extend(out.carrier(sample, copies, share));
            }
        }
        Ok(())
    }

    /// For a file without samples: gives its one sample every allele, if the options ask for that.
    pub fn add_site(&mut self, site: &impl Site, out: &mut Emitter<'_>) -> Result<()> {
        if !self.passes || !out.options.sites_as_sample {
            return Ok(());
        }
        (self.any_genotype, self.any_called) = (true, true);
        for allele in 0..self.kinds.len() {
            let share = site.info("AF", allele).filter(|&share| share < FIXED_SHARE);
            if share.is_some() && out.count_mixed() {
                self.missing.extend(out.count_missing(0)?);
            }
            self.carriers[allele].extend(out.carrier(0, 1, share.unwrap_or(1.0) as f32));
        }
        Ok(())
    }

    /// Passes on each allele that has carriers.
    pub fn finish(&self, site: &impl Site, out: &mut Emitter<'_>) -> Result<Fate> {
        let mut fate = match (self.passes, self.any_genotype, self.any_called) {
            (false, ..) => return Ok(Fate::Filtered),
            (_, false, _) => return Ok(Fate::NoGenotypes),
            (.., false) => Fate::Missing,
            _ => Fate::Reference,
        };
        let (position, reference) = (site.position(), site.reference());
        out.missing_site(Variant { position, reference, alternative: b"" }, &self.missing)?;
        for (index, alternative) in site.alternatives().enumerate() {
            let carriers = &self.carriers[index];
            if carriers.is_empty() {
                continue;
            }
            let variant = Variant { position, reference, alternative };
            let kept = match self.kinds[index] {
                AlleleKind::Bases => out.variant(variant, carriers)?,
                AlleleKind::Placeholder => false,
                kind => {
                    let length = site.span(index).filter(|_| kind == AlleleKind::Symbolic);
                    out.structural(variant, length, carriers)?;
                    true
                }
            };
            fate = if kept || fate == Fate::Kept { Fate::Kept } else { Fate::NoAllele };
        }
        Ok(fate)
    }
}
