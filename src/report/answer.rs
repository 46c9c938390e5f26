//! The opening: how well each column is predicted, and from which features.

use super::Report;
use super::accuracy::{Accuracy, Column, Source};
use super::page::{Page, Text};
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
    write!(page, "<section id=\"answer\">");
    write_lead(report, page);
    if report.info.status != Status::Converged {
        let status = report.info.status;
        write!(page, "<p class=\"warning\">The fit {status}. Treat its features with care.</p>");
    }
    match &report.accuracy {
        Some(accuracy) => {
            write_source(accuracy, page);
            write_tiles(report, accuracy, page);
            write_columns(report, accuracy, page)?;
        }
        None => write!(
            page,
            "<p class=\"warning\">Nothing here says how accurate the model is: its penalty was \
             given, so no entries were held out. Run <code>report</code> again with the features \
             and <code>--entries</code> that the fit did not see.</p>"
        ),
    }
    writeln!(page, "</section>");
    Ok(())
}

fn write_lead(report: &Report, page: &mut Page) {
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
    write!(page, "<p class=\"lead\">This model predicts <b>{what}</b> for {columns} from {from}.");
    if let Some(accuracy) = &report.accuracy
        && let Some(mean) = accuracy.evaluation.mean().get(accuracy.headline)
    {
        let percent = format!("{:.0}", 100.0 * mean);
        match report.classes().filter(|_| accuracy.headline == Metric::Auc) {
            Some([no, yes]) => write!(
                page,
                " Given one {yes} and one {no} of the same column, it picks out the {yes} \
                 <b>{percent} times in 100</b> on average. Guessing would get 50."
            ),
            None if mean > 0.005 => write!(
                page,
                " In the average column it explains <b>{percent}% of the variation</b> between rows."
            ),
            None => write!(
                page,
                " In the average column it does <b>no better than that column's mean</b>."
            ),
        }
    }
    write!(page, "</p>");
}

fn write_source(accuracy: &Accuracy, page: &mut Page) {
    let entries = format!(
        "<b>{} {} entries</b>",
        count(accuracy.evaluation.pooled().entries),
        accuracy.noun()
    );
    let (class, meaning) = match accuracy.source {
        Source::Validation => (
            "source",
            "each was scored by a fit that had not seen it. They also chose the model's settings, \
             so new data may do a little worse"
                .to_owned(),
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
    write!(
        page,
        "<p class=\"{class}\">Every figure of accuracy on this page comes from {entries}: {meaning}.</p>"
    );
}

fn write_tiles(report: &Report, accuracy: &Accuracy, page: &mut Page) {
    let mean = accuracy.evaluation.mean();
    write!(page, "<div class=\"tiles\">");
    for (metric, value) in mean.iter().filter(|(metric, _)| is_prominent(*metric, accuracy)).take(4)
    {
        write!(page, "<div><b>{}</b>{}</div>", show(metric, value), meaning(report, metric));
    }
    write!(page, "</div><p class=\"aside\">Each is the mean over the columns.</p>");
}

/// The metrics that the opening and the cards show. The full table has the others too.
pub(super) fn is_prominent(metric: Metric, accuracy: &Accuracy) -> bool {
    use Metric::*;
    match accuracy.headline {
        Auc => matches!(metric, Auc | Sensitivity | Specificity | Precision),
        _ => matches!(metric, R2 | Rmse | Correlation | WithinOneDilution),
    }
}

/// A metric in plain words, with its usual name.
pub(super) fn meaning(report: &Report, metric: Metric) -> String {
    let [no, yes] = report.classes().unwrap_or([Text("negative"), Text("positive")]);
    let words = match metric {
        Metric::Auc => format!("{yes} ranked above {no}"),
        Metric::Sensitivity => format!("{yes} called {yes}"),
        Metric::Specificity => format!("{no} called {no}"),
        Metric::Precision => format!("Right {yes} calls"),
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
            format!("{value:.2}")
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
    write!(
        page,
        "<h2>How well each column is predicted, and from what</h2><p>The dot is the estimate, and \
         the band its 95% interval. A feature <span class=\"chip up\">▲ {up}</span>or \
         <span class=\"chip down\">▼ {down}</span></p>\
         <div class=\"answer\"><div class=\"head\"><span>Column</span><span>{title}</span>\
         <span class=\"ends\"><span>{floor}</span><span>1: perfect</span></span>\
         <span>Entries</span><span>Most important features</span></div>"
    );
    for (number, column) in accuracy.columns.iter().enumerate() {
        report.job.check()?;
        if number == OPEN_COLUMNS {
            let rest = counted(accuracy.columns.len() - number, "column", "columns");
            write!(
                page,
                "</div><details class=\"printed\"><summary>The other {rest}, which do less well</summary><div class=\"answer\">"
            );
        }
        write_column(report, accuracy, column, page);
    }
    write!(page, "</div>{}", if accuracy.columns.len() > OPEN_COLUMNS { "</details>" } else { "" });
    if let left_out @ 1.. = accuracy.evaluation.columns().count() - accuracy.columns.len() {
        let left_out = count(left_out);
        write!(
            page,
            "<p class=\"aside\">{left_out} more columns count in the means; <code>evaluate --json</code> lists them.</p>"
        );
    }
    Ok(())
}

fn write_column(report: &Report, accuracy: &Accuracy, column: &Column, page: &mut Page) {
    let (metric, tally) = (accuracy.headline, &column.tally);
    let floor = if metric == Metric::Auc { 0.5 } else { 0.0 };
    let percent = |value: f64| 100.0 * ((value - floor) / (1.0 - floor)).clamp(0.0, 1.0);
    write!(
        page,
        "<div><b>{}</b><span>{}</span>",
        Text(&column.name),
        show(metric, tally.get(metric))
    );
    match tally.get(metric) {
        Some(value) => {
            let [low, high] = tally.interval(metric).unwrap_or([value; 2]).map(percent);
            write!(
                page,
                "<span class=\"range\"><i style=\"left:{low:.1}%;width:{:.1}%\"></i>\
                 <b style=\"left:{:.1}%\"></b></span>",
                high - low,
                percent(value)
            );
        }
        None => write!(page, "<small>its entries are all alike</small>"),
    }
    write!(page, "<small>{}</small><span>", describe_entries(report, accuracy, column));
    let best = column.trained.map(|at| report.ranking.for_column(at, FEATURES_PER_COLUMN));
    let best = best.unwrap_or_default();
    for class in best.iter().filter(|class| class.importance >= NOTABLE * best[0].importance) {
        let (effect, name) = (class.effect.unwrap_or(0.0), Text(class.label(32)));
        let (direction, arrow) = if effect > 0.0 { ("up", '▲') } else { ("down", '▼') };
        write!(
            page,
            "<span class=\"chip {direction}\" title=\"effect {}\">{arrow} {name}</span>",
            signed(effect)
        );
    }
    writeln!(page, "</span></div>");
}

/// Such as `120 R, 310 S`.
pub(super) fn describe_entries(report: &Report, accuracy: &Accuracy, column: &Column) -> String {
    let (all, positives) = (column.tally.entries, column.tally.positives);
    match report.classes().filter(|_| accuracy.headline == Metric::Auc) {
        Some([no, yes]) if yes.0.starts_with(char::is_alphabetic) => {
            format!("{} {yes}, {} {no}", count(positives), count(all - positives))
        }
        Some(_) => format!("{} positive of {}", count(positives), count(all)),
        None => counted(all, "entry", "entries"),
    }
}
