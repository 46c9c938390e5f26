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
pub const SEARCH_ROUNDS: usize = 12;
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
