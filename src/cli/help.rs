//! `fit -h`: the flags that most people need, on one screen. `fit --help` has them all.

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
