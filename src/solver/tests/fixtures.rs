//! Small random problems, and their dense reference in `f64`.

use super::*;

pub(super) const COUNTS: [usize; 2] = [90, 14];
pub(super) const FEATURES: [usize; 2] = [25, 6];
pub(super) const RANK: usize = 3;
pub(super) const TAU: f64 = 0.7;

#[derive(Clone, Copy, Debug)]
pub(super) struct Case {
    pub loss: Loss,
    pub with_y: bool,
    pub implicit_zeros: bool,
    pub descent: bool,
    pub scores_from: usize,
    pub thin: bool,
    pub block_rows: usize,
    pub tall: bool,
}

impl Case {
    pub fn method(self, side: usize) -> Method {
        let descent_from = (self.descent && side == ROWS).then_some(0);
        Method {
            descent_from,
            admm: descent_from.is_none(),
            scores_from: self.scores_from,
            thin: self.thin,
            grams_up_to: 16 * side,
            tall_up_to: 16 * usize::from(self.tall),
        }
    }
}

pub(super) fn cases() -> impl Iterator<Item = Case> {
    let losses = [
        (Loss::Squared, false),
        (Loss::Logistic, false),
        (Loss::Poisson, false),
        (Loss::Squared, true),
    ];
    losses.into_iter().flat_map(|(loss, implicit_zeros)| {
        let shapes = [(false, false), (true, false), (false, true), (true, true)];
        shapes.into_iter().filter(move |(_, tall)| !(*tall && implicit_zeros)).map(
            move |(with_y, tall)| Case {
                loss,
                with_y,
                implicit_zeros,
                descent: false,
                scores_from: 0,
                thin: false,
                block_rows: 32,
                tall,
            },
        )
    })
}

/// The same problem, written out densely.
pub(super) struct Reference {
    pub case: Case,
    pub features: [DMatrix<f64>; 2],
    /// Row, column, target and weight.
    pub entries: Vec<(usize, usize, f32, f32)>,
}

impl Reference {
    pub fn new(case: Case, cells: &[Cells; 2]) -> Self {
        let dense = |side: usize| {
            DMatrix::from_fn(COUNTS[side], FEATURES[side], |line, feature| {
                cells[side][line].get(&(feature as u32)).map_or(0.0, |&value| value.into())
            })
        };
        let features = [
            dense(ROWS),
            if case.with_y { dense(COLUMNS) } else { DMatrix::identity(COUNTS[1], COUNTS[1]) },
        ];
        let mut random = Random::new(3, 0);
        let [u, v] = [0, 1].map(|side| {
            DMatrix::from_fn(features[side].ncols(), 2, |row, _| {
                if side == 1 || row < 5 { 0.6 * random.normal() } else { 0.0 }
            })
        });
        let truth = &features[0] * u * (&features[1] * v).transpose();
        let mut entries = Vec::new();
        for pair in 0..COUNTS[0] * COUNTS[1] {
            let (row, column) = (pair / COUNTS[1], pair % COUNTS[1]);
            let noisy = truth[(row, column)] + 0.5 * random.normal();
            let target = match case.loss {
                Loss::Logistic => noisy.signum(),
                Loss::Poisson => noisy.min(2.0).exp().floor(),
                _ => noisy,
            };
            if random.uniform() < 0.6 {
                entries.push((row, column, target as f32, 0.5 + random.uniform() as f32));
            }
        }
        Self { case, features, entries }
    }

    pub fn observed(&self) -> Observed {
        let mut by_row = Observed::with_capacity(0, 1, true).unwrap();
        for &(row, column, target, weight) in &self.entries {
            by_row.push([row as u32, column as u32], &[target], Some(weight), [0; 2]).unwrap();
        }
        by_row.end_rows(COUNTS[0]).unwrap();
        by_row
    }

    /// U or V, with a row for each of the reference's features.
    pub fn factor(&self, problem: &Problem, factors: &Factors, side: usize) -> DMatrix<f64> {
        let (design, mut factor) =
            (&problem.sets[side], DMatrix::zeros(self.features[side].ncols(), RANK));
        for row in design.rows_of(Term::Main) {
            let feature = design.features.get(row).map_or(row, |&feature| feature as usize);
            (0..RANK)
                .for_each(|at| factor[(feature, at)] = factors.sides[side].row(row)[1 + at].into());
        }
        factor
    }

    /// The loss, and its gradient by the scores.
    pub fn loss(&self, problem: &Problem, factors: &Factors) -> (f64, DMatrix<f64>) {
        let [p, q] =
            [ROWS, COLUMNS].map(|side| &self.features[side] * self.factor(problem, factors, side));
        let (design, columns) = (&problem.sets[COLUMNS], &factors.sides[COLUMNS]);
        let intercept = |column: usize| {
            f64::from(columns.row(design.shared())[0])
                + f64::from(columns.row(design.own.start + column)[0])
        };
        let scores = p * q.transpose()
            + DMatrix::from_fn(COUNTS[0], COUNTS[1], |_, column| intercept(column));
        let mut slopes = &scores * f64::from(self.case.implicit_zeros);
        let mut losses = slopes.map(|score| score * score / 2.0);
        for &(row, column, target, weight) in &self.entries {
            let at = self.case.loss.expand(&[target], scores[(row, column)]);
            (losses[(row, column)], slopes[(row, column)]) =
                (f64::from(weight) * at.value, f64::from(weight) * at.gradient);
        }
        (losses.sum(), slopes)
    }

    /// The largest residual of a side's optimality conditions.
    pub fn residual(
        &self,
        problem: &Problem,
        factors: &Factors,
        side: usize,
        penalty: Penalty,
    ) -> f64 {
        let slopes = self.loss(problem, factors).1;
        let slopes = if side == ROWS { slopes } else { slopes.transpose() };
        let point = self.factor(problem, factors, side);
        let gradient = self.features[side].transpose()
            * slopes
            * &self.features[1 - side]
            * self.factor(problem, factors, 1 - side)
            + &point * penalty.ridge;
        let residuals = point.row_iter().zip(gradient.row_iter()).map(|(point, gradient)| {
            let soft = |value: f64| (value.abs() - penalty.l1).max(0.0);
            match point.norm() {
                0.0 => (gradient.map(soft).norm() - penalty.group).max(0.0),
                length => point
                    .zip_map(&gradient, |value, slope| {
                        if value == 0.0 {
                            soft(slope)
                        } else {
                            slope + penalty.group * value / length + penalty.l1 * value.signum()
                        }
                    })
                    .norm(),
            }
        });
        residuals.fold(0.0, f64::max)
    }
}

pub(super) fn with_problem<T: Send>(
    case: Case,
    regulariser: Regulariser,
    test: impl FnOnce(&Problem, &Reference) -> T + Send,
) -> T {
    let job = Job::new(&Resources { threads: Some(1), ..Resources::default() }).unwrap();
    let cells = [
        random_cells(COUNTS[0], FEATURES[0], 8.0, true, 1),
        random_cells(COUNTS[1], FEATURES[1], 4.0, false, 2),
    ];
    let matrices = [0, 1].map(|side| encode(&cells[side], FEATURES[side], case.block_rows));
    let (reference, in_use, linear) =
        (Reference::new(case, &cells), [1; COUNTS[0]], Linear::default());
    let by_row = reference.observed();
    let (by_column, all) = (
        by_row.transposed(COUNTS[1], |_, _| [0; 2]).unwrap(),
        matrices.each_ref().map(all_features),
    );
    let axis = |side: usize, observed: Observed| {
        let candidates = (side == ROWS || case.with_y).then_some(&all[side]);
        let (count, method) = (COUNTS[side], case.method(side));
        let identity = candidates.is_none().then_some((1.0, 1.0));
        Axis {
            count,
            local: 0..count,
            observed,
            in_use: &in_use[..count],
            parts: &[],
            candidates,
            identity,
            linear: &linear,
            method,
        }
    };
    let data = Dataset {
        job: &job,
        loss: case.loss,
        implicit_zeros: case.implicit_zeros,
        axes: [axis(ROWS, by_row), axis(COLUMNS, by_column)],
        entries: reference.entries.len(),
        layout: Layout { intercept: true, ..Layout::default() },
        tau: TAU,
        linear_tau: 0.0,
        row_tau: None,
        curvature: reference.entries.len() as f64,
        null_loss: 1.0,
        seed: 0,
    };
    job.run(|| {
        let sets = [ROWS, COLUMNS].map(|side| {
            let features = data.axes[side].candidates.map_or(Ok(Array::new()), Candidates::all);
            WorkingSet::new(&data, side, features.unwrap()).unwrap()
        });
        let (data, sets, support) = (&data, &sets, None);
        test(
            &Problem {
                data,
                sets,
                omitted: WHOLE,
                regulariser,
                additive_ridge: 0.0,
                noise_left: 1.0,
                rank: RANK,
                support,
            },
            &reference,
        )
    })
}

/// Every feature, with p_f = 1.
pub(crate) fn all_features(matrix: &Matrix) -> Candidates<'_> {
    Candidates {
        matrix,
        blocks: 0..matrix.blocks.len(),
        penalty_factors: Array::collect(vec![1.0; matrix.features]).unwrap(),
        weighted_ridge: false,
        ridge_factors: Array::collect(vec![1.0; matrix.features]).unwrap(),
        spreads: Array::collect(vec![1.0; matrix.features]).unwrap(),
        carriers: Array::zeroed(matrix.features).unwrap(),
        duplicates: Array::new(),
        groups: Default::default(),
        centres: Vec::new(),
        compact: None,
    }
}

/// Random numbers in the parameters that a model has, and zeros in the rest.
pub(super) fn random_factors(problem: &Problem, size: f32, seed: u64) -> Factors {
    let sides = [ROWS, COLUMNS].map(|side| {
        let design = &problem.sets[side];
        let mut parameters = random_dense(design.shared() + 1, 16, seed + side as u64);
        for (row, values) in parameters.iter_rows_mut().enumerate() {
            for (place, value) in values.iter_mut().enumerate() {
                let in_factor = (1..=RANK).contains(&place) && row < design.penalty_factors.len();
                *value *= size
                    * f32::from(
                        in_factor || (place == 0 && side == COLUMNS && row >= design.own.start),
                    );
            }
        }
        parameters
    });
    Factors { sides, active: [RANK, 0] }
}

pub(super) fn dot(left: &Dense, right: &Dense) -> f64 {
    zip([left, right], [], |[left, right], []| left * right)
}

pub(super) fn penalties() -> [Penalty; 4] {
    [(4.0, 0.0, 0.0), (0.0, 2.0, 0.0), (0.0, 0.0, 3.0), (2.0, 1.0, 0.5)]
        .map(|(group, l1, ridge)| Penalty { group, l1, ridge })
}
