//! The decisions for a low-rank term, and the solver's view of its data.

use super::{LowRank, Settled};
use crate::error::Result;
use crate::fit::options::Solver;
use crate::fit::plan::{PenaltySource, Rescaling};
use crate::fit::policy::LARGEST_DEFAULT_RANK;
use crate::fit::preprocess::{Estimates, Prepared, Scaling, presence_factor};
use crate::fit::recipe::KeptTerm;
use crate::fit::session::Session;
use crate::fit::terms::{Cell, Role};
use crate::fit::validation::{Folds, Offsets};
use crate::kernel::{LANE, padded};
use crate::model::Question;
use crate::objective::{COLUMNS, Layout, Loss, ROWS, SIDES, Term};
use crate::solver::{Axis, Dataset, Method, Observed, SideShape};
use crate::stream::Array;

pub(in crate::fit::terms) struct Setup<'a> {
    prepared: &'a Prepared<'a>,
    pub cell: Cell,
    /// Whether it is the whole model, and not a term of a blend.
    pub is_alone: bool,
    pub loss: Loss,
    pub layout: Layout,
    /// The most components at first, and at last.
    pub ranks: [usize; 2],
    pub methods: [Method; 2],
    pub folds: Folds<'a>,
    pub scaling: &'a Scaling,
    /// The weight of a positive against an unlisted pair.
    pub positive_weight: f32,
    /// A side whose offsets are held at zero.
    pub keeps_offsets: Option<usize>,
    /// In an update, what the earlier model chose for it.
    pub kept: Option<&'a KeptTerm>,
}

impl<'a> Setup<'a> {
    /// As a term of a blend. Rows with factors of their own get offsets too, in place of covariates.
    pub fn new(prepared: &'a Prepared<'a>, term: &LowRank, loss: Loss) -> Self {
        let (plan, [rows, columns]) = (&prepared.plan, term.cell.0);
        let intercept = plan.layout.intercept;
        let own =
            Layout { intercept, linear: [0, usize::from(intercept && !plan.ranking)], additive: 0 };
        let question = Question::new(rows == Role::Features, columns == Role::Features);
        let layout = if rows == Role::Own { own } else { plan.layout };
        Self::of(prepared, term, loss, layout, prepared.splits.asking(question))
    }

    pub(super) fn alone(prepared: &'a Prepared<'a>, term: &LowRank, loss: Loss) -> Self {
        let folds = prepared.splits.hiding(SIDES.map(|side| prepared.splits.first == Some(side)));
        Self { is_alone: true, ..Self::of(prepared, term, loss, prepared.plan.layout, folds) }
    }

    fn of(
        prepared: &'a Prepared<'a>,
        term: &LowRank,
        loss: Loss,
        layout: Layout,
        folds: Folds<'a>,
    ) -> Self {
        let grows = matches!(prepared.plan.penalty, PenaltySource::Validated(_));
        let inherited =
            prepared.earlier.as_ref().filter(|_| !grows).map_or(0, |model| model.shape.rank);
        let first = lane_rank(&layout).max(inherited);
        let by_default = [first, if grows { first.max(LARGEST_DEFAULT_RANK) } else { first }];
        let (cell, kept) = (term.cell, prepared.kept(term.key));
        let rank = kept.and_then(|kept| kept.low_rank).map(|settled| {
            // A new feature may act in a direction of its own, which a low rank has no room for.
            let has_spare = cell.0.contains(&Role::Features) && settled.rank < first;
            (settled.rank + usize::from(has_spare)).max(1)
        });
        let mut setup = Self {
            prepared,
            cell,
            is_alone: false,
            loss,
            layout,
            ranks: rank.or(prepared.options.rank).map_or(by_default, |rank| [rank; 2]),
            methods: Default::default(),
            folds,
            // Y V ties the columns to one unit.
            scaling: &prepared.scalings[usize::from(cell.0[COLUMNS] == Role::Features)],
            positive_weight: 1.0,
            keeps_offsets: None,
            kept,
        };
        setup.methods = SIDES.map(|side| setup.method(side));
        setup
    }

    pub(super) fn settled(&self) -> Option<Settled> {
        self.kept?.low_rank
    }

    pub fn uses(&self, side: usize) -> bool {
        self.cell.0[side] == Role::Features
    }

    /// Whether it is a term of a blend in which only known rows and columns have factors.
    pub fn is_factorisation(&self) -> bool {
        !self.is_alone && self.cell.0 == [Role::Own; 2]
    }

    pub(super) fn has_own_layout(&self) -> bool {
        !self.is_alone && self.cell.0[ROWS] == Role::Own
    }

    fn method(&self, side: usize) -> Method {
        let (input, plan, layout) = (self.prepared.input, &self.prepared.plan, self.layout);

        let descent = match self.prepared.options.solver {
            _ if !plan.allows_descent(input, side, layout) || !self.uses(side) => Some(false),
            Solver::Auto => None,
            Solver::Admm => Some(false),
            Solver::Cd => Some(true),
        };
        let shape = SideShape {
            side,
            counts: [input.count(side), input.count(1 - side)],
            entries: input.pairs(plan.missing_zero && !plan.implicit_zeros),
            used: self.prepared.used(side),
            implicit_zeros: plan.implicit_zeros,
            widest: padded(layout.start(Term::Main) + self.ranks[1]),
            prefers_blocks: self.prepared.plan.blend
                && self.prepared.candidates(side).is_some_and(|all| all.matrix.is_packed()),
            is_shared: input.job.ranks() > 1,
        };
        Method::choose(shape, descent)
    }

    /// The data, and the best constant score on it. The term adds to `bases`, if there are any.
    pub fn dataset(&self, session: &Session, bases: &[f32]) -> Result<(Dataset<'a>, f64)> {
        let (prepared, folds) = (self.prepared, self.folds);
        let (input, plan, pairs) = (prepared.input, &prepared.plan, &session.held_out.pairs);
        let mut by_row = self.observe()?;
        if !bases.is_empty() {
            by_row.bases = Array::from_slice(
                &bases[pairs.start_of_row(prepared.local.start)..][..by_row.len()],
            )?;
        }
        let by_column =
            by_row.transposed(input.count(COLUMNS), |row, column| folds.of_pair(row, column))?;
        let axis = |side: usize, observed| Axis {
            count: input.count(side),
            local: if side == ROWS { prepared.local.clone() } else { 0..input.count(side) },
            observed,
            in_use: &prepared.in_use[side],
            parts: folds.of_side(side),
            candidates: prepared.candidates(side).filter(|_| self.uses(side)),
            identity: self.identity(side),
            linear: if self.has_own_layout() {
                &prepared.own_linear[side]
            } else {
                &prepared.covariates[side].0
            },
            method: self.methods[side],
        };
        let estimates =
            Estimates::of(self.loss, &prepared.columns, |column| self.scaling.of(column));
        // Standardised columns have equal means by construction, which says nothing of their offsets.
        let is_standardised = plan.rescaling == Rescaling::ByColumn && !self.uses(COLUMNS);
        let tau = if is_standardised {
            estimates.least_tau()
        } else if self.cell.0 == [Role::Constant; 2] {
            estimates.tau_without_features()
        } else {
            estimates.tau(prepared.statistics[ROWS].as_ref())
        };
        let mut data = Dataset {
            job: input.job,
            loss: self.loss,
            implicit_zeros: plan.implicit_zeros,
            entries: input.job.cluster().sum(by_row.len() as f64) as usize,
            axes: [axis(ROWS, by_row), axis(COLUMNS, by_column)],
            layout: self.layout,
            tau: if self.layout.intercept { tau } else { 0.0 },
            linear_tau: estimates.linear_tau(self.layout.linear[ROWS]),
            row_tau: None,
            curvature: estimates.curvature,
            null_loss: estimates.null_loss,
            seed: prepared.options.seed,
        };
        let is_in_bases = self.keeps_offsets == Some(COLUMNS) && self.is_factorisation();
        let constant = if is_in_bases { 0.0 } else { estimates.constant };
        if self.has_own_layout() && self.layout.linear[COLUMNS] > 0 {
            let offsets =
                Offsets::fit(prepared, pairs, (self.loss, self.scaling), constant, |entry, _| {
                    bases[entry]
                })?;
            let mut ridges = offsets.ridges.map(|ridge| ridge * pairs.mean_weight);
            if is_standardised {
                ridges[COLUMNS] = tau;
            }
            self.keeps_offsets.inspect(|&side| ridges[side] = data.curvature);
            (data.row_tau, data.tau) = (Some(ridges[ROWS]), ridges[COLUMNS]);
        }
        if data.is_tall(LANE) {
            data.axes[COLUMNS].observed.cool()?;
        }
        Ok((data, constant))
    }

    /// The p_f and the multiple of the ridge of a side's identity, if it has one.
    fn identity(&self, side: usize) -> Option<(f32, f32)> {
        let (plan, multiple) = (&self.prepared.plan, self.prepared.plan.identity_penalty);
        match self.cell.0[side] {
            Role::Constant => return None,
            Role::Own => return Some((1.0, 1.0)),
            Role::Features => {}
        }
        // The p_f of a feature that one row has.
        let spread = (self.prepared.used(side) as f64).powf(-0.5);
        let factor =
            if plan.scaled_features { presence_factor(spread, plan.weighted_ridge) } else { 1.0 };
        plan.append_identity[side].then_some(((multiple * factor) as f32, multiple as f32))
    }

    /// This rank's entries, as targets with their folds.
    fn observe(&self) -> Result<Observed> {
        let (prepared, entries, plan) =
            (self.prepared, self.prepared.input.entries, &self.prepared.plan);
        let (rows, unlisted) = (prepared.local.clone(), plan.missing_zero && !plan.implicit_zeros);
        let weighted =
            entries.weights.is_some() || self.positive_weight != 1.0 || prepared.options.confidence;
        let listed = (entries.offsets[rows.end] - entries.offsets[rows.start]) as usize;
        let count = if unlisted { rows.len() * entries.column_count } else { listed };
        let mut observed = Observed::with_capacity(count, self.loss.target_len(), weighted)?;
        for row in rows {
            prepared.input.job.check()?;
            let mut previous = None;
            prepared.for_each_entry(row, unlisted, |column, entry, weight| {
                // A pair takes the place of one zero, so only its first copy counts.
                if plan.implicit_zeros && previous.replace(column) == Some(column) {
                    return Ok(());
                }
                let label =
                    self.scaling.apply(column as usize, prepared.labels.label(entries, entry));
                let weight = weighted
                    .then_some(weight * if label.positive { self.positive_weight } else { 1.0 });
                let parts = self.folds.of_pair(row as u32, column);
                self.loss.with_target(label, |target| {
                    observed.push([row as u32, column], target, weight, parts)
                })
            })?;
        }
        observed.end_rows(entries.row_count())?;
        Ok(observed)
    }
}

/// The rank that fills the first lane, or the next if covariates leave little of it.
fn lane_rank(layout: &Layout) -> usize {
    let taken = layout.start(Term::Main).max(1);
    padded(taken + LANE / 2) - taken
}
