//! Puts censored values on their scale: log2 for a dilution series, and otherwise as written.

use std::collections::{BTreeMap, HashMap};
use std::f32::consts::TAU;

use super::join::Staged;
use crate::error::{Error, Result};
use crate::input::cell::quoted;
use crate::input::{Assay, Entry, EntryOptions, Measurement, Scale, Series, Sign, Units, Value};
use crate::job::Job;
use crate::stream::{Array, Names};

/// More columns than this are not remembered one by one.
const MOST_COLUMNS: usize = 4096;
/// How far a step may be from a doubling, in log2. Plates print 0.125 as 0.12.
const ROUNDING: f32 = 0.11;
/// The share of a column's values that must be steps of its series.
const ON_SERIES: f32 = 0.9;

#[derive(Default)]
pub(super) struct Measurements {
    /// The sign of each staged entry, up to the last that has one.
    signs: Array<u8>,
    /// Whether any value had a sign, a unit or a second concentration.
    marked: bool,
    /// For each column, its first combination.
    firsts: HashMap<String, [f32; 2]>,
    /// What to say about the first combination, and the first value without a logarithm.
    combination: Option<Error>,
    not_positive: Option<Error>,
    /// The powers of two that were seen, as bits, until any other number is.
    powers: u64,
    other_numbers: bool,
}

impl Measurements {
    /// Looks at the entry that is staged at `position`.
    pub fn add(&mut self, entry: &Entry<'_>, position: usize) -> Result<()> {
        let number = match entry.value {
            Value::Number(number) => number,
            Value::Measured(text, measurement) => {
                self.add_marked(entry, text, measurement)?;
                self.signs.resize(position, Sign::Equal as u8)?;
                self.signs.push(measurement.sign as u8)?;
                measurement.number
            }
            _ => return Ok(()),
        };
        if number <= 0.0 && self.not_positive.is_none() {
            let error = Error::input(format!("{number} has no logarithm"))
                .advise("correct it, name it in --missing-values, or give --scale linear");
            self.not_positive = Some(entry.locate_cell(error));
        }
        if !self.other_numbers {
            self.other_numbers = !is_near(number.log2(), 0.0);
            self.powers |= 1 << (number.log2().round() as i32).rem_euclid(64);
        }
        Ok(())
    }

    fn add_marked(&mut self, entry: &Entry<'_>, text: &str, read: Measurement<'_>) -> Result<()> {
        self.marked = true;
        if read.partner.is_some() && self.combination.is_none() {
            let cause = format!("{} is no number, and no MIC of a dilution series", quoted(text));
            let advice = "write one number in a cell, or give --scale log2 to read the first";
            self.combination = Some(entry.locate_cell(Error::input(cause).advise(advice)));
        }
        if let Some(partner) = read.partner
            && (self.firsts.len() < MOST_COLUMNS || self.firsts.contains_key(entry.column))
            && let [number, other] =
                *self.firsts.entry(entry.column.to_owned()).or_insert([read.number, partner])
            && number == read.number
            && partner.max(other) > 1.5 * partner.min(other)
        {
            let cause = format!("{} and {number}/{other} are not MICs of one drug", quoted(text));
            let advice = "write a titre or a fraction as one number";
            return Err(entry.locate_cell(Error::input(cause).advise(advice)));
        }
        Ok(())
    }

    /// The sign of a staged entry or, after `settle`, its open end.
    pub fn sign(&self, position: usize) -> Sign {
        self.signs.get(position).map_or(Sign::Equal, |&sign| Sign::ALL[usize::from(sign)])
    }

    /// Chooses the scale, and replaces each staged value by its stand-in. Plain numbers stay.
    pub fn settle(
        &mut self,
        staged: &mut Array<Staged>,
        columns: &Names,
        options: &EntryOptions,
        input: &str,
        job: &Job,
    ) -> Result<Option<Assay>> {
        let asked = options.table.scale;
        let is_plain = options.units.is_none_or(|units| units == Units::Linear);
        if !self.marked && is_plain && asked != Some(Scale::Log2) {
            let is_open = asked.is_none() && options.units.is_none();
            if is_open && !self.other_numbers && self.powers.count_ones() >= 4 {
                job.note(format!(
                    "{input}: the values are fitted as plain numbers, though all are powers of \
                     two; if they are MICs, give --scale log2"
                ));
            }
            return Ok(None);
        }
        let irregular = self.irregular_column(staged, columns.len())?;
        let units = options.units.unwrap_or(match (asked, irregular) {
            (Some(Scale::Linear), _) | (None, Some(_)) => Units::Linear,
            (Some(Scale::Log2), Some(_)) => Units::Log2,
            (_, None) => Units::Dilutions,
        });
        let fault = match units {
            Units::Linear => self.combination.take().filter(|_| irregular.is_some()),
            _ => self.not_positive.take(),
        };
        fault.map_or(Ok(()), Err)?;

        let is_kept = units == Units::Dilutions && columns.len() <= MOST_COLUMNS;
        let mut series = vec![Series::default(); if is_kept { columns.len() } else { 0 }];
        let mut censored = [0; Sign::ALL.len()];
        for (position, entry) in staged.paced_mut().enumerate() {
            let sign = self.sign(position);
            if let Some(series) = series.get_mut(entry.column as usize) {
                series.add(sign, entry.value);
            }
            let (value, open) = units.place(sign, entry.value);
            entry.value = value + 0.0;
            censored[open as usize] += 1;
            self.signs.get_mut(position).into_iter().for_each(|sign| *sign = open as u8);
        }
        let why = irregular.filter(|_| asked.is_none() && options.units.is_none());
        let scale = match (units, why) {
            (Units::Dilutions, _) => {
                "they form a dilution series, so a score is the log2 MIC".into()
            }
            (Units::Log2, _) => "a score is the log2 of a value".into(),
            (_, None) => "a score is on their own scale".into(),
            (_, Some(column)) => format!(
                "the column {} is no dilution series, so a score is on the values' own scale \
                 (--entries-ignore leaves a column out)",
                quoted(columns.get(column))
            ),
        };
        job.note(format!(
            "{input}: the values are read as intervals, {} open below and {} open above; {scale}{}{}",
            censored[Sign::AtMost as usize],
            censored[Sign::Above as usize],
            if self.combination.is_some() { "; of a pair such as 16/8, the first counts" } else { "" },
            if options.units.is_none() { "; --scale chooses linear or log2" } else { "" },
        ));
        let series = columns.iter().zip(series).filter(|(_, series)| series != Series::UNKNOWN);
        let series: BTreeMap<_, _> = series.map(|(name, own)| (name.to_owned(), own)).collect();
        Ok(Some(Assay { units, series }))
    }

    /// The first column whose values are neither doublings of one concentration nor the steps of a
    /// gradient strip, which has 1.5 between 1 and 2.
    fn irregular_column(&self, staged: &Array<Staged>, columns: usize) -> Result<Option<usize>> {
        let mut directions = Array::<[f64; 2]>::zeroed(columns)?;
        for entry in staged.paced().filter(|entry| entry.value > 0.0) {
            let (sine, cosine) = (TAU * entry.value.log2()).sin_cos();
            directions.pace_jump();
            let [sines, cosines] = &mut directions[entry.column as usize];
            (*sines, *cosines) = (*sines + f64::from(sine), *cosines + f64::from(cosine));
        }
        // Of exact values and of limits: all of them, the doublings, and the steps of a strip.
        let mut counts = Array::<[[u64; 3]; 2]>::zeroed(columns)?;
        for (position, entry) in staged.paced().enumerate() {
            counts.pace_jump();
            let ([sines, cosines], log) = (directions[entry.column as usize], entry.value.log2());
            let is_limit = self.sign(position) != Sign::Equal;
            let own = &mut counts[entry.column as usize][usize::from(is_limit)];
            own[0] += 1;
            own[1] += u64::from(is_near(log, sines.atan2(cosines) as f32 / TAU));
            // Some plates cut 0.0078 short, to 0.007.
            let is_cut = entry.value == 0.007;
            own[2] += u64::from(is_near(log, 0.0) || is_near(log, 1.5f32.log2()) || is_cut);
        }
        let fit = |kinds: &[[u64; 3]; 2], grid: usize| {
            kinds.iter().all(|own| own[grid] as f32 >= ON_SERIES * own[0] as f32)
        };
        Ok(counts.paced().position(|kinds| !fit(kinds, 1) && !fit(kinds, 2)))
    }
}

/// Whether a logarithm is a whole number of doublings from `anchor`.
fn is_near(log: f32, anchor: f32) -> bool {
    (log - anchor - (log - anchor).round()).abs() <= ROUNDING
}
