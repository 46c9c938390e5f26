//! PLINK's names for chromosomes: without `chr`, and with numbers for X, Y and the mitochondrion.

/// PLINK takes every species for human unless it is told otherwise.
const HUMAN_AUTOSOMES: u64 = 22;
/// What the numbers after the last autosome stand for. The third is the part of X that Y shares.
const AFTER_AUTOSOMES: [&str; 4] = ["x", "y", "x", "mt"];

/// In lower case, and without `chr`.
fn core(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    match name.strip_prefix("chr").unwrap_or(&name) {
        "m" => "mt".to_owned(),
        "xy" | "par1" | "par2" => "x".to_owned(),
        core => core.to_owned(),
    }
}

/// The letters for a name that is a number past the last of so many `autosomes`.
fn letters(name: &str, autosomes: u64) -> Option<&'static str> {
    let place = name.parse::<u64>().ok()?.checked_sub(autosomes + 1)?;
    AFTER_AUTOSOMES.get(usize::try_from(place).ok()?).copied()
}

/// Whether `number` is what PLINK writes for chromosome `name` of a human.
pub(crate) fn is_number_of(number: &str, name: &str) -> bool {
    letters(number, HUMAN_AUTOSOMES).is_some_and(|letters| letters == core(name))
}

/// The one of the `known` contigs that PLINK's `name` stands for, or that stands for `name`.
/// If they are a `whole` genome, they show how many autosomes the species has.
pub(crate) fn counterpart<'a>(
    name: &str,
    known: impl Iterator<Item = &'a str>,
    whole: bool,
) -> Option<&'a str> {
    let known: Vec<_> = known.map(|name| (core(name), name)).collect();
    let find = |wanted: &str| known.iter().find(|(core, _)| core == wanted).map(|it| it.1);
    let highest =
        known.iter().filter_map(|(core, _)| core.parse::<u16>().ok()).max().map_or(0, u64::from);
    let name = core(name);
    let autosomes = if whole { highest } else { highest.max(HUMAN_AUTOSOMES) };
    let counts = [Some(autosomes), (highest <= HUMAN_AUTOSOMES).then_some(HUMAN_AUTOSOMES)];
    let lettered = || counts.into_iter().flatten().find_map(|count| find(letters(&name, count)?));
    let numbered = || {
        let is_human = !whole && highest <= HUMAN_AUTOSOMES + AFTER_AUTOSOMES.len() as u64;
        known.iter().find(|(core, _)| is_human && is_number_of(core, &name)).map(|it| it.1)
    };
    find(&name).or_else(lettered).or_else(numbered)
}

/// Each of PLINK's `own` contigs that the `known` ones call otherwise, with that name.
pub(crate) fn counterparts<'a>(own: &[&'a str], known: &[&'a str]) -> Vec<(&'a str, &'a str)> {
    let has = |twin: &str| own.iter().any(|name| core(name) == core(twin));
    let is_past_human = |name: &&str| {
        name.parse::<u64>().is_ok_and(|it| it > HUMAN_AUTOSOMES + AFTER_AUTOSOMES.len() as u64)
    };
    let pair = |&name: &&'a str| {
        let twin = counterpart(name, known.iter().copied(), false)?;
        // Beside an X, or in a species with more chromosomes, 23 is an autosome.
        let is_autosome = has(twin) || (is_number_of(name, twin) && own.iter().any(is_past_human));
        (core(name) == core(twin) || !is_autosome).then_some((name, twin))
    };
    own.iter().filter(|name| !known.contains(name)).filter_map(pair).collect()
}
