//! Alleles, and the one name that a change has however a caller wrote it.

use crate::error::{Error, Result, quote};
use crate::text::whole_number;

/// What an ALT allele describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AlleleKind {
    Bases,
    /// `<DEL>` and the like.
    Symbolic,
    Breakend,
    /// `.`, `*`, `<*>` and `<NON_REF>`, which name no change of their own.
    Placeholder,
    /// With an ambiguity code, such as `K` for G or T.
    Ambiguous,
    /// Any label, as the alleles of a marker without coordinates have.
    Marker,
}

impl AlleleKind {
    #[inline]
    pub fn of(allele: &[u8]) -> Result<Self> {
        if is_one_base(allele) { Ok(Self::Bases) } else { Self::of_any(allele) }
    }

    fn of_any(allele: &[u8]) -> Result<Self> {
        let is_mate = |byte: &u8| matches!(byte, b'[' | b']');
        let is_label = |byte: &u8| byte.is_ascii_graphic() && !matches!(byte, b'<' | b'>');
        match allele {
            _ if is_bases(allele) => Ok(Self::Bases),
            _ if is_reference_allele(allele) => Ok(Self::Ambiguous),
            b"." | b"*" | b"<*>" | b"<NON_REF>" | b"<X>" => Ok(Self::Placeholder),
            [b'<', id @ .., b'>'] if !id.is_empty() && id.iter().all(is_label) => {
                Ok(Self::Symbolic)
            }
            [b'.', bases @ ..] | [bases @ .., b'.'] if is_bases(bases) => Ok(Self::Breakend),
            // An insertion of an assembled contig, `C<ctg1>`.
            [base, b'<', .., b'>'] if is_bases(&[*base]) => Ok(Self::Breakend),
            _ => match allele.split(is_mate).collect::<Vec<_>>()[..] {
                [[], mate, bases] | [bases, mate, []]
                    if (is_bases(bases) || bases == b".") && mate.contains(&b':') =>
                {
                    Ok(Self::Breakend)
                }
                _ => Err(Error::input(format!(
                    "the ALT allele {} is not made of A, C, G, T and N, nor a symbolic allele \
                     or a breakend",
                    quote(allele)
                ))),
            },
        }
    }
}

/// Most alleles are.
#[inline]
fn is_one_base(allele: &[u8]) -> bool {
    matches!(allele, [b'A' | b'C' | b'G' | b'T'])
}

pub(crate) fn is_bases(allele: &[u8]) -> bool {
    let is_base = |byte: &u8| matches!(byte.to_ascii_uppercase(), b'A' | b'C' | b'G' | b'T' | b'N');
    !allele.is_empty() && allele.iter().all(is_base)
}

/// Callers copy a reference's ambiguity codes into REF, although VCF forbids them.
#[inline]
pub(crate) fn is_reference_allele(allele: &[u8]) -> bool {
    let is_code = |byte: &u8| b"ACGTNRYKMSWBDHV".contains(&byte.to_ascii_uppercase());
    is_one_base(allele) || is_bases(allele) || (!allele.is_empty() && allele.iter().all(is_code))
}

/// The bases of an ambiguity code that stands for two.
pub(crate) fn ambiguous_pair(code: u8) -> Option<[u8; 2]> {
    let place = b"MRWSYK".iter().position(|known| known.eq_ignore_ascii_case(&code))?;
    Some(*[b"AC", b"AG", b"AT", b"CG", b"CT", b"GT"][place])
}

pub(crate) fn position(digits: &[u8]) -> Result<u64> {
    whole_number(digits).ok_or_else(|| {
        Error::input(format!("the position {} is not a whole number from 0 up", quote(digits)))
    })
}

/// A change to a contig. Alleles may be in either case, and one may be empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variant<'a> {
    /// Of the first base of `reference`, or of the base after an insertion; from 1.
    pub position: u64,
    pub reference: &'a [u8],
    pub alternative: &'a [u8],
}

impl Variant<'_> {
    /// Without the shared suffix, then the shared prefix, while each allele keeps `least` bases.
    #[inline]
    pub fn trimmed(mut self, least: usize) -> Self {
        let spare = |it: &Self| it.reference.len().min(it.alternative.len()).saturating_sub(least);
        if spare(&self) == 0 {
            return self;
        }
        let same = |(old, new): &(&u8, &u8)| old.eq_ignore_ascii_case(new);
        let backward = self.reference.iter().rev().zip(self.alternative.iter().rev());
        let suffix = backward.take(spare(&self)).take_while(same).count();
        self.reference = &self.reference[..self.reference.len() - suffix];
        self.alternative = &self.alternative[..self.alternative.len() - suffix];
        let forward = self.reference.iter().zip(self.alternative);
        let prefix = forward.take(spare(&self)).take_while(same).count();
        Self {
            position: self.position + prefix as u64,
            reference: &self.reference[prefix..],
            alternative: &self.alternative[prefix..],
        }
    }

    /// Replaces `name` with `contig:position:REF:ALT`. As in MAF, an empty allele is `-`, and an
    /// insertion without a padding base has the position of the base before it.
    pub fn write_name(&self, contig: &str, name: &mut String) {
        self.write_site(contig, name);
        push_allele(self.alternative, name);
    }

    /// Replaces `name` with `contig:position:REF:`.
    pub fn write_site(&self, contig: &str, name: &mut String) {
        let position = self.position.saturating_sub(self.reference.is_empty().into());
        name.clear();
        name.push_str(contig);
        name.push(':');
        name.push_str(itoa::Buffer::new().format(position));
        name.push(':');
        push_allele(self.reference, name);
        name.push(':');
    }
}

#[inline]
fn push_allele(allele: &[u8], name: &mut String) {
    let letter = |base: &u8| char::from(base.to_ascii_uppercase());
    match allele {
        [] => name.push('-'),
        [base] => name.push(letter(base)),
        _ => name.extend(allele.iter().map(letter)),
    }
}

/// The contig and position in a feature's name of the form `contig:position:REF:ALT`.
pub fn site_of(name: &str) -> Option<(&str, u64)> {
    // Contigs and symbolic alleles may hold colons too, so look for a number before some bases.
    name.match_indices(':').find_map(|(colon, _)| {
        let (position, alleles) = name[colon + 1..].split_once(':')?;
        let reference = alleles.split_once(':')?.0;
        let position = whole_number(position.as_bytes())?;
        (reference == "-" || is_reference_allele(reference.as_bytes()))
            .then_some((&name[..colon], position))
    })
}
