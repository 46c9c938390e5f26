//! Finds the columns of a table by their usual names, in any case and with any punctuation.

use super::cell::{listed, quoted};
use crate::error::{Error, Result};

/// Usual names for one role, most telling first. Those in one group rank by their place in the table.
pub(super) type Usual = &'static [&'static [&'static str]];

pub(super) const ROW: Usual = &[
    &["row", "rows", "rowid", "rowname", "rownames", "rowindex", "rowidx"],
    &[
        "id",
        "iid",
        "sample",
        "samples",
        "sampleid",
        "samplename",
        "isolate",
        "isolateid",
        "strain",
        "uniqueid",
        "accession",
        "runaccession",
        "enarunaccession",
        "userid",
        "docid",
    ],
];
/// Names that are as likely to be those of features, so they count only for a first or text column.
pub(super) const PERHAPS_ROW: Usual =
    &[&["name", "user", "doc", "document", "patient", "cellline", "key", "index", "i"]];
pub(super) const COLUMN: Usual = &[&[
    "feature",
    "featureid",
    "featurename",
    "featureindex",
    "column",
    "columnid",
    "columnname",
    "columnindex",
    "col",
    "colid",
    "colindex",
    "colidx",
]];
pub(super) const PERHAPS_COLUMN: Usual = &[&[
    "drug",
    "drugid",
    "antibiotic",
    "item",
    "itemid",
    "movieid",
    "tag",
    "task",
    "variable",
    "variant",
    "mutation",
    "gene",
    "term",
    "j",
]];
pub(super) const VALUE: Usual = &[
    &["value", "values", "val"],
    &["label", "phenotype", "binaryphenotype", "rating", "response", "result", "count", "data"],
];
pub(super) const WEIGHT: Usual = &[&["weight", "weights", "sampleweight"]];
pub(super) const LABEL: Usual = &[&["label", "labels"]];

pub(super) fn is_usual(name: &str, usual: Usual) -> bool {
    usual.iter().any(|group| is_among(name, group))
}

fn is_among(name: &str, group: &[&str]) -> bool {
    let letters = || name.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase());
    group.iter().any(|usual| letters().eq(usual.chars()))
}

/// Whether a name can only be that of a column, so that its line is a header.
pub(super) fn is_heading(name: &str) -> bool {
    [ROW, PERHAPS_ROW, COLUMN, PERHAPS_COLUMN, VALUE].iter().any(|usual| is_usual(name, usual))
}

/// What pandas and R call the index that they add to a table.
pub(super) fn is_unnamed(name: &str) -> bool {
    matches!(name, "" | "Unnamed: 0" | "__null_dask_index__") || name.starts_with("__index_level_")
}

/// The columns of a table, each of which can be given one role.
#[derive(Clone)]
pub(super) struct Header<'a> {
    pub names: &'a [String],
    /// Columns from here on come from the names of folders. They take a role only by name.
    pub stored: usize,
    taken: Vec<bool>,
}

impl<'a> Header<'a> {
    pub fn new(names: &'a [String], stored: usize, ignore: &[String]) -> Result<Self> {
        let mut header = Self { names, stored, taken: vec![false; names.len()] };
        for name in ignore {
            header.take_given(Some(name))?;
        }
        Ok(header)
    }

    /// The columns of the file itself that have no role yet.
    pub fn free(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.stored).filter(|&column| !self.taken[column])
    }

    pub fn take(&mut self, column: usize) -> usize {
        self.taken[column] = true;
        column
    }

    pub fn take_first(&mut self) -> Option<usize> {
        let first = self.free().next();
        first.map(|column| self.take(column))
    }

    pub fn find(&self, usual: Usual) -> Option<usize> {
        usual.iter().find_map(|group| {
            (0..self.names.len()).find(|&at| !self.taken[at] && is_among(&self.names[at], group))
        })
    }

    pub fn take_usual(&mut self, usual: Usual) -> Option<usize> {
        self.find(usual).map(|column| self.take(column))
    }

    /// The column that the user named, which must exist.
    pub fn take_given(&mut self, given: Option<&String>) -> Result<Option<usize>> {
        let Some(given) = given else { return Ok(None) };
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.names.len()).filter(|&at| same(&self.names[at])).collect()
        };
        let mut found = matching(&|name| name == given);
        if found.is_empty() {
            found = matching(&|name| name.to_lowercase() == given.to_lowercase());
        }
        let given = quoted(given);
        match found[..] {
            [column] if self.taken[column] => {
                Err(Error::usage(format!("the column {given} is given two roles")))
            }
            [column] => Ok(Some(self.take(column))),
            [] => Err(Error::input(format!("there is no column {given}"))
                .advise(format!("choose among {}", listed(self.names)))),
            _ => Err(Error::input(format!("several columns are called {given}"))
                .advise("give each column its own name")),
        }
    }

    pub fn list(&self, columns: impl IntoIterator<Item = usize>) -> String {
        listed(columns.into_iter().map(|column| &self.names[column]))
    }
}
