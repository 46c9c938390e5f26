//! What validation chose for a blend. A model keeps it, so that an update need not choose again.

use serde::{Deserialize, Serialize};

use super::blend::{Blend, Weighing};
use super::input::Input;
use super::options::FitOptions;
use super::plan::{self, Rescaling};
use super::session::Session;
use super::terms::Role;
use super::terms::low_rank::Settled;
use crate::error::{Error, Result};
use crate::model::{Features, Model, PairSample};
use crate::objective::{SIDES, Shape, Term};

/// An update is refused if less than this share of the earlier pairs are among its entries.
const LEAST_KEPT: f64 = 0.5;

#[derive(Serialize, Deserialize)]
pub(super) struct Recipe {
    /// The entries that the penalties suit.
    pub entries: f64,
    pub rescaling: Rescaling,
    /// The folds, if all that were dealt were fitted.
    folds: Option<usize>,
    is_ranking: bool,
    empty_rows_are_new: bool,
    pub knows_rows: bool,
    pub shifts: [f32; 4],
    /// The baseline comes first.
    pub terms: Vec<KeptTerm>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct KeptTerm {
    pub key: String,
    pub weights: [f32; 4],
    /// If the members of a side weigh it in their own way: that side, and their mean weight.
    pub by_member: Option<(usize, f32)>,
    pub positive_weight: Option<f32>,
    /// The step that a ridge took on its path.
    pub step: usize,
    pub low_rank: Option<Settled>,
    /// Its first coordinate in the model, and the weight that the rows' lines hold there.
    pub place: Option<(usize, f32)>,
}

impl Recipe {
    pub fn of(
        session: &Session,
        blend: &Blend,
        weighing: &Weighing,
        layout: crate::objective::Layout,
        shape: Shape,
    ) -> Self {
        let (prepared, plan) = (session.prepared, &session.prepared.plan);
        let in_model = |at: usize| {
            let additive = || shape.rank + at - layout.start(Term::Additive);
            at.checked_sub(layout.start(Term::Main)).unwrap_or_else(additive)
        };
        let terms = kept_terms(session, blend).map(|term| {
            let summary = &session.done[term].summary;
            let place = weighing.places.iter().find(|place| place.0 == term);
            KeptTerm {
                key: session.terms[term].key().to_owned(),
                weights: blend.weights[term],
                by_member: session.terms[term].cell().members().zip(blend.mean_member_weight(term)),
                positive_weight: summary.positive_weight,
                step: summary.step,
                low_rank: summary.settled,
                place: place.map(|&(_, first, held)| (in_model(first), held)),
            }
        });
        Self {
            entries: prepared.input.pairs(false) as f64,
            rescaling: plan.rescaling,
            folds: (plan.folds == plan.labels).then_some(plan.folds),
            is_ranking: plan.ranking,
            empty_rows_are_new: prepared.options.empty_rows_are_new,
            knows_rows: blend.knows_rows,
            shifts: blend.shifts,
            terms: terms.collect(),
        }
    }

    /// That of the model to update, if it has one. `options` are set to follow it.
    pub fn for_update(
        earlier: &Model,
        options: &mut FitOptions,
        input: &Input,
    ) -> Result<Option<Self>> {
        refuse_other_data(earlier, input)?;
        let Ok(recipe) = Self::deserialize(&earlier.record.recipe) else { return Ok(None) };
        let keys = Vec::from_iter(recipe.terms.iter().skip(1).map(|term| term.key.clone()));
        let has_other_terms =
            !options.terms.is_empty() && !keys.iter().all(|key| options.terms.contains(key));
        let has_other_loss = options
            .loss
            .is_some_and(|loss| recipe.is_ranking || loss.name() != earlier.loss.name());
        if has_other_terms || has_other_loss || !plan::is_default(options, input, Some(earlier)) {
            return Err(Error::usage(
                "--update keeps the model's loss, terms and penalties, and these flags name others",
            )
            .advise("leave them out, or fit afresh"));
        }
        options.loss = Some(earlier.loss).filter(|_| !recipe.is_ranking);
        options.empty_rows_are_new |= recipe.empty_rows_are_new;
        (options.folds, options.terms) = (recipe.folds, keys);
        input.job.log("updating: the terms, their weights, the held-out figures and the findings stay those of the earlier fit");
        Ok(Some(recipe))
    }

    pub fn term(&self, key: &str) -> Option<&KeptTerm> {
        self.terms.iter().find(|term| term.key == key)
    }
}

/// Those in the model, and the main effects that a factorisation's offsets may start from.
pub(super) fn kept_terms(session: &Session, blend: &Blend) -> impl Iterator<Item = usize> {
    let is_kept = |term: usize| blend.weights[term] != [0.0; 4];
    let has_factors = (0..session.done.len())
        .any(|term| is_kept(term) && session.terms[term].cell().0 == [Role::Own; 2]);
    (0..session.done.len()).filter(move |&term| {
        let roles = session.terms[term].cell().0;
        let is_main = roles.contains(&Role::Constant) && roles.contains(&Role::Features);
        session.blender().counts(term) && (is_kept(term) || (is_main && has_factors))
    })
}

fn refuse_other_data(earlier: &Model, input: &Input) -> Result<()> {
    let differs = |&side: &usize| earlier.half(side).identity != input.stores[side].is_none();
    if let Some(side) = SIDES.into_iter().find(differs) {
        let (flag, how) =
            (["--x", "--y"][side], if input.stores[side].is_none() { "with" } else { "without" });
        return Err(Error::usage(format!("the model to update was fitted {how} {flag}"))
            .advise(format!("update it {how} {flag}, or fit afresh")));
    }
    let [x, y] = input.stores;
    let pairs = PairSample::of(Features { x, y, covariates: None }, input.entries)?;
    let (old, new) =
        (earlier.rows.training_pairs.share_among(&pairs).unwrap_or(1.0), input.pairs(false));
    let found = format!(
        "about {:.0}% of the pairs that the model was fitted on are among these {new} entries",
        100.0 * old
    );
    if old < LEAST_KEPT {
        return Err(Error::input(format!("only {found}, so the update would forget the others"))
            .advise("give all entries, old and new; `predict --given` uses a new row's entries without a fit"));
    } else if old < 0.995 {
        input.job.note(format!("{found}; the update forgets the others"));
    }
    Ok(())
}
