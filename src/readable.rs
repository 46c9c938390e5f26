//! Numbers as people read them. The command line shares these with the report.

use std::fmt::Display;

/// A count with its thousands marked.
pub fn count(number: impl Display) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// A count with its noun, in the singular or the plural.
pub fn counted(number: impl Display, one: &str, many: &str) -> String {
    let number = count(number);
    format!("{number} {}", if number == "1" { one } else { many })
}

/// A number with about `digits` significant digits.
pub fn significant(number: impl Into<f64>, digits: usize) -> String {
    let number = number.into();
    match number.abs() {
        0.0 => "0".to_owned(),
        size @ 1e-4..1e9 => {
            let decimals = (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize;
            format!("{number:.decimals$}")
        }
        _ => format!("{number:.0$e}", digits - 1),
    }
}

/// A probability to two places, or to two digits if it is small.
pub fn probability(chance: f32) -> String {
    if chance < 0.1 { significant(chance, 2) } else { format!("{chance:.2}") }
}

/// An effect, with its sign even when it is positive.
pub fn signed(effect: f32) -> String {
    format!("{}{}", if effect > 0.0 { "+" } else { "" }, significant(effect, 3))
}

/// The first `most` characters of a name, such as that of a long insertion.
pub fn shorten(name: &str, most: usize) -> String {
    match name.char_indices().nth(most) {
        Some((cut, _)) => format!("{}…", &name[..cut]),
        None => name.to_owned(),
    }
}

/// Text from a file must not steer the terminal, or turn the line around. Line breaks stay.
pub fn printable(text: &str) -> String {
    let steers = |letter: char| {
        (letter.is_control() && letter != '\n')
            || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.replace(steers, "\u{fffd}")
}
