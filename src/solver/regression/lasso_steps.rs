//! One response's lasso on its way down the path: its working set, and what each step records.

use super::regressors::Regressors;
use super::response::{Path, Response, STEPS};
use crate::error::Result;
use crate::kernel::{ByFeature, Dense, padded};
use crate::solver::settings::*;
use crate::stream::{Array, Sorter, TopK};

pub(super) struct Lasso<'a> {
    pub x: &'a Regressors<'a>,
    pub response: &'a Response,
    pub covariates: ByFeature,
    /// Whether each row has an observation.
    pub in_use: Array<u8>,
    /// The working set, in ascending order.
    pub positions: Array<u32>,
    pub intercepts: Vec<f32>,
    /// A row for each covariate and then for each of `positions`, and whether it may change.
    pub coefficients: Dense,
    pub allowed: Dense,
    /// The penalty of the lane of all observations. It is infinite at the first step.
    pub penalty: f32,
    pub step: usize,
    rounds: usize,
    /// From the last solve: minus the gradient by each row's score, and each observation's effect.
    pub residuals: Dense,
    pub effects: Array<f32>,
    /// The same effects, and the linear coefficients, at the first step.
    null: (Array<f32>, Vec<f32>),
    path: Path,
    /// For each coefficient in the lane of all observations: its position, the step, its bits, and
    /// how many folds have it too.
    recorded: Array<[u32; 4]>,
    pub is_done: bool,
}

impl<'a> Lasso<'a> {
    pub fn new(x: &'a Regressors, response: &'a Response) -> Result<Self> {
        let (count, width) = (response.covariate_count, padded(response.lanes()));
        let mut covariates = ByFeature::empty()?;
        for covariate in 0..count {
            covariates.start_feature()?;
            let mut last = None;
            for (at, observation) in response.observations.paced().enumerate() {
                if last.replace(observation.row) != Some(observation.row) {
                    covariates
                        .push(observation.row, response.covariates[at * count + covariate])?;
                }
            }
        }
        let mut in_use = Array::zeroed(x.rows)?;
        response.observations.paced().for_each(|it| in_use[it.row as usize] = 1);
        let mut allowed = Dense::zeroed(count, width)?;
        allowed.fill(1.0);
        let effects = Array::zeroed(response.observations.len())?;
        Ok(Self {
            x,
            response,
            covariates,
            in_use,
            positions: Array::new(),
            intercepts: vec![0.0; width],
            coefficients: allowed.zeroed_like()?,
            allowed,
            penalty: f32::INFINITY,
            step: 0,
            rounds: 0,
            residuals: Dense::zeroed(0, 1)?,
            effects: Array::new(),
            null: Default::default(),
            path: Path { effects, linear: Array::zeroed(1 + count)?, ..Path::default() },
            recorded: Array::new(),
            is_done: false,
        })
    }

    /// The best penalty follows the noise in the gradient, which grows as the root of the data.
    pub fn penalty_ratio(&self, lane: usize) -> f32 {
        if lane < self.response.folds { self.response.training_fraction.sqrt() } else { 1.0 }
    }

    /// Records the step unless a feature outside the working set belongs in it, and picks the next.
    pub fn advance(&mut self, mut nominated: Vec<TopK>) -> Result<()> {
        let mut steepest = 0.0f32;
        for (lane, best) in nominated.iter_mut().enumerate() {
            let top = best.ranked().next().map_or(0.0, |first| first.0);
            steepest = steepest.max(top / self.penalty_ratio(lane));
        }
        self.rounds += 1;
        if steepest <= LASSO_SLACK * self.penalty || self.rounds == LASSO_ROUNDS {
            self.record()?;
            let has_turned =
                self.response.last_plausible(&self.path.effects, self.step) < self.step;
            // With so many features it is no longer a few, and each step takes longer.
            let selected = self
                .coefficients
                .iter_rows()
                .filter(|line| line[self.response.folds] != 0.0)
                .count();
            let is_saturated = 2 * selected > self.response.observations.len();
            self.is_done = has_turned || is_saturated || self.step + 1 == STEPS || steepest == 0.0;
            self.penalty = LASSO_RATIO * if self.step == 0 { steepest } else { self.penalty };
            (self.step, self.rounds) = (self.step + 1, 0);
        }
        if self.is_done { Ok(()) } else { self.adopt(nominated) }
    }

    /// Writes the solution into this step, and into the later ones in case the path ends here.
    fn record(&mut self) -> Result<()> {
        let (whole, count) = (self.response.folds, self.response.covariate_count);
        let of_covariates = self.coefficients.iter_rows().take(count).map(|line| line[whole]);
        let linear = Vec::from_iter([self.intercepts[whole]].into_iter().chain(of_covariates));
        if self.step == 0 {
            self.null = (std::mem::take(&mut self.effects), linear);
            return Ok(());
        }
        let effects = self.effects.paced().zip(self.null.0.paced());
        for (steps, (effect, null)) in self.path.effects.paced_mut().zip(effects) {
            steps[self.step..].fill(effect - null);
        }
        for (steps, (value, null)) in
            self.path.linear.iter_mut().zip(linear.iter().zip(&self.null.1))
        {
            steps[self.step..].fill(value - null);
        }
        for (&position, line) in
            self.positions.iter().zip(self.coefficients.iter_rows().skip(count))
        {
            if line[whole] != 0.0 {
                let votes = line[..whole].iter().filter(|&&value| value != 0.0).count() as u32;
                self.recorded.push([position, self.step as u32, line[whole].to_bits(), votes])?;
            }
        }
        Ok(())
    }

    /// In each lane, the next working set holds what is selected and what was nominated.
    fn adopt(&mut self, mut nominated: Vec<TopK>) -> Result<()> {
        let (count, width) = (self.response.covariate_count, self.coefficients.width);
        let mut members = Sorter::<[u32; 3]>::new();
        for (lane, best) in nominated.iter_mut().enumerate() {
            // A gradient seldom grows by more than the penalty falls.
            let floor = LASSO_RATIO * self.penalty * self.penalty_ratio(lane);
            let most = best.k;
            for (_, position) in best.ranked().take(most).take_while(|it| it.0 > floor) {
                members.push([position, lane as u32, 0])?;
            }
        }
        for (&position, line) in
            self.positions.iter().zip(self.coefficients.iter_rows().skip(count))
        {
            for (lane, value) in (0..).zip(line).filter(|pair| *pair.1 != 0.0) {
                members.push([position, lane, value.to_bits()])?;
            }
        }
        let mut coefficients = Array::from_slice(self.coefficients.span(0..count))?;
        let mut allowed = Array::from_slice(self.allowed.span(0..count))?;
        self.positions.clear();
        members.drain(|[position, lane, bits]| {
            if self.positions.last() != Some(&position) {
                self.positions.push(position)?;
                coefficients.resize(coefficients.len() + width, 0.0)?;
                allowed.resize(coefficients.len(), 0.0)?;
            }
            let at = coefficients.len() - width + lane as usize;
            (coefficients[at], allowed[at]) = (f32::from_bits(bits), 1.0);
            Ok(())
        })?;
        (self.coefficients, self.allowed) =
            (Dense::over(coefficients, width), Dense::over(allowed, width));
        Ok(())
    }

    pub fn path(mut self) -> Result<Path> {
        self.recorded.sort_unstable();
        for run in self.recorded.chunk_by(|a, b| a[0] == b[0]) {
            let (mut steps, mut votes) = ([0.0; STEPS], [0; STEPS]);
            for &[_, step, bits, count] in run {
                (steps[step as usize], votes[step as usize]) = (f32::from_bits(bits), count as u8);
            }
            self.path.votes.push(votes)?;
            let last = steps[self.step - 1];
            steps[self.step..].fill(last);
            self.path.keys.push(self.x.features.look_up(run[0][0] as usize))?;
            self.path.coefficients.push(steps)?;
        }
        Ok(self.path)
    }
}
