//! LIBSVM and SVMlight files, with their multi-label and Extreme Classification forms.
//!
//! A feature is named by its index as written, so that no guess of the first index can shift
//! training and test data against each other.

use std::path::{Path, PathBuf};

use super::{Axis, most_declared, side};
use crate::error::{Error, Result};
use crate::input::cell::{Numbers, finite, known_class, quoted};
use crate::input::cells::{Cells, Tally};
use crate::input::entry::{LABEL_COLUMN, Visit, no_labels};
use crate::input::format::Reader;
use crate::input::lines::Lines;
use crate::input::request::Request;
use crate::input::{Entry, Place, Purpose, Value};

/// So many lines are searched for a first `index:value`.
const LINES_SEARCHED: u64 = 1000;

/// The first line of an Extreme Classification file.
#[derive(Clone, Copy)]
struct Counts {
    rows: u32,
    features: u32,
    has_labels: bool,
}

/// What only a pass over the whole file can tell.
#[derive(Default)]
struct Survey {
    rows: u32,
    labelled: u32,
    several_labels: bool,
    uses_zero: bool,
    largest: u32,
}

struct Record<'a> {
    row: u32,
    labels: &'a str,
    pairs: &'a str,
    place: Place,
}

pub(in crate::input) struct Libsvm {
    path: PathBuf,
    counts: Option<Counts>,
    axes: [Axis; 2],
    /// The index at position 0 of the axis of features.
    first_index: u32,
    declared_features: u32,
}

impl Libsvm {
    pub fn recognises(lines: &mut Lines) -> Result<bool> {
        let is_labels = |labels: &str| {
            let is_label =
                |label: &str| label.parse::<f64>().is_ok() || known_class(label).is_some();
            labels.is_empty() || labels.split(',').all(is_label)
        };
        while lines.number() < LINES_SEARCHED {
            let is_first = lines.number() == 0;
            let Some(line) = lines.next()? else { break };
            let (labels, pairs) = split(line);
            match pairs.split_ascii_whitespace().find(|word| !word.starts_with("qid:")) {
                _ if is_first && read_counts(line).is_some() => {}
                _ if !is_labels(labels) => break,
                Some(word) => return Ok(parse_pair(word).is_ok()),
                None => {}
            }
        }
        Ok(false)
    }

    pub fn open(path: &Path, first_row: u64, request: &Request<'_>) -> Result<Box<dyn Reader>> {
        request.refuse_sheet(path)?;
        let mut lines = Lines::open(path)?;
        let counts = lines.next()?.and_then(read_counts).transpose();
        let counts = counts.map_err(|error| lines.locate(error))?;
        let axes = Axis::pair([1, 0], first_row, request.ask.options)?;
        let most = most_declared(path)?;
        let declared_features =
            counts.map(|c| c.features).filter(|&n| u64::from(n) <= most).unwrap_or(0);
        let mut file =
            Self { path: path.to_owned(), counts, axes, first_index: 0, declared_features };
        if file.axes.iter().any(|axis| axis.named().is_some()) {
            file.match_names(request)?;
        }
        if request.ask.purpose != Purpose::Labels {
            request.job.log(format!("{}: read as LIBSVM; rows count from 1", path.display()));
        }
        if counts.is_none() && may_have_weights(path)? {
            request.note(
                path,
                "no line has a label, and each starts with index 0 or 1; if that is XGBoost's \
                 label:weight, remove the weights, or the labels become features",
            );
        }
        Ok(Box::new(file))
    }

    fn match_names(&mut self, request: &Request<'_>) -> Result<()> {
        let survey = self.survey()?;
        self.axes[0].expect(survey.rows.into(), "rows")?;
        if request.ask.purpose == Purpose::Labels
            || request.ask.purpose.is_entries() && survey.labelled > 0
        {
            return Ok(());
        }
        if let Some(counts) = self.counts {
            self.axes[1].expect(counts.features.into(), "features")?;
        }
        let Some(names) = self.axes[1].named() else { return Ok(()) };
        self.first_index = match request.ask.options.first_index {
            Some(first) => first,
            None if self.counts.is_some() || survey.uses_zero => 0,
            None if u64::from(survey.largest) >= names => 1,
            None => {
                let flag = request.ask.flag("first-index");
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
        let (survey, file) = (self.survey()?, &*self.path);
        if survey.labelled == 0 && purpose == Purpose::Labels {
            return Err(no_labels(file));
        }
        let multi_label = survey.several_labels
            || survey.labelled < survey.rows
            || self.counts.is_some_and(|counts| counts.has_labels);
        let (mut row_text, mut column_text) = (String::new(), String::new());
        self.for_each_record(|Record { row, labels, pairs, place }| {
            let row = self.axes[0].name(row, &mut row_text);
            let mut give =
                |column: &str, value| visit(Entry { row, column, value, weight: 1.0, file, place });
            if survey.labelled == 0 {
                self.for_each_pair(pairs, |index, value| {
                    let column = self.axes[1].name(self.position(index)?, &mut column_text);
                    give(column, Value::of_number(value))
                })
            } else if multi_label {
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

/// The labels of a line and its pairs, without any comment.
fn split(line: &str) -> (&str, &str) {
    let line = line.split('#').next().unwrap_or_default().trim();
    let (first, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
    if first.contains(':') { ("", line) } else { (first, rest) }
}

#[inline]
fn parse_pair(word: &str) -> Result<(u32, f32)> {
    let pair = word.split_once(':').and_then(|(index, value)| {
        Some((
            index.parse().ok()?,
            if value == "1" { 1.0 } else { value.parse::<f64>().ok()? as f32 },
        ))
    });
    pair.ok_or_else(|| {
        Error::input(format!("{} is not index:value", quoted(word)))
            .advise("correct it; an index is a whole number below 4294967296")
    })
}

fn read_counts(line: &str) -> Option<Result<Counts>> {
    let numbers = line.split_ascii_whitespace().map(|word| word.parse().ok());
    let numbers: Vec<u64> = numbers.take(4).collect::<Option<_>>()?;
    let ([rows, features] | [rows, features, _]) = numbers[..] else { return None };
    let has_labels = numbers.len() == 3;
    Some(side(rows).and_then(|rows| Ok(Counts { rows, features: side(features)?, has_labels })))
}
