//! A set of mutation files, read as one.

mod alignments;
mod census;
mod lists;
mod manifest;
mod naming;
mod numbering;
mod remarks;

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::census::{Census, KnownSites};
use crate::emitter::Emitter;
use crate::emitter::NameSet;
use crate::error::{Error, Result, quote_some};
use crate::formats::read_plink_ids;
use crate::formats::{Format, is_lone_sequence};
use crate::genes::{CommonVariants, Genome, Pooling};
use crate::options::{CallOptions, NamingOptions};
use crate::sink::Sink;
use crate::sink::TakeId;
use crate::summary::{Fate, Summary};
use crate::text::Lines;
use crate::watched::WatchedSites;
use lists::OnlyChosen;
pub use lists::{ChosenSamples, ChosenVariants};
pub(crate) use manifest::Manifest;
use naming::{Identity, NO_NAME, file_name};

/// Everything that decides what a file converts to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// Which calls count.
    pub calls: CallOptions,
    /// How samples and contigs are named.
    pub naming: NamingOptions,
    /// The only variants to read from files of genotypes.
    pub variants: Option<Arc<ChosenVariants>>,
    /// The reference to check and align variants with, and the genes to name them after.
    pub genome: Option<Arc<Genome>>,
    /// Set when reading for a model: the contigs of its features. A file that would then yield
    /// nothing only because it calls them otherwise, or has no genotypes, is refused.
    pub trained_contigs: Option<BTreeSet<String>>,
    /// Set when reading for a model: the sorted [fingerprints](CommonVariants::fingerprint) of
    /// features that it knows. A site whose alleles are swapped is then counted as in training.
    pub trained_features: Option<Arc<[u64]>>,
    /// What [`Cohort::lacks_ref`] said of the model's cohort.
    pub trained_without_ref: bool,
    /// What [`Cohort::count_missing_calls`] gave for the cohort that new samples must be read like.
    pub sites: Option<Arc<KnownSites>>,
    /// Set when reading for a model: the sites that its predictions depend on.
    pub watched: WatchedSites,
}

/// What the start of a file says about it. Inspecting many files can be done in parallel.
#[derive(Debug)]
pub struct Input {
    path: PathBuf,
    /// `None` for a file that only accompanies mutation files.
    format: Option<Format>,
    /// `None` if the records name the samples.
    samples: Option<Vec<String>>,
    longest_record: usize,
    is_lone_sequence: bool,
}

impl Input {
    /// Reads the header of `path`. A line or record of more than `longest_record` bytes will be
    /// refused, which bounds the memory that reading the file takes.
    pub fn inspect(path: &Path, longest_record: usize) -> Result<Self> {
        let format = Format::detect(path)?;
        let samples = match format {
            Some(format) => format.samples(path, longest_record),
            None if is_companion(path) => Ok(None),
            None => Err(unrecognised(path)),
        };
        let samples = samples.map_err(|error| error.in_file(path))?;
        let is_lone_sequence = format == Some(Format::Alignment)
            && samples.as_ref().is_some_and(|samples| samples.len() == 1)
            && is_lone_sequence(path, longest_record).map_err(|error| error.in_file(path))?;
        Ok(Self { path: path.to_owned(), format, samples, longest_record, is_lone_sequence })
    }

    fn samples(&self) -> &[String] {
        self.samples.as_deref().unwrap_or_default()
    }

    fn is_vcf_or_bcf(&self) -> bool {
        self.format.is_some_and(Format::is_vcf_or_bcf)
    }

    fn lacks_ref(&self) -> bool {
        self.format.is_some_and(|format| format.lacks_ref(&self.path))
    }

    fn has_only_sites(&self) -> bool {
        self.is_vcf_or_bcf() && self.samples().is_empty()
    }
}

fn unrecognised(path: &Path) -> Error {
    let empty = Lines::open(path, 1 << 16).is_ok_and(|mut lines| matches!(lines.next(), Ok(None)));
    let cause = if empty { "the file is empty" } else { "this is not a mutation file" };
    Error::input(cause).advise("replace it, or leave it out of the input")
}

/// Indexes, checksums and notes, which lie beside mutation files and hold no calls.
fn is_companion(path: &Path) -> bool {
    const ENDINGS: [&str; 12] =
        ["tbi", "csi", "idx", "gzi", "fai", "pgi", "md5", "sha256", "log", "md", "nosex", "hh"];
    let lower = |part: Option<&OsStr>| part?.to_str().map(str::to_ascii_lowercase);
    lower(path.extension()).is_some_and(|ending| ENDINGS.contains(&ending.as_str()))
        || lower(path.file_stem()).is_some_and(|stem| ["readme", "license"].contains(&&*stem))
        || crate::formats::is_plink_list(path)
}

/// Mutation files whose samples have been given distinct names.
#[derive(Debug)]
pub struct Cohort {
    files: Vec<(Input, Identity)>,
    settings: Settings,
    manifest: Manifest,
    chosen: Option<ChosenSamples>,
    notes: Vec<String>,
    /// Some VCF has no sample columns.
    has_bare_sites: bool,
}

impl Cohort {
    /// Checks the settings, and decides the name of every sample.
    pub fn new(mut inputs: Vec<Input>, mut settings: Settings) -> Result<Self> {
        settings.calls.check()?;
        let manifest = settings.naming.manifest.as_deref().map(Manifest::read).transpose()?;
        let manifest = manifest.unwrap_or_default();
        let mut notes = Vec::new();
        let companions: Vec<_> = inputs.extract_if(.., |input| input.format.is_none()).collect();
        if !companions.is_empty() {
            let names = companions.iter().map(|input| file_name(&input.path));
            notes.push(format!("skipped files that hold no calls: {}", quote_some(names)));
        }
        let has_bare_sites = inputs.iter().any(Input::has_only_sites);
        if settings.calls.sites_as_sample {
            let unnamed = inputs.iter_mut().filter(|input| input.has_only_sites());
            unnamed.for_each(|input| input.samples = Some(vec![NO_NAME.to_owned()]));
        }
        check_samples(&inputs, &mut notes)?;
        alignments::check_lone_sequences(&inputs, &settings)?;
        let rule = settings.naming.sample_names;
        let identities = naming::identify(&inputs, rule, &manifest, &mut notes)?;
        note_formats(&inputs, &settings, &mut notes);
        if settings.genome.is_none() && settings.trained_contigs.is_none() {
            settings.genome = alignments::genome(&inputs, &settings)?.map(Arc::new);
        }
        let files = inputs.into_iter().zip(identities).collect();
        let chosen = settings.naming.samples.as_deref().map(ChosenSamples::read).transpose()?;
        let mut cohort = Self { files, settings, manifest, chosen, notes, has_bare_sites };
        cohort.check_chosen()?;
        Ok(cohort)
    }

    /// The names of the samples that headers give, whether or not they are chosen.
    fn names(&self) -> BTreeSet<String> {
        let names = self.files.iter().flat_map(|(input, identity)| {
            input.samples().iter().map(|sample| identity.name(sample, &self.manifest).to_string())
        });
        names.collect()
    }

    fn is_chosen(&self, name: &str) -> bool {
        self.chosen.as_ref().is_none_or(|chosen| chosen.has(name))
    }

    fn check_chosen(&mut self) -> Result<()> {
        let Some((chosen, path)) = self.chosen.as_ref().zip(self.settings.naming.samples.as_ref())
        else {
            return Ok(());
        };
        let names = self.names();
        let (kept, listed) = (names.iter().filter(|name| chosen.has(name)).count(), chosen.lines);
        if self.files.iter().any(|(input, _)| input.samples.is_none()) {
            self.notes
                .push(format!("read only the samples among the {listed} that --samples lists"));
        } else if kept == 0 {
            let advice = format!("list names such as {}", quote_some(&names));
            return Err(Error::input("the input has none of these samples")
                .in_file(path)
                .advise(advice));
        } else {
            self.notes
                .push(format!("kept {kept} of {} samples; --samples lists {listed}", names.len()));
        }
        Ok(())
    }

    /// The genome of the settings, or else the sequences that alignments are compared with.
    /// New samples must be read with the same.
    pub fn genome(&self) -> Option<&Arc<Genome>> {
        self.settings.genome.as_ref()
    }

    /// Whether some file only guesses which allele is REF, as those of PLINK 1 and HapMap do.
    pub fn lacks_ref(&self) -> bool {
        self.files.iter().any(|(input, _)| input.lacks_ref())
    }

    /// How many files there are to read.
    pub fn files(&self) -> usize {
        self.files.len()
    }

    /// What was skipped or guessed while opening the files.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Streams file `number` into `sink`. Files can be read in any order, and at the same time.
    /// With genes, every variant that is not in `common` joins its gene's pool of rare ones.
    ///
    /// # Panics
    ///
    /// If `number` is not below [`Cohort::files`].
    pub fn read(
        &self,
        number: usize,
        common: &CommonVariants,
        sink: &mut dyn Sink,
    ) -> Result<Summary> {
        if self.settings.calls.needs_census() && self.settings.sites.is_none() {
            return Err(Error::usage("the missing calls of the cohort have not been counted")
                .advise("convert mutation files with these options first"));
        }
        self.stream(number, Pooling::Except(common), None, sink)
    }

    /// Like [`Cohort::read`], but streams only the variants that would be pooled if they were
    /// rare. Counting their carriers gives the [`CommonVariants`].
    pub fn survey(&self, number: usize, sink: &mut dyn Sink) -> Result<()> {
        self.stream(number, Pooling::Survey, None, sink).map(drop)
    }

    /// Passes each feature that a variant of a PLINK file can become to `take`, with the variant's ID
    /// and the allele that it counts. Only the lists of variants are read.
    pub fn read_ids(&self, take: &mut TakeId<'_>) -> Result<()> {
        for (input, _) in &self.files {
            if let Some(format @ (Format::Plink | Format::Pgen)) = input.format {
                let (names, mut sink) = ((&self.manifest, None), NameSet::default());
                let mut out = Emitter::new(&self.settings, names, Pooling::Off, None, &mut sink);
                read_plink_ids(&input.path, format, input.longest_record, &mut out, take)?;
            }
        }
        Ok(())
    }

    fn stream(
        &self,
        number: usize,
        pooling: Pooling<'_>,
        census: Option<&mut Census>,
        sink: &mut dyn Sink,
    ) -> Result<Summary> {
        let (input, identity) = &self.files[number];
        let mut only_chosen;
        let sink: &mut dyn Sink = match &self.chosen {
            Some(chosen) => {
                only_chosen = OnlyChosen::new(chosen, sink);
                &mut only_chosen
            }
            None => sink,
        };
        let read = || {
            let names = (&self.manifest, self.chosen.as_ref());
            let mut out = Emitter::new(&self.settings, names, pooling, census, sink);
            for (number, sample) in input.samples().iter().enumerate() {
                out.sample(number, &identity.name(sample, &self.manifest))?;
            }
            if let Some(format) = input.format {
                format.read(&input.path, input.longest_record, &mut out)?;
            }
            let summary = out.finish()?;
            let without = summary.records(Fate::NoGenotypes);
            let is_blank =
                without > 0 && without + summary.records(Fate::Filtered) == summary.total();
            if is_blank && self.settings.trained_contigs.is_some() {
                return Err(Error::input(
                    "no record has a GT field or a DS field, so nothing can be predicted",
                ));
            }
            Ok(summary)
        };
        read().map_err(|error: Error| error.in_file(&input.path))
    }
}

fn check_samples(inputs: &[Input], notes: &mut Vec<String>) -> Result<()> {
    const ADVICE: &str = "if such a file is one sample, as from LoFreq, pass --sites-as-sample";
    let bare: Vec<_> = inputs.iter().filter(|input| input.has_only_sites()).collect();
    match bare.first() {
        None => {}
        Some(first) if bare.len() == inputs.len() => {
            let error = Error::input("the VCF has no sample columns");
            return Err(error.in_file(&first.path).advise(ADVICE));
        }
        Some(_) => {
            let names = quote_some(bare.iter().map(|input| file_name(&input.path)));
            notes.push(format!("no row comes from {names}, for lack of sample columns; {ADVICE}"));
        }
    }
    Ok(())
}

fn note_formats(inputs: &[Input], settings: &Settings, notes: &mut Vec<String>) {
    let has = |format| inputs.iter().any(|input| input.format == Some(format));
    if has(Format::Rtab) {
        notes.push("read an Rtab: each line is a feature, and each column a sample".into());
    }
    if settings.genome.is_none() && settings.trained_features.is_none() {
        let guessed = |format| inputs.iter().any(|it| it.format == Some(format) && it.lacks_ref());
        for (format, note) in [
            (Format::Plink, "counted PLINK's allele 1, which need not be ALT"),
            (Format::Pgen, "counted PLINK's ALT, although the file only guesses at REF"),
            (
                Format::HapMap,
                "counted all but the first of each marker's alleles, which need not be REF",
            ),
        ] {
            notes.extend(guessed(format).then(|| format!("{note}; --reference settles it")));
        }
    }
    if has(Format::Alignment) && settings.genome.is_none() {
        notes.push(
            "read an alignment: a position is a column, and bases are compared with the sequence \
             `Reference`, which is no sample, or else with the first"
                .into(),
        );
    }
    let by_name = [Format::Rtab, Format::Pyseer, Format::LongTable].into_iter().any(has);
    if by_name && settings.genome.is_some() {
        notes.push("features without coordinates are neither renamed nor pooled by gene".into());
    }
}
