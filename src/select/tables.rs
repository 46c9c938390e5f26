//! The user's tables about single features: their penalty factors and their groups.

use std::collections::HashMap;

use super::FitOptions;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::solver::Weighing;
use crate::store::Store;

/// Each name comes with whether it was found.
pub(super) struct Tables<'a> {
    factors: HashMap<&'a str, (f64, bool)>,
    groups: HashMap<&'a str, (u32, bool)>,
}

impl<'a> Tables<'a> {
    pub fn new(options: &'a FitOptions) -> Self {
        let mut numbers = HashMap::new();
        let groups = options.feature_groups.iter().map(|(feature, group)| {
            let next = numbers.len() as u32;
            (feature.as_str(), (*numbers.entry(group).or_insert(next), false))
        });
        let factors = options
            .penalty_factors
            .iter()
            .map(|(feature, factor)| (feature.as_str(), (*factor, false)));
        Self { factors: factors.collect(), groups: groups.collect() }
    }

    /// Enters the store's features in `weighing`, and returns the free ones.
    pub fn apply(&mut self, store: &Store, weighing: &mut Weighing) -> Result<Vec<(u32, String)>> {
        let mut free = Vec::new();
        if self.factors.len() + self.groups.len() == 0 {
            return Ok(free);
        }
        store.for_each_feature(&mut |feature, name| {
            if let Some((factor, found)) = self.factors.get_mut(name) {
                *found = true;
                weighing.multiples.insert(feature as u32, *factor as f32);
                free.extend((*factor == 0.0).then(|| (feature as u32, name.to_owned())));
            }
            if let Some((group, found)) = self.groups.get_mut(name) {
                *found = true;
                weighing.groups.insert(feature as u32, *group);
            }
            Ok(())
        })?;
        Ok(free)
    }

    pub fn conclude(&self, job: &Job) -> Result<()> {
        fn report<T>(flag: &str, table: &HashMap<&str, (T, bool)>, job: &Job) -> Result<()> {
            let unknown = || table.iter().filter(|(_, (_, found))| !found).map(|(name, _)| name);
            let Some(example) = unknown().min() else { return Ok(()) };
            let cause = format!(
                "{} of {} names in {flag}, such as {example:?}, are not features",
                unknown().count(),
                table.len()
            );
            if unknown().count() == table.len() {
                return Err(Error::input(cause).advise("use the names that X or Y uses"));
            }
            job.note(cause);
            Ok(())
        }
        report("--penalty-factors", &self.factors, job)?;
        report("--feature-groups", &self.groups, job)
    }
}
