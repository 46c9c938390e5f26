//! The user's tables about single features: their penalty factors and their groups.

use std::collections::HashMap;

use crate::error::{Error, Result};
use crate::fit::input::Input;

use crate::fit::plan::PenaltySource;
use crate::job::Job;
use crate::objective::{PenaltyKind, SIDES};

/// What the tables say of one side's features.
#[derive(Default)]
pub(super) struct Tables {
    /// Multiples of p_f. A zero takes the feature out of U, and makes it free.
    pub multiples: HashMap<u32, f32>,
    pub free: Vec<(u32, String)>,
    pub groups: HashMap<u32, u32>,
}

pub(super) fn match_features(input: &Input, penalty: PenaltySource) -> Result<[Tables; 2]> {
    // Each name comes with whether it was found.
    let (mut numbers, mut groups, mut sides) =
        (HashMap::new(), HashMap::new(), [(); 2].map(|()| Tables::default()));
    for (feature, group) in &input.tables.feature_groups {
        let next = numbers.len() as u32;
        groups.insert(feature.as_str(), (*numbers.entry(group).or_insert(next), false));
    }
    let factors = input
        .tables
        .penalty_factors
        .iter()
        .map(|(feature, factor)| (feature.as_str(), (*factor, false)));
    let mut factors: HashMap<_, _> = factors.collect();
    for side in SIDES {
        let Some(store) = input.stores[side].filter(|_| factors.len() + groups.len() > 0) else {
            continue;
        };
        let tables = &mut sides[side];
        let ids = store.ids()?;
        store.for_each_feature(&mut |feature, name| {
            // A variant may be listed by its ID too.
            let id =
                if ids.is_empty() { "" } else { ids.get(feature).split(' ').next().unwrap_or("") };
            if let Some((factor, found)) =
                factors.get_mut(if factors.contains_key(name) { name } else { id })
            {
                *found = true;
                tables.multiples.insert(feature as u32, *factor as f32);
                tables.free.extend((*factor == 0.0).then(|| (feature as u32, name.to_owned())));
            }
            if let Some((group, found)) =
                groups.get_mut(if groups.contains_key(name) { name } else { id })
            {
                *found = true;
                tables.groups.insert(feature as u32, *group);
            }
            Ok(())
        })?;
    }
    report("--penalty-factors", &factors, input.job)?;
    report("--feature-groups", &groups, input.job)?;
    let by_groups = match penalty {
        PenaltySource::Given(penalties) => penalties.iter().any(|penalty| penalty.group > 0.0),
        source => source.kind() == Some(PenaltyKind::Group),
    };
    if !by_groups && !groups.is_empty() {
        input.job.note("--feature-groups has no effect: there is no group penalty");
        sides.iter_mut().for_each(|tables| tables.groups.clear());
    }
    Ok(sides)
}

fn report<T>(flag: &str, table: &HashMap<&str, (T, bool)>, job: &Job) -> Result<()> {
    let unknown = || table.iter().filter(|(_, (_, found))| !found).map(|(name, _)| name);
    let (Some(example), count) = (unknown().min(), unknown().count()) else { return Ok(()) };
    let cause = format!(
        "{count} of {} names in {flag}, such as {example:?}, are not features",
        table.len()
    );
    if count == table.len() {
        return Err(Error::input(cause).advise("use the names that X or Y uses"));
    }
    job.note(cause);
    Ok(())
}
