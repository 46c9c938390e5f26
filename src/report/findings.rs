//! The findings: the effects that the data supports.

use maud::html;

use super::Report;
use super::page::Page;
use super::table::{self, Cell};
use crate::model::{Finding, Findings};
use crate::readable::{counted, probability, signed, significant};

/// The CSV file has the members beyond these.
const LISTED_MEMBERS: usize = 1000;

pub(super) fn write(report: &Report, page: &mut Page) {
    let Some(findings) = report.findings else { return };
    let bare = (0..findings.columns().len()).filter(|&at| findings.for_column(at).next().is_none());
    let (bare, is_empty) = (bare.count(), findings.iter().next().is_none());
    page.literal("<section id=\"findings\">");
    page.add(html! {
        h2 { "Findings: the effects that the data supports" }
        @if is_empty {
            p { "There is no finding. No single feature has enough evidence, even if many together predict well." }
        } @else {
            p {
                "Each line is one effect, beyond those of the column's other lines. Where the data cannot tell several "
                "features apart, the line is for all of them: one is the cause, or stands in for it, with a probability of 95%. "
                "The evidence is the odds for the effect as a power of ten, so 2 is 100 to 1. "
                @if bare > 0 { "For lack of evidence, " (counted(bare, "column has", "columns have")) " no finding." }
            }
        }
    });
    if !is_empty {
        let mut headings = vec![
            ("Column", false),
            ("Feature", false),
            ("Probability", true),
            ("Effect (95% interval)", true),
            ("Evidence", true),
            ("Carriers", true),
        ];
        headings.extend(report.catalogue.map(|_| ("In the catalogue", false)));
        let has_sets = findings.iter().any(|finding| finding.members().len() > 1);
        headings.extend(has_sets.then_some(("Or else", false)));
        let rows = findings.iter().map(|finding| cells(report, &finding, has_sets));
        table::write(page, "Search the findings", &headings, rows);
    }
    super::genome::write_evidence(report, findings, page);
    write_variances(findings, page);
    page.literal("</section>\n");
}

fn write_variances(findings: Findings, page: &mut Page) {
    let columns = findings
        .columns()
        .enumerate()
        .filter_map(|(at, name)| Some((name, findings.variance(at)?)));
    let mut columns = columns.take(LISTED_MEMBERS).peekable();
    if columns.peek().is_none() {
        return;
    }
    page.add(html! {
        h3 { "Where the variation lies" }
        p {
            "Relatedness is what relatives share beyond the findings, through many small causes or a common lineage. "
            "Unless the fit was given groups, the first two shares together are the heritability."
        }
    });
    let headings = [
        ("Column", false),
        ("In findings", true),
        ("With relatedness", true),
        ("Its standard error", true),
        ("In neither", true),
    ];
    let rows = columns.map(|(name, shares)| {
        let shares = [shares.findings, shares.relatedness, shares.standard_error, shares.rest];
        let texts = shares.map(|share| format!("{:.0}%", 100.0 * share));
        [name.to_owned()].into_iter().chain(texts).map(Cell::from).collect()
    });
    table::write(page, "Search the columns", &headings, rows);
}

fn cells(report: &Report, finding: &Finding, has_sets: bool) -> Vec<Cell> {
    let lead = finding.lead();
    let [low, high] = lead.interval.map(|bound| significant(bound, 2));
    let texts = [
        finding.column.to_owned(),
        match finding.describe() {
            set if set.is_empty() => lead.feature.to_owned(),
            set => format!("{} ({set})", lead.feature),
        },
        probability(lead.probability),
        format!("{} ({low} to {high})", signed(lead.effect)),
        format!("{:.1}", finding.log10_bayes_factor),
        finding.counts(),
    ];
    let marks = report.catalogue.map(|catalogue| finding.marks(catalogue));
    let others =
        finding.members().skip(1).take(LISTED_MEMBERS).map(|member| member.feature.to_owned());
    let others = has_sets.then(|| Cell::List(others.collect()));
    texts.into_iter().chain(marks).map(Cell::from).chain(others).collect()
}
