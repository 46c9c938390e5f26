//! The features of an annotation, as every format of it is read.

use crate::genes::code::GeneticCode;

/// Attributes that can name a gene, best first. Its ID comes after them.
const NAME_KEYS: [&str; 5] = ["gene", "Name", "gene_name", "locus_tag", "gene_id"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Gene,
    Transcript,
    Exon,
    Coding,
    /// GTF leaves it out of the coding sequence.
    StopCodon,
    /// It matters only as a link between a gene and its pieces.
    Other,
}

impl Kind {
    /// From a term of the Sequence Ontology, or a key of a GenBank feature table.
    pub fn of(term: &str) -> Self {
        match term {
            "CDS" | "cds" | "pseudogenic_CDS" => Self::Coding,
            "exon" | "pseudogenic_exon" => Self::Exon,
            "stop_codon" => Self::StopCodon,
            _ if term.ends_with("gene") => Self::Gene,
            _ if term.ends_with("RNA") || term.ends_with("transcript") => Self::Transcript,
            _ => Self::Other,
        }
    }

    pub fn is_piece(self) -> bool {
        matches!(self, Self::Exon | Self::Coding | Self::StopCodon)
    }
}

/// One stretch of a feature. A feature that is split has several, with one ID.
#[derive(Clone, Debug)]
pub(super) struct Feature {
    pub kind: Kind,
    pub span: (u64, u64),
    pub reverse: bool,
    pub id: Option<Box<str>>,
    pub parents: Vec<Box<str>>,
    /// Best first, with spaces between them.
    pub names: Box<str>,
    /// What ties it to a gene in a file without parents.
    pub locus: Option<Box<str>>,
    pub protein: Option<Box<str>>,
    /// Its place in a split feature, if the file gives the order.
    pub rank: Option<u32>,
    pub phase: u8,
    /// Whether the feature goes on beyond its lower end, and beyond its upper one.
    pub is_open: [bool; 2],
    pub code: Option<GeneticCode>,
    pub is_pseudo: bool,
    /// It is an mRNA, whose proteins the file may list apart from it.
    pub is_messenger: bool,
}

impl Feature {
    /// Takes from `attribute` what all formats spell alike.
    pub fn new(
        term: &str,
        span: (u64, u64),
        reverse: bool,
        attribute: impl Fn(&str) -> Option<String>,
    ) -> crate::Result<Self> {
        let kind = Kind::of(term);
        let filled = |key: &str| attribute(key).filter(|value| !value.is_empty());
        let is_set = |key| attribute(key).is_some_and(|it| !it.eq_ignore_ascii_case("false"));
        let is_pseudo_type = |key| attribute(key).is_some_and(|it| it.ends_with("pseudogene"));
        let names: Vec<_> = NAME_KEYS.into_iter().filter_map(filled).map(|it| tidy(&it)).collect();
        let table = filled("transl_table").filter(|_| kind == Kind::Coding);
        Ok(Self {
            kind,
            span,
            reverse,
            id: None,
            parents: Vec::new(),
            names: names.join(" ").into(),
            locus: filled("locus_tag").or_else(|| filled("gene")).map(Into::into),
            protein: filled("protein_id").map(Into::into),
            rank: None,
            phase: 0,
            is_open: ["start_range", "end_range"].map(|key| attribute(key).is_some()),
            code: table.map(|it| GeneticCode::parse("transl_table", it.as_bytes())).transpose()?,
            is_messenger: matches!(term, "mRNA" | "prim_transcript" | "primary_transcript"),
            is_pseudo: term.starts_with("pseudogen")
                || ["pseudo", "pseudogene"].into_iter().any(is_set)
                || ["biotype", "gene_biotype", "gene_type"].into_iter().any(is_pseudo_type),
        })
    }

    /// A gene or transcript that the file refers to but does not list, named as this child is.
    pub fn implied_parent(&self, kind: Kind, id: &str) -> Self {
        Self { kind, id: Some(id.into()), parents: Vec::new(), rank: None, ..self.clone() }
    }

    /// Every name that it could go by, best first. The last is made of its place.
    pub fn all_names(&self, contig: &str) -> Vec<String> {
        // The IDs that a reader makes up start with a tab.
        let id = self.id.as_deref().filter(|id| !id.starts_with('\t')).map(tidy);
        let names = self.names.split(' ').map(str::to_owned).chain(id);
        let place = format!("{}_{}", tidy(contig), self.span.0);
        names.filter(|name| !name.is_empty()).chain([place]).collect()
    }
}

/// A space would part a gene's name from the change that follows it.
pub(super) fn tidy(name: &str) -> String {
    name.trim_start_matches("gene:").replace(char::is_whitespace, "_")
}

/// The features of one contig.
#[derive(Default)]
pub(super) struct Track {
    /// The contig's name, and any others that the file gives it.
    pub names: Vec<String>,
    pub is_circular: bool,
    /// The file follows the INSDC, where a gene that names no genetic code has the standard one.
    pub is_insdc: bool,
    pub features: Vec<Feature>,
    /// Features that run on into another sequence.
    pub scattered: usize,
    /// The lowest position of each stop codon that stands for an amino acid, and that amino acid.
    pub exceptions: Vec<(u64, char)>,
}

impl Track {
    /// Takes the value of `transl_except`, such as `(pos:complement(16..18),aa:Sec)`.
    pub fn add_exceptions(&mut self, text: &str) {
        const AMINO_ACIDS: &str = "AlaA ArgR AsnN AspD CysC GlnQ GluE GlyG HisH IleI LeuL LysK MetM \
            PheF ProP SerS ThrT TrpW TyrY ValV SecU PylO OTHERX";
        self.exceptions.extend(text.split("pos:").skip(1).filter_map(|exception| {
            let (place, name) = exception.split_once("aa:")?;
            let lowest = place
                .split(|c: char| !c.is_ascii_digit())
                .filter_map(|it| it.parse().ok())
                .min()?;
            let name = name.split(')').next()?.trim();
            let letter =
                AMINO_ACIDS.split(' ').find_map(|it| it.strip_prefix(name)?.parse().ok())?;
            Some((lowest, letter))
        }));
    }
}
