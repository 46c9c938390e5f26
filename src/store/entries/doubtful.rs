//! Values that may mean "missing": a dash, and codes such as -9. They wait until the rest is read.

use std::collections::{BTreeMap, BTreeSet};

use super::join::Staged;
use crate::error::Result;
use crate::input::cell::{HIGH_CODES, Spread, is_code, listed};
use crate::input::{Entry, TableOptions, Value};
use crate::job::Job;
use crate::stream::{Array, NameIndex, Names};

#[derive(Default)]
pub(super) struct Doubtful {
    rows: NameIndex,
    columns: NameIndex,
    /// A dash has the value NaN.
    entries: Array<Staged>,
}

/// The flag that names missing values in this input alone, since a code may be a value in another.
pub(super) fn missing_flag(table: &TableOptions) -> String {
    format!("--{}missing-values", table.flag_prefix.as_deref().unwrap_or_default())
}

/// A row, a column, a value and a weight.
pub(super) type Settled<'a> = (&'a str, &'a str, Value<'static>, f32);

impl Doubtful {
    /// Keeps an entry for later if its value is doubtful, and says whether it did.
    #[inline]
    pub fn hold(&mut self, entry: &Entry<'_>, guess_codes: bool) -> Result<bool> {
        let value = match entry.value {
            Value::Dash => f32::NAN,
            Value::Number(number) if guess_codes && is_code(number) => number,
            _ => return Ok(false),
        };
        let (row, column) = (self.rows.intern(entry.row)?, self.columns.intern(entry.column)?);
        self.entries.push(Staged { row, column, value, weight: entry.weight })?;
        Ok(true)
    }

    /// For each column with a doubtful entry, the spread of its other values.
    /// Words count as 0. `find` gives the number that a column has among the `staged` entries.
    pub fn ranges(
        &self,
        staged: &Array<Staged>,
        columns: usize,
        find: impl Fn(&str) -> Option<u32>,
    ) -> Result<Array<Spread>> {
        if self.entries.is_empty() {
            return Ok(Array::new());
        }
        let (mut ranges, mut all) = (Array::<Spread>::zeroed(columns)?, Spread::default());
        for entry in staged.paced() {
            ranges.pace_jump();
            let value = if entry.value.is_nan() { 0.0 } else { entry.value };
            let own = &mut ranges[entry.column as usize];
            (*own, all) = (own.with(value), all.with(value));
        }
        // A column that has nothing else is judged by the whole table.
        let own = |name| find(name).map(|at| ranges[at as usize]).filter(|own| own.count > 0);
        Array::collect(self.columns.names().iter().map(|name| own(name).unwrap_or(all)))
    }

    /// Passes on each entry with what its value turned out to be, and says what codes became.
    pub fn settle(
        &self,
        ranges: &[Spread],
        dash_is_class: bool,
        [input, flag]: [&str; 2],
        job: &Job,
        mut visit: impl FnMut(Settled<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut codes = BTreeMap::<_, (u64, Vec<&str>)>::new();
        for entry in self.entries.paced() {
            let column = self.columns.names().get(entry.column as usize);
            let value = match entry.value {
                dash if dash.is_nan() && dash_is_class => Value::Word("-"),
                dash if dash.is_nan() => Value::Missing,
                code => {
                    let is_missing = ranges[entry.column as usize].excludes(code);
                    let (count, columns) = codes.entry((code as i32, is_missing)).or_default();
                    *count += 1;
                    if columns.len() < 8 && !columns.contains(&column) {
                        columns.push(column);
                    }
                    if is_missing { Value::Missing } else { Value::Number(code) }
                }
            };
            visit((self.rows.names().get(entry.row as usize), column, value, entry.weight))?;
        }
        for ((code, is_missing), (count, mut columns)) in codes {
            columns.sort_unstable();
            let fate = match is_missing {
                true => "far below the other values, and were read as missing; \
                         --no-missing-codes keeps them"
                    .to_owned(),
                false => {
                    format!("and were read as values; if it means missing, give {flag}={code}")
                }
            };
            job.note(format!("{input}: {count} entries of {} are {code}, {fate}", listed(columns)));
        }
        Ok(())
    }
}

/// Notes codes such as 999 that lie far above their column's other values. They stay values,
/// because a large number is more often true than a negative one.
pub(super) fn note_high_codes(
    staged: &Array<Staged>,
    columns: &Names,
    [input, flag]: [&str; 2],
    job: &Job,
) -> Result<()> {
    for code in
        HIGH_CODES.into_iter().filter(|&code| staged.paced().any(|entry| entry.value == code))
    {
        let mut spreads = Array::<Spread>::zeroed(columns.len())?;
        for entry in staged.paced().filter(|entry| entry.value != code && !entry.value.is_nan()) {
            spreads.pace_jump();
            let own = &mut spreads[entry.column as usize];
            *own = own.with(entry.value);
        }
        let (mut count, mut names) = (0, BTreeSet::new());
        for entry in staged.paced().filter(|entry| entry.value == code) {
            if spreads.look_up(entry.column as usize).is_far_below(code) {
                count += 1;
                names.insert(columns.get(entry.column as usize));
                if names.len() > 8 {
                    names.pop_last();
                }
            }
        }
        if count > 0 {
            job.note(format!(
                "{input}: {count} entries of {} are {code}, far above the others, and were read as \
                 values; if it means missing, give {flag}={code}",
                listed(names)
            ));
        }
    }
    Ok(())
}
