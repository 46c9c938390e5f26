//! What a new member's own term is likely to be, going by those of the known members.
//!
//! It has two parts. One is a line like the known members' own lines, with their covariance. The
//! other is a ridge on the features of the other side.

use nalgebra::{DMatrix, DVector};

use crate::error::Result;
use crate::model::lists::Lists;
use crate::model::vectors::{ABSENT, Vectors, positions_among};
use crate::model::{Model, Question, Side};
use crate::objective::{Loss, ROWS};
use crate::stream::Array;

/// Fitted terms are drawn towards zero, so their variance is about this much below the true one.
const SHRINKAGE: f64 = 2.0;
/// The covariance comes from so many known members, and the ridge's variance from so many features.
const SAMPLED_MEMBERS: usize = 8192;
const SAMPLED_FEATURES: usize = 512;

pub(super) struct Prior {
    pub loss: Loss,
    pub dispersion: f64,
    pub covariance: DMatrix<f64>,
    /// For each member of the other side: what an own line meets, and its features by class.
    basis: Array<f32>,
    pub cells: Lists,
    /// Of the coefficient of each class.
    pub variances: Array<f32>,
}

impl Prior {
    /// For new members of `side`, unless the known ones have nothing of their own.
    pub fn of(model: &Model, side: usize, others: &Vectors) -> Result<Option<Self>> {
        let [own, other] = if side == ROWS {
            [&model.rows, &model.columns]
        } else {
            [&model.columns, &model.rows]
        };
        let (coordinates, covariance) = own_covariance(own, model.shape.width())?;
        let mut basis = Array::new();
        for (member, &line) in others.own.paced().enumerate() {
            let is_new = line == ABSENT;
            let question = Question::new(is_new && side != ROWS, is_new && side == ROWS);
            let vector = others.get(member);
            coordinates
                .iter()
                .try_for_each(|&at| basis.push(vector[at] * model.ratio(at, question)))?;
        }
        let ratio = |at: usize| f64::from(model.ratio(at, Question::KnownPairs));
        let classes = || {
            other.facts.chunk_by(|a, b| a.class == b.class).filter(|it| it[0].penalty_factor > 0.0)
        };
        let spread = |class: u32| {
            let members = other.facts.run_of(class, |it| it.class);
            members.len() as f64 * f64::from(members[0].spread)
        };
        // The variance that the known members' effects of those features give to a score.
        let (mut total, stride) = (0.0, classes().count().div_ceil(SAMPLED_FEATURES).max(1));
        for class in classes().step_by(stride).take_while(|_| !other.identity).map(|it| it[0].class)
        {
            let line = other.selected.line(class as usize, model.shape.width());
            let line = DVector::from_vec(
                coordinates.iter().map(|&at| f64::from(line[at]) * ratio(at)).collect(),
            );
            total += stride as f64 * (&covariance * &line).dot(&line) * spread(class).powi(2);
        }
        let each = SHRINKAGE * ratio(model.shape.width() + 1 - side).powi(2)
            / own.own.names.len().max(1) as f64;
        for run in other.coefficients.chunk_by(|a, b| a.class == b.class) {
            crate::stream::pace(size_of_val(run));
            let squares: f64 = run.iter().map(|it| f64::from(it.value).powi(2)).sum();
            total += each * squares * spread(run[0].class).powi(2);
        }
        let (mut variances, mut unit) = (Array::<f32>::zeroed(other.facts.len())?, 0.0);
        for members in classes() {
            let variance = members[0].penalty_factor.powi(-2) / members.len() as f32;
            variances[members[0].class as usize] = variance;
            unit += f64::from(variance) * spread(members[0].class).powi(2);
        }
        let factor = if unit > 0.0 { (total / unit) as f32 } else { 0.0 };
        variances.paced_mut().for_each(|variance| *variance *= factor);
        let cells =
            Lists::of(others.len(), others.cells.paced().copied().filter(|_| factor > 0.0))?;
        let prior = Self {
            loss: model.loss,
            dispersion: dispersion(model),
            covariance,
            basis,
            cells,
            variances,
        };
        Ok((prior.width() > 0 || factor > 0.0).then_some(prior))
    }

    pub fn width(&self) -> usize {
        self.covariance.nrows()
    }

    pub fn classes(&self) -> usize {
        self.variances.len()
    }

    pub fn basis(&self) -> &Array<f32> {
        &self.basis
    }

    pub fn basis_of(&self, other: u32) -> &[f32] {
        self.basis.read(other as usize * self.width()..(other as usize + 1) * self.width())
    }
}

/// The coordinates in which the known members' own lines differ, and the covariance of those.
fn own_covariance(side: &Side, width: usize) -> Result<(Vec<usize>, DMatrix<f64>)> {
    // Without features, U or V is a part of the own line too.
    let in_selected = side
        .identity
        .then(|| positions_among(&side.own.names, &side.selected.names))
        .transpose()?;
    let line_of = |member: usize| {
        let mut line = side.own.line(member, width).to_vec();
        if let Some(at) =
            in_selected.as_ref().map(|it| it.look_up(member)).filter(|&at| at != ABSENT)
        {
            line.iter_mut()
                .zip(side.selected.line(at as usize, width))
                .for_each(|(sum, more)| *sum += more);
        }
        line
    };
    let count = side.own.names.len();
    let members = Vec::from_iter((0..count).step_by(count.div_ceil(SAMPLED_MEMBERS).max(1)));
    let (mut means, mut differs) = (vec![0.0; width], vec![false; width]);
    let first = members.first().map(|&member| line_of(member)).unwrap_or_default();
    for line in members.iter().map(|&member| line_of(member)) {
        for at in 0..width {
            means[at] += f64::from(line[at]) / members.len() as f64;
            differs[at] |= line[at] != first[at];
        }
    }
    let coordinates = Vec::from_iter((0..width).filter(|&at| differs[at]));
    let mut covariance = DMatrix::zeros(coordinates.len(), coordinates.len());
    for chunk in members.chunks(128) {
        let mut lines = DMatrix::zeros(coordinates.len(), chunk.len());
        for (mut centred, &member) in lines.column_iter_mut().zip(chunk) {
            let line = line_of(member);
            centred
                .iter_mut()
                .zip(&coordinates)
                .for_each(|(to, &at)| *to = f64::from(line[at]) - means[at]);
        }
        covariance.gemm(SHRINKAGE / members.len() as f64, &lines, &lines.transpose(), 1.0);
    }
    Ok((coordinates, covariance))
}

/// From the held-out loss of known pairs, or else from the training loss.
fn dispersion(model: &Model) -> f64 {
    let record = &model.record;
    let of_question = record.questions.first().map(|question| question.loss.loss);
    let of_path = record.selection.as_ref().map(|path| path.steps[path.chosen].plain.loss);
    let of_training = record.objective / record.training_entries.max(1) as f64;
    model.loss.dispersion(of_question.or(of_path).unwrap_or(of_training)).max(1e-30)
}
