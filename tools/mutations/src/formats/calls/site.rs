//! What a record says about its place and alleles, apart from its samples.

use crate::error::{Error, Result, quote};
use crate::text::{number, split};

pub(in crate::formats) trait Site {
    fn id(&self) -> &[u8];
    fn position(&self) -> u64;
    fn reference(&self) -> &[u8];
    fn alternatives(&self) -> impl Iterator<Item = &[u8]>;
    fn quality(&self) -> Result<Option<f32>>;
    fn filters(&self) -> impl Iterator<Item = &[u8]>;
    /// The number for an ALT allele in an INFO field. A single number serves every allele.
    fn info(&self, key: &str, allele: usize) -> Option<f64>;
    fn has_flag(&self, key: &str) -> bool;

    /// The name of a marker that has no position, or whose alleles are not bases.
    fn marker(&self) -> Option<&[u8]> {
        None
    }

    /// The length of a structural variant, from its SVLEN or else from END.
    fn span(&self, allele: usize) -> Option<u64> {
        let from_end = || Some(self.info("END", 0)? - self.position() as f64);
        let stated = self.info("SVLEN", allele).map(f64::abs).filter(|&length| length > 0.0);
        let length = stated.or_else(from_end)?;
        (1.0..1e15).contains(&length).then_some(length as u64)
    }
}

/// A site whose columns are written as in VCF.
#[derive(Clone, Copy)]
pub(in crate::formats) struct TextSite<'a> {
    pub id: &'a [u8],
    pub position: u64,
    pub reference: &'a [u8],
    pub alternatives: &'a [u8],
    pub quality: &'a [u8],
    pub filter: &'a [u8],
    pub info: &'a [u8],
    pub marker: Option<&'a [u8]>,
}

impl<'a> TextSite<'a> {
    pub fn new(position: u64, reference: &'a [u8], alternatives: &'a [u8]) -> Self {
        let (quality, filter, info) = (b".", b".", b".");
        Self { id: b".", position, reference, alternatives, quality, filter, info, marker: None }
    }
}

impl Site for TextSite<'_> {
    fn id(&self) -> &[u8] {
        self.id
    }

    fn position(&self) -> u64 {
        self.position
    }

    fn reference(&self) -> &[u8] {
        self.reference
    }

    fn alternatives(&self) -> impl Iterator<Item = &[u8]> {
        split(self.alternatives, b',')
    }

    fn quality(&self) -> Result<Option<f32>> {
        match number(self.quality) {
            None if self.quality != b"." => {
                Err(Error::input(format!("QUAL {} is not a number", quote(self.quality))))
            }
            quality => Ok(quality.map(|quality| quality as f32)),
        }
    }

    fn filters(&self) -> impl Iterator<Item = &[u8]> {
        // Most records pass, and need no splitting.
        split(self.filter, b';').take(if self.filter == b"PASS" { 0 } else { usize::MAX })
    }

    fn info(&self, key: &str, allele: usize) -> Option<f64> {
        let list = split(self.info, b';')
            .find_map(|field| field.strip_prefix(key.as_bytes())?.strip_prefix(b"="))?;
        number(if list.contains(&b',') { split(list, b',').nth(allele)? } else { list })
    }

    fn has_flag(&self, key: &str) -> bool {
        split(self.info, b';').any(|field| field == key.as_bytes())
    }

    fn marker(&self) -> Option<&[u8]> {
        self.marker
    }
}
