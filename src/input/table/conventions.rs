//! The tables that other programs write, each as a small description.

use crate::input::cell::is_gap;
use crate::input::header::{COLUMN, ITEM, PERHAPS_COLUMN, SIGN, is_usual};
use crate::input::request::Ask;
use crate::input::{Fill, Layout, Purpose, TableOptions};
use sgimc_mutations::table::Row;

type Names = &'static [&'static str];

/// What a program's table means. Of several names for a role, the first that is there counts.
pub(super) struct Convention {
    pub name: &'static str,
    /// The header has one name from each of these lists.
    marks: &'static [Names],
    /// A further test, on the file's name in lower case and its first rows.
    test: fn(&str, &[Row]) -> bool,
    /// Whether it holds for features, and for entries.
    serves: [bool; 2],
    layout: Option<Layout>,
    row: Names,
    /// With these keys, no other column is used.
    column: Names,
    value: Names,
    label: Names,
    ignore: Names,
    categories: Names,
    /// The number that means missing.
    pub code: Option<&'static str>,
    fill: Option<Fill>,
    /// It marks unknown numbers, and a table with such marks is filled with means.
    marks_gaps: bool,
    /// A filled cell, or a line, means that the feature is present.
    pub presence: bool,
    /// Its lines are features.
    pub transposed: bool,
}

/// Stands for a column that holds the name of the file.
pub(super) const FILE_NAME: &str = "file name";

/// The columns that mark a table are among so many first ones.
const SEARCHED: usize = 64;

const BOTH: Convention = Convention {
    name: "",
    marks: &[],
    test: |_, _| true,
    serves: [true, true],
    layout: None,
    row: &[],
    column: &[],
    value: &[],
    label: &[],
    ignore: &[],
    categories: &[],
    code: None,
    fill: None,
    marks_gaps: false,
    presence: false,
    transposed: false,
};
const FEATURES: Convention =
    Convention { serves: [true, false], layout: Some(Layout::Wide), ..BOTH };
const ENTRIES: Convention = Convention { serves: [false, true], ..BOTH };
const HITS: Convention = Convention { layout: Some(Layout::Long), presence: true, ..FEATURES };
const PLINK: Convention = Convention {
    name: "a table of PLINK's",
    marks: &[&["IID"]],
    row: &["IID"],
    ignore: &["FID", "SID", "PAT", "MAT"],
    code: Some("-9"),
    marks_gaps: true,
    ..BOTH
};

/// The first that fits is taken.
const ALL: [Convention; 20] = [
    Convention {
        name: "PLINK's genotypes (.raw)",
        marks: &[&["IID"], &["PAT"], &["SEX"], &["PHENOTYPE"]],
        test: |_, rows| rows[0].len() > 6,
        row: &["IID"],
        label: &["PHENOTYPE"],
        ignore: &["FID", "SID", "PAT", "MAT", "SEX"],
        fill: Some(Fill::Zero),
        code: Some("-9"),
        ..FEATURES
    },
    Convention {
        name: "PLINK's samples (.fam, .psam)",
        marks: &[&["IID"], &["SEX"], &["PHENOTYPE", "PHENO1"]],
        serves: [true, false],
        label: &["PHENOTYPE", "PHENO1"],
        ..PLINK
    },
    Convention {
        name: "PLINK's samples (.fam, .raw)",
        marks: &[&["IID"], &["PAT"], &["PHENOTYPE"]],
        serves: [false, true],
        layout: Some(Layout::Wide),
        value: &["PHENOTYPE"],
        ..PLINK
    },
    Convention {
        name: "PLINK's samples (.psam)",
        marks: &[&["IID"], &["SEX"]],
        test: |name, rows| {
            name.contains(".psam") || rows[0].cells().any(|it| matches!(it, "PAT" | "PHENO1"))
        },
        serves: [false, true],
        ignore: &["FID", "SID", "PAT", "MAT", "SEX"],
        ..PLINK
    },
    PLINK,
    Convention { marks: &[&["FID"], &["IID"]], ..PLINK },
    Convention {
        name: "PLINK's genotypes (.traw), with a column for each sample",
        marks: &[&["SNP"], &["(C)M"], &["COUNTED"]],
        row: &["SNP"],
        ignore: &["CHR", "(C)M", "POS", "COUNTED", "ALT"],
        fill: Some(Fill::Zero),
        transposed: true,
        ..FEATURES
    },
    Convention {
        name: "Roary's or Panaroo's genes, with a column for each sample",
        marks: &[&["Gene"], &["Non-unique Gene name"], &["Annotation"]],
        row: &["Gene"],
        ignore: &[
            "Non-unique Gene name",
            "Annotation",
            "No. isolates",
            "No. sequences",
            "Avg sequences per isolate",
            "Genome Fragment",
            "Order within Fragment",
            "Accessory Fragment",
            "Accessory Order with Fragment",
            "QC",
            "Min group size nuc",
            "Max group size nuc",
            "Avg group size nuc",
        ],
        presence: true,
        transposed: true,
        ..FEATURES
    },
    Convention {
        name: "an Rtab, with a column for each sample",
        test: is_rtab,
        fill: Some(Fill::Zero),
        transposed: true,
        ..FEATURES
    },
    Convention {
        name: "ABRicate's summary",
        marks: &[&["FILE"], &["NUM_FOUND"]],
        row: &["FILE"],
        ignore: &["NUM_FOUND"],
        presence: true,
        ..FEATURES
    },
    Convention {
        name: "ABRicate's hits",
        marks: &[&["FILE"], &["SEQUENCE"], &["GENE"]],
        row: &["FILE"],
        column: &["GENE"],
        ..HITS
    },
    Convention {
        name: "AMRFinderPlus's hits",
        marks: &[
            &["Gene symbol", "Element symbol"],
            &["Contig id", "Protein identifier", "Protein id"],
        ],
        row: &["Name", FILE_NAME],
        column: &["Gene symbol", "Element symbol"],
        ..HITS
    },
    Convention {
        name: "cBioPortal's clinical data",
        marks: &[&["PATIENT_ID"]],
        test: |_, rows| rows[0].cells().all(|name| !name.contains(char::is_lowercase)),
        row: &["SAMPLE_ID", "PATIENT_ID"],
        ignore: &["PATIENT_ID", "OTHER_PATIENT_ID", "OTHER_SAMPLE_ID"],
        marks_gaps: true,
        ..BOTH
    },
    Convention {
        name: "Nextclade's results",
        marks: &[&["index"], &["seqName"]],
        row: &["seqName"],
        ignore: &["index"],
        ..FEATURES
    },
    Convention {
        name: "BV-BRC's phenotypes",
        marks: &[
            &["Genome ID", "genome_id"],
            &["Antibiotic", "antibiotic"],
            &["Resistant Phenotype", "resistant_phenotype"],
        ],
        row: &["Genome ID", "genome_id"],
        column: &["Antibiotic", "antibiotic"],
        value: &["Resistant Phenotype", "resistant_phenotype"],
        ..ENTRIES
    },
    Convention {
        name: "a table of BV-BRC's",
        marks: &[&["Genome ID", "genome_id"]],
        test: |_, rows| {
            rows[0].get(0) == "Genome ID"
                || rows[0].cells().any(|it| matches!(it, "Genome Name" | "genome_name"))
        },
        row: &["Genome ID", "genome_id"],
        ignore: &["Taxon ID", "taxon_id", "Genome Name", "genome_name"],
        ..BOTH
    },
    Convention {
        name: "MovieLens's users",
        marks: &[&["userId"], &["occupation"], &["zip"]],
        ignore: &["zip"],
        categories: &["occupation"],
        ..FEATURES
    },
    Convention {
        name: "MovieLens's tags",
        marks: &[&["userId"], &["movieId"], &["tag"], &["timestamp"]],
        test: |_, rows| rows[0].len() == 4,
        serves: [true, true],
        row: &["movieId"],
        column: &["tag"],
        ..HITS
    },
    Convention {
        name: "MovieLens's films",
        marks: &[&["movieId"], &["title"]],
        row: &["movieId"],
        ignore: &["title", "release date", "video release date", "IMDb URL"],
        ..FEATURES
    },
    Convention {
        name: "TASSEL's traits",
        marks: &[&["<Trait>"]],
        layout: Some(Layout::Wide),
        row: &["<Trait>"],
        code: Some("-999"),
        ..BOTH
    },
];

fn is_rtab(file: &str, rows: &[Row]) -> bool {
    let mut cells = rows[1..].iter().flat_map(|row| row.cells().skip(1));
    file.trim_end_matches(".gz").ends_with(".rtab")
        || matches!(rows[0].get(0), "Gene" | "Unitig_sequence" | "pattern_id")
            && rows[0].len() > 2
            && cells.all(|cell| matches!(cell, "0" | "1" | "" | "." | "NA"))
}

impl Convention {
    /// Whether a column has this name. Where several names mark a table, so that chance cannot,
    /// case and punctuation do not count.
    fn is(&self, name: &str, wanted: &str) -> bool {
        let letters = |text: &str| text.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase();
        let is_loose = self.marks.len() > 1 && name.len().abs_diff(wanted.len()) <= 3;
        name.trim_start_matches('#') == wanted || is_loose && letters(name) == letters(wanted)
    }

    /// The first of `wanted` that the first columns have.
    fn find<'a>(&self, names: &'a [String], wanted: Names) -> Option<&'a String> {
        wanted.iter().find_map(|it| names.iter().take(SEARCHED).find(|name| self.is(name, it)))
    }

    /// `rows` start with the first line of the table.
    pub fn of(
        names: &[String],
        file: &str,
        rows: &[Row],
        purpose: Purpose,
        given: &TableOptions,
    ) -> Option<&'static Self> {
        let fits = |it: &&Self| {
            it.serves[usize::from(purpose.is_entries())]
                && it.marks.iter().all(|wanted| it.find(names, wanted).is_some())
                && (it.test)(file, rows)
                && given.layout.is_none_or(|layout| it.layout.is_none_or(|own| own == layout))
        };
        // Nothing but a corner marks an Rtab, so any word from the user overrules it.
        let is_overruled = given.layout.is_some() || given.row_key.is_some();
        ALL.iter().filter(|it| !(it.marks.is_empty() && is_overruled)).find(fits)
    }

    /// Whether the rows are named by the file.
    pub fn needs_file_name(&self, names: &[String]) -> bool {
        self.row.contains(&FILE_NAME) && self.find(names, self.row).is_none()
    }

    /// The user's options, with what they leave open filled in. `ignore` has only the additions.
    pub fn complete(&self, names: &[String], body: &[Row], ask: Ask<'_>) -> TableOptions {
        let (given, mut options) = (ask.options, ask.options.clone());
        let spoken = [&given.row_key, &given.column_key, &given.value_key, &given.label_key];
        let spoken = spoken.into_iter().flatten().chain(&given.ignore).chain(&given.keep);
        let spoken: Vec<_> = spoken.chain(&given.categories).chain(&given.weight_key).collect();
        let is_open = |name: &&String| !spoken.iter().any(|it| it.eq_ignore_ascii_case(name));
        let or_own = |given: &Option<String>, wanted| {
            given.clone().or_else(|| self.find(names, wanted).filter(is_open).cloned())
        };
        options.layout = given.layout.or(self.layout.filter(|_| given.column_key.is_none()));
        // PLINK has no long tables, but people make them and keep its two keys.
        let is_key =
            |name: &String| [COLUMN, PERHAPS_COLUMN, ITEM].iter().any(|it| is_usual(name, it));
        if self.code.is_some() && given.column_key.is_none() && !names.iter().any(is_key) {
            options.layout.get_or_insert(Layout::Wide);
        }
        options.row_key = or_own(&given.row_key, self.row);
        options.column_key = or_own(&given.column_key, self.column);
        options.value_key =
            or_own(&given.value_key, if given.keep.is_empty() { self.value } else { &[] });
        options.label_key = or_own(&given.label_key, self.label);
        options.categories.extend(self.find(names, self.categories).filter(is_open).cloned());
        options
            .missing_values
            .extend(self.code.filter(|_| !given.no_missing_codes).map(str::to_owned));
        let keys = [&options.row_key, &options.column_key, &options.value_key, &options.label_key];
        let is_unused = |name: &&String| {
            let is_listed = self.ignore.iter().chain(self.label).any(|it| self.is(name, it));
            (!self.column.is_empty() || is_listed)
                && !keys.iter().any(|key| key.as_ref() == Some(name))
                && !is_usual(name, SIGN)
        };
        options.ignore = names.iter().filter(is_open).filter(is_unused).cloned().collect();
        let is_mark = |(cell, name): (&str, &String)| {
            !cell.is_empty()
                && is_gap(cell, &options.missing_values)
                && !options.ignore.iter().chain(&given.ignore).any(|it| it == name)
                && options.label_key.as_ref() != Some(name)
        };
        let is_marked = self.marks_gaps
            && ask.purpose == Purpose::Features
            && !ask.trained.is_final()
            && body.iter().any(|row| row.cells().zip(names).any(is_mark));
        options.fill = given.fill.or(self.fill).or(is_marked.then_some(Fill::Mean));
        options
    }
}
