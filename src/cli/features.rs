//! `features`: the selected features, ranked.

use std::path::PathBuf;

use sgimc_stream::{Axis, Catalogue, Job, Model, Ranked, Result};

use super::console;
use super::table::{Table, count, shorten, signed, significant};

/// How many classes are shown overall and for each column, and written for each column.
const SHOWN_OVERALL: usize = 20;
const SHOWN_PER_COLUMN: usize = 5;
const WRITTEN_PER_COLUMN: usize = 50;
const SHOWN_MEMBERS: usize = 6;
const LONGEST_NAME: usize = 60;
const SHOWN_COLUMNS: usize = 100;

/// Rank the selected features, overall and for each column
///
/// A feature's effect is what one unit of it adds to a column's score. Its importance is the size
/// of that effect times its standard deviation. Features that were identical in training form one
/// class and share a place, because the data cannot tell them apart.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sgimc-stream features --model tb.model
  sgimc-stream features --model tb.model --catalogue known.csv -o features.csv")]
pub struct Args {
    /// A model written by `fit`
    #[arg(long)]
    model: PathBuf,
    /// The length of each list [default: 20 overall and 5 for each column; in a file, all and 50]
    #[arg(long, value_name = "N")]
    top: Option<usize>,
    /// Mark the features found in this table of known mutations: `position,ref,alt` or `variant`,
    /// with an optional `drug` and `grade`
    #[arg(long, value_name = "TABLE")]
    catalogue: Option<PathBuf>,
    /// Write CSV, with every member of every class; `-` is standard output
    #[arg(short, long, value_name = "OUT.csv")]
    output: Option<PathBuf>,
}

pub fn run(args: Args, job: &Job) -> Result<()> {
    let model = Model::load(&args.model)?;
    let ranking = model.features(job)?;
    let catalogue = args.catalogue.map(|path| model.catalogue(path, job)).transpose()?;
    let catalogue = catalogue.as_ref();
    if let Some(path) = &args.output {
        let per_column = args.top.unwrap_or(WRITTEN_PER_COLUMN);
        return console::write_to(Some(path), |to| ranking.write_csv(to, per_column, catalogue));
    }
    let info = model.info();
    let sides = [
        (Axis::Rows, "rows", info.has_x, info.selected_x),
        (Axis::Columns, "columns", info.has_y, info.selected_y),
    ];
    for (axis, members, _, selected) in sides.into_iter().filter(|side| side.2) {
        let classes = ranking.overall(axis);
        let title = format!(
            "Features of the {members}: {} selected, in {} classes",
            count(selected),
            count(classes.len())
        );
        print_list(&title, classes.take(args.top.unwrap_or(SHOWN_OVERALL)).collect(), catalogue)?;
    }
    if !info.has_x && !info.has_y {
        console::print("The model was fitted without features.\n")?;
    }
    if info.has_x && info.selected_x > 0 {
        for (column, name) in ranking.columns().enumerate().take(SHOWN_COLUMNS) {
            let best = ranking.for_column(column, args.top.unwrap_or(SHOWN_PER_COLUMN));
            print_list(&format!("Column {}", name.escape_debug()), best, catalogue)?;
        }
        if let hidden @ 1.. = ranking.columns().len().saturating_sub(SHOWN_COLUMNS) {
            console::print(format_args!(
                "-o OUT.csv lists the other {} columns.\n",
                count(hidden)
            ))?;
        }
    }
    if !info.unpenalised.is_empty() {
        let names = info.unpenalised.join(", ");
        console::print(format_args!("Never penalised, so not ranked: {names}\n"))?;
    }
    Ok(())
}

fn print_list(title: &str, classes: Vec<Ranked<'_>>, catalogue: Option<&Catalogue>) -> Result<()> {
    let Some(first) = classes.first() else {
        return console::print(format_args!("{title}\n\n"));
    };
    let numbers = ["importance"].into_iter().chain(first.effect.map(|_| "effect"));
    let numbers: Vec<_> = numbers.chain(["carriers"]).chain(first.folds.map(|_| "folds")).collect();
    let mut table = Table::new(&format!("><{}<", ">".repeat(numbers.len())));
    table.push(["rank", "feature"].iter().chain(&numbers).chain(catalogue.map(|_| &"catalogue")));
    for class in &classes {
        let mut members = class.members();
        for (place, name) in members.by_ref().take(SHOWN_MEMBERS).enumerate() {
            let mut cells = vec![String::new(), format!("= {}", shorten(name, LONGEST_NAME))];
            if place == 0 {
                cells = vec![class.rank.to_string(), shorten(name, LONGEST_NAME)];
                cells.push(significant(class.importance, 3));
                cells.extend(class.effect.map(signed));
                cells.extend([class.carriers].into_iter().chain(class.folds).map(count));
            }
            cells.resize(2 + numbers.len(), String::new());
            cells.extend(catalogue.and_then(|known| known.mark(name)));
            table.push(cells);
        }
        if members.len() > 0 {
            table.push([String::new(), format!("= {} more (-o lists all)", count(members.len()))]);
        }
    }
    console::print(format_args!("{title}\n{table}\n"))
}
