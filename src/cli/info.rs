//! `info`: what a store, a table or a model holds.

use std::path::PathBuf;

use sgimc_stream::{
    Entries, EntryOptions, ErrorKind, Job, Model, Preview, Result, Selection, Status, Store,
};

use super::console;
use super::input::ReadArgs;
use super::table::{Table, count, significant};

/// Describe a store or a model, or preview how a table is read
#[derive(clap::Args)]
pub struct Args {
    /// A store, a model, or any file or folder that `convert` reads
    path: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Read every byte of a store and check it; a model is always checked
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    reading: ReadArgs,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    if Model::is_model(&args.path) {
        let model = Model::load(&args.path)?;
        let info = model.info();
        if args.json {
            return console::print_json(&info);
        }
        console::print(describe(&model))?;
        info.notes.iter().try_for_each(|note| console::print(format_args!("note: {note}\n")))?;
    } else {
        let options = args.reading.options();
        let preview = (!args.json).then(|| Preview::of(&args.path, &options.table, job));
        let preview = preview.transpose()?.flatten();
        preview.iter().try_for_each(|preview| console::print(describe_table(preview)))?;
        let store = match Store::open(&args.path, &options, job) {
            Err(error) if error.kind() == ErrorKind::Input && preview.is_some() && !args.verify => {
                // A table of results need not be a table of features.
                let mut as_entries = EntryOptions::default();
                as_entries.table = options.table;
                Entries::open(&args.path, None, None, &as_entries, job)
                    .map_err(|_| error.clone())?;
                return console::print(format_args!(
                    "It can be entries, but not features: {error}\n"
                ));
            }
            opened => opened?,
        };
        if args.verify {
            store.verify(job)?;
        }
        let summary = store.summary();
        if args.json {
            return console::print_json(&summary);
        }
        let mut table = Table::new("<>");
        table.fact("rows", count(summary.rows));
        table.fact("features", count(summary.features));
        table.fact("non-zeros", count(summary.nonzeros));
        table.fact("bytes as a store", count(summary.bytes));
        console::print(table)?;
    }
    if args.verify { console::print("Every check passed.\n") } else { Ok(()) }
}

fn describe_table(preview: &Preview) -> String {
    let mut table = Table::new("<");
    table.push(["column", "holds", "as features", "as entries"]);
    preview.columns.iter().for_each(|column| table.push(column));
    let Preview { as_features, as_entries, .. } = preview;
    format!("{table}\nAs features: {as_features}\nAs entries: {as_entries}\n\n")
}

/// The penalty path, if there was one, and the facts of the model.
pub fn describe(model: &Model) -> String {
    let info = model.info();
    info.selection.as_ref().map(describe_path).unwrap_or_default() + &tabulate(info.facts())
}

pub fn tabulate(facts: Vec<(&str, String)>) -> String {
    let mut table = Table::new("<");
    facts.into_iter().for_each(|(label, value)| table.fact(label, value));
    table.to_string()
}

fn describe_path(selection: &Selection) -> String {
    let mut table = Table::new(">>>>>>>><");
    table.push(["step", "penalty", "X", "Y", "rank", "held-out loss", "±", "after refit"]);
    for (number, step) in selection.steps.iter().enumerate() {
        let chosen = if selection.refit { "<- chosen, with refit" } else { "<- chosen" };
        let remarks = [
            (number == selection.chosen).then(|| chosen.to_owned()),
            (step.status != Status::Converged).then(|| step.status.to_string()),
        ];
        table.push([
            (number + 1).to_string(),
            significant(step.mu, 3),
            count(step.selected_x),
            count(step.selected_y),
            step.rank.to_string(),
            significant(step.plain.loss, 4),
            significant(step.plain.standard_error, 2),
            step.refit.map_or("-".to_owned(), |refit| significant(refit.loss, 4)),
            remarks.into_iter().flatten().collect::<Vec<_>>().join("; "),
        ]);
    }
    let folds = match selection.folds {
        1 => "one split".to_owned(),
        folds => format!("{folds} folds"),
    };
    let held_out = &selection.held_out;
    let aucs = selection
        .fold_auc
        .iter()
        .map(|auc| auc.map_or("missing".to_owned(), |auc| format!("{auc:.3}")));
    let aucs = match aucs.collect::<Vec<_>>().join(", ") {
        aucs if aucs.is_empty() => aucs,
        aucs => format!("Validation AUC by fold: {aucs}\n"),
    };
    format!(
        "Penalty path, by {folds} of {held_out} (X and Y count selected classes)\n{table}{aucs}\n"
    )
}
