//! The alleles of a record, and what the numbers in its genotypes stand for.

use std::ops::Range;

use super::{Allele, Site};
use crate::error::{Error, Result, quote};
use crate::genes::complement;
use crate::variant::{AlleleKind, ambiguous_pair, is_reference_allele};

/// What the file means by an allele's number.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    One(usize),
    /// An ambiguity code for two bases, which is a mixed call.
    Both(usize, usize),
    Unknown,
}

struct Entry {
    text: Range<usize>,
    kind: AlleleKind,
}

/// REF comes first.
#[derive(Default)]
pub(super) struct Alleles {
    text: Vec<u8>,
    entries: Vec<Entry>,
    /// How many ALT alleles the file lists.
    pub written: usize,
    /// Empty as long as each number means the allele at that place.
    meanings: Vec<Meaning>,
}

impl Alleles {
    pub fn read(&mut self, site: &impl Site) -> Result<()> {
        self.text.clear();
        self.entries.clear();
        self.meanings.clear();
        let (reference, is_marker) = (site.reference(), site.marker().is_some());
        self.push(reference, if is_marker { AlleleKind::Marker } else { AlleleKind::Bases });
        let mut any_ambiguous = false;
        for allele in site.alternatives() {
            let kind = match allele {
                b"." => AlleleKind::Placeholder,
                _ if is_marker => AlleleKind::Marker,
                b"N" | b"n" if reference.len() == 1 => AlleleKind::Ambiguous,
                _ => AlleleKind::of(allele)?,
            };
            any_ambiguous |= kind == AlleleKind::Ambiguous;
            self.push(allele, kind);
        }
        self.written = self.len() - 1;
        if !is_marker && !is_reference_allele(reference) {
            return Err(Error::input(format!(
                "the REF allele {} is not made of bases",
                quote(reference)
            )));
        }
        if any_ambiguous {
            self.resolve_ambiguity_codes();
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, place: usize) -> &[u8] {
        &self.text[self.entries[place].text.clone()]
    }

    pub fn kind(&self, place: usize) -> AlleleKind {
        self.entries[place].kind
    }

    /// The places of the alleles that name something.
    pub fn real(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.len()).filter(|&place| self.kind(place) != AlleleKind::Placeholder)
    }

    /// Whether each number means the allele at that place.
    pub fn are_as_written(&self) -> bool {
        self.meanings.is_empty()
    }

    pub fn meaning(&self, number: usize) -> Meaning {
        self.meanings.get(number).copied().unwrap_or(Meaning::One(number))
    }

    #[inline]
    pub fn push(&mut self, allele: &[u8], kind: AlleleKind) -> usize {
        let start = self.text.len();
        match allele {
            &[base] => self.text.push(base),
            _ => self.text.extend_from_slice(allele),
        }
        self.entries.push(Entry { text: start..self.text.len(), kind });
        self.len() - 1
    }

    fn resolve_ambiguity_codes(&mut self) {
        self.meanings.extend((0..self.len()).map(Meaning::One));
        for place in 1..=self.written {
            if self.kind(place) != AlleleKind::Ambiguous {
                continue;
            }
            self.entries[place].kind = AlleleKind::Placeholder;
            let pair = match (self.get(0), self.get(place)) {
                ([_], &[code]) => ambiguous_pair(code),
                _ => None,
            };
            let places = pair.map(|pair| {
                pair.map(|base| {
                    let known = self.real().find(|&it| self.get(it).eq_ignore_ascii_case(&[base]));
                    known.unwrap_or_else(|| self.push(&[base], AlleleKind::Bases))
                })
            });
            self.meanings[place] =
                places.map_or(Meaning::Unknown, |[one, other]| Meaning::Both(one, other));
        }
    }

    /// Makes the allele at `place` REF, and REF an ALT allele in its place.
    pub fn make_reference(&mut self, place: usize) {
        if place == 0 {
            return;
        }
        self.entries.swap(0, place);
        if self.meanings.is_empty() {
            self.meanings.extend((0..=self.written).map(Meaning::One));
        }
        let moved = |it: usize| if it == 0 || it == place { place - it } else { it };
        for meaning in &mut self.meanings {
            *meaning = match *meaning {
                Meaning::One(one) => Meaning::One(moved(one)),
                Meaning::Both(one, other) => Meaning::Both(moved(one), moved(other)),
                Meaning::Unknown => Meaning::Unknown,
            };
        }
    }

    /// Puts single bases on the other strand.
    pub fn flip(&mut self) {
        self.text.iter_mut().for_each(|base| *base = complement(base.to_ascii_uppercase()));
    }

    /// Replaces the file's numbers with places.
    pub fn translate(&self, genotype: &mut Vec<Allele>) {
        let mut second = None;
        for allele in genotype.iter_mut() {
            *allele = match allele.map(|number| self.meaning(number)) {
                None | Some(Meaning::Unknown) => None,
                Some(Meaning::One(place)) => Some(place),
                // Two copies of a code hold one base each, and a lone copy holds both.
                Some(Meaning::Both(one, other)) => second.take().or_else(|| {
                    second = Some(other);
                    Some(one)
                }),
            };
        }
        genotype.extend(second.map(Some));
    }
}
