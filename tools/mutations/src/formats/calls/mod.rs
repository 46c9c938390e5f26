//! The genotypes of one record, in any format that has them, turned into the carriers of each allele.

mod alleles;
mod orientation;
mod pairs;
mod sample;
mod site;
mod support;

use crate::emitter::{Change, Copies, Emitter, marker_name};
use crate::error::Result;
use crate::sink::Carrier;
use crate::summary::{Event, Fate};
use crate::text::utf8;
use crate::variant::{AlleleKind, Variant};
use alleles::Alleles;
pub(super) use orientation::Order;
pub(super) use site::{Site, TextSite};
pub(super) use support::{Field, Support, decimal};

/// An index into REF and the ALT alleles, or `None` where the call is missing.
pub(super) type Allele = Option<usize>;

/// No organism comes near this, and it keeps the work on one genotype small.
pub(super) const MOST_COPIES: usize = 1024;

/// Buffers that last from record to record.
#[derive(Default)]
pub(super) struct Calls {
    /// How many samples a record has.
    samples: usize,
    alleles: Alleles,
    /// For each allele.
    carriers: Vec<Vec<Carrier>>,
    /// While frequencies are counted, each allele's share of the calls, summed.
    shares: Vec<f64>,
    /// The calls of two ALT alleles, which may have a change in common. By sample, then by allele.
    compound: Vec<Copies>,
    missing: Vec<Carrier>,
    genotype: Vec<Allele>,
    dosages: Vec<f64>,
    numbers: Vec<f64>,
    passes: bool,
    /// The record names no allele besides REF.
    is_invariant: bool,
    any_genotype: bool,
    any_called: bool,
}

impl Calls {
    pub fn new(samples: usize) -> Self {
        Self { samples, ..Self::default() }
    }

    /// Starts a record: checks its alleles and applies the filters.
    pub fn start(&mut self, site: &impl Site, order: Order, out: &mut Emitter<'_>) -> Result<()> {
        self.carriers.iter_mut().take(self.alleles.len()).for_each(Vec::clear);
        self.compound.clear();
        self.missing.clear();
        (self.any_genotype, self.any_called) = (false, false);
        self.alleles.read(site)?;
        self.passes = out.passes(site.filters())?;
        if let Some(least) = out.options.min_qual
            && let Some(quality) = site.quality()?
        {
            out.summary.record(Event::QualityRead, 1);
            if quality < least {
                out.summary.count_filter("--min-qual", 1);
                self.passes = false;
            }
        }
        if !out.is_chosen(site.id(), site.marker().is_none().then(|| site.position())) {
            out.summary.count_filter("--variants", 1);
            self.passes = false;
        }
        self.is_invariant = self.alleles.real().nth(1).is_none();
        if self.passes && (order != Order::Stated || out.has_model()) {
            orientation::orient(&mut self.alleles, site, order, out)?;
        }
        self.carriers.resize_with(self.carriers.len().max(self.alleles.len()), Vec::new);
        if out.counts_shares() {
            self.shares.clear();
            self.shares.resize(self.alleles.len(), 0.0);
        }
        Ok(())
    }

    /// For a file without samples: gives its one sample every allele, if the options ask for that.
    pub fn add_site(&mut self, site: &impl Site, out: &mut Emitter<'_>) -> Result<()> {
        let alleles = if out.options.sites_as_sample { self.alleles.written } else { 0 };
        (1..=alleles).try_for_each(|allele| self.add(0, &[Some(allele)], &None, site, out))
    }

    /// Passes on each allele that has carriers.
    pub fn finish(&mut self, site: &impl Site, out: &mut Emitter<'_>) -> Result<Fate> {
        let end = || site.info("END", 0).filter(|_| self.is_invariant).map(|end| end as u64);
        if out.has_model() && site.marker().is_none() && self.samples > 0 {
            let reference = self.alleles.get(0);
            let place = Variant { position: site.position(), reference, alternative: reference };
            if !self.passes {
                out.uncalled(place, end(), 0..self.samples as u32)?;
            } else if !self.missing.is_empty() {
                out.uncalled(place, end(), self.missing.iter().map(|carrier| carrier.sample))?;
            }
        }
        let mut fate = match (self.passes, self.any_genotype, self.any_called) {
            (false, ..) => return Ok(Fate::Filtered),
            (_, false, _) => return Ok(Fate::NoGenotypes),
            (.., false) => Fate::Missing,
            _ => Fate::Reference,
        };
        out.summary.record(Event::Call, self.samples.max(1) as u64);
        out.summary.record(Event::Marker, site.marker().is_some().into());
        let (alleles, position) = (&self.alleles, site.position());
        let change = |place: usize| {
            let (reference, alternative, kind) =
                (alleles.get(0), alleles.get(place), alleles.kind(place));
            let length = (kind == AlleleKind::Symbolic).then(|| site.span(place - 1)).flatten();
            Change { variant: Variant { position, reference, alternative }, kind, length }
        };
        // A sample's own file knows nothing of the alleles that other samples have here.
        let covers_all = site.marker().is_none() && (self.samples <= 1 || self.is_invariant);
        if site.marker().is_none() && !self.missing.is_empty() {
            out.missing_site(change(0).variant, end(), covers_all, &self.missing)?;
        }
        let missing = if covers_all { &[][..] } else { &self.missing };
        for place in 1..alleles.len() {
            let (carriers, shares) =
                (&mut self.carriers[place], self.shares.get(place).copied().unwrap_or(0.0));
            out.summary.record(Event::Carrier, carriers.len() as u64);
            let outcome = match (alleles.kind(place), site.marker()) {
                (AlleleKind::Placeholder, _) => (!carriers.is_empty()).then_some(Fate::NoAllele),
                (_, Some(marker)) => {
                    out.named(&marker_name(marker, alleles.get(place))?, carriers, missing, shares)?
                }
                _ => out.allele(change(place), carriers, missing, shares)?,
            };
            fate = outcome.filter(|_| fate != Fate::Kept).unwrap_or(fate);
        }
        if !self.compound.is_empty() && out.compound(&self.compound, change)? {
            fate = Fate::Kept;
        }
        Ok(fate)
    }
}

impl Emitter<'_> {
    /// Whether a record with these FILTER codes is kept. Counts those that fail it.
    pub(super) fn passes<'a>(&mut self, codes: impl Iterator<Item = &'a [u8]>) -> Result<bool> {
        let mut passes = true;
        for code in codes {
            if !self.keeps(code) {
                self.summary.count_filter(utf8(code)?, 1);
                passes = false;
            }
        }
        Ok(passes)
    }
}
