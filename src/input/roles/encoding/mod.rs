//! Turns the cells of a wide table into features: categories, lists and numbers with gaps.

mod codes;
mod learn;
mod means;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

pub(crate) use codes::Seen;
pub(super) use learn::{is_one_for_each_row, is_prescribed, learn};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::input::values::cell::{Numbers, is_dash, is_gap, items, quoted};
use crate::input::values::spelling::plain;
use crate::input::values::{Fill, Hit, Reading, Tally};

const MOST_READINGS: usize = 16;
/// The classes of more genes than this would swell every store and model.
const MOST_GENES: usize = 20_000;

/// The rules for the columns of a table, by name. Stores and models keep them for new input.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Encoding {
    rules: BTreeMap<String, Rule>,
    fill: Option<Fill>,
    /// The roles that the columns had, where the header alone did not give them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub readings: Vec<Reading>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub pools_hits: bool,
    /// In reports of hits, the drug classes of each gene that was met.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub hit_classes: BTreeMap<String, String>,
    /// `--variants` or `--min-maf` left some columns out.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lost_markers: bool,
    /// These are a model's rules, so a column without one holds numbers.
    #[serde(skip)]
    is_final: bool,
}

impl Encoding {
    pub const NONE: &Self = &Self {
        rules: BTreeMap::new(),
        fill: None,
        readings: Vec::new(),
        pools_hits: false,
        hit_classes: BTreeMap::new(),
        lost_markers: false,
        is_final: false,
    };

    pub fn is_empty(&self) -> bool {
        let has_flags = self.fill.is_some() || self.pools_hits || self.lost_markers;
        self.rules.is_empty()
            && self.hit_classes.is_empty()
            && self.readings.is_empty()
            && !has_flags
    }

    /// Adds the rules of another table of the same input.
    pub fn add(&mut self, other: &Self, reading: Option<&Reading>) {
        for reading in other.readings.iter().chain(reading) {
            if !self.readings.contains(reading) && self.readings.len() < MOST_READINGS {
                self.readings.push(reading.clone());
            }
        }
        self.rules.extend(other.rules.clone());
        self.fill = other.fill.or(self.fill);
        self.pools_hits |= other.pools_hits;
        self.hit_classes.extend(other.hit_classes.clone());
        self.lost_markers |= other.lost_markers;
    }

    /// The columns whose gaps take their means.
    pub(super) fn filled_columns(&self) -> impl Iterator<Item = &String> {
        let is_filled = |rule: &Rule| !matches!(rule, Rule::Unused | Rule::Nested { .. });
        self.rules
            .iter()
            .filter(move |it| self.fill == Some(Fill::Mean) && is_filled(it.1))
            .map(|it| it.0)
    }

    /// Whether a column of lists held values, and what stood before the names of its features.
    pub(super) fn nested(&self, name: &str) -> Option<(bool, String)> {
        let Rule::Nested { dense, prefix } = self.rules.get(name)? else { return None };
        Some((*dense, prefix.clone()))
    }

    pub(super) fn remember_nested(&mut self, name: &str, dense: bool, prefix: &str) {
        self.rules.insert(name.to_owned(), Rule::Nested { dense, prefix: prefix.to_owned() });
    }

    /// Whether this is a model that read no column beside one of lists.
    pub(super) fn predates_mixed_tables(&self) -> bool {
        self.is_final && !self.rules.values().any(|rule| matches!(rule, Rule::Nested { .. }))
    }

    /// Whether this is a model that read lists of hits as any other text.
    pub(super) fn predates_lists_of_hits(&self) -> bool {
        let has_hits = self.rules.values().any(|rule| matches!(rule, Rule::Hits { .. }));
        self.is_final && !self.rules.is_empty() && !has_hits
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
    /// A list of genes or mutations that act against one `class` of drugs.
    Hits {
        separator: char,
        class: String,
    },
    /// A feature for each place in a string of digits, called `prefix` and that place from 1.
    Digits {
        prefix: String,
    },
    /// A typed list, of values if it is `dense` and otherwise of names.
    Nested {
        dense: bool,
        prefix: String,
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
pub(crate) struct Encoder {
    pub encoding: Encoding,
    /// What was guessed.
    pub notes: Vec<String>,
    /// By column. Without any, it is empty.
    rules: Vec<Option<Rule>>,
    missing: Vec<String>,
    /// By column, for those that are watched for codes.
    seen: Mutex<Vec<Option<Seen>>>,
    hit_classes: Mutex<BTreeMap<String, String>>,
    /// How the flags of this input start.
    pub flags: String,
}

impl Encoder {
    /// The features of a hit, whose classes are remembered.
    pub fn of_hit(&self, hit: &Hit) -> Vec<String> {
        let mut met = self.hit_classes.lock().unwrap_or_else(PoisonError::into_inner);
        // Where lines disagree, the order in which threads come must not decide.
        if met.get(hit.name).is_none_or(|classes| classes.as_str() < hit.classes) {
            met.insert(hit.name.to_owned(), hit.classes.to_owned());
        }
        hit.features(self.encoding.pools_hits)
    }

    /// The rules, with what reading has added to them.
    pub fn learnt(&self) -> Encoding {
        let met = self.hit_classes.lock().unwrap_or_else(PoisonError::into_inner);
        let hit_classes = if met.len() <= MOST_GENES { met.clone() } else { BTreeMap::new() };
        Encoding { hit_classes, ..self.encoding.clone() }
    }

    /// Whether a column gives features that are named by its cells.
    #[inline]
    pub fn is_text(&self, column: usize) -> bool {
        matches!(
            self.rule(column),
            Some(
                Rule::Categories { .. }
                    | Rule::List { .. }
                    | Rule::Hits { .. }
                    | Rule::Digits { .. }
            )
        )
    }

    /// Whether a number in this column is simply its value, and a gap is 0.
    #[inline]
    pub fn is_plain(&self, column: usize) -> bool {
        self.encoding.fill.is_none() && self.missing.is_empty() && self.rule(column).is_none()
    }

    pub fn role(&self, column: usize) -> &'static str {
        match self.rule(column) {
            Some(Rule::Categories { .. }) => "categories",
            Some(Rule::List { .. } | Rule::Hits { .. } | Rule::Digits { .. }) => "lists",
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
        give: &mut dyn FnMut(&str, f32) -> Result<()>,
    ) -> Result<()> {
        match self.rule(column) {
            Some(Rule::List { prefix, separator }) => {
                let items = items(cell, *separator).filter(|item| !is_gap(item, &self.missing));
                let mut items: Vec<_> = items.map(plain).collect();
                items.sort_unstable();
                items.dedup();
                items.into_iter().try_for_each(|item| give(&format!("{prefix}{item}"), 1.0))
            }
            Some(Rule::Hits { separator, class }) => {
                let cell = plain(cell);
                let items = items(&cell, *separator).filter(|item| !is_gap(item, &self.missing));
                let mut features = items.flat_map(|item| self.of_hit(&Hit::of_item(item, class)));
                features.try_for_each(|feature| give(&feature, 1.0))
            }
            Some(Rule::Digits { prefix }) => {
                cell.chars().zip(1..).try_for_each(|(letter, place): (_, u64)| {
                    let is_missing = is_gap(letter.encode_utf8(&mut [0; 4]), &self.missing);
                    tally.zeros.fetch_add(is_missing.into(), Relaxed);
                    let digit = if is_missing { Some(0) } else { letter.to_digit(10) };
                    let digit =
                        digit.ok_or_else(|| Error::input(format!("{letter:?} is no digit")))?;
                    give(&format!("{prefix}{place}"), digit as f32)
                })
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
