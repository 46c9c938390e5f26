//! How the model was fitted: the validation path, the convergence, the notes and the command.

use maud::{Markup, html};

use super::Report;
use super::chart::{Chart, Point, Scale};
use super::page::Page;
use crate::model::{Selection, Status};
use crate::readable::{count, counted, significant};

const SIZE: Point = [480.0, 250.0];

pub(super) fn write(report: &Report, page: &mut Page) {
    let (info, history) = (&report.info, &report.model.record.history);
    let words: Vec<_> = info.command.iter().map(|word| shell_word(word)).collect();
    page.add(html! { section #fit {
        h2 { "How the model was fitted" }
        dl.facts { @for (label, value) in info.facts() { dt { (label) } dd { (value) } } }
        .pair {
            @if let Some(selection) = &info.selection { (path(selection, info.has_x)) }
            @if history.len() > 1 { (convergence(history, info.status)) }
        }
        (notes("What the training input lost, and what was guessed", &info.notes))
        (notes("Notes on the input of this report", &report.job.notes()))
        @if !words.is_empty() {
            h3 { "The command that repeats the fit" }
            pre { "sgimc-stream " (words.join(" ")) }
        }
    } });
}

fn notes(title: &str, notes: &[String]) -> Markup {
    html! { @if !notes.is_empty() { h3 { (title) } ul { @for note in notes { li { (note) } } } } }
}

fn path(selection: &Selection, has_features: bool) -> Markup {
    let steps = || (1..).map(f64::from).zip(&selection.steps);
    let plain = || steps().map(|(x, step)| ([x, step.plain.loss], step.plain.standard_error));
    let refits = || steps().filter_map(|(x, step)| Some([x, step.refit?.loss]));
    let bars = || plain().map(|([x, loss], error)| [[x, loss - error], [x, loss + error]]);
    let last = selection.steps.len();
    let ticks = steps()
        .step_by(last.div_ceil(8))
        .map(|(x, step)| (x, if has_features { count(step.selected_x) } else { x.to_string() }));
    let title =
        if has_features { "distinct features let in, as the penalty weakens" } else { "step" };
    let across = Scale::new(title, [0.5, last as f64 + 0.5], ticks.collect());
    let up = Scale::around(
        "error on validation entries",
        bars().flatten().chain(refits()).map(|point| point[1]),
    );
    let mut chart = Chart::new(SIZE, across, up);
    chart.segments("thin", bars());
    chart.line("second", refits());
    chart.line("", plain().map(|(point, _)| point));
    for (x, step) in steps() {
        let hint = format!(
            "penalty {}, loss {}; {}",
            significant(step.mu, 3),
            significant(step.plain.loss, 4),
            step.status
        );
        chart.circle("dot", [x, step.plain.loss], 3.0, &hint);
    }
    let step = &selection.steps[selection.chosen];
    let chosen = [
        selection.chosen as f64 + 1.0,
        step.refit.filter(|_| selection.refit).unwrap_or(step.plain).loss,
    ];
    chart.circle("chosen", chosen, 7.0, "the chosen step");
    let [x, y] = chart.place(chosen);
    chart.label([x, (y - 13.0).max(10.0)], "middle", "chosen");
    let unfinished = steps().filter(|(_, step)| step.status != Status::Converged).count();
    html! { figure {
        h3 { "Choosing how many features to keep" }
        (chart)
        figcaption {
            "Each step weakens the penalty and is judged on " (selection.held_out) " that were held out, in "
            @if selection.folds == 1 { "one split" } @else { (selection.folds) " folds" }
            ". Lower is better."
            @if refits().next().is_some() { " The blue line is after refitting the kept features under a weaker penalty." }
            @if unfinished > 0 { " " (counted(unfinished, "step", "steps")) " did not converge." }
        }
    } }
}

fn convergence(history: &[f64], status: Status) -> Markup {
    let rounds = (1..=history.len()).step_by(history.len().div_ceil(8));
    let ticks = rounds.map(|round| (round as f64, round.to_string())).collect();
    let across = Scale::new("round of the final fit", [0.5, history.len() as f64 + 0.5], ticks);
    let mut chart = Chart::new(SIZE, across, Scale::around("", history.iter().copied()));
    chart
        .line("", history.iter().zip(1..).map(|(&objective, round)| [f64::from(round), objective]));
    html! { figure {
        h3 { "Settling on a solution" }
        (chart)
        figcaption {
            "What the solver minimises, the error on training entries plus the penalty, should fall and level off. "
            "The fit " (status) "."
        }
    } }
}

/// A word as a POSIX shell would take it.
fn shell_word(word: &str) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./=:,+@%".contains(letter);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', "'\\''")),
    }
}
