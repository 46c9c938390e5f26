//! A catalogue of known mutations, for marking the features of a model.

use std::path::Path;

use sgimc_mutations::{Stop, catalogue_keys, read_catalogue};

use super::{MutationOptions, translate};
use crate::error::Result;
use crate::job::Job;
use crate::stream::{Array, NameIndex, Sorter};

/// Known mutations, each with what its catalogue says about it.
#[derive(Debug)]
pub struct Catalogue {
    keys: NameIndex,
    marks: NameIndex,
    /// Each key with each of its marks, by their positions, sorted.
    pairs: Array<[u32; 2]>,
}

impl Catalogue {
    /// Reads a table with the columns `position`, `ref` and `alt`, or with names such as
    /// `rpoB_p.Ser450Leu` in a column `variant`. `options` are those that the model keeps.
    pub fn open(path: impl AsRef<Path>, options: &MutationOptions, job: &Job) -> Result<Self> {
        let path = path.as_ref();
        let (mut keys, mut marks) = (NameIndex::default(), NameIndex::default());
        let (mut sorter, mut pairs) = (Sorter::new(), Array::new());
        job.run(|| {
            let mut failure = None;
            let mut add = |key: &str, mark: &str| {
                job.check()?;
                sorter.push([keys.intern(key)?, marks.intern(mark)?])
            };
            let aliases = &options.naming.contig_alias;
            let outcome = read_catalogue(path, options.genome(), aliases, |key, mark| {
                failure = add(key, mark).err();
                failure.as_ref().map_or(Ok(()), |_| Err(Stop))
            });
            outcome.map_err(|error| failure.unwrap_or_else(|| translate(error)))?;
            sorter.drain(|pair| if pairs.last() == Some(&pair) { Ok(()) } else { pairs.push(pair) })
        })?;
        Ok(Self { keys, marks, pairs })
    }

    /// Says so if it lists none of a model's `features`.
    pub(crate) fn note_if_idle<'a>(&self, features: impl Iterator<Item = &'a str>, job: &Job) {
        let mut features = features.peekable();
        let Some(&first) = features.peek() else { return };
        if !features.any(|feature| self.mark(feature).is_some()) {
            let listed =
                self.keys.names().iter().next().map_or("nothing".into(), |it| format!("`{it}`"));
            job.note(format!(
                "--catalogue matched none of the model's features: it lists {listed}, and the \
                 model has `{first}`"
            ));
        }
    }

    /// What the catalogue says about a feature, such as `RIF: resistant`, if it lists it.
    pub fn mark(&self, feature: &str) -> Option<String> {
        let keys = catalogue_keys(feature);
        let pairs = keys.iter().filter_map(|key| self.keys.find(key)).flat_map(|key| {
            self.pairs.pace_jump();
            let from = self.pairs.partition_point(|pair| pair[0] < key);
            self.pairs[from..].iter().take_while(move |pair| pair[0] == key)
        });
        let mut marks: Vec<_> =
            pairs.map(|pair| self.marks.names().get(pair[1] as usize)).collect();
        marks.sort_unstable();
        marks.dedup();
        (!marks.is_empty()).then(|| marks.join("; "))
    }
}
