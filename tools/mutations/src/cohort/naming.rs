//! Who each sample is: the name in its header, or else that of its file or folder.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;

use super::{Input, Manifest};
use crate::error::{Error, Result, quote, quote_some};
use crate::options::SampleNames;

/// Names that callers write when they do not know the sample.
const PLACEHOLDERS: [&str; 9] =
    ["sample", "sample1", "-", "unknown", "default", "tumor", "tumour", "normal", "unnamedsample"];
/// Stands for the one sample of a VCF without sample columns.
pub(super) const NO_NAME: &str = "-";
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
    pub fn name<'a>(&'a self, in_header: &'a str, manifest: &'a Manifest) -> Cow<'a, str> {
        match self {
            Self::Header => manifest.sample(in_header).unwrap_or(in_header).into(),
            Self::Named(name) => name.into(),
            Self::Prefixed(prefix) => format!("{prefix}/{in_header}").into(),
        }
    }

    fn after(name: String, input: &Input) -> Self {
        if input.samples().len() == 1 { Self::Named(name) } else { Self::Prefixed(name) }
    }
}

pub(super) fn identify(
    inputs: &[Input],
    rule: SampleNames,
    manifest: &Manifest,
    notes: &mut Vec<String>,
) -> Result<Vec<Identity>> {
    let mut uses = HashMap::<&str, usize>::new();
    for name in inputs.iter().flat_map(Input::samples) {
        *uses.entry(name).or_default() += 1;
    }
    let repeated = |name: &str| uses[name] > 1;
    let is_anonymous = |input: &Input| match (rule, input.samples()) {
        _ if !input.is_vcf_or_bcf() => false,
        (SampleNames::Header, names) => names == [NO_NAME],
        (_, []) => false,
        (SampleNames::Auto, [name]) => is_placeholder(name) || repeated(name),
        (SampleNames::Auto, names) => names.iter().any(|it| is_placeholder(it) && repeated(it)),
        _ => true,
    };
    let listed = |input: &Input| manifest.file(&input.path).filter(|_| input.is_vcf_or_bcf());
    let guessed: Vec<_> =
        inputs.iter().filter(|it| listed(it).is_none() && is_anonymous(it)).collect();
    let same_names = guessed.iter().all(|input| stem(&input.path) == stem(&guessed[0].path));
    let by_folder = rule == SampleNames::Folder
        || (rule != SampleNames::File && guessed.len() > 1 && same_names);
    if rule == SampleNames::Auto && !guessed.is_empty() {
        notes.push(format!(
            "named the samples of {} file(s) after their {}, since a header's name such as {} \
             does not tell them apart; --sample-names and --manifest choose otherwise",
            guessed.len(),
            if by_folder { "folder" } else { "file" },
            quote(&guessed[0].samples()[0]),
        ));
    }
    let identity = |input: &Input| match listed(input) {
        Some(name) => Identity::after(name.to_owned(), input),
        None if !is_anonymous(input) => Identity::Header,
        None if by_folder => Identity::after(folder(&input.path), input),
        None => Identity::after(stem(&input.path), input),
    };
    let identities: Vec<_> = inputs.iter().map(identity).collect();
    check_manifest(inputs, manifest, notes)?;
    check_distinct(inputs, &identities, manifest, notes)?;
    Ok(identities)
}

/// Says which files the manifest leaves out, and fails if that is all of them.
fn check_manifest(inputs: &[Input], manifest: &Manifest, notes: &mut Vec<String>) -> Result<()> {
    let is_left_out = |input: &&Input| {
        let names = input.samples.as_deref();
        manifest.file(&input.path).is_none()
            && names.is_some_and(|names| names.iter().all(|name| manifest.sample(name).is_none()))
    };
    let left_out: Vec<_> =
        inputs.iter().filter(is_left_out).map(|it| file_name(&it.path)).collect();
    if manifest.is_empty() || left_out.is_empty() {
        return Ok(());
    }
    let files = quote_some(&left_out);
    if left_out.len() == inputs.len() {
        let keys = quote_some(manifest.keys());
        return Err(Error::input(format!("the manifest lists {keys}, but the files are {files}"))
            .advise("list each file, or the name inside it, and then the sample's name"));
    }
    notes.push(format!("files that are not in the manifest keep their own names: {files}"));
    Ok(())
}

/// Files may share a sample only by naming it themselves, as a cohort split by contig does.
fn check_distinct(
    inputs: &[Input],
    identities: &[Identity],
    manifest: &Manifest,
    notes: &mut Vec<String>,
) -> Result<()> {
    let mut owners = HashMap::new();
    let mut shared = 0;
    for (input, identity) in inputs.iter().zip(identities) {
        let is_stated = *identity == Identity::Header || manifest.file(&input.path).is_some();
        for name in input.samples().iter().map(|sample| identity.name(sample, manifest)) {
            match owners.insert(name.clone(), (&input.path, is_stated)) {
                None => {}
                Some((_, true)) if is_stated => shared += 1,
                Some((other, _)) => {
                    let cause =
                        format!("the sample {} also comes from {}", quote(&*name), other.display());
                    let advice = "leave out one of the files, or name the samples with --manifest";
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
pub(super) fn stem(path: &Path) -> String {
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
