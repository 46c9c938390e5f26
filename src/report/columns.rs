//! Each column's curves and metrics.

use super::Report;
use super::accuracy::{Accuracy, Column};
use super::answer::{describe_entries, is_prominent, meaning, show};
use super::chart::{Chart, Scale};
use super::page::{Page, Text};
use super::table::{self, Cell};
use crate::metrics::{Metric, Tally};
use crate::readable::{count, counted};

/// With more columns than the first number, only the second number of cards start unfolded.
const ALL_OPEN: usize = 18;
const OPEN_CARDS: usize = 6;
const DIAGONAL: [[f64; 2]; 2] = [[0.0, 0.0], [1.0, 1.0]];

pub(super) fn write(report: &Report, page: &mut Page) {
    let Some(accuracy) = &report.accuracy else { return };
    write!(page, "<section id=\"columns\"><h2>Each column in detail</h2><p>");
    match report.classes().filter(|_| accuracy.headline == Metric::Auc) {
        Some([no, yes]) => write!(
            page,
            "The left chart (the ROC curve) shows how many {yes} are found for each share of {no} \
             wrongly called {yes}. Nearer the top left corner is better, and the ring is where the \
             model draws its line. The right chart (calibration) shows whether predicted chances \
             come true: they do when the dots lie on the diagonal."
        ),
        None => write!(
            page,
            "Each dot is an entry, or one of an even sample. Perfect predictions would lie on the diagonal."
        ),
    }
    let noun = accuracy.noun();
    write!(
        page,
        " All are from {noun} entries. Grey ranges are 95% intervals.</p><div class=\"cards\">"
    );
    let folds = accuracy.columns.len() > ALL_OPEN;
    for (number, column) in accuracy.columns.iter().enumerate() {
        if folds && number == OPEN_CARDS {
            let rest = counted(accuracy.columns.len() - number, "column", "columns");
            write!(
                page,
                "</div><details><summary>The other {rest}, which do less well</summary><div class=\"cards\">"
            );
        }
        write_card(report, accuracy, column, page);
    }
    write!(page, "</div>{}", if folds { "</details>" } else { "" });
    write_table(accuracy, page);
    writeln!(page, "</section>");
}

fn write_card(report: &Report, accuracy: &Accuracy, column: &Column, page: &mut Page) {
    let (name, entries) = (Text(&column.name), describe_entries(report, accuracy, column));
    write!(
        page,
        "<div class=\"card\"><h3>{name} <small>{entries}</small></h3><div class=\"plots\">"
    );
    match &report.info.classes {
        Some([no, yes]) if accuracy.headline == Metric::Auc => {
            write!(page, "{}{}", roc(column, no, yes), calibration(column, yes));
        }
        _ => write!(page, "{}", scatter(column)),
    }
    write!(page, "</div><dl>");
    for &metric in
        accuracy.evaluation.family.iter().filter(|&&metric| is_prominent(metric, accuracy))
    {
        let (value, range) = (show(metric, column.tally.get(metric)), range(&column.tally, metric));
        write!(
            page,
            "<dt>{}</dt><dd>{value}</dd><dd>{}</dd>",
            meaning(report, metric),
            range.unwrap_or_default()
        );
    }
    writeln!(page, "</dl></div>");
}

fn range(tally: &Tally, metric: Metric) -> Option<String> {
    let [low, high] = tally.interval(metric)?.map(|bound| show(metric, Some(bound)));
    Some(format!("{} to {high}", low.trim_end_matches('%')))
}

fn roc(column: &Column, no: &str, yes: &str) -> Chart {
    let (across, up) =
        (Scale::share(&format!("{no} called {yes}")), Scale::share(&format!("{yes} found")));
    let mut chart = Chart::new([174.0, 162.0], across, up);
    chart.line("guide", DIAGONAL);
    chart.line("", column.roc.iter().copied());
    let [found, cleared] =
        [Metric::Sensitivity, Metric::Specificity].map(|it| column.tally.get(it));
    if let Some((found, cleared)) = found.zip(cleared) {
        chart.circle("chosen", [1.0 - cleared, found], 4.0, "the model's threshold");
    }
    chart
}

fn calibration(column: &Column, yes: &str) -> Chart {
    let (across, up) =
        (Scale::share(&format!("predicted {yes}")), Scale::share(&format!("really {yes}")));
    let mut chart = Chart::new([174.0, 162.0], across, up);
    let bins = column.calibration.iter().filter(|bin| bin.weight > 0.0);
    let bins = bins.map(|bin| (bin.sums.map(|sum| sum / bin.weight), bin.entries));
    chart.line("guide", DIAGONAL);
    chart.line("thin", bins.clone().map(|(centre, _)| centre));
    for (centre, entries) in bins {
        let radius = 2.0 + 5.0 * (entries as f64 / column.tally.entries as f64).sqrt();
        chart.circle("dot", centre, radius, &counted(entries, "entry", "entries"));
    }
    chart
}

fn scatter(column: &Column) -> Chart {
    let values = || column.points.iter().flatten().copied();
    let (across, up) = (Scale::around("predicted", values()), Scale::around("observed", values()));
    let diagonal = across.range().map(|end| [end, end]);
    let mut chart = Chart::new([320.0, 210.0], across, up);
    chart.line("guide", diagonal);
    chart.segments("cloud", column.points.iter().map(|&point| [point; 2]));
    chart
}

fn write_table(accuracy: &Accuracy, page: &mut Page) {
    let family = accuracy.evaluation.family;
    write!(
        page,
        "<h3>Every figure</h3><p class=\"aside\">From {} entries. Click a heading to sort. The \
         intervals in brackets treat entries as independent, so they are too narrow when rows are \
         close relatives.</p>",
        accuracy.noun()
    );
    let mut headings = vec![("Column", false), ("Entries", true)];
    headings.extend(family.iter().map(|metric| (metric.title(), true)));
    let rows = accuracy.columns.iter().map(|Column { name, tally, .. }| {
        let figure =
            |&metric: &Metric| match (show(metric, tally.get(metric)), range(tally, metric)) {
                (value, Some(range)) => format!("{value} ({range})"),
                (value, None) => value,
            };
        let cells =
            [name.clone(), count(tally.entries)].into_iter().chain(family.iter().map(figure));
        cells.map(Cell::from).collect()
    });
    table::write(page, "Search the columns", &headings, rows);
}
