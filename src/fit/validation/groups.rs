//! Groups of rows or columns that are held out together: the user's, or relatives by their features.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::findings::Kinship;
use crate::fit::input::Input;
use crate::fit::options::{FitOptions, HoldOut};
use crate::fit::preprocess::FeatureStatistics;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::random::mix;
use crate::solver::regression::Regressors;
use crate::stream::Array;

pub(in crate::fit) struct Groups {
    pub side: usize,
    /// How many groups have entries.
    pub filled: usize,
    pub group_of: Array<u32>,
    entries: Array<u64>,
    /// Where they came from, for a note.
    pub description: String,
}

impl Groups {
    pub fn of(input: &Input, options: &FitOptions) -> Result<Self> {
        let (mut numbers, mut listed, mut found) = (HashMap::new(), HashMap::new(), [0; 2]);
        for (name, group) in &input.tables.fold_groups {
            let next = numbers.len() as u32;
            listed.insert(name.as_str(), *numbers.entry(group).or_insert(next));
        }
        for side in SIDES {
            input.for_each_name(side, &mut |_, name| {
                found[side] += usize::from(listed.contains_key(name));
                Ok(())
            })?;
        }
        let side = match options.hold_out {
            Some(HoldOut::Entries) => Err(Error::usage("--fold-groups holds out rows or columns")
                .advise("leave out --hold-out entries"))?,
            Some(HoldOut::Rows) => ROWS,
            Some(HoldOut::Columns) => COLUMNS,
            // Numbers may name both; the table is for the side that it covers better.
            None => {
                usize::from(found[COLUMNS] * input.count(ROWS) > found[ROWS] * input.count(COLUMNS))
            }
        };
        let (count, noun, example) =
            (input.count(side), ["rows", "columns"][side], &input.tables.fold_groups[0].0);
        if found[side] == 0 {
            return Err(Error::input(format!(
                "no name in --fold-groups, such as {example:?}, is among the {noun}"
            ))
            .advise("use the names that the entries use"));
        }
        let alone = count - found[side];
        let description =
            format!("groups of {noun}; {alone} of {count} {noun} are in no group and stand alone");
        let (mut group_of, mut unused) = (Array::new(), numbers.len() as u32..);
        input.for_each_name(side, &mut |_, name| {
            group_of.push(listed.get(name).copied().or_else(|| unused.next()).unwrap_or(0))
        })?;
        Self::counted(input, side, group_of, description)
    }

    /// Clusters of the rows by X or, if columns are held out or there is no X, of the columns by Y.
    pub fn of_relatives(
        input: &Input,
        options: &FitOptions,
        in_use: &[Array<u8>; 2],
        statistics: &[Option<FeatureStatistics>; 2],
    ) -> Result<Self> {
        let side =
            usize::from(options.hold_out == Some(HoldOut::Columns) || statistics[ROWS].is_none());
        let Some(all) =
            statistics[side].as_ref().filter(|_| options.hold_out != Some(HoldOut::Entries))
        else {
            return Err(Error::usage(
                "--fold-groups auto holds out rows or columns that have features",
            )
            .advise("give those features, or a table of groups"));
        };
        let x = Regressors::of(&all.candidates, &all.centres, &in_use[side])?;
        let mut group_of =
            Kinship::of(&x, &in_use[side], input.job)?.groups(&in_use[side], input.job)?;
        group_of
            .paced_mut()
            .zip(in_use[side].paced())
            .for_each(|(group, &used)| *group *= u32::from(used));
        let mut groups = Self::counted(input, side, group_of, String::new())?;
        groups.description = format!(
            "{} groups of related {}, made from their features",
            groups.filled,
            ["rows", "columns"][side]
        );
        Ok(groups)
    }

    fn counted(
        input: &Input,
        side: usize,
        group_of: Array<u32>,
        description: String,
    ) -> Result<Self> {
        let mut entries =
            Array::<u64>::zeroed(group_of.paced().max().map_or(0, |&last| last as usize + 1))?;
        for row in 0..input.count(ROWS) {
            for &column in &input.entries.columns[input.entries_of(row)] {
                entries[group_of[[row, column as usize][side]] as usize] += 1;
            }
        }
        match entries.iter().filter(|&&size| size > 0).count() {
            ..2 => Err(Error::input("all entries are in one group, so no fold can be held out")
                .advise("give at least two groups in --fold-groups")),
            filled => Ok(Self { side, filled, group_of, entries, description }),
        }
    }

    /// The label of each row or column. The largest groups go first, each to the lightest fold.
    pub fn deal(&self, dealt: usize, seed: u64) -> Result<Array<u8>> {
        let mut order = Array::collect(0..self.entries.len())?;
        order.sort_unstable_by_key(|&group| {
            (std::cmp::Reverse(self.entries[group]), mix(mix(seed) ^ group as u64))
        });
        let (mut loads, mut label_of) = (vec![0; dealt], Array::<u8>::zeroed(order.len())?);
        for &group in order.iter() {
            // Ties go to the last fold, so that a single split does not hold out the largest group.
            let lightest = (0..dealt).rev().min_by_key(|&fold| loads[fold]).unwrap_or(0);
            (loads[lightest], label_of[group]) =
                (loads[lightest] + self.entries[group], lightest as u8);
        }
        Array::collect(self.group_of.iter().map(|&group| label_of[group as usize]))
    }
}
