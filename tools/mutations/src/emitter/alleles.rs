//! Names an allele with its carriers, by its coordinates or after genes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::Emitter;
use crate::error::Result;
use crate::genes::{Annotator, CommonVariants, Pooling};
use crate::sink::{Carrier, Sink, Stop};
use crate::summary::{Event, Fate};
use crate::text::utf8;
use crate::variant::{AlleleKind, Variant};

/// An ALT allele in its place.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub variant: Variant<'a>,
    pub kind: AlleleKind,
    /// Of a symbolic allele.
    pub length: Option<u64>,
}

/// One of the alleles in a call of several.
pub(crate) struct Copies {
    pub sample: usize,
    pub allele: usize,
    pub copies: usize,
    pub ploidy: usize,
    pub share: f32,
}

const ANYONE: [Carrier; 1] = [Carrier { sample: 0, value: 1.0, mixed: false }];

impl Emitter<'_> {
    /// A change of bases. False if it changes nothing.
    pub fn variant(&mut self, variant: Variant<'_>, carriers: &[Carrier]) -> Result<bool> {
        if variant.reference.eq_ignore_ascii_case(variant.alternative) {
            return Ok(false);
        }
        self.contigs.count_variant();
        let Some(annotator) = &mut self.annotator else {
            variant.trimmed(1).write_name(self.contigs.name(), &mut self.name);
            return self.pass_name(carriers).map(|()| true);
        };
        let changes = annotator.variant(variant, carriers, self.sink)?;
        self.summary.record(Event::Feature, changes.into());
        Ok(changes)
    }

    pub(super) fn change(&mut self, change: Change<'_>, carriers: &[Carrier]) -> Result<Fate> {
        if change.kind == AlleleKind::Bases {
            return Ok(if self.variant(change.variant, carriers)? {
                Fate::Kept
            } else {
                Fate::NoAllele
            });
        }
        self.contigs.count_variant();
        self.write_structural(change)?;
        if let Some(annotator) = &mut self.annotator
            && !annotator.structural(
                &self.name,
                change.variant,
                change.length,
                carriers,
                self.sink,
            )?
        {
            self.summary.record(Event::EffectUnknown, 1);
        }
        self.pass_name(carriers).map(|()| Fate::Kept)
    }

    /// A symbolic allele or a breakend is neither trimmed nor changed in case.
    fn write_structural(&mut self, change: Change<'_>) -> Result<()> {
        change.variant.write_site(self.contigs.name(), &mut self.name);
        self.name.push_str(utf8(change.variant.alternative)?);
        if let Some(length) = change.length {
            write!(self.name, ":{length}").expect("a string takes any text");
        }
        Ok(())
    }

    /// Calls of two ALT alleles. A feature that both give counts for both copies, and is not mixed.
    /// True if a sample got one.
    pub fn compound<'c>(
        &mut self,
        calls: &[Copies],
        change: impl Fn(usize) -> Change<'c>,
    ) -> Result<bool> {
        let mut names = BTreeMap::new();
        for allele in calls.iter().map(|call| call.allele).collect::<BTreeSet<_>>() {
            let change = change(allele);
            let is_kept = change.kind != AlleleKind::Placeholder && !self.is_left_out(change);
            let own =
                if is_kept { self.names_with(change, self.pooling)? } else { BTreeSet::new() };
            names.insert(allele, own);
        }
        let mut carriers = BTreeMap::<&str, Vec<Carrier>>::new();
        for own in calls.chunk_by(|one, other| one.sample == other.sample) {
            let mut sums = BTreeMap::<&str, (usize, f32)>::new();
            for call in own {
                for name in &names[&call.allele] {
                    let sum = sums.entry(name).or_default();
                    *sum = (sum.0 + call.copies, sum.1 + call.share);
                }
            }
            for (name, (copies, share)) in sums {
                let share = (copies < own[0].ploidy).then_some(share.min(1.0));
                let carrier = self.carrier(own[0].sample, copies as f32, share);
                carrier
                    .into_iter()
                    .for_each(|carrier| carriers.entry(name).or_default().push(carrier));
            }
        }
        for (name, carriers) in &carriers {
            self.contigs.count_variant();
            self.summary.record(Event::Feature, 1);
            self.sink.feature(name, carriers)?;
        }
        Ok(!carriers.is_empty())
    }

    /// The names that the reference and its genes give a variant, without pools.
    pub fn names_of(&mut self, variant: Variant<'_>) -> Result<BTreeSet<String>> {
        self.names_with(Change { variant, kind: AlleleKind::Bases, length: None }, Pooling::Off)
    }

    fn names_with(&mut self, change: Change<'_>, pooling: Pooling<'_>) -> Result<BTreeSet<String>> {
        let (mut names, Change { variant, kind, length }) = (NameSet::default(), change);
        let Some(contig) = self.reference() else { return Ok(names.0) };
        let mut annotator = Annotator::new(contig, pooling);
        if kind != AlleleKind::Bases {
            self.write_structural(change)?;
            annotator.structural(&self.name, variant, length, &ANYONE, &mut names)?;
            names.0.extend((!matches!(pooling, Pooling::Survey)).then(|| self.name.clone()));
        } else if !variant.reference.eq_ignore_ascii_case(variant.alternative) {
            annotator.variant(variant, &ANYONE, &mut names)?;
        }
        annotator.flush(&mut names)?;
        Ok(names.0)
    }

    /// Whether the features are read for a model that says which it knows.
    pub fn has_model(&self) -> bool {
        self.settings.trained_features.is_some()
    }

    pub fn is_trained_on_arrays(&self) -> bool {
        self.settings.trained_without_ref
    }

    pub fn is_trained(&self, name: &str) -> bool {
        let known = self.settings.trained_features.as_deref().unwrap_or_default();
        known.binary_search(&CommonVariants::fingerprint(name)).is_ok()
    }

    pub fn is_trained_variant(&mut self, variant: Variant<'_>) -> bool {
        variant.trimmed(1).write_name(self.contigs.name(), &mut self.name);
        self.is_trained(&self.name)
    }
}

#[derive(Default)]
pub(crate) struct NameSet(BTreeSet<String>);

impl Sink for NameSet {
    fn sample(&mut self, _: u32, _: &str) -> Result<(), Stop> {
        Ok(())
    }

    fn feature(&mut self, name: &str, _: &[Carrier]) -> Result<(), Stop> {
        self.0.insert(name.to_owned());
        Ok(())
    }
}
