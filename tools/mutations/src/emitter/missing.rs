//! What missing calls become. That can depend on the whole cohort, which a census has counted.

use super::{Change, Emitter};
use crate::census::{Known, KnownSites};
use crate::error::{Error, Result};
use crate::genes::Pooling;
use crate::options::MissingCalls;
use crate::sink::Carrier;
use crate::summary::{Event, Fate};
use crate::variant::{AlleleKind, Variant};

/// The place under which a census lists the features that have only a name.
const NOWHERE: (&str, u64) = ("", 0);

impl<'a> Emitter<'a> {
    /// Counts a missing call. The result carries the feature that marks it, if there is to be one.
    pub fn count_missing(&mut self, sample: usize) -> Result<Option<Carrier>> {
        self.summary.missing_calls += 1;
        if self.options.missing_calls == MissingCalls::Refuse {
            return Err(Error::input("a call is missing, which --missing-calls refuse forbids"));
        }
        let marker = Carrier { sample: sample as u32, value: 1.0, mixed: false };
        Ok((self.options.missing_calls == MissingCalls::Feature).then_some(marker))
    }

    /// An allele with its carriers, and the samples that have no call for it.
    /// `shares` sums its share of each call, and the result is `None` if that gives nobody anything.
    pub fn allele(
        &mut self,
        change: Change<'_>,
        carriers: &mut Vec<Carrier>,
        missing: &[Carrier],
        shares: f64,
    ) -> Result<Option<Fate>> {
        if self.census.is_some() || self.known_sites().is_some() {
            let (position, alleles) = key(change);
            if let Some(census) = &mut self.census {
                census.count(
                    (self.contigs.name(), position),
                    alleles,
                    carriers,
                    missing.len(),
                    shares,
                )?;
                return Ok(None);
            }
            if !self.impute(self.find((self.contigs.name(), position), &alleles), carriers, missing)
            {
                return Ok(Some(self.fate_of_left_out()));
            }
        }
        if carriers.is_empty() { Ok(None) } else { self.change(change, carriers).map(Some) }
    }

    /// The same for a feature that has a name and no place.
    pub fn named(
        &mut self,
        name: &str,
        carriers: &mut Vec<Carrier>,
        missing: &[Carrier],
        shares: f64,
    ) -> Result<Option<Fate>> {
        if let Some(census) = &mut self.census {
            return census
                .count(NOWHERE, name.to_owned(), carriers, missing.len(), shares)
                .map(|()| None);
        }
        if !self.impute(self.find(NOWHERE, name), carriers, missing) {
            return Ok(Some(self.fate_of_left_out()));
        }
        self.feature(name, carriers)?;
        if self.options.missing_calls == MissingCalls::Feature {
            self.feature(&format!("{name} missing"), missing)?;
        }
        Ok((!carriers.is_empty()).then_some(Fate::Kept))
    }

    /// The samples without a call at a record, which is a block if it has an `end`. If it
    /// `covers_all`, they lack a call for every variant there, and not only for the record's own.
    pub fn missing_site(
        &mut self,
        site: Variant<'_>,
        end: Option<u64>,
        covers_all: bool,
        samples: &[Carrier],
    ) -> Result<()> {
        let (first, last) = span(site, end);
        if let Some(census) = self.census.as_mut() {
            let counted = if covers_all { samples } else { &[] };
            return census.count_gap(self.contigs.name(), (first, last), counted);
        }
        let known = self.known_sites().map(|sites| sites.within(self.contigs.name(), first, last));
        let mut kept = known.unwrap_or_default().iter().filter(|known| known.mean().is_some());
        match self.options.missing_calls {
            MissingCalls::Feature if end.is_some() && known.is_some() => {
                kept.try_for_each(|known| self.mark(change_of(known).variant, samples))
            }
            MissingCalls::Feature
                if self.options.max_missing.is_none() || kept.next().is_some() =>
            {
                self.mark(site, samples)
            }
            MissingCalls::Mean if covers_all => kept.try_for_each(|known| {
                let mut carriers = Vec::new();
                self.impute(Some(known), &mut carriers, samples);
                if let Some(annotator) = self.annotator.as_mut().filter(|_| end.is_some()) {
                    annotator.move_to(known.position(), self.sink)?;
                }
                if carriers.is_empty() {
                    Ok(())
                } else {
                    self.change(change_of(known), &carriers).map(drop)
                }
            }),
            _ => Ok(()),
        }
    }

    /// Marks `samples` at every watched site that the record covers.
    pub fn uncalled(
        &mut self,
        site: Variant<'_>,
        end: Option<u64>,
        samples: impl Iterator<Item = u32> + Clone,
    ) -> Result<()> {
        let (first, last) = span(site, end);
        for marker in self.settings.watched.markers(self.contigs.name(), first, last) {
            let carrier = |sample| Carrier { sample, value: 1.0, mixed: false };
            self.sink.feature(&marker, &Vec::from_iter(samples.clone().map(carrier)))?;
        }
        Ok(())
    }

    pub(super) fn is_left_out(&self, change: Change<'_>) -> bool {
        let (position, alleles) = key(change);
        self.find((self.contigs.name(), position), &alleles).is_some_and(|it| it.mean().is_none())
    }

    pub fn is_census(&self) -> bool {
        self.census.is_some()
    }

    /// Whether the frequencies of alleles are being counted.
    #[inline]
    pub fn counts_shares(&self) -> bool {
        self.options.min_maf.is_some() && self.is_census()
    }

    fn fate_of_left_out(&self) -> Fate {
        if self.options.min_maf.is_some() { Fate::TooRare } else { Fate::TooManyMissing }
    }

    fn known_sites(&self) -> Option<&'a KnownSites> {
        self.settings.sites.as_deref()
    }

    fn find(&self, (contig, position): (&str, u64), alleles: &str) -> Option<&'a Known> {
        self.known_sites()?.find(contig, position, alleles)
    }

    /// Makes carriers of the `missing`, if the options say so. False if the variant is left out.
    fn impute(
        &mut self,
        known: Option<&Known>,
        carriers: &mut Vec<Carrier>,
        missing: &[Carrier],
    ) -> bool {
        let Some(value) = known.map_or(Some(0.0), Known::mean) else { return false };
        // A mean does not make a variant any commoner.
        let imputes = self.options.missing_calls == MissingCalls::Mean
            && !matches!(self.pooling, Pooling::Survey);
        if imputes && value > 0.0 {
            self.summary.record(Event::Imputed, missing.len() as u64);
            carriers.extend(missing.iter().map(|it| Carrier { value, mixed: true, ..*it }));
        }
        true
    }

    fn mark(&mut self, site: Variant<'_>, samples: &[Carrier]) -> Result<()> {
        site.write_site(self.contigs.name(), &mut self.name);
        self.name.push_str("missing");
        self.pass_name(samples)
    }
}

/// The first and the last position of a record.
fn span(site: Variant<'_>, end: Option<u64>) -> (u64, u64) {
    let last = site.position.saturating_add(site.reference.len() as u64).saturating_sub(1);
    (site.position, last.max(end.unwrap_or(0)))
}

/// The position, and `REF ALT` with any length after them.
fn key(Change { variant, kind, length }: Change<'_>) -> (u64, String) {
    let variant = if kind == AlleleKind::Bases { variant.trimmed(1) } else { variant };
    let [reference, alternative] =
        [variant.reference, variant.alternative].map(String::from_utf8_lossy);
    let mut alleles = format!("{} {alternative}", reference.to_ascii_uppercase());
    if kind == AlleleKind::Bases {
        alleles.make_ascii_uppercase();
    }
    alleles.extend(length.map(|length| format!(" {length}")));
    (variant.position, alleles)
}

fn change_of(known: &Known) -> Change<'_> {
    let mut words = known.alleles().split(' ');
    let [reference, alternative] = [(); 2].map(|()| words.next().unwrap_or("N").as_bytes());
    Change {
        variant: Variant { position: known.position(), reference, alternative },
        kind: AlleleKind::of(alternative).unwrap_or(AlleleKind::Symbolic),
        length: words.next().and_then(|length| length.parse().ok()),
    }
}
