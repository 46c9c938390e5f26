//! Related bacterial isolates, with a few mutations that cause resistance among many that do not.
//!
//! Each isolate descends from an earlier one, back to the founder of its lineage, and inherits
//! its mutations. So, as in real cohorts, many mutations have the same carriers, and passengers
//! travel with the causes.

use std::path::Path;

use super::files::{Triples, write_features};
use super::{Simulated, require, require_share, require_sizes, stream};
use crate::error::{OnFile, Result};
use crate::input::Batch;
use crate::job::Job;
use crate::random::mix;

const LINEAGES: usize = 4;
/// Mutations that a founder has, and the most that any other isolate adds.
const FOUNDER_MUTATIONS: usize = 120;
const NEW_MUTATIONS: usize = 24;
/// Harmless mutations that arise again and again, as the causes do.
const HOTSPOTS: usize = 40;
/// The chance that a cause or a hotspot arises in one isolate.
const RECURRENCE: f64 = 0.03;
/// This share of the isolates is older than the drugs.
const ANCIENT: f64 = 0.03;
const CODONS_PER_GENE: usize = 400;
const AMINO_ACIDS: &[u8; 20] = b"ACDEFGHIKLMNPQRSTVWY";

const DESCENT: u8 = 0;
const LABELS: u8 = 1;

/// A cohort of related isolates, with planted causes of drug resistance
///
/// An isolate resists a drug if it has any of that drug's causes, and every second drug shares one
/// cause with the drug before it. The isolates of test.csv are not in train.csv.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Cohort {
    /// Isolates, which are the rows
    #[arg(long, value_name = "N", default_value_t = Self::default().isolates)]
    pub isolates: usize,
    /// Drugs, which are the columns
    #[arg(long, value_name = "N", default_value_t = Self::default().drugs)]
    pub drugs: usize,
    /// Mutations of its own that cause resistance to each drug
    #[arg(long, value_name = "N", default_value_t = Self::default().causes)]
    pub causes: usize,
    /// The share of the results that are missing
    #[arg(long, value_name = "SHARE", default_value_t = Self::default().gaps)]
    pub gaps: f64,
    /// The share of the results that are wrong
    #[arg(long, value_name = "SHARE", default_value_t = Self::default().errors)]
    pub errors: f64,
    /// The share of the isolates that go into test.csv
    #[arg(long, value_name = "SHARE", default_value_t = Self::default().test_share)]
    pub test_share: f64,
    /// Another seed gives another data set
    #[arg(long, value_name = "N", default_value_t = Self::default().seed)]
    pub seed: u64,
}

impl Default for Cohort {
    fn default() -> Self {
        Self {
            isolates: 800,
            drugs: 6,
            causes: 2,
            gaps: 0.2,
            errors: 0.01,
            test_share: 0.25,
            seed: 0,
        }
    }
}

/// Writes `x.parquet`, `train.csv` and `test.csv` with the labels R and S, and `truth.csv`.
pub fn cohort(options: &Cohort, folder: &Path, job: &Job) -> Result<Simulated> {
    let &Cohort { isolates, drugs, causes, .. } = options;
    require_sizes(&[("--isolates", isolates), ("--drugs", drugs), ("--causes", causes)])?;
    require(drugs * causes <= 10_000, "--drugs times --causes must be at most 10000")?;
    require_share("--gaps", options.gaps)?;
    require_share("--errors", options.errors)?;
    require_share("--test-share", options.test_share)?;
    std::fs::create_dir_all(folder).on_file(folder)?;

    let fill = |isolate: usize, batch: &mut Batch| {
        for mutation in options.mutations(isolate) {
            let feature = batch.code(&options.mutation_name(mutation));
            batch.push(feature, 1.0);
        }
        let row = batch.code(&options.isolate_name(isolate));
        batch.end_run(row);
    };
    let x = folder.join("x.parquet");
    let summary = write_features(&x, isolates, fill, job)?;
    let [train, test] = options.entries(folder, job)?;
    let mut truth = Triples::truth(folder)?;
    for drug in 0..drugs {
        for cause in options.causes_of(drug) {
            truth.push(options.mutation_name(cause), drug_name(drug), 1)?;
        }
    }
    let planted = (0..drugs * causes).map(|cause| options.mutation_name(cause)).collect();
    let (train, test, truth) = (train.commit()?, test.commit()?, truth.commit()?);
    Ok(Simulated { x, y: None, train, test, truth, summary, planted })
}

/// Mutations are numbered: the causes, the hotspots, and then a range for each isolate.
impl Cohort {
    fn recurrent(&self) -> usize {
        self.drugs * self.causes + HOTSPOTS
    }

    fn causes_of(&self, drug: usize) -> std::ops::Range<usize> {
        drug * self.causes - drug % 2..(drug + 1) * self.causes
    }

    /// The mutations of an isolate and of its ancestors.
    fn mutations(&self, mut isolate: usize) -> Vec<usize> {
        let mut mutations = Vec::new();
        loop {
            let first = self.recurrent() + isolate * FOUNDER_MUTATIONS;
            if isolate < LINEAGES {
                mutations.extend(first..first + FOUNDER_MUTATIONS);
                return mutations;
            }
            let mut random = stream(self.seed, DESCENT, isolate);
            mutations.extend(first..first + random.below(NEW_MUTATIONS + 1));
            if isolate as f64 >= ANCIENT * self.isolates as f64 {
                mutations.extend((0..self.recurrent()).filter(|_| random.uniform() < RECURRENCE));
            }
            isolate = random.below(isolate);
        }
    }

    /// A name such as `gene412_A97V`, which does not give away what kind of mutation it is.
    fn mutation_name(&self, mutation: usize) -> String {
        let all = self.recurrent() + self.isolates * FOUNDER_MUTATIONS;
        let codons = all.next_power_of_two().max(1 << 20);
        // An odd multiplier gives each mutation a codon of its own.
        let codon = (mutation + 1).wrapping_mul(mix(self.seed ^ 0x5eed) as usize | 1) % codons;
        let change = mix(codon as u64) as usize;
        let (from, step) = (change % 20, 1 + change / 20 % 19);
        let [from, to] = [from, (from + step) % 20].map(|acid| char::from(AMINO_ACIDS[acid]));
        format!("gene{}_{from}{}{to}", codon / CODONS_PER_GENE + 1, codon % CODONS_PER_GENE + 1)
    }

    fn isolate_name(&self, isolate: usize) -> String {
        format!("isolate{:01$}", isolate + 1, self.isolates.ilog10() as usize + 1)
    }

    fn entries(&self, folder: &Path, job: &Job) -> Result<[Triples; 2]> {
        let mut files = Triples::entries(folder)?;
        for isolate in 0..self.isolates {
            job.check()?;
            let mut random = stream(self.seed, LABELS, isolate);
            let file = &mut files[usize::from(random.uniform() < self.test_share)];
            let mutations = self.mutations(isolate);
            for drug in 0..self.drugs {
                let resists = self.causes_of(drug).any(|cause| mutations.contains(&cause));
                let label = if resists != (random.uniform() < self.errors) { "R" } else { "S" };
                if random.uniform() >= self.gaps {
                    file.push(self.isolate_name(isolate), drug_name(drug), label)?;
                }
            }
        }
        Ok(files)
    }
}

fn drug_name(drug: usize) -> String {
    format!("drug{}", drug + 1)
}
