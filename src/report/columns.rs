//! Each column's curves and metrics.

use maud::{Markup, html};

use super::Report;
use super::accuracy::{Accuracy, Column, Source};
use super::answer::{describe_entries, is_prominent, meaning, show};
use super::chart::{Chart, Scale};
use super::page::Page;
use super::table::{self, Cell};
use crate::metrics::Metric;
use crate::readable::{count, counted};

/// With more columns than the first number, only the second number of cards start unfolded.
const ALL_OPEN: usize = 18;
const OPEN_CARDS: usize = 6;
const DIAGONAL: [[f64; 2]; 2] = [[0.0, 0.0], [1.0, 1.0]];

pub(super) fn write(report: &Report, page: &mut Page) {
    let Some(accuracy) = &report.accuracy else { return };
    page.literal("<section id=\"columns\">");
    page.add(html! {
        h2 { "Each column in detail" }
        p {
            @if let Some([no, yes]) = report.classes().filter(|_| accuracy.headline == Metric::Auc) {
                "The left chart (the ROC curve) shows how many " (yes) " are found for each share of " (no)
                " wrongly called " (yes) ". Nearer the top left corner is better, and the ring is where the model "
                "draws its line. The right chart (calibration) shows whether predicted chances come true: they do "
                "when the dots lie on the diagonal."
            } @else {
                "Each dot is an entry, or one of an even sample. Perfect predictions would lie on the diagonal."
            }
            " All are from " (accuracy.noun()) " entries. Grey ranges are 95% intervals."
        }
    });
    let all = accuracy.columns.len();
    let (open, folded) = accuracy.columns.split_at(if all > ALL_OPEN { OPEN_CARDS } else { all });
    page.add(html! { .cards { @for column in open { (card(report, accuracy, column)) } } });
    if !folded.is_empty() {
        page.literal("<details>");
        page.add(html! { summary { "The other " (counted(folded.len(), "column", "columns")) ", which do less well" } });
        page.literal("<div class=\"cards\">");
        folded.iter().for_each(|column| page.add(card(report, accuracy, column)));
        page.literal("</div></details>");
    }
    write_table(accuracy, page);
    page.literal("</section>\n");
}

fn card(report: &Report, accuracy: &Accuracy, column: &Column) -> Markup {
    let metrics =
        accuracy.evaluation.family.iter().filter(|&&metric| is_prominent(metric, accuracy));
    html! { .card {
        h3 { (column.name) " " small { (describe_entries(report, accuracy, column)) } }
        .plots {
            @if let Some([no, yes]) = report.classes().filter(|_| accuracy.headline == Metric::Auc) {
                (roc(column, no, yes)) (calibration(column, yes))
            } @else {
                (scatter(column))
            }
        }
        dl { @for &metric in metrics {
            dt { (meaning(report, metric)) }
            dd { (show(metric, column.get(metric))) }
            dd { (range(column, metric).unwrap_or_default()) }
        } }
    } }
}

fn range(column: &Column, metric: Metric) -> Option<String> {
    let [low, high] = column.interval(metric)?.map(|bound| show(metric, Some(bound)));
    Some(format!("{} to {high}", low.trim_end_matches('%')))
}

fn roc(column: &Column, no: &str, yes: &str) -> Chart {
    let (across, up) =
        (Scale::share(&format!("{no} called {yes}")), Scale::share(&format!("{yes} found")));
    let mut chart = Chart::new([174.0, 162.0], across, up);
    chart.line("guide", DIAGONAL);
    chart.line("", column.roc.iter().copied());
    let [found, cleared] = [Metric::Sensitivity, Metric::Specificity].map(|it| column.get(it));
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
    page.add(html! {
        h3 { "Every figure" }
        p.aside {
            "From " (accuracy.noun()) " entries. Click a heading to sort. The intervals in brackets "
            @if let Source::CrossValidation(_) = accuracy.source { "resample whole rows, or their groups." }
            @else { "treat entries as independent, so they are too narrow when rows are close relatives." }
        }
    });
    let mut headings = vec![("Column", false), ("Entries", true)];
    headings.extend(family.iter().map(|metric| (metric.title(), true)));
    let rows = accuracy.columns.iter().map(|column| {
        let figure =
            |&metric: &Metric| match (show(metric, column.get(metric)), range(column, metric)) {
                (value, Some(range)) => format!("{value} ({range})"),
                (value, None) => value,
            };
        let cells = [column.name.clone(), count(column.tally.entries)]
            .into_iter()
            .chain(family.iter().map(figure));
        cells.map(Cell::from).collect()
    });
    table::write(page, "Search the columns", &headings, rows);
}
