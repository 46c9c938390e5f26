//! Runs the rounds of a fit, and saves and restores the state between them.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::state::{Fit, Progress, Stage, State};
use crate::error::{Error, ErrorKind, Result};
use crate::kernel::{Dense, LANE};
use crate::solver::{Design, Factors, Term};
use crate::stream::archive::{Archive, ArchiveWriter, Format};
use crate::stream::budget::MIB;
use crate::stream::{Output, pace};

const FORMAT: Format = Format {
    magic: *b"SGIMCCKP",
    version: 1,
    noun: "checkpoint",
    remedy: "remove it, or run without --resume, to start afresh",
};

#[derive(Serialize, Deserialize)]
struct Header {
    data: u64,
    options: serde_json::Value,
    merge_twins: bool,
    progress: Progress,
    /// The width and the live directions of each current model, and of each best one.
    models: [Vec<(usize, [usize; 2])>; 2],
}

pub(super) fn drive(fit: &Fit) -> Result<State> {
    let job = fit.setup.input.job;
    let checkpoints = fit.options.checkpoints.as_ref();
    let resumable =
        checkpoints.filter(|checkpoints| checkpoints.resume && checkpoints.path.exists());
    let restored = resumable.map(|checkpoints| load(fit, &checkpoints.path)).transpose()?.flatten();
    let progress = restored.as_ref().map(|state| &state.progress);
    job.cluster().agree(xxh3_64(format!("{progress:?}").as_bytes()), "checkpoint")?;
    let mut state = restored.map_or_else(|| fit.first_state(), Ok)?;
    let writing = checkpoints.filter(|_| job.cluster().rank() == 0);
    if let Some(checkpoints) = writing {
        // Find out now, and not after hours, that nothing can be written there.
        Output::create(&checkpoints.path)?;
    }
    let mut saved = Instant::now();
    while state.progress.stage != Stage::Done {
        match (fit.round(&state), writing) {
            (Ok(next), _) => state = next,
            (Err(error), Some(checkpoints)) if error.kind() == ErrorKind::Interrupted => {
                save(fit, &state, &checkpoints.path)?;
                return Err(
                    error.advise("run the same command with --resume to go on from the checkpoint")
                );
            }
            (Err(error), _) => return Err(error),
        }
        if let Some(checkpoints) =
            writing.filter(|checkpoints| saved.elapsed() >= checkpoints.every)
        {
            save(fit, &state, &checkpoints.path)?;
            saved = Instant::now();
        }
    }
    Ok(state)
}

/// A hash of everything that was read.
fn data_hash(fit: &Fit) -> u64 {
    let (input, mut hash) = (&fit.setup.input, Xxh3::new());
    for store in input.stores.into_iter().chain([input.covariates]) {
        hash.update(&store.map_or(0, |store| store.fingerprint()).to_le_bytes());
    }
    let entries = input.entries;
    let earlier = fit.setup.earlier.as_ref().map_or(&[][..], |model| &model.rows.selected.values);
    let arrays: [&[u8]; 6] = [
        bytemuck::cast_slice(&entries.offsets),
        bytemuck::cast_slice(&entries.columns),
        bytemuck::cast_slice(&entries.values),
        bytemuck::cast_slice(entries.weights.as_deref().unwrap_or_default()),
        bytemuck::cast_slice(&fit.setup.labels.class_values),
        bytemuck::cast_slice(earlier),
    ];
    for piece in arrays.into_iter().flat_map(|bytes| bytes.chunks(MIB)) {
        pace(piece.len());
        hash.update(piece);
    }
    for name in [&entries.row_names, &entries.column_names]
        .into_iter()
        .flatten()
        .flat_map(|names| names.iter())
    {
        hash.update(name.as_bytes());
        hash.update(&[0xff]);
    }
    hash.digest()
}

fn options_of(fit: &Fit) -> serde_json::Value {
    serde_json::to_value(fit.options).unwrap_or_default()
}

fn section(list: usize, model: usize, side: usize) -> String {
    format!("{}.{model}.{side}", ["current", "best"][list])
}

fn save(fit: &Fit, state: &State, path: &Path) -> Result<()> {
    let mut writer = ArchiveWriter::create(path, FORMAT)?;
    let lists = [&state.current, &state.best];
    for (side, design) in state.designs.iter().enumerate() {
        writer.array(&format!("features.{side}"), &design.features)?;
        for (list, models) in lists.into_iter().enumerate() {
            for (model, factors) in models.iter().enumerate() {
                writer.array(&section(list, model, side), &factors.sides[side])?;
            }
        }
    }
    writer.finish(&Header {
        data: data_hash(fit),
        options: options_of(fit),
        merge_twins: fit.setup.merge_twins,
        progress: state.progress.clone(),
        models: lists
            .map(|models| models.iter().map(|factors| (factors.width(), factors.live)).collect()),
    })
}

fn load(fit: &Fit, path: &Path) -> Result<Option<State>> {
    let (header, archive): (Header, _) = Archive::open(path, FORMAT)?;
    let foreign = |cause: String| Error::input(cause).in_file(path).advise(FORMAT.remedy);
    if header.data != data_hash(fit) {
        return Err(foreign("the checkpoint was made from other data".into()));
    }
    // Options that a later version adds are absent from the file, and compared with their defaults.
    let (now, defaults) =
        (options_of(fit), serde_json::to_value(super::FitOptions::default()).unwrap_or_default());
    for (option, value) in now.as_object().into_iter().flatten() {
        if header.options.get(option).unwrap_or(&defaults[option]) != value {
            return Err(foreign(format!(
                "the checkpoint was made with other options: {} differs",
                option.replace('_', " ")
            )));
        }
    }
    if header.merge_twins != fit.setup.merge_twins {
        return Ok(None);
    }
    let problem = &fit.setup.problem;
    let design = |side: usize| -> Result<Arc<Design>> {
        let features = archive.array::<u32>(&format!("features.{side}"))?;
        let stored = problem.axes[side].census.as_ref().map_or(0, |census| census.matrix.features);
        if features.iter().any(|&feature| feature as usize >= stored) {
            return Err(archive.damaged("it names a feature that does not exist"));
        }
        Ok(Arc::new(Design::new(problem, side, features)?.0))
    };
    let designs = [design(0)?, design(1)?];
    let models = |list: usize| -> Result<Arc<Vec<Factors>>> {
        let read = |(model, &(width, live)): (usize, &(usize, [usize; 2]))| {
            let side = |side: usize| {
                let values = archive.array::<f32>(&section(list, model, side))?;
                let fits =
                    width % LANE == 0 && width >= problem.layout.start(Term::Main) + live[0].max(1);
                match fits && Some(values.len()) == width.checked_mul(designs[side].shared() + 1) {
                    true => Ok(Dense::over(values, width)),
                    false => Err(archive.damaged("its factors have the wrong size")),
                }
            };
            Ok(Factors { sides: [side(0)?, side(1)?], live })
        };
        Ok(Arc::new(header.models[list].iter().enumerate().map(read).collect::<Result<_>>()?))
    };
    let (current, best) = (models(0)?, models(1)?);
    problem.job.log(format!(
        "resuming from {} after {} alternations",
        path.display(),
        header.progress.alternations
    ));
    Ok(Some(State { designs, current, best, progress: header.progress }))
}
