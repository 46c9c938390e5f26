//! `fit -h`: the flags that most people need, on one screen. `--help` has them all, each once.

use clap::Command;

/// Each flag with its line.
const COMMON: [(&str, &str); 12] = [
    ("x", "Features of the rows: VCFs, PLINK files, a table, Parquet or a store"),
    ("entries", "The observed values: row,column,value or a wide table"),
    ("output", "Where the model goes"),
    ("y", "Features of the columns, to predict for new columns"),
    ("covariates", "A table of causes that are known, such as age or batch"),
    ("genes", "A GFF3 or GenBank file, to name variants after their genes"),
    ("reference", "The FASTA file that variants were called against"),
    ("missing", "`zero` if the entries list only the positives, such as clicks"),
    ("loss", "squared, logistic, huber, poisson or interval [default: by the values]"),
    ("fold-groups", "A table of rows to hold out together, such as families"),
    ("resume", "Go on from where a stopped fit left off"),
    ("memory", "Bound on memory, such as 4G [default: half of the machine]"),
];

const EXAMPLE: &str = "Example:
  sgimc-stream fit --x vcf/ --entries results.csv -o cohort.model

Everything else is chosen by validation. `fit --help` lists every flag.";

/// The command, with the short help of `fit` cut down.
pub fn shortened(mut command: Command) -> Command {
    // That gives each subcommand the flags that all share.
    command.build();
    command.mut_subcommand("fit", |fit| {
        fit.after_help(EXAMPLE).mut_args(|flag| {
            match COMMON.iter().position(|common| flag.get_long() == Some(common.0)) {
                Some(at) => flag
                    .help(COMMON[at].1)
                    .help_heading(None)
                    .display_order(at)
                    .hide_possible_values(true),
                None => flag.hide(true),
            }
        })
    })
}

/// The inputs after X, whose flags for tables are those of X under another prefix.
const OTHER_INPUTS: [&str; 3] = ["y-", "entries-", "covariates-"];

const PREFIXES: &str =
    "Reading one input (--y-, --covariates- and --entries- take the place of --x-)";

/// The command, with each flag on one line where it fits, and the flags for tables described once.
pub fn without_repeats(mut command: Command) -> Command {
    command.build();
    // The list of commands keeps its short summaries.
    if command
        .get_subcommands()
        .all(|it| std::env::args_os().all(|word| word != it.get_name() || word == "help"))
    {
        return command;
    }
    command
        .mut_subcommands(|subcommand| {
            let of_x =
                subcommand.get_arguments().filter_map(|flag| flag.get_long()?.strip_prefix("x-"));
            let of_x = Vec::from_iter(of_x.map(str::to_owned));
            subcommand.mut_args(|flag| {
                let name = flag.get_long().unwrap_or_default();
                let shared = OTHER_INPUTS.iter().find_map(|prefix| name.strip_prefix(prefix));
                let is_repeat = shared.is_some_and(|rest| of_x.iter().any(|own| own == rest));
                let heading = (name.starts_with("x-") || shared.is_some()).then_some(PREFIXES);
                let flag = if heading.is_some() { flag.help_heading(heading) } else { flag };
                // The long form of help would give each flag three lines.
                match flag.get_id() == "help" {
                    true => {
                        flag.action(clap::ArgAction::HelpShort).help("Print help").long_help(None)
                    }
                    false => flag.hide_short_help(false).hide(is_repeat),
                }
            })
        })
        .mut_subcommands(|subcommand| match subcommand.get_long_about().cloned() {
            Some(about) => subcommand.about(about),
            None => subcommand,
        })
}
