//! The evidence of the findings, and the importance of the selected features, along the genome.

use std::collections::BTreeMap;

use maud::html;
use sgimc_mutations::Locus;

use super::Report;
use super::chart::{Chart, Point, Scale};
use super::page::Page;
use crate::model::{Axis, Finding, Findings};
use crate::readable::{count, shorten, significant};

const MOST_SITES: usize = 3000;
/// A large class would paint the whole genome with one importance.
const SITES_PER_CLASS: usize = 5;
const MOST_LABELS: usize = 12;
const SIZE: Point = [1000.0, 280.0];

struct Site {
    name: String,
    contig: String,
    position: f64,
    height: f64,
    gene: Option<String>,
}

impl Site {
    /// If the feature has a position.
    fn of(report: &Report, feature: &str, height: f32) -> Option<Self> {
        let Locus { contig, position, gene, .. } = report.locator.locate(feature)?;
        Some(Self {
            name: feature.to_owned(),
            contig,
            position: position as f64,
            height: height.into(),
            gene,
        })
    }
}

pub(super) fn write_importance(report: &Report, page: &mut Page) {
    let sites = report.ranking.overall(Axis::Rows).flat_map(|class| {
        class
            .members()
            .take(SITES_PER_CLASS)
            .filter_map(move |name| Site::of(report, name, class.importance))
    });
    let sites: Vec<Site> = sites.take(MOST_SITES).collect();
    let Some(chart) = plot(&sites, "importance") else { return };
    let scope = match sites.len() {
        MOST_SITES => format!("Each of the {} most important features", count(MOST_SITES)),
        _ => "Each selected feature".to_owned(),
    };
    page.add(html! {
        h3 { "Along the genome" }
        p { (scope) " stands at its position, as tall as it is important. Several at one place point to a gene." }
        figure.scroll { (chart) }
    });
}

pub(super) fn write_evidence(report: &Report, findings: Findings, page: &mut Page) {
    let site = |finding: Finding| {
        let site = Site::of(report, finding.lead().feature, finding.log10_bayes_factor)?;
        Some(Site { name: format!("{} {}", site.name, finding.column), ..site })
    };
    let mut sites = Vec::from_iter(findings.iter().filter_map(site));
    sites.sort_by(|a, b| b.height.total_cmp(&a.height));
    sites.truncate(MOST_SITES);
    let Some(chart) = plot(&sites, "evidence") else { return };
    page.add(html! {
        h3 { "The evidence along the genome" }
        p { "Each finding stands at its likeliest feature, as tall as its evidence." }
        figure.scroll { (chart) }
    });
}

/// The highest site comes first.
fn plot(sites: &[Site], measure: &str) -> Option<Chart> {
    let highest = sites.first()?.height;
    let (starts, across) = lay_out(sites);
    let point = |site: &Site| [starts[site.contig.as_str()] + site.position, site.height];
    let mut chart = Chart::new(SIZE, across, Scale::around(measure, [0.0, 1.08 * highest]));
    chart.segments("thin", sites.iter().map(point).map(|top| [[top[0], 0.0], top]));
    for site in sites.iter().take(200).rev() {
        let hint = format!("{}: {}", site.name, significant(site.height, 3));
        chart.circle("dot", point(site), 3.5, &hint);
    }
    // Labels go to the highest sites that have room, and to each gene once.
    let mut labelled: Vec<(&Site, Point, f64)> = Vec::new();
    for site in sites.iter().take(4 * MOST_LABELS) {
        let text = match site.name.strip_prefix(&format!("{}:", site.contig)) {
            Some(rest) => shorten(rest, 20),
            None => shorten(&site.name, 20),
        };
        let ([x, y], half_width) = (chart.place(point(site)), 3.2 * text.chars().count() as f64);
        let x = x.clamp(50.0 + half_width, SIZE[0] - half_width);
        let collides = |&(other, [other_x, other_y], other_half): &(&Site, Point, f64)| {
            (site.gene.is_some() && site.gene == other.gene)
                || ((x - other_x).abs() < half_width + other_half + 4.0
                    && (y - other_y).abs() < 15.0)
        };
        if labelled.len() < MOST_LABELS && !labelled.iter().any(collides) {
            chart.label([x, y - 7.0], "middle", &text);
            labelled.push((site, [x, y], half_width));
        }
    }
    Some(chart)
}

/// Sets the contigs end to end, each as long as its last site. Returns their starts and the scale.
fn lay_out(sites: &[Site]) -> (BTreeMap<&str, f64>, Scale) {
    // Shorter names first, so that chr2 comes before chr10.
    let mut lengths = BTreeMap::<(usize, &str), f64>::new();
    for site in sites {
        let length = lengths.entry((site.contig.len(), &site.contig)).or_insert(1.0);
        *length = length.max(1.02 * site.position);
    }
    let total: f64 = lengths.values().sum();
    let (mut starts, mut ticks, mut start) = (BTreeMap::new(), Vec::new(), 0.0);
    for (&(_, contig), length) in &lengths {
        starts.insert(contig, start);
        let room = (length / total * SIZE[0] / 6.5) as usize;
        ticks.extend((room >= 2).then(|| (start + length / 2.0, shorten(contig, room))));
        start += length;
    }
    let scale = match lengths.len() {
        1 => Scale::around(&format!("position on {}", sites[0].contig), [0.0, total / 1.02]),
        _ => Scale::new("contig", [0.0, total], ticks),
    };
    (starts, scale)
}
