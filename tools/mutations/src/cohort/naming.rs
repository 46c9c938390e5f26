//! Who each sample is: the name in its header, or else that of its file or folder.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;

use super::Input;
use crate::error::{Error, Result, quote};

/// Names that callers write when they do not know the sample.
const PLACEHOLDERS: [&str; 9] =
    ["sample", "sample1", "-", "unknown", "default", "tumor", "tumour", "normal", "unnamedsample"];
const ENDINGS: [&str; 8] = [".gz", ".bgz", ".bgzf", ".vcf", ".bcf", ".gvcf", ".g", ".genome"];

/// How the samples of one file are named.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Identity {
    Header,
    /// The file's one sample.
    Named(String),
    /// `prefix/NAME`, as for many files that each hold a `TUMOR` and a `NORMAL`.
    Prefixed(String),
}

impl Identity {
    pub fn name<'a>(&'a self, in_header: &'a str) -> Cow<'a, str> {
        match self {
            Self::Header => in_header.into(),
            Self::Named(name) => name.into(),
            Self::Prefixed(prefix) => format!("{prefix}/{in_header}").into(),
        }
    }
}

pub(super) fn identify(inputs: &[Input], notes: &mut Vec<String>) -> Result<Vec<Identity>> {
    let mut uses = HashMap::<&str, usize>::new();
    for name in inputs.iter().flat_map(|input| &input.samples) {
        *uses.entry(name).or_default() += 1;
    }
    let repeated = |name: &str| uses[name] > 1;
    let anonymous = |input: &Input| match &input.samples[..] {
        [] => false,
        [name] => is_placeholder(name) || repeated(name),
        names => names.iter().any(|name| is_placeholder(name) && repeated(name)),
    };
    let renamed: Vec<_> = inputs.iter().filter(|input| anonymous(input)).collect();
    let by_folder = renamed.len() > 1
        && renamed.iter().all(|input| stem(&input.path) == stem(&renamed[0].path));
    if let Some(first) = renamed.first() {
        notes.push(format!(
            "named the samples of {} file(s) after their {}, since a header's name such as {} \
             does not tell them apart",
            renamed.len(),
            if by_folder { "folder" } else { "file" },
            quote(&first.samples[0]),
        ));
    }
    let identities: Vec<_> = inputs
        .iter()
        .map(|input| {
            let name = || if by_folder { folder(&input.path) } else { stem(&input.path) };
            match (anonymous(input), input.samples.len()) {
                (false, _) => Identity::Header,
                (true, 1) => Identity::Named(name()),
                (true, _) => Identity::Prefixed(name()),
            }
        })
        .collect();
    check_distinct(inputs, &identities, notes)?;
    Ok(identities)
}

/// Files may share a sample only by naming it themselves, as a cohort split by contig does.
fn check_distinct(
    inputs: &[Input],
    identities: &[Identity],
    notes: &mut Vec<String>,
) -> Result<()> {
    let mut owners = HashMap::new();
    let mut shared = 0;
    for (input, identity) in inputs.iter().zip(identities) {
        for name in input.samples.iter().map(|sample| identity.name(sample)) {
            match owners.insert(name.clone(), (&input.path, identity)) {
                None => {}
                Some((_, Identity::Header)) if *identity == Identity::Header => shared += 1,
                Some((other, _)) => {
                    let cause =
                        format!("the sample {} also comes from {}", quote(&*name), other.display());
                    let advice = "leave out or rename one of the two files";
                    return Err(Error::input(cause).in_file(&input.path).advise(advice));
                }
            }
        }
    }
    if shared > 0 {
        notes.push(format!("{shared} time(s) a sample came again in another file, and was merged"));
    }
    Ok(())
}

/// Also true of the path of an alignment, which samtools writes when it finds no read group.
fn is_placeholder(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    PLACEHOLDERS.contains(&name.as_str())
        || [".bam", ".cram", ".sam"].iter().any(|ending| name.ends_with(ending))
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The file's name without the endings of its format and compression.
fn stem(path: &Path) -> String {
    let mut name = file_name(path);
    for ending in ENDINGS {
        if name.len() > ending.len() && name.to_ascii_lowercase().ends_with(ending) {
            name.truncate(name.len() - ending.len());
        }
    }
    name
}

fn folder(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    path.parent().map(file_name).unwrap_or_default()
}
