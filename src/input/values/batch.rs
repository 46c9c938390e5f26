//! The unit in which readers hand cells to the store.

/// A name. An index is the same name as its decimal text, but much cheaper to look up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Key<'a> {
    Index(u32),
    Text(&'a str),
}

impl<'a> Key<'a> {
    /// Indices stay below this; larger numbers are text.
    pub const INDEX_END: u32 = 1 << 31;

    /// The one key for `name`: an index if `name` is exactly how that index prints.
    pub fn parse(name: &'a str) -> Self {
        let plain = matches!(name.as_bytes(), [b'0'] | [b'1'..=b'9', ..]);
        match plain.then(|| name.parse()) {
            Some(Ok(index)) if index < Self::INDEX_END => Self::Index(index),
            _ => Self::Text(name),
        }
    }

    pub fn text(self, buffer: &'a mut String) -> &'a str {
        match self {
            Self::Index(index) => super::cell::print(index, buffer),
            Self::Text(text) => text,
        }
    }
}

/// A name as a batch holds it: an index, or above `Key::INDEX_END` a place in its list of text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code(pub u32);

/// Cells in runs that share a row. A row may come in any number of runs and batches.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    /// Each run's row, and where its cells end. An empty run declares a row.
    pub runs: Vec<(Code, u32)>,
    pub features: Vec<Code>,
    /// One for each cell, and finite. A zero declares its feature and is not stored.
    pub values: Vec<f32>,
    /// Features that exist even if no cell names them.
    pub declared: Vec<Code>,
    text: String,
    text_ends: Vec<u32>,
}

impl Batch {
    /// The code of a name, valid until the batch is cleared. Reuse it to save look-ups.
    pub fn code(&mut self, name: &str) -> Code {
        match Key::parse(name) {
            Key::Index(index) => Code(index),
            Key::Text(text) => {
                self.text.push_str(text);
                self.text_ends.push(self.text.len() as u32);
                Code(Key::INDEX_END + self.text_ends.len() as u32 - 1)
            }
        }
    }

    pub fn key(&self, code: Code) -> Key<'_> {
        let Some(place) = code.0.checked_sub(Key::INDEX_END) else {
            return Key::Index(code.0);
        };
        Key::Text(self.text_at(place as usize))
    }

    fn text_at(&self, place: usize) -> &str {
        let start = place.checked_sub(1).map_or(0, |before| self.text_ends[before]);
        &self.text[start as usize..self.text_ends[place] as usize]
    }

    /// The names that are text, in the order of their codes.
    pub fn texts(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        (0..self.text_ends.len()).map(|place| self.text_at(place).as_bytes())
    }

    pub fn push(&mut self, feature: Code, value: f32) {
        self.features.push(feature);
        self.values.push(value);
    }

    /// Gives the cells pushed since the last run to `row`.
    pub fn end_run(&mut self, row: Code) {
        let end = self.features.len() as u32;
        match self.runs.last_mut() {
            Some(last) if last.0 == row => last.1 = end,
            _ => self.runs.push((row, end)),
        }
    }

    /// Whether to pass the batch on. It then holds about a megabyte.
    pub fn is_full(&self) -> bool {
        self.features.len() + self.runs.len() + self.declared.len() >= 1 << 16
            || self.text.len() >= 1 << 19
    }

    pub fn clear(&mut self) {
        self.runs.clear();
        self.features.clear();
        self.values.clear();
        self.declared.clear();
        self.text.clear();
        self.text_ends.clear();
    }
}

/// What a second value for the same row and feature means in a format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Repeats {
    /// An equal value is dropped and counted; a different one is an error.
    MustAgree,
    /// The larger value stands, as for a mutation that is listed twice.
    Largest,
    /// The values add up, as in SciPy's formats.
    Sum,
}
