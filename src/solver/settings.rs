//! The solver's numerical constants. They change how fast it converges, not what it converges to.

// Rounding.
/// Relative changes of the objective below this are lost in `f32`.
pub const RESOLUTION: f64 = 3e-8;
/// A loss near zero still rounds like this fraction of the null model's, whose terms it cancels.
pub const LOSS_FLOOR: f64 = 1e-5;
/// Clearing a tiny coefficient may seem to raise J by this many roundings, yet optimality needs it.
pub const ROUNDINGS_TO_CLEAR: f64 = 10.0;
/// A failed step that promised no more roundings than this was at the optimum. Terms that cancel,
/// as implicit zeros do, round more coarsely than most.
pub const ROUNDINGS_AT_OPTIMUM: f64 = 30.0;
/// A coordinate that the data does not bend gets this fraction of its row's curvature.
pub const CURVATURE_FLOOR: f32 = 1e-4;
/// A component with less than this fraction of the strongest one's penalty is noise.
pub const NEGLIGIBLE: f64 = 1e-6;

/// A rough solve ends when an alternation gains less than this fraction of the penalty, times the
/// squared tolerance.
pub const SETTLED: f64 = 0.2;

// A half-step.
/// A side within this fraction of the tolerance is left alone; the other will move it anyway.
pub const SKIP_BELOW: f64 = 0.25;
/// A step that raises J is shortened to this fraction.
pub const BACKTRACK: f32 = 0.4;
/// The most trials along a direction that is sure to descend, and along one that need not.
pub const SURE_TRIALS: usize = 16;
pub const UNSURE_TRIALS: usize = 6;
/// A side much cheaper than the other is solved with up to this many times the work.
pub const MOST_PATIENCE: usize = 8;

// ADMM. The other side moves next, so solving more exactly gains little.
pub const ADMM_ITERATIONS: usize = 4;
/// Steps of conjugate gradients in a U-update, and where no proximal step follows to undo them.
pub const CG_STEPS: usize = 1;
pub const SMOOTH_CG_STEPS: usize = 8;
/// A solve ends once its residual has fallen to this fraction.
pub const ADMM_REDUCTION: f64 = 0.2;
/// 1/η, as a multiple of the centred feature's curvature. A smaller one lets too many in at once.
pub const INVERSE_ETA: f32 = 2.0;
/// The polish keeps the penalty's curvature within these multiples of 1/η.
pub const POLISH_RANGE: [f32; 2] = [0.02, 1e6];
/// The fallback step's curvature in units of 1/η: enough to allow for correlation.
pub const CAUTION: f32 = 2.0;

// Coordinate descent. The other side moves next, so further sweeps would save no alternation.
pub const SWEEPS: usize = 2;

// The choice of method.
/// Up to this many rows, their vectors stay in the cache as coordinate descent hops among them.
pub const CACHED_ROWS: usize = 1 << 14;
/// The most numbers in the Gram matrices of all columns, since each part of a sweep has its own.
pub const MOST_GRAM_NUMBERS: usize = 1 << 16;
/// Following the scores is cheaper than a k × k matrix with up to this many for each coordinate.
pub const SCORES_FOR_A_COORDINATE: usize = 4;
/// With up to so many entries in a row, it is cheaper still to follow those alone.
pub const THIN_ENTRIES: usize = 6;

// Extrapolation: the fraction of the last move that is repeated, and its response to the outcome.
pub const FIRST_MOMENTUM: f32 = 0.5;
pub const MOMENTUM_RANGE: [f32; 2] = [0.2, 1.0];
pub const MOMENTUM_GAIN: f32 = 1.15;
pub const MOMENTUM_LOSS: f32 = 1.5;

// Rank increase.
/// Alternations before a trial, so that it is not credited with what the others would gain anyway.
pub const BEFORE_A_TRIAL: usize = 2;
pub const IN_A_TRIAL: usize = 4;
/// A trial must lower J by this times the squared tolerance, which converging further would not.
pub const TRIAL_GAIN: f64 = 0.01;
/// Features below this fraction of the strongest are left out of new components.
pub const WEAK_FEATURE: f32 = 0.3;
/// A component this much weaker than the strongest gives up its coordinate to a trial.
pub const DYING: f64 = 1e-3;
/// In product form a new component cannot gain unless some feature's gradient along it exceeds μ.
/// Trials are skipped below this fraction of μ, which allows for a gradient that is an estimate.
pub const HOPELESS: f64 = 0.7;
/// A trial that fails by less than this fraction of the penalty has shed its new components, which
/// shows that none was needed. Only a feature whose gradient exceeds μ is then still tried.
pub const NEAR_MISS: f64 = 0.005;
/// Power iterations for a trial's first guess, and for the start of a path.
pub const ROUGH_POWER_ITERATIONS: usize = 2;
pub const FINE_POWER_ITERATIONS: usize = 12;
/// The vector operations that a search for the strongest single feature may take.
pub const SEARCH_WORK: usize = 1 << 27;

// Working sets.
/// The most features that the probes bring in: to an empty model, and later.
pub const PROBED: [usize; 2] = [256, 32];
/// A working set takes this many violators, or twice its selected features if that is more.
pub const VIOLATORS: usize = 1024;
/// It takes this many features on speculation, however many non-zeros they have.
pub const HOPEFUL: usize = 8;
/// Further ones may add the non-zeros of the store, or of the selected features, divided by these:
/// they then cost less than the passes that they save. So many are always cheap.
pub const SPARE_DIVISORS: [i64; 2] = [512, 4];
pub const CHEAP_CELLS: i64 = 1 << 15;

// Regressions for single rows and columns.

/// Features with no more non-zeros than this are also kept by feature, which saves cutting them out.
pub const TRANSPOSED_CELLS: u64 = 1 << 23;
/// A step of a path whose held-out log likelihood is this far below the best is not pursued.
pub const PLAUSIBLE: f64 = 6.0;
/// Each step of a lasso multiplies the penalty by this. It is solved again, up to so many times,
/// while a feature is this far over its threshold.
pub const LASSO_RATIO: f32 = 0.65;
pub const LASSO_ROUNDS: usize = 4;
pub const LASSO_SLACK: f32 = 1.2;
/// Its working set may grow by this multiple of the selected features at a time.
pub const LASSO_GROWTH: usize = 3;
/// Its sweeps, and its Newton steps, end once they gain this fraction of the objective. A sweep must
/// also gain about this much log likelihood.
pub const LASSO_TOLERANCE: f64 = 5e-5;
pub const LASSO_LEAST_GAIN: f64 = 0.05;
pub const LASSO_SWEEPS: usize = 200;
pub const LASSO_NEWTON_GAIN: f64 = 3e-3;
pub const LASSO_NEWTON_STEPS: usize = 8;
/// A path of ridges starts at this multiple of the one at which features explain half of the
/// variance, and each step divides by this.
pub const STRONGEST_RIDGE: f64 = 128.0;
pub const RIDGE_RATIO: f64 = 2.4;
/// Its solves end at this relative residual, which is looked at every so many iterations, or
/// after so many.
pub const RIDGE_RESIDUAL: f64 = 0.02;
pub const RIDGE_ITERATIONS: [usize; 2] = [5, 100];
