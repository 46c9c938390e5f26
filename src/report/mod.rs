//! One HTML page about a model, which needs no network and no other file.

mod accuracy;
mod answer;
mod chart;
mod columns;
mod features;
mod findings;
mod fitting;
mod genome;
mod page;
mod table;

use std::path::Path;

use maud::html;
use sgimc_mutations::Locator;

use crate::cv::CrossValidation;
use crate::error::Result;
use crate::input::Breakpoints;
use crate::input::mutations::Catalogue;
use crate::job::Job;
use crate::model::{Features, Findings, Model, ModelInfo, Ranking};
use crate::store::entries::Entries;
use accuracy::Accuracy;
use page::Page;

/// What a report is about, beside the model.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct ReportOptions<'a> {
    /// The heading of the page.
    pub title: Option<&'a str>,
    /// Entries to measure the model on, and the features that they were opened with. Without them
    /// the figures come from the model's own validation.
    pub test: Option<(Features<'a>, &'a Entries)>,
    /// Whether the pairs that a listed row does not list are zeros. By default, as in training.
    pub missing_zero: Option<bool>,
    /// Figures from outer folds, which take the place of those.
    pub cross_validation: Option<&'a CrossValidation>,
    /// For a model of MICs or zones: also measure R, I and S, as these tell them apart.
    pub breakpoints: Option<&'a Breakpoints>,
    /// Known variants, to mark among the selected features.
    pub catalogue: Option<&'a Catalogue>,
}

/// Everything that the sections draw on.
struct Report<'a> {
    model: &'a Model,
    info: ModelInfo,
    ranking: Ranking<'a>,
    /// Absent if the fit did not look for any.
    findings: Option<Findings<'a>>,
    /// Absent when there are neither entries nor held-out scores.
    accuracy: Option<Accuracy>,
    locator: Locator<'a>,
    catalogue: Option<&'a Catalogue>,
    job: &'a Job,
}

impl Model {
    /// Writes a self-contained HTML page: how well each column is predicted, from which features,
    /// and how the model was fitted.
    pub fn report(
        &self,
        path: impl AsRef<Path>,
        options: &ReportOptions<'_>,
        job: &Job,
    ) -> Result<()> {
        let mut page = Page::create(path.as_ref())?;
        let report = Report {
            model: self,
            info: self.info(),
            ranking: self.features(job)?,
            findings: self.findings().ok(),
            accuracy: job.run(|| Accuracy::measure(self, options, job))?,
            locator: self.rows.read_options.mutations.locator(),
            catalogue: options.catalogue,
            job,
        };
        let title = options.title.unwrap_or("Model report");
        let policy = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
        page.literal("<!doctype html>\n<html lang=\"en\"><head>");
        page.add(html! {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            meta http-equiv="Content-Security-Policy" content=(policy);
            title { (title) }
        });
        page.literal(concat!(
            "<style>\n",
            include_str!("style.css"),
            "</style></head><body><main>\n"
        ));
        page.add(html! { header { p.kicker { "sgimc-stream report" } h1 { (title) } } });
        answer::write(&report, &mut page)?;
        findings::write(&report, &mut page);
        columns::write(&report, &mut page);
        features::write(&report, &mut page)?;
        fitting::write(&report, &mut page);
        page.add(html! { footer { "Made by sgimc-stream " (env!("CARGO_PKG_VERSION")) ". This page needs no network." } });
        page.literal(concat!(
            "</main><script>\n",
            include_str!("tables.js"),
            "</script></body></html>\n"
        ));
        page.commit()
    }
}

impl Report<'_> {
    /// The negative and the positive class.
    fn classes(&self) -> Option<[&str; 2]> {
        self.info.classes.as_ref().map(|classes| classes.each_ref().map(String::as_str))
    }

    /// What a positive and a negative effect do, in words.
    fn directions(&self) -> [String; 2] {
        match self.classes() {
            Some([negative, positive]) => [positive, negative].map(|to| format!("points to {to}")),
            None => ["raises the value", "lowers the value"].map(str::to_owned),
        }
    }
}
