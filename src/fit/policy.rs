//! The statistical constants: what is assumed about data where the user says nothing.

use crate::solver::StoppingCriteria;

// Validation.
pub const FOLDS: usize = 5;
/// Above either size, a single split validates about as well as five folds.
pub const LARGE_ENTRIES: usize = 500_000;
pub const LARGE_NONZEROS: u64 = 50_000_000;
/// The best of many steps beats the intercepts a little by chance. This one-sided 5% bound, in
/// standard errors of the paired difference, is what a model must exceed.
pub const SIGNIFICANT: f64 = 1.645;
/// Above this many entries, the few choices of the known rows' terms need only a single split.
pub const MANY_ENTRIES: usize = 20_000;

// Columns.
/// So many entries give a column a scale of its own, and so many a model and weights of its own.
pub const SCALABLE_COLUMN: usize = 10;
pub const LONG_COLUMN: usize = 30;
/// Columns are taken for traits with units of their own if they are this few, if this fraction of
/// the table is filled, or if their spreads differ by this factor.
pub const FEW_COLUMNS: usize = 100;
pub const WELL_FILLED: f64 = 0.25;
pub const MIXED_UNITS: f32 = 30.0;
/// A model for each column costs time for each, and a dense one a number for every feature too.
pub const MOST_OWN_MODELS: usize = 512;
pub const MOST_DENSE_COEFFICIENTS: usize = 1 << 28;
/// A column takes a model of its own only for this gain in held-out log likelihood.
pub const COLUMN_GAIN: f64 = 2.0;
/// In the shared term, the weights of two columns differ by at most this factor.
pub const MOST_WEIGHT_RATIO: f64 = 10.0;
/// The logistic scale of a noise with standard deviation 1, √3/π.
pub const LOGISTIC_SCALE: f64 = 0.55;

// The dense term.
/// Its ridges, as powers of two of the one at which features explain half of the variance.
pub const DENSE_RIDGES: std::ops::RangeInclusive<i32> = -12..=8;
/// Its solves stop at this relative residual, which is looked at every so many iterations.
pub const DENSE_RESIDUAL: f64 = 0.02;
pub const DENSE_ITERATIONS: [usize; 2] = [5, 100];

// The blend.
/// A term stays if the loss without it is higher by this many standard errors. That is half of the
/// weight's own z in a one-sided 1% test: several terms are tried, each at the best of many steps.
pub const EARNS_ITS_PLACE: f64 = ONE_PERCENT / 2.0;
pub const ONE_PERCENT: f64 = 2.326;
/// A weight above 1 undoes shrinkage, and far above it would magnify the final fit's accidents.
pub const LARGEST_WEIGHT: f64 = 3.0;
/// How far a column's weights are expected to lie from the common ones.
pub const WEIGHT_SPREAD: f64 = 0.1;
/// Rows are sampled so that about this many entries decide the weights.
pub const BLENDED_ENTRIES: usize = 400_000;
/// On large data, so many columns are screened in one pass for effects that the blend has missed.
/// A lasso would take the features whose z-scores are beyond this.
pub const SCREENED_COLUMNS: usize = 16;
pub const STANDS_OUT: f32 = 3.0;
/// On large data a term is abandoned if it has this fraction of the blend's gain, and none of it new.
pub const NOTHING_NEW: f64 = 0.5;
/// A convex path, or a column on one, ends this many steps after its best.
pub const PATIENCE: usize = 2;

// Findings.
/// A set holds its effect's cause with this probability, and its members correlate this much.
pub const COVERAGE: f64 = 0.95;
pub const PURITY: f64 = 0.5;
/// A Bayes factor has a mean of 1 on noise, so at most one column in this many reaches it.
pub const LEAST_BAYES_FACTOR: f64 = 20.0;
/// A lead enters at these log odds, since its rivals, or a later lead, may add to its evidence.
pub const ENTERS: f64 = -2.0;
/// Each effect costs a coordinate in a pass, and a trait with more is better seen as dense.
pub const MOST_EFFECTS: usize = 20;
pub const SEARCH_ROUNDS: usize = 12;
/// A pass proposes so many features as new leads, and so many rivals for a lead, each of which
/// could take this share of its signal.
pub const CANDIDATES: usize = 96;
pub const RIVALS: usize = 2048;
pub const LEAST_SHARE: f32 = 0.02;
/// So many of them can be members of its set. The others matter only in pairs.
pub const CLOSE_RIVALS: usize = 256;

// Implicit feedback.
/// The weights of a listed pair against an unlisted one that are tried, until one does worse.
pub const POSITIVE_WEIGHTS: [f32; 4] = [1.0, 4.0, 16.0, 64.0];
/// A ranking has a sharp best, so its path takes this many steps for each of the usual ones.
pub const RANKING_STEPS: usize = 2;
/// Rankings are judged by NDCG at this depth, on rows sampled to about this many pairs.
pub const TOP: usize = 10;
pub const RANKED_PAIRS: usize = 20_000_000;

// The path.
/// Each step multiplies μ by this, unless the user spreads a number of steps over `STEPS_SPAN`.
pub const STEP_RATIO: f64 = 0.7;
pub const STEPS_SPAN: f64 = 1e-3;
/// Below this fraction of the start `f32` cannot tell the penalty from none. So many steps reach it.
pub const WEAKEST: f64 = 1e-6;
pub const MOST_STEPS: usize = 40;
/// Validation losses settle long before the coefficients do, so the folds are solved roughly.
pub const STEP_SOLVE: StoppingCriteria = StoppingCriteria::rough(0.1, ROUND);
pub const RELAXED_SOLVE: StoppingCriteria = StoppingCriteria::rough(0.2, 8);
pub const NULL_SOLVE: StoppingCriteria = StoppingCriteria::new(1e-4, ROUND);
/// The most alternations between two states that can be saved.
pub const ROUND: usize = 60;
/// A step is solved again, up to so many times, while a feature outside the working set is this
/// far over its threshold.
pub const PATH_SLACK: f64 = 1.2;
pub const ROUNDS_FOR_A_STEP: usize = 8;
/// A pass costs more than a step when the store has this many non-zeros for each entry.
pub const COSTLY_PASS: f64 = 40.0;
/// Checks are then skipped while a gradient would have to grow by this factor to matter, but for
/// no more than a fall of μ to this fraction.
pub const GRADIENT_GROWTH: f64 = 1.25;
pub const LONGEST_UNCHECKED: f64 = 0.2;
/// With no more distinct columns and non-zeros than this, all features start in the working set.
pub const SMALL_STORE: (usize, u64) = (4096, 1 << 22);
/// With under one distinct column in this many features, passes read a copy of those alone.
pub const WORTH_COMPACTING: usize = 3;
/// Fewer spare non-zeros than this in a working set cost less than cutting a new one.
pub const WORTH_CUTTING: usize = 1 << 20;

// Early stopping. Distances along the path are ratios of μ, whatever the steps.
/// Pairs of a distance past the best step and a relative rise of the loss that together end a path.
pub const CLEAR_RISES: [(f64, f64); 3] = [(1.9, 0.02), (2.7, 0.005), (8.0, -1.0)];
/// The first features can overfit before others make them useful, so a rise counts only once the
/// model has this many more features or components, or μ is below this fraction of the start.
pub const GROWN: (usize, usize, f64) = (5, 3, 0.02);
/// Without any gain, a path that has selected a few features ends at this fraction of the start.
pub const BARREN_UNTIL: f64 = 2e-3;
/// It ends sooner when this many features leave the loss this far above the intercepts'.
pub const OVERFITTED: (usize, f64) = (200, 1.05);
/// Losses within this fraction are level, and a step that gains twice this is still falling.
pub const LEVEL: f64 = 1e-3;
/// A level path ends after this distance if its features have doubled, and after this one if not.
pub const LEVEL_DISTANCES: [f64; 2] = [2.0, 30.0];

/// A term of a blend ends at the first rise of this size, or when a logistic loss has fallen to
/// this fraction, beyond which only the certainty of right calls grows.
pub const BLEND_RISE: f64 = 0.005;
pub const SEPARATED: f64 = 2e-3;

// The relaxed fit.
/// Its fraction of the penalty: on the selected features, and when V alone is solved again.
pub const RELAXED_PENALTY: f64 = 0.1;
pub const LOADINGS_PENALTY: f64 = 0.5;
/// Fewer selected features than this can always be refitted freely.
pub const FEW_FEATURES: usize = 100;
/// Relaxed fits are no longer tried once they are this much worse than their best, or move less.
pub const RELAXED_RISE: f64 = 1.02;
pub const RELAXED_STILL: f64 = 2e-4;

// The rank.
/// The default rank grows up to this, while a step brings the loss below this fraction.
pub const LARGEST_DEFAULT_RANK: usize = 127;
pub const RANK_GROWS_BELOW: f64 = 0.97;
/// A component this much weaker than the one before it marks a rank worth trying. The known rows'
/// factors are cheap to try, and noise gives them many components that are not much weaker.
pub const RANK_GAP: f64 = 3.0;
pub const OWN_RANK_GAP: f64 = 1.3;
/// On large data it is not tried at a step that multiplied the selected features by this.
pub const FLOOD: usize = 10;

// The final fit is rough while features still enter: pairs of a violation and the alternations.
pub const ROUGH_ROUNDS: [(f64, usize); 2] = [(1.5, 4), (1.05, 20)];
/// Its tolerance after a path, before the first check, and at most.
pub const ROUGH_TOLERANCES: [f64; 2] = [0.05, 0.2];

// Features, covariates and intercepts.
/// A measurement is fitted centred when its mean is this many standard deviations from zero.
pub const CENTRE_BEYOND: f64 = 0.5;
/// Means within this many leave the offsets nothing to cancel. Beyond this many they take a lot.
pub const NEAR_ZERO: f64 = 0.2;
pub const FAR_FROM_ZERO: f64 = 2.0;
/// Each takes a coordinate in every vector, so they are for a handful of known causes.
pub const MOST_COVARIATES: usize = 256;
/// A column needs about this many entries for each coefficient that it fits by itself.
pub const ENTRIES_FOR_A_COEFFICIENT: f64 = 10.0;
/// Equal means do not imply equal offsets, since features are not centred. So the offsets' prior
/// is worth at most this number over a column's entries, and long columns afford their own.
pub const OFFSET_PRIOR: f64 = 3000.0;
/// The offsets of known rows keep at least this fraction of their ridge, which keeps them defined.
pub const LEAST_NOISE_LEFT: f64 = 0.01;
/// The Huber threshold in median absolute deviations: it loses 5% of efficiency on normal errors.
pub const HUBER_DEVIATIONS: f64 = 1.345 * 1.4826;

// Thresholds for labels.
/// About this many held-out scores are kept.
pub const KEPT_SCORES: f64 = 200_000.0;
/// With fewer of either class, a threshold would fit the noise.
pub const LEAST_OF_A_CLASS: usize = 15;
/// Even odds are hard to beat on accuracy, so a threshold that columns share takes many more.
pub const LEAST_TO_SHARE: usize = 1000;
