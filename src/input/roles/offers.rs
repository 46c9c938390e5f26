//! Refuses a table that has several readings, with the flags that choose each.

use super::Purpose;
use super::evidence::Evidence;
use super::notes::as_reports;
use super::shape::Shape;
use crate::error::{Error, Result};
use crate::input::values::{Kind, Layout, TableOptions};

const MOST_OFFERS: usize = 8;
/// A choice of rows may leave the layout open, and that the values.
const DEEPEST: usize = 3;

#[expect(clippy::large_enum_variant, reason = "there is one for a table")]
pub(super) enum Verdict {
    Read(Shape),
    /// The likeliest comes first.
    Doubt(Vec<Offer>),
}

/// Roles that narrow down the reading of a table, each of which a flag can give.
#[derive(Clone, Copy, Default)]
pub(super) struct Offer {
    pub is_wide: bool,
    pub row: Option<usize>,
    pub column: Option<usize>,
    pub value: Option<usize>,
    pub weight: Option<usize>,
    pub ignore: Option<usize>,
}

impl Offer {
    pub fn rows(at: usize) -> Self {
        Self { row: Some(at), ..Self::default() }
    }

    pub fn columns(at: usize) -> Self {
        Self { column: Some(at), ..Self::default() }
    }

    fn added_to(self, options: &TableOptions, names: &[String]) -> TableOptions {
        let mut options = options.clone();
        options.layout = options.layout.or(self.is_wide.then_some(Layout::Wide));
        for (key, at) in [
            (&mut options.row_key, self.row),
            (&mut options.column_key, self.column),
            (&mut options.value_key, self.value),
            (&mut options.weight_key, self.weight),
        ] {
            *key = key.take().or(at.map(|at| names[at].clone()));
        }
        options.ignore.extend(self.ignore.map(|at| names[at].clone()));
        options
    }
}

/// The one reading that `decide` gives. Otherwise each offer is tried, so that only flags that work are shown.
pub(super) fn settle(
    evidence: &Evidence<'_>,
    decide: &dyn Fn(&TableOptions) -> Result<Verdict>,
) -> Result<Shape> {
    let given = evidence.ask.options;
    // Names beside categories give the same covariates, whether they are read as long or as wide.
    let is_one_covariate = given.flag_prefix.as_deref() == Some("covariates-")
        && evidence.names.len() == 2
        && evidence.kind(1) == Kind::Text;
    let (mut waiting, mut lines, mut failure) = (vec![(given.clone(), 0)], Vec::new(), None);
    while let Some((options, depth)) = waiting.pop().filter(|_| lines.len() < MOST_OFFERS) {
        match decide(&options) {
            Ok(Verdict::Read(shape)) if depth == 0 => return Ok(shape),
            Ok(Verdict::Read(shape))
                if is_one_covariate && options.layout == Some(Layout::Wide) =>
            {
                return Ok(shape);
            }
            Ok(Verdict::Read(shape)) => {
                let reading = shape.summary(evidence.names);
                let line = format!("\n  - {reading}: {}", new_flags(evidence, &options));
                if !lines.contains(&line) {
                    lines.push(line);
                }
            }
            Ok(Verdict::Doubt(offers)) if depth < DEEPEST => {
                // Each choice of keys gets its turn, however many values the first has.
                let offers = offers.iter().take(if depth == 0 { MOST_OFFERS } else { 4 }).rev();
                waiting.extend(offers.map(|it| (it.added_to(&options, evidence.names), depth + 1)));
            }
            Ok(Verdict::Doubt(_)) => {}
            Err(error) => _ = failure.get_or_insert(error),
        }
    }
    let (cause, advice) = match (lines.len(), failure) {
        (0, Some(failure)) => return Err(failure),
        (1, _) => ("the table does not show that this is its reading", "add the flags if it is"),
        _ => ("the table has several readings", "add the flags of the one that you mean"),
    };
    let is_open = evidence.ask.purpose == Purpose::Features && given.row_key.is_none();
    let other = if is_open { format!("; {}", as_reports(evidence.ask)) } else { String::new() };
    Err(Error::input(format!("{cause}{}", lines.concat())).advise(format!("{advice}{other}")))
}

/// The flags of `options` that the user has not given yet.
fn new_flags(evidence: &Evidence<'_>, options: &TableOptions) -> String {
    let (ask, given) = (evidence.ask, evidence.ask.options);
    let layout = (options.layout != given.layout).then(|| format!("{} wide", ask.flag("layout")));
    let keys = [
        ("column-key", &options.column_key, &given.column_key),
        ("row-key", &options.row_key, &given.row_key),
        ("value-key", &options.value_key, &given.value_key),
        ("weight-key", &options.weight_key, &given.weight_key),
    ];
    let keys = keys
        .into_iter()
        .filter(|key| key.2.is_none())
        .filter_map(|key| Some((key.0, key.1.as_ref()?)));
    let ignored = options.ignore[given.ignore.len()..].iter().map(|name| ("ignore", name));
    let flags = keys.chain(ignored).map(|(flag, name)| ask.flag_with(flag, name));
    layout.into_iter().chain(flags).collect::<Vec<_>>().join(" ")
}
