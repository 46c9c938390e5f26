//! Changes to one codon, which can come in several records and must be read together.

use super::code::{GeneticCode, STOP};
use super::gene::Gene;
use super::pools::{Effect, Outlet};
use super::sequence::Sequence;
use crate::error::Result;
use crate::sink::{Carrier, Sink};

/// One sample's new base at one of a codon's three places.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub carrier: Carrier,
    /// Counts the alleles of a file, to tell which changes came together.
    pub allele: u64,
    pub place: usize,
    /// On the gene's strand.
    pub base: u8,
}

pub(super) struct Codon<'a> {
    pub gene: &'a Gene,
    pub code: GeneticCode,
    /// From 0.
    pub number: u64,
    /// Its highest position on the contig. Records after it cannot add to it.
    pub end: u64,
    pub changes: Vec<Change>,
}

impl Codon<'_> {
    /// Names what each sample has in place of this codon.
    pub fn finish(
        mut self,
        sequence: &Sequence,
        outlet: &mut Outlet<'_>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let old = self.gene.codon(self.number, sequence);
        // A sample's own file seldom changes a codon twice.
        if let [change] = self.changes[..] {
            let mut new = old;
            new[change.place] = change.base;
            return self.name(old, new, &[change.carrier], outlet, sink);
        }
        let mut outcomes = Vec::new();
        self.changes.sort_by_key(|change| change.carrier.sample);
        for own in self.changes.chunk_by(|one, other| one.carrier.sample == other.carrier.sample) {
            // Only unmixed calls that agree are sure to lie on one molecule.
            let joined = apply(old, own).filter(|_| own.iter().all(|it| !it.carrier.mixed));
            let apart = own.chunk_by(|one, other| one.allele == other.allele);
            match joined {
                Some(outcome) => outcomes.push(outcome),
                None => outcomes.extend(apart.filter_map(|changes| apply(old, changes))),
            }
        }
        outcomes.sort_by_key(|&(new, _)| new);
        for group in outcomes.chunk_by(|one, other| one.0 == other.0) {
            let carriers: Vec<_> = group.iter().map(|&(_, carrier)| carrier).collect();
            self.name(old, group[0].0, &carriers, outlet, sink)?;
        }
        Ok(())
    }

    fn name(
        &self,
        old: [u8; 3],
        new: [u8; 3],
        carriers: &[Carrier],
        outlet: &mut Outlet<'_>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let is_last = 3 * (self.number + 1) == self.gene.len();
        let [before, after] = [old, new].map(|codon| match is_last && self.code.ends(codon) {
            true => STOP,
            false => self.code.translate(codon),
        });
        let exception = self.gene.exceptions.iter().find(|it| it.0 == self.number);
        let before = exception.map_or(before, |it| it.1 as u8);
        let is_start = self.number == 0 && !self.gene.lacks_start && self.code.starts(old);
        let loses_start = is_start && !self.code.starts(new);
        if before != after && (!is_start || loses_start) {
            let effect =
                if after == STOP || loses_start { Effect::LossOfFunction } else { Effect::Change };
            let label =
                format_args!("{}{}{}", char::from(before), self.number + 1, char::from(after));
            return outlet.pass_named((self.gene, effect), label, carriers, sink);
        }
        // Another start codon gives the same protein, but seldom as much of it.
        let effect = match (is_start, loses_start) {
            (_, true) => Effect::LossOfFunction,
            (true, _) => Effect::Change,
            _ => Effect::Silent,
        };
        for place in (0..3).filter(|&place| old[place] != new[place]) {
            let [from, to] = [old, new].map(|codon| char::from(codon[place].to_ascii_lowercase()));
            let label = format_args!("{from}{}{to}", 3 * self.number + place as u64 + 1);
            outlet.pass_named((self.gene, effect), label, carriers, sink)?;
        }
        Ok(())
    }
}

/// The codon after one sample's changes, unless two of them put different bases in one place.
fn apply(old: [u8; 3], changes: &[Change]) -> Option<([u8; 3], Carrier)> {
    let (mut new, mut carrier) = (old, changes.first()?.carrier);
    for change in changes {
        let earlier = std::mem::replace(&mut new[change.place], change.base);
        if earlier != old[change.place] && earlier != change.base {
            return None;
        }
        carrier.value = carrier.value.min(change.carrier.value);
    }
    Some((new, carrier))
}
