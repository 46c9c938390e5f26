//! What a gene makes: the parts of its protein or RNA, in the order in which they are joined.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::family::{Family, Transcript};
use super::feature::{Feature, Kind};
use super::frame::Frame;
use crate::genes::code::GeneticCode;
use crate::genes::gene::Gene;
use crate::genes::sequence::Sequence;

/// A ribosome that slips back reads at most this many bases twice.
const LONGEST_SLIP: u64 = 2;
/// Stands in until the code is chosen. It has the usual stops, and every usual start.
const LENIENT: GeneticCode = GeneticCode::BACTERIAL;

/// A gene that has no name yet.
pub(super) struct Product<'a> {
    pub gene: Gene,
    /// One of the lines that it is made of.
    pub line: &'a Feature,
    /// Whether it is spliced, or comes from a transcript that the file lists.
    pub has_transcript: bool,
}

pub(super) struct Molecule<'a> {
    pub sequence: &'a Sequence,
    pub is_circular: bool,
}

impl Molecule<'_> {
    /// The longest protein, and any other from the same transcript that shares less than half its
    /// codons with longer ones; or else the longest RNA. Nothing, if the gene does not fit the contig.
    pub fn products<'a>(&self, family: &Family<'a>) -> Vec<Product<'a>> {
        let candidates = family.transcripts.values().rev().filter_map(|transcript| {
            let products = self.transcribe(transcript);
            let Gene { code, .. } = &products.first()?.gene;
            // A gene's own line says the least about what is made of it.
            let is_outline = transcript.pieces.is_empty();
            let is_listed = products[0].line.kind != Kind::Gene && products[0].line.rank.is_some();
            Some(((code.is_some(), !is_outline || is_listed, products[0].gene.len()), products))
        });
        let is_coding = |it: &Transcript<'_>| !coding_lines(it).is_empty();
        let best = candidates.max_by_key(|candidate| candidate.0);
        let must_code = family.transcripts.values().any(is_coding);
        best.filter(|((codes, ..), _)| *codes || !must_code).map(|it| it.1).unwrap_or_default()
    }

    fn transcribe<'a>(&self, transcript: &Transcript<'a>) -> Vec<Product<'a>> {
        let of_kind = |kind| -> Vec<_> {
            transcript.pieces.iter().copied().filter(|piece| piece.kind == kind).collect()
        };
        let coding = coding_lines(transcript);
        if coding.is_empty() {
            let choices = [of_kind(Kind::Exon), of_kind(Kind::Coding), transcript.lines.clone()];
            let lines = choices.into_iter().find(|lines| !lines.is_empty());
            let product = lines.and_then(|lines| {
                Some(Product {
                    gene: self.join(&lines, None)?,
                    line: lines[0],
                    has_transcript: false,
                })
            });
            return product.into_iter().collect();
        }
        let is_listed = transcript.lines.iter().any(|line| line.kind == Kind::Transcript);
        let (proteins, stops) = (self.proteins(&coding), of_kind(Kind::StopCodon));
        let build = |own: &Vec<&'a Feature>| {
            let is_wanted = |stop: &&&Feature| {
                (proteins.len() == 1 || stop.protein.is_some() && stop.protein == own[0].protein)
                    && own.iter().all(|line| overlap(line.span, stop.span) == 0)
            };
            let lines: Vec<_> = own.iter().chain(stops.iter().filter(is_wanted)).copied().collect();
            let gene = self.join(&lines, Some(own[0].code.unwrap_or(LENIENT)))?;
            let is_spliced = gene.has_splice_site_within(0, self.sequence.len());
            Some(Product { gene, line: own[0], has_transcript: is_listed || is_spliced })
        };
        let mut products: Vec<_> = proteins.iter().filter_map(build).collect();
        products.sort_by_key(|product| Reverse(product.gene.len()));
        let mut kept = Vec::<Product<'a>>::new();
        for product in products {
            let shared = kept.iter().map(|longer| product.gene.bases_in_frame_with(&longer.gene));
            if 2 * shared.sum::<u64>() < product.gene.len() {
                kept.push(product);
            }
        }
        kept
    }

    /// The lines of each protein. Lines with different IDs are different proteins, but many files
    /// give each exon of one protein its own ID, or none.
    fn proteins<'a>(&self, lines: &[&'a Feature]) -> Vec<Vec<&'a Feature>> {
        let (mut groups, mut places) = (Vec::<Vec<_>>::new(), HashMap::new());
        for &line in lines {
            let key = line.protein.as_deref().or(line.id.as_deref());
            let place = *places.entry(key.ok_or(line.span)).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push(line);
        }
        let mut sorted = lines.to_vec();
        sorted.sort_by_key(|line| line.span);
        sorted.dedup_by_key(|line| line.span);
        let may_follow = |pair: &[&Feature]| {
            (pair[0].reverse, &pair[0].protein) == (pair[1].reverse, &pair[1].protein)
                && overlap(pair[0].span, pair[1].span) <= LONGEST_SLIP
        };
        if groups.len() == 1 || !sorted.windows(2).all(may_follow) {
            return groups;
        }
        let code = lines[0].code.unwrap_or(LENIENT);
        let frame =
            |lines: &[&Feature]| Some(Frame::of(&self.join(lines, Some(code))?, self.sequence));
        let leading = if sorted[0].reverse { sorted.len() - 1 } else { 0 };
        let is_whole = frame(&[sorted[leading]]).is_some_and(|frame| frame.faults(code) == 0);
        let all_stop = groups.iter().all(|group| frame(group).is_some_and(|it| code.ends(it.last)));
        if is_whole || all_stop { groups } else { vec![sorted] }
    }

    /// Puts lines in order, which need not be that of their positions if they cross the origin.
    fn join(&self, lines: &[&Feature], code: Option<GeneticCode>) -> Option<Gene> {
        let mut lines = lines.to_vec();
        if lines.iter().any(|line| line.reverse != lines[0].reverse) {
            return None;
        }
        if lines.iter().all(|line| line.rank.is_some() && line.id == lines[0].id) {
            lines.sort_by_key(|line| line.rank.map(|rank| if line.reverse { !rank } else { rank }));
            return self.lay_out(&lines, code);
        }
        lines.sort_by_key(|line| line.span);
        lines.dedup_by_key(|line| line.span);
        let straight = self.lay_out(&lines, code);
        let gap = |at: usize| lines[at].span.0.saturating_sub(lines[at - 1].span.1);
        let around =
            (self.sequence.len() + lines[0].span.0).saturating_sub(lines[lines.len() - 1].span.1);
        let widest = (1..lines.len()).max_by_key(|&at| gap(at));
        let Some(at) = widest.filter(|&at| gap(at) > around && (self.is_circular || around == 1))
        else {
            return straight;
        };
        lines.rotate_left(at);
        // A spliced gene can fill a linear contig, so the sequence decides.
        let faults = |gene: &Gene| code.map(|code| Frame::of(gene, self.sequence).faults(code));
        let turned = self.lay_out(&lines, code);
        let choices = if self.is_circular { [turned, straight] } else { [straight, turned] };
        choices.into_iter().flatten().min_by_key(faults)
    }

    fn lay_out(&self, lines: &[&Feature], code: Option<GeneticCode>) -> Option<Gene> {
        let (length, reverse) = (self.sequence.len(), lines[0].reverse);
        let mut parts = Vec::<(u64, u64)>::new();
        for (first, last) in lines.iter().map(|line| line.span) {
            if last - first >= length {
                return None;
            }
            // GFF3 counts on past the end of a circular contig.
            let halves = [
                (first, last.min(length)),
                (first.saturating_sub(length).max(1), last.saturating_sub(length)),
            ];
            for part in halves.into_iter().filter(|part| part.0 <= part.1) {
                match parts.last_mut() {
                    Some(before) if before.1 + 1 == part.0 => before.1 = part.1,
                    Some(before) if code.is_none() && (before.0..=before.1).contains(&part.0) => {
                        before.1 = before.1.max(part.1);
                    }
                    _ => parts.push(part),
                }
            }
        }
        let leading = lines[if reverse { lines.len() - 1 } else { 0 }];
        let lacks_start =
            code.is_some() && (leading.is_open[usize::from(reverse)] || leading.phase > 0);
        let mut gene =
            Gene { name: String::new(), reverse, parts, code, lacks_start, exceptions: Vec::new() };
        if code.is_some() {
            // The phase skips the rest of a codon that began outside the annotation.
            (0..leading.phase).for_each(|_| gene.skip_base());
        }
        let fits = self.is_circular || lines.iter().all(|line| line.span.1 <= length);
        let reads_well = |code| Frame::of(&gene, self.sequence).faults(code) == 0;
        (gene.is_sound(length) && (fits || code.is_some_and(reads_well))).then_some(gene)
    }
}

fn coding_lines<'a>(transcript: &Transcript<'a>) -> Vec<&'a Feature> {
    let codes = |it: &&Feature| it.kind == Kind::Coding && !it.is_pseudo && !transcript.is_pseudo;
    transcript.pieces.iter().copied().filter(codes).collect()
}

fn overlap(one: (u64, u64), other: (u64, u64)) -> u64 {
    (one.1.min(other.1) + 1).saturating_sub(one.0.max(other.0))
}
