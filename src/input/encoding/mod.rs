//! Turns the cells of a wide table into features: categories, lists and numbers with gaps.

mod learn;
mod means;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

pub(super) use learn::{is_one_for_each_row, is_prescribed};
use serde::{Deserialize, Serialize};

use super::Fill;
use super::cell::{Numbers, is_dash, is_gap, items, quoted};
use super::cells::Tally;
use super::spelling::plain;
use crate::error::{Error, Result};

/// The rules for the columns of a table, by name. Stores and models keep them for new input.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Encoding {
    rules: BTreeMap<String, Rule>,
    fill: Option<Fill>,
    /// These are a model's rules, so a column without one holds numbers.
    #[serde(skip)]
    is_final: bool,
}

impl Encoding {
    pub const NONE: &Self = &Self { rules: BTreeMap::new(), fill: None, is_final: false };

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty() && self.fill.is_none()
    }

    /// Whether these are a model's rules.
    pub(super) fn is_final(&self) -> bool {
        self.is_final
    }

    /// The same rules, for input that must be read as training's was.
    pub fn for_new_input(&self) -> Self {
        Self { is_final: true, ..self.clone() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Rule {
    /// A gap, or one of the `codes`, takes the `mean`.
    Number {
        mean: f32,
        codes: Vec<f32>,
    },
    /// A feature for each text, called `prefix` and that text. A gap takes the `shares`.
    Categories {
        prefix: String,
        shares: Vec<(String, f32)>,
    },
    List {
        prefix: String,
        separator: char,
    },
    /// `+` is 1, and `-` is 0.
    Reaction {
        mean: f32,
    },
    /// Anything but a gap or a 0 is 1.
    Presence,
    Unused,
}

/// An [`Encoding`] as it applies to the columns of one table.
#[derive(Debug, Default)]
pub(super) struct Encoder {
    pub encoding: Encoding,
    /// What was guessed.
    pub notes: Vec<String>,
    /// By column. Without any, it is empty.
    rules: Vec<Option<Rule>>,
    missing: Vec<String>,
    /// How the flags of this input start.
    pub flags: String,
}

impl Encoder {
    /// Whether a column gives features that are named by its cells.
    #[inline]
    pub fn is_text(&self, column: usize) -> bool {
        matches!(self.rule(column), Some(Rule::Categories { .. } | Rule::List { .. }))
    }

    /// Whether a number in this column is simply its value, and a gap is 0.
    #[inline]
    pub fn is_plain(&self, column: usize) -> bool {
        self.encoding.fill.is_none() && self.missing.is_empty() && self.rule(column).is_none()
    }

    pub fn role(&self, column: usize) -> &'static str {
        match self.rule(column) {
            Some(Rule::Categories { .. }) => "categories",
            Some(Rule::List { .. }) => "lists",
            _ => "values",
        }
    }

    #[inline]
    fn rule(&self, column: usize) -> Option<&Rule> {
        self.rules.get(column)?.as_ref()
    }

    /// The value of a cell in a column that is one feature. An empty cell that counts as 0 has none.
    #[inline]
    pub fn number(
        &self,
        column: usize,
        cell: &str,
        numbers: Numbers,
        tally: &Tally,
    ) -> Result<Option<f32>> {
        match self.is_plain(column) {
            true => numbers.feature(cell).map_err(|error| self.advise(error, cell, numbers)),
            false => self.by_rule(column, cell, numbers, tally),
        }
    }

    fn by_rule(
        &self,
        column: usize,
        cell: &str,
        numbers: Numbers,
        tally: &Tally,
    ) -> Result<Option<f32>> {
        let (rule, is_gap) = (self.rule(column), is_gap(cell, &self.missing));
        let (mean, codes) = match rule {
            Some(Rule::Presence) => return Ok(Some(f32::from(!is_gap && cell != "0"))),
            Some(Rule::Reaction { .. }) if cell == "+" || is_dash(cell) => {
                return Ok(Some(f32::from(cell == "+")));
            }
            Some(Rule::Number { mean, codes }) => (*mean, &codes[..]),
            Some(Rule::Reaction { mean }) => (*mean, &[][..]),
            _ => (0.0, &[][..]),
        };
        if !is_gap {
            let value = numbers.feature(cell).map_err(|error| self.advise(error, cell, numbers))?;
            if !value.is_some_and(|value| codes.contains(&value)) {
                return Ok(value);
            }
        }
        match self.encoding.fill {
            Some(Fill::Mean) => tally.means.fetch_add(1, Relaxed),
            Some(Fill::Zero) => tally.zeros.fetch_add(1, Relaxed),
            None if cell.is_empty() => return Ok(None),
            None => {
                let error = Error::input(format!("the value is missing ({})", quoted(cell)));
                return Err(self.advise(error, cell, numbers));
            }
        };
        Ok(Some(mean))
    }

    /// Passes on the features that a cell of categories or of lists gives.
    pub fn features(
        &self,
        column: usize,
        cell: &str,
        tally: &Tally,
        mut give: impl FnMut(&str, f32) -> Result<()>,
    ) -> Result<()> {
        match self.rule(column) {
            Some(Rule::List { prefix, separator }) => {
                let items = items(cell, *separator).filter(|item| !is_gap(item, &self.missing));
                let mut items: Vec<_> = items.map(plain).collect();
                items.sort_unstable();
                items.dedup();
                items.into_iter().try_for_each(|item| give(&format!("{prefix}{item}"), 1.0))
            }
            // "None" is a fair answer to many questions.
            Some(Rule::Categories { prefix, .. })
                if !is_gap(cell, &self.missing) || cell.eq_ignore_ascii_case("none") =>
            {
                give(&format!("{prefix}{}", plain(cell)), 1.0)
            }
            Some(Rule::Categories { prefix, shares }) => {
                let count = if shares.is_empty() { &tally.no_category } else { &tally.means };
                count.fetch_add(1, Relaxed);
                shares.iter().try_for_each(|(text, share)| give(&format!("{prefix}{text}"), *share))
            }
            _ => Ok(()),
        }
    }

    /// Adds the flags that would help with a cell.
    #[cold]
    fn advise(&self, error: Error, cell: &str, numbers: Numbers) -> Error {
        let flags = &self.flags;
        match numbers.parse(cell) {
            _ if is_gap(cell, &self.missing) => {
                error.advise(format!("fill it in, or give {flags}fill mean or {flags}fill zero"))
            }
            Ok(None) => error.advise(format!(
                "correct the cell, or name its column in {flags}categories or {flags}ignore"
            )),
            _ => error,
        }
    }
}
