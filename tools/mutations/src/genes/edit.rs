//! Insertions and deletions: their one leftmost form, and what they do to a gene.

use super::code::STOP;
use super::gene::Gene;
use super::pools::Effect;
use super::sequence::Sequence;
use crate::variant::Variant;

/// A longer deletion is named by its length instead of its bases.
const LONGEST_SPELLED: u64 = 24;

/// Takes `removed` bases away from `start` on, and puts `inserted` in their place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Edit {
    pub start: u64,
    pub removed: u64,
    /// In upper case.
    pub inserted: Vec<u8>,
}

impl Edit {
    pub fn of(variant: Variant<'_>) -> Self {
        let (start, removed) = (variant.position, variant.reference.len() as u64);
        Self { start, removed, inserted: variant.alternative.to_ascii_uppercase() }
    }

    /// The last base removed, or the base before an insertion.
    fn end(&self) -> u64 {
        self.start + self.removed - 1
    }

    /// The same change, as far left in a repeat as it can be written.
    pub fn leftmost(mut self, sequence: &Sequence) -> Self {
        let steps = self.slack(sequence, (1..self.start).rev(), true);
        self.start -= steps;
        let turn = steps.checked_rem(self.inserted.len() as u64).unwrap_or(0);
        self.inserted.rotate_right(turn as usize);
        self
    }

    pub fn rightmost(mut self, sequence: &Sequence) -> Self {
        let steps = self.slack(sequence, self.start + self.removed..=sequence.len(), false);
        self.start += steps;
        let turn = steps.checked_rem(self.inserted.len() as u64).unwrap_or(0);
        self.inserted.rotate_left(turn as usize);
        self
    }

    /// How many of the `beside` positions repeat the bases that are inserted or removed.
    fn slack(&self, sequence: &Sequence, beside: impl Iterator<Item = u64>, leftward: bool) -> u64 {
        let length = self.inserted.len();
        let repeats = |&(step, position): &(usize, u64)| {
            let expected = match (self.removed, length, leftward) {
                (0, 1.., true) => self.inserted[length - 1 - step % length],
                (0, 1.., false) => self.inserted[step % length],
                (_, 0, true) => sequence.base(position + self.removed),
                (_, 0, false) => sequence.base(position - self.removed),
                _ => b'N',
            };
            expected != b'N' && expected == sequence.base(position)
        };
        beside.enumerate().take_while(repeats).count() as u64
    }

    /// Replaces `name` with the edit as VCF has it, padded with a base if an allele is empty.
    pub fn write_name(&self, contig: &str, sequence: &Sequence, name: &mut String) {
        let is_bare = self.removed == 0 || self.inserted.is_empty();
        let before = u64::from(is_bare && self.start > 1);
        let after = u64::from(is_bare && self.start == 1);
        let (position, end) = (self.start - before, self.start + self.removed);
        let bases = |range: std::ops::Range<u64>| range.map(|position| sequence.base(position));
        let reference: Vec<_> = bases(position..end + after).collect();
        let inserted = self.inserted.iter().copied();
        let alternative: Vec<_> =
            bases(position..self.start).chain(inserted).chain(bases(end..end + after)).collect();
        Variant { position, reference: &reference, alternative: &alternative }
            .write_name(contig, name);
    }

    /// The first base removed, or the base before an insertion, as `gene` reads.
    pub fn anchor(&self, gene: &Gene) -> u64 {
        if gene.reverse == (self.removed == 0) { self.start } else { self.end() }
    }

    /// The base of the edit, or beside an insertion, that comes last as `gene` reads.
    pub fn trailing(&self, gene: &Gene) -> u64 {
        match (self.removed, gene.reverse) {
            (0, _) => self.anchor(gene),
            (_, true) => self.start,
            (_, false) => self.end(),
        }
    }

    /// Such as `1296_ins_ttc` or `-11_del_a`, on the gene's strand.
    pub fn label(&self, gene: &Gene, sequence: &Sequence) -> String {
        let lower = |bases: Vec<u8>| String::from_utf8_lossy(&bases).to_ascii_lowercase();
        let removed = match self.removed {
            0 => String::new(),
            1..=LONGEST_SPELLED => {
                let bases = (self.start..=self.end()).map(|position| sequence.base(position));
                format!("_del_{}", lower(gene.read(bases)))
            }
            length => format!("_del_{length}"),
        };
        let inserted = lower(gene.read(self.inserted.iter().copied()));
        let joint = if inserted.is_empty() { "" } else { "_ins_" };
        format!("{}{removed}{joint}{inserted}", gene.coordinate(self.anchor(gene)))
    }

    /// Whether it removes bases of the gene, or inserts some between two of them.
    pub fn alters(&self, gene: &Gene) -> bool {
        match self.removed {
            0 => [self.start - 1, self.start].iter().all(|&at| gene.bases_within(at, at) > 0),
            _ => gene.bases_within(self.start, self.end()) > 0,
        }
    }

    pub fn breaks_splicing(&self, gene: &Gene) -> bool {
        if self.removed > 0 {
            return gene.has_splice_site_within(self.start, self.end());
        }
        let beside = [self.start - 1, self.start];
        // Bases that come between an exon and its splice site join the exon.
        let shifts = gene.code.is_some() && !self.inserted.len().is_multiple_of(3);
        match beside.map(|at| gene.has_splice_site_within(at, at)) {
            [true, true] => true,
            [false, false] => false,
            _ => shifts && beside.iter().any(|&at| gene.bases_within(at, at) > 0),
        }
    }

    /// What it does to a gene that it alters.
    pub fn effect(&self, gene: &Gene, sequence: &Sequence) -> Effect {
        let lost = gene.bases_within(self.start, self.end());
        if 2 * lost >= gene.len() || self.breaks_splicing(gene) {
            return Effect::LossOfFunction;
        }
        let Some(code) = gene.code else { return Effect::Change };
        let from = gene.offset(self.anchor(gene)) + u64::from(self.removed == 0);
        // Nothing of the protein follows the stop codon, so its frame does not matter.
        if from + 3 >= gene.len() {
            return Effect::Change;
        }
        let shifts = self.inserted.len() as u64 % 3 != lost % 3;
        let base = |offset| gene.base(offset, sequence);
        let mut bases: Vec<_> = (from - from % 3..from).map(base).collect();
        bases.extend(gene.read(self.inserted.iter().copied()));
        bases.extend((from + lost..(from + lost).next_multiple_of(3)).map(base));
        let codons = bases.as_chunks::<3>().0;
        let is_inner = (from + lost).next_multiple_of(3) < gene.len();
        let stops = is_inner && codons.iter().any(|&codon| code.translate(codon) == STOP);
        let new_start = codons.first().copied().unwrap_or_else(|| gene.codon(lost / 3, sequence));
        let loses_start = from < 3 && !gene.lacks_start && !code.starts(new_start);
        if shifts || stops || loses_start { Effect::LossOfFunction } else { Effect::Change }
    }
}

/// Takes apart an allele, trimmed on both sides, into which a caller merged neighbouring changes.
/// Calls `substitute` for each changed base, and gives the insertion or deletion that remains.
pub(super) fn decompose(variant: Variant<'_>, mut substitute: impl FnMut(u64, u8)) -> Option<Edit> {
    let Variant { position, reference: old, alternative: new } = variant;
    let shared = old.len().min(new.len());
    let (old_gap, new_gap) = (old.len() - shared, new.len() - shared);
    // Bases before the gap pair up from the left, and those after it from the right.
    let pair = |index: usize, gap_at: usize| {
        if index < gap_at { (index, index) } else { (index + old_gap, index + new_gap) }
    };
    let differs =
        |(in_old, in_new): (usize, usize)| !old[in_old].eq_ignore_ascii_case(&new[in_new]);
    let mut cost = (0..shared).filter(|&index| differs(pair(index, 0))).count();
    let mut best = (cost, 0);
    for index in 0..shared {
        cost += usize::from(differs(pair(index, shared)));
        cost -= usize::from(differs(pair(index, 0)));
        best = best.min((cost, index + 1));
    }
    let (changed, gap_at) = best;
    // Unrelated sequences align badly anywhere, and are one replacement.
    if old.len() != new.len() && changed > 2.max(shared / 4) {
        return Some(Edit::of(variant));
    }
    for (in_old, in_new) in (0..shared).map(|index| pair(index, gap_at)).filter(|&it| differs(it)) {
        substitute(position + in_old as u64, new[in_new].to_ascii_uppercase());
    }
    let (reference, alternative) = (&old[gap_at..][..old_gap], &new[gap_at..][..new_gap]);
    let rest = Variant { position: position + gap_at as u64, reference, alternative };
    (old.len() != new.len()).then(|| Edit::of(rest))
}
