//! What training saw, so that input named in another way is refused and not scored as empty.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::store::Store;
use crate::stream::{Array, Names};

/// Only the most frequent features are remembered, which bounds their share of a model at 2M.
const MOST_FEATURES: usize = 1 << 18;
const MOST_CONTIGS: usize = 4096;
const EXAMPLES: usize = 3;

#[derive(Debug, Default)]
pub(crate) struct Vocabulary {
    /// How many features training had.
    pub(super) features: u64,
    /// Sorted hashes of their names.
    pub(super) hashes: Array<u64>,
    /// The contigs of those that are variants.
    pub(super) contigs: Names,
}

impl Vocabulary {
    pub fn of(store: &Store) -> Result<Self> {
        let (mut hashes, mut contigs) = (Array::new(), Contigs::default());
        store.for_each_feature(&mut |position, name| {
            contigs.add(name);
            if position < MOST_FEATURES { hashes.push(xxh3_64(name.as_bytes())) } else { Ok(()) }
        })?;
        hashes.sort_unstable();
        let features = store.matrix().features as u64;
        Ok(Self { features, hashes, contigs: Names::collect(contigs.0)? })
    }

    fn has(&self, name: &str) -> bool {
        self.hashes.binary_search(&xxh3_64(name.as_bytes())).is_ok()
    }

    fn is_complete(&self) -> bool {
        self.features > 0 && self.features == self.hashes.len() as u64
    }
}

/// The contig and position in a name of the form `contig:position:REF:ALT`.
pub(crate) fn variant_site(name: &str) -> Option<(&str, u64)> {
    // Contigs and symbolic alleles may hold colons too, so look for a number before some bases.
    name.match_indices(':').find_map(|(colon, _)| {
        let (position, alleles) = name[colon + 1..].split_once(':')?;
        let (reference, _) = alleles.split_once(':')?;
        let is_sequence = reference.bytes().all(|base| base.is_ascii_alphabetic() || base == b'-');
        Some((&name[..colon], position.parse().ok().filter(|_| is_sequence)?))
    })
}

#[derive(Default)]
struct Contigs(BTreeSet<String>);

impl Contigs {
    fn add(&mut self, feature: &str) {
        if let Some((contig, _)) = variant_site(feature)
            && self.0.len() < MOST_CONTIGS
            && !self.0.contains(contig)
        {
            self.0.insert(contig.to_owned());
        }
    }
}

/// Compares the features of new input with those of training.
pub(super) struct Overlap<'a> {
    vocabulary: &'a Vocabulary,
    used: u64,
    unselected: u64,
    unseen: u64,
    contigs: Contigs,
    examples: Vec<String>,
}

impl<'a> Overlap<'a> {
    pub fn new(vocabulary: &'a Vocabulary) -> Self {
        let (contigs, examples) = Default::default();
        Self { vocabulary, used: 0, unselected: 0, unseen: 0, contigs, examples }
    }

    /// Counts a feature of the input, which the model may or may not use.
    pub fn add(&mut self, name: &str, used: bool) {
        self.contigs.add(name);
        if self.examples.len() < EXAMPLES {
            self.examples.push(name.to_owned());
        }
        match used {
            true => self.used += 1,
            false if self.vocabulary.has(name) => self.unselected += 1,
            false => self.unseen += 1,
        }
    }

    /// Says how well the input matched the features `wanted` by the model, or fails if it cannot.
    pub fn conclude(&self, input: &str, wanted: &Names, job: &Job) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let shares_a_contig = self.compare_contigs(input, job)?;
        // A sample with few variants, all of them new, is still a sample of the same genome.
        if self.used + self.unselected == 0 && self.unseen > 0 && !shares_a_contig {
            return Err(Error::input(format!(
                "no feature of {input} is known to the model: {input} has {}, and the model has {}",
                quote_some(self.examples.iter().map(String::as_str)),
                quote_some(wanted.iter()),
            ))
            .advise("name and convert the features as they were for training"));
        }
        let share = 100.0 * self.used as f64 / wanted.len() as f64;
        let ignored = match (self.unselected, self.unseen) {
            (0, 0) => String::new(),
            (unselected, unseen) if self.vocabulary.is_complete() => format!(
                "; ignored {unseen} that training never saw and {unselected} that it did not select"
            ),
            (unselected, unseen) => {
                format!("; ignored {} that the model does not use", unselected + unseen)
            }
        };
        job.note(format!(
            "{input} matched {} of the model's {} features ({share:.1}%){ignored}",
            self.used,
            wanted.len()
        ));
        Ok(())
    }

    /// Whether both sides have variants on a common contig. Variants on none is an error.
    fn compare_contigs(&self, input: &str, job: &Job) -> Result<bool> {
        let trained: BTreeSet<&str> = self.vocabulary.contigs.iter().collect();
        if trained.is_empty() || self.contigs.0.is_empty() {
            return Ok(false);
        }
        let given = self.contigs.0.iter().map(String::as_str);
        let new: Vec<&str> = given.filter(|contig| !trained.contains(contig)).collect();
        let Some(first_new) = new.first() else { return Ok(true) };
        let difference = format!(
            "{input} has variants on contig {}, but the model was trained on {}",
            quote_some(new.iter().copied()),
            quote_some(trained.iter().copied()),
        );
        if new.len() == self.contigs.0.len() {
            let first_trained = trained.first().unwrap_or(&"");
            return Err(Error::input(difference).advise(format!(
                "if they are one sequence, read the VCFs with --contig-alias {first_new}={first_trained}"
            )));
        }
        job.note(difference);
        Ok(true)
    }
}

/// The first few of `names`, for a message.
pub(super) fn quote_some<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let mut shown: Vec<_> = names.by_ref().take(EXAMPLES).map(|name| format!("`{name}`")).collect();
    shown.extend(names.next().map(|_| "...".to_owned()));
    shown.join(", ")
}

#[cfg(test)]
mod tests {
    use super::variant_site;

    #[test]
    fn sites_are_found_despite_colons_elsewhere() {
        assert_eq!(variant_site("NC_000962.3:761155:C:T"), Some(("NC_000962.3", 761155)));
        assert_eq!(variant_site("HLA-A*01:01:01:7:AC:A"), Some(("HLA-A*01:01:01", 7)));
        assert_eq!(variant_site("1:20:N:<DUP:TANDEM>"), Some(("1", 20)));
        for name in ["rpoB S450L", "12", "time:10:30:00", "a:b:c:d"] {
            assert_eq!(variant_site(name), None);
        }
    }
}
