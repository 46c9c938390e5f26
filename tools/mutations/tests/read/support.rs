//! Files to read, and a sink that keeps everything.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};

use flate2::{Compression, GzBuilder};
use proptest::test_runner::{Config, RngSeed};
use sgimc_mutations::{
    Carrier, Cohort, CommonVariants, Input, Result, Settings, Sink, Stop, Summary,
};
use tempfile::TempDir;

pub const LONGEST: usize = 1 << 20;

#[derive(Debug, Default)]
pub struct Matrix {
    pub rows: BTreeMap<String, BTreeMap<String, f32>>,
    pub summary: Summary,
    pub notes: Vec<String>,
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
    let cohort = Cohort::new(inputs, settings.clone())?;
    let mut matrix = Matrix { notes: cohort.notes().to_vec(), ..Matrix::default() };
    for file in 0..cohort.files() {
        let summary = cohort.read(file, &CommonVariants::default(), &mut matrix)?;
        matrix.summary.add(&summary);
    }
    Ok(matrix)
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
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
