//! The statistical constants of the search.

/// A set holds its effect's cause with this probability, and its members correlate this much.
pub const COVERAGE: f64 = 0.95;
pub const PURITY: f64 = 0.5;
/// A Bayes factor has a mean of 1 on noise, so at most one column in this many reaches it.
pub const LEAST_BAYES_FACTOR: f64 = 20.0;
/// A lead enters at these log odds, since its rivals, or a later lead, may add to its evidence.
/// After so many leads, a further one must be likelier than not.
pub const ENTERS: f64 = -2.0;
pub const TENTATIVE_EFFECTS: usize = 20;
/// A trait with more effects is better described by its share of relatedness.
pub const MOST_EFFECTS: usize = 100;
pub const SEARCH_ROUNDS: usize = 14;
/// A trial without the clusters' effects takes at most so many of those. If it needs so many leads,
/// what relatives share is better described by the clusters.
pub const TRIAL_STEPS: usize = 4;
pub const TRIAL_EFFECTS: usize = 8;
/// The log of the prior odds for fewer. Their prior charges for picking each among all features,
/// whereas the clusters come ready made, with variances that were fitted to the same values.
pub const TRIAL_PRIOR: f64 = 7.0;
/// A pass proposes so many features as new leads, and so many rivals for a lead, each of which
/// could take this share of its signal.
pub const CANDIDATES: usize = 96;
pub const RIVALS: usize = 2048;
pub const LEAST_SHARE: f32 = 0.02;
/// So many of them can be members of its set. The others matter only in pairs.
pub const CLOSE_RIVALS: usize = 256;
/// The clusters' effects stay only if they add this much log likelihood. With less, a cause that
/// happens to fill a cluster would be taken for that cluster's own effect.
pub const RELATEDNESS_GAIN: f64 = 2.0;
/// Clusters that were made from X only approximate the lineages, so a lineage's marker can seem to
/// cut across them. Their effects get twice the spread that was measured.
pub const VARIANCE_MARGIN: f64 = 4.0;
