//! Names that look the same and are stored differently, as `é` is on macOS and on Windows.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfkc};

use crate::error::Result;
use crate::stream::{Array, NameIndex, Names};

/// A name with its accents composed, and plain spaces and letters for no-break and wide ones.
pub(crate) fn plain(name: &str) -> Cow<'_, str> {
    if name.is_ascii() || is_nfkc(name) { name.into() } else { Cow::Owned(name.nfkc().collect()) }
}

/// The plain forms of those known names that have another. Stores keep names as they were given.
pub(crate) struct Respellings {
    forms: NameIndex,
    positions: Array<u32>,
}

impl Respellings {
    pub fn of(known: &Names) -> Result<Self> {
        let (mut forms, mut positions) = (NameIndex::default(), Array::new());
        for (name, position) in known.iter().zip(0..) {
            if let Cow::Owned(form) = plain(name)
                && forms.intern(&form)? as usize == positions.len()
            {
                positions.push(position)?;
            }
        }
        Ok(Self { forms, positions })
    }

    /// The position of a name among the `known` ones or, failing that, of one that looks the same.
    #[inline]
    pub fn find(&self, known: &NameIndex, name: &str) -> Option<u32> {
        known.find(name).or_else(|| {
            let form = plain(name);
            let direct = if form == name { None } else { known.find(&form) };
            direct.or_else(|| Some(self.positions.look_up(self.forms.find(&form)? as usize)))
        })
    }
}
