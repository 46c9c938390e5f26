//! Says how a table is read, and what of it is not.

use std::collections::HashMap;

use super::conventions::FILE_NAME;
use super::evidence::Evidence;
use super::shape::{Form, Shape};
use super::{Ask, Purpose};
use crate::error::Result;
use crate::input::values::Kind;
use crate::input::values::cell::{listed, quoted, shell_word};
use crate::input::values::headings::{self, SETTING, is_unnamed};

pub(super) fn report(evidence: &Evidence<'_>, shape: &Shape) -> Result<()> {
    let (ask, names, path) = (evidence.ask, evidence.names, evidence.body.first().path());
    if ask.is_quiet {
        return Ok(());
    }
    let note = |text: String| ask.note(path, text);
    let (reading, [layout, key]) =
        (shape.describe(names), ["layout", "row-key"].map(|name| ask.flag(name)));
    if shape.is_guess {
        note(format!("{reading}; this is a guess, which {layout} and {key} overrule"));
    } else if shape.is_by_names && shape.row != Some(0) {
        note(format!("{reading}; the keys were found by what they hold"));
    } else {
        ask.job.log(format!("{}: {reading}", path.display()));
    }
    let is_wide = ask.purpose == Purpose::Features && !shape.wide_columns().is_empty();
    if is_wide && shape.is_guess && evidence.body.tables.len() > 1 {
        note(as_reports(ask));
    }
    if shape.row.is_none() {
        let column = ask.flag("column-key");
        note(format!(
            "no column names the rows, so they are numbered; {key} chooses one and, if each \
            line is an event or a hit, {column} says what it is"
        ));
    }
    let list = |columns: &[usize]| listed(columns.iter().map(|&at| &names[at]));
    let used = shape.used();
    let is_unused = |at: &usize| {
        let name = &names[*at];
        used.binary_search(at).is_err()
            && !is_unnamed(name)
            && name != FILE_NAME
            && !ask.options.ignore.contains(name)
    };
    if ask.purpose != Purpose::Pairs && ask.options.keep.is_empty() {
        let is_factor = |at: &usize| shape.design.contains(at) || evidence.is_design(*at);
        // A place or a run that is text would never pass for a trait, and alone makes no trial.
        let mut factors = (0..names.len()).filter(is_unused).filter(is_factor);
        let is_trial =
            ask.purpose == Purpose::Entries && factors.any(|at| evidence.kind(at) != Kind::Text);
        let is_design = |at: &usize| is_trial && is_factor(at);
        let (design, others): (Vec<_>, Vec<_>) =
            (0..names.len()).filter(is_unused).partition(is_design);
        if !others.is_empty() {
            let advice = match shape.form {
                Form::Wide(_) => format!("; {} chooses others", ask.flag("keep")),
                Form::Long { .. } => String::new(),
            };
            note(format!("columns not used: {}{advice}", list(&others)));
        }
        if let Some(row) = shape.row.filter(|_| !design.is_empty()) {
            let (shown, advice) = (list(&design), as_covariates(evidence, row, &design)?);
            note(format!(
                "columns not used, since they are the design and no traits: {shown}; {advice}"
            ));
        }
    }
    if let (Purpose::Features, Form::Long { column, .. }) = (ask.purpose, &shape.form) {
        let (own, mut seen) = (evidence.profile(*column), HashMap::new());
        let mut pairs = own
            .cells
            .iter()
            .filter_map(|name| Some([seen.insert(name.to_lowercase(), name)?, name]));
        if let Some([one, other]) =
            pairs.find(|pair| pair[0] != pair[1]).map(|pair| pair.map(|name| quoted(name)))
        {
            note(format!("{one} and {other} are two features; if they are one, spell them alike"));
        }
    }
    shape.encoder.notes.iter().cloned().for_each(note);
    Ok(())
}

/// How to read the reports of a program that is not known.
pub(super) fn as_reports(ask: Ask<'_>) -> String {
    let [row, column] = [ask.flag_with("row-key", FILE_NAME), ask.flag("column-key")];
    format!(
        "if a file is a report on one sample, give {row}, and its column of genes with {column}"
    )
}

/// How to adjust for the columns of a design. A covariate has one value for each row.
fn as_covariates(evidence: &Evidence<'_>, row: usize, design: &[usize]) -> Result<String> {
    let (ask, names) = (evidence.ask, evidence.names);
    let has_levels = |&&at: &&usize| !evidence.profile(at).is_unique() && !evidence.is_constant(at);
    let levels: Vec<_> = design.iter().filter(has_levels).map(|&at| names[at].as_str()).collect();
    if levels.is_empty() {
        return Ok(format!("{} chooses other columns", ask.flag("keep")));
    }
    if evidence.repeats(row)? {
        // A block or a plot would make a poor column.
        let setting = levels.iter().find(|name| headings::is_design(name, SETTING));
        let or_columns = setting.map_or(String::new(), |name| {
            let flag = ask.flag_with("column-key", name);
            format!(", or give each level a column of its own, as with {flag}")
        });
        return Ok(format!(
            "--covariates needs one line for each row, and rows repeat here, so adjust the values \
             first{or_columns}"
        ));
    }
    let path = evidence.body.first().path().display().to_string();
    let [path, key, list] = [&path, &names[row], &levels.join(",")].map(|text| shell_word(text));
    Ok(format!(
        "to make them covariates, give --covariates {path} --covariates-row-key {key} \
         --covariates-keep {list} --covariates-categories {list}"
    ))
}
