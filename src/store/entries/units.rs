//! Brings each column to one unit, and refuses one that mixes different measurements.

use std::collections::{BTreeMap, HashMap};

use super::join::Staged;
use crate::error::{Error, Result};
use crate::input::cell::{finite, is_missing, listed, quoted, shell_word};
use crate::input::{Entry, Memory, Unit, Value};
use crate::job::Job;
use crate::stream::{Array, Names};

/// What a table says about a value: its unit, or the sort of thing that was measured.
struct Mark {
    text: String,
    /// The heading of the column that says so, unless the value's own cell does.
    heading: Option<String>,
    /// A sort is a kind of its own, as an unknown unit is.
    unit: Unit,
}

#[derive(Default)]
pub(super) struct Conversions {
    marks: Vec<Mark>,
    numbers: HashMap<String, u16>,
    /// For each staged entry up to the last that has a unit, the number of that mark from 1.
    staged: Array<u16>,
    /// The entries of each mark, by the column and by whether the mark is a sort.
    counts: BTreeMap<(u32, bool), BTreeMap<u16, u64>>,
}

impl Conversions {
    /// Looks at the entry that is staged at `position`.
    #[inline]
    pub fn add(&mut self, entry: &Entry<'_>, column: u32, position: usize) -> Result<()> {
        let own = match entry.value {
            Value::Measured(_, measurement) => measurement.unit,
            Value::Number(_) => None,
            _ => return Ok(()),
        };
        let beside = |cells: Option<[_; 2]>| {
            cells.filter(|it| !is_missing(it[1])).map(|[heading, text]| (text, Some(heading)))
        };
        if let Some((text, heading)) = own.map(|text| (text, None)).or(beside(entry.unit)) {
            let mark = self.count(text, heading, (column, false))?;
            self.staged.resize(position, 0)?;
            self.staged.push(mark + 1)?;
        }
        beside(entry.sort)
            .map_or(Ok(()), |(text, heading)| self.count(text, heading, (column, true)).map(drop))
    }

    fn count(&mut self, text: &str, heading: Option<&str>, key: (u32, bool)) -> Result<u16> {
        if !self.numbers.contains_key(text) {
            let number = u16::try_from(self.marks.len() + 1)
                .map_err(|_| Error::input("there are too many different units"))?;
            self.numbers.insert(text.to_owned(), number - 1);
            self.marks.push(Mark {
                text: text.to_owned(),
                heading: heading.map(str::to_owned),
                unit: Unit::of(text),
            });
        }
        *self.counts.entry(key).or_default().entry(self.numbers[text]).or_default() += 1;
        Ok(self.numbers[text])
    }

    /// Converts each column to its unit in `trained`, or else to its commonest, and says whether any
    /// value changed. The units are added to `memory`.
    pub fn settle(
        &self,
        staged: &mut Array<Staged>,
        columns: &Names,
        trained: &Memory,
        memory: &mut Memory,
        input: &str,
        job: &Job,
    ) -> Result<bool> {
        let mut targets = HashMap::new();
        for (&(column, is_sort), counts) in &self.counts {
            let name = columns.get(column as usize);
            let mut marks: Vec<_> = counts
                .iter()
                .map(|(&mark, &count)| (&self.marks[usize::from(mark)], count))
                .collect();
            marks.sort_by_key(|&(mark, count)| (u64::MAX - count, &mark.text));
            let earlier = trained.units.get(name).filter(|_| !is_sort);
            let target = earlier.unwrap_or(&marks[0].0.text);
            if marks.iter().any(|(mark, _)| mark.unit.kind != Unit::of(target).kind) {
                return Err(self.mixed(name, &marks, earlier));
            } else if !is_sort {
                targets.insert(column, Unit::of(target).size);
                memory.units.insert(name.to_owned(), target.clone());
            }
        }
        let mut converted = BTreeMap::new();
        for (entry, &mark) in staged.paced_mut().zip(self.staged.iter()).filter(|it| *it.1 > 0) {
            let mark = &self.marks[usize::from(mark) - 1];
            let factor = mark.unit.size / targets[&entry.column];
            if factor != 1.0 {
                entry.value = (f64::from(entry.value) * factor) as f32;
                let place = || format!("a value in {}", quoted(&mark.text));
                finite(entry.value).map_err(|error| error.at(place()))?;
                let target = &memory.units[columns.get(entry.column as usize)];
                *converted.entry((&mark.text, target)).or_insert(0u64) += 1;
            }
        }
        for ((from, to), count) in &converted {
            job.note(format!("{input}: {count} values were converted from {from} to {to}"));
        }
        Ok(!converted.is_empty())
    }

    /// The entries of all columns whose mark has this text.
    fn total(&self, mark: &Mark) -> u64 {
        self.counts.values().filter_map(|counts| counts.get(&self.numbers[&mark.text])).sum()
    }

    /// The error about a column with these marks, commonest first, and with this unit in training.
    fn mixed(&self, column: &str, marks: &[(&Mark, u64)], trained: Option<&String>) -> Error {
        let counts: Vec<_> = marks
            .iter()
            .take(6)
            .map(|(mark, count)| format!("{count} in {}", quoted(&mark.text)))
            .collect();
        let before = trained
            .map_or(String::new(), |unit| format!(", and the model has it in {}", quoted(unit)));
        let cause = format!(
            "the column {} has values that cannot be compared: {}{before}",
            quoted(column),
            counts.join(", ")
        );
        // The flag reaches every column, so the kind that stays is the commonest in the whole table.
        let of_kind = |mark: &&Mark| {
            let same = marks.iter().filter(|it| it.0.unit.kind == mark.unit.kind);
            same.map(|it| self.total(it.0)).sum::<u64>()
        };
        let commonest = marks.iter().rev().map(|it| it.0).max_by_key(of_kind).unwrap_or(marks[0].0);
        let kind = Unit::of(trained.unwrap_or(&commonest.text)).kind;
        let others: Vec<_> =
            marks.iter().map(|it| it.0).filter(|mark| mark.unit.kind != kind).collect();
        let flag = |mark: &&Mark| {
            Some(format!(
                "--entries-where {}",
                shell_word(&format!("{}!={}", mark.heading.as_ref()?, mark.text))
            ))
        };
        let names = listed(others.iter().map(|mark| &mark.text));
        Error::input(cause).advise(match others.iter().map(flag).collect::<Option<Vec<_>>>() {
        Some(flags) => {
            let (count, flags) = (others.iter().map(|it| self.total(it)).sum::<u64>(), flags.join(" "));
            format!("leave out the lines in {names}, which hold {count} values in all columns: {flags}")
        }
        None => "use units of one kind in a column".to_owned(),
    })
    }
}
