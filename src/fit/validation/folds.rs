//! Which fold holds out each entry. A fold is a mask; no data is copied for it.

use super::groups::Groups;
use super::twins::first_twins;
use crate::cluster::Alone;
use crate::error::Result;
use crate::fit::input::Input;
use crate::fit::options::{FitOptions, HoldOut};
use crate::fit::plan::Plan;
use crate::fit::policy::ENOUGH;
use crate::fit::preprocess::FeatureStatistics;
use crate::job::Job;
use crate::model::Question;
use crate::objective::{COLUMNS, ROWS, SIDES};
use crate::random::Random;
use crate::solver::WHOLE;
use crate::stream::Array;

/// The label of what no fold holds out.
const NEVER: u8 = WHOLE - 1;
const NOUNS: [&str; 2] = ["rows", "columns"];

/// The rows, the columns and the entries, each dealt into folds.
pub(in crate::fit) struct Splits {
    sides: [Dealt; 2],
    /// Whether validation can judge new members of a side.
    pub judges_new: [bool; 2],
    /// The side that the paper's model alone holds out. Without one it holds out entries.
    pub first: Option<usize>,
    /// The folds to fit of rows or columns, and of entries for the known pairs.
    asked: [usize; 2],
    entry_labels: usize,
    seed: u64,
}

struct Dealt {
    labels: Array<u8>,
    /// The group of each member, if this side has groups.
    groups: Array<u32>,
    /// Without groups: the first member with the same features as each, if any two are equal.
    twins: Array<u32>,
    /// The members or groups that have entries.
    units: usize,
    count: usize,
}

/// One way to hold entries out.
#[derive(Clone, Copy)]
pub(in crate::fit) struct Folds<'a> {
    splits: &'a Splits,
    /// The sides whose members are held out whole. With neither, single pairs are.
    pub hides: [bool; 2],
    /// How many folds are fitted; those have the labels below this.
    pub fitted: usize,
    /// How many labels were dealt. A single split deals five and fits one.
    pub dealt: usize,
}

impl Splits {
    pub fn deal(
        input: &Input,
        options: &FitOptions,
        plan: &Plan,
        in_use: &[Array<u8>; 2],
        statistics: &[Option<FeatureStatistics>; 2],
    ) -> Result<Self> {
        let (asked, seed, job) = (plan.folds, options.seed, input.job);
        let mut groups = match input.tables.fold_groups.is_empty() {
            _ if asked == 0 => None,
            false => Some(Groups::of(input, options)?),
            true if options.auto_groups => {
                Some(Groups::of_relatives(input, options, in_use, statistics)?)
            }
            true => None,
        };
        groups
            .iter()
            .for_each(|groups| job.note(format!("the folds hold out {}", groups.description)));
        let mut first = groups.as_ref().map(|groups| groups.side).or(plan.held_out);
        let [rows, columns] = SIDES.map(|side| -> Result<Dealt> {
            if let Some(groups) = groups.take_if(|groups| groups.side == side) {
                let (units, count) = (groups.filled, plan.labels.min(groups.filled));
                let labels = groups.deal(count, seed)?;
                return Ok(Dealt {
                    labels,
                    groups: groups.group_of,
                    twins: Array::new(),
                    units,
                    count,
                });
            }
            let units = in_use[side].paced().filter(|&&used| used != 0).count();
            let count = plan.labels.min(units);
            let labels = like_cards(&in_use[side], count, Random::new(seed, 1 + side as u64))?;
            let mut dealt =
                Dealt { labels, groups: Array::new(), twins: Array::new(), units, count };
            if let Some(all) = statistics[side]
                .as_ref()
                .filter(|_| plan.blend && options.hold_out != Some(HoldOut::Entries))
            {
                // Only the rows are shared between ranks.
                let cluster = if side == ROWS { job.cluster() } else { &Alone };
                if let Some(twins) = first_twins(&all.candidates, &in_use[side], cluster)? {
                    dealt.join(twins, side, job);
                }
            }
            Ok(dealt)
        });
        let sides = [rows?, columns?];
        let has_features = |side: usize| input.stores[side].is_some();
        let may_hold_out = plan.blend && options.hold_out != Some(HoldOut::Entries);
        let mut judges_new = SIDES.map(|side| {
            may_hold_out && has_features(side) && sides[side].units >= ENOUGH.max(asked)
        });
        if plan.blend {
            first = first.filter(|&side| has_features(side)).or(plan.held_out);
            first = first.filter(|&side| judges_new[side] || !judges_new[1 - side]);
        }
        if let Some(side) = first {
            let (units, noun) = (sides[side].units, sides[side].noun(side));
            if units < 2 {
                job.note(format!(
                    "there are fewer {noun} ({units}) than folds, so entries are held out instead"
                ));
                first = None;
            } else if units < asked {
                job.note(format!("there are fewer {noun} ({units}) than folds ({asked}), so each is a fold of its own"));
            }
            judges_new[side] = first.is_some();
        }
        for side in SIDES
            .into_iter()
            .filter(|&side| may_hold_out && has_features(side) && !judges_new[side])
        {
            let (units, noun) = (sides[side].units, sides[side].noun(side));
            job.note(format!(
                "{units} {noun} are too few to judge predictions for new {}, so their features get half weight in those",
                NOUNS[side]
            ));
        }
        let entries = input.pairs(plan.missing_zero).max(2);
        if first.is_none() && judges_new == [false; 2] && entries < asked {
            job.note(format!("there are fewer entries ({entries}) than folds ({asked}), so each is a fold of its own"));
        }
        let (asked, entry_labels) = ([asked, plan.own_folds], plan.labels.min(entries));
        Ok(Self { sides, judges_new, first, asked, entry_labels, seed })
    }

    /// The folds that hold out these sides.
    pub fn hiding(&self, hides: [bool; 2]) -> Folds<'_> {
        let counts =
            SIDES.into_iter().filter(|&side| hides[side]).map(|side| self.sides[side].count);
        let dealt = counts.min().unwrap_or(self.entry_labels);
        Folds { splits: self, hides, fitted: self.asked[0].min(dealt), dealt }
    }

    /// The folds that judge a question, as far as it can be judged.
    pub fn asking(&self, question: Question) -> Folds<'_> {
        let mut folds =
            self.hiding(SIDES.map(|side| question.is_new(side) && self.judges_new[side]));
        if question == Question::KnownPairs {
            folds.fitted = folds.fitted.min(self.asked[1]);
        }
        folds
    }

    /// Whether what is new in the question is really held out.
    pub fn judges(&self, question: Question) -> bool {
        SIDES.into_iter().all(|side| self.judges_new[side] || !question.is_new(side))
    }

    /// The group of each member, if the side has groups.
    pub fn groups(&self, side: usize) -> Option<&Array<u32>> {
        Some(&self.sides[side].groups).filter(|groups| !groups.is_empty())
    }

    /// The side that the groups or the plan would hold out, even where it has too few members to judge.
    pub fn first_choice(&self, plan: &Plan) -> [bool; 2] {
        let grouped = SIDES.into_iter().find(|&side| self.groups(side).is_some());
        let side = grouped.or(plan.held_out).filter(|&side| self.units(side) >= 2);
        SIDES.map(|each| Some(each) == side)
    }

    /// The independent unit of a member: its group, its first twin, or itself.
    pub fn unit(&self, side: usize, member: u32) -> u32 {
        let Dealt { groups, twins, .. } = &self.sides[side];
        groups.get(member as usize).or(twins.get(member as usize)).copied().unwrap_or(member)
    }

    /// The members or groups of a side that have entries.
    pub fn units(&self, side: usize) -> usize {
        self.sides[side].units
    }
}

impl Dealt {
    /// Gives each member the fold of its first twin, unless that would leave a fold empty.
    fn join(&mut self, twins: Array<u32>, side: usize, job: &Job) {
        let mut is_filled = vec![false; self.count];
        for &first in twins.paced() {
            is_filled
                .get_mut(usize::from(self.labels.look_up(first as usize)))
                .into_iter()
                .for_each(|it| *it = true);
        }
        if is_filled.contains(&false) {
            return;
        }
        let mut repeats = 0;
        for (member, &first) in twins.paced().enumerate().filter(|it| it.0 != *it.1 as usize) {
            self.labels[member] = self.labels.look_up(first as usize);
            repeats += 1;
        }
        job.note(format!(
            "{repeats} of the {} {} have the same features as an earlier one, and the folds hold such out together",
            self.units, NOUNS[side]
        ));
        self.units -= repeats;
        self.twins = twins;
    }

    fn noun(&self, side: usize) -> &'static str {
        if self.groups.is_empty() { NOUNS[side] } else { "groups" }
    }
}

impl<'a> Folds<'a> {
    /// The same with every label fitted, for what is cheap enough.
    pub fn in_full(self) -> Self {
        Self { fitted: self.dealt, ..self }
    }

    /// The folds that leave a pair out. They differ only if both sides are hidden.
    pub fn of_pair(&self, row: u32, column: u32) -> [u8; 2] {
        let label = |side: usize| self.splits.sides[side].labels[[row, column][side] as usize];
        match self.hides {
            [true, true] => SIDES.map(label),
            [true, false] => [label(ROWS); 2],
            [false, true] => [label(COLUMNS); 2],
            [false, false] if self.dealt == 0 => [NEVER; 2],
            [false, false] => {
                let mut random =
                    Random::new(self.splits.seed, u64::from(row) << 32 | u64::from(column));
                [random.below(self.dealt) as u8; 2]
            }
        }
    }

    /// The fitted fold that holds out all that it hides of a pair, if there is one.
    pub fn judging(&self, row: u32, column: u32) -> Option<u8> {
        let [first, second] = self.of_pair(row, column);
        (first == second && usize::from(first) < self.fitted).then_some(first)
    }

    /// The label of each member of a side, if that side is hidden.
    pub fn of_side(&self, side: usize) -> &'a [u8] {
        if self.hides[side] { &self.splits.sides[side].labels } else { &[] }
    }

    /// The side whose members or groups are independent of each other when they are held out.
    pub fn unit_side(&self) -> usize {
        let has_fewer_columns = self.splits.units(COLUMNS) < self.splits.units(ROWS);
        usize::from(self.hides[COLUMNS] && (!self.hides[ROWS] || has_fewer_columns))
    }

    /// The independent unit of a member of that side.
    pub fn unit(&self, member: u32) -> u32 {
        if self.hides == [false; 2] { member } else { self.splits.unit(self.unit_side(), member) }
    }

    /// What is held out, in a word.
    pub fn noun(&self) -> &'static str {
        let side = SIDES.into_iter().find(|&side| self.hides[side]);
        side.map_or("entries", |side| self.splits.sides[side].noun(side))
    }

    /// The fraction of the entries that a fold trains on.
    pub fn training_fraction(&self) -> f64 {
        let each = 1.0 - 1.0 / self.dealt.max(2) as f64;
        if self.hides == [true; 2] { each * each } else { each }
    }
}

/// Deals the members in use so that the folds differ by at most one.
fn like_cards(in_use: &Array<u8>, dealt: usize, mut random: Random) -> Result<Array<u8>> {
    let mut deck = Vec::new();
    Array::collect(in_use.paced().map(|&used| {
        if deck.is_empty() {
            deck.extend(0..dealt as u8);
        }
        if used != 0 && dealt > 0 { deck.swap_remove(random.below(deck.len())) } else { NEVER }
    }))
}
