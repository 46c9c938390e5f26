//! The file that holds a fit's finished terms, and the state of the next between two rounds.
//!
//! Formats 1 and 2 differ in their finished terms, which cannot be used. Their state of the
//! paper's model alone is the same as today's.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::options::{Checkpoints, FitOptions};
use super::preprocess::Prepared;
use super::session::Resumable;
use super::terms::{Fitted, Piece, Summary};
use super::validation::Effects;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Question;
use crate::objective::Loss;
use crate::stream::Output;
use crate::stream::archive::{Archive, ArchiveWriter, Format};

const FORMAT: Format = Format {
    magic: *b"SGIMCCKP",
    version: 3,
    noun: "checkpoint",
    remedy: "remove it, or run without --resume, to start afresh",
};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Header {
    data: u64,
    /// Null if the fit was stopped before it had any state.
    options: Value,
    #[serde(rename = "merge_twins")]
    merge_duplicates: bool,
    /// Whether the fit keeps to the plan of format 1, which has no such field.
    format_1: Option<bool>,
    noise: Option<[f64; 2]>,
    /// Absent before format 3.
    terms: Option<Vec<Finished>>,
    /// Of the term after those, and of the search for findings.
    state: Value,
    findings: Value,
    /// What earlier formats have in their place.
    #[serde(skip_serializing)]
    done: Vec<Value>,
    #[serde(skip_serializing)]
    progress: Value,
    #[serde(skip_serializing)]
    models: Value,
}

#[derive(Serialize, Deserialize)]
struct Finished {
    summary: Summary,
    /// The questions that each array of effects serves, and the one that judges it.
    effects: Vec<(Vec<Question>, Option<Question>)>,
    rank: Option<usize>,
}

/// All that a fit has done so far.
#[derive(Clone, Copy)]
pub(super) struct Work<'a> {
    pub noise: Option<[f64; 2]>,
    pub done: &'a [Fitted],
    pub state: Option<&'a dyn Resumable>,
    pub findings: Option<&'a dyn Resumable>,
}

pub(super) struct Checkpoint {
    path: PathBuf,
    header: Header,
    archive: Archive,
}

/// Reads the checkpoint that a fit resumes from, and writes its new ones.
pub(super) struct Checkpointer<'a> {
    prepared: &'a Prepared<'a>,
    resumed: Option<Checkpoint>,
    /// When the last was written. There is none on other ranks, or once the job has stopped.
    saved: Mutex<Option<Instant>>,
}

/// What the hash of the data covers beside the input.
fn further_data<'a>(prepared: &'a Prepared) -> [&'a [f32]; 2] {
    let earlier = prepared.earlier.as_ref().map_or(&[][..], |model| &model.rows.selected.values);
    [&prepared.labels.class_values, earlier]
}

fn data_hash(prepared: &Prepared) -> u64 {
    prepared.input.hash(&further_data(prepared))
}

/// A table is known by its hash, since it may be larger than a header can be.
fn comparable(option: &Value) -> Value {
    match option.as_array().filter(|lines| lines.first().is_some_and(Value::is_array)) {
        Some(lines) => lines.iter().fold(0, hash_line).into(),
        None => option.clone(),
    }
}

fn hash_line(hash: u64, line: &impl Serialize) -> u64 {
    crate::random::mix(hash) ^ xxh3_64(&serde_json::to_vec(line).unwrap_or_default())
}

pub(super) fn as_json(options: &FitOptions) -> Value {
    let mut rest = options.without_tables();
    if let (Some(Loss::Huber(threshold)), Some(given)) = (&mut rest.loss, options.huber_threshold) {
        *threshold = given;
    }
    let mut json = serde_json::json!(rest);
    for (name, hash) in [
        ("fold_groups", options.fold_groups.iter().fold(0, hash_line)),
        ("feature_groups", options.feature_groups.iter().fold(0, hash_line)),
        ("penalty_factors", options.penalty_factors.iter().fold(0, hash_line)),
    ] {
        if hash != 0 {
            json[name] = hash.into();
        }
    }
    json
}

impl Checkpoints {
    /// Leaves a checkpoint with no work in it, unless there is one already. It is for a job that
    /// was stopped while it read its input, so that every stopped job can be told by that file.
    pub fn mark_stopped(&self) -> Result<()> {
        if self.path.exists() {
            return Ok(());
        }
        ArchiveWriter::create(&self.path, FORMAT)?.finish(&Header::default())
    }
}

impl Checkpoint {
    /// The checkpoint that `options` ask to resume from, if there is one.
    pub fn open(options: &FitOptions) -> Result<Option<Self>> {
        let wanted = options.checkpoints.as_ref().filter(|it| it.resume && it.path.exists());
        let Some(path) = wanted.map(|checkpoints| checkpoints.path.clone()) else {
            return Ok(None);
        };
        let (header, archive): (Header, _) = Archive::open(&path, FORMAT)?;
        Ok((!header.options.is_null()).then_some(Self { path, header, archive }))
    }

    pub fn is_format_1(&self) -> bool {
        self.header.format_1.unwrap_or(true)
    }

    /// Refuses the checkpoint of another fit, and passes over that of another attempt at this one.
    fn for_this(mut self, prepared: &Prepared) -> Result<Option<Self>> {
        let foreign = |cause: String| Error::input(cause).in_file(&self.path).advise(FORMAT.remedy);
        let is_earlier = self.header.terms.is_none();
        let has_same_data = self.header.data == data_hash(prepared)
            || (is_earlier
                && self.header.data == prepared.input.earlier_hash(&further_data(prepared))?);
        if !has_same_data {
            return Err(foreign("the checkpoint was made from other data".into()));
        }
        // Options that a later version adds are absent from the file, and compared with their defaults.
        let (now, defaults) = (as_json(prepared.asked), as_json(&FitOptions::default()));
        for (option, value) in now.as_object().into_iter().flatten() {
            let before = comparable(self.header.options.get(option).unwrap_or(&defaults[option]));
            if before != *value && !(self.is_format_1() && option == "blend") {
                let option = option.replace('_', " ");
                return Err(foreign(format!(
                    "the checkpoint was made with other options: {option} differs"
                )));
            }
        }
        if self.header.merge_duplicates != prepared.merge_duplicates {
            return Ok(None);
        }
        let (job, header) = (prepared.input.job, &mut self.header);
        job.log(format!("resuming from {}", self.path.display()));
        if header.terms.is_none()
            && (prepared.plan.blend || !header.done.is_empty() || prepared.has_new_zeros)
        {
            job.note("the checkpoint is from an earlier release, whose terms differ, so they are fitted again");
        } else if header.terms.is_none() && !header.progress.is_null() {
            header.state =
                serde_json::json!({ "progress": header.progress, "models": header.models });
        }
        Ok(Some(self))
    }

    fn fitted(&self, term: usize, finished: &Finished) -> Result<Fitted> {
        let effects = finished.effects.iter().enumerate().map(|(at, (serves, judged_by))| {
            let values = self.archive.array(&format!("{term}.effects.{at}"))?;
            Ok(Effects { serves: serves.clone(), judged_by: *judged_by, values })
        });
        let piece = finished.rank.map(|rank| Piece::load(&term.to_string(), rank, &self.archive));
        Ok(Fitted {
            summary: finished.summary.clone(),
            effects: effects.collect::<Result<_>>()?,
            piece: piece.transpose()?,
        })
    }
}

impl<'a> Checkpointer<'a> {
    pub fn new(prepared: &'a Prepared<'a>, checkpoint: Option<Checkpoint>) -> Result<Self> {
        let cluster = prepared.input.job.cluster();
        let resumed =
            checkpoint.map(|checkpoint| checkpoint.for_this(prepared)).transpose()?.flatten();
        let position =
            serde_json::to_vec(&resumed.as_ref().map(|it| &it.header)).unwrap_or_default();
        cluster.agree(xxh3_64(&position), "checkpoint")?;
        let writing = prepared.options.checkpoints.as_ref().filter(|_| cluster.rank() == 0);
        // Find out now, and not after hours, that nothing can be written there.
        writing.map(|checkpoints| Output::create(&checkpoints.path)).transpose()?;
        Ok(Self { prepared, resumed, saved: Mutex::new(writing.map(|_| Instant::now())) })
    }

    pub fn noise(&self) -> Option<[f64; 2]> {
        self.resumed.as_ref()?.header.noise
    }

    /// The results of the first of the plan's `count` terms.
    pub fn finished(&self, count: usize) -> Result<Vec<Fitted>> {
        let Some(checkpoint) = &self.resumed else { return Ok(Vec::new()) };
        let terms = checkpoint.header.terms.as_deref().unwrap_or_default();
        if terms.len() > count {
            return Err(checkpoint.archive.damaged("it has more terms than the plan"));
        }
        terms.iter().enumerate().map(|(term, finished)| checkpoint.fitted(term, finished)).collect()
    }

    /// The checkpoint, if the fit has finished nothing since that was made.
    fn current(&self, work: Work) -> Option<&Checkpoint> {
        self.resumed.as_ref().filter(|it| {
            it.header.terms.as_ref().map_or(0, Vec::len) == work.done.len()
                && it.header.noise == work.noise
        })
    }

    fn part<T: DeserializeOwned>(
        &self,
        work: Work,
        pick: fn(&Header) -> &Value,
    ) -> Result<Option<(T, &Archive)>> {
        let Some(Checkpoint { header, archive, .. }) =
            self.current(work).filter(|it| !pick(&it.header).is_null())
        else {
            return Ok(None);
        };
        Ok(Some((T::deserialize(pick(header)).map_err(|error| archive.damaged(error))?, archive)))
    }

    pub fn state<T: DeserializeOwned>(&self, work: Work) -> Result<Option<(T, &Archive)>> {
        self.part(work, |header| &header.state)
    }

    pub fn findings<T: DeserializeOwned>(&self, work: Work) -> Result<Option<(T, &Archive)>> {
        self.part(work, |header| &header.findings)
    }

    pub fn save_if_due(&self, work: Work) -> Result<()> {
        let mut saved = self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        if let (Some(last), Some(checkpoints)) = (*saved, &self.prepared.options.checkpoints)
            && last.elapsed() >= checkpoints.every
        {
            self.save(work, &checkpoints.path)?;
            *saved = Some(Instant::now());
        }
        Ok(())
    }

    /// Passes `outcome` on. If the job was asked to stop, a checkpoint is written first, and once.
    pub fn unless_stopped<T>(&self, outcome: Result<T>, work: Work) -> Result<T> {
        let (Err(error), Some(checkpoints)) = (&outcome, &self.prepared.options.checkpoints) else {
            return outcome;
        };
        let mut saved = self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        if error.kind() != ErrorKind::Interrupted || saved.take().is_none() {
            return outcome;
        }
        // What was resumed and not yet used is still in the file.
        if work.state.is_some() || work.findings.is_some() || self.current(work).is_none() {
            self.save(work, &checkpoints.path)?;
        }
        outcome.map_err(|error| {
            error.advise("run the same command with --resume to go on from the checkpoint")
        })
    }

    fn save(&self, work: Work, path: &Path) -> Result<()> {
        let (prepared, mut writer, mut terms) =
            (self.prepared, ArchiveWriter::create(path, FORMAT)?, Vec::new());
        for (term, fitted) in work.done.iter().enumerate() {
            for (at, effects) in fitted.effects.iter().enumerate() {
                writer.array(&format!("{term}.effects.{at}"), &effects.values)?;
            }
            fitted.piece.iter().try_for_each(|piece| piece.save(&term.to_string(), &mut writer))?;
            terms.push(Finished {
                summary: fitted.summary.clone(),
                effects: fitted
                    .effects
                    .iter()
                    .map(|it| (it.serves.clone(), it.judged_by))
                    .collect(),
                rank: fitted.piece.as_ref().map(|piece| piece.rank),
            });
        }
        let [state, findings] = [work.state, work.findings]
            .map(|it| it.map_or(Ok(Value::Null), |it| it.save(&mut writer)));
        writer.finish(&Header {
            data: data_hash(prepared),
            options: as_json(prepared.asked),
            merge_duplicates: prepared.merge_duplicates,
            format_1: Some(prepared.format_1),
            noise: work.noise,
            terms: Some(terms),
            state: state?,
            findings: findings?,
            ..Header::default()
        })
    }
}
