//! A gene, and the way between its own positions and those of its contig.

use serde::{Deserialize, Serialize};

use super::code::GeneticCode;
use super::sequence::{Sequence, complement};

/// The bases at each end of an intron that splicing depends on.
const SPLICE_SITE: u64 = 2;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Gene {
    pub name: String,
    pub reverse: bool,
    /// The first and last position of each coding part, or of each exon of an RNA, in the order
    /// of the forward strand. They overlap where a ribosome slips back, and start again from a
    /// low position after the origin of a circular contig.
    pub parts: Vec<(u64, u64)>,
    /// `None` if it makes no protein.
    pub code: Option<GeneticCode>,
    /// It begins before its first base, so its first codon is an inner one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lacks_start: bool,
    /// The codons, from 0, that stand for another amino acid than the code gives, such as `U`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exceptions: Vec<(u64, char)>,
}

impl Gene {
    pub fn is_sound(&self, contig_length: u64) -> bool {
        let fits =
            |&(first, last): &(u64, u64)| 1 <= first && first <= last && last <= contig_length;
        !self.parts.is_empty() && self.parts.iter().all(fits)
    }

    pub fn first(&self) -> u64 {
        self.parts[0].0
    }

    pub fn last(&self) -> u64 {
        self.parts[self.parts.len() - 1].1
    }

    /// The stretches of the contig that it spans, introns included: two if it crosses the origin.
    pub fn spans(&self) -> impl Iterator<Item = (u64, u64)> {
        self.runs().map(span)
    }

    fn runs(&self) -> impl Iterator<Item = &[(u64, u64)]> {
        self.parts.chunk_by(|one, next| one.0 <= next.0)
    }

    /// Leaves out the base that is read first.
    pub fn skip_base(&mut self) {
        match (self.reverse, &mut self.parts[..]) {
            (false, [part, ..]) => part.0 += 1,
            (true, [.., part]) => part.1 -= 1,
            _ => {}
        }
        self.parts.retain(|part| part.0 <= part.1);
    }

    /// How many of its bases lie from `first` to `last` of the contig.
    pub fn bases_within(&self, first: u64, last: u64) -> u64 {
        bases_within(&self.parts, first, last)
    }

    pub fn len(&self) -> u64 {
        self.bases_within(0, u64::MAX)
    }

    /// How many of its bases are read before `position`, for each time that it is read.
    pub fn offsets(&self, position: u64) -> impl Iterator<Item = u64> {
        let mut passed = 0;
        self.parts.iter().filter_map(move |&(first, last)| {
            let before = passed;
            passed += last - first + 1;
            let forward = (first..=last).contains(&position).then(|| before + position - first)?;
            Some(if self.reverse { self.len() - 1 - forward } else { forward })
        })
    }

    /// How many of its bases are read before `position`, which may also lie in an intron or outside.
    pub fn offset(&self, position: u64) -> u64 {
        if let Some(offset) = self.offsets(position).min() {
            return offset;
        }
        let mut passed = 0;
        for run in self.runs() {
            let (first, last) = span(run);
            passed += bases_within(
                run,
                0,
                if (first..=last).contains(&position) { position } else { last },
            );
            if (first..=last).contains(&position) {
                return if self.reverse { self.len() - passed } else { passed };
            }
        }
        if self.upstream(position).is_some() { 0 } else { self.len() }
    }

    /// How far `position` lies before its start, if it does.
    pub fn upstream(&self, position: u64) -> Option<u64> {
        let (near, far) =
            if self.reverse { (self.last(), position) } else { (position, self.first()) };
        let is_outside = || !self.spans().any(|(first, last)| (first..=last).contains(&position));
        far.checked_sub(near).filter(|&distance| distance > 0 && is_outside())
    }

    /// How many of its bases `other` reads too, on the same strand and in the same frame.
    pub fn bases_in_frame_with(&self, other: &Self) -> u64 {
        let pairs = self.parts.iter().flat_map(|one| other.parts.iter().map(move |it| (one, it)));
        let shared = pairs.map(|(one, other)| (one.0.max(other.0), one.1.min(other.1)));
        let is_in_frame =
            |at| self.offsets(at).any(|own| other.offsets(at).any(|it| it % 3 == own % 3));
        // A slip can put the ends of a stretch in both frames.
        shared
            .filter(|&(first, last)| self.reverse == other.reverse && first <= last)
            .filter(|&(first, last)| is_in_frame(first.midpoint(last)))
            .map(|(first, last)| last - first + 1)
            .sum()
    }

    /// A position as names give it: from 1 in the gene, and negative before it.
    pub fn coordinate(&self, position: u64) -> i64 {
        self.upstream(position).map_or(self.offset(position) as i64 + 1, |gap| -(gap as i64))
    }

    /// The position on the contig of the base at `offset`.
    pub fn position(&self, offset: u64) -> Option<u64> {
        let mut rest =
            if self.reverse { self.len().checked_sub(offset.checked_add(1)?)? } else { offset };
        self.parts.iter().find_map(|&(first, last)| {
            let found = (rest <= last - first).then(|| first + rest);
            rest = rest.saturating_sub(last - first + 1);
            found
        })
    }

    /// A base of the contig as the gene's strand has it.
    pub fn stranded(&self, base: u8) -> u8 {
        if self.reverse { complement(base) } else { base }
    }

    /// Bases of the contig as the gene reads them.
    pub fn read(&self, bases: impl Iterator<Item = u8>) -> Vec<u8> {
        let mut bases: Vec<_> = bases.map(|base| self.stranded(base)).collect();
        if self.reverse {
            bases.reverse();
        }
        bases
    }

    pub fn base(&self, offset: u64, sequence: &Sequence) -> u8 {
        self.position(offset).map_or(b'N', |position| self.stranded(sequence.base(position)))
    }

    /// The codon with this number, from 0.
    pub fn codon(&self, number: u64, sequence: &Sequence) -> [u8; 3] {
        if let [(first, last)] = self.parts[..]
            && 3 * number + 2 <= last - first
        {
            let at = |offset| if self.reverse { last - offset } else { first + offset };
            return [0, 1, 2].map(|place| self.stranded(sequence.base(at(3 * number + place))));
        }
        [0, 1, 2].map(|place| self.base(3 * number + place, sequence))
    }

    pub fn has_splice_site_within(&self, first: u64, last: u64) -> bool {
        self.parts.windows(2).any(|pair| {
            let (exon_end, next_start) = (pair[0].1, pair[1].0);
            let donor = first <= exon_end + SPLICE_SITE && last > exon_end;
            let acceptor = last + SPLICE_SITE >= next_start && first < next_start;
            next_start > exon_end + 2 * SPLICE_SITE && (donor || acceptor)
        })
    }
}

fn span(run: &[(u64, u64)]) -> (u64, u64) {
    (run[0].0, run.iter().map(|part| part.1).max().unwrap_or(0))
}

fn bases_within(parts: &[(u64, u64)], first: u64, last: u64) -> u64 {
    parts.iter().map(|part| (part.1.min(last) + 1).saturating_sub(part.0.max(first))).sum()
}
