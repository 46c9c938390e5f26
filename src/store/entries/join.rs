//! Collects entries in any order, matches them to the stores, and sorts them into CSR form.

use std::path::Path;

use bytemuck::{Pod, Zeroable};

use super::Entries;
use super::doubtful::{Doubtful, missing_flag, note_high_codes};
use super::labels::{Coding, Labels};
use super::measurements::Measurements;
use super::side::{Order, Side};
use super::units::Conversions;
use crate::error::{Error, Result};
use crate::input::{Assay, Entry, EntryOptions, Known, Memory, Place, Sign, Units, Value};
use crate::job::Job;
use crate::store::Store;
use crate::stream::{Array, Sorter, pace};

/// An entry whose names are numbered as they came and whose label may still be a word.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Staged {
    pub row: u32,
    pub column: u32,
    pub value: f32,
    pub weight: f32,
}

const SHIFTS: [u32; 4] = [97, 66, 34, 3];

impl Staged {
    /// A number that sorts by row, column, value, weight and open end. A row and a column take 31
    /// bits each, and so does a weight, which has no sign.
    fn key(self, open: Sign) -> u128 {
        let words = [self.row, self.column, ascending(self.value), self.weight.to_bits()];
        let parts = words.into_iter().zip(SHIFTS).map(|(word, shift)| u128::from(word) << shift);
        parts.sum::<u128>() | open as u128
    }

    fn from_key(key: u128) -> (Self, Sign) {
        let [row, column, value, weight] = SHIFTS.map(|shift| (key >> shift) as u32);
        let (column, weight) = (column & u32::MAX >> 1, weight & u32::MAX >> 1);
        let value = if value >> 31 == 1 { value ^ 1 << 31 } else { !value };
        let [value, weight] = [value, weight].map(f32::from_bits);
        (Self { row, column, value, weight }, Sign::ALL[key as usize & 7])
    }
}

fn ascending(value: f32) -> u32 {
    if value.is_sign_negative() { !value.to_bits() } else { value.to_bits() | 1 << 31 }
}

pub(super) struct Join<'a> {
    rows: Side<'a>,
    columns: Side<'a>,
    options: &'a EntryOptions,
    labels: Labels<'a>,
    measurements: Measurements,
    conversions: Conversions,
    doubtful: Doubtful,
    staged: Array<Staged>,
    /// Entries with a value and a weight, matched or not.
    observed: u64,
    weightless: u64,
    weighted: bool,
    /// A long table of features repeats the label of a row on each of its lines.
    merge_equal_copies: bool,
}

#[derive(Default)]
struct Copies {
    equal: u64,
    conflicting: u64,
}

impl<'a> Join<'a> {
    pub fn new(
        [x, y]: [Option<&'a Store>; 2],
        options: &'a EntryOptions,
        merge_equal_copies: bool,
    ) -> Result<Self> {
        Ok(Self {
            rows: Side::new("row", "X", x)?,
            columns: Side::new("column", "Y", y)?,
            options,
            labels: Labels::new(options),
            measurements: Measurements::default(),
            conversions: Conversions::default(),
            doubtful: Doubtful::default(),
            staged: Array::new(),
            observed: 0,
            weightless: 0,
            weighted: false,
            merge_equal_copies,
        })
    }

    pub fn known(&self) -> [Option<&dyn Known>; 2] {
        [self.rows.known(), self.columns.known()]
    }

    pub fn push(&mut self, mut entry: Entry<'_>) -> Result<()> {
        let table = &self.options.table;
        if entry.value.is_among(&table.missing_values) {
            entry.value = Value::Missing;
        }
        if self.doubtful.hold(&entry, !table.no_missing_codes)? {
            Ok(())
        } else {
            self.stage(entry)
        }
    }

    /// Stages the dashes and codes that the other values show to be observed.
    fn settle_doubts(&mut self, input: &str, job: &Job) -> Result<()> {
        let (doubtful, columns) = (std::mem::take(&mut self.doubtful), self.columns.index());
        let ranges =
            doubtful.ranges(&self.staged, columns.names().len(), |name| columns.find(name))?;
        let (file, place) = (Path::new(input), Place::Unknown);
        doubtful.settle(
            &ranges,
            self.labels.has_plus(),
            [input, &missing_flag(&self.options.table)],
            job,
            |(row, column, value, weight)| {
                let entry = Entry { weight, ..Entry::new(row, column, value, file, place) };
                self.stage(entry).map_err(|error| entry.locate_cell(error))
            },
        )
    }

    fn stage(&mut self, entry: Entry<'_>) -> Result<()> {
        let (Some(value), weight) = (self.labels.read(&entry)?, entry.weight) else {
            return Ok(());
        };
        if !(weight.is_finite() && weight >= 0.0) {
            return Err(Error::input(format!("the weight is {weight}"))
                .advise("weights must be finite and not negative"));
        }
        if weight == 0.0 {
            self.weightless += 1;
            return Ok(());
        }
        self.observed += 1;
        if self.rows.admits(entry.row)? & self.columns.admits(entry.column)? {
            let (row, column) = (self.rows.number(entry.row)?, self.columns.number(entry.column)?);
            self.weighted |= weight != 1.0;
            self.measurements.add(&entry, self.staged.len())?;
            self.conversions.add(&entry, column, self.staged.len())?;
            self.staged.push(Staged { row, column, value, weight })?;
        }
        Ok(())
    }

    /// `row_key` is the column of the file that named the rows.
    pub fn finish(
        mut self,
        file: Option<&Path>,
        row_key: Option<&str>,
        job: &Job,
    ) -> Result<Entries> {
        let input = file.map_or("entries".to_owned(), |file| file.display().to_string());
        self.settle_doubts(&input, job)?;
        let mut coding =
            self.check(row_key).map_err(|e| file.iter().fold(e, |e, file| e.in_file(file)))?;
        self.labels.report(&input, job);
        let (staged, names) = (&mut self.staged, self.columns.index().names());
        if !self.options.table.no_missing_codes {
            note_high_codes(staged, names, [&input, &missing_flag(&self.options.table)], job)?;
        }
        let mut memory = Memory { has_lists: self.labels.positives_only, ..Memory::default() };
        let converted =
            self.conversions.settle(staged, names, &self.options.trained, &mut memory, &input, job);
        let is_converted = converted.map_err(|error| error.in_file(Path::new(&input)))?;
        let assay = match coding.has_words() || self.labels.positives_only {
            true => None,
            false => self.measurements.settle(staged, names, self.options, &input, job)?,
        };
        coding.classes.take_if(|_| assay.is_some() || is_converted);
        if self.weightless > 0 {
            job.note(format!("{input}: {} entries of weight 0 were left out", self.weightless));
        }
        let (rows, columns) = (self.rows.order()?, self.columns.order()?);
        let (mut entries, copies) = job.run(|| self.sort(rows, columns, coding, assay, job))?;
        entries.memory = memory;
        let [used_rows, used_columns] = entries.used()?;
        self.rows.report(used_rows, job);
        self.columns.report(used_columns, job);
        let Copies { equal, conflicting } = copies;
        if equal + conflicting > 0 {
            job.note(format!(
                "{input}: {} entries repeat a pair, {equal} with an equal value and {conflicting} \
                 with a conflicting one; each copy is kept as an observation",
                equal + conflicting
            ));
        }
        let classes = entries.classes.as_ref().map_or(String::new(), |(classes, _)| {
            format!("; {} is positive and {} negative", classes.positive, classes.negative)
        });
        let count = entries.values.len();
        job.log(format!("{count} entries in {used_rows} rows and {used_columns} columns{classes}"));
        Ok(entries)
    }

    fn check(&self, row_key: Option<&str>) -> Result<Coding> {
        if self.observed == 0 {
            return Err(Error::input("there are no observed entries")
                .advise("fill in the values, or name their column with --entries-value-key"));
        }
        self.rows.require_overlap(self.observed, &self.columns, row_key)?;
        self.columns.require_overlap(self.observed, &self.rows, None)?;
        if self.staged.is_empty() {
            return Err(Error::input("no entry has both its row in X and its column in Y"));
        }
        self.labels.coding()
    }

    fn sort(
        &mut self,
        rows: Order,
        columns: Order,
        coding: Coding,
        assay: Option<Assay>,
        job: &Job,
    ) -> Result<(Entries, Copies)> {
        let (mut sorter, count) = (Sorter::new(), self.staged.len());
        let (mut position, mut censored) = (0, false);
        for piece in std::mem::take(&mut self.staged).chunks(1 << 14) {
            job.check()?;
            pace(size_of_val(piece));
            for &Staged { row, column, value, weight } in piece {
                let (row, column) = (rows.position(row), columns.position(column));
                let open = self.measurements.sign(position);
                sorter
                    .push(Staged { row, column, value: coding.value(value), weight }.key(open))?;
                (position, censored) = (position + 1, censored || open != Sign::Equal);
            }
        }
        let units = assay.as_ref().map_or(Units::Linear, |assay| assay.units);
        let has_intervals = censored || units == Units::Dilutions;
        let mut entries = Entries {
            offsets: Array::cold(rows.count + 1)?,
            columns: Array::cold(count)?,
            column_count: columns.count,
            values: Array::cold(count)?,
            intervals: has_intervals.then(|| Array::cold(count)).transpose()?,
            assay,
            weights: self.weighted.then(|| Array::cold(count)).transpose()?,
            classes: coding.classes,
            positives_only: self.labels.positives_only,
            row_names: rows.names,
            column_names: columns.names,
            memory: Memory::default(),
        };
        let (mut copies, mut last) = (Copies::default(), None::<Staged>);
        sorter.drain(|key| {
            let (entry, open) = Staged::from_key(key);
            match last.replace(entry).filter(|l| (l.row, l.column) == (entry.row, entry.column)) {
                Some(last) if last.value != entry.value => copies.conflicting += 1,
                Some(_) if self.merge_equal_copies => return Ok(()),
                Some(_) => copies.equal += 1,
                None => job.check()?,
            }
            if entries.offsets.len() <= entry.row as usize {
                entries.offsets.resize(entry.row as usize + 1, entries.values.len() as u64)?;
            }
            entries.columns.push(entry.column)?;
            entries.weights.iter_mut().try_for_each(|weights| weights.push(entry.weight))?;
            if let Some(intervals) = &mut entries.intervals {
                intervals.push(units.interval(entry.value, open))?;
            }
            entries.values.push(entry.value)
        })?;
        entries.offsets.resize(rows.count + 1, entries.values.len() as u64)?;
        Ok((entries, copies))
    }
}

impl Entries {
    /// How many rows and how many columns have an entry.
    fn used(&self) -> Result<[usize; 2]> {
        let filled = |ends: &&[u64]| {
            pace(size_of::<u64>());
            ends[0] < ends[1]
        };
        let (mut seen, mut columns) = (Array::<u8>::zeroed(self.column_count)?, 0);
        for &column in self.columns.iter() {
            pace(size_of::<u32>());
            seen.pace_jump();
            columns += usize::from(std::mem::replace(&mut seen[column as usize], 1) == 0);
        }
        Ok([self.offsets.windows(2).filter(filled).count(), columns])
    }
}
