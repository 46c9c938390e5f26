//! Builds a store from cells that come in any order, in memory that does not follow their number.
//!
//! 1. [`gather`] reads the source into a [`spool`] on disk. A small index stands for itself and is
//!    counted in a [`tally`]. Any other name gets a code in the [`dictionary`] of its segment.
//! 2. [`numbering`] merges the sorted dictionaries, which numbers all names in their order.
//! 3. [`ranking`] orders the features by frequency.
//! 4. [`buckets`] sorts the cells into ranges of rows, and [`settle`] makes rows of each range.
//!
//! Repeated cells only show in the last step. If they change a frequency, 3 and 4 run once more.
//! A PLINK file takes the shorter way of [`by_feature`].

mod buckets;
mod by_feature;
mod dictionary;
mod gather;
mod links;
mod numbering;
mod ranking;
mod ranks;
mod runs;
mod settle;
mod spool;
mod tally;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

pub(super) use gather::Checkpoints;
pub(crate) use ranking::{Frequencies, Ranking};

use super::Store;
use super::shard::ROW_CELLS;
use super::writer::{Destination, StoreWriter};
use crate::error::{Error, Result};
use crate::input::Ids;
use crate::input::{ReadOptions, Repeats, Source};
use crate::job::Job;
use crate::stream::budget::{self, Claim, MIB, show_bytes};
use buckets::Buckets;
use numbering::Numbering;
use settle::{Conflict, Settled};
use spool::Spool;

/// Positions in the pairs that hold something for the rows and for the features.
const ROWS: usize = 0;
const FEATURES: usize = 1;

/// What sorting and encoding one row takes at worst, for each of its cells.
const BYTES_PER_ROW_CELL: usize = 48;

/// Bytes of spool from which the user is told what disk space the build will take.
const WORTH_A_FORECAST: u64 = 64 << 20;

pub(crate) struct Builder<'a> {
    pub source: &'a dyn Source,
    pub job: &'a Job,
    pub frequencies: Frequencies,
    pub(super) checkpoints: Option<Checkpoints>,
    pub(super) room: Room,
}

/// The memory that a build sets aside. It decides the size of buffers, and never the result.
pub(super) struct Room {
    /// Bytes of buffers for each thread.
    pub per_thread: usize,
    /// Indices below these, for rows and for features, bypass the dictionaries.
    pub direct: [u32; 2],
    pub _claim: Claim,
}

impl Room {
    fn within_budget(threads: usize) -> Self {
        let (left, limit) = (budget::heap_left(), budget::limit());
        let extra = (left / 4 / threads).min(56 * MIB);
        let slots = |bytes: usize| (bytes / size_of::<u32>()).min(1 << 26) as u32;
        Self {
            per_thread: 6 * MIB + extra,
            direct: [(left / 8).max(limit / 32), (left / 4).max(limit / 8)].map(slots),
            _claim: Claim::force(extra * threads),
        }
    }
}

/// The cells in the spool, with their names numbered.
struct Gathered {
    spool: Spool,
    rows: Numbering,
    features: Numbering,
}

impl<'a> Builder<'a> {
    pub fn new(source: &'a dyn Source, job: &'a Job) -> Self {
        let room = Room::within_budget(job.threads());
        Self { source, job, frequencies: Frequencies::ALL, checkpoints: None, room }
    }

    pub fn build(&self, mut options: ReadOptions, destination: Destination<'_>) -> Result<Store> {
        self.job.run(|| {
            if let Some(store) = self.build_by_feature(&options, destination)? {
                return Ok(store);
            }
            let (spool, [rows, features]) = self.gather()?;
            let rows = Numbering::merge(&spool, ROWS, rows, self.job)?;
            let features = Numbering::merge(&spool, FEATURES, features, self.job)?;
            let mut gathered = Gathered { spool, rows, features };
            self.check_rows(&gathered)?;
            let (writer, ranking) = match self.write_rows(&mut gathered, destination, false)? {
                Some(written) => written,
                None => (self.write_rows(&mut gathered, destination, true)?)
                    .expect("corrected counts are final"),
            };
            let Gathered { rows, features, .. } = gathered;
            let filtered = ranking.note_losses(self.job)?;
            self.source.remember(&mut options);
            let feature_names = ranking.kept().map(|number| features.names.get(number));
            writer.finish(
                rows.names.iter(),
                feature_names,
                &Ids::of_source(self.source)?,
                options,
                filtered,
            )
        })
    }

    /// Refuses what cannot be finished, and says what the rest will take.
    fn check_rows(&self, Gathered { spool, rows, features }: &Gathered) -> Result<()> {
        let Some((longest, &cells)) = rows.counts.iter().enumerate().max_by_key(|row| row.1) else {
            return Err(Error::input("the input has no rows"));
        };
        check_row(rows.names.get(longest), cells as usize)?;
        if spool.bytes() >= WORTH_A_FORECAST {
            let cells: u64 = rows.counts.iter().map(|&count| u64::from(count)).sum();
            self.job.log(format!(
                "read {cells} cells of {} rows and {} features into {size} of scratch; sorting \
                 them takes up to {size} more",
                rows.names.len(),
                features.names.len(),
                size = show_bytes(spool.bytes()),
            ));
        }
        Ok(())
    }

    /// Ranks the features and writes every row. Unless the counts are `corrected`, repeats may
    /// prove them wrong. They are then corrected, and nothing is returned.
    fn write_rows<'d>(
        &self,
        gathered: &mut Gathered,
        destination: Destination<'d>,
        corrected: bool,
    ) -> Result<Option<(StoreWriter<'d>, Ranking)>> {
        let row_count = gathered.rows.names.len();
        let ranking = Ranking::new(&gathered.features.counts, self.frequencies.counts(row_count))?;
        let positions = ranking.positions()?;
        let buckets = Buckets::fill(gathered, &positions, self.room.per_thread, self.job)?;
        drop(positions);
        let mut writer = Some(StoreWriter::new(destination, ranking.kept().len())?);
        let (rule, kept, mut repeats) = (self.source.repeats(), ranking.kept().len() as u32, 0);
        for wave in buckets.waves(self.job.threads()) {
            self.job.check()?;
            let settle = |bucket| {
                Ok(Settled::new(&buckets.read(bucket, gathered)?, buckets.rows(bucket), rule, kept))
            };
            let settled: Result<Vec<_>> = wave.clone().into_par_iter().map(settle).collect();
            for settled in settled? {
                let settled = settled.map_err(|conflict| gathered.explain(conflict, &ranking))?;
                repeats += settled.repeats;
                if !corrected && !settled.overcounted.is_empty() {
                    writer = None;
                    for &position in &settled.overcounted {
                        gathered.features.counts.pace_jump();
                        gathered.features.counts[ranking.number(position)] -= 1;
                    }
                }
                writer.iter_mut().try_for_each(|writer| writer.push(&settled.rows))?;
            }
            self.job.progress(
                "writing rows",
                buckets.rows(wave.end - 1).end.into(),
                row_count as u64,
            );
        }
        let fate = match rule {
            Repeats::MustAgree => Some("had the same value and were dropped"),
            Repeats::Sum => Some("were added to it"),
            Repeats::Largest => None,
        };
        if let (Some(fate), Some(_), 1..) = (fate, &writer, repeats) {
            self.job
                .note(format!("{repeats} cell(s) that repeat an earlier row and feature {fate}"));
        }
        Ok(writer.map(|writer| (writer, ranking)))
    }
}

/// Refuses a row that is too long for a store or for the budget.
fn check_row(name: &str, cells: usize) -> Result<()> {
    if cells > ROW_CELLS {
        return Err(Error::input(format!("row {name:?} has more than {ROW_CELLS} cells")));
    }
    let needed = 4 * cells * BYTES_PER_ROW_CELL / 3;
    if needed > budget::limit() / 2 {
        return Err(Error::usage(format!(
            "row {name:?} has {cells} cells, too many for the budget"
        ))
        .advise(format!("pass --memory {}M or more", (2 * needed).div_ceil(MIB))));
    }
    Ok(())
}

impl Gathered {
    fn explain(&self, conflict: Conflict, ranking: &Ranking) -> Error {
        let row = self.rows.names.get(conflict.row as usize);
        let feature = self.features.names.get(ranking.number(conflict.feature));
        Error::input(conflict.cause)
            .at(format_args!("row {row:?}, feature {feature:?}"))
            .advise("give each row and feature one value")
    }
}
