//! The file that lists a store's other files. It is written last, and read first.

use std::fmt::Display;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::name_file::NamesInfo;
use super::shard::ShardInfo;
use crate::error::{Error, Result};
use crate::input::ReadOptions;
use crate::stream::NameIndex;

pub(super) const FILE: &str = "manifest.json";
pub(super) const ROW_NAMES: &str = "rows.txt";
pub(super) const FEATURE_NAMES: &str = "features.txt";
pub(super) const IDS: &str = "ids.txt";
pub(super) const FORMAT: &str = "sgimc-stream store";
pub(super) const VERSION: u64 = 2;

pub(super) fn shard_name(number: usize) -> String {
    format!("{number:06}.shard")
}

/// Whether a store could have a file of this name.
pub(super) fn is_store_file(name: &str) -> bool {
    let numbered = |stem: &str| stem.bytes().all(|byte| byte.is_ascii_digit());
    [FILE, ROW_NAMES, FEATURE_NAMES, IDS].contains(&name)
        || name.strip_suffix(".shard").is_some_and(numbered)
}

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::damaged(path, format!("the store is damaged: {cause}"))
        .advise("restore the store from a copy, or run convert again")
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub rows: NamesInfo,
    pub features: NamesInfo,
    /// Only if some feature has an ID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ids: Option<NamesInfo>,
    /// The features from this position on have a name and no cell.
    pub used_features: usize,
    /// Every cell is 1.
    pub binary: bool,
    /// Features were left out for their frequency.
    pub filtered: bool,
    pub shards: Vec<ShardInfo>,
    pub read_options: ReadOptions,
}

impl Manifest {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let contents = serde_json::to_value(self)
            .map_err(|error| Error::usage(format!("the options cannot be kept: {error}")))?;
        let crc32 = checksum(&contents);
        let file =
            json!({"format": FORMAT, "version": VERSION, "crc32": crc32, "contents": contents});
        Ok(format!("{file:#}\n").into_bytes())
    }

    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let mut file: Value =
            serde_json::from_slice(bytes).map_err(|error| damaged(path, error))?;
        match file["version"].as_u64().filter(|_| file["format"] == FORMAT) {
            // Format 1 has no packed tiles.
            Some(1..=VERSION) => {}
            Some(version) if version > VERSION => {
                let cause = format!(
                    "the store comes from a newer version: its format is {version}, \
                     and this program reads format {VERSION}"
                );
                return Err(Error::damaged(path, cause)
                    .advise("upgrade sgimc-stream, or run convert again"));
            }
            _ => return Err(damaged(path, "its format or version is missing")),
        }
        if file["crc32"] != checksum(&file["contents"]) {
            return Err(damaged(path, "its checksum is wrong"));
        }
        let manifest: Self = serde_json::from_value(file["contents"].take())
            .map_err(|error| damaged(path, error))?;
        let rows = manifest.shards.iter().fold(0, |sum, shard| shard.rows.saturating_add(sum));
        let sound = rows == manifest.rows.count
            && manifest.ids.is_none_or(|ids| ids.count == manifest.features.count)
            && manifest.used_features <= manifest.features.count
            && rows.max(manifest.features.count) <= NameIndex::MOST;
        sound.then_some(manifest).ok_or_else(|| damaged(path, "its counts disagree"))
    }

    /// A hash of the cells and names, whatever options they were read with.
    pub fn fingerprint(&self) -> u64 {
        let described = json!([self.rows, self.features, self.shards]).to_string();
        xxhash_rust::xxh3::xxh3_64(described.as_bytes())
    }
}

/// Taken over the compact form, so that white space and line ends do not matter.
fn checksum(contents: &Value) -> u32 {
    crc32fast::hash(contents.to_string().as_bytes())
}
