//! Files to read, and a sink that keeps everything.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};

use flate2::{Compression, GzBuilder};
use proptest::test_runner::{Config, RngSeed};
use sgimc_mutations::{
    Carrier, Cohort, CommonVariants, Input, Locator, Result, Settings, Sink, Stop, Summary,
};
use tempfile::TempDir;

pub const LONGEST: usize = 1 << 20;

#[derive(Debug, Default)]
pub struct Matrix {
    pub rows: BTreeMap<String, BTreeMap<String, f32>>,
    pub summary: Summary,
    pub notes: Vec<String>,
    /// The notes that follow the reading.
    pub remarks: String,
    /// What new samples need to be read alike.
    pub learnt: Settings,
    numbered: BTreeMap<u32, String>,
}

impl Sink for Matrix {
    fn sample(&mut self, number: u32, name: &str) -> Result<(), Stop> {
        self.rows.entry(name.to_owned()).or_default();
        self.numbered.insert(number, name.to_owned());
        Ok(())
    }

    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop> {
        for carrier in carriers {
            assert!(carrier.value.is_finite() && carrier.value > 0.0);
            let row = self.rows.get_mut(&self.numbered[&carrier.sample]).unwrap();
            let value = row.entry(name.to_owned()).or_default();
            *value = value.max(carrier.value);
        }
        Ok(())
    }
}

impl Matrix {
    pub fn samples(&self) -> Vec<&str> {
        self.rows.keys().map(String::as_str).collect()
    }

    /// A sample's features in order, each with `=value` unless that is 1.
    pub fn row(&self, sample: &str) -> Vec<String> {
        let show = |(name, &value): (&String, &f32)| match value {
            1.0 => name.clone(),
            _ => format!("{name}={value}"),
        };
        self.rows[sample].iter().map(show).collect()
    }

    /// The rows in order, each on one line.
    pub fn lines(&self) -> Vec<String> {
        self.samples().into_iter().map(|sample| self.row(sample).join(", ")).collect()
    }

    /// The settings with which a model of every feature would read new samples.
    pub fn for_model(&self) -> Settings {
        let (features, locator) = (self.features(), Locator::new(None));
        let mut known: Vec<_> = features.iter().map(|it| CommonVariants::fingerprint(it)).collect();
        known.sort_unstable();
        let mut settings = self.learnt.clone();
        settings.trained_features = Some(known.into());
        settings.trained_contigs =
            Some(features.iter().filter_map(|it| Some(locator.locate(it)?.contig)).collect());
        settings
    }

    #[track_caller]
    pub fn says(&self, part: &str) {
        assert!(self.remarks.contains(part), "{part:?} not in: {}", self.remarks);
    }

    pub fn features(&self) -> BTreeSet<&String> {
        self.rows.values().flat_map(BTreeMap::keys).collect()
    }

    pub fn cells(&self) -> usize {
        self.rows.values().map(BTreeMap::len).sum()
    }
}

pub fn read(paths: &[PathBuf]) -> Result<Matrix> {
    read_with(paths, &Settings::default())
}

pub fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

pub fn read_with(paths: &[PathBuf], settings: &Settings) -> Result<Matrix> {
    let inputs = paths.iter().map(|path| Input::inspect(path, LONGEST)).collect::<Result<_>>()?;
    let (mut cohort, mut learnt) = (Cohort::new(inputs, settings.clone())?, settings.clone());
    cohort.match_chromosomes(&|| Ok(()))?;
    if settings.sites.is_none() {
        learnt.sites = cohort.count_missing_calls(1 << 26, &|| Ok(()))?;
    }
    (learnt.genome, learnt.trained_without_ref) = (cohort.genome().cloned(), cohort.lacks_ref());
    let mut matrix = Matrix { notes: cohort.notes().to_vec(), learnt, ..Matrix::default() };
    for file in 0..cohort.files() {
        let summary = cohort.read(file, &CommonVariants::default(), &mut matrix)?;
        matrix.summary.add(&summary);
    }
    matrix.remarks = cohort.remarks(&matrix.summary, &settings.calls, &settings.naming).join("\n");
    Ok(matrix)
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

/// Reads `content` as a file called `file`.
pub fn read_bytes(content: impl AsRef<[u8]>) -> Result<Matrix> {
    read_bytes_with(content, &Settings::default())
}

pub fn read_bytes_with(content: impl AsRef<[u8]>, settings: &Settings) -> Result<Matrix> {
    read_with(&[Folder::new().write("file", content)], settings)
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T>, parts: &[&str]) {
    let Err(error) = outcome else { panic!("accepted, instead of failing with {parts:?}") };
    let message = error.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{parts:?} not in: {message}");
}

/// A VCF from names and records in which spaces stand for tabs.
pub fn vcf(samples: &str, records: &[&str]) -> String {
    let columns = format!("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {samples}");
    let lines = ["##fileformat=VCFv4.2", &columns].into_iter().chain(records.iter().copied());
    lines.map(|line| line.replace(' ', "\t") + "\n").collect()
}

pub fn gzip(content: &[u8]) -> Vec<u8> {
    member(GzBuilder::new(), content)
}

/// BGZF blocks of `size` bytes each, and the empty one that ends the file.
pub fn bgzf_blocks(content: &[u8], size: usize) -> Vec<Vec<u8>> {
    let block = |content: &[u8]| {
        let mut block = member(GzBuilder::new().extra(*b"BC\x02\0\0\0"), content);
        let size = (block.len() - 1) as u16;
        block[16..18].copy_from_slice(&size.to_le_bytes());
        block
    };
    content.chunks(size).chain([&[][..]]).map(block).collect()
}

fn member(builder: GzBuilder, content: &[u8]) -> Vec<u8> {
    let mut encoder = builder.write(Vec::new(), Compression::default());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

pub fn shared(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(path)
}

/// Every file in and below a folder, sorted.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries
        .flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] })
        .collect();
    files.sort();
    files
}

/// The same cases on every run, unless `PROPTEST_CASES` asks for more of them.
pub fn seeded(cases: u32) -> Config {
    let asked = std::env::var("PROPTEST_CASES").ok().and_then(|cases| cases.parse().ok());
    Config {
        cases: asked.unwrap_or(cases),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// SplitMix64, for data that is too large to come from a strategy.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % bound as u64) as usize
    }

    pub fn bases(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| b"ACGT"[self.below(4)]).collect()
    }
}

/// Runs another program in a folder, and gives what it printed.
pub fn run(folder: &Folder, line: &str) -> String {
    let mut words = line.split(' ');
    let mut command = std::process::Command::new(words.next().unwrap());
    let output = command.args(words).current_dir(folder.path("")).output().unwrap();
    let [printed, errors] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success(), "{line}: {printed}{errors}");
    printed
}
