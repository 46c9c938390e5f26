//! Features and entries from LIBSVM files, with their multi-label and Extreme Classification forms.
//!
//! A feature is named by its index as written, so that no guess of the first index can shift
//! training and test data against each other.

use std::path::{Path, PathBuf};

use super::axis::Axis;
use super::cells::Cells;
use super::matrix::most_declared;
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::input::formats::lines::Lines;
use crate::input::formats::matrix::libsvm::{
    Counts, LINES_SEARCHED, parse_pair, read_counts, split,
};
use crate::input::formats::matrix::side;
use crate::input::roles::{Ask, Purpose};
use crate::input::values::cell::{Numbers, finite};
use crate::input::values::{Entry, LABEL_COLUMN, Place, Tally, Value, Visit, no_labels};

/// What only a pass over the whole file can tell.
#[derive(Default)]
struct Survey {
    rows: u32,
    labelled: u32,
    several_labels: bool,
    uses_zero: bool,
    largest: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Labels {
    None,
    One,
    /// Each line lists the classes that it belongs to.
    Lists,
}

struct Record<'a> {
    row: u32,
    labels: &'a str,
    pairs: &'a str,
    place: Place,
}

pub(super) struct Libsvm {
    path: PathBuf,
    counts: Option<Counts>,
    axes: [Axis; 2],
    /// The index at position 0 of the axis of features.
    first_index: u32,
    declared_features: u32,
    /// The format has no mark for this, so it is decided for all the files of an input.
    labels: Labels,
}

impl Libsvm {
    pub fn open(path: &Path, first_row: u64, labels: Labels, ask: Ask<'_>) -> Result<Self> {
        let mut file =
            Self { labels, ..Self::bare(path, Axis::pair([1, 0], first_row, ask.options)?)? };
        if file.axes.iter().any(|axis| axis.named().is_some()) {
            file.match_names(ask)?;
        }
        if ask.purpose != Purpose::Labels {
            ask.job.log(format!("{}: read as LIBSVM; rows count from 1", path.display()));
        }
        if file.counts.is_none() && may_have_weights(path)? {
            ask.note(
                path,
                "no line has a label, and each starts with index 0 or 1; if that is XGBoost's \
                 label:weight, remove the weights, or the labels become features",
            );
        }
        Ok(file)
    }

    fn bare(path: &Path, axes: [Axis; 2]) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        let counts = lines.next()?.and_then(read_counts).transpose();
        let (counts, most) = (counts.map_err(|error| lines.locate(error))?, most_declared(path)?);
        let declared_features =
            counts.map(|c| c.features).filter(|&n| u64::from(n) <= most).unwrap_or(0);
        let (path, labels) = (path.to_owned(), Labels::None);
        Ok(Self { path, counts, axes, first_index: 0, declared_features, labels })
    }

    /// What the labels of these files are, taken together.
    pub fn labels_of(paths: &[&Path], ask: Ask<'_>) -> Result<Labels> {
        let (mut any_labels, mut are_lists) = (false, ask.has_label_lists);
        for path in paths.iter().filter(|_| ask.purpose != Purpose::Features) {
            let file = Self::bare(path, Axis::pair([1, 0], 0, &Default::default())?)?;
            let survey = file.survey()?;
            any_labels |= survey.labelled > 0;
            are_lists |= survey.several_labels
                || survey.labelled < survey.rows
                || file.counts.is_some_and(|counts| counts.has_labels);
        }
        Ok(match (any_labels, are_lists) {
            (false, _) => Labels::None,
            (true, false) => Labels::One,
            (true, true) => Labels::Lists,
        })
    }

    fn match_names(&mut self, ask: Ask<'_>) -> Result<()> {
        let survey = self.survey()?;
        self.axes[0].expect(survey.rows.into(), "rows")?;
        if ask.purpose == Purpose::Labels || ask.purpose.is_entries() && survey.labelled > 0 {
            return Ok(());
        }
        if let Some(counts) = self.counts {
            self.axes[1].expect(counts.features.into(), "features")?;
        }
        let Some(names) = self.axes[1].named() else { return Ok(()) };
        self.first_index = match ask.options.first_index {
            Some(first) => first,
            None if self.counts.is_some() || survey.uses_zero => 0,
            None if u64::from(survey.largest) >= names => 1,
            None => {
                let flag = ask.flag("first-index");
                return Err(Error::input("the first name may belong to index 0 or to index 1")
                    .in_file(&self.path)
                    .advise(format!("say which with {flag}")));
            }
        };
        self.declared_features = names as u32;
        Ok(())
    }

    fn survey(&self) -> Result<Survey> {
        let mut survey = Survey::default();
        self.for_each_record(|record| {
            survey.rows += 1;
            survey.labelled += u32::from(!record.labels.is_empty());
            survey.several_labels |= record.labels.contains(',');
            self.for_each_pair(record.pairs, |index, _| {
                survey.uses_zero |= index == 0;
                survey.largest = survey.largest.max(index);
                Ok(())
            })
        })?;
        Ok(survey)
    }

    fn for_each_record(&self, mut visit: impl FnMut(Record<'_>) -> Result<()>) -> Result<()> {
        let (mut lines, mut row) = (Lines::open(&self.path)?, 0);
        let declared = self.counts.map(|counts| counts.rows);
        if declared.is_some() {
            lines.next()?;
        }
        loop {
            let place = Place::Line(lines.number() + 1);
            let Some(line) = lines.next()? else { break };
            // Under a count of rows a blank line is an empty row. Elsewhere that is one space.
            let is_filler =
                line.trim().is_empty() && declared.map_or(line != " ", |rows| row == rows);
            if is_filler || line.trim_start().starts_with('#') {
                continue;
            }
            let (labels, pairs) = split(line);
            let outcome = match declared {
                Some(rows) if row == rows => {
                    Err(Error::input(format!("only {rows} rows were declared")))
                }
                _ => visit(Record { row, labels, pairs, place }),
            };
            outcome.map_err(|error| place.locate(&self.path, error))?;
            row = side(u64::from(row) + 1)?;
        }
        match declared.filter(|&rows| row < rows) {
            Some(rows) => {
                let cause = format!("the file is truncated: it has {row} of its {rows} rows");
                Err(lines.locate(Error::input(cause).advise("copy it again")))
            }
            None => Ok(()),
        }
    }

    fn for_each_pair(
        &self,
        pairs: &str,
        mut visit: impl FnMut(u32, f32) -> Result<()>,
    ) -> Result<()> {
        let mut words = pairs.split_ascii_whitespace().filter(|word| !word.starts_with("qid:"));
        words.try_for_each(|word| match (parse_pair(word)?, self.counts) {
            ((index, _), Some(Counts { features, .. })) if index >= features => Err(Error::input(
                format!("the index {index} is past the {features} declared features"),
            )),
            ((index, value), _) => visit(index, value),
        })
    }

    /// The position on the axis of features.
    #[inline]
    fn position(&self, index: u32) -> Result<u32> {
        let named = |position: &u32| self.axes[1].named().is_none_or(|n| u64::from(*position) < n);
        index.checked_sub(self.first_index).filter(named).ok_or_else(|| {
            Error::input(format!("the index {index} has no name"))
                .advise("give a name for each index")
        })
    }
}

impl Reader for Libsvm {
    fn features(&self, _: usize, out: &mut Cells<'_>) -> Result<()> {
        let ([rows, features], mut buffer) = (&self.axes, String::new());
        (0..self.declared_features)
            .try_for_each(|at| out.declare(features.key(at, &mut buffer)))?;
        self.for_each_record(|record| {
            out.row(rows.name(record.row, &mut buffer))?;
            self.for_each_pair(record.pairs, |index, value| {
                out.push(features.key(self.position(index)?, &mut buffer), finite(value)?)
            })
        })
    }

    /// The labels or, in a file that has none, the cells.
    fn entries(&self, purpose: Purpose, _: &Tally, visit: &mut Visit<'_>) -> Result<()> {
        let file = &*self.path;
        if self.labels == Labels::None && purpose == Purpose::Labels {
            return Err(no_labels(file));
        }
        let (mut row_text, mut column_text) = (String::new(), String::new());
        self.for_each_record(|Record { row, labels, pairs, place }| {
            let row = self.axes[0].name(row, &mut row_text);
            let mut give =
                |column: &str, value: Value<'_>| visit(Entry::new(row, column, value, file, place));
            if self.labels == Labels::None {
                self.for_each_pair(pairs, |index, value| {
                    let column = self.axes[1].name(self.position(index)?, &mut column_text);
                    give(column, Value::of_number(value))
                })
            } else if self.labels == Labels::Lists {
                let mut classes = labels.split(',').filter(|class| !class.is_empty());
                classes.try_for_each(|class| give(class, Value::Listed))
            } else {
                give(LABEL_COLUMN, Value::of_text(labels, Numbers::Unknown)?)
            }
        })
    }

    fn numbered_rows(&self) -> Result<u64> {
        Ok(self.survey()?.rows.into())
    }
}

/// Whether the first lines all start with what may be `label:weight`.
fn may_have_weights(path: &Path) -> Result<bool> {
    let mut lines = Lines::open(path)?;
    while lines.number() < LINES_SEARCHED
        && let Some(line) = lines.next()?
    {
        if !["0:", "1:", "+1:", "#"].iter().any(|start| line.starts_with(start)) && !line.is_empty()
        {
            return Ok(false);
        }
    }
    Ok(true)
}
