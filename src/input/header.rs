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
pub(super) const SIGN: Usual =
    &[&["sign", "measurementsign", "micsign", "qualifier", "operator", "relation", "modifier"]];
pub(super) const LABEL: Usual = &[&["label", "labels"]];

// The names below decide nothing by themselves. They are evidence, beside that of the cells.

/// What rows often are.
const ENTITY: Usual = &[&[
    "taxa",
    "taxon",
    "genome",
    "genotype",
    "line",
    "variety",
    "cultivar",
    "entry",
    "subject",
    "individual",
    "participant",
    "person",
    "animal",
    "plant",
    "specimen",
    "biosample",
    "seqname",
    "customer",
    "student",
    "reviewer",
    "file",
]];
/// What the columns of a long table often are.
pub(super) const ITEM: Usual = &[&[
    "movie",
    "film",
    "product",
    "book",
    "song",
    "track",
    "artist",
    "game",
    "question",
    "trait",
    "assay",
    "analyte",
    "antimicrobial",
    "agent",
    "compound",
    "marker",
    "snp",
    "word",
    "topic",
    "lecturer",
    "environment",
    "env",
]];
/// What its values often are.
pub(super) const SCORE: Usual = &[&[
    "score",
    "stars",
    "mic",
    "measurement",
    "measure",
    "reading",
    "outcome",
    "amount",
    "relevance",
    "interpretation",
    "resistantphenotype",
    "resistancephenotype",
    "sir",
    "y",
]];
/// Things that are measured, and so are no names.
pub(super) const MEASURE: Usual = &[&[
    "height", "weight", "length", "width", "size", "mass", "age", "days", "weeks", "months",
    "years", "hours", "yield", "dose", "zone", "diameter", "depth", "bmi", "price", "reads",
]];
/// Facts about a row.
pub(super) const ANNOTATION: Usual = &[&[
    "lineage",
    "sublineage",
    "clade",
    "species",
    "serotype",
    "serovar",
    "st",
    "mlst",
    "country",
    "region",
    "city",
    "site",
    "location",
    "hospital",
    "ward",
    "lab",
    "source",
    "host",
    "sex",
    "gender",
    "group",
    "population",
    "family",
    "cohort",
    "study",
    "year",
    "method",
    "unit",
    "units",
    "type",
    "colour",
    "color",
    "category",
]];
/// How an experiment was laid out.
pub(super) const DESIGN: Usual =
    &[&["rep", "replicate", "replication", "repeat", "batch", "plate", "block", "run", "fold"]];
pub(super) const TIME: Usual = &[&["time", "timestamp", "date", "datetime", "collectiondate"]];
/// What a column that only numbers the lines is called.
pub(super) const INDEX: Usual = &[&["no", "nr", "idx", "x", "v1", "1"]];
pub(super) const FREE_TEXT: Usual =
    &[&["title", "name", "note", "notes", "comment", "comments", "remarks", "description", "url"]];
/// Lists, whose items are usually parted by `|`, by commas, and by either.
pub(super) const LISTS: Usual = &[
    &["genres"],
    &["aasubstitutions", "aadeletions", "substitutions", "deletions"],
    &["tags", "genes", "mutations", "variants", "keywords"],
];

/// A name such as `plant_id` or `movieId`, without that ending.
pub(super) fn without_id(name: &str) -> &str {
    let endings = ["_id", " id", ".id", "-id", "_ID", " ID", "Id"];
    let joined = || name.strip_suffix("ID").filter(|stem| stem.ends_with(char::is_lowercase));
    endings.iter().find_map(|ending| name.strip_suffix(ending)).or_else(joined).unwrap_or(name)
}

pub(super) fn is_identifier(name: &str) -> bool {
    without_id(name).len() < name.len()
}

/// Whether a first column of this name holds the names of rows.
pub(super) fn is_entity(name: &str) -> bool {
    is_identifier(name) || [ROW, PERHAPS_ROW, ENTITY].iter().any(|usual| is_usual(name, usual))
}

pub(super) fn is_measure(name: &str) -> bool {
    [VALUE, SCORE, MEASURE].iter().any(|usual| is_usual(name, usual))
}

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

    /// Puts aside the columns that are not in `keep` and are no likely keys, and says whether it
    /// did. With `or_cells`, a list of which the header has nothing is left to apply to the cells.
    pub fn keep_only(&mut self, keep: &[String], with_first: bool, or_cells: bool) -> Result<bool> {
        if keep.is_empty() || or_cells && !(0..self.names.len()).any(|at| self.is_among(at, keep)) {
            return Ok(false);
        }
        for name in keep {
            Self::new(self.names, self.stored, &[])?.take_given(Some(name))?;
        }
        let is_key =
            |at: usize| [COLUMN, PERHAPS_COLUMN].iter().any(|it| is_usual(&self.names[at], it));
        let others = self.free().skip(usize::from(with_first));
        let others: Vec<_> = others.filter(|&at| !self.is_among(at, keep) && !is_key(at)).collect();
        others.into_iter().for_each(|at| self.taken[at] = true);
        Ok(true)
    }

    pub fn is_among(&self, column: usize, names: &[String]) -> bool {
        names.iter().any(|name| name.eq_ignore_ascii_case(&self.names[column]))
    }

    pub fn list(&self, columns: impl IntoIterator<Item = usize>) -> String {
        listed(columns.into_iter().map(|column| &self.names[column]))
    }
}
