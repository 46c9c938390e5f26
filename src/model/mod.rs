//! The fitted model, its file, and prediction.
//!
//! Every term of a score is part of one dot product. Each side turns a row or a column into a
//! vector of [`Shape::width`] numbers by adding up lines of its tables; see [`Side`]. A blend
//! may weigh a coordinate differently in each [`Question`], and may have sparse coefficients too.

mod assay;
mod cautions;
mod embed;
mod evaluate;
mod explain;
mod export;
mod file;
mod findings;
mod given;
mod info;
mod intervals;
mod judge;
mod known_rows;
mod labels;
mod lists;
mod new_genes;
mod pair_sample;
mod pairs;
mod plink;
mod predict;
mod projection;
mod question;
mod ranking;
mod record;
mod scorer;
mod sheet;
mod shorten;
mod shortlist;
#[cfg(test)]
mod tests;
mod vectors;
mod vocabulary;

pub use embed::{EmbedOptions, Embedding};
pub use evaluate::EvaluateOptions;
pub(crate) use evaluate::Test;
pub use findings::{Finding, Findings, Member, VarianceShares};
pub(crate) use findings::{FindingLine, SavedFindings, Searched, VarianceLine};
pub use info::{Factor, ModelInfo};
pub(crate) use known_rows::row_marks;
pub(crate) use pair_sample::PairSample;
pub use pairs::{NameList, Pairs};
pub use predict::{PredictOptions, Prediction, Predictions};
pub(crate) use question::Question;
pub use question::QuestionAccuracy;
pub use ranking::{Ranked, Ranking};
pub(crate) use record::{HeldOut, Record};
pub use record::{PathStep, Selection, TermShare, Validation};
pub use sheet::Destination;
pub(crate) use sheet::Sheet;
pub use vectors::Axis;
pub(crate) use vectors::{ABSENT, positions_among};
pub(crate) use vocabulary::Vocabulary;

use crate::error::Result;
use crate::input::ReadOptions;
use crate::objective::{Loss, Shape};
pub(crate) use crate::solver::Status;
use crate::store::Store;
use crate::store::entries::Classes;
use crate::stream::{Array, NameIndex, Names};

/// The features that a model is fitted on or applied to. A side left out is the identity.
#[derive(Clone, Copy, Default)]
pub struct Features<'a> {
    /// The features of the rows.
    pub x: Option<&'a Store>,
    /// The features of the columns.
    pub y: Option<&'a Store>,
    /// Further features of the rows, which are never penalised.
    pub covariates: Option<&'a Store>,
}

/// Named lines of `Shape::width` numbers.
#[derive(Debug, Default)]
pub(crate) struct Table {
    pub names: Names,
    pub values: Array<f32>,
    /// The line of each name, which identical features share. If it is empty, each has its own.
    pub places: Array<u32>,
}

impl Table {
    #[inline]
    pub fn line(&self, line: usize, width: usize) -> &[f32] {
        let place = if self.places.is_empty() { line } else { self.places.look_up(line) as usize };
        self.values.pace_jump();
        &self.values[place * width..][..width]
    }

    /// The names with their lines, in order.
    pub fn iter(&self, width: usize) -> impl Iterator<Item = (&str, &[f32])> {
        let places = self.places.paced().map(|&place| place as usize).chain(0..);
        let lines = places.map(move |place| self.values.read(place * width..(place + 1) * width));
        self.names.iter().zip(lines.take(self.names.len()))
    }
}

/// What the fit learned about a selected feature.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct FeatureFacts {
    /// The line of the first member of its class of identical columns. Members are adjacent.
    pub class: u32,
    /// The training rows in which it is not zero.
    pub carriers: u32,
    /// How many folds selected it at the chosen step.
    pub folds: u32,
    /// p_f.
    pub penalty_factor: f32,
    /// Its standard deviation over the training rows.
    pub spread: f32,
}

/// What one unit of a feature adds to the scores of a single member of the other side.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Coefficient {
    /// It holds for each feature of this class.
    pub class: u32,
    /// A line of the other side's `own` table.
    pub member: u32,
    pub value: f32,
}

/// The rows' or the columns' half of a model. The vector of a row is `shared`, plus its line of
/// `own` if it has one, plus the lines of `selected`, `free` and `covariates` times its values.
#[derive(Debug, Default)]
pub(crate) struct Side {
    /// Whether the side has no features. `selected` is then keyed by the row's own name.
    pub identity: bool,
    /// U or V. The line of a merged class is what each of its members adds.
    pub selected: Table,
    /// One for each line of `selected`.
    pub facts: Array<FeatureFacts>,
    /// In order, for members that are too many to have a component each.
    pub coefficients: Array<Coefficient>,
    /// Features with a penalty factor of 0.
    pub free: Table,
    /// For each line of `selected` and then of `free`, as [`Store::ids`] has them. It is empty if none has any.
    pub ids: Names,
    /// Columns of the separate table of covariates.
    pub covariates: Table,
    /// By row name: the appended identity, the additive term and the offsets. On the column side
    /// it lists every column that had a training entry, even with a line of zeros.
    pub own: Table,
    pub shared: Vec<f32>,
    /// For each line of `own`, its weights of the terms that this side's members weigh in their own way.
    pub own_weights: Array<f32>,
    /// How this side's features were read.
    pub read_options: ReadOptions,
    /// The features that training saw, selected or not.
    pub vocabulary: Vocabulary,
    /// On the row side, the pairs that training saw.
    pub training_pairs: PairSample,
}

impl Side {
    fn coefficients_of(&self, class: u32) -> &[Coefficient] {
        self.coefficients.run_of(class, |it| it.class)
    }

    /// That of a class for a line of the other side's `own` table, or else zero.
    fn coefficient(&self, class: u32, member: u32) -> f32 {
        let all = self.coefficients_of(class);
        all.binary_search_by_key(&member, |it| it.member).map_or(0.0, |at| all[at].value)
    }

    /// Every name that a side without features has a line for.
    fn known_names(&self) -> Result<Names> {
        let names = self.own.names.iter().chain(self.selected.names.iter());
        Ok(NameIndex::collect(names)?.into_names())
    }
}

/// A fitted model.
#[derive(Debug)]
pub struct Model {
    pub(crate) shape: Shape,
    pub(crate) loss: Loss,
    /// Set when the labels had two classes.
    pub(crate) classes: Option<Classes>,
    pub(crate) rows: Side,
    pub(crate) columns: Side,
    /// A score above its column's threshold predicts the positive class.
    /// One for each line of `columns.own`; empty without classes.
    pub(crate) thresholds: Array<f32>,
    /// The threshold of a column that training never saw.
    pub(crate) default_threshold: f32,
    /// Y V for each line of `columns.own`, `shape.rank` numbers each, so that the effect of a row
    /// feature on a column can be shown without Y.
    pub(crate) column_loadings: Array<f32>,
    /// The centre and the scale of each line of `columns.own`, if the fit standardised the columns.
    /// The factors and intercepts have them folded in.
    pub(crate) column_scales: Array<[f32; 2]>,
    /// A hash of the features of each line of `rows.own`, if a default fit gave rows their own terms.
    pub(crate) row_marks: Array<u64>,
    /// Scores of held-out entries at the chosen step: all of them, or an even sample if many.
    pub(crate) validation: Array<HeldOut>,
    /// For each of those: −1 if it is censored below, and 1 if above. It is empty without censoring.
    pub(crate) open_ends: Array<i8>,
    /// The lines of `columns.own` whose held-out rows did no better than chance, in order.
    pub(crate) unpredictable: Array<u32>,
    /// What multiplies each coordinate in each question, and then the coefficients of X and of Y.
    /// Empty if all are 1.
    pub(crate) ratios: Array<[f32; 4]>,
    pub(crate) findings: SavedFindings,
    pub(crate) record: Record,
    /// Pairs of a column's line and a selected line that decides it, once they have been asked for.
    pub(crate) deciding: std::sync::OnceLock<Vec<(u32, usize)>>,
}

impl Model {
    fn ratio(&self, coordinate: usize, question: Question) -> f32 {
        self.ratios.get(coordinate).map_or(1.0, |ratios| ratios[question as usize])
    }

    /// A vector of either side, with the ratios of a question.
    fn weighed(&self, vector: &[f32], question: Question) -> impl Iterator<Item = f32> {
        // Given entries add coordinates, which count in full.
        let ratio = move |at| if at < self.shape.width() { self.ratio(at, question) } else { 1.0 };
        vector.iter().enumerate().map(move |(at, value)| value * ratio(at))
    }

    /// What a row feature's line is multiplied by, for each line of `columns.own`.
    fn loadings(&self) -> impl Iterator<Item = impl Iterator<Item = f32>> {
        let owns = self.columns.own.iter(self.shape.width());
        let pairs = owns.zip(self.column_loadings.chunks_exact(self.shape.rank));
        pairs.map(|((_, own), shared)| shared.iter().zip(own).map(|(shared, own)| shared + own))
    }

    /// The threshold of the column with line `own`, which may be one that training never saw.
    pub(crate) fn threshold(&self, own: u32) -> f32 {
        self.thresholds.get(own as usize).copied().unwrap_or(self.default_threshold)
    }
}
