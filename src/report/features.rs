//! The selected features: a heat map by column, their places on the genome, and their tables.

use maud::html;

use super::page::Page;
use super::table::{self, Cell};
use super::{Report, genome};
use crate::error::Result;
use crate::model::{Axis, Ranked};
use crate::readable::{count, counted, shorten, signed, significant};

const HEAT_FEATURES: usize = 25;
const HEAT_COLUMNS: usize = 30;
/// A table ends with the class that takes it past this many features.
const MOST_FEATURES: usize = 200_000;

pub(super) fn write(report: &Report, page: &mut Page) -> Result<()> {
    let (info, ranking) = (&report.info, &report.ranking);
    if ranking.overall(Axis::Rows).len() + ranking.overall(Axis::Columns).len() == 0 {
        return Ok(());
    }
    page.literal("<section id=\"features\">");
    page.add(html! {
        h2 { "Features that help to predict" }
        p {
            "These come from the training entries. A selected feature predicts; it need not cause. Where columns "
            "go together, the cause of one can stand in for that of another."
        }
    });
    if ranking.overall(Axis::Rows).len() > 0 {
        write_heat_map(report, page);
        genome::write_importance(report, page);
        page.add(html! {
            h3 { "Every selected feature" }
            p {
                "Importance is how far a feature moves the scores of the training rows. Carriers are the training "
                "rows that have it. Features with the very same carriers share a line, because the data cannot "
                "tell them apart."
                @if info.selection.as_ref().is_some_and(|path| path.folds > 1) {
                    " One that most folds of the validation also chose is less likely to be chance."
                }
            }
        });
        write_table(report, Axis::Rows, page)?;
    }
    if ranking.overall(Axis::Columns).len() > 0 {
        page.add(html! { h3 { "Selected features of the columns" } });
        write_table(report, Axis::Columns, page)?;
    }
    page.literal("</section>\n");
    Ok(())
}

fn write_heat_map(report: &Report, page: &mut Page) {
    let ranking = &report.ranking;
    let classes: Vec<_> = ranking.overall(Axis::Rows).take(HEAT_FEATURES).collect();
    let shift = |class: &Ranked, column: usize| ranking.effect(class, column) * class.spread();
    let mut columns = Vec::new();
    for (column, name) in ranking.columns().enumerate() {
        let strength: f32 = classes.iter().map(|class| shift(class, column).powi(2)).sum();
        crate::metrics::keep_best(
            &mut columns,
            HEAT_COLUMNS,
            &report.model.columns.own.names,
            (strength, column, name),
        );
    }
    columns.sort_by_key(|&(_, column, _)| column);
    let shifts =
        classes.iter().flat_map(|class| columns.iter().map(move |at| shift(class, at.1).abs()));
    let deepest = shifts.fold(f32::MIN_POSITIVE, f32::max);
    let upright = columns.len() > 18 || columns.iter().any(|(.., name)| name.chars().count() > 6);

    let [up, down] = report.directions();
    let cell = |class: &Ranked, column: usize, name: &str| {
        let (effect, depth) =
            (ranking.effect(class, column), (shift(class, column).abs() / deepest).powf(0.7));
        html! {
            td .(if effect > 0.0 { "up" } else { "down" }) .deep[depth > 0.7]
                style=(format!("--depth:{depth:.2}")) title={ (name) ": " (signed(effect)) } {
                @if depth > 0.2 && !upright { (significant(effect, 2)) }
            }
        }
    };
    page.add(html! {
        h3 { "The " (classes.len()) " most important, column by column" }
        p {
            "A feature " span.chip.up { (up) } "or " span.chip.down { (down) }
            "A deeper colour means that it matters more there. "
            @if upright { "Point at a cell to see" } @else { "The numbers are" } " what it adds to the score."
            @if ranking.columns().len() > columns.len() {
                " These are the " (columns.len()) " columns that they move most."
            }
        }
        figure.scroll { table.heat.upright[upright] {
            thead { tr { th {} @for (.., name) in &columns { th { span { (shorten(name, 20)) } } } } }
            tbody { @for class in &classes { tr {
                th { (class.label(36)) }
                @for &(_, column, name) in &columns { (cell(class, column, name)) }
            } } }
        } }
    });
}

/// A column of a table of features, and how to fill it.
type Field<'a> = (table::Heading<'a>, &'a dyn Fn(&Ranked) -> Cell);

fn write_table(report: &Report, axis: Axis, page: &mut Page) -> Result<()> {
    let (ranking, of_rows) = (&report.ranking, axis == Axis::Rows);
    let folds = report.info.selection.as_ref().map_or(0, |path| path.folds);
    let first = |class: &Ranked| class.members().next().unwrap_or_default().to_owned();
    let gene = |class: &Ranked| report.locator.locate(&first(class)).and_then(|locus| locus.gene);
    let strongest = |class: &Ranked| {
        let Some((effect, column)) = ranking.largest_effect(class) else { return String::new() };
        format!("{} ({})", report.model.columns.own.names.get(column), signed(effect))
    };
    let marks = |class: &Ranked| {
        let marks = class.members().filter_map(|name| report.catalogue?.mark(name));
        marks.take(3).collect::<Vec<_>>().join("; ")
    };
    let others =
        |class: &Ranked| class.members().skip(1).take(MOST_FEATURES).map(Into::into).collect();
    let fields: [(bool, Field); 9] = [
        (true, (("Rank", true), &|class| class.rank.to_string().into())),
        (true, (("Feature", false), &|class| first(class).into())),
        (
            of_rows && ranking.overall(axis).any(|class| gene(&class).is_some()),
            (("Gene", false), &|class| gene(class).unwrap_or_default().into()),
        ),
        (true, (("Importance", true), &|class| significant(class.importance, 3).into())),
        (true, (("Carriers", true), &|class| count(class.carriers).into())),
        (
            folds > 1,
            (("Folds", true), &|class| format!("{} of {folds}", class.folds.unwrap_or(0)).into()),
        ),
        (of_rows, (("Largest effect", false), &|class| strongest(class).into())),
        (
            of_rows && report.catalogue.is_some(),
            (("In the catalogue", false), &|class| marks(class).into()),
        ),
        (
            ranking.overall(axis).any(|class| class.members().len() > 1),
            (("Identical to", false), &|class| Cell::List(others(class))),
        ),
    ];
    let fields: Vec<Field> =
        fields.into_iter().filter(|field| field.0).map(|field| field.1).collect();
    let headings: Vec<_> = fields.iter().map(|field| field.0).collect();
    let (mut features, mut listed) = (0, 0);
    let classes = ranking.overall(axis).take_while(|class| {
        let has_room = features < MOST_FEATURES && report.job.check().is_ok();
        features += class.members().len();
        listed += usize::from(has_room);
        has_room
    });
    let rows = classes.map(|class| fields.iter().map(|field| field.1(&class)).collect());
    table::write(page, "Search the features", &headings, rows);
    if let left_out @ 1.. = ranking.overall(axis).len() - listed {
        let left_out = counted(left_out, "less important line is", "less important lines are");
        page.add(
            html! { p.aside { (left_out) " left out; " code { "features -o" } " lists all." } },
        );
    }
    report.job.check()
}
