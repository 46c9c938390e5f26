//! The opening: how well each column is predicted, and from which features.

use maud::{Markup, html};

use super::Report;
use super::accuracy::{Accuracy, Column, Source};
use super::page::Page;
use crate::error::Result;
use crate::input::Units;
use crate::metrics::Metric;
use crate::model::Status;
use crate::readable::{count, counted, signed, significant};

/// Further columns are folded away.
const OPEN_COLUMNS: usize = 20;
const FEATURES_PER_COLUMN: usize = 3;
/// A feature with less than this share of the first one's importance would only mislead.
const NOTABLE: f32 = 0.15;

pub(super) fn write(report: &Report, page: &mut Page) -> Result<()> {
    page.literal("<section id=\"answer\">");
    page.add(html! {
        (lead(report))
        @if report.info.status != Status::Converged {
            p.warning { "The fit " (report.info.status) ". Treat its features with care." }
        }
        @if let Some(accuracy) = &report.accuracy {
            (source(accuracy)) (tiles(report, accuracy))
        } @else {
            p.warning {
                "Nothing here says how accurate the model is: its penalty was given, so no entries were held out. Run "
                code { "report" } " again with the features and " code { "--entries" } " that the fit did not see."
            }
        }
    });
    report.accuracy.iter().try_for_each(|accuracy| write_columns(report, accuracy, page))?;
    page.literal("</section>\n");
    Ok(())
}

fn lead(report: &Report) -> Markup {
    let info = &report.info;
    let value = match report.model.units() {
        Units::Linear => "a value",
        Units::Log2 => "the log2 of a value",
        Units::Dilutions => "the log2 MIC",
    };
    let what = report.classes().map_or(value.to_owned(), |[no, yes]| format!("{yes} or {no}"));
    let columns = counted(info.training_columns, "column", "columns");
    let sides = [(info.has_x, info.selected_x), (info.has_y, info.selected_y)];
    let selected: usize = sides.iter().filter(|side| side.0).map(|side| side.1).sum();
    let from = match info.has_x || info.has_y {
        true => counted(selected, "selected feature", "selected features"),
        false => "the other entries of its rows and columns".to_owned(),
    };
    let measured = report.accuracy.as_ref().and_then(|accuracy| {
        let classes = report.classes().filter(|_| accuracy.headline == Metric::Auc);
        Some((accuracy.evaluation.mean().get(accuracy.headline)?, classes))
    });
    html! { p.lead {
        "This model predicts " b { (what) } " for " (columns) " from " (from) "."
        @if let Some(found) = info.findings {
            " The data supports " b { (counted(found, "finding", "findings")) } "."
        }
        @if let Some((mean, classes)) = measured {
            @let percent = format!("{:.0}", 100.0 * mean);
            @if let Some([no, yes]) = classes {
                " Given one " (yes) " and one " (no) " of the same column, the model picks out the " (yes) " "
                b { (percent) " times in 100" } " on average. Guessing would get 50."
            } @else if mean > 0.005 {
                " In the average column the model explains " b { (percent) "% of the variation" } " between rows."
            } @else {
                " In the average column the model does " b { "no better than that column's mean" } "."
            }
        }
    } }
}

fn source(accuracy: &Accuracy) -> Markup {
    let (class, meaning) = match accuracy.source {
        Source::Validation => (
            "source",
            "each was scored by a fit that had not seen it. They also chose the model's settings, \
             so new data may do a little worse"
                .to_owned(),
        ),
        Source::CrossValidation(held_out) => (
            "source",
            format!(
                "the whole fit was cross-validated in folds of {held_out}, so no choice had seen the entries that judge it"
            ),
        ),
        Source::Given(Some(0.0)) => ("source", "the fit did not see them".to_owned()),
        Source::Given(Some(share)) => (
            "warning",
            format!(
                "by their names, the fit saw about {:.0}% of them, so new data will do worse",
                (100.0 * share).max(1.0)
            ),
        ),
        Source::Given(None) => {
            ("source", "they are a fair test only if the fit did not see them".to_owned())
        }
    };
    html! { p class=(class) {
        "Every figure of accuracy on this page comes from "
        b { (count(accuracy.evaluation.pooled().entries)) " " (accuracy.noun()) " entries" } ": " (meaning) "."
    } }
}

fn tiles(report: &Report, accuracy: &Accuracy) -> Markup {
    let mean = accuracy.evaluation.mean();
    let prominent = mean.iter().filter(|(metric, _)| is_prominent(*metric, accuracy));
    html! {
        .tiles { @for (metric, value) in prominent.take(4) { div { b { (show(metric, value)) } (meaning(report, metric)) } } }
        p.aside { "Each is the mean over the columns." }
    }
}

/// The metrics that the opening and the cards show. The full table has the others too.
pub(super) fn is_prominent(metric: Metric, accuracy: &Accuracy) -> bool {
    use Metric::*;
    match accuracy.headline {
        _ if accuracy.evaluation.family.contains(&CategoricalAgreement) => {
            matches!(
                metric,
                EssentialAgreement | CategoricalAgreement | MajorErrors | VeryMajorErrors
            )
        }
        Auc => matches!(metric, Auc | Sensitivity | Specificity | Precision),
        _ => matches!(metric, R2 | Rmse | Correlation | WithinOneDilution),
    }
}

/// A metric in plain words, with its usual name.
pub(super) fn meaning(report: &Report, metric: Metric) -> String {
    let [no, yes] = report.classes().unwrap_or(["negative", "positive"]);
    let words = match metric {
        Metric::Auc => format!("{yes} ranked above {no}"),
        Metric::Sensitivity => format!("{yes} called {yes}"),
        Metric::Specificity => format!("{no} called {no}"),
        Metric::Precision => format!("Right {yes} calls"),
        Metric::EssentialAgreement => "Within one dilution".to_owned(),
        Metric::CategoricalAgreement => "R, I or S as observed".to_owned(),
        Metric::MajorErrors => "S called R".to_owned(),
        Metric::VeryMajorErrors => "R called S".to_owned(),
        Metric::R2 => "Variation explained".to_owned(),
        Metric::Rmse => "Typical error".to_owned(),
        Metric::Correlation => "Agreement".to_owned(),
        Metric::WithinOneDilution => return "Within one dilution".to_owned(),
        other => return other.title().to_owned(),
    };
    format!("{words} ({})", metric.title())
}

pub(super) fn show(metric: Metric, value: Option<f64>) -> String {
    match (metric, value) {
        (_, None) => "–".to_owned(),
        (Metric::Rmse | Metric::Mae, Some(value)) => significant(value, 3),
        (Metric::Auc | Metric::F1 | Metric::R2 | Metric::Correlation, Some(value)) => {
            // Adding zero takes the sign off a value that rounds to zero.
            format!("{:.2}", (100.0 * value).round() / 100.0 + 0.0)
        }
        (Metric::MajorErrors | Metric::VeryMajorErrors, Some(share)) => {
            format!("{:.1}%", 100.0 * share)
        }
        (_, Some(share)) => format!("{:.0}%", 100.0 * share),
    }
}

fn write_columns(report: &Report, accuracy: &Accuracy, page: &mut Page) -> Result<()> {
    let [up, down] = report.directions();
    let (title, floor) = match accuracy.headline {
        Metric::Auc => ("AUC", "0.5: guessing"),
        _ => ("R²", "0: the mean"),
    };
    let (open, folded) = accuracy.columns.split_at(OPEN_COLUMNS.min(accuracy.columns.len()));
    page.add(html! {
        h2 { @if report.findings.is_some() { "What was found, and how well each column is predicted" }
             @else { "How well each column is predicted, and from what" } }
        p {
            "The dot is the estimate, and the band its 95% interval. A feature "
            span.chip.up { "▲ " (up) } "or " span.chip.down { "▼ " (down) }
        }
        .answer {
            .head {
                span { "Column" } span { (title) } span.ends { span { (floor) } span { "1: perfect" } } span { "Entries" }
                span { @if report.findings.is_some() { "Findings" } @else { "Most important features" } }
            }
            @for column in open { (line(report, accuracy, column)) }
        }
    });
    if !folded.is_empty() {
        page.literal("<details class=\"printed\">");
        page.add(html! { summary { "The other " (counted(folded.len(), "column", "columns")) ", which do less well" } });
        page.literal("<div class=\"answer\">");
        for column in folded {
            report.job.check()?;
            page.add(line(report, accuracy, column));
        }
        page.literal("</div></details>");
    }
    if let left_out @ 1.. = accuracy.evaluation.columns().count() - accuracy.columns.len() {
        page.add(html! { p.aside {
            (count(left_out)) " more columns count in the means; " code { "evaluate --json" } " lists them."
        } });
    }
    Ok(())
}

fn line(report: &Report, accuracy: &Accuracy, column: &Column) -> Markup {
    let metric = accuracy.headline;
    let is_unpredictable = column
        .trained
        .is_some_and(|at| report.model.unpredictable.binary_search(&(at as u32)).is_ok());
    let floor = if metric == Metric::Auc { 0.5 } else { 0.0 };
    let percent = |value: f64| 100.0 * ((value - floor) / (1.0 - floor)).clamp(0.0, 1.0);
    html! { div {
        b { (column.name) } span { (show(metric, column.get(metric))) }
        @if let Some(value) = column.get(metric) {
            @let [low, high] = column.interval(metric).unwrap_or([value; 2]).map(percent);
            span.range {
                i style=(format!("left:{low:.1}%;width:{:.1}%", high - low)) {}
                b style=(format!("left:{:.1}%", percent(value))) {}
            }
        } @else {
            small { "its entries are all alike" }
        }
        small { (describe_entries(report, accuracy, column)) }
        span { @if is_unpredictable { span.chip { "cannot be predicted" } } @if let Some(at) = column.trained { (chips(report, at)) } }
    } }
}

/// A column's first findings or, if the fit did not look for any, its most important features.
fn chips(report: &Report, column: usize) -> Markup {
    let chip = |name: String, effect: f32| {
        let (direction, arrow) = if effect > 0.0 { ("up", "▲ ") } else { ("down", "▼ ") };
        html! { span.chip.(direction) title={ "effect " (signed(effect)) } { (arrow) (name) } }
    };
    let Some(findings) = report.findings else {
        let best = report.ranking.for_column(column, FEATURES_PER_COLUMN);
        let notable = best.iter().filter(|class| class.importance >= NOTABLE * best[0].importance);
        return html! { @for class in notable { (chip(class.label(32), class.effect.unwrap_or(0.0))) } };
    };
    let all = findings.for_column(column).count();
    html! {
        @for finding in findings.for_column(column).take(FEATURES_PER_COLUMN) {
            (chip(finding.label(32), finding.lead().effect))
        }
        @if all == 0 { small { "no finding" } }
        @if all > FEATURES_PER_COLUMN { small { "and " (all - FEATURES_PER_COLUMN) " more" } }
    }
}

/// Such as `120 R, 310 S`.
pub(super) fn describe_entries(report: &Report, accuracy: &Accuracy, column: &Column) -> String {
    let (all, positives) = (column.tally.entries, column.tally.positives);
    match report.classes().filter(|_| accuracy.headline == Metric::Auc) {
        Some([no, yes]) if yes.starts_with(char::is_alphabetic) => {
            format!("{} {yes}, {} {no}", count(positives), count(all - positives))
        }
        Some(_) => format!("{} positive of {}", count(positives), count(all)),
        None => counted(all, "entry", "entries"),
    }
}
