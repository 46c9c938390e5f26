//! The rows or columns that each get a regression, in batches for the threads and ranks to share.

use std::ops::Deref;

use super::preprocess::Prepared;
use super::validation::Pairs;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::random::mix;
use crate::solver::regression::RowIndex;
use crate::stream::{Array, Sorter};

/// Short members that a rank takes between two states that can be saved.
const SHORT_IN_A_ROUND: usize = 128;

/// The long members in order, and then the short ones at random.
pub(super) struct Batches {
    members: Array<u32>,
    pub long: usize,
}

pub(super) enum Batch<'a> {
    /// Members that share their passes over all of the features.
    Long(&'a [u32]),
    /// One that is fitted on its own rows, cut out, so that its cost follows its entries.
    Short(&'a u32),
}

/// This rank's share of some members, and where the next round starts.
pub(super) struct Round<'a> {
    pub batches: Vec<Batch<'a>>,
    pub end: usize,
}

impl Batches {
    /// The members of `side` that are `wanted`, given their number and their count of entries.
    pub fn of(
        prepared: &Prepared,
        pairs: &Pairs,
        side: usize,
        wanted: impl Fn(usize, usize) -> bool,
    ) -> Result<Self> {
        let (mut members, mut short, others) =
            (Array::new(), Sorter::new(), prepared.used(1 - side));
        let all = prepared.used(side);
        for member in 0..prepared.input.count(side) as u32 {
            match pairs.count(side, member) {
                count if !wanted(member as usize, count) => {}
                count if RowIndex::suits(count, others, all) => {
                    short.push([mix(member.into()) as u32, member])?
                }
                _ => members.push(member)?,
            }
        }
        let long = members.len();
        short.drain(|[_, member]| members.push(member))?;
        Ok(Self { members, long })
    }

    /// A single member that spans all rows.
    pub fn one() -> Result<Self> {
        Ok(Self { members: Array::zeroed(1)?, long: 1 })
    }

    pub fn has_short(&self) -> bool {
        self.long < self.members.len()
    }

    /// The round after the first `done` members, with at most `together` long ones for a rank.
    pub fn round(&self, done: usize, together: usize, cluster: &dyn Cluster) -> Round<'_> {
        let (limit, each) =
            if done < self.long { (self.long, together) } else { (self.len(), SHORT_IN_A_ROUND) };
        let rounds_left = (limit - done).div_ceil(each * cluster.size());
        let count = (limit - done).div_ceil(rounds_left);
        let [first, last] =
            [0, 1].map(|next| done + count * (cluster.rank() + next) / cluster.size());
        let own = &self.members[first..last];
        let batches = match done < self.long {
            true => Vec::from_iter((!own.is_empty()).then_some(Batch::Long(own))),
            false => own.iter().map(Batch::Short).collect(),
        };
        Round { batches, end: done + count }
    }
}

impl Deref for Batches {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.members
    }
}

impl<'a> Batch<'a> {
    pub fn members(&self) -> &'a [u32] {
        match self {
            Self::Long(members) => members,
            Self::Short(member) => std::slice::from_ref(member),
        }
    }
}
