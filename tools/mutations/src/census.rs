//! The variants of a whole cohort, with their means and how many samples lack a call for each.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::options::{CallOptions, MissingCalls};
use crate::sink::Carrier;

/// Values are summed in these units, so that the order of the files cannot change a mean.
const UNITS: f64 = (1 << 24) as f64;
/// About what a variant takes while it is counted, kept and saved, besides its alleles.
const BYTES_PER_VARIANT: usize = 192;
const BYTES_PER_EDGE: usize = 32;

/// What a cohort showed about its missing calls. New samples must be read with the same.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KnownSites(BTreeMap<String, Vec<Known>>);

/// A variant's position, alleles and mean, which is absent if the variant is left out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Known(u64, Box<str>, Option<f32>);

impl Known {
    pub fn position(&self) -> u64 {
        self.0
    }

    pub fn alleles(&self) -> &str {
        &self.1
    }

    pub fn mean(&self) -> Option<f32> {
        self.2
    }
}

impl KnownSites {
    pub(crate) fn within(&self, contig: &str, first: u64, last: u64) -> &[Known] {
        let all = self.0.get(contig).map_or(&[][..], Vec::as_slice);
        let rest = &all[all.partition_point(|known| known.0 < first)..];
        &rest[..rest.partition_point(|known| known.0 <= last)]
    }

    pub(crate) fn find(&self, contig: &str, position: u64, alleles: &str) -> Option<&Known> {
        let all = self.0.get(contig)?;
        let place = all.binary_search_by(|known| (known.0, &*known.1).cmp(&(position, alleles)));
        place.ok().map(|place| &all[place])
    }
}

#[derive(Default)]
struct Tally {
    sum: u64,
    /// The allele's share of each call, summed.
    shares: u64,
    carriers: u64,
    missing: u64,
}

#[derive(Default)]
struct ContigTally {
    variants: BTreeMap<(u64, Box<str>), Tally>,
    /// By how much the number of samples without any call changes at each position.
    edges: BTreeMap<u64, i64>,
}

pub(crate) struct Census {
    contigs: BTreeMap<String, ContigTally>,
    room: usize,
    pub is_full: bool,
    /// Without means or markers, a variant matters only if it has missing calls.
    counts_all: bool,
    /// The last gap of a lone sample, since its records can overlap.
    last_gap: Option<(u32, u64, u64)>,
}

impl Census {
    /// `counts_all` may be false only if every variant is in one record with all its missing calls.
    pub fn new(most_bytes: usize, counts_all: bool) -> Self {
        Self {
            contigs: BTreeMap::new(),
            room: most_bytes,
            is_full: false,
            counts_all,
            last_gap: None,
        }
    }

    /// Starts a file or a contig.
    pub fn restart(&mut self) {
        self.last_gap = None;
    }

    pub fn count(
        &mut self,
        (contig, position): (&str, u64),
        alleles: String,
        carriers: &[Carrier],
        missing: usize,
        shares: f64,
    ) -> Result<()> {
        if missing == 0 && (carriers.is_empty() || !self.counts_all) {
            return Ok(());
        }
        let bytes = BYTES_PER_VARIANT + 3 * alleles.len();
        let variants = &mut self.contig(contig).variants;
        let before = variants.len();
        let tally = variants.entry((position, alleles.into())).or_default();
        tally.sum +=
            carriers.iter().map(|it| (f64::from(it.value) * UNITS).round() as u64).sum::<u64>();
        tally.shares += (shares * UNITS).round() as u64;
        tally.carriers += carriers.len() as u64;
        tally.missing += missing as u64;
        let added = variants.len() - before;
        self.spend(added * bytes)
    }

    /// These samples lack a call for every variant from `first` to `last`.
    pub fn count_gap(
        &mut self,
        contig: &str,
        (mut first, last): (u64, u64),
        samples: &[Carrier],
    ) -> Result<()> {
        if let [Carrier { sample, .. }] = *samples {
            let earlier = self.last_gap.filter(|gap| gap.0 == sample && gap.1 <= first);
            let reach = earlier.map(|gap| gap.2);
            self.last_gap = Some((sample, first, reach.unwrap_or(0).max(last)));
            first = first.max(reach.map_or(0, |reach| reach.saturating_add(1)));
        }
        if samples.is_empty() || first > last {
            return Ok(());
        }
        let edges = &mut self.contig(contig).edges;
        let before = edges.len();
        *edges.entry(first).or_default() += samples.len() as i64;
        *edges.entry(last.saturating_add(1)).or_default() -= samples.len() as i64;
        let added = edges.len() - before;
        self.spend(added * BYTES_PER_EDGE)
    }

    fn contig(&mut self, name: &str) -> &mut ContigTally {
        if !self.contigs.contains_key(name) {
            self.room = self.room.saturating_sub(BYTES_PER_VARIANT + name.len());
            self.contigs.insert(name.to_owned(), ContigTally::default());
        }
        self.contigs.get_mut(name).expect("it was just added")
    }

    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.is_full = bytes > self.room;
        self.room = self.room.saturating_sub(bytes);
        if !self.is_full {
            return Ok(());
        }
        Err(Error::input("the cohort has more variants than memory can count the missing calls of")
            .advise(
                "raise --memory, or leave out --max-missing, --min-maf and --missing-calls mean",
            ))
    }

    /// Keeps what `options` need of a cohort of this many `samples`.
    pub fn finish(self, samples: u64, options: &CallOptions) -> KnownSites {
        let finish = |ContigTally { variants, edges }| {
            let (mut edges, mut uncalled) = (edges.into_iter().peekable(), 0);
            let known = variants.into_iter().filter_map(|((position, alleles), tally)| {
                while let Some((_, change)) = edges.next_if(|edge| edge.0 <= position) {
                    uncalled += change;
                }
                let missing = (tally.missing + uncalled as u64).min(samples);
                // Compared as the flag is stored, so that 1 of 20 is not above 0.05.
                let share = (missing as f64 / samples as f64) as f32;
                let called = (samples - missing).max(tally.carriers).max(1);
                let frequency = tally.shares as f64 / UNITS / called as f64;
                let is_kept = options.max_missing.is_none_or(|most| share <= most)
                    && options.min_maf.is_none_or(|least| {
                        frequency.min(1.0 - frequency).max(0.0) as f32 >= least
                    });
                let mean = (tally.sum as f64 / UNITS / called as f64) as f32;
                let matters = match options.missing_calls {
                    MissingCalls::Mean => tally.carriers > 0,
                    MissingCalls::Feature => missing > 0 || options.max_missing.is_some(),
                    _ => false,
                };
                (matters || !is_kept).then(|| Known(position, alleles, is_kept.then_some(mean)))
            });
            known.collect()
        };
        KnownSites(self.contigs.into_iter().map(|(name, tally)| (name, finish(tally))).collect())
    }
}
