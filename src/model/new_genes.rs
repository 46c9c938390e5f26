//! Genes that training never saw, in reports of hits, and the columns that their kind matters to.

use std::collections::{BTreeMap, BTreeSet};

use super::Model;
use crate::input::{Hit, ReadOptions};

/// For each family and drug class, the columns that depend on a gene of it.
pub(super) struct Kinds<'a> {
    model: &'a Model,
    columns: BTreeMap<String, BTreeSet<u32>>,
}

/// What a gene is pooled with, as `--x-pool-hits` names it, by the classes that `read` met.
fn kinds_of(gene: &str, read: &ReadOptions) -> Vec<String> {
    let classes = read.encoding.hit_classes.get(gene);
    classes.map_or(Vec::new(), |classes| Hit::new(gene, classes, "").features(true).split_off(1))
}

impl<'a> Kinds<'a> {
    pub fn of(model: &'a Model) -> Self {
        let (read, mut columns) = (&model.rows.read_options, BTreeMap::<_, BTreeSet<_>>::new());
        if !read.encoding.hit_classes.is_empty() {
            for (column, name) in model.deciding_features() {
                // The feature may be a pool itself.
                for kind in kinds_of(name, read).into_iter().chain([name.to_owned()]) {
                    columns.entry(kind).or_default().insert(column);
                }
            }
        }
        Self { model, columns }
    }

    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    /// The columns that get a caution for a feature of input that was `read` so, each with its text.
    pub fn cautions(&self, gene: &str, read: &ReadOptions) -> BTreeMap<u32, String> {
        let mut cautions = BTreeMap::new();
        if self.model.rows.read_options.encoding.hit_classes.contains_key(gene) {
            return cautions;
        }
        for kind in kinds_of(gene, read) {
            for &column in self.columns.get(&kind).into_iter().flatten() {
                let text = format!(
                    "{gene} was never seen in training, and the column depends on the {kind}"
                );
                cautions.entry(column).or_insert(text);
            }
        }
        cautions
    }
}
