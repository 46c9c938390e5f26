//! A sample of the training pairs, so that figures from them are not passed off as a test.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64;

use super::Features;
use crate::error::Result;
use crate::random::mix;
use crate::store::Store;
use crate::store::entries::Entries;
use crate::stream::{Array, Names, pace};

const SIZE: usize = 1024;

/// The smallest hashes of the pairs' names, in order. Any set of pairs is sampled by the same
/// rule, so two samples show how far their sets overlap.
#[derive(Debug, Default)]
pub(crate) struct PairSample(pub(super) Vec<u64>);

impl PairSample {
    pub fn of(features: Features<'_>, entries: &Entries) -> Result<Self> {
        let rows = name_hashes(features.x, &entries.row_names)?;
        let columns = name_hashes(features.y, &entries.column_names)?;
        let (mut smallest, mut bar) = (BTreeSet::new(), u64::MAX);
        for (row, span) in rows.iter().zip(entries.offsets.windows(2)) {
            for &column in &entries.columns[span[0] as usize..span[1] as usize] {
                pace(size_of_val(&column));
                columns.pace_jump();
                let hash = mix(mix(*row) ^ columns[column as usize]);
                if hash < bar && smallest.insert(hash) && smallest.len() > SIZE {
                    bar = smallest.pop_last().unwrap_or(bar);
                }
            }
        }
        Ok(Self(smallest.into_iter().collect()))
    }

    /// The estimated share of these pairs that are among `others`, unless they are too few to tell.
    pub fn share_among(&self, others: &Self) -> Option<f64> {
        let reach = if others.0.len() < SIZE {
            others.0.first().map(|_| &u64::MAX)
        } else {
            others.0.last()
        }?;
        let comparable = &self.0[..self.0.partition_point(|hash| hash <= reach)];
        let shared = comparable.iter().filter(|hash| others.0.binary_search(hash).is_ok()).count();
        (!comparable.is_empty()).then(|| shared as f64 / comparable.len() as f64)
    }
}

fn name_hashes(store: Option<&Store>, names: &Option<Names>) -> Result<Array<u64>> {
    let mut hashes = Array::new();
    let mut add = |name: &str| hashes.push(xxh3_64(name.as_bytes()));
    match store {
        Some(store) => store.for_each_row(&mut |_, name| add(name))?,
        None => names.iter().flat_map(Names::iter).try_for_each(add)?,
    }
    Ok(hashes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::EntryOptions;
    use crate::job::{Job, Resources};

    #[test]
    fn overlap_is_exact_when_none_or_whole_and_close_between() {
        let job = Job::new(&Resources::default()).unwrap();
        let sample = |pairs: std::ops::Range<u32>| {
            let triples =
                pairs.map(|n| ((n / 70).to_string(), (n % 70).to_string(), n as f32, 1.0));
            let entries =
                Entries::from_triples(triples, None, None, &EntryOptions::default(), &job);
            PairSample::of(Features::default(), &entries.unwrap()).unwrap()
        };
        let training = sample(0..5000);
        assert_eq!(sample(5000..7000).share_among(&training), Some(0.0));
        assert_eq!(sample(100..900).share_among(&training), Some(1.0));
        assert!((sample(4000..8000).share_among(&training).unwrap() - 0.25).abs() < 0.06);
        assert_eq!(sample(5..25).share_among(&sample(0..10)), Some(0.25));
        assert_eq!(training.share_among(&PairSample::default()), None);
    }
}
