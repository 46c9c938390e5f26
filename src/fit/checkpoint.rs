//! The file that holds a fit's finished terms, and the state of the next between two rounds.
//!
//! Format 1 had only that state, for the paper's model alone.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::options::{Checkpoints, FitOptions};
use super::preprocess::Prepared;
use super::solution::{Parameters, Solution, Summary};
use super::term::{Progress, State, TermFit};
use crate::error::{Error, Result};
use crate::kernel::{Dense, LANE};
use crate::objective::{Layout, Loss, SIDES, Term};
use crate::solver::{Factors, WorkingSet};
use crate::stream::Array;
use crate::stream::archive::{Archive, ArchiveWriter, Format};

const FORMAT: Format = Format {
    magic: *b"SGIMCCKP",
    version: 2,
    noun: "checkpoint",
    remedy: "remove it, or run without --resume, to start afresh",
};

/// The width and the active components of some factors.
type Size = (usize, [usize; 2]);

#[derive(Default, Serialize, Deserialize)]
struct Header {
    data: u64,
    /// Null if the fit was stopped before it had any state.
    options: Value,
    #[serde(rename = "merge_twins")]
    merge_duplicates: bool,
    /// Whether the fit keeps to the plan of format 1.
    #[serde(default = "always")]
    format_1: bool,
    #[serde(default)]
    done: Vec<Finished>,
    progress: Option<Progress>,
    /// Each current model, and each best one.
    models: [Vec<Size>; 2],
}

fn always() -> bool {
    true
}

#[derive(Serialize, Deserialize)]
struct Finished {
    summary: Summary,
    parameters: Option<(Layout, Size)>,
    fold_widths: Vec<usize>,
}

pub(super) struct Checkpoint {
    path: PathBuf,
    header: Header,
    archive: Archive,
}

fn data_hash(prepared: &Prepared) -> u64 {
    let earlier = prepared.earlier.as_ref().map_or(&[][..], |model| &model.rows.selected.values);
    prepared.input.hash(&[&prepared.labels.class_values, earlier])
}

fn as_json(options: &FitOptions) -> Value {
    let mut options = options.clone();
    if let (Some(Loss::Huber(threshold)), Some(given)) =
        (&mut options.loss, options.huber_threshold)
    {
        *threshold = given;
    }
    serde_json::to_value(options).unwrap_or_default()
}

fn section(list: usize, model: usize, side: usize) -> String {
    format!("{}.{model}.{side}", ["current", "best"][list])
}

fn size(factors: &Factors) -> Size {
    (factors.width(), factors.active)
}

pub(super) fn save(
    prepared: &Prepared,
    done: &[Solution],
    state: Option<&State>,
    path: &Path,
) -> Result<()> {
    let mut writer = ArchiveWriter::create(path, FORMAT)?;
    let lists = state.map_or([&[][..]; 2], |state| [&state.current, &state.best]);
    for side in SIDES {
        state.map_or(Ok(()), |state| {
            writer.array(&format!("features.{side}"), &state.sets[side].features)
        })?;
        for (list, models) in lists.into_iter().enumerate() {
            for (model, factors) in models.iter().enumerate() {
                writer.array(&section(list, model, side), &factors.sides[side])?;
            }
        }
    }
    let done = done
        .iter()
        .enumerate()
        .map(|(term, solution)| save_solution(&mut writer, term, solution))
        .collect::<Result<_>>()?;
    writer.finish(&Header {
        data: data_hash(prepared),
        options: as_json(prepared.asked),
        merge_duplicates: prepared.merge_duplicates,
        format_1: prepared.format_1,
        done,
        progress: state.map(|state| state.progress.clone()),
        models: lists.map(|models| models.iter().map(size).collect()),
    })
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

fn save_solution(writer: &mut ArchiveWriter, term: usize, solution: &Solution) -> Result<Finished> {
    writer.array(&format!("{term}.scores"), &solution.scores)?;
    writer.array(&format!("{term}.sample"), &solution.sample)?;
    for (side, vectors) in solution.fold_vectors.iter().enumerate() {
        writer.array(&format!("{term}.fold.{side}"), vectors)?;
    }
    if let Some(parameters) = &solution.parameters {
        writer.array(&format!("{term}.q"), &parameters.q)?;
        for side in SIDES {
            writer.array(&format!("{term}.features.{side}"), &parameters.features[side])?;
            writer.array(&format!("{term}.factor.{side}"), &parameters.factors.sides[side])?;
            writer.array(&format!("{term}.votes.{side}"), &parameters.votes[side])?;
        }
    }
    let parameters = solution
        .parameters
        .as_ref()
        .map(|parameters| (parameters.layout, size(&parameters.factors)));
    Ok(Finished {
        summary: solution.summary.clone(),
        parameters,
        fold_widths: solution.fold_vectors.iter().map(|vectors| vectors.width).collect(),
    })
}

impl Checkpoint {
    /// The checkpoint that `options` ask to resume from, if there is one.
    pub fn open(options: &FitOptions) -> Result<Option<Self>> {
        let wanted = options
            .checkpoints
            .as_ref()
            .filter(|checkpoints| checkpoints.resume && checkpoints.path.exists());
        let Some(path) = wanted.map(|checkpoints| checkpoints.path.clone()) else {
            return Ok(None);
        };
        let (header, archive): (Header, _) = Archive::open(&path, FORMAT)?;
        Ok((!header.options.is_null()).then_some(Self { path, header, archive }))
    }

    pub fn is_format_1(&self) -> bool {
        self.header.format_1
    }

    /// Where the fit stands, for ranks to compare.
    pub fn position(&self) -> String {
        format!("{} {:?}", self.header.done.len(), self.header.progress)
    }

    /// Refuses the checkpoint of another fit, and passes over that of another attempt at this one.
    pub fn for_this(self, prepared: &Prepared) -> Result<Option<Self>> {
        let foreign = |cause: String| Error::input(cause).in_file(&self.path).advise(FORMAT.remedy);
        if self.header.data != data_hash(prepared) {
            return Err(foreign("the checkpoint was made from other data".into()));
        }
        // Options that a later version adds are absent from the file, and compared with their defaults.
        let (now, defaults) = (as_json(prepared.asked), as_json(&FitOptions::default()));
        for (option, value) in now
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(option, _)| !(self.is_format_1() && *option == "blend"))
        {
            if self.header.options.get(option).unwrap_or(&defaults[option]) != value {
                return Err(foreign(format!(
                    "the checkpoint was made with other options: {} differs",
                    option.replace('_', " ")
                )));
            }
        }
        if self.header.done.len() > prepared.plan.terms.len() {
            return Err(self.archive.damaged("it has more terms than the plan"));
        }
        let finished: u64 =
            self.header.done.iter().map(|term| term.summary.record.alternations).sum();
        let alternations = finished as usize
            + self.header.progress.as_ref().map_or(0, |progress| progress.alternations);
        let is_this = self.header.merge_duplicates == prepared.merge_duplicates;
        if is_this {
            prepared.input.job.log(format!(
                "resuming from {} after {alternations} alternations",
                self.path.display()
            ));
        }
        Ok(is_this.then_some(self))
    }

    fn dense(&self, name: &str, width: usize, rows: Option<usize>) -> Result<Dense> {
        let values = self.archive.array::<f32>(name)?;
        match width >= LANE
            && width.is_multiple_of(LANE)
            && Some(values.len()) == width.checked_mul(rows.unwrap_or(values.len() / width))
        {
            true => Ok(Dense::over(values, width)),
            false => Err(self.archive.damaged("its factors have the wrong size")),
        }
    }

    fn features(&self, name: &str, prepared: &Prepared, side: usize) -> Result<Array<u32>> {
        let (features, stored) = (
            self.archive.array::<u32>(name)?,
            prepared.candidates(side).map_or(0, |all| all.matrix.features),
        );
        match features.iter().all(|&feature| (feature as usize) < stored) {
            true => Ok(features),
            false => Err(self.archive.damaged("it names a feature that does not exist")),
        }
    }

    pub fn solutions(&self, prepared: &Prepared) -> Result<Vec<Solution>> {
        let read = |(term, finished): (usize, &Finished)| {
            let parameters = finished.parameters.map(|(layout, (width, active))| -> Result<_> {
                let [x, y] = SIDES
                    .map(|side| self.features(&format!("{term}.features.{side}"), prepared, side));
                let [u, v] =
                    SIDES.map(|side| self.dense(&format!("{term}.factor.{side}"), width, None));
                let [rows, columns] =
                    SIDES.map(|side| self.archive.array(&format!("{term}.votes.{side}")));
                let (q, factors) = (
                    self.dense(&format!("{term}.q"), width, None)?,
                    Factors { sides: [u?, v?], active },
                );
                Ok(Parameters { layout, features: [x?, y?], factors, votes: [rows?, columns?], q })
            });
            let vectors = finished
                .fold_widths
                .iter()
                .enumerate()
                .map(|(side, &width)| self.dense(&format!("{term}.fold.{side}"), width, None));
            Ok(Solution {
                summary: finished.summary.clone(),
                parameters: parameters.transpose()?,
                scores: self.archive.array(&format!("{term}.scores"))?,
                sample: self.archive.array(&format!("{term}.sample"))?,
                fold_vectors: vectors.collect::<Result<_>>()?,
            })
        };
        self.header.done.iter().enumerate().map(read).collect()
    }

    /// The state of the term after the finished ones, if it had begun.
    pub fn state(&self, fit: &TermFit) -> Result<Option<State>> {
        let Some(progress) = self.header.progress.clone() else { return Ok(None) };
        let [rows, columns] = SIDES.map(|side| {
            WorkingSet::new(
                fit.data,
                side,
                self.features(&format!("features.{side}"), fit.prepared, side)?,
            )
        });
        let sets = [rows?, columns?];
        let models = |list: usize| -> Result<Arc<Vec<Factors>>> {
            let read = |(model, &(width, active)): (usize, &Size)| {
                let width = if width >= fit.data.layout.start(Term::Main) + active[0].max(1) {
                    width
                } else {
                    0
                };
                let [u, v] = SIDES.map(|side| {
                    self.dense(&section(list, model, side), width, Some(sets[side].shared() + 1))
                });
                Ok(Factors { sides: [u?, v?], active })
            };
            Ok(Arc::new(
                self.header.models[list].iter().enumerate().map(read).collect::<Result<_>>()?,
            ))
        };
        let (current, best) = (models(0)?, models(1)?);
        Ok(Some(State { sets, current, best, progress }))
    }
}
