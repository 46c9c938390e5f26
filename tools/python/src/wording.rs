//! The library's messages name flags. These are their names in Python.

/// Longer phrases come first. Any other flag is a parameter of the same name, or an option of a
/// `Source`, and only loses its dashes.
const RENAMED: &[(&str, &str)] = &[
    ("the same command with --resume", "the same fit with resume=True"),
    ("without --no-findings", "with search_findings=True"),
    ("--cautions lists each beside its prediction", "the method cautions gives them all"),
    ("`fit --update` takes", "the method update takes"),
    ("`predict --given` uses", "predict(given=) uses"),
    ("--fold-groups auto", "groups=\"auto\""),
    ("--outer-folds", "folds"),
    ("--interval is for", "predict_interval is for"),
    ("--interval needs", "predict_interval needs"),
    ("--interval", "level"),
    ("--resume", "resume=True"),
    ("--new-rows", "known_rows=False"),
    ("--known-rows", "known_rows=True"),
    ("--no-intercept", "fit_intercept=False"),
    ("--empty-rows-are-new", "empty_rows_are_new=True"),
    ("--confidence", "confidence=True"),
    ("--no-refit", "refit=False"),
    ("--lambda-u", "lam[0]"),
    ("--lambda-v", "lam[1]"),
    ("--lambda", "lam"),
    ("--ridge-u 1", "ridge=1"),
    ("--ridge-v 1", "ridge=1"),
    ("--fold-groups", "groups"),
    ("--seed", "random_state"),
    ("--entries", "M"),
    ("--x", "X"),
    ("--y", "Y"),
];

/// Flags whose next word is a value if it is one of these, or starts with a digit.
const VALUES: &[&str] = &[
    "zero",
    "squared",
    "logistic",
    "huber",
    "poisson",
    "interval",
    "entries",
    "rows",
    "columns",
    "long",
    "wide",
    "mean",
    "refuse",
    "log2",
    "resistant",
    "susceptible",
    "skip",
    "group",
    "l1",
    "ridge",
];

pub fn in_python(message: &str) -> String {
    let (mut text, mut rest) = (String::new(), message);
    while let Some(first) = rest.chars().next() {
        let starts_a_word = text.is_empty() || text.ends_with([' ', '(', '\'', '\n']);
        let (new, used) =
            rename(rest).filter(|_| starts_a_word).unwrap_or((first.into(), first.len_utf8()));
        text += &new;
        rest = &rest[used..];
    }
    text
}

/// The new words for the start of `text`, and how many bytes they replace.
fn rename(text: &str) -> Option<(String, usize)> {
    let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '-';
    let is_whole =
        |old: &str| text.strip_prefix(old).is_some_and(|rest| !rest.starts_with(is_in_name));
    if let Some((old, new)) = RENAMED.iter().find(|pair| is_whole(pair.0)) {
        return Some(((*new).to_owned(), old.len()));
    }
    let word = |text: &str| text.find(|letter| !is_in_name(letter)).unwrap_or(text.len());
    let rest = text
        .strip_prefix("--")
        .filter(|rest| rest.starts_with(|it: char| it.is_ascii_lowercase()))?;
    let (flag, rest) = rest.split_at(word(rest));
    let (name, value) =
        (flag.replace('-', "_"), rest.strip_prefix(' ').map_or("", |rest| &rest[..word(rest)]));
    let of_input = [("entries_", "M"), ("x_", "X"), ("y_", "Y")];
    if let Some((option, input)) =
        of_input.iter().find_map(|it| Some((name.strip_prefix(it.0)?, it.1)))
    {
        return Some((format!("the option {option} of Source({input})"), 2 + flag.len()));
    }
    let is_number = value.starts_with(|first: char| first.is_ascii_digit());
    Some(match value {
        _ if is_number && value.parse::<u64>().is_ok() => {
            (format!("{name}={value}"), 3 + flag.len() + value.len())
        }
        _ if is_number || VALUES.contains(&value) => {
            (format!("{name}=\"{value}\""), 3 + flag.len() + value.len())
        }
        _ => (name, 2 + flag.len()),
    })
}
