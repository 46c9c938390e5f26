//! The IDs that an input gives to its features.

use super::Source;
use crate::error::Result;
use crate::stream::{NameIndex, Names};

#[derive(Default)]
pub(crate) struct Ids {
    features: NameIndex,
    texts: Names,
}

impl Ids {
    pub fn of_source(source: &dyn Source) -> Result<Self> {
        let mut ids = Self::default();
        source.add_ids(&mut ids).map(|()| ids)
    }

    /// `text` is the ID and the counted allele, with a space between. A feature keeps its first.
    pub fn add(&mut self, feature: &str, text: &str) -> Result<()> {
        let is_new = self.features.intern(feature)? as usize == self.texts.len();
        if is_new { self.texts.push(text) } else { Ok(()) }
    }

    pub fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    /// An empty text if it has none.
    pub fn of(&self, feature: &str) -> &str {
        self.features.find(feature).map_or("", |at| self.texts.get(at as usize))
    }
}
