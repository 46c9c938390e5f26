//! Watches every cell of a wide table for numbers that may mean "missing", such as -9 or 999.

use std::sync::PoisonError;

use super::Encoder;
use crate::input::values::cell::{CODES, HIGH_CODES, Spread, listed};

fn all_codes() -> impl Iterator<Item = f32> {
    CODES.into_iter().chain(HIGH_CODES)
}

/// The codes that a column holds, as bits, and the spread of its other values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seen {
    codes: u8,
    others: Spread,
}

impl Seen {
    #[inline]
    pub fn add(&mut self, value: f32) {
        let is_large = value.abs() >= HIGH_CODES[0];
        match is_large.then(|| all_codes().position(|code| code == value)).flatten() {
            Some(bit) => self.codes |= 1 << bit,
            None => self.others = self.others.with(value),
        }
    }
}

impl Encoder {
    /// Adds what one part has in these columns.
    pub fn watch(&self, columns: &[usize], part: &[Seen]) {
        let mut all = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        for (&at, new) in columns.iter().zip(part) {
            if let Some(Some(own)) = all.get_mut(at) {
                *own = Seen { codes: own.codes | new.codes, others: own.others.join(new.others) };
            }
        }
    }

    /// After the last part: the notes on codes that were read as values. They are given once.
    pub fn take_codes(&self, names: &[String]) -> Vec<String> {
        let all = std::mem::take(&mut *self.seen.lock().unwrap_or_else(PoisonError::into_inner));
        let flags = &self.flags;
        let fill = self.encoding.fill.map_or(format!(" {flags}fill mean"), |_| String::new());
        let note = |(bit, code): (usize, f32)| {
            let holds = |own: Seen| {
                own.codes >> bit & 1 == 1 && (code < 0.0 || own.others.is_far_below(code))
            };
            let found = all.iter().zip(names).filter(|it| it.0.is_some_and(holds));
            let found = listed(found.map(|it| it.1));
            (!found.is_empty()).then(|| {
                format!(
                    "{found}: {code} was read as a value; if it means missing, give \
                     {flags}missing-values={code}{fill}"
                )
            })
        };
        all_codes().enumerate().filter_map(note).collect()
    }
}
