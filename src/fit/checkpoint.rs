//! The file that holds a fit's state between two rounds.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::options::FitOptions;
use super::preprocess::Prepared;
use super::term::{Progress, State, TermFit};
use crate::error::{Error, Result};
use crate::kernel::{Dense, LANE};
use crate::objective::{Loss, SIDES, Term};
use crate::solver::{Factors, WorkingSet};
use crate::stream::archive::{Archive, ArchiveWriter, Format};

const FORMAT: Format = Format {
    magic: *b"SGIMCCKP",
    version: 1,
    noun: "checkpoint",
    remedy: "remove it, or run without --resume, to start afresh",
};

#[derive(Serialize, Deserialize)]
struct Header {
    data: u64,
    options: Value,
    #[serde(rename = "merge_twins")]
    merge_duplicates: bool,
    progress: Progress,
    /// The width and the active components of each current model, and of each best one.
    models: [Vec<(usize, [usize; 2])>; 2],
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

pub(super) fn save(fit: &TermFit, state: &State, path: &Path) -> Result<()> {
    let (mut writer, lists) = (ArchiveWriter::create(path, FORMAT)?, [&state.current, &state.best]);
    for side in SIDES {
        writer.array(&format!("features.{side}"), &state.sets[side].features)?;
        for (list, models) in lists.into_iter().enumerate() {
            for (model, factors) in models.iter().enumerate() {
                writer.array(&section(list, model, side), &factors.sides[side])?;
            }
        }
    }
    writer.finish(&Header {
        data: data_hash(fit.prepared),
        options: as_json(fit.prepared.asked),
        merge_duplicates: fit.prepared.merge_duplicates,
        progress: state.progress.clone(),
        models: lists
            .map(|models| models.iter().map(|factors| (factors.width(), factors.active)).collect()),
    })
}

pub(super) fn load(fit: &TermFit, path: &Path) -> Result<Option<State>> {
    let (header, archive): (Header, _) = Archive::open(path, FORMAT)?;
    let foreign = |cause: String| Error::input(cause).in_file(path).advise(FORMAT.remedy);
    if header.data != data_hash(fit.prepared) {
        return Err(foreign("the checkpoint was made from other data".into()));
    }
    // Options that a later version adds are absent from the file, and compared with their defaults.
    let (now, defaults) = (as_json(fit.prepared.asked), as_json(&FitOptions::default()));
    for (option, value) in now.as_object().into_iter().flatten() {
        if header.options.get(option).unwrap_or(&defaults[option]) != value {
            let option = option.replace('_', " ");
            return Err(foreign(format!(
                "the checkpoint was made with other options: {option} differs"
            )));
        }
    }
    if header.merge_duplicates != fit.prepared.merge_duplicates {
        return Ok(None);
    }
    let set = |side: usize| {
        let features = archive.array::<u32>(&format!("features.{side}"))?;
        let stored = fit.data.axes[side].candidates.map_or(0, |all| all.matrix.features);
        if features.iter().any(|&feature| feature as usize >= stored) {
            return Err(archive.damaged("it names a feature that does not exist"));
        }
        WorkingSet::new(fit.data, side, features)
    };
    let sets = [set(0)?, set(1)?];
    let models = |list: usize| -> Result<Arc<Vec<Factors>>> {
        let read = |(model, &(width, active)): (usize, &(usize, [usize; 2]))| {
            let side = |side: usize| {
                let values = archive.array::<f32>(&section(list, model, side))?;
                let fits = width % LANE == 0
                    && width >= fit.data.layout.start(Term::Main) + active[0].max(1);
                match fits && Some(values.len()) == width.checked_mul(sets[side].shared() + 1) {
                    true => Ok(Dense::over(values, width)),
                    false => Err(archive.damaged("its factors have the wrong size")),
                }
            };
            Ok(Factors { sides: [side(0)?, side(1)?], active })
        };
        Ok(Arc::new(header.models[list].iter().enumerate().map(read).collect::<Result<_>>()?))
    };
    let (current, best, done) = (models(0)?, models(1)?, header.progress.alternations);
    fit.data.job.log(format!("resuming from {} after {done} alternations", path.display()));
    Ok(Some(State { sets, current, best, progress: header.progress }))
}
