//! Sorts the features of a contig into genes and their transcripts.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::feature::{Feature, Kind, tidy};

/// Deeper than any real file, and an end to a cycle of parents.
const MOST_ANCESTORS: usize = 8;

/// A feature without a parent, and all that descends from it.
pub(super) struct Family<'a> {
    pub root: &'a Feature,
    /// By their places in the file. The root is one of them.
    pub transcripts: BTreeMap<usize, Transcript<'a>>,
}

#[derive(Default)]
pub(super) struct Transcript<'a> {
    /// Its own lines, which stand for its exons if it has none.
    pub lines: Vec<&'a Feature>,
    pub pieces: Vec<&'a Feature>,
    pub is_pseudo: bool,
}

/// Adds the parents that features name but the file leaves out, so that their children stay one.
pub(super) fn imply_parents(features: &mut Vec<Feature>) {
    let listed: HashSet<_> = features.iter().filter_map(|it| it.id.as_deref()).collect();
    let mut orphans = BTreeMap::<&str, Vec<&Feature>>::new();
    for feature in features.iter().filter(|it| !matches!(it.kind, Kind::Gene | Kind::Other)) {
        for id in feature.parents.iter().filter(|&id| !listed.contains(&**id)) {
            orphans.entry(id).or_default().push(feature);
        }
    }
    let implied = orphans.into_iter().map(|(id, children)| {
        let child = children.iter().find(|it| it.kind == Kind::Coding).unwrap_or(&children[0]);
        let kind = if child.kind.is_piece() { Kind::Transcript } else { Kind::Gene };
        let mut parent = child.implied_parent(kind, id);
        parent.is_pseudo = children.iter().all(|it| it.is_pseudo);
        // An only child is the gene, so its own ID will do as a name.
        if let ([_], Some(own)) = (&children[..], child.id.as_ref().filter(|it| !it.contains('\t')))
        {
            parent.names = format!("{} {}", parent.names, tidy(own)).into();
        }
        parent
    });
    let implied: Vec<_> = implied.collect();
    features.extend(implied);
}

pub(super) fn families(features: &[Feature]) -> Vec<Family<'_>> {
    let links = Links::new(features);
    let mut families = BTreeMap::new();
    for (place, feature) in features.iter().enumerate().filter(|it| it.1.kind != Kind::Other) {
        let mut owners = if feature.kind.is_piece() { links.parents(place) } else { Vec::new() };
        if owners.is_empty() && feature.kind != Kind::StopCodon {
            owners.push(links.first_line(place));
        }
        for owner in owners {
            let parent = |&place: &usize| links.parents(place).first().copied();
            let line: Vec<_> =
                std::iter::successors(Some(owner), parent).take(MOST_ANCESTORS).collect();
            let root = line[line.len() - 1];
            let new = || Family { root: &features[root], transcripts: BTreeMap::new() };
            let transcript =
                families.entry(root).or_insert_with(new).transcripts.entry(owner).or_default();
            transcript.is_pseudo = line.iter().any(|&place| features[place].is_pseudo);
            let list = match feature.kind.is_piece() {
                true => &mut transcript.pieces,
                false => &mut transcript.lines,
            };
            list.push(feature);
        }
    }
    families.into_values().collect()
}

struct Links<'a> {
    features: &'a [Feature],
    by_id: HashMap<&'a str, usize>,
    genes_by_locus: HashMap<&'a str, Vec<usize>>,
    genes_by_name: HashMap<&'a str, Vec<usize>>,
    genes_by_span: HashMap<((u64, u64), bool), usize>,
}

impl<'a> Links<'a> {
    fn new(features: &'a [Feature]) -> Self {
        let (by_id, genes_by_locus, genes_by_name, genes_by_span) = Default::default();
        let mut links = Self { features, by_id, genes_by_locus, genes_by_name, genes_by_span };
        for (place, feature) in features.iter().enumerate() {
            if let Some(id) = &feature.id {
                links.by_id.entry(id).or_insert(place);
            }
            if feature.kind != Kind::Gene {
                continue;
            }
            if let Some(locus) = &feature.locus {
                links.genes_by_locus.entry(locus).or_default().push(place);
            }
            for name in feature.names.split_whitespace() {
                links.genes_by_name.entry(name).or_default().push(place);
            }
            links.genes_by_span.entry((feature.span, feature.reverse)).or_insert(place);
        }
        links
    }

    /// The lines of one split feature share an ID.
    fn first_line(&self, place: usize) -> usize {
        self.features[place].id.as_deref().map_or(place, |id| self.by_id[id])
    }

    fn parents(&self, place: usize) -> Vec<usize> {
        let child = &self.features[place];
        // An operon or a chromosome does not make one gene of all that lies in it.
        let is_within_gene = |&parent: &usize| match &self.features[parent] {
            parent if child.kind == Kind::Gene => parent.kind == Kind::Gene,
            parent => parent.kind != Kind::Other || !parent.parents.is_empty(),
        };
        let named = child.parents.iter().filter_map(|id| self.by_id.get(&**id).copied());
        let mut parents: Vec<_> = named.filter(is_within_gene).collect();
        if parents.is_empty() && child.kind != Kind::Gene {
            parents.extend(self.gene_around(&self.features[self.first_line(place)]));
        }
        parents
    }

    /// GenBank has no parents: a feature belongs to the gene around it that has its locus tag or
    /// its name, or else to one in just its place.
    fn gene_around(&self, child: &Feature) -> Option<usize> {
        let (first, last) = child.span;
        let find = |genes: Option<&Vec<usize>>, start: u64, end: u64| {
            genes?.iter().copied().find(|&place| {
                let gene = &self.features[place];
                gene.reverse == child.reverse && gene.span.0 <= start && end <= gene.span.1
            })
        };
        let tagged =
            child.locus.as_deref().and_then(|it| find(self.genes_by_locus.get(it), last, first));
        let named = || {
            child
                .names
                .split_whitespace()
                .find_map(|it| find(self.genes_by_name.get(it), first, last))
        };
        let alike = || self.genes_by_span.get(&(child.span, child.reverse)).copied();
        tagged.or_else(named).or_else(alike).map(|place| self.first_line(place))
    }
}
