//! Genes, from GFF3 as the NCBI, Ensembl, Prokka and Bakta write it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use super::Contig;
use super::code::GeneticCode;
use super::gene::Gene;
use crate::error::{Error, Result, quote, quote_some};
use crate::options::{ContigAlias, aliased};
use crate::text::{Lines, split, utf8, whole_number};
use crate::variant::position;

/// Attributes that can name a gene, best first.
const NAME_KEYS: [&str; 6] = ["gene", "Name", "gene_name", "locus_tag", "gene_id", "ID"];
/// Deeper than any real file, and an end to a cycle of parents.
const MOST_ANCESTORS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A gene or a transcript.
    Container {
        is_pseudo: bool,
    },
    Exon,
    Coding {
        phase: u64,
        code: Option<GeneticCode>,
    },
}

struct Feature {
    contig: String,
    kind: Kind,
    span: (u64, u64),
    reverse: bool,
    id: Option<String>,
    parents: Vec<String>,
    names: Vec<String>,
}

/// Gives `contigs`, which are sorted by name, their genes. The result says how many.
pub(super) fn read(path: &Path, aliases: &[ContigAlias], contigs: &mut [Contig]) -> Result<String> {
    let features = read_features(path)?;
    let mut genes = assemble(&features);
    choose_names(&mut genes);
    let (total, mut coding, mut kept) = (genes.len(), 0, 0);
    for (root, gene) in genes {
        let name = aliased(aliases, &root.contig);
        let place = contigs.binary_search_by(|contig| contig.name.as_str().cmp(name));
        if let Some(place) = place.ok().filter(|&place| gene.is_sound(contigs[place].len())) {
            (kept, coding) = (kept + 1, coding + usize::from(gene.code.is_some()));
            contigs[place].genes.push(gene);
        }
    }
    let Some(first) = features.first() else { return Err(Error::input("the file holds no genes")) };
    if kept == 0 {
        let known = quote_some(contigs.iter().map(|contig| &contig.name));
        let cause =
            format!("no gene on contig {} fits the reference's {known}", quote(&first.contig));
        let alias = format!("{}={}", first.contig, contigs[0].name);
        return Err(Error::input(cause)
            .advise(format!("if only names differ, pass --contig-alias {alias}")));
    }
    let lost = match total - kept {
        0 => String::new(),
        lost => format!("; left out {lost} that lie off the reference"),
    };
    Ok(format!("read {kept} genes, of which {coding} code for a protein{lost}"))
}

fn read_features(path: &Path) -> Result<Vec<Feature>> {
    let (mut lines, mut features) = (Lines::open(path, 1 << 20)?, Vec::new());
    while let Some(line) = lines.next()? {
        match line.bytes {
            _ if line.bytes.starts_with(b"##FASTA") => break,
            [b'>', ..] => break,
            [b'#', ..] => {}
            text => features.extend(parse(text).map_err(|error| error.at("line", line.number))?),
        }
    }
    Ok(features)
}

fn parse(line: &[u8]) -> Result<Option<Feature>> {
    let columns: Vec<_> = split(line.trim_ascii_end(), b'\t').collect();
    let [contig, _, kind, first, last, _, strand, phase, attributes] = columns[..] else {
        return Err(Error::input(format!(
            "GFF has 9 tab-separated columns, not {}",
            columns.len()
        )));
    };
    if attributes.starts_with(b"gene_id \"") {
        return Err(Error::input("this is GTF, not GFF3").advise("use the GFF3 file of the genome"));
    }
    let raw = |key: &str| {
        split(attributes, b';')
            .find_map(|it| it.trim_ascii().strip_prefix(key.as_bytes())?.strip_prefix(b"="))
    };
    let is_pseudo = kind.starts_with(b"pseudogen") || raw("pseudo") == Some(b"true");
    let kind = match utf8(kind)? {
        "CDS" if !is_pseudo => Kind::Coding {
            phase: whole_number(phase).unwrap_or(0) % 3,
            code: raw("transl_table").map(genetic_code).transpose()?,
        },
        "CDS" | "exon" => Kind::Exon,
        kind if ["gene", "RNA", "transcript"].iter().any(|it| kind.ends_with(it)) => {
            Kind::Container { is_pseudo }
        }
        _ => return Ok(None),
    };
    let span = (position(first)?, position(last)?);
    if span.0 == 0 || span.0 > span.1 {
        return Err(Error::input(format!("a feature cannot run from {} to {}", span.0, span.1)));
    }
    let tidy =
        |name: &[u8]| decode(name).trim_start_matches("gene:").replace(char::is_whitespace, "_");
    let mut names: Vec<_> = NAME_KEYS.into_iter().filter_map(raw).map(tidy).collect();
    names.retain(|name| !name.is_empty());
    names.push(format!("{}_{}", decode(contig), span.0));
    Ok(Some(Feature {
        contig: decode(contig),
        kind,
        span,
        reverse: strand == b"-",
        id: raw("ID").map(decode),
        parents: raw("Parent").into_iter().flat_map(|it| split(it, b',')).map(decode).collect(),
        names,
    }))
}

fn genetic_code(number: &[u8]) -> Result<GeneticCode> {
    whole_number(number).and_then(GeneticCode::numbered).ok_or_else(|| {
        let known = GeneticCode::SUPPORTED;
        Error::input(format!("transl_table {} is not among those known, {known:?}", quote(number)))
    })
}

/// Undoes percent escapes.
fn decode(mut text: &[u8]) -> String {
    let mut bytes = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        let digits = text.get(..2).filter(|_| byte == b'%');
        let escaped = digits.and_then(|it| u8::from_str_radix(str::from_utf8(it).ok()?, 16).ok());
        bytes.push(escaped.unwrap_or(byte));
        text = &text[if escaped.is_some() { 2 } else { 0 }..];
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// One gene for each feature without a parent, from its longest coding transcript if it has one.
fn assemble(features: &[Feature]) -> Vec<(&Feature, Gene)> {
    let mut by_id = HashMap::new();
    for (place, feature) in features.iter().enumerate().rev() {
        by_id.extend(feature.id.as_deref().map(|id| ((&*feature.contig, id), place)));
    }
    let find = |feature: &Feature, id: &str| by_id.get(&(&*feature.contig, id)).copied();
    let parent = |&place: &usize| find(&features[place], features[place].parents.first()?);
    // By gene, then by transcript and by whether they are coding.
    let mut pieces = BTreeMap::<usize, BTreeMap<(usize, bool), Vec<&Feature>>>::new();
    for (place, feature) in features.iter().enumerate() {
        let mut owners: Vec<_> =
            feature.parents.iter().filter_map(|id| find(feature, id)).collect();
        if owners.is_empty() {
            // The lines of one split feature share an ID, or a parent that the file leaves out.
            owners.push(feature.id.as_ref().and_then(|id| find(feature, id)).unwrap_or(place));
        }
        for owner in owners {
            let line = std::iter::successors(Some(owner), parent).take(MOST_ANCESTORS);
            let transcripts = pieces.entry(line.last().unwrap_or(owner)).or_default();
            if !matches!(feature.kind, Kind::Container { .. }) {
                let is_coding = feature.kind != Kind::Exon;
                transcripts.entry((owner, is_coding)).or_default().push(feature);
            }
        }
    }
    let length = |parts: &[&Feature]| {
        parts.iter().map(|it| u128::from(it.span.1 - it.span.0 + 1)).sum::<u128>()
    };
    let genes = pieces.into_iter().map(|(root, transcripts)| {
        let best = transcripts
            .into_iter()
            .rev()
            .max_by_key(|((_, is_coding), parts)| (*is_coding, length(parts)));
        let root = &features[root];
        (root, build(root, best.map_or_else(|| vec![root], |(_, parts)| parts)))
    });
    genes.collect()
}

fn build(root: &Feature, mut pieces: Vec<&Feature>) -> Gene {
    pieces.sort_by_key(|piece| piece.span);
    pieces.dedup_by_key(|piece| piece.span);
    let mut parts: Vec<_> = pieces.iter().map(|piece| piece.span).collect();
    let reverse = pieces[0].reverse;
    let leading = if reverse { parts.len() - 1 } else { 0 };
    let code = match pieces[leading].kind {
        Kind::Coding { phase, code } if root.kind != (Kind::Container { is_pseudo: true }) => {
            // The phase skips the rest of a codon that began outside the annotation.
            let (first, last) = parts[leading];
            parts[leading] =
                if reverse { (first, last.saturating_sub(phase)) } else { (first + phase, last) };
            let usual =
                if parts.len() > 1 { GeneticCode::STANDARD } else { GeneticCode::BACTERIAL };
            code.or(Some(usual))
        }
        _ => None,
    };
    Gene { name: String::new(), reverse, parts, code }
}

/// Gives each gene the best of its names that no other gene prefers or has taken.
fn choose_names(genes: &mut [(&Feature, Gene)]) {
    let mut wanted = HashMap::<&str, usize>::new();
    genes.iter().for_each(|&(root, _)| *wanted.entry(&root.names[0]).or_default() += 1);
    let mut taken = HashSet::new();
    for (number, (root, gene)) in genes.iter_mut().enumerate() {
        let own = |name: &str| usize::from(name == root.names[0]);
        let is_free = |name: &&String| {
            wanted.get(name.as_str()).is_none_or(|&count| count == own(name))
                && !taken.contains(*name)
        };
        let free = root.names.iter().find(is_free).cloned();
        gene.name = free.unwrap_or_else(|| format!("{}#{number}", root.names[0]));
        taken.insert(gene.name.clone());
    }
}
