//! Units of measurement, and which of them measure the same thing.

/// Units of one kind: the size of each, and its spellings in lower case and with `u` for micro.
type Sizes = &'static [(f64, &'static [&'static str])];

const MASS_PER_VOLUME: Sizes = &[
    (1e-6, &["ng/l", "pg/ml"]),
    (1e-3, &["ug/l", "ng/ml", "ng.ml-1"]),
    (1e-2, &["ug/dl"]),
    (1.0, &["mg/l", "ug/ml", "mcg/ml", "ug.ml-1"]),
    (10.0, &["mg/dl"]),
    (1e3, &["g/l", "mg/ml"]),
    (1e4, &["g/dl"]),
];
const MOLAR: Sizes = &[
    (1e-3, &["pm", "pmol/l"]),
    (1.0, &["nm", "nmol/l"]),
    (1e3, &["um", "umol/l"]),
    (1e6, &["mmol/l"]),
    (1e9, &["mol/l"]),
];
const KINDS: [Sizes; 8] = [
    MASS_PER_VOLUME,
    MOLAR,
    &[(1.0, &["mm"]), (10.0, &["cm"]), (1e3, &["m"])],
    &[(1e-3, &["mg"]), (1.0, &["g"]), (1e3, &["kg"])],
    &[(1.0, &["kg/ha"]), (10.0, &["g/m2"]), (100.0, &["dt/ha", "q/ha"]), (1e3, &["t/ha"])],
    &[(1.0, &["iu/ml", "u/ml"]), (1e-3, &["iu/l", "u/l"])],
    &[(1.0, &["cfu/ml"])],
    &[(1.0, &["copies/ml"])],
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Unit {
    /// Units of one kind can be converted. One that is not known is a kind of its own.
    pub kind: String,
    pub size: f64,
}

impl Unit {
    pub fn of(written: &str) -> Self {
        // Only case tells these from lengths.
        let name = match written {
            "mM" => "mmol/l".to_owned(),
            "M" => "mol/l".to_owned(),
            _ => written.to_lowercase().replace(['\u{b5}', '\u{3bc}'], "u").replace(' ', ""),
        };
        let known = KINDS.iter().find_map(|sizes| {
            let &(size, _) = sizes.iter().find(|unit| unit.1.contains(&name.as_str()))?;
            Some(Self { kind: sizes[0].1[0].to_owned(), size })
        });
        known.unwrap_or(Self { kind: name, size: 1.0 })
    }

    fn is_known(written: &str) -> bool {
        let kind = Self::of(written).kind;
        KINDS.iter().any(|sizes| sizes[0].1[0] == kind)
    }

    /// Whether text is a unit that is known, a share or a rate.
    pub fn is_likely(written: &str) -> bool {
        written.contains(['/', '%']) || Self::is_known(written)
    }

    /// Whether text is hardly anything but a unit. `M` is also a sex, `MG` a state and `pm` a time.
    pub fn is_sure(written: &str) -> bool {
        let is_code = written.len() <= 2 && !written.contains(char::is_lowercase);
        written.len() > 1 && !is_code && written != "pm" && Self::is_known(written)
    }

    /// Whether a number with this after it is a measurement. `5m` and `4G` are more often names.
    pub fn may_follow_number(written: &str) -> bool {
        written.contains('/') && Self::is_known(written)
            || ["mm", "nm", "um", "\u{b5}m", "\u{3bc}m"].contains(&&*written.trim().to_lowercase())
    }
}
