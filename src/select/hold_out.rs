//! Decides what the folds hold out.

use std::collections::HashMap;

use super::input::Input;
use super::{FitOptions, HoldOut};
use crate::error::{Error, Result};
use crate::solver::{COLUMNS, Folds, ROWS};
use crate::stream::Array;

/// Above either size, a single split validates about as well as five folds.
const LARGE_ENTRIES: f64 = 500_000.0;
const LARGE_NONZEROS: u64 = 50_000_000;

/// The folds, and the name of what they hold out.
pub(super) fn folds(
    input: &Input,
    options: &FitOptions,
    in_use: &[Array<u8>; 2],
    entries: f64,
) -> Result<(Folds, &'static str)> {
    let nonzeros: u64 = input.stores.iter().flatten().map(|store| store.matrix().nonzeros).sum();
    let large = entries > LARGE_ENTRIES || nonzeros > LARGE_NONZEROS;
    let asked = options.folds.unwrap_or(if large { 1 } else { 5 });
    let counts = |units: usize, noun: &str| {
        let dealt = if asked == 1 { 5 } else { asked }.min(units);
        if units < asked {
            input.job.note(format!("there are fewer {noun} ({units}) than folds ({asked}), so each is a fold of its own"));
        }
        (asked.min(dealt), dealt)
    };
    if !options.fold_groups.is_empty() {
        let (side, group_of, sizes) = groups(input, options)?;
        let filled = sizes.iter().filter(|&&size| size > 0).count();
        if filled < 2 {
            return Err(Error::input("all entries are in one group, so no fold can be held out")
                .advise("give at least two groups in --fold-groups"));
        }
        return Ok((
            Folds::of_groups(side, &group_of, &sizes, counts(filled, "groups"), options.seed)?,
            "groups",
        ));
    }
    // Held-out lines have no factors of their own, so a model that has such is judged on entries.
    let transductive = options.additive_rank > 0 || options.append_identity[ROWS];
    let side = match (options.hold_out, input.stores) {
        (Some(HoldOut::Rows), _) => Some(ROWS),
        (Some(HoldOut::Columns), _) => Some(COLUMNS),
        (None, [Some(_), _]) if !transductive => Some(ROWS),
        (None, [None, Some(_)])
            if options.additive_rank == 0 && !options.append_identity[COLUMNS] =>
        {
            Some(COLUMNS)
        }
        _ => None,
    };
    if let Some(side) = side {
        let (noun, flag) = [("rows", "--x"), ("columns", "--y")][side];
        if input.stores[side].is_none() {
            return Err(Error::usage(format!(
                "held-out {noun} cannot be predicted without features"
            ))
            .advise(format!("give {flag}, or use --hold-out entries")));
        }
        let units = in_use[side].paced().filter(|&&used| used != 0).count();
        if units >= 2 {
            let used = in_use[side].paced().map(|&used| used != 0);
            return Ok((Folds::of_side(side, used, counts(units, noun), options.seed)?, noun));
        }
        input.job.note(format!(
            "there are fewer {noun} ({units}) than folds, so entries are held out instead"
        ));
    }
    let (fitted, dealt) = counts((entries as usize).max(2), "entries");
    Ok((Folds::of_entries(fitted, dealt, options.seed), "entries"))
}

/// The side that the groups name, each line's group, and each group's number of entries.
fn groups(input: &Input, options: &FitOptions) -> Result<(usize, Array<u32>, Array<u64>)> {
    let (mut numbers, mut listed) = (HashMap::new(), HashMap::new());
    for (name, group) in &options.fold_groups {
        let next = numbers.len() as u32;
        listed.insert(name.as_str(), *numbers.entry(group).or_insert(next));
    }
    let mut found = [(0, 0), (0, 0)];
    for side in [ROWS, COLUMNS] {
        input.for_each_name(side, &mut |_, name| {
            found[side] =
                (found[side].0 + usize::from(listed.contains_key(name)), found[side].1 + 1);
            Ok(())
        })?;
    }
    let side = match options.hold_out {
        Some(HoldOut::Entries) => {
            return Err(Error::usage("--fold-groups holds out rows or columns")
                .advise("leave out --hold-out entries"));
        }
        Some(HoldOut::Rows) => ROWS,
        Some(HoldOut::Columns) => COLUMNS,
        // Numbers may name both; the table is for the side that it covers better.
        None => usize::from(found[COLUMNS].0 * found[ROWS].1 > found[ROWS].0 * found[COLUMNS].1),
    };
    let ((matched, lines), noun) = (found[side], ["rows", "columns"][side]);
    if matched == 0 {
        let example = &options.fold_groups[0].0;
        return Err(Error::input(format!(
            "no name in --fold-groups, such as {example:?}, is among the {noun}"
        ))
        .advise("use the names that the entries use"));
    }
    input.job.note(format!(
        "the folds hold out groups of {noun}; {} of {lines} {noun} are in no group and stand alone",
        lines - matched
    ));
    let (mut group_of, mut count) = (Array::new(), numbers.len() as u32);
    input.for_each_name(side, &mut |_, name| {
        group_of.push(listed.get(name).copied().unwrap_or_else(|| {
            count += 1;
            count - 1
        }))
    })?;
    let mut sizes = Array::<u64>::zeroed(count as usize)?;
    for row in 0..input.entries.row_count() {
        for &column in &input.entries.columns[input.entries_of(row)] {
            sizes[group_of[[row, column as usize][side]] as usize] += 1;
        }
    }
    Ok((side, group_of, sizes))
}
