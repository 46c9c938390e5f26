//! Common variants in linkage, written to PLINK's files one variant at a time.

use std::io::Write;
use std::path::Path;

use super::files::Triples;
use super::{Simulated, require, require_share, require_sizes, stream};
use crate::error::{OnFile, Result};
use crate::job::Job;
use crate::random::Random;
use crate::store::Summary;
use crate::stream::{Array, Output, pace};

/// Every haplotype is a mosaic of so many founders, who take one bit each of a `u64`.
const FOUNDERS: usize = 64;
/// A minor allele has at least so many of them.
const FEWEST_CARRIERS: usize = 3;
/// From one variant to the next: the founders who change places, and the share of haplotypes that change founders.
const SWAPS: usize = 2;
const RECOMBINATION: f64 = 0.01;
const CHROMOSOMES: usize = 10;
const SPACING: usize = 5000;
/// The `.bed` codes for 0, 1 and 2 copies of the first allele, and for no call.
const CODES: [u8; 3] = [3, 2, 0];
const NO_CALL: u8 = 1;
/// One sample in so many is for testing.
const TESTED: usize = 5;

const GENOTYPES: u8 = 0;
const EFFECTS: u8 = 1;
const NOISE: u8 = 2;

/// A breeder's panel at any scale: common variants in linkage, in PLINK's files
///
/// Read panel.bed with --dosage. A trait is the sum of the effects of its causes, each times the
/// copies of that allele, plus noise. Every fifth sample is in test.csv, without noise.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Panel {
    /// Samples, which are the rows
    #[arg(long, value_name = "N", default_value_t = Self::default().samples)]
    pub samples: usize,
    /// Variants, on ten chromosomes
    #[arg(long, value_name = "N", default_value_t = Self::default().variants)]
    pub variants: usize,
    /// Traits, which are the columns
    #[arg(long, value_name = "N", default_value_t = Self::default().traits)]
    pub traits: usize,
    /// Causes of each trait, on average. Each also acts on the next trait
    #[arg(long, value_name = "N", default_value_t = Self::default().causes)]
    pub causes: usize,
    /// The share of a trait's variance that its causes explain
    #[arg(long, value_name = "SHARE", default_value_t = Self::default().heritability)]
    pub heritability: f64,
    /// The share of the calls that are missing
    #[arg(long, value_name = "SHARE", default_value_t = Self::default().missing)]
    pub missing: f64,
    /// Another seed gives another data set
    #[arg(long, value_name = "N", default_value_t = Self::default().seed)]
    pub seed: u64,
}

impl Default for Panel {
    fn default() -> Self {
        Self {
            samples: 5000,
            variants: 20_000,
            traits: 8,
            causes: 50,
            heritability: 0.4,
            missing: 0.0,
            seed: 0,
        }
    }
}

/// Writes `panel.bed`, `.bim` and `.fam`, and `train.csv`, `test.csv` and `truth.csv`.
pub fn panel(options: &Panel, folder: &Path, job: &Job) -> Result<Simulated> {
    options.validate()?;
    std::fs::create_dir_all(folder).on_file(folder)?;
    let [x, bim_path, fam_path] =
        ["bed", "bim", "fam"].map(|end| folder.join(format!("panel.{end}")));
    let (mut bed, mut bim) = (Output::create(&x)?, Output::create(&bim_path)?);
    bed.write_all(&[0x6c, 0x1b, 1]).on_file(&x)?;
    let (mut population, mut truth) = (Population::new(options)?, Triples::truth(folder)?);
    let mut genetic = Array::<f64>::zeroed(options.traits * options.samples)?;
    let (mut random, mut planted, mut nonzeros) = (stream(options.seed, EFFECTS, 0), Vec::new(), 0);
    let mut causes_left = (options.causes * options.traits).div_ceil(2).min(options.variants);
    let per_chromosome = options.variants.div_ceil(CHROMOSOMES);
    for variant in 0..options.variants {
        job.check()?;
        job.progress("simulating", variant as u64, options.variants as u64);
        let (chromosome, place) = (1 + variant / per_chromosome, variant % per_chromosome);
        let position = (place + 1) * SPACING;
        population.advance(place == 0);
        nonzeros += population.call(options.missing);
        bed.write_all(&population.codes).on_file(&x)?;
        writeln!(bim, "{chromosome}\tv{variant}\t0\t{position}\tG\tA").on_file(&bim_path)?;
        if random.below(options.variants - variant) >= causes_left {
            continue;
        }
        causes_left -= 1;
        let name = format!("{chromosome}:{position}:A:G");
        for column in (planted.len()..).take(options.traits.min(2)).map(|it| it % options.traits) {
            let effect = random.normal() as f32;
            truth.push(&name, format_args!("t{column}"), effect)?;
            let values = &mut genetic[column * options.samples..][..options.samples];
            for (value, &copies) in values.iter_mut().zip(population.copies.paced_beside(0, 8)) {
                *value += f64::from(effect) * f64::from(copies);
            }
        }
        planted.push(name);
    }
    let mut fam = Output::create(&fam_path)?;
    for sample in 0..options.samples {
        writeln!(fam, "s{sample} s{sample} 0 0 0 -9").on_file(&fam_path)?;
    }
    let [train, test] = write_entries(options, &genetic, folder)?;
    [bed, bim, fam].into_iter().try_for_each(Output::commit)?;
    let bytes = 3 + (options.samples.div_ceil(4) * options.variants) as u64;
    let summary = Summary { rows: options.samples, features: options.variants, nonzeros, bytes };
    let (train, test, truth) = (train.commit()?, test.commit()?, truth.commit()?);
    Ok(Simulated { x, y: None, train, test, truth, summary, planted })
}

impl Panel {
    fn validate(&self) -> Result<()> {
        require_sizes(&[
            ("--samples", self.samples),
            ("--variants", self.variants),
            ("--traits", self.traits),
            ("--causes", self.causes),
            ("--samples times --traits", self.samples.saturating_mul(self.traits)),
        ])?;
        require_share("--missing", self.missing)?;
        require(
            (0.001..=1.0).contains(&self.heritability),
            "--heritability must be from 0.001 to 1",
        )
    }
}

fn write_entries(options: &Panel, genetic: &[f64], folder: &Path) -> Result<[Triples; 2]> {
    let [mut train, mut test] = Triples::entries(folder)?;
    for (column, values) in genetic.chunks_exact(options.samples).enumerate() {
        pace(size_of_val(values));
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let variance =
            values.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / values.len() as f64;
        let noise = (variance * (1.0 / options.heritability - 1.0)).sqrt();
        let mut random = stream(options.seed, NOISE, column);
        for (sample, &value) in values.iter().enumerate() {
            let (file, value) = match sample % TESTED == TESTED - 1 {
                true => (&mut test, value),
                false => (&mut train, value + noise * random.normal()),
            };
            file.push(format_args!("s{sample}"), format_args!("t{column}"), value as f32)?;
        }
    }
    Ok([train, test])
}

/// The samples at one variant.
struct Population {
    random: Random,
    /// The founders in an order that changes slowly. An allele belongs to a run of them, as to a
    /// branch of their tree, so neighbouring variants correlate.
    order: [u8; FOUNDERS],
    /// The founders of each sample's two haplotypes.
    founders: Array<[u8; 2]>,
    copies: Array<u8>,
    codes: Array<u8>,
}

impl Population {
    fn new(options: &Panel) -> Result<Self> {
        Ok(Self {
            random: stream(options.seed, GENOTYPES, 0),
            order: std::array::from_fn(|founder| founder as u8),
            founders: Array::zeroed(options.samples)?,
            copies: Array::zeroed(options.samples)?,
            codes: Array::zeroed(options.samples.div_ceil(4))?,
        })
    }

    /// Moves on to the next variant, which may start a chromosome.
    fn advance(&mut self, is_unlinked: bool) {
        let (random, haplotypes) = (&mut self.random, self.founders.as_flattened_mut());
        pace(2 * haplotypes.len());
        if is_unlinked {
            haplotypes.iter_mut().for_each(|founder| *founder = random.below(FOUNDERS) as u8);
        }
        for _ in 0..rounded(RECOMBINATION * haplotypes.len() as f64, random) {
            haplotypes[random.below(haplotypes.len())] = random.below(FOUNDERS) as u8;
        }
        for _ in 0..SWAPS {
            self.order.swap(random.below(FOUNDERS), random.below(FOUNDERS));
        }
        // Frequencies are even on a log scale, as in a population of constant size.
        let ratio = (FOUNDERS / 2) as f64 / FEWEST_CARRIERS as f64;
        let count = (FEWEST_CARRIERS as f64 * ratio.powf(random.uniform())).round() as usize;
        let first = random.below(FOUNDERS / count) * count;
        let carriers = self.order[first..first + count].iter().fold(0u64, |all, it| all | 1 << it);
        for (copies, [one, other]) in self.copies.iter_mut().zip(self.founders.iter()) {
            *copies = ((carriers >> one & 1) + (carriers >> other & 1)) as u8;
        }
    }

    /// Fills `codes`, and returns how many of the calls have the allele.
    fn call(&mut self, missing: f64) -> u64 {
        for (byte, four) in self.codes.iter_mut().zip(self.copies.chunks(4)) {
            *byte = four.iter().rev().fold(0, |byte, &it| byte << 2 | CODES[usize::from(it)]);
        }
        let samples = self.copies.len();
        let mut carriers = self.copies.iter().filter(|&&copies| copies > 0).count() as u64;
        let mut sample = self.gap(missing);
        while sample < samples {
            let (byte, shift) = (&mut self.codes[sample / 4], 2 * (sample % 4));
            *byte = *byte & !(3 << shift) | NO_CALL << shift;
            carriers -= u64::from(self.copies[sample] > 0);
            sample = self.gap(missing).saturating_add(sample + 1);
        }
        carriers
    }

    /// The calls before the next missing one.
    fn gap(&mut self, missing: f64) -> usize {
        let gap = (1.0 - self.random.uniform()).ln() / (1.0 - missing).ln();
        if missing > 0.0 { gap as usize } else { usize::MAX }
    }
}

/// A whole number whose mean is `count`.
fn rounded(count: f64, random: &mut Random) -> usize {
    (count + random.uniform()) as usize
}
