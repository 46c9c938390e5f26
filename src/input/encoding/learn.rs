//! Finds the rule for each column of a wide table of features.

use std::collections::HashSet;

use super::means::{require_columns, survey};
use super::{Encoder, Encoding, Rule};
use crate::error::{Error, Result};
use crate::input::cell::{CODES, Numbers, Word, is_code, known_class, listed};
use crate::input::header::{FREE_TEXT, Header, LISTS, is_identifier};
use crate::input::request::Ask;
use crate::input::shape::{Evidence, Kind};
use crate::input::{Fill, Purpose};

fn is_among(name: &str, names: &[String]) -> bool {
    names.iter().any(|given| given.eq_ignore_ascii_case(name))
}

/// Whether the user or the model has a rule for a column, which makes its table wide.
pub(in crate::input) fn is_prescribed(name: &str, ask: Ask<'_>) -> bool {
    !ask.purpose.is_entries()
        && (ask.trained.rules.contains_key(name)
            || is_among(name, &ask.options.categories)
            || is_among(name, &ask.options.lists))
}

/// Whether a column that is the only one beside the rows has one list, or one category that may
/// need filling, for each row.
pub(in crate::input) fn is_one_for_each_row(
    evidence: &Evidence<'_>,
    header: &Header<'_>,
    row: Option<usize>,
    column: usize,
) -> bool {
    let mut others = header.free().filter(|&at| at != column).chain(row);
    let (Some(row), None) = (others.next(), others.next()) else { return false };
    let ask = evidence.ask;
    ask.purpose == Purpose::Features
        && evidence.kind(column) == Kind::Text
        && (ask.options.fill.is_some() || separator(evidence, column).is_some())
        && evidence.body.repeats(row).is_ok_and(|repeats| !repeats)
}

fn separator(evidence: &Evidence<'_>, column: usize) -> Option<char> {
    let is_given = is_among(&evidence.names[column], &evidence.ask.options.lists);
    let (profile, is_named) = (evidence.profile(column), evidence.is_named(column, LISTS));
    // A small table may have no list of two yet, and a later one may.
    let default = evidence.is_named(column, &LISTS[1..2]).then_some(',');
    let default = default.or((is_given || evidence.is_named(column, &LISTS[..1])).then_some('|'));
    profile.separator(is_given || is_named).or(default)
}

impl Encoder {
    /// Takes the columns that give no features out of `columns`, unless the user chose them.
    /// The features of a `single` column do not carry its name.
    pub(in crate::input) fn learn(
        evidence: &Evidence<'_>,
        columns: &mut Vec<usize>,
        single: bool,
        chosen: bool,
    ) -> Result<Self> {
        let (ask, names) = (evidence.ask, evidence.names);
        let mut header = Header::new(names, names.len(), &[])?;
        for name in ask.options.categories.iter().chain(&ask.options.lists) {
            header.take_given(Some(name))?;
        }
        let mut encoder = Self {
            encoding: Encoding {
                fill: ask.trained.fill.or(ask.options.fill),
                ..Encoding::default()
            },
            missing: ask.options.missing_values.clone(),
            flags: ask.flag(""),
            ..Self::default()
        };
        let mut rules: Vec<_> = names.iter().map(|_| None).collect();
        for &at in columns.iter() {
            let trained = ask.trained.rules.get(&names[at]).cloned();
            rules[at] = trained.or_else(|| guess(evidence, at, single, chosen));
        }
        let is_list = |rule: &&Option<Rule>| matches!(rule, Some(Rule::List { .. }));
        if rules.iter().filter(is_list).count() == 1 && !ask.trained.is_final {
            for rule in &mut rules {
                if let Some(Rule::List { prefix, .. }) = rule {
                    prefix.clear();
                }
            }
        }
        if encoder.encoding.fill == Some(Fill::Mean) {
            require_columns(evidence, columns)?;
            survey(evidence, columns, &mut rules)?;
        }
        encoder.explain(evidence, columns, &rules);
        let remembered = rules.iter().zip(names).filter_map(|(rule, name)| {
            Some((name.clone(), rule.clone().filter(|rule| *rule != Rule::Presence)?))
        });
        encoder.encoding.rules = remembered.collect();
        columns.retain(|&at| rules[at] != Some(Rule::Unused));
        if columns.is_empty() && rules.contains(&Some(Rule::Unused)) {
            return Err(Error::input("the table has only names and times, and no features")
                .advise(format!("name any column of categories with {}", ask.flag("categories"))));
        }
        if rules.iter().any(Option::is_some) {
            encoder.rules = rules;
        }
        Ok(encoder)
    }

    fn explain(&mut self, evidence: &Evidence<'_>, columns: &[usize], rules: &[Option<Rule>]) {
        let (ask, flags) = (evidence.ask, self.flags.clone());
        let mut say = |test: &dyn Fn(usize) -> bool, what: &str| {
            let is_new = |&&at: &&usize| !ask.trained.rules.contains_key(&evidence.names[at]);
            let found = columns.iter().filter(is_new).filter(|&&at| test(at));
            let found = listed(found.map(|&at| &evidence.names[at]));
            self.notes.extend((!found.is_empty()).then(|| format!("{found}: {what}")));
        };
        say(
            &|at| matches!(rules[at], Some(Rule::Categories { .. })),
            "read as categories, with a 0/1 feature for each",
        );
        say(
            &|at| matches!(rules[at], Some(Rule::List { .. })),
            &format!(
                "read as lists, with a 0/1 feature for each item; {flags}categories keeps cells whole"
            ),
        );
        say(&|at| matches!(rules[at], Some(Rule::Reaction { .. })), "+ was read as 1, and - as 0");
        let has_look_alikes = |at: usize| {
            let profile = evidence.profile(at);
            let plain = |cell: &String| cell.trim_end_matches('.').to_lowercase();
            let distinct = profile.cells.iter().map(plain).collect::<HashSet<_>>().len();
            distinct < profile.cells.iter().collect::<HashSet<_>>().len()
        };
        say(
            &|at| matches!(rules[at], Some(Rule::Categories { .. })) && has_look_alikes(at),
            "some categories differ only in case or a full stop; if they are one, spell them alike",
        );
        // The first cells of the first columns are enough to show that a table uses a code.
        let mut seen = Vec::new();
        for &at in columns.iter().take(64).filter(|_| ask.guesses_codes() && !ask.presence) {
            let profile = evidence.profile(at);
            let numbers = profile.cells.iter().filter_map(|cell| cell.parse().ok());
            seen.extend(numbers.filter(|&number| is_code(number)).take(1).map(|code| (at, code)));
        }
        for code in CODES {
            let is_gap = |at: usize| matches!(&rules[at], Some(Rule::Number { codes, .. }) if codes.contains(&code));
            let holds = |at| seen.contains(&(at, code));
            say(
                &|at| holds(at) && is_gap(at),
                &format!("{code} is far below the other values, and was read as missing"),
            );
            say(
                &|at| holds(at) && !is_gap(at),
                &format!(
                    "{code} was read as a value; if it means missing, give --missing-values={code}"
                ),
            );
        }
    }
}

/// Whether each row has a whole number of its own, as in MovieLens's `imdbId`.
fn is_serial(evidence: &Evidence<'_>, at: usize) -> bool {
    let profile = evidence.profile(at);
    profile.kind == Kind::Whole && profile.cells.len() >= 8 && profile.is_unique()
}

fn guess(evidence: &Evidence<'_>, at: usize, single: bool, chosen: bool) -> Option<Rule> {
    let (ask, name) = (evidence.ask, &evidence.names[at]);
    let prefix = if single { String::new() } else { format!("{name}=") };
    let categories = |prefix| Some(Rule::Categories { prefix, shares: Vec::new() });
    let list = |prefix| Some(Rule::List { prefix, separator: separator(evidence, at)? });
    if is_among(name, &ask.options.categories) {
        return categories(prefix);
    } else if is_among(name, &ask.options.lists) || single && separator(evidence, at).is_some() {
        return list(prefix);
    } else if ask.presence {
        return Some(Rule::Presence);
    } else if single {
        return categories(prefix);
    } else if ask.trained.is_final || ask.options.transpose {
        return None;
    } else if evidence.body.is_numeric(at) {
        return (!chosen && is_identifier(name) && is_serial(evidence, at)).then_some(Rule::Unused);
    }
    let profile = evidence.profile(at);
    let are = |test: &dyn Fn(Word) -> bool| {
        profile.cells.iter().all(|cell| known_class(cell).is_some_and(|class| test(class.family)))
    };
    let is_names = profile.cells.len() >= 10 && 10 * profile.distinct >= 9 * profile.cells.len()
        || evidence.is_named(at, FREE_TEXT)
        || is_identifier(name) && profile.is_unique();
    match profile.kind {
        Kind::Label if profile.cells.iter().all(|cell| cell == "+") => {
            Some(Rule::Reaction { mean: 0.0 })
        }
        Kind::Label if !are(&|family| matches!(family, Word::Answer | Word::Truth)) => {
            // One odd word beside `yes` is a typing error, which is reported with its place.
            let is_answer = |cell: &String| Numbers::Unknown.feature(cell).is_ok();
            categories(prefix)
                .filter(|_| profile.distinct > 2 || !profile.cells.iter().any(is_answer))
        }
        // Bands such as `<18` and genotypes such as `1/1` are no numbers.
        Kind::Censored if profile.range[0].is_infinite() && profile.is_repetitive() => {
            categories(prefix)
        }
        Kind::Date if !chosen => Some(Rule::Unused),
        Kind::Text if evidence.is_named(at, FREE_TEXT) && !chosen => Some(Rule::Unused),
        Kind::Text if separator(evidence, at).is_some() => list(prefix),
        Kind::Text if is_names && !chosen => Some(Rule::Unused),
        Kind::Text | Kind::Date => categories(prefix),
        _ => None,
    }
}
