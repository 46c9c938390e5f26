//! Which fold holds out each entry. A fold is a mask; no data is copied for it.

use super::groups::Groups;
use crate::error::Result;
use crate::fit::input::Input;
use crate::fit::options::FitOptions;
use crate::fit::plan::Plan;
use crate::fit::policy::FOLDS;
use crate::random::Random;
use crate::solver::WHOLE;
use crate::stream::Array;

/// The label of what no fold holds out.
const NEVER: u8 = WHOLE - 1;

#[derive(Default)]
pub(in crate::fit) struct Folds {
    /// How many folds are fitted; those have the labels below this.
    pub fitted: usize,
    /// How many labels were dealt. A single split deals five and fits one.
    pub dealt: usize,
    /// The side whose rows are held out whole, with the label of each. Without one, pairs are.
    pub side: Option<usize>,
    labels: Array<u8>,
    /// The name of what is held out.
    pub unit: &'static str,
    seed: u64,
}

impl Folds {
    pub fn deal(
        input: &Input,
        options: &FitOptions,
        plan: &Plan,
        in_use: &[Array<u8>; 2],
    ) -> Result<Self> {
        let (asked, seed) = (plan.folds, options.seed);
        let among = |units: usize, unit: &'static str, side| {
            if units < asked {
                input.job.note(format!("there are fewer {unit} ({units}) than folds ({asked}), so each is a fold of its own"));
            }
            let dealt = if asked == 1 { FOLDS } else { asked }.min(units);
            Self { fitted: asked.min(dealt), dealt, side, labels: Array::new(), unit, seed }
        };
        if asked > 0 && !options.fold_groups.is_empty() {
            let groups = Groups::of(input, options)?;
            let folds = among(groups.filled, "groups", Some(groups.side));
            return Ok(Self { labels: groups.deal(folds.dealt, seed)?, ..folds });
        }
        if let Some(side) = plan.held_out {
            let (units, unit) = (
                in_use[side].paced().filter(|&&used| used != 0).count(),
                ["rows", "columns"][side],
            );
            if units >= 2 {
                let folds = among(units, unit, Some(side));
                return Ok(Self { labels: like_cards(&in_use[side], folds.dealt, seed)?, ..folds });
            }
            input.job.note(format!(
                "there are fewer {unit} ({units}) than folds, so entries are held out instead"
            ));
        }
        Ok(among(input.pairs(plan.missing_zero).max(2), "entries", None))
    }

    /// Folds of single entries, for the terms of known rows.
    pub fn of_entries(asked: usize, seed: u64) -> Self {
        Self {
            fitted: asked,
            dealt: if asked == 1 { FOLDS } else { asked },
            unit: "entries",
            seed,
            ..Self::default()
        }
    }

    pub fn of_pair(&self, row: u32, column: u32) -> u8 {
        match self.side {
            Some(side) => self.labels[[row, column][side] as usize],
            None if self.dealt == 0 => NEVER,
            None => Random::new(self.seed, u64::from(row) << 32 | u64::from(column))
                .below(self.dealt) as u8,
        }
    }

    /// The label of each row of a side, if its rows are held out whole.
    pub fn of_side(&self, side: usize) -> &[u8] {
        if self.side == Some(side) { &self.labels } else { &[] }
    }

    /// The fraction of the entries that a fold trains on.
    pub fn training_fraction(&self) -> f64 {
        1.0 - 1.0 / self.dealt.max(2) as f64
    }
}

/// Deals the rows in use so that the folds differ by at most one.
fn like_cards(in_use: &Array<u8>, dealt: usize, seed: u64) -> Result<Array<u8>> {
    let (mut random, mut deck) = (Random::new(seed, 1), Vec::new());
    Array::collect(in_use.paced().map(|&used| {
        if deck.is_empty() {
            deck.extend(0..dealt as u8);
        }
        if used != 0 { deck.swap_remove(random.below(deck.len())) } else { NEVER }
    }))
}
