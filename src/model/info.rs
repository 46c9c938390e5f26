//! What a model says about itself.

use std::path::Path;

use serde::Serialize;

use super::{Axis, Model, Question, QuestionAccuracy, Selection, Status, TermShare};
use crate::error::Result;
use crate::input::ReadOptions;
use crate::input::mutations::Catalogue;
use crate::job::Job;
use crate::objective::{Loss, Penalty};
use crate::readable::{count, counted, significant};
use crate::stream::pace;

/// The facts of a model. It serialises to the JSON that the `info` command prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ModelInfo {
    /// J on the training entries.
    pub objective: f64,
    /// Why the solver stopped.
    pub status: Status,
    /// The numbers in each line of U and V.
    pub rank: usize,
    /// How many of those directions are not zero.
    pub live_rank: usize,
    /// The rank of the additive term.
    pub additive_rank: usize,
    /// Selected features of the rows. Each member of a merged class counts.
    pub selected_x: usize,
    /// Selected features of the columns.
    pub selected_y: usize,
    /// Selected classes of identical row features.
    pub selected_classes_x: usize,
    /// Full passes over X.
    pub passes: u64,
    /// Alternations between U and V.
    pub alternations: u64,
    /// The loss of one entry.
    pub loss: Loss,
    /// The negative and the positive class, as training spelled them.
    pub classes: Option<[String; 2]>,
    /// The global intercept, which each exported column's intercept includes.
    pub intercept: Option<f32>,
    /// The weight of the columns' offsets in J.
    pub tau: f64,
    /// The same for their offsets to the coefficients of standardised covariates.
    pub covariate_tau: f64,
    /// The ridge on the additive term.
    pub additive_ridge: f64,
    /// The strength of the penalty in product form, before any refit, if a path chose it.
    pub mu: Option<f64>,
    /// The penalty on U.
    pub penalty_u: Penalty,
    /// The penalty on V.
    pub penalty_v: Penalty,
    /// Whether pairs that were not listed were zeros.
    pub missing_zero: bool,
    /// Whether the rows had features.
    pub has_x: bool,
    /// Whether the columns had features.
    pub has_y: bool,
    /// The covariates and the features with a penalty factor of 0.
    pub unpenalised: Vec<String>,
    /// Rows with a training entry.
    pub training_rows: u64,
    /// Columns with a training entry.
    pub training_columns: u64,
    /// Training entries.
    pub training_entries: u64,
    /// The penalty path, unless the penalty was given.
    pub selection: Option<Selection>,
    /// What the input lost, what was guessed, and the hard cases met.
    pub notes: Vec<String>,
    /// The arguments that repeat the fit.
    pub command: Vec<String>,
    /// The terms that a default fit tried. Empty if the paper's model was asked for.
    pub terms: Vec<TermShare>,
    /// The held-out accuracy of a default fit, for each question that validation could ask.
    pub questions: Vec<QuestionAccuracy>,
    /// For implicit feedback, the weight of a listed pair against an unlisted one.
    pub positive_weight: Option<f64>,
    /// How many findings there are over all columns, if the fit looked for any.
    pub findings: Option<usize>,
    /// Every decision of the fit, for people to read. Its form may change between releases.
    pub plan: serde_json::Value,
}

impl ModelInfo {
    /// The main facts in words, each with its label.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let penalty = |penalty: Penalty| {
            let [group, l1, ridge] =
                [penalty.group, penalty.l1, penalty.ridge].map(|x| significant(x, 4));
            Some(format!("lambda {group}, l1 {l1}, ridge {ridge}"))
        };
        let [selected_x, selected_y] =
            [self.selected_x, self.selected_y].map(|n| counted(n, "feature", "features"));
        let classes = count(self.selected_classes_x);
        let entries = counted(self.training_entries, "entry", "entries");
        let (rows, columns) = (
            counted(self.training_rows, "row", "rows"),
            counted(self.training_columns, "column", "columns"),
        );
        let facts = [
            ("status", Some(self.status.to_string())),
            ("trained on", Some(format!("{entries} in {rows} and {columns}"))),
            ("loss", Some(self.describe_loss())),
            ("rank", Some(format!("{} used of {}", self.live_rank, self.rank))),
            ("additive rank", (self.additive_rank > 0).then(|| self.additive_rank.to_string())),
            (
                "selected in X",
                self.has_x.then(|| format!("{selected_x}, {classes} of them distinct")),
            ),
            ("findings", self.findings.map(count)),
            ("selected in Y", self.has_y.then_some(selected_y)),
            (
                "never penalised",
                (!self.unpenalised.is_empty()).then(|| self.unpenalised.join(", ")),
            ),
            ("penalty on U", penalty(self.penalty_u)),
            ("penalty on V", penalty(self.penalty_v)),
            ("objective", Some(significant(self.objective, 7))),
            ("passes over X", self.has_x.then(|| count(self.passes))),
        ];
        let terms = self.terms.iter().map(|term| {
            let [share, gain] = [term.share, term.held_out_gain].map(|fraction| 100.0 * fraction);
            let alone = format!("alone it removes {gain:.1}% of the held-out loss");
            match term.weight > 0.0 {
                true => ("term kept", format!("{}: a share of {share:.0}%; {alone}", term.name)),
                false if gain > 0.0 => {
                    ("term dropped", format!("{}: {alone}, and adds too little", term.name))
                }
                false => {
                    ("term dropped", format!("{}: no gain that validation can confirm", term.name))
                }
            }
        });
        let questions = self.questions.iter().filter_map(|accuracy| {
            let question = Question::ALL.into_iter().find(|it| it.key() == accuracy.key)?;
            let [own, baseline] =
                [accuracy.value?, accuracy.baseline_value?].map(|it| significant(it, 3));
            Some((
                question.name(),
                format!("held-out {} {own}; the intercepts alone have {baseline}", accuracy.metric),
            ))
        });
        let facts = facts.into_iter().filter_map(|(label, value)| Some((label, value?)));
        facts.chain(terms).chain(questions).collect()
    }

    /// Those of the [facts](ModelInfo::facts) that are about the result, and not about how it was reached.
    pub fn main_facts(&self) -> Vec<(&'static str, String)> {
        let is_main = |label: &str| {
            ["status", "trained on", "loss", "selected in X", "selected in Y", "findings"]
                .contains(&label)
                || Question::ALL.iter().any(|question| question.name() == label)
        };
        self.facts().into_iter().filter(|fact| is_main(fact.0)).collect()
    }

    fn describe_loss(&self) -> String {
        let mut text = self.loss.describe();
        if let Some([negative, positive]) = &self.classes {
            text += &format!("; {positive} is positive and {negative} negative");
        }
        if self.missing_zero {
            text += "; unlisted pairs are zeros";
        }
        if let Some(weight) = self.positive_weight {
            text += &format!("; fitted as a ranking, with a weight of {weight} on the positives");
        }
        text
    }
}

/// U or V: a line for each selected feature, or for each name on a side without features.
#[derive(Clone, Copy, Debug)]
pub struct Factor<'a> {
    model: &'a Model,
    axis: Axis,
}

impl<'a> Factor<'a> {
    /// Each feature with its [`ModelInfo::rank`] numbers.
    pub fn lines(self) -> impl Iterator<Item = (&'a str, &'a [f32])> {
        let shape = self.model.shape;
        let lines = self.model.side(self.axis).selected.iter(shape.width());
        lines.map(move |(name, line)| (name, &line[..shape.rank]))
    }
}

impl Model {
    /// The model's facts and the record of its fit.
    pub fn info(&self) -> ModelInfo {
        let (record, rows, columns) = (self.record.clone(), &self.rows, &self.columns);
        let unpenalised = [&rows.covariates, &rows.free, &columns.free];
        ModelInfo {
            objective: record.objective,
            status: record.status,
            rank: self.shape.rank,
            live_rank: self.live_rank(),
            additive_rank: self.shape.additive_rank,
            selected_x: rows.selected.names.len(),
            selected_y: columns.selected.names.len(),
            selected_classes_x: rows
                .facts
                .chunk_by(|a, b| a.class == b.class)
                .inspect(|class| pace(size_of_val(*class)))
                .count(),
            passes: record.passes,
            alternations: record.alternations,
            loss: self.loss,
            classes: self.classes.clone().map(|classes| [classes.negative, classes.positive]),
            intercept: self.intercept_place().map(|place| columns.shared[place]),
            tau: record.tau,
            covariate_tau: record.covariate_tau,
            additive_ridge: record.additive_ridge,
            mu: record.mu,
            penalty_u: record.penalty_u,
            penalty_v: record.penalty_v,
            missing_zero: record.missing_zero,
            has_x: !rows.identity,
            has_y: !columns.identity,
            unpenalised: unpenalised.iter().flat_map(|t| t.names.iter()).map(Into::into).collect(),
            training_rows: record.training_rows,
            training_columns: record.training_columns,
            training_entries: record.training_entries,
            selection: record.selection,
            notes: record.notes,
            command: record.command,
            terms: record.terms,
            questions: record.questions,
            positive_weight: record.positive_weight,
            findings: self.findings().ok().map(|findings| findings.iter().count()),
            plan: record.plan,
        }
    }

    /// The text that the fit's options asked the model to keep.
    pub fn annotation(&self) -> &str {
        &self.record.annotation
    }

    /// U for the rows, or V for the columns.
    pub fn factor(&self, axis: Axis) -> Factor<'_> {
        Factor { model: self, axis }
    }

    /// Each training column with its intercept, the global term included.
    pub fn intercepts(&self) -> impl Iterator<Item = (&str, f32)> {
        let (place, side) = (self.intercept_place(), &self.columns);
        let intercept = move |own: &[f32]| place.map_or(0.0, |at| side.shared[at] + own[at]);
        side.own.iter(self.shape.width()).map(move |(name, own)| (name, intercept(own)))
    }

    /// `given`, set to read new tables and mutation files as those of training were read.
    pub fn read_options(&self, axis: Axis, given: &ReadOptions) -> ReadOptions {
        let mut options = given.clone();
        let side = self.side(axis);
        options.encoding = side.read_options.encoding.for_new_input();
        let mutations = side.read_options.mutations.for_new_input(&given.mutations);
        let sites = (axis == Axis::Rows).then(|| self.deciding_sites().into_keys());
        options.mutations = mutations
            .for_model(side.vocabulary.contigs.iter())
            .knowing(side.fingerprints())
            .watching(sites.into_iter().flatten());
        options
    }

    /// Reads a table of known mutations, and names them as the model names its features.
    pub fn catalogue(&self, path: impl AsRef<Path>, job: &Job) -> Result<Catalogue> {
        let catalogue = Catalogue::open(path, &self.rows.read_options.mutations, job)?;
        let used = self.rows.used_features().chain(self.columns.used_features());
        catalogue.note_if_idle(used.chain(self.findings.names.iter()), job);
        Ok(catalogue)
    }

    fn intercept_place(&self) -> Option<usize> {
        self.shape.intercept.then_some(self.shape.rank + self.shape.additive_rank)
    }

    fn live_rank(&self) -> usize {
        let width = self.shape.width();
        let mut live = vec![false; self.shape.rank];
        for (_, line) in self.rows.selected.iter(width).chain(self.rows.own.iter(width)) {
            live.iter_mut().zip(line).for_each(|(live, &value)| *live |= value != 0.0);
        }
        live.into_iter().filter(|&live| live).count()
    }
}
