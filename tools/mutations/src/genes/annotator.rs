//! Checks the variants of one contig against the reference, and names them after its genes.

use super::Contig;
use super::codons::{Change, Codon};
use super::edit::{Edit, decompose};
use super::gene::Gene;
use super::pools::{Effect, Outlet, Pooling};
use super::structural::Structural;
use crate::error::{Error, Result, quote};
use crate::sink::{Carrier, Sink};
use crate::variant::Variant;

/// Bounds the work and memory that a file with endless records at one position can take.
const MOST_OPEN_CODONS: usize = 256;
const MOST_CHANGES: usize = 1 << 22;
const OTHER_REFERENCE: &str = "use the reference that the variants were called against";

pub(crate) struct Annotator<'a> {
    contig: &'a Contig,
    outlet: Outlet<'a>,
    /// Codons that a later record may still change.
    open: Vec<Codon<'a>>,
    position: u64,
    alleles: u64,
    substitutions: Vec<(u64, u8)>,
}

impl<'a> Annotator<'a> {
    pub fn new(contig: &'a Contig, pooling: Pooling<'a>) -> Self {
        let (open, substitutions) = Default::default();
        Self { contig, outlet: Outlet::new(pooling), open, position: 0, alleles: 0, substitutions }
    }

    pub fn contig(&self) -> &'a Contig {
        self.contig
    }

    /// Starts a record, and names the codons that it has left behind.
    pub fn move_to(&mut self, position: u64, sink: &mut dyn Sink) -> Result<()> {
        let went_back = position < std::mem::replace(&mut self.position, position);
        let is_crowded = self.open.len() > MOST_OPEN_CODONS;
        let is_done = |codon: &mut Codon<'_>| {
            went_back || is_crowded || codon.end < position || codon.changes.len() > MOST_CHANGES
        };
        (self.open.extract_if(.., is_done))
            .try_for_each(|codon| codon.finish(&self.contig.sequence, &mut self.outlet, sink))
    }

    pub fn flush(&mut self, sink: &mut dyn Sink) -> Result<()> {
        self.move_to(u64::MAX, sink)
    }

    /// False if the variant turns out to leave the reference as it is.
    pub fn variant(
        &mut self,
        variant: Variant<'_>,
        carriers: &[Carrier],
        sink: &mut dyn Sink,
    ) -> Result<bool> {
        self.check(variant)?;
        self.alleles += 1;
        let variant = variant.trimmed(0);
        if self.contig.genes.is_empty() {
            return self.indel(Edit::of(variant), carriers, sink).map(|()| true);
        }
        let (mut substitutions, sequence) =
            (std::mem::take(&mut self.substitutions), &self.contig.sequence);
        let rest = decompose(variant, |position, base| substitutions.push((position, base)));
        substitutions.retain(|&(position, base)| sequence.base(position) != base);
        let changes = rest.is_some() || !substitutions.is_empty();
        for (position, base) in substitutions.drain(..) {
            self.substitution(position, base, carriers, sink)?;
        }
        self.substitutions = substitutions;
        rest.map_or(Ok(()), |edit| self.indel(edit, carriers, sink)).map(|()| changes)
    }

    /// Pools a symbolic allele or a breakend, which keeps the `name` of its coordinates.
    /// False if there are genes, and it does not say enough to find its effect on them.
    pub fn structural(
        &mut self,
        name: &str,
        variant: Variant<'_>,
        length: Option<u64>,
        carriers: &[Carrier],
        sink: &mut dyn Sink,
    ) -> Result<bool> {
        let (contig, position) = (self.contig, variant.position);
        // These two positions stand for the telomeres, and have no base.
        if position != 0 && position != contig.len() + 1 {
            self.check(variant)?;
        }
        let Some(structural) = Structural::of(variant.alternative, length) else {
            return Ok(contig.genes.is_empty());
        };
        let (end, bases) = (position + structural.span(), contig.len());
        if end > bases + 1 {
            let (allele, name) = (quote(variant.alternative), quote(&contig.name));
            let cause =
                format!("{allele} ends at {end}, off contig {name}, which has {bases} bases");
            return Err(Error::input(cause).advise(OTHER_REFERENCE));
        }
        name.clone_into(&mut self.outlet.name);
        for (gene, effect) in structural.effects(position, contig) {
            self.outlet.pool(gene, effect, carriers, sink)?;
        }
        Ok(true)
    }

    fn check(&self, Variant { position, reference, .. }: Variant<'_>) -> Result<()> {
        if self.contig.holds(position, reference) {
            return Ok(());
        }
        let (name, length) = (quote(&self.contig.name), self.contig.len());
        let cause = if position == 0 || position + reference.len() as u64 > length + 1 {
            format!("position {position} lies off contig {name}, which has {length} bases")
        } else {
            let bases = (position..).take(reference.len()).map(|at| self.contig.sequence.base(at));
            let (given, known) = (quote(reference), quote(bases.collect::<Vec<_>>()));
            format!("REF is {given} at {position} of {name}, but the reference has {known}")
        };
        Err(Error::input(cause).advise(OTHER_REFERENCE))
    }

    fn substitution(
        &mut self,
        position: u64,
        base: u8,
        carriers: &[Carrier],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let contig = self.contig;
        let old = contig.sequence.base(position);
        let mut is_named = false;
        if old != b'N' && base != b'N' {
            let mut in_protein = false;
            for gene in contig.genes_within(position, position) {
                for offset in gene.offsets(position) {
                    is_named = true;
                    if self.change_codon(gene, offset, base, carriers) {
                        in_protein = true;
                    } else {
                        self.name_base((gene, Effect::Change), position, base, carriers, sink)?;
                    }
                }
            }
            for gene in (!in_protein).then(|| contig.promoted_by(position)).into_iter().flatten() {
                is_named = true;
                self.name_base((gene, Effect::Promoter), position, base, carriers, sink)?;
            }
        }
        let edit = || Edit { start: position, removed: 1, inserted: vec![base] };
        if is_named { Ok(()) } else { self.unnamed(&edit(), carriers, sink) }
    }

    /// Such as `c-15t`.
    fn name_base(
        &mut self,
        (gene, effect): (&Gene, Effect),
        position: u64,
        base: u8,
        carriers: &[Carrier],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let [from, to] = [self.contig.sequence.base(position), base]
            .map(|base| char::from(gene.stranded(base).to_ascii_lowercase()));
        let label = format_args!("{from}{}{to}", gene.coordinate(position));
        self.outlet.pass_named((gene, effect), label, carriers, sink)
    }

    /// Notes a change to a codon. False if the base is in none that can be translated.
    fn change_codon(
        &mut self,
        gene: &'a Gene,
        offset: u64,
        base: u8,
        carriers: &[Carrier],
    ) -> bool {
        let (number, place) = (offset / 3, (offset % 3) as usize);
        let is_whole = |_: &_| !gene.codon(number, &self.contig.sequence).contains(&b'N');
        let Some(code) = gene.code.filter(is_whole) else { return false };
        let is_same = |codon: &Codon<'_>| std::ptr::eq(codon.gene, gene) && codon.number == number;
        let index = self.open.iter().rposition(is_same).unwrap_or_else(|| {
            let end =
                (0..3).filter_map(|place| gene.position(3 * number + place)).max().unwrap_or(0);
            self.open.push(Codon { gene, code, number, end, changes: Vec::new() });
            self.open.len() - 1
        });
        let (allele, base) = (self.alleles, gene.stranded(base));
        let changes = carriers.iter().map(|&carrier| Change { carrier, allele, place, base });
        self.open[index].changes.extend(changes);
        true
    }

    fn indel(&mut self, edit: Edit, carriers: &[Carrier], sink: &mut dyn Sink) -> Result<()> {
        let (contig, sequence) = (self.contig, &self.contig.sequence);
        let left = edit.leftmost(sequence);
        let right = left.clone().rightmost(sequence);
        let mut named = Vec::new();
        // In a repeat that runs out of a gene, the change can be written so as to spare it.
        for gene in contig.genes_within(left.start, left.start + left.removed) {
            if left.alters(gene) && right.alters(gene) {
                named.push((gene, left.effect(gene, sequence), &left));
            }
        }
        if named.iter().all(|(gene, ..)| gene.code.is_none()) {
            for edit in [&left, &right] {
                for position in [edit.start - 1, edit.start, edit.start + edit.removed.max(1) - 1] {
                    for gene in contig.promoted_by(position) {
                        let is_new = named.iter().all(|(other, ..)| !std::ptr::eq(*other, gene));
                        if is_new && edit.trailing(gene) == position {
                            named.push((gene, Effect::Promoter, edit));
                        }
                    }
                }
            }
        }
        for &(gene, effect, edit) in &named {
            let label = edit.label(gene, sequence);
            self.outlet.pass_named((gene, effect), format_args!("{label}"), carriers, sink)?;
        }
        if named.is_empty() { self.unnamed(&left, carriers, sink) } else { Ok(()) }
    }

    /// A change between genes or in an intron, which keeps its coordinates as its name.
    fn unnamed(&mut self, edit: &Edit, carriers: &[Carrier], sink: &mut dyn Sink) -> Result<()> {
        let contig = self.contig;
        edit.write_name(&contig.name, &contig.sequence, &mut self.outlet.name);
        self.outlet.pass(carriers, sink)?;
        for gene in contig.genes_within(edit.start, edit.start + edit.removed) {
            let spoils = |edit: &Edit| {
                edit.breaks_splicing(gene)
                    || (edit.alters(gene)
                        && edit.effect(gene, &contig.sequence) == Effect::LossOfFunction)
            };
            // In a repeat, the change may be written so as to spare the splice site.
            let forms = [edit, &edit.clone().rightmost(&contig.sequence)];
            if forms.iter().any(|it| it.breaks_splicing(gene)) && forms.into_iter().all(spoils) {
                self.outlet.pool(gene, Effect::LossOfFunction, carriers, sink)?;
            }
        }
        Ok(())
    }
}
