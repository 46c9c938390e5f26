//! Nested clusters of related rows: the user's groups, or cuts of a tree that the features give.

use bytemuck::{Pod, Zeroable};

use super::dendrogram::{Dendrogram, Linkage, Points};
use crate::error::Result;
use crate::job::Job;
use crate::kernel::LANE;
use crate::solver::regression::{Components, Regressors};
use crate::stream::{Array, Sorter};

/// The parent of a cluster that has none.
pub(super) const NONE: u32 = u32::MAX;
/// Rows are compared in so many principal components, as far as those take at most so many numbers
/// for all rows and features. The tree is grown on so many different rows.
const DIMENSIONS: [usize; 2] = [16, 64];
const MOST_NUMBERS: usize = 1 << 24;
const SAMPLE: usize = 4096;
/// The tree is cut into so many clusters, as far as those hold two rows on average.
const CUTS: [usize; 5] = [729, 243, 81, 27, 9];
/// Fewer groups could not be dealt into even folds.
const LEAST_GROUPS: usize = 10;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Cluster {
    pub parent: u32,
    /// The clusters of a level share one variance. The finest level is 0.
    pub level: u32,
}

#[derive(Default)]
pub(crate) struct Clusters {
    /// Each comes before its parent.
    pub(super) all: Array<Cluster>,
    /// The finest cluster of each row, or [`NONE`].
    pub(super) of_row: Array<u32>,
    pub(super) levels: usize,
    /// Whether they are the user's groups.
    pub(super) are_given: bool,
}

/// What the features say of how the rows are related.
pub(crate) struct Kinship {
    components: Components,
    sample: Points,
    /// Sorted pairs of the hash of a row in use, and its number.
    hashed: Array<[u64; 2]>,
}

impl Kinship {
    /// How often that reads the features.
    pub const PASSES: f64 = 9.0;

    /// Every rank must call it.
    pub fn of(x: &Regressors, in_use: &[u8], job: &Job) -> Result<Self> {
        let affordable = MOST_NUMBERS / (x.rows + x.features.len()).max(1) / LANE * LANE;
        let dimensions = affordable.clamp(DIMENSIONS[0], DIMENSIONS[1]);
        let components = Components::of(x, in_use, dimensions, true, 0, job.cluster())?;
        let hashes = x.row_hashes()?;
        let used = (0..).zip(hashes.paced()).filter(|it| in_use[it.0 as usize] != 0);
        let hashed = Sorter::distinct(used.map(|(row, &hash)| [hash, row]))?;
        let mut sample = Points::new(components.vectors.width);
        for set in hashed.chunk_by(|a, b| a[0] == b[0]).take(SAMPLE) {
            sample.push(components.vectors.look_up(set[0][1] as usize));
        }
        Ok(Self { components, sample, hashed })
    }

    /// Whether most rows lie far closer to another than they would by chance.
    pub fn has_close_relatives(&self) -> bool {
        2.0 * self.sample.typical_gap() < self.sample.shuffled().typical_gap()
    }

    /// A group for each row, where the tree has its clearest gap among a number that suits folds.
    pub fn groups(&self, in_use: &[u8], job: &Job) -> Result<Array<u32>> {
        let tree = Dendrogram::of(&self.sample, Linkage::Ward, job)?;
        let most = 2 * self.sample.len().isqrt();
        let count = tree.clearest_cut(most.min(LEAST_GROUPS)..=most);
        self.nearest(&tree.cut(count), in_use, job)
    }

    /// The cluster with the nearest centre, for each row in use. `labels` are those of the sample.
    fn nearest(&self, labels: &[u32], in_use: &[u8], job: &Job) -> Result<Array<u32>> {
        let (centres, mut nearest) = (self.sample.centres(labels), Array::new());
        for (vector, &used) in self.components.vectors.iter_rows().zip(in_use) {
            job.check()?;
            nearest.push(if used == 0 { NONE } else { centres.nearest(vector) as u32 })?;
        }
        Ok(nearest)
    }

    /// Identical rows at the finest level, and then the cuts of the tree.
    pub fn clusters(&self, in_use: &[u8], job: &Job) -> Result<Clusters> {
        let tree = Dendrogram::of(&self.sample, Linkage::Average, job)?;
        let most = (self.sample.len() / 2).min(tree.distinct() - 1);
        let counts = CUTS.into_iter().filter(|&count| count <= most);
        let cuts = Vec::from_iter(counts.map(|count| (count as u32, tree.cut(count))));
        let mut clusters = Clusters { levels: 1 + cuts.len(), ..Clusters::default() };
        let twins = self.identical_rows()?;
        let mut start = twins.last().map_or(0, |last| last[0] + 1);
        match cuts.first() {
            Some((_, labels)) => clusters.of_row = self.nearest(labels, in_use, job)?,
            None => clusters.of_row.resize(in_use.len(), NONE)?,
        }
        clusters.of_row.paced_mut().filter(|it| **it != NONE).for_each(|it| *it += start);
        for &[set, row] in twins.paced() {
            let parent = std::mem::replace(clusters.of_row.look_up_mut(row as usize), set);
            if clusters.all.len() == set as usize {
                clusters.all.push(Cluster { parent, level: 0 })?;
            }
        }
        for (at, (count, labels)) in cuts.iter().enumerate() {
            start += count;
            let mut level = vec![Cluster { parent: NONE, level: 1 + at as u32 }; *count as usize];
            if let Some((_, coarser)) = cuts.get(at + 1) {
                for (&label, &parent) in labels.iter().zip(coarser) {
                    level[label as usize].parent = start + parent;
                }
            }
            clusters.all.extend_from_slice(&level)?;
        }
        Ok(clusters)
    }

    /// Sorted pairs of a set's number and a row, for the rows that equal another.
    fn identical_rows(&self) -> Result<Array<[u32; 2]>> {
        let sets = self.hashed.chunk_by(|a, b| a[0] == b[0]).filter(|set| set.len() > 1);
        Array::collect((0..).zip(sets).flat_map(|(number, set)| {
            crate::stream::pace(size_of_val(set));
            set.iter().map(move |row| [number, row[1] as u32])
        }))
    }
}

impl Clusters {
    pub fn of_groups(group_of: &Array<u32>) -> Result<Self> {
        let mut all = Array::new();
        let count = group_of.paced().max().map_or(0, |&last| last as usize + 1);
        all.resize(count, Cluster { parent: NONE, level: 0 })?;
        Ok(Self { all, of_row: group_of.try_clone()?, levels: 1, are_given: true })
    }

    /// Those that hold any of `rows`, which are numbered from zero in the result.
    pub fn among(&self, rows: &Array<u32>) -> Result<Self> {
        let finest = || rows.paced().map(|&row| self.of_row.look_up(row as usize));
        let parent_of = |cluster: u32| self.all.look_up(cluster as usize).parent;
        let real = |cluster: u32| (cluster != NONE).then_some(cluster);
        let ancestry =
            |&cluster: &u32| std::iter::successors(real(cluster), |&it| real(parent_of(it)));
        let kept = Sorter::distinct(Sorter::distinct(finest())?.paced().flat_map(ancestry))?;
        let place = |cluster: u32| kept.binary_search(&cluster).map_or(NONE, |at| at as u32);
        let all = Array::collect(kept.paced().map(|&cluster| Cluster {
            parent: place(parent_of(cluster)),
            ..self.all.look_up(cluster as usize)
        }))?;
        Ok(Self { all, of_row: Array::collect(finest().map(place))?, ..*self })
    }
}
