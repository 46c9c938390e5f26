//! What a structural variant, whose bases are not spelled out, does to the genes that it meets.

use super::Contig;
use super::edit::Edit;
use super::gene::Gene;
use super::pools::Effect;

/// Unknown bases beyond this many nearly always hold a stop codon, or spoil the fold.
const LONGEST_TOLERATED: u64 = 150;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Structural {
    /// Of this many bases after the position, as are the next two.
    Deletion(u64),
    Duplication(u64),
    Inversion(u64),
    /// After the position.
    Insertion(Option<u64>),
    Breakend,
}

impl Structural {
    /// `None` if the allele does not say what happened, or to how many bases.
    pub fn of(allele: &[u8], length: Option<u64>) -> Option<Self> {
        let [b'<', id @ .., b'>'] = allele else { return Some(Self::Breakend) };
        match crate::text::split(id, b':').next()? {
            b"DEL" | b"CN0" => length.map(Self::Deletion),
            b"DUP" | [b'C', b'N', b'2'..=b'9'] | [b'C', b'N', b'1'..=b'9', b'0'..=b'9'] => {
                length.map(Self::Duplication)
            }
            b"INV" => length.map(Self::Inversion),
            b"INS" => Some(Self::Insertion(length)),
            b"BND" | b"TRA" => Some(Self::Breakend),
            _ => None,
        }
    }

    /// How many bases of the reference it covers.
    pub fn span(self) -> u64 {
        match self {
            Self::Deletion(length) | Self::Duplication(length) | Self::Inversion(length) => length,
            Self::Insertion(_) | Self::Breakend => 0,
        }
    }

    pub fn effects(self, position: u64, contig: &Contig) -> Vec<(&Gene, Effect)> {
        let edit = Edit { start: position + 1, removed: self.span(), inserted: Vec::new() };
        let genes = contig.genes_within(position, position + self.span() + 1);
        let mut effects: Vec<_> =
            genes.filter_map(|gene| Some((gene, self.effect(&edit, gene, contig)?))).collect();
        // A tandem copy leaves the bases before a gene as they were.
        if !matches!(self, Self::Duplication(_)) && effects.iter().all(|it| it.0.code.is_none()) {
            for end in [position, position + 1, position + self.span()] {
                let promoted = contig.promoted_by(end).filter(|gene| edit.trailing(gene) == end);
                effects.extend(promoted.map(|gene| (gene, Effect::Promoter)));
            }
        }
        effects
    }

    fn effect(self, edit: &Edit, gene: &Gene, contig: &Contig) -> Option<Effect> {
        let covered = gene.bases_within(edit.start, edit.start + edit.removed - 1);
        let is_whole = covered == gene.len();
        let spoils = |bad: bool| match bad && gene.code.is_some() {
            true => Effect::LossOfFunction,
            false => Effect::Change,
        };
        if !edit.alters(gene) {
            let removes = matches!(self, Self::Deletion(_) | Self::Inversion(_));
            return (removes && edit.breaks_splicing(gene)).then_some(Effect::LossOfFunction);
        }
        Some(match self {
            Self::Deletion(_) => edit.effect(gene, &contig.sequence),
            Self::Insertion(length) => {
                let is_tolerated = length.is_some_and(|it| it % 3 == 0 && it <= LONGEST_TOLERATED);
                let is_past_protein = gene.offset(edit.anchor(gene)) + 4 >= gene.len();
                spoils(!is_tolerated && !is_past_protein)
            }
            Self::Inversion(_) if is_whole => return None,
            Self::Inversion(_) | Self::Breakend => spoils(true),
            Self::Duplication(_) if is_whole => Effect::Gain,
            // A copy that takes in either end of the gene leaves one whole gene behind.
            Self::Duplication(length) => {
                let takes = |end| (edit.start..edit.start + length).contains(&end);
                spoils(!takes(gene.first()) && !takes(gene.last()) && !covered.is_multiple_of(3))
            }
        })
    }
}
