//! Which of the rows to score are those of training, and get their own terms.

use sgimc_mutations::is_uncalled_marker;
use xxhash_rust::xxh3::xxh3_64;

use super::Model;
use super::vectors::{ABSENT, Axis, Members, Vectors, positions_among};
use crate::error::Result;
use crate::job::Job;
use crate::kernel::sum_by_row;
use crate::random::mix;
use crate::readable::count;
use crate::store::Store;
use crate::stream::Array;

/// A hash of each row's features, by their names.
pub(crate) fn row_marks(store: &Store) -> Result<Array<u64>> {
    let (matrix, mut names) = (store.matrix(), Array::new());
    let hash = |name: &str| if is_uncalled_marker(name) { 0 } else { xxh3_64(name.as_bytes()) };
    store.for_each_feature(&mut |_, name| names.push(hash(name)))?;
    let mut marks = Array::<u64>::zeroed(matrix.rows)?;
    let mark = |feature: usize, value: f32| match names.look_up(feature) {
        0 => [0],
        name => [mix(name ^ u64::from(value.to_bits()))],
    };
    sum_by_row(matrix, 0..matrix.blocks.len(), marks.as_chunks_mut().0, mark)?;
    Ok(marks)
}

impl Model {
    /// The vectors of rows. `known` says whether a name that training saw means that same row.
    /// Without it, it does unless most such rows have other features, as rows that are merely
    /// numbered do.
    pub(super) fn row_vectors(
        &self,
        members: Members,
        known: Option<bool>,
        job: &Job,
    ) -> Result<Vectors> {
        let known = match (&members, known) {
            (Members::Described(store) | Members::Shared(store), None)
                if !self.row_marks.is_empty() =>
            {
                self.names_mean_the_same_rows(store, job)?
            }
            _ => known.unwrap_or(true),
        };
        let vectors = self.vectors(Axis::Rows, members, known, job)?;
        if known && !self.rows.own.names.is_empty() {
            let found = vectors.own.paced().filter(|&&line| line != ABSENT).count();
            let text = format!(
                "the model knows {} of the {} rows, and scores those with their own terms too",
                count(found),
                count(vectors.len())
            );
            match found > 0 && !self.rows.identity {
                true => job.note(text + "; pass --new-rows if their names merely coincide"),
                false => job.log(text),
            }
        }
        Ok(vectors)
    }

    fn names_mean_the_same_rows(&self, store: &Store, job: &Job) -> Result<bool> {
        let lines = positions_among(&store.row_names()?, &self.rows.own.names)?;
        let named = lines.paced().filter(|&&line| line != ABSENT).count();
        if named == 0 {
            return Ok(true);
        }
        let marks = row_marks(store)?;
        let differs = |&(&line, &mark): &(&u32, &u64)| {
            line != ABSENT && self.row_marks.look_up(line as usize) != mark
        };
        let other = lines.paced().zip(marks.paced()).filter(differs).count();
        if 2 * other > named {
            let [named, other] = [named, other].map(count);
            job.note(format!(
                "{named} rows have names from training, but {other} of them have other features, so all are scored as new; \
                 pass --known-rows if they are the same rows"
            ));
        }
        Ok(2 * other <= named)
    }
}
