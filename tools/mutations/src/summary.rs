//! What was kept, what was dropped, and why.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

/// What became of a record. Each has exactly one fate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Fate {
    /// It gave at least one sample a feature.
    Kept,
    /// Its FILTER is not among those kept.
    Filtered,
    /// No sample carries it, and at least one has a call.
    Reference,
    /// Every call is missing.
    Missing,
    /// It has no genotypes.
    NoGenotypes,
    /// Only `*`, `<*>` or `<NON_REF>` was called, or an allele equal to the reference.
    NoAllele,
}

impl Fate {
    const ALL: [(Self, &str); 6] = [
        (Self::Kept, "kept"),
        (Self::Filtered, "failed a filter"),
        (Self::Reference, "had no carrier"),
        (Self::Missing, "had only missing calls"),
        (Self::NoGenotypes, "had no GT field"),
        (Self::NoAllele, "called no allele of their own (such as * or <NON_REF>)"),
    ];
}

/// Counts over the files read. It displays as one line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Files read.
    pub files: u64,
    /// Calls that were missing, wholly or in part, in records that passed the filters.
    pub missing_calls: u64,
    /// Calls of more than one allele, such as `0/1`.
    pub mixed_calls: u64,
    records: [u64; Fate::ALL.len()],
    filters: BTreeMap<String, u64>,
}

impl Summary {
    /// Bounds the memory that a file with a new FILTER on every line can take.
    const MOST_FILTERS: usize = 256;

    /// How many records met `fate`.
    pub fn records(&self, fate: Fate) -> u64 {
        self.records[fate as usize]
    }

    /// Adds the counts of other files.
    pub fn add(&mut self, other: &Self) {
        self.files += other.files;
        self.missing_calls += other.missing_calls;
        self.mixed_calls += other.mixed_calls;
        self.records.iter_mut().zip(other.records).for_each(|(sum, count)| *sum += count);
        other.filters.iter().for_each(|(name, &count)| self.count_filter(name, count));
    }

    pub(crate) fn count(&mut self, fate: Fate) {
        self.records[fate as usize] += 1;
    }

    pub(crate) fn count_filter(&mut self, name: &str, count: u64) {
        if let Some(sum) = self.filters.get_mut(name) {
            *sum += count;
            return;
        }
        self.filters.insert(name.to_owned(), count);
        // Keeping the first names in sorted order gives one result for any order of the files.
        if self.filters.len() > Self::MOST_FILTERS {
            self.filters.pop_last();
        }
    }

    fn commonest_filters(&self) -> String {
        let mut filters: Vec<_> = self.filters.iter().collect();
        filters.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let shown = filters.iter().take(4).map(|(name, count)| format!("{name} {count}"));
        let more = if filters.len() > 4 { ", ..." } else { "" };
        format!(" ({}{more})", shown.collect::<Vec<_>>().join(", "))
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (total, kept) = (self.records.iter().sum::<u64>(), self.records(Fate::Kept));
        write!(f, "read {total} records from {} file(s): kept {kept}", self.files)?;
        write!(f, ", dropped {}", total - kept)?;
        let dropped = Fate::ALL[1..].iter().filter(|(fate, _)| self.records(*fate) > 0);
        for (place, &(fate, why)) in dropped.enumerate() {
            let lead = if place == 0 { ", of which" } else { "," };
            write!(f, "{lead} {} {why}", self.records(fate))?;
            if fate == Fate::Filtered {
                f.write_str(&self.commonest_filters())?;
            }
        }
        for (count, what) in
            [(self.missing_calls, "missing calls"), (self.mixed_calls, "mixed calls")]
        {
            if count > 0 {
                write!(f, "; {count} {what}")?;
            }
        }
        Ok(())
    }
}
