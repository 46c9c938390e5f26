//! Decides which allele is REF, where the file need not know or a model has it otherwise.

use super::Site;
use super::alleles::Alleles;
use crate::emitter::{Emitter, marker_name};
use crate::error::Result;
use crate::genes::{Contig, complement};
use crate::summary::Event;
use crate::variant::{AlleleKind, Variant};

/// What the order of a record's alleles means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::formats) enum Order {
    /// The first is the reference's.
    Stated,
    /// It is a guess, such as the commoner allele, and in this file seldom a wrong one.
    Likely,
    Arbitrary,
}

pub(super) fn orient(
    alleles: &mut Alleles,
    site: &impl Site,
    order: Order,
    out: &mut Emitter<'_>,
) -> Result<()> {
    match (site.marker(), out.reference()) {
        (Some(marker), _) if out.has_model() => {
            let is_known =
                |place| marker_name(marker, alleles.get(place)).is_ok_and(|it| out.is_trained(&it));
            if !alleles.real().skip(1).any(is_known) && is_known(0) {
                out.summary.record(Event::Swapped, 1);
                alleles.make_reference(1);
            } else if is_known(0) {
                // The allele that training did not count is not in this file.
                let uncounted = alleles.push(b"N", AlleleKind::Marker);
                alleles.make_reference(uncounted);
            }
        }
        (None, Some(contig)) if order != Order::Stated => {
            if out.has_model() {
                match_strand(alleles, site.position(), contig, out);
            }
            by_reference(alleles, site.position(), order, contig, out)?;
        }
        (None, None) if out.has_model() => by_model(alleles, site.position(), order, out),
        _ => {}
    }
    Ok(())
}

fn spelled(alleles: &Alleles) -> impl Iterator<Item = usize> + Clone {
    (0..alleles.len()).filter(|&place| alleles.kind(place) == AlleleKind::Bases)
}

/// Turns a pair of bases to the reference's strand, on which training had them.
fn match_strand(alleles: &mut Alleles, position: u64, contig: &Contig, out: &mut Emitter<'_>) {
    let real: Vec<_> = alleles.real().map(|place| alleles.get(place)).collect();
    let [&[one], &[other]] = real[..] else { return };
    let (pair, known) = ([one, other].map(|it| it.to_ascii_uppercase()), contig.base(position));
    if complement(pair[0]) == pair[1] {
        out.summary.record(Event::StrandUnknown, 1);
    } else if !pair.contains(&known) && !pair.contains(&b'N') && pair.contains(&complement(known)) {
        out.summary.record(Event::Flipped, 1);
        alleles.flip();
    }
}

fn by_reference(
    alleles: &mut Alleles,
    position: u64,
    order: Order,
    contig: &Contig,
    out: &mut Emitter<'_>,
) -> Result<()> {
    let fitting: Vec<_> =
        spelled(alleles).filter(|&it| contig.holds(position, alleles.get(it))).collect();
    let longest = fitting.iter().rev().copied().max_by_key(|&place| alleles.get(place).len());
    let mut chosen = fitting.first().copied().unwrap_or(0);
    match longest {
        // Every sample has the same allele, so the file does not know the other.
        None if alleles.real().count() == 1 => match alleles.get(0) {
            [_] if position <= contig.len() => {
                chosen = alleles.push(&[contig.base(position)], AlleleKind::Bases);
            }
            _ => out.summary.record(Event::FixedIndel, 1),
        },
        // An insertion into a repeat has the alleles of a deletion from it.
        Some(longest)
            if fitting.iter().any(|&it| alleles.get(it).len() < alleles.get(longest).len()) =>
        {
            out.summary.record(Event::InsertionOrDeletion, 1);
            chosen = if order == Order::Arbitrary { longest } else { chosen };
            let mut known = Vec::new();
            for &place in if out.has_model() { &fitting[..] } else { &[] } {
                for other in spelled(alleles).filter(|&other| other != place) {
                    let (reference, alternative) = (alleles.get(place), alleles.get(other));
                    let names = out.names_of(Variant { position, reference, alternative })?;
                    known.extend(names.iter().any(|name| out.is_trained(name)).then_some(place));
                }
            }
            chosen = known.first().copied().filter(|_| !known.contains(&chosen)).unwrap_or(chosen);
        }
        _ => {}
    }
    alleles.make_reference(chosen);
    Ok(())
}

fn by_model(alleles: &mut Alleles, position: u64, order: Order, out: &mut Emitter<'_>) {
    let is_loose = order != Order::Stated || out.is_trained_on_arrays();
    let are_single = alleles.real().all(|place| alleles.get(place).len() == 1);
    let is_pair = alleles.real().count() == 2;
    // Where REF is sure on both sides, `C>CA` and `CA>C` are two variants.
    if !(is_loose || (are_single && is_pair)) {
        return;
    }
    if alleles.real().count() == 1 {
        return complete_by_model(alleles, position, out);
    }
    let mut knows = |reference: &[u8], alternative: &[u8]| {
        out.is_trained_variant(Variant { position, reference, alternative })
    };
    let flipped = |place: usize| [complement(alleles.get(place)[0].to_ascii_uppercase())];
    let pairs = spelled(alleles).flat_map(|one| spelled(alleles).map(move |other| (one, other)));
    let mut pairs = pairs.filter(|(one, other)| one != other);
    let direct = pairs.clone().find(|&(one, other)| knows(alleles.get(one), alleles.get(other)));
    let may_flip = direct.is_none() && is_loose && are_single && is_pair;
    let across = pairs.find(|&(one, other)| may_flip && knows(&flipped(one), &flipped(other)));
    let Some((place, other)) = direct.or(across) else {
        // A file that guesses at REF may have only ALT alleles of a site that had several.
        let is_absent = |base: &&[u8]| !spelled(alleles).any(|place| alleles.get(place) == *base);
        let mut absent = b"ACGT".chunks(1).filter(|base| order != Order::Stated && is_absent(base));
        let reference =
            absent.find(|base| spelled(alleles).any(|place| knows(base, alleles.get(place))));
        drop((pairs, absent));
        if let Some(reference) = reference {
            out.summary.record(Event::Swapped, 1);
            let place = alleles.push(reference, AlleleKind::Bases);
            alleles.make_reference(place);
        }
        return;
    };
    let is_own_mirror = are_single && alleles.get(other).eq_ignore_ascii_case(&flipped(place));
    for (event, happens) in [
        (Event::Swapped, place > 0),
        (Event::Flipped, across.is_some()),
        (Event::StrandUnknown, is_own_mirror && (is_loose || place > 0)),
        (Event::InsertionOrDeletion, place > 0 && alleles.get(place).len() != alleles.get(0).len()),
    ] {
        out.summary.record(event, happens.into());
    }
    drop(pairs);
    if across.is_some() {
        alleles.flip();
    }
    alleles.make_reference(place);
}

/// Supplies REF at a site where all samples have one allele, if that is a model's ALT.
fn complete_by_model(alleles: &mut Alleles, position: u64, out: &mut Emitter<'_>) {
    let own = alleles.get(0).to_ascii_uppercase();
    let mut knows = |reference: &[u8], alternative: &[u8]| {
        out.is_trained_variant(Variant { position, reference, alternative })
    };
    let bases = || b"ACGT".chunks(1);
    let mut reference = bases().find(|base| knows(base, &own));
    let mut is_flipped = false;
    if let &[base] = &own[..]
        && reference.is_none()
        && !bases().any(|other| knows(&own, other))
    {
        reference = bases().find(|other| knows(other, &[complement(base)]));
        is_flipped = reference.is_some();
    }
    let Some(reference) = reference else { return };
    if is_flipped {
        alleles.flip();
    }
    out.summary.record(Event::Swapped, 1);
    out.summary.record(Event::Flipped, is_flipped.into());
    out.summary.record(Event::StrandUnknown, (alleles.get(0) == [complement(reference[0])]).into());
    let place = alleles.push(reference, AlleleKind::Bases);
    alleles.make_reference(place);
}
