//! What was kept, what was dropped, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};

use crate::chromosomes::is_number_of;
use crate::contigs::look_alike;
use crate::error::quote;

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
    /// It names neither a position nor a gene.
    Unplaced,
    /// Too large a share of the samples has no call for it.
    TooManyMissing,
    /// The file marks it to be left out, as PLINK does with a negative position.
    Excluded,
    /// Its rarer allele is too rare or, with both limits, too many of its calls are missing.
    TooRare,
}

/// Other things that are counted, so that the user can be told of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Call,
    Feature,
    Carrier,
    ListRead,
    QualityRead,
    DepthRead,
    NoDepth,
    DosageRead,
    DosageRounded,
    DosagePassedOver,
    DosageUnused,
    Imputed,
    Marker,
    Swapped,
    Flipped,
    StrandUnknown,
    InsertionOrDeletion,
    FixedIndel,
    EffectUnknown,
    InsertedColumn,
}

impl Fate {
    const ALL: [(Self, &str); 10] = [
        (Self::Kept, "kept"),
        (Self::Filtered, "failed a filter"),
        (Self::Reference, "had no carrier"),
        (Self::Missing, "had only missing calls"),
        (Self::NoGenotypes, "had no GT field"),
        (Self::NoAllele, "called no allele of their own (such as * or <NON_REF>)"),
        (Self::Unplaced, "named neither a position nor a gene"),
        (Self::TooManyMissing, "had more missing calls than --max-missing allows"),
        (Self::Excluded, "had a negative position, which marks a variant to leave out"),
        (Self::TooRare, "fell below --min-maf or any --max-missing"),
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
    /// Calls that were taken as missing for their FT or depth.
    pub failed_calls: u64,
    /// Variants on contigs that the reference lacks. They keep their coordinates as names.
    pub outside_reference: u64,
    /// Plain VCF files whose last line seemed whole but had no line end.
    pub unended_files: u64,
    /// Contigs with variants, and the lengths that headers gave them.
    contigs: BTreeMap<String, Option<u64>>,
    records: [u64; Fate::ALL.len()],
    events: [u64; Event::InsertedColumn as usize + 1],
    filters: BTreeMap<String, u64>,
    /// The codes that `--keep-filters` let through.
    pub(crate) kept_filters: BTreeSet<String>,
    /// The old names of the aliases that were used.
    pub(crate) aliased: BTreeSet<String>,
    /// Contigs that were matched to those of the reference or a model without an alias.
    pub(crate) renamed: BTreeSet<(String, String)>,
    /// Contigs whose numbers may be PLINK's for X, Y or the mitochondrion.
    pub(crate) numbered: BTreeSet<String>,
}

impl Summary {
    /// Bounds the memory that a file with a new FILTER or contig on every line can take.
    const MOST_NAMES: usize = 256;

    /// How many records met `fate`.
    pub fn records(&self, fate: Fate) -> u64 {
        self.records[fate as usize]
    }

    /// Adds the counts of other files.
    pub fn add(&mut self, other: &Self) {
        self.files += other.files;
        self.missing_calls += other.missing_calls;
        self.mixed_calls += other.mixed_calls;
        self.unended_files += other.unended_files;
        self.failed_calls += other.failed_calls;
        self.outside_reference += other.outside_reference;
        other.contigs.iter().for_each(|(name, &length)| self.count_contig(name, length));
        self.records.iter_mut().zip(other.records).for_each(|(sum, count)| *sum += count);
        self.events.iter_mut().zip(other.events).for_each(|(sum, count)| *sum += count);
        other.kept_filters.iter().for_each(|code| self.count_kept_filter(code));
        self.aliased.extend(other.aliased.iter().cloned());
        self.renamed.extend(other.renamed.iter().cloned());
        self.numbered.extend(other.numbered.iter().cloned());
        other.filters.iter().for_each(|(name, &count)| self.count_filter(name, count));
    }

    /// A warning if two contigs seem to be one sequence, whose features would then be split.
    pub fn contig_warning(&self) -> Option<String> {
        let pairs = self.contigs.iter().enumerate().flat_map(|(place, one)| {
            self.contigs.iter().skip(place + 1).map(move |other| (one, other))
        });
        let mut twins = pairs.filter(|(one, other)| {
            (one.1.is_some() && one.1 == other.1)
                || look_alike(one.0, other.0)
                || (self.numbered.contains(one.0) && is_number_of(one.0, other.0))
        });
        twins.next().map(|((one, _), (other, _))| {
            format!(
                "contigs {} and {} may be one sequence, whose features are now split in two; \
                 if so, pass --contig-alias {one}={other}",
                quote(one),
                quote(other)
            )
        })
    }

    pub(crate) fn total(&self) -> u64 {
        self.records.iter().sum()
    }

    pub(crate) fn count_contig(&mut self, name: &str, length: Option<u64>) {
        let known = self.contigs.entry(name.to_owned()).or_default();
        *known = length.max(*known);
        if self.contigs.len() > Self::MOST_NAMES {
            self.contigs.pop_last();
        }
    }

    pub(crate) fn count(&mut self, fate: Fate) {
        self.records[fate as usize] += 1;
    }

    pub(crate) fn record(&mut self, event: Event, count: u64) {
        self.events[event as usize] += count;
    }

    pub(crate) fn events(&self, event: Event) -> u64 {
        self.events[event as usize]
    }

    pub(crate) fn contig_names(&self) -> impl Iterator<Item = &str> {
        self.contigs.keys().map(String::as_str)
    }

    pub(crate) fn count_kept_filter(&mut self, code: &str) {
        if !self.kept_filters.contains(code) && self.kept_filters.len() < Self::MOST_NAMES {
            self.kept_filters.insert(code.to_owned());
        }
    }

    pub(crate) fn count_filter(&mut self, name: &str, count: u64) {
        if let Some(sum) = self.filters.get_mut(name) {
            *sum += count;
            return;
        }
        self.filters.insert(name.to_owned(), count);
        // Keeping the first names in sorted order gives one result for any order of the files.
        if self.filters.len() > Self::MOST_NAMES {
            self.filters.pop_last();
        }
    }

    pub(crate) fn commonest_filters(&self) -> Vec<(&str, u64)> {
        let mut filters: Vec<_> =
            self.filters.iter().map(|(name, &count)| (&**name, count)).collect();
        filters.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        filters
    }

    fn list_filters(&self) -> String {
        let filters = self.commonest_filters();
        let shown = filters.iter().take(4).map(|(name, count)| format!("{name} {count}"));
        let more = if filters.len() > 4 { ", ..." } else { "" };
        format!(" ({}{more})", shown.collect::<Vec<_>>().join(", "))
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (total, kept) = (self.total(), self.records(Fate::Kept));
        write!(f, "read {total} records from {} file(s): kept {kept}", self.files)?;
        write!(f, ", dropped {}", total - kept)?;
        let dropped = Fate::ALL[1..].iter().filter(|(fate, _)| self.records(*fate) > 0);
        for (place, &(fate, why)) in dropped.enumerate() {
            let lead = if place == 0 { ", of which" } else { "," };
            write!(f, "{lead} {} {why}", self.records(fate))?;
            if fate == Fate::Filtered {
                f.write_str(&self.list_filters())?;
            }
        }
        for (count, what) in [
            (self.missing_calls, "missing calls"),
            (self.failed_calls, "of them for their FT or depth"),
            (self.mixed_calls, "mixed calls"),
            (self.outside_reference, "variants on contigs that the reference lacks"),
            (self.unended_files, "file(s) without a last line end, which may be truncated"),
        ] {
            if count > 0 {
                write!(f, "; {count} {what}")?;
            }
        }
        Ok(())
    }
}
