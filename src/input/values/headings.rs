//! What the headings of columns suggest, in any case and with any punctuation.
//!
//! A heading is evidence beside that of the cells, and counts only where they agree with it.

/// Groups of usual names for one role, most telling first. Spaces part the names of a group.
pub(crate) type Usual = &'static [&'static str];

pub(crate) const ROW: Usual = &[
    "row rows rowid rowname rownames rowindex rowidx",
    "id iid sample samples sampleid samplename isolate isolateid strain uniqueid accession \
     runaccession enarunaccession userid docid",
];
/// Names that are as likely to be those of features, so they count only for a first or text column.
pub(crate) const PERHAPS_ROW: Usual = &["name user doc document patient cellline key index i"];
pub(crate) const COLUMN: Usual = &["feature featureid featurename featureindex column columnid \
    columnname columnindex col colid colindex colidx"];
pub(crate) const PERHAPS_COLUMN: Usual =
    &["drug drugid antibiotic item itemid movieid tag task variable variant mutation gene term j"];
pub(crate) const VALUE: Usual =
    &["value values val", "label phenotype binaryphenotype rating response result count data"];
pub(crate) const WEIGHT: Usual = &["weight weights sampleweight"];
pub(crate) const LABEL: Usual = &["label labels"];

/// What rows often are.
const ENTITY: Usual = &["taxa taxon genome genotype gen geno gid germplasm line variety cultivar \
    entry hybrid inbred clone subject individual participant person animal plant specimen \
    biosample seqname molecule customer visitor student reviewer file"];
/// What the columns of a long table often are.
pub(crate) const ITEM: Usual = &["movie film product book song track artist game question trait \
    assay analyte antimicrobial agent compound target marker snp word topic lecturer environment \
    env"];
/// What its values often are.
pub(crate) const SCORE: Usual = &["score stars mic measurement measure reading outcome amount \
    relevance interpretation resistantphenotype resistancephenotype sir y"];
/// Things that are measured, and so are no names.
pub(crate) const MEASURE: Usual = &["height weight length width size mass age days weeks months \
    years hours yield dose zone diameter depth bmi price reads"];
/// Facts about a row.
pub(crate) const ANNOTATION: Usual =
    &["lineage sublineage clade species serotype serovar st mlst \
    country region city site location hospital ward lab source host sex gender group population \
    family cohort study year method unit units type colour color category"];
/// How an experiment was laid out.
pub(crate) const LAYOUT: Usual =
    &["rep replicate replication repeat batch plate block blk bloc iblock \
    subblock run fold plot subplot mainplot wholeplot tier well pot tray"];
/// Places in a field, unless they are the keys of a matrix.
pub(crate) const GRID: Usual = &["row col column range pos bed"];
/// Where, when and under what it was done. Unlike its layout, these may name the columns.
pub(crate) const SETTING: Usual =
    &["year yr season loc location site env environment trial study \
    experiment expt field farm station program nursery trt treatment"];
/// Where a marker lies, and what its alleles are.
pub(crate) const LOCUS: Usual = &[
    "chr chrom chromosome pos position bp cm strand",
    "alleles ref alt a0 a1 assembly center protlsid assaylsid \
    panellsid qccode",
];
pub(crate) const EVENT: Usual = &["event eventtype action behavior behaviour"];
pub(crate) const TIME: Usual = &["time timestamp date datetime collectiondate"];
/// What a column that only numbers the lines is called.
pub(crate) const INDEX: Usual = &["no nr idx x v1 1"];
pub(crate) const FREE_TEXT: Usual =
    &["title name description url", "note notes comment comments remarks"];
/// Lists, whose items are usually parted by `|`, by commas, and by either.
pub(crate) const LISTS: Usual = &[
    "genres",
    "aasubstitutions aadeletions substitutions deletions",
    "tags genes mutations variants keywords",
];

pub(crate) fn is_usual(name: &str, usual: Usual) -> bool {
    // RecBole puts a type after each name.
    let name = name.trim_end_matches(":token").trim_end_matches(":float");
    let letters = name.replace(|c: char| !c.is_alphanumeric(), "");
    let mut names = usual.iter().flat_map(|group| group.split(' '));
    names.any(|usual| usual.eq_ignore_ascii_case(&letters))
}

/// Whether a name is one of these, in any case.
pub(crate) fn is_among<'a>(name: &str, names: impl IntoIterator<Item = &'a String>) -> bool {
    names.into_iter().any(|other| other.eq_ignore_ascii_case(name))
}

/// Whether a name is like `plant_id` or `movieId`.
pub(crate) fn is_identifier(name: &str) -> bool {
    ["_id", " id", ".id", "-id", "_ID", " ID", "Id"].iter().any(|ending| name.ends_with(ending))
        || name.strip_suffix("ID").is_some_and(|stem| stem.ends_with(char::is_lowercase))
}

/// The words of a heading in lower case: `plot`, `db` and `id` of `plotDbId`.
pub(crate) fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for letter in name.chars() {
        spaced.extend((letter.is_uppercase() && last.is_lowercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' });
        last = letter;
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

/// Its words without those that only say that it is a key, and whether there were any.
fn subject(name: &str) -> (Vec<String>, bool) {
    const OF_KEYS: Usual = &["id name db number no num nr code token"];
    let (mut words, mut is_key) = (words(name), false);
    while words.len() > 1 && words.pop_if(|word| is_usual(word, OF_KEYS)).is_some() {
        is_key = true;
    }
    (words, is_key)
}

/// Whether a heading names such things, as `line`, `lineid` and `Line Name` do.
pub(crate) fn is_about(name: &str, usual: Usual) -> bool {
    let (words, is_key) = subject(name);
    let joined = words.concat();
    is_usual(name, usual)
        || is_usual(&joined, usual)
        || joined.strip_suffix("id").is_some_and(|stem| stem.len() > 2 && is_usual(stem, usual))
        || is_key && words.iter().any(|word| word.len() > 2 && is_usual(word, usual))
}

/// Whether a heading is one of these words of a design, as `block` and `studyYear` are.
/// `seeds per plot` is not.
pub(crate) fn is_design(name: &str, sort: Usual) -> bool {
    let lists = [LAYOUT, GRID, SETTING, &["sub super main whole inc incomplete harvest"]];
    let (words, _) = subject(name);
    words.last().is_some_and(|last| is_usual(last, sort))
        && words.iter().all(|word| lists.iter().any(|list| is_usual(word, list)))
}

pub(crate) fn ends_in(name: &str, lasts: Usual) -> bool {
    words(name).last().is_some_and(|last| is_usual(last, lasts))
}

pub(crate) fn is_dated(name: &str) -> bool {
    words(name).iter().any(|word| word != "time" && is_usual(word, TIME))
}

/// Whether a first column of this name holds the names of rows.
pub(crate) fn is_entity(name: &str) -> bool {
    is_identifier(name) || [ROW, PERHAPS_ROW, ENTITY].iter().any(|usual| is_usual(name, usual))
}

/// Whether a heading says that its column names rows, wherever it stands.
pub(crate) fn names_rows(name: &str) -> bool {
    let things = [&ROW[1..], &["user patient cellline"], ENTITY];
    things.iter().any(|usual| is_about(name, usual))
}

/// The same for the columns of a matrix.
pub(crate) fn names_columns(name: &str) -> bool {
    is_about(name, PERHAPS_COLUMN) || is_about(name, ITEM)
}

pub(crate) fn is_measure(name: &str) -> bool {
    [VALUE, SCORE, MEASURE].iter().any(|usual| is_usual(name, usual))
}

/// Whether a name can only be that of a column, so that its line is a header.
pub(crate) fn is_heading(name: &str) -> bool {
    [ROW, PERHAPS_ROW, COLUMN, PERHAPS_COLUMN, VALUE].iter().any(|usual| is_usual(name, usual))
}

/// What pandas and R call the index that they add to a table.
pub(crate) fn is_unnamed(name: &str) -> bool {
    matches!(name, "" | "Unnamed: 0" | "__null_dask_index__")
        || name.starts_with("Unnamed: 0.")
        || name.starts_with("__index_level_")
}
