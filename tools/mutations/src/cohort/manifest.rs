//! The user's table of sample names.

use std::collections::BTreeMap;
use std::path::Path;

use super::naming::{file_name, stem};
use crate::error::{Error, Result, quote};
use crate::table::{Cells, Columns, Table};
use crate::text::utf8;

const KEY: [&str; 8] = ["file", "path", "vcf", "filename", "filepath", "bcf", "old", "oldname"];
const NAME: [&str; 9] =
    ["sample", "sampleid", "samplename", "isolate", "new", "newname", "name", "id", "row"];
const LONGEST_LINE: usize = 1 << 20;

/// Gives a name to a file, or to a sample that a file names.
#[derive(Debug, Default)]
pub(crate) struct Manifest {
    names: BTreeMap<String, String>,
    /// By the name of a file, each path that ends in it.
    paths: BTreeMap<String, Vec<String>>,
}

impl Manifest {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path).map_err(|error| error.in_file(path))
    }

    fn parse(path: &Path) -> Result<Self> {
        let layout = |columns: &Columns| columns.find(&KEY).zip(columns.find(&NAME));
        let (table, columns) = match Table::open(path, LONGEST_LINE, layout)? {
            Some((table, columns)) => (table, Some(columns)),
            None => (Table::open_headless(path, LONGEST_LINE)?, None),
        };
        let mut manifest = Self::default();
        table.for_each(|row| {
            // Lists for other tools often give the sample first and its file second.
            let second = Path::new(utf8(row.cell(1))?);
            let unnamed = if stem(second) == file_name(second) { (0, 1) } else { (1, 0) };
            let (key, name) = columns.unwrap_or(unnamed);
            manifest.add(utf8(row.cell(key))?, utf8(row.cell(name))?)
        })?;
        if manifest.is_empty() {
            return Err(Error::input("the manifest is empty"));
        }
        Ok(manifest)
    }

    fn add(&mut self, key: &str, name: &str) -> Result<()> {
        if key.is_empty() || name.is_empty() {
            return Err(Error::input(
                "expected two cells: a file or a name, and the sample's name",
            ));
        }
        if let Some(other) = self.names.insert(key.into(), name.into()).filter(|it| it != name) {
            let cause = format!("{} is both {} and {}", quote(key), quote(other), quote(name));
            return Err(Error::input(cause));
        }
        self.paths.entry(file_name(Path::new(key))).or_default().push(key.to_owned());
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn keys(&self) -> impl Iterator<Item = &String> {
        self.names.keys()
    }

    pub fn sample(&self, name: &str) -> Option<&str> {
        self.names.get(name).map(String::as_str)
    }

    /// The name for a file that is listed by the end of its path, or by its name without endings.
    pub fn file(&self, path: &Path) -> Option<&str> {
        let Some(keys) = self.paths.get(&file_name(path)) else { return self.sample(&stem(path)) };
        let whole = std::path::absolute(path).ok()?;
        let is_end = |key: &&String| whole.ends_with(key.trim_start_matches("./"));
        self.sample(keys.iter().filter(is_end).max_by_key(|key| key.len())?)
    }
}
