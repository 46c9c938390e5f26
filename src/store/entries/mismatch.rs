//! Explains why names that look alike did not match.

use std::collections::HashMap;

use crate::input::cell::quoted;
use crate::input::spelling::plain;

const STRANGERS_TRIED: usize = 20;
const NAMES_COMPARED: usize = 10_000;
const MEMBERS_TRIED: usize = 200_000;

/// Shows a name from each side that is nearly the same, and how to make them equal.
pub(super) fn near_miss<'a>(
    members: impl Iterator<Item = &'a str>,
    strangers: impl Iterator<Item = &'a str>,
    letter: &str,
) -> Option<String> {
    let strangers: Vec<_> = strangers.take(STRANGERS_TRIED).collect();
    members.take(MEMBERS_TRIED).find_map(|member| {
        strangers.iter().find_map(|stranger| {
            let fix = fix(member, stranger, letter)?;
            let [member, stranger] = [member, stranger].map(quoted);
            Some(format!("{letter} has {member} where the entries have {stranger}: {fix}"))
        })
    })
}

/// Two of the first names that differ only in case, Unicode form or a final full stop, quoted.
pub(super) fn look_alikes<'a>(names: impl Iterator<Item = &'a str>) -> Option<[String; 2]> {
    let mut seen = HashMap::new();
    names.take(NAMES_COMPARED).find_map(|name| {
        let earlier = seen.insert(plain(name).trim_end_matches('.').to_lowercase(), name)?;
        Some([earlier, name].map(quoted))
    })
}

fn fix(member: &str, stranger: &str, letter: &str) -> Option<String> {
    if member.eq_ignore_ascii_case(stranger) {
        return Some("they differ only in case, so rename one side".to_owned());
    }
    if member.split_once('_') == Some((stranger, stranger)) {
        return Some(format!(
            "{letter} is named FID_IID and the entries by IID, so rename one side"
        ));
    }
    if let Some(extra) = extra(member, stranger) {
        return Some(format!("remove {} from the names in {letter}", quoted(extra)));
    }
    if let Some(extra) = extra(stranger, member) {
        return Some(format!("remove {} from the names in the entries", quoted(extra)));
    }
    if member.trim_start_matches('0') == stranger.trim_start_matches('0') {
        return Some("they differ in leading zeros, which spreadsheets drop".to_owned());
    }
    let letters = |name| str::chars(name).filter(|c| c.is_alphanumeric());
    (member.contains(char::is_alphabetic) && letters(member).eq(letters(stranger)))
        .then(|| "they differ only in punctuation or spaces, so rename one side".to_owned())
}

/// What `long` has before or after `short`, if punctuation sets it off.
fn extra<'a>(long: &'a str, short: &str) -> Option<&'a str> {
    let sets_off = |c: char| !c.is_alphanumeric();
    let suffix = long.strip_prefix(short).filter(|rest| rest.starts_with(sets_off));
    suffix.or_else(|| long.strip_suffix(short).filter(|rest| rest.ends_with(sets_off)))
}
