//! The statistical constants: what is assumed about data where the user says nothing.

use crate::solver::StoppingCriteria;

// Validation.
pub const FOLDS: usize = 5;
/// As many of the folds are fitted as hold about so many entries, or non-zeros, together. On large
/// data one validates about as well as five. The known rows' terms make few choices, and need less.
pub const FOLDED_ENTRIES: f64 = 1e6;
pub const FOLDED_NONZEROS: f64 = 2e8;
pub const FOLDED_OWN_ENTRIES: f64 = 4e4;
/// The best of many steps beats the intercepts a little by chance. This one-sided 5% bound, in
/// standard errors of the paired difference, is what a model must exceed.
pub const SIGNIFICANT: f64 = 1.645;
/// So many entries give a member a scale, a lasso and weights of its own, or pay for one
/// coefficient. So many members are enough to judge new ones.
pub const ENOUGH: usize = 10;
/// About this many held-out pairs decide the weights, and are kept for thresholds and ranges.
pub const SAMPLED_PAIRS: usize = 200_000;

// Columns.

/// Columns are taken for traits with units of their own if they are this few, if this fraction of
/// the table is filled, or if their spreads differ by this factor.
pub const FEW_COLUMNS: usize = 100;
pub const WELL_FILLED: f64 = 0.25;
pub const MIXED_UNITS: f32 = 30.0;

/// The logistic scale of a noise with standard deviation 1, √3/π.
pub const LOGISTIC_SCALE: f64 = 0.55;

// Regressions for single rows and columns.

/// A ridge has at most this many coefficients, and a side is reduced to so many components.
pub const MOST_COEFFICIENTS: usize = 1 << 28;
pub const MOST_COMPONENTS: usize = 256;
/// Up to this many columns, each one's regression is a component of U and V.
pub const MOST_FOLDED_COLUMNS: usize = 512;
/// So many members are a fair sample: to estimate a prior, and to give up on the rest.
pub const PILOT_MEMBERS: usize = 2000;
/// A step of a path that is this much less likely than the best is left out.
pub const NEGLIGIBLE_STEP: f64 = 0.1;
/// A z-score that chance seldom gives.
pub const STANDS_OUT: f32 = 3.0;

// The blend.

/// A weight above 1 undoes shrinkage, and far above it would magnify the final fit's accidents.
pub const LARGEST_WEIGHT: f64 = 3.0;
/// How far the weights of a row or a column may lie from the common ones. The data picks among these.
pub const WEIGHT_SPREADS: [f64; 4] = [0.0, 0.1, 0.3, 1.0];
/// The fraction of its weight that a term gets for a question that no fold could ask.
pub const UNJUDGED_WEIGHT: f32 = 0.5;

// Implicit feedback.

/// The weights of a listed pair against an unlisted one that are tried, until one does worse.
pub const POSITIVE_WEIGHTS: [f32; 4] = [1.0, 4.0, 16.0, 64.0];
/// Rankings are judged by NDCG at this depth, on about so many lists of at most so many columns.
pub const TOP: usize = 10;
pub const RANKED: [usize; 2] = [2048, 4096];

// The path.
/// Each step multiplies μ by this, unless the user spreads a number of steps over `STEPS_SPAN`.
pub const STEP_RATIO: f64 = 0.7;
pub const STEPS_SPAN: f64 = 1e-3;
/// Below this fraction of the start `f32` cannot tell the penalty from none.
pub const WEAKEST: f64 = 1e-6;

/// Validation losses settle long before the coefficients do, so the folds are solved roughly.
pub const STEP_SOLVE: StoppingCriteria = StoppingCriteria::rough(0.1, ROUND);
pub const RELAXED_SOLVE: StoppingCriteria = StoppingCriteria::rough(0.2, 8);
pub const NULL_SOLVE: StoppingCriteria = StoppingCriteria::new(1e-4, ROUND);
/// The most alternations between two states that can be saved.
pub const ROUND: usize = 60;
/// A step is solved again, up to so many times, while its working set had no room for a feature
/// this far over its threshold.
pub const PATH_SLACK: f64 = 1.5;
pub const ROUNDS_FOR_A_STEP: usize = 8;
/// With no more distinct columns and non-zeros than this, all features start in the working set.
pub const SMALL_STORE: (usize, u64) = (4096, 1 << 22);
/// With under one distinct column in this many features, passes read a copy of those alone.
pub const WORTH_COMPACTING: usize = 3;

// Early stopping.

/// A rise of the loss counts only once the model has this many more features, or μ is below this
/// fraction of the start.
pub const GROWN: usize = 5;
pub const LATE: f64 = 0.02;
/// Losses within this fraction are level.
pub const LEVEL: f64 = 1e-3;
/// This relative rise ends a path that has gained, and this one a path that has not.
pub const CLEAR_RISE: f64 = 0.005;
pub const OVERFITTED: f64 = 0.05;

// The relaxed fit.
/// Its fraction of the penalty: on the selected features, and when V alone is solved again.
pub const RELAXED_PENALTY: f64 = 0.1;
pub const LOADINGS_PENALTY: f64 = 0.5;
/// Fewer selected features than this can always be refitted freely.
pub const FEW_FEATURES: usize = 100;

// The rank.
/// The default rank grows up to this, while a step brings the loss below this fraction.
pub const LARGEST_DEFAULT_RANK: usize = 127;
pub const RANK_GROWS_BELOW: f64 = 0.97;
/// A component this much weaker than the one before it marks a rank worth trying. The known rows'
/// factors are cheap to try, and noise gives them many components that are not much weaker.
pub const RANK_GAP: f64 = 3.0;
pub const OWN_RANK_GAP: f64 = 1.3;

// The final fit is rough while features still enter: pairs of a violation and the alternations.
pub const ROUGH_ROUNDS: [(f64, usize); 2] = [(1.5, 4), (1.05, 20)];
/// Only the scores of a blend's term matter, so its tolerance is this many times the user's.
pub const ROUGHER: f64 = 10.0;

// Features, covariates and intercepts.
/// A measurement is fitted centred when its mean is this many standard deviations from zero.
pub const CENTRE_BEYOND: f64 = 0.5;
/// Means within this many leave the offsets nothing to cancel. Beyond this many they take a lot.
pub const NEAR_ZERO: f64 = 0.2;
pub const FAR_FROM_ZERO: f64 = 2.0;
/// Each takes a coordinate in every vector, so they are for a handful of known causes.
pub const MOST_COVARIATES: usize = 256;

/// Equal means do not imply equal offsets, since features are not centred. So the offsets' prior
/// is worth at most this number over a column's entries, and long columns afford their own.
pub const OFFSET_PRIOR: f64 = 3000.0;
/// The offsets of known rows keep at least this fraction of their ridge, which keeps them defined.
pub const LEAST_NOISE_LEFT: f64 = 0.01;
/// The Huber threshold in median absolute deviations: it loses 5% of efficiency on normal errors.
pub const HUBER_DEVIATIONS: f64 = 1.345 * 1.4826;

// Thresholds for labels.

/// With fewer of either class, a threshold would fit the noise.
pub const LEAST_OF_A_CLASS: usize = 15;
/// Even odds are hard to beat on accuracy, so a threshold that columns share takes many more.
pub const LEAST_TO_SHARE: usize = 1000;
