//! Turns the paths that the user gave into a list of files.

use std::io::Read;
use std::path::{Path, PathBuf};

use sgimc_text::Decompressed;

use crate::error::{Error, OnFile, Result};
use crate::input::values::cell::listed;
use crate::input::values::headings::is_usual;
use crate::job::Job;

const DEEPEST_FOLDER: usize = 16;

pub(crate) struct InputFile {
    pub path: PathBuf,
    /// The `key=value` folders between the given folder and this file. A null has no value.
    pub partitions: Vec<(String, Option<String>)>,
    /// It was found in a folder, and not named by the user.
    found: bool,
}

impl InputFile {
    pub fn named(path: &Path) -> Self {
        Self { path: path.to_owned(), partitions: Vec::new(), found: false }
    }
}

/// Files in the order given, with the contents of each folder in the order of their names.
pub(crate) fn expand(paths: &[PathBuf]) -> Result<Vec<InputFile>> {
    let mut files = Vec::new();
    for path in paths {
        let (metadata, before) = (std::fs::metadata(path).on_file(path)?, files.len());
        let mut partitions = if paths.len() > 1 { partitions_in(path) } else { Vec::new() };
        if metadata.is_dir() {
            walk(path, &mut partitions, 0, &mut files)?;
        } else if metadata.is_file() {
            files.push(InputFile { partitions, ..InputFile::named(path) });
        } else {
            return Err(Error::input("this is a pipe or device, and input is read more than once")
                .in_file(path)
                .advise("save it to a file first"));
        }
        if files.len() == before {
            return Err(Error::input("the folder is empty").in_file(path).advise("check the path"));
        }
    }
    if files.is_empty() {
        return Err(Error::usage("no input was given"));
    }
    Ok(files)
}

fn partition(folder: &str) -> Option<(String, Option<String>)> {
    let (key, value) = folder.split_once('=')?;
    let is_known = value != "__HIVE_DEFAULT_PARTITION__";
    Some((percent_decoded(key), is_known.then(|| percent_decoded(value))))
}

/// The `key=value` folders with which a path ends, as when a glob names partitions one by one.
fn partitions_in(path: &Path) -> Vec<(String, Option<String>)> {
    let folders = path.ancestors().skip(usize::from(path.is_file()));
    let mut found: Vec<_> = folders.map_while(|folder| partition(&file_name(folder))).collect();
    found.reverse();
    found
}

fn walk(
    folder: &Path,
    partitions: &mut Vec<(String, Option<String>)>,
    depth: usize,
    files: &mut Vec<InputFile>,
) -> Result<()> {
    if depth > DEEPEST_FOLDER {
        let cause = format!("folders are nested more than {DEEPEST_FOLDER} deep");
        return Err(Error::input(cause)
            .in_file(folder)
            .advise("look for a link that forms a loop"));
    }
    let listing = std::fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()
    });
    let mut paths = listing.on_file(folder)?;
    paths.sort_by_cached_key(|path| natural_order(&file_name(path)));
    for path in paths {
        let name = file_name(&path);
        if name == "_delta_log" || name == ".hoodie" || name.ends_with(".metadata.json") {
            return Err(Error::input(
                "this is a Delta Lake, Hudi or Iceberg table, whose folder keeps superseded files",
            )
            .in_file(folder)
            .advise("export its current version as plain Parquet"));
        }
        if name.starts_with('.') || name.starts_with('_') && !name.contains('=') {
            continue;
        }
        if std::fs::metadata(&path).on_file(&path)?.is_dir() {
            let outer = partitions.len();
            partitions.extend(partition(&name));
            walk(&path, partitions, depth + 1, files)?;
            partitions.truncate(outer);
        } else {
            files.push(InputFile { path, partitions: partitions.clone(), found: true });
        }
    }
    Ok(())
}

/// Leaves out the empty parts and the descriptions that folders of tables hold.
pub(crate) fn data_files(files: Vec<InputFile>, job: &Job) -> Result<Vec<InputFile>> {
    let (skipped, kept): (Vec<_>, Vec<_>) = files.into_iter().partition(|file| {
        let name = file_name(&file.path).to_lowercase();
        let describes = ["readme", "license", "licence"].iter().any(|word| name.starts_with(word))
            || [".md", ".json", ".crc", ".log"].iter().any(|end| name.ends_with(end));
        file.found && (describes || file.path.metadata().is_ok_and(|file| file.len() == 0))
    });
    let names = listed(skipped.iter().map(|file| file_name(&file.path)));
    if kept.is_empty() {
        let error = Error::input(format!("the folder holds no table, only {names}"))
            .in_file(skipped[0].path.parent().unwrap_or(&skipped[0].path));
        let is_profiled = skipped.iter().take(8).any(|file| is_tb_profiler(&file.path));
        return Err(if is_profiled { error.advise(COLLATE) } else { error });
    }
    if !skipped.is_empty() {
        job.note(format!("{} files are empty or hold no data: {names}", skipped.len()));
    }
    Ok(kept)
}

pub(super) const COLLATE: &str =
    "join TB-Profiler's results with `tb-profiler collate`, and give the table that it writes";

pub(super) fn is_tb_profiler(path: &Path) -> bool {
    let mut start = Vec::new();
    // A file that cannot be read is refused as any other JSON is.
    let _ = Decompressed::open(path).and_then(|file| file.take(1 << 20).read_to_end(&mut start));
    String::from_utf8_lossy(&start).contains("\"dr_variants\"")
}

/// The sample that each of these reports is about: its name without the ending and the program or,
/// where files share a name or have only their program's, that of its folder.
pub(crate) fn names_of_samples(paths: &[&Path]) -> Vec<String> {
    let stem = |path: &&Path| {
        let name = file_name(path);
        let name = name.trim_end_matches(".gz");
        without_program(name.rsplit_once('.').map_or(name, |split| split.0)).to_owned()
    };
    let stems: Vec<_> = paths.iter().map(stem).collect();
    let is_shared = stems.len() > 1 && stems.iter().all(|stem| *stem == stems[0]);
    let folder = |path: &Path| {
        std::path::absolute(path).ok().and_then(|path| Some(file_name(path.parent()?)))
    };
    let name = |(stem, path): (String, &&Path)| {
        folder(path).filter(|_| is_shared || stem.is_empty()).unwrap_or(stem)
    };
    stems.into_iter().zip(paths).map(name).collect()
}

/// `s1` of `s1_resfinder` or `s1.PointFinder_results`, so that the reports on one sample are one row.
fn without_program(stem: &str) -> &str {
    let mut rest = stem;
    loop {
        let (start, last) = rest.rsplit_once(['_', '.', '-']).unwrap_or(("", rest));
        if is_usual(last, &["resfinder pointfinder rgi ariba"]) {
            return start;
        } else if !is_usual(last, &["results result tab report"]) {
            return stem;
        }
        rest = start;
    }
}

pub(crate) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Puts `part.2` before `part.10`, so that rows numbered across parts keep the writer's order.
fn natural_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let pieces = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let width = |piece: &[u8]| if piece[0].is_ascii_digit() { piece.len() } else { usize::MAX };
    pieces.map(|piece| (width(piece), piece.to_vec())).collect()
}

fn percent_decoded(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(piece.bytes().skip(2))),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
