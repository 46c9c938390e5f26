//! Sites at which a model wants to know who has no call.

use std::collections::BTreeMap;

use crate::variant::site_of;

/// The ending of a feature that says only that a sample has no call at a watched site.
const ENDING: &str = ":N:uncalled";

/// Positions on contigs. A sample without a call at one gets a feature that
/// [`is_uncalled_marker`] recognises.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WatchedSites(BTreeMap<String, Vec<u64>>);

impl FromIterator<(String, u64)> for WatchedSites {
    fn from_iter<I: IntoIterator<Item = (String, u64)>>(sites: I) -> Self {
        let mut by_contig = BTreeMap::<_, Vec<_>>::new();
        for (contig, position) in sites {
            by_contig.entry(contig).or_default().push(position);
        }
        by_contig.values_mut().for_each(|positions| positions.sort_unstable());
        Self(by_contig)
    }
}

impl WatchedSites {
    /// The markers of the watched positions from `first` to `last`.
    pub(crate) fn markers(&self, contig: &str, first: u64, last: u64) -> Vec<String> {
        let all = self.0.get(contig).map_or(&[][..], Vec::as_slice);
        let within =
            all[all.partition_point(|&at| at < first)..].iter().take_while(|&&at| at <= last);
        within.map(|position| format!("{contig}:{position}{ENDING}")).collect()
    }
}

/// Whether a feature only marks the samples that have no call at a [watched site](WatchedSites).
pub fn is_uncalled_marker(name: &str) -> bool {
    name.ends_with(ENDING)
}

/// The contig, and the first and last position, at which the carriers of a feature have no call.
/// It is a marker of a watched site, or comes from [`MissingCalls::Feature`](crate::MissingCalls).
pub fn uncalled_span(name: &str) -> Option<(&str, [u64; 2])> {
    let site = name.strip_suffix(":missing").or(is_uncalled_marker(name).then_some(":N"))?;
    let ((contig, first), reference) = (site_of(name)?, site.rsplit(':').next()?);
    Some((contig, [first, first.saturating_add(reference.len().max(1) as u64 - 1)]))
}
