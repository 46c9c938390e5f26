//! What training saw, so that input named in another way is refused and not scored as empty.

use std::collections::BTreeSet;

use sgimc_mutations::Locator;
use xxhash_rust::xxh3::xxh3_64;

use super::Side;
use crate::error::{Error, Result};
use crate::input::mutations::MutationOptions;
use crate::job::Job;
use crate::store::Store;
use crate::stream::{Array, NameIndex, Names};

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
    /// Whether variants were named after their genes.
    pub(super) has_gene_names: bool,
}

impl Vocabulary {
    pub fn of(store: &Store) -> Result<Self> {
        let options = store.read_options().mutations;
        let (mut hashes, mut sites) = (Array::new(), Sites::new(&options));
        store.for_each_feature(&mut |position, name| {
            sites.add(name);
            if position < MOST_FEATURES { hashes.push(xxh3_64(name.as_bytes())) } else { Ok(()) }
        })?;
        hashes.sort_unstable();
        let features = store.matrix().features as u64;
        Ok(Self {
            features,
            hashes,
            contigs: Names::collect(sites.contigs)?,
            has_gene_names: sites.has_gene_names,
        })
    }

    fn has(&self, name: &str) -> bool {
        self.hashes.binary_search(&xxh3_64(name.as_bytes())).is_ok()
    }

    fn is_complete(&self) -> bool {
        self.features > 0 && self.features == self.hashes.len() as u64
    }
}

impl Side {
    /// The names of the features that have a say in a score.
    pub(super) fn used_features(&self) -> impl Iterator<Item = &str> {
        self.selected.names.iter().chain(self.free.names.iter())
    }

    /// Hashes of the names of those, and of the others that are remembered from training.
    pub(super) fn fingerprints(&self) -> impl Iterator<Item = u64> {
        let used = self.used_features().map(|name| xxh3_64(name.as_bytes()));
        self.vocabulary.hashes.iter().copied().chain(used)
    }
}

/// Where the features of a store lie, if they are mutations.
struct Sites<'a> {
    locator: Locator<'a>,
    contigs: BTreeSet<String>,
    has_gene_names: bool,
}

impl<'a> Sites<'a> {
    fn new(options: &'a MutationOptions) -> Self {
        Self { locator: options.locator(), contigs: BTreeSet::new(), has_gene_names: false }
    }

    fn add(&mut self, feature: &str) {
        if let Some(locus) = self.locator.locate(feature) {
            self.has_gene_names |= locus.gene.is_some() && feature.contains(' ');
            if self.contigs.len() < MOST_CONTIGS {
                self.contigs.insert(locus.contig);
            }
        }
    }
}

/// Compares the features of new input with those of training.
pub(super) struct Overlap<'a> {
    vocabulary: &'a Vocabulary,
    converted_otherwise: Option<&'static str>,
    used: u64,
    unselected: u64,
    unseen: u64,
    sites: Sites<'a>,
    examples: Vec<String>,
    /// Either side may have counted the reference's allele.
    lacks_ref: bool,
}

impl<'a> Overlap<'a> {
    /// Training read its mutations with `trained`, and the input was read with `given`.
    pub fn new(
        vocabulary: &'a Vocabulary,
        trained: &'a MutationOptions,
        given: &'a MutationOptions,
    ) -> Self {
        // A table keeps no options, and may still hold features that are named as the model's.
        let keeps_options = *given != MutationOptions::default();
        Self {
            vocabulary,
            converted_otherwise: trained.difference(given),
            used: 0,
            unselected: 0,
            unseen: 0,
            sites: Sites::new(if keeps_options { given } else { trained }),
            examples: Vec::new(),
            lacks_ref: trained.lacks_ref() || given.lacks_ref(),
        }
    }

    /// Fails if a feature that training never saw is one that is `wanted`, with its alleles swapped.
    /// Which samples have the other allele cannot be told once they are converted.
    pub fn check_alleles(&self, name: &str, wanted: &NameIndex, input: &str) -> Result<()> {
        let mut parts = name.rsplitn(3, ':');
        let (true, Some(new), Some(old), Some(site)) =
            (self.lacks_ref, parts.next(), parts.next(), parts.next())
        else {
            return Ok(());
        };
        let swapped = format!("{site}:{new}:{old}");
        // `C>CA` and `CA>C` can both be true, but `A>G` and `G>A` cannot.
        let is_swapped =
            old.len() == new.len() && wanted.find(&swapped).is_some() && !self.vocabulary.has(name);
        if !is_swapped {
            return Ok(());
        }
        Err(Error::input(format!(
            "{input} has `{name}` where the model has `{swapped}`, so it counts the other allele"
        ))
        .advise("give the genotype files themselves, or convert both with --reference"))
    }

    /// Counts a feature of the input, which the model may or may not use.
    pub fn add(&mut self, name: &str, used: bool) {
        self.sites.add(name);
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
        if shares_a_contig
            && self.converted_otherwise.is_some()
            && self.sites.has_gene_names != self.vocabulary.has_gene_names
        {
            let how = if self.sites.has_gene_names { "with" } else { "without" };
            return Err(Error::input(format!(
                "{input} was converted {how} --genes, unlike the model's features"
            ))
            .advise("give the mutation files themselves, which are then read as in training"));
        }
        // A sample with few variants, all of them new, is still a sample of the same genome.
        if self.used + self.unselected == 0 && self.unseen > 0 && !shares_a_contig {
            return Err(Error::input(format!(
                "no feature of {input} is known to the model: {input} has {}, and the model has {}",
                quote_some(self.examples.iter().map(String::as_str)),
                quote_some(wanted.iter()),
            ))
            .advise("name and convert the features as they were for training"));
        }
        if let Some(difference) = self.converted_otherwise.filter(|_| shares_a_contig) {
            job.note(format!(
                "{input} was not converted as the model's features were, but with {difference}; mutation files given directly are read as in training"
            ));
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
        if trained.is_empty() || self.sites.contigs.is_empty() {
            return Ok(false);
        }
        let given = self.sites.contigs.iter().map(String::as_str);
        let new: Vec<&str> = given.filter(|contig| !trained.contains(contig)).collect();
        let Some(first_new) = new.first() else { return Ok(true) };
        let difference = format!(
            "{input} has variants on contig {}, but the model was trained on {}",
            quote_some(new.iter().copied()),
            quote_some(trained.iter().copied()),
        );
        if new.len() == self.sites.contigs.len() {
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
