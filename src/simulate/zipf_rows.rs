//! The rows of `simulate zipf`. Any of them can be made on its own, in a few nanoseconds a cell.
//!
//! A row draws ranks with a chance proportional to 1/rank until it has its number of distinct
//! ones. Planted features get their own coin with the same odds, so that entries can be made
//! without making rows.

use std::ops::Range;

use super::{Zipf, stream};

const DRAWS: u8 = 0;
const COINS: u8 = 1;
/// The inverse of the distribution is interpolated between 2^this knots.
const KNOT_BITS: u32 = 11;
const VACANT: u32 = u32::MAX;

pub(super) struct ZipfRows<'a> {
    options: &'a Zipf,
    knots: Vec<f64>,
    /// The rank of each planted feature and of each that is linked to one, rising, and the chance that a row has it.
    planted: Vec<(u32, f64)>,
    /// Multiplying by it shuffles the ranks into names.
    multiplier: u64,
    /// Whether rows are long enough to be given every feature between them.
    covers_features: bool,
}

impl<'a> ZipfRows<'a> {
    pub fn new(options: &'a Zipf) -> Self {
        let (features, shortest) = (options.features, options.shortest_row());
        let knot =
            |at: u32| (features as f64 + 1.0).powf(f64::from(at) / f64::from(1 << KNOT_BITS));
        // A row has the feature of rank r with the chance 1 - exp(-reach / r).
        let reach = reach(shortest as f64, features as f64);
        // Planted features are in about 5% to 25% of the rows, where there are enough such ranks.
        let count = options.planted * options.stride();
        let span = ((16.0 * reach) as usize).clamp(count, features);
        let first = ((3.5 * reach) as usize).min(features - span);
        let ranks = (0..count).map(|number| first + number * span / count);
        let chance = |rank: usize| 1.0 - (-reach * (1.0 / (rank + 1) as f64).ln_1p()).exp();
        let golden = (features as f64 * 0.618) as u64;
        let coprime = |number: &u64| greatest_divisor(*number, features as u64) == 1;
        Self {
            options,
            knots: (0..=1 << KNOT_BITS).map(knot).collect(),
            planted: ranks.map(|rank| (rank as u32, chance(rank))).collect(),
            multiplier: (golden..).find(coprime).expect("some number is coprime"),
            covers_features: features.div_ceil(options.rows) <= shortest / 2,
        }
    }

    /// The name of the feature of a rank, counted from 0.
    #[inline]
    pub fn name(&self, rank: u32) -> u32 {
        (u64::from(rank) * self.multiplier % self.options.features as u64) as u32
    }

    pub fn planted_names(&self) -> impl Iterator<Item = u32> {
        self.planted.iter().step_by(self.options.stride()).map(|&(rank, _)| self.name(rank))
    }

    pub fn planted_chances(&self) -> impl Iterator<Item = f64> {
        self.planted.iter().step_by(self.options.stride()).map(|&(_, chance)| chance)
    }

    fn cells(&self, row: usize) -> usize {
        let longer_rows = self.options.nonzeros % self.options.rows as u64;
        self.options.shortest_row() + usize::from((row as u64) < longer_rows)
    }

    /// Which of the planted features a row has, by their numbers.
    pub fn planted_in(&self, row: usize) -> impl Iterator<Item = usize> {
        let stride = self.options.stride();
        self.tossed_in(row)
            .filter(move |number| number % stride == 0)
            .map(move |number| number / stride)
    }

    /// The same with the linked features. Each keeps the toss before it with the chance `linkage`.
    fn tossed_in(&self, row: usize) -> impl Iterator<Item = usize> {
        let (mut random, mut toss) = (stream(self.options.seed, COINS, row), 0.0);
        let has = move |&number: &usize| {
            let is_kept =
                number > 0 && self.options.linkage > 0.0 && random.uniform() < self.options.linkage;
            toss = if is_kept { toss } else { random.uniform() };
            toss < self.planted[number].1
        };
        (0..self.planted.len()).filter(has).take(self.cells(row))
    }

    /// Calls `visit` with the ranks of each of `rows`, in no order.
    pub fn for_each(&self, rows: Range<usize>, mut visit: impl FnMut(&mut [u32])) {
        let slots = 4 * (self.options.shortest_row() + 1 + self.planted.len());
        let mut taken = RankSet(vec![VACANT; slots.next_power_of_two()]);
        let (mut ranks, last) = (Vec::new(), self.options.features as u32 - 1);
        for row in rows {
            taken.0.fill(VACANT);
            self.planted.iter().for_each(|&(rank, _)| _ = taken.insert(rank));
            ranks.clear();
            ranks.extend(self.tossed_in(row).map(|number| self.planted[number].0));
            let cells = self.cells(row);
            if self.covers_features {
                let own = (row..self.options.features).step_by(self.options.rows);
                ranks.extend(own.map(|rank| rank as u32).filter(|&rank| taken.insert(rank)));
                ranks.truncate(cells);
            }
            let mut random = stream(self.options.seed, DRAWS, row);
            let mut filled = ranks.len();
            ranks.resize(cells, 0);
            while filled < cells {
                let word = random.word();
                let knot = (word >> (64 - KNOT_BITS)) as usize;
                let between = f64::from(word as u32) / (1u64 << 32) as f64;
                let (low, high) = (self.knots[knot], self.knots[knot + 1]);
                ranks[filled] = ((low + between * (high - low)) as u32 - 1).min(last);
                filled += usize::from(taken.insert(ranks[filled]));
            }
            visit(&mut ranks);
        }
    }
}

/// Solves cells = Σ_r 1 - exp(-reach / r), which is about reach · (ln(features / reach) + 0.42).
fn reach(cells: f64, features: f64) -> f64 {
    (0..20).fold(1.0, |reach: f64, _| cells / ((features / reach).ln() + 0.42).max(1.0))
}

fn greatest_divisor(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { greatest_divisor(other, one % other) }
}

/// Open addressing over a power of two of slots.
struct RankSet(Vec<u32>);

impl RankSet {
    /// Whether the rank is new.
    #[inline]
    fn insert(&mut self, rank: u32) -> bool {
        let mask = self.0.len() - 1;
        let mut at = (u64::from(rank).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
        // One test for both ends of the search, since which of them it is cannot be predicted.
        while (self.0[at] ^ rank).min(self.0[at] ^ VACANT) != 0 {
            at = (at + 1) & mask;
        }
        std::mem::replace(&mut self.0[at], rank) == VACANT
    }
}
