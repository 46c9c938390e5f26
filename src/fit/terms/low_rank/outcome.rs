//! What a term's last state comes to: its parameters and its record.

use super::early_stopping::has_ended;
use super::state::{State, TermFit};
use crate::error::Result;
use crate::fit::parameters::Parameters;
use crate::fit::terms::Summary;
use crate::fit::validation::Sampled;
use crate::kernel::Dense;
use crate::model::{Record, Selection};
use crate::objective::{COLUMNS, ROWS, Regulariser};
use crate::solver::{self, Factors, Problem, WHOLE};
use crate::stream::Array;

pub(in crate::fit) struct Solution {
    pub summary: Summary,
    pub parameters: Parameters,
    /// Of the paper's model alone: some held-out scores, in the user's units.
    pub sample: Array<Sampled>,
}

impl TermFit<'_> {
    /// What the folds showed.
    pub(super) fn summary(&self, state: &State) -> Summary {
        let (progress, setup) = (&state.progress, self.setup);
        let chosen = progress.steps.get(progress.chosen.step).filter(|_| progress.chosen.step > 0);
        let selection = (!progress.steps.is_empty()).then(|| Selection {
            folds: setup.folds.fitted,
            held_out: setup.folds.noun().to_owned(),
            steps: progress.steps.clone(),
            fold_auc: Vec::new(),
            chosen: progress.chosen.step,
            refit: progress.chosen.refit,
        });
        let is_last = chosen.is_some() && progress.chosen.step + 1 == progress.steps.len();
        Summary {
            was_tried: true,
            passes: progress.passes,
            record: Some(Record {
                alternations: progress.alternations as u64,
                selection,
                ..Record::default()
            }),
            relaxed: self.chosen_relaxation(state),
            methods: Some(setup.methods),
            validation: chosen.map(|step| {
                step.refit.filter(|_| progress.chosen.refit).unwrap_or(step.plain).loss
            }),
            positive_weight: self.session.prepared.plan.ranking.then_some(setup.positive_weight),
            cut_short: is_last && setup.is_alone && !has_ended(&progress.steps, self.pace()),
            ..Summary::default()
        }
    }

    pub fn solution(&self, state: &State) -> Result<Solution> {
        let mut summary = self.summary(state);
        let problem = self.problem(state, WHOLE, state.progress.relative_mu);
        let problem = summary.relaxed.map_or(problem, |how| how.weakened(problem));
        let factors = solver::canonicalise(&problem, &state.current[0])?;
        summary.record =
            Some(self.record(state, &problem, &factors, summary.record.unwrap_or_default())?);
        let mut parameters = self.selected_parameters(state, &problem, &factors)?;
        parameters.restore_units(self.setup.scaling);
        // This comes last, since a large mean would magnify any later rounding of the factors.
        if let Some(x) = self.data.axes[ROWS].candidates.filter(|x| !x.centres.is_empty()) {
            parameters.restore_origins(|feature| x.centre(feature));
        }
        Ok(Solution { summary, parameters, sample: Array::new() })
    }

    fn record(
        &self,
        state: &State,
        problem: &Problem,
        factors: &Factors,
        work: Record,
    ) -> Result<Record> {
        let (data, progress) = (self.data, &state.progress);
        // A product is reported as the sum that it is stationary for.
        let [penalty_u, penalty_v] = problem.penalties(factors);
        let in_full = Problem { regulariser: Regulariser::Sum([penalty_u, penalty_v]), ..*problem }
            .penalty(factors);
        let beyond_product = in_full - problem.penalty(factors);
        Ok(Record {
            objective: solver::loss(problem, factors)? + in_full,
            status: progress.status,
            history: progress.history.iter().map(|value| value + beyond_product).collect(),
            penalty_u,
            penalty_v,
            mu: self
                .session
                .prepared
                .plan
                .penalty
                .kind()
                .map(|_| progress.relative_mu * progress.starts[0]),
            penalty_kind: problem
                .regulariser
                .kind(usize::from(data.axes[ROWS].candidates.is_none())),
            refit: progress.chosen.refit,
            lowered_rank: progress.lowered.then_some(progress.rank),
            tau: problem.noise_left * data.tau,
            covariate_tau: if data.layout.linear[ROWS] > 0 { data.linear_tau } else { 0.0 },
            additive_ridge: if data.layout.additive > 0 { problem.additive_ridge } else { 0.0 },
            ..work
        })
    }

    /// The factors without the features that are not selected.
    fn selected_parameters(
        &self,
        state: &State,
        problem: &Problem,
        factors: &Factors,
    ) -> Result<Parameters> {
        let side = |side: usize| -> Result<_> {
            let (set, mut votes) =
                (&state.sets[side], Array::<u8>::zeroed(factors.sides[side].rows())?);
            for fold in state.best.iter() {
                votes
                    .paced_mut()
                    .zip(problem.selected(fold, side))
                    .for_each(|(count, selected)| *count += u8::from(selected));
            }
            let kept = problem
                .selected(factors, side)
                .take(set.features.len())
                .chain(std::iter::repeat(true));
            let (mut features, mut values, mut kept_votes) =
                (Array::new(), Array::new(), Array::new());
            for ((at, row), _) in
                factors.sides[side].iter_rows().enumerate().zip(kept).filter(|pair| pair.1)
            {
                set.features.get(at).map_or(Ok(()), |&feature| features.push(feature))?;
                values.extend_from_slice(row)?;
                kept_votes.push(votes[at])?;
            }
            Ok((features, Dense::over(values, factors.width()), kept_votes))
        };
        let ((x, u, row_votes), (y, v, column_votes), q) =
            (side(ROWS)?, side(COLUMNS)?, problem.vectors(factors, COLUMNS)?);
        let factors = Factors { sides: [u, v], active: factors.active };
        Ok(Parameters {
            layout: self.data.layout,
            features: [x, y],
            factors,
            votes: [row_votes, column_votes],
            q,
        })
    }
}
