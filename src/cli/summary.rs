//! How a fit ends: how well each column is predicted, and what was found.

use std::collections::BTreeSet;

use sgimc_stream::{Findings, Job, Metric, Model, Result, VarianceShares};

use super::table::{Table, count, shorten};

const MOST_COLUMNS: usize = 50;
const NAMED_FINDINGS: usize = 3;

/// The table of columns. It is empty if the fit held nothing out.
pub fn of_columns(model: &Model, job: &Job) -> Result<String> {
    let Some(evaluation) = model.held_out(job)? else { return Ok(String::new()) };
    let findings = model.findings().ok();
    let metric = if evaluation.pooled().positives.is_some() { Metric::Auc } else { Metric::R2 };
    let unpredictable = BTreeSet::from_iter(model.unpredictable_columns());
    let mut table = Table::new("<>><");
    let heading = format!("held-out {}", metric.title());
    table.push(["column", "entries", &heading].into_iter().chain(findings.map(|_| "findings")));
    let columns = evaluation.columns().count();
    // Of many columns, the mean says more than the first few would.
    let (shown, mut positions) =
        (columns <= MOST_COLUMNS, model.intercepts().map(|it| it.0).enumerate());
    for (name, metrics) in evaluation.columns().take_while(|_| shown) {
        let position = positions.find(|it| it.1 == name).map_or(0, |it| it.0);
        let mut remarks =
            Vec::from_iter(unpredictable.contains(name).then(|| "cannot be predicted".to_owned()));
        remarks.extend(findings.map(|findings| name_findings(findings, position)));
        table.push([
            shorten(name, 40),
            count(metrics.entries),
            figure(metrics.get(metric)),
            remarks.join("; "),
        ]);
    }
    let mean = evaluation.mean();
    if columns > 1 {
        table.push([
            format!("mean of {}", count(columns)),
            count(mean.entries),
            figure(mean.get(metric)),
        ]);
    }
    Ok(format!(
        "\n{table}\n`cv` gives stricter figures with intervals, and `info` the terms and penalties.\n"
    ))
}

fn figure(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), |value| format!("{value:.3}"))
}

fn name_findings(findings: Findings<'_>, column: usize) -> String {
    let leads = findings.for_column(column).map(|finding| shorten(finding.lead().feature, 24));
    let (names, all) = (
        Vec::from_iter(leads.take(NAMED_FINDINGS)).join(", "),
        findings.for_column(column).count(),
    );
    match all {
        0 => "no finding".to_owned(),
        1..=NAMED_FINDINGS => names,
        _ => format!("{names} and {} more", all - NAMED_FINDINGS),
    }
}

/// Where each column's variance lies. It is empty if no column has enough rows to say.
pub fn of_variances(findings: Findings<'_>) -> String {
    let mut table = Table::new("<>");
    table.push(["share of variance", "in findings", "with relatedness", "±", "in neither"]);
    let columns = || {
        findings.columns().enumerate().filter_map(|(at, name)| Some((name, findings.variance(at)?)))
    };
    for (name, VarianceShares { findings, relatedness, standard_error, rest, .. }) in
        columns().take(MOST_COLUMNS)
    {
        let shares =
            [findings, relatedness, standard_error, rest].map(|it| format!("{:.0}%", 100.0 * it));
        table.push([shorten(name, 40)].into_iter().chain(shares));
    }
    match columns().count() {
        0 => String::new(),
        1..=MOST_COLUMNS => format!("\n{table}"),
        all => format!("\n{table}--variance OUT.csv lists all {} columns.\n", count(all)),
    }
}
