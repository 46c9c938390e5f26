//! Turns the rows or the columns of a problem into vectors whose dot products are the scores.

use super::projection::Lines;
use super::vocabulary::quote_some;
use super::{Features, Model, Side, Table};
use crate::cluster::Alone;
use crate::error::{Error, Result};
use crate::input::spelling::Respellings;
use crate::job::Job;
use crate::store::Store;
use crate::stream::{Array, NameIndex, Names, pace};

/// Marks a feature or a name that the model has no line for.
pub(crate) const ABSENT: u32 = u32::MAX;

/// One of the two sides of a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// The rows, whose features are X and whose factor is U.
    Rows,
    /// The columns, whose features are Y and whose factor is V.
    Columns,
}

impl Axis {
    /// What messages call its members, its features and their flag.
    pub(super) fn words(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Rows => ("rows", "X", "--x"),
            Self::Columns => ("columns", "Y", "--y"),
        }
    }
}

/// Where the members of a side come from.
pub(super) enum Members<'a> {
    /// The rows of X or Y.
    Described(&'a Store),
    /// The same, which the job's ranks read in shares.
    Shared(&'a Store),
    /// Names alone, for a side without features. Those with given entries are added at the end.
    Named(Names, Option<&'a Names>),
}

/// A vector for each member of a side.
pub(super) struct Vectors {
    pub names: Names,
    /// Each member's line in the side's `own` table, or [`ABSENT`].
    pub own: Array<u32>,
    /// If the side has coefficients: the member, the class and the bits of each value that they meet.
    pub cells: Array<[u32; 3]>,
    values: Array<f32>,
    width: usize,
}

impl Vectors {
    pub fn len(&self) -> usize {
        self.own.len()
    }

    #[inline]
    pub fn get(&self, member: usize) -> &[f32] {
        self.values.pace_jump();
        &self.values[member * self.width..][..self.width]
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// Appends an equal part of `more` to each vector.
    pub fn widen(&mut self, more: &Array<f32>) -> Result<()> {
        let (each, mut values) =
            (more.len() / self.len().max(1), Array::with_capacity(self.values.len() + more.len())?);
        for member in 0..self.len() {
            values.extend_from_slice(self.get(member))?;
            values.extend_from_slice(more.read(member * each..(member + 1) * each))?;
        }
        (self.values, self.width) = (values, self.width + each);
        Ok(())
    }

    pub fn without_cells(&self) -> Result<Self> {
        Ok(Self {
            names: Names::collect(self.names.iter())?,
            own: self.own.try_clone()?,
            cells: Array::new(),
            values: self.values.try_clone()?,
            width: self.width,
        })
    }

    fn add(&mut self, member: usize, line: &[f32]) {
        pace(size_of_val(line));
        let vector = &mut self.values[member * self.width..][..self.width];
        vector.iter_mut().zip(line).for_each(|(sum, value)| *sum += value);
    }

    /// Adds each member's line of `table`, and returns where it was found.
    fn add_by_name(&mut self, table: &Table) -> Result<Array<u32>> {
        let lines = positions_among(&self.names, &table.names)?;
        for (member, &line) in lines.iter().enumerate().filter(|(_, line)| **line != ABSENT) {
            self.add(member, table.line(line as usize, self.width));
        }
        Ok(lines)
    }
}

/// Summed in `f64` and in a fixed order, so that a score is the same on every processor.
#[inline]
pub(crate) fn dot(left: &[f32], right: &[f32]) -> f32 {
    let mut sums = [0.0f64; 4];
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<4>(), right.as_chunks::<4>());
    for (left, right) in left.iter().zip(right) {
        for lane in 0..4 {
            sums[lane] += f64::from(left[lane]) * f64::from(right[lane]);
        }
    }
    for (sum, (&left, &right)) in sums.iter_mut().zip(left_rest.iter().zip(right_rest)) {
        *sum += f64::from(left) * f64::from(right);
    }
    ((sums[0] + sums[1]) + (sums[2] + sums[3])) as f32
}

/// The position of each of `names` among `known`, or [`ABSENT`].
pub(crate) fn positions_among(names: &Names, known: &Names) -> Result<Array<u32>> {
    let (index, respellings) = (NameIndex::collect(known.iter())?, Respellings::of(known)?);
    Array::collect(names.iter().map(|name| respellings.find(&index, name).unwrap_or(ABSENT)))
}

impl Model {
    pub(crate) fn side(&self, axis: Axis) -> &Side {
        match axis {
            Axis::Rows => &self.rows,
            Axis::Columns => &self.columns,
        }
    }

    pub(crate) fn half(&self, side: usize) -> &Side {
        [&self.rows, &self.columns][side]
    }

    /// What [`Vectors::cells`] holds.
    pub(super) fn cells(&self, axis: Axis, store: &Store, job: &Job) -> Result<Array<[u32; 3]>> {
        let side = self.side(axis);
        let lines =
            job.muted(|| Lines::find(store, &[&side.selected, &side.free], side, "", job))?;
        lines.cells(store.matrix(), side, job)
    }

    /// Refuses features that the model has no use for, and the lack of those that it needs.
    pub(super) fn check_sides(&self, features: Features<'_>) -> Result<()> {
        for (axis, store) in [(Axis::Rows, features.x), (Axis::Columns, features.y)] {
            let (members, _, flag) = axis.words();
            let (how, advice) = match (self.side(axis).identity, store) {
                (false, None) => ("with", format!("pass them with {flag}")),
                (true, Some(_)) => (
                    "without",
                    format!("leave out {flag}; `predict --{members}` takes a list of names"),
                ),
                _ => continue,
            };
            let cause = format!("the model was fitted {how} features of the {members}");
            return Err(Error::usage(cause).advise(advice));
        }
        Ok(())
    }

    /// Members get the lines under their names only if those are `known` to be theirs.
    pub(super) fn vectors(
        &self,
        axis: Axis,
        members: Members,
        known: bool,
        job: &Job,
    ) -> Result<Vectors> {
        let (side, width) = (self.side(axis), self.shape.width());
        let (noun, input, _) = axis.words();
        let cluster = if matches!(members, Members::Shared(_)) { job.cluster() } else { &Alone };
        let (store, names, given) = match members {
            Members::Described(store) | Members::Shared(store) => {
                (Some(store), store.row_names()?, None)
            }
            Members::Named(names, None) => (None, names, None),
            Members::Named(names, Some(given)) => {
                let all = NameIndex::collect(names.iter().chain(given.iter()))?;
                (None, all.into_names(), Some(NameIndex::collect(given.iter())?))
            }
        };
        let mut cells = Array::new();
        let values = match store {
            Some(store) => {
                cluster.agree(store.fingerprint(), "store")?;
                let tables = [&side.selected, &side.free];
                let lines = Lines::find(store, &tables, side, input, job)?;
                let values = lines.project(store.matrix(), width, cluster, job)?;
                if !side.coefficients.is_empty() {
                    cells = lines.cells(store.matrix(), side, job)?;
                }
                values
            }
            None => Array::zeroed(names.len() * width)?,
        };
        let mut vectors = Vectors { names, own: Array::new(), cells, values, width };
        (0..vectors.names.len()).for_each(|member| vectors.add(member, &side.shared));
        if !known {
            vectors.own.resize(vectors.names.len(), ABSENT)?;
            return Ok(vectors);
        }
        vectors.own = vectors.add_by_name(&side.own)?;
        if store.is_none() {
            let selected = vectors.add_by_name(&side.selected)?;
            let lines = selected.iter().zip(vectors.own.iter());
            let unknown = || {
                let names = vectors.names.iter().zip(lines.clone());
                let names =
                    names.filter(|(_, lines)| *lines == (&ABSENT, &ABSENT)).map(|(name, _)| name);
                names.filter(|name| given.as_ref().is_none_or(|given| given.find(name).is_none()))
            };
            let (count, examples) = (unknown().count(), quote_some(unknown()));
            if count == vectors.len() && count > 0 {
                let known = side.known_names()?;
                if !known.is_empty() {
                    return Err(unknown_names(noun, &examples, &known));
                }
            } else if count > 0 {
                job.note(format!(
                    "the model has nothing on {count} of the {noun} ({examples}), so only intercepts score them"
                ));
            }
        }
        Ok(vectors)
    }

    /// Adds the term of the covariates to the vectors of the rows. A row must have covariates if
    /// it is `needed`, since zeros in their place would give a wrong score.
    pub(super) fn add_covariates(
        &self,
        rows: &mut Vectors,
        covariates: Option<&Store>,
        needed: &dyn Fn(usize) -> bool,
        job: &Job,
    ) -> Result<()> {
        let table = &self.rows.covariates;
        let store = match (covariates, table.names.is_empty()) {
            (None, true) => return Ok(()),
            (Some(_), true) => {
                job.note("the model uses no covariates, so those given are ignored");
                return Ok(());
            }
            (None, false) => {
                let names = quote_some(table.names.iter());
                return Err(Error::usage(format!(
                    "the model was fitted with covariates ({names})"
                ))
                .advise("pass them with --covariates"));
            }
            (Some(store), false) => store,
        };
        let input = "the table of covariates";
        let lines = Lines::find(store, &[table], &Side::default(), input, job)?;
        let terms = lines.project(store.matrix(), rows.width, &Alone, job)?;
        let places = positions_among(&rows.names, &store.row_names()?)?;
        let lacking = || (0..places.len()).filter(|&row| places[row] == ABSENT && needed(row));
        if lacking().next().is_some() {
            let names = quote_some(lacking().map(|row| rows.names.get(row)));
            let count = lacking().count();
            return Err(Error::input(format!("{count} rows are not in {input}: {names}"))
                .advise("add a line for each of them"));
        }
        for (row, &place) in places.iter().enumerate().filter(|(_, place)| **place != ABSENT) {
            terms.pace_jump();
            rows.add(row, &terms[place as usize * rows.width..][..rows.width]);
        }
        Ok(())
    }
}

fn unknown_names(noun: &str, examples: &str, known: &Names) -> Error {
    let known = quote_some(known.iter());
    Error::input(format!(
        "the model knows none of these {noun}: the input has {examples}, and the model has {known}"
    ))
    .advise(format!("spell the {noun} as in training; new ones need features"))
}
