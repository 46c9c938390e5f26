//! One step of a search: effects enter, change their lead, split in two or leave.

use nalgebra::DVector;

use super::column::Column;
use super::contest::{
    Contender, ESTIMATES_ONLY, FOR_A_LEAD, FOR_A_SET, Patience, Vacancy, log_prior,
};
use super::policy::{
    CANDIDATES, CLOSE_RIVALS, ENTERS, LEAST_SHARE, RIVALS, TENTATIVE_EFFECTS, TRIAL_EFFECTS,
    TRIAL_PRIOR,
};
use super::pool::Pool;
use super::regression::{Fit, Position, Regression, Scales};
use super::search::{Effect, Probe, Proposal};
use crate::error::Result;
use crate::stream::Array;

/// A lead leaves only this far below the bar at which it entered, so that none goes in circles.
const HYSTERESIS: f64 = 0.5;
const SWEEPS: usize = 4;
const TURNS: usize = 4;
/// A new lead changes most candidates' evidence little, so only the best few are weighed again, for
/// as long as one of them beats what the next had.
const SHORTLIST: usize = 12;
/// A rival that takes over keeps the list of rivals if it had this share of the old lead's signal.
const SAME_SIGNAL: f32 = 0.5;

/// An effect is weighed again once its z-score has moved by this fraction.
const MOVED: f64 = 0.03;
/// The noise is measured after each of so many leads, and then after every so many.
const MEASURED_LEADS: usize = 8;
/// Leads share a probe, one more for every so many entries. Chance correlations then stay faint.
const ENTRIES_FOR_A_LEAD: usize = 2000;

/// A search's effects, with the design that is too large to keep between steps.
pub(super) struct Visit<'a> {
    pool: &'a Pool<'a>,
    regression: Regression<'a>,
    fit: Fit,
    effects: &'a mut Vec<Effect>,
    /// The coordinate of each effect, and those that are free again.
    places: Vec<usize>,
    free: Vec<usize>,
}

/// What one visit leaves for the next.
pub(super) struct Left {
    scales: Scales,
    /// The coefficients of the intercept and the covariates, and those of the leads.
    given: Vec<f64>,
    of_leads: Vec<f64>,
}

impl<'a> Visit<'a> {
    pub fn new(
        pool: &'a Pool<'a>,
        column: &'a Column,
        effects: &'a mut Vec<Effect>,
        last: Option<Left>,
    ) -> Result<Self> {
        let leads = Vec::from_iter(effects.iter().map(|effect| effect.lead));
        let uncalled = pool.uncalled_entries(column, &leads)?;
        let mut regression = Regression::new(column, column.loss, &column.targets, &uncalled)?;
        let places = Vec::from_iter(regression.terms()..regression.terms() + leads.len());
        regression.grow(leads.len())?;
        for (&lead, &place) in leads.iter().zip(&places) {
            regression.set(place, None, Some(pool.get(lead)));
        }
        let mut fit = match last {
            Some(Left { scales, given, of_leads }) => {
                regression.scales = scales;
                let start = [given, vec![0.0; uncalled.len()], of_leads].concat();
                let fit = regression.fit(&Position::of(DVector::from_vec(start)))?;
                regression.measure_scale(fit)?
            }
            None => regression.start()?,
        };
        fit = regression.measure_noise(&fit.position)?;
        Ok(Self { pool, regression, fit, effects, places, free: Vec::new() })
    }

    pub fn leave(mut self) -> Result<Left> {
        self.mark_single_entries()?;
        let coefficients = &self.fit.position.coefficients;
        Ok(Left {
            given: coefficients.as_slice()[..=self.regression.column.covariate_count].to_vec(),
            of_leads: self.places.iter().map(|&place| coefficients[place]).collect(),
            scales: self.regression.scales,
        })
    }

    /// Fits the design as it is now, from `self.fit`, and measures the noise beside it.
    fn measure_noise(&mut self) -> Result<()> {
        self.fit = self.regression.measure_noise(&self.fit.position)?;
        Ok(())
    }

    pub fn allow_relatives(&mut self, allowed: bool) -> Result<()> {
        self.regression.scales.allows_relatives = allowed;
        self.measure_noise()
    }

    pub fn has_relatives(&self) -> bool {
        !self.regression.scales.ratios.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.effects.len() >= self.regression.column.most_effects(self.pool.x.cells)
            || (!self.regression.scales.allows_relatives && self.effects.len() >= TRIAL_EFFECTS)
    }

    /// Ends a search that has so far done without the clusters' effects. It keeps its leads if they
    /// are few, and likelier than those that a start with these effects finds among `candidates`.
    pub fn end_trial(&mut self, candidates: &[u32]) -> Result<()> {
        let are_few = !self.is_full();
        self.allow_relatives(true)?;
        if !are_few {
            return self.replace_effects(Vec::new()).and_then(|_| self.grow(candidates)).map(drop);
        }
        let (posterior, dispersion) = (self.log_posterior(), self.regression.scales.dispersion);
        let tried = self.replace_effects(Vec::new())?;
        self.grow(candidates)?;
        // Evidence can be compared only under one dispersion.
        self.regression.scales.dispersion = dispersion;
        self.fit = self.regression.fit(&self.fit.position)?;
        if posterior + TRIAL_PRIOR > self.log_posterior() {
            return self.replace_effects(tried).map(drop);
        }
        self.measure_noise()
    }

    fn log_posterior(&self) -> f64 {
        let prior =
            |(others, effect): (usize, &Effect)| log_prior(self.pool.get(effect.lead), others);
        self.fit.evidence + self.effects.iter().enumerate().map(prior).sum::<f64>()
    }

    /// Returns the earlier ones.
    fn replace_effects(&mut self, effects: Vec<Effect>) -> Result<Vec<Effect>> {
        let earlier = std::mem::take(self.effects);
        for (effect, place) in earlier.iter().zip(self.places.drain(..)) {
            self.regression.set(place, Some(self.pool.get(effect.lead)), None);
            self.fit.position.coefficients[place] = 0.0;
            self.free.push(place);
        }
        effects.into_iter().try_for_each(|effect| self.insert(effect))?;
        self.regression.scales.ratios.clear();
        self.measure_noise()?;
        Ok(earlier)
    }

    /// The log odds at which one more lead enters.
    fn bar(&self) -> f64 {
        if self.effects.len() < TENTATIVE_EFFECTS { ENTERS } else { 0.0 }
    }

    /// Gives each of a proposal's leads those of its features that could take its place.
    pub fn deal_rivals(&mut self, proposal: &Proposal) -> Result<()> {
        let effects = 0..self.effects.len();
        let asking = effects.filter(|&at| proposal.leads.contains(&self.effects[at].lead));
        let asking = Vec::from_iter(asking);
        let features = Vec::from_iter(proposal.features.iter().map(|&it| self.pool.get(it)));
        let (fit, places) = (&self.fit, &self.places);
        let shares = self.regression.project(fit, &features, |projection| {
            Vec::from_iter(asking.iter().map(|&at| projection.share(fit, places[at])))
        })?;
        for (place, at) in asking.into_iter().enumerate() {
            let all =
                shares.iter().map(|shares| shares[place]).zip(proposal.features.iter().copied());
            let mut rivals = Vec::from_iter(all.filter(|rival| rival.0 >= LEAST_SHARE));
            rivals.sort_by(|a, b| b.0.total_cmp(&a.0));
            rivals.truncate(RIVALS);
            self.effects[at].rivals = Some(rivals);
            self.effects[at].contenders.clear();
        }
        Ok(())
    }

    fn is_lead(&self, feature: u32) -> bool {
        self.effects.iter().any(|effect| effect.lead == feature)
    }

    /// An empty coordinate. It stays among the free ones.
    fn free_place(&mut self) -> Result<usize> {
        if self.free.is_empty() {
            self.free.push(self.regression.terms());
            self.regression.grow(1)?;
            self.fit = self.regression.fit(&self.fit.position)?;
        }
        Ok(self.free[self.free.len() - 1])
    }

    /// Weighs those of `features` that are not leads as one more effect.
    fn newcomers(&mut self, features: &[u32], patience: Patience) -> Result<Vec<Contender>> {
        let features = Vec::from_iter(features.iter().copied().filter(|&it| !self.is_lead(it)));
        let vacancy =
            Vacancy { place: self.free_place()?, rest: &self.fit, others: self.effects.len() };
        vacancy.contest(&mut self.regression, self.pool, &features, patience)
    }

    /// Puts a lead into the design, and leaves the fit as it was.
    fn insert(&mut self, effect: Effect) -> Result<()> {
        let place = self.free_place()?;
        self.places.extend(self.free.pop());
        self.regression.set(place, None, Some(self.pool.get(effect.lead)));
        self.effects.push(effect);
        Ok(())
    }

    fn add(&mut self, feature: u32) -> Result<()> {
        self.insert(Effect::new(feature))?;
        let count = self.effects.len();
        if count < MEASURED_LEADS || count.is_multiple_of(MEASURED_LEADS) {
            return self.measure_noise();
        }
        self.fit = self.regression.fit(&self.fit.position)?;
        Ok(())
    }

    /// A feature that the carriers of two causes happen to share beats either cause alone, and no
    /// single step leads away from it. So each lead is tried against the best pair of its rivals.
    pub fn split(&mut self) -> Result<bool> {
        let before = self.effects.len();
        for at in 0..before {
            let Effect { lead, rivals: Some(rivals), pair: None, .. } = &self.effects[at] else {
                continue;
            };
            let (lead, rivals) = (*lead, rivals.iter().map(|rival| rival.1));
            let rivals = Vec::from_iter(rivals.filter(|&it| !self.is_lead(it)));
            let is_weak =
                self.effects[at].contenders.first().is_none_or(|best| best.log_odds < 0.0);
            if is_weak || rivals.len() < 2 || self.is_full() {
                continue;
            }
            let (seconds, place) = (self.newcomers(&rivals, ESTIMATES_ONLY)?, self.places[at]);
            self.regression.set(place, Some(self.pool.get(lead)), None);
            let mut best = ([lead; 2], f64::MIN);
            let by_sign = [true, false].map(|up| seconds.iter().find(|it| (it.effect > 0.0) == up));
            for second in by_sign.into_iter().flatten().map(|it| it.feature) {
                let found = self.best_pair(place, second, &rivals)?;
                best = if found.1 > best.1 { found } else { best };
            }
            let own = self.fit.evidence + log_prior(self.pool.get(lead), self.effects.len() - 1);
            let (pair, log_odds) = (best.0, best.1 - own);
            let splits = log_odds > self.bar();
            self.regression.set(
                place,
                None,
                Some(self.pool.get(if splits { pair[0] } else { lead })),
            );
            self.effects[at].pair = Some((pair, log_odds));
            if splits {
                self.effects[at] = Effect::new(pair[0]);
                self.add(pair[1])?;
            }
        }
        Ok(self.effects.len() > before)
    }

    /// Fills the empty `place` and a free one from `rivals`, in turns, starting beside `second`.
    /// Returns the pair with its evidence and prior, and leaves both places empty.
    fn best_pair(&mut self, place: usize, second: u32, rivals: &[u32]) -> Result<([u32; 2], f64)> {
        let (places, others) = ([place, self.free_place()?], self.effects.len());
        let (mut start, mut best) = (self.fit.position.try_clone()?, ([second; 2], f64::MIN));
        start.coefficients[place] = 0.0;
        for turn in 0..TURNS {
            let (open, kept) = (turn % 2, best.0[1 - turn % 2]);
            self.regression.set(places[1 - open], None, Some(self.pool.get(kept)));
            let (rest, features) =
                (self.regression.fit(&start)?, rivals.iter().filter(|&&it| it != kept));
            let vacancy = Vacancy { place: places[open], rest: &rest, others };
            let contenders = vacancy.contest(
                &mut self.regression,
                self.pool,
                &Vec::from_iter(features.copied()),
                FOR_A_LEAD,
            )?;
            self.regression.set(places[1 - open], Some(self.pool.get(kept)), None);
            let Some(first) = contenders.first().filter(|first| first.feature != best.0[open])
            else {
                break;
            };
            best.0[open] = first.feature;
            best.1 = rest.evidence + first.log_odds + log_prior(self.pool.get(kept), others - 1);
        }
        Ok(best)
    }

    /// Adds the best of `candidates` for as long as one is good enough.
    pub fn grow(&mut self, candidates: &[u32]) -> Result<bool> {
        let (before, mut ranked) = (self.effects.len(), Vec::new());
        while !self.is_full() && !candidates.is_empty() {
            self.pool.job.check()?;
            let is_fresh = ranked.is_empty();
            if is_fresh {
                ranked = self.newcomers(candidates, ESTIMATES_ONLY)?;
            }
            let shortlist = Vec::from_iter(ranked.iter().take(SHORTLIST).map(|it| it.feature));
            let next = ranked.get(SHORTLIST).filter(|_| !is_fresh);
            let bar = next.map_or(f64::MIN, |next: &Contender| next.log_odds).max(self.bar());
            // Among many leads the order of entry matters little, so the first that holds up enters.
            let mut weighed = Vec::new();
            if self.effects.len() >= TENTATIVE_EFFECTS {
                weighed = self.newcomers(&shortlist[..shortlist.len().min(1)], FOR_A_LEAD)?;
            }
            if weighed.first().is_none_or(|first| first.log_odds <= bar) {
                weighed = self.newcomers(&shortlist, FOR_A_LEAD)?;
            }
            match weighed.first() {
                Some(best) if best.log_odds > bar => {
                    ranked.retain(|it| it.feature != best.feature);
                    self.add(best.feature)?;
                }
                _ if is_fresh => break,
                _ => ranked.clear(),
            }
        }
        Ok(self.effects.len() > before)
    }

    fn z_score(&self, effect: usize) -> f64 {
        let place = self.places[effect];
        self.fit.position.coefficients[place] / self.fit.covariance[(place, place)].sqrt()
    }

    /// Gives each effect's place to its best contender, or to none. Returns whether any changed.
    pub fn sweep(&mut self) -> Result<bool> {
        for sweep in 0..SWEEPS {
            let mut changed = false;
            for effect in (0..self.effects.len()).rev() {
                self.pool.job.check()?;
                let Effect { contenders, judged_at, .. } = &self.effects[effect];
                if contenders.is_empty() || (self.z_score(effect) / judged_at - 1.0).abs() > MOVED {
                    changed |= self.reconsider(effect)?;
                }
            }
            if !changed {
                return Ok(sweep > 0);
            }
        }
        Ok(true)
    }

    fn reconsider(&mut self, at: usize) -> Result<bool> {
        let (lead, place) = (self.effects[at].lead, self.places[at]);
        self.regression.set(place, Some(self.pool.get(lead)), None);
        let rest = self.regression.without(&self.fit, place)?;
        let rivals =
            self.effects[at].rivals.iter().flatten().take(CLOSE_RIVALS).map(|rival| rival.1);
        let features =
            Vec::from_iter([lead].into_iter().chain(rivals.filter(|&it| !self.is_lead(it))));
        let vacancy = Vacancy { place, rest: &rest, others: self.effects.len() - 1 };
        let contenders = vacancy.contest(&mut self.regression, self.pool, &features, FOR_A_SET)?;
        let own =
            contenders.iter().find(|it| it.feature == lead).map_or(f64::MIN, |it| it.log_odds);
        let Some(best) = contenders.first().filter(|best| best.log_odds > ENTERS - HYSTERESIS)
        else {
            self.effects.remove(at);
            self.free.push(self.places.remove(at));
            self.fit = rest;
            self.measure_noise()?;
            return Ok(true);
        };
        let winner = if best.log_odds > own + HYSTERESIS / 5.0 { best.feature } else { lead };
        self.regression.set(place, None, Some(self.pool.get(winner)));
        if winner != lead {
            self.fit = self.regression.fit(&rest.position)?;
        }
        let judged_at = self.z_score(at);
        let effect = &mut self.effects[at];
        let is_alike = |rivals: &mut Vec<(f32, u32)>| {
            winner == lead || rivals.iter().any(|it| it.1 == winner && it.0 >= SAME_SIGNAL)
        };
        let rivals = effect.rivals.take_if(is_alike);
        let pair = effect.pair.filter(|_| winner == lead);
        *effect =
            Effect { lead: winner, rivals, contenders, judged_at, pair, rests_on_one_entry: false };
        Ok(winner != lead)
    }

    fn mark_single_entries(&mut self) -> Result<()> {
        let Regression { column, targets, scales, .. } = &self.regression;
        let point = self.regression.evaluate(self.fit.position.try_clone()?)?;
        let each = scales.loss.target_len();
        for (effect, &place) in self.effects.iter_mut().zip(&self.places) {
            let (own, mut total, mut most) = (self.fit.position.coefficients[place], 0.0, 0.0);
            self.pool.get(effect.lead).for_each(column, |entry, value| {
                let score = f64::from(point.scores[entry]) - own * f64::from(value);
                let without = scales.loss.expand(&targets[entry * each..][..each], score).value;
                let gain = f64::from(column.weights[entry]) * without
                    - f64::from(point.by_entry[entry][0]);
                total += gain;
                most = gain.max(most);
            });
            effect.rests_on_one_entry = most > total / 2.0;
        }
        Ok(())
    }

    /// The residuals, if `is_new` and there is room for another effect; and the values of the
    /// leads whose rivals are not known.
    pub fn probes(&self, is_new: bool) -> Result<Vec<Probe>> {
        let (mut probes, column) = (Vec::new(), self.regression.column);
        if is_new && !self.is_full() {
            let point = self.regression.evaluate(self.fit.position.try_clone()?)?;
            let scale = self.regression.scales.dispersion.sqrt() as f32;
            let values = Array::collect(point.by_entry.paced().map(|entry| entry[1] / scale))?;
            let most = CANDIDATES + CANDIDATES * self.effects.len() / 4;
            probes.push(Probe { leads: Vec::new(), values, most });
        }
        let unknown = self.effects.iter().filter(|effect| effect.rivals.is_none());
        let unknown = Vec::from_iter(unknown.map(|effect| effect.lead));
        for leads in unknown.chunks(1 + column.rows.len() / ENTRIES_FOR_A_LEAD) {
            let (mut values, mut mean) = (Array::<f32>::zeroed(column.rows.len())?, 0.0);
            for feature in leads.iter().map(|&lead| self.pool.get(lead)) {
                let [mut sum, mut squares] = [0.0; 2];
                feature.for_each(column, |_, value| {
                    sum += f64::from(value);
                    squares += f64::from(value * value);
                });
                let length = (squares - sum * sum / column.count).max(1e-6).sqrt();
                feature.for_each(column, |entry, value| values[entry] += value / length as f32);
                mean += (sum / column.count / length) as f32;
            }
            values.paced_mut().for_each(|value| *value -= mean);
            values.cool()?;
            probes.push(Probe { leads: leads.to_vec(), values, most: RIVALS * leads.len() });
        }
        Ok(probes)
    }
}
