//! One variant of a `.pgen` file: hard calls, then further alleles, phases and dosages.

use super::UNITS;
use super::bytes::{Bytes, damaged, packed};
use crate::error::{Error, Result};
use crate::formats::plink::{Genotypes, UNKNOWN};

/// By their two-bit codes.
const PAIRS: [[u16; 2]; 4] = [[0, 0], [0, 1], [1, 1], [UNKNOWN; 2]];
/// Bits of a record's type. The lowest three say how its hard calls are packed.
const MULTIALLELIC: u8 = 0x08;
const PHASED: u8 = 0x10;
const DOSAGES: u8 = 0x60;
const PHASED_DOSAGES: u8 = 0x80;

pub(super) struct Decoder {
    samples: usize,
    codes: Vec<u8>,
    /// The codes of the last variant that was not written as its differences from another.
    base: Option<Vec<u8>>,
}

impl Decoder {
    pub fn new(samples: usize) -> Self {
        Self { samples, codes: Vec::new(), base: None }
    }

    pub fn decode(
        &mut self,
        kind: u8,
        mut bytes: Bytes<'_>,
        alternatives: usize,
        Genotypes { pairs, dosages, .. }: &mut Genotypes,
    ) -> Result<()> {
        self.hard_calls(kind & 7, &mut bytes)?;
        pairs.clear();
        pairs.extend(self.codes.iter().map(|&code| PAIRS[usize::from(code)]));
        if kind & MULTIALLELIC != 0 {
            self.further_alleles(&mut bytes, alternatives, pairs)?;
        }
        if kind & PHASED != 0 {
            skip_phases(&mut bytes, pairs.iter().filter(|pair| pair[0] != pair[1]).count())?;
        }
        dosages.clear();
        if kind & DOSAGES != 0 {
            if alternatives > 1 {
                return Err(Error::input(
                    "dosages of a variant with several ALT alleles cannot be read",
                )
                .advise("write the file again with plink2 --make-pgen erase-dosage"));
            }
            self.dosages(kind & DOSAGES, &mut bytes, dosages)?;
        }
        if kind & PHASED_DOSAGES == 0 && !bytes.0.is_empty() {
            return Err(damaged("a record is longer than what it holds"));
        }
        Ok(())
    }

    fn hard_calls(&mut self, packing: u8, bytes: &mut Bytes<'_>) -> Result<()> {
        let (samples, codes) = (self.samples, &mut self.codes);
        codes.clear();
        match (packing, &self.base) {
            (0, _) => {
                let array = bytes.array(samples, 2)?;
                codes.extend((0..samples).map(|sample| packed(array, 2, sample) as u8));
            }
            (1, _) => {
                // The two commonest codes: the lower, and how far above it the other is.
                let (low, step) = match bytes.integer(1)? {
                    both @ (1 | 2 | 3 | 5 | 6 | 9) => (both / 4, both % 4),
                    _ => return Err(damaged("a record names two genotypes that do not exist")),
                };
                let array = bytes.array(samples, 1)?;
                codes.extend(
                    (0..samples).map(|sample| (low + step * packed(array, 1, sample)) as u8),
                );
            }
            (2 | 3, Some(base)) => codes.extend_from_slice(base),
            (2 | 3, None) => return Err(damaged("the first variant refers to one before it")),
            // Type 5 has no bytes at all, and only reference calls.
            (5, _) => codes.resize(samples, 0),
            _ => codes.resize(samples, packing & 3),
        }
        if !matches!(packing, 0 | 5) {
            bytes.list(samples, 2, |sample, code| codes[sample] = code)?;
        }
        match packing {
            2 => {}
            3 => codes.iter_mut().for_each(|code| *code = [2, 1, 0, 3][usize::from(*code)]),
            _ => self.base.get_or_insert_default().clone_from(codes),
        }
        Ok(())
    }

    /// The hard calls take every ALT allele for the first. Two sets of patches correct them.
    fn further_alleles(
        &self,
        bytes: &mut Bytes<'_>,
        alternatives: usize,
        pairs: &mut [[u16; 2]],
    ) -> Result<()> {
        if !(2..usize::from(UNKNOWN)).contains(&alternatives) {
            return Err(damaged("a variant calls alleles that the list of variants lacks"));
        }
        let bits_for = |choices: usize| match choices.next_power_of_two().ilog2() as usize {
            0 => 0,
            bits => bits.next_power_of_two(),
        };
        let formats = bytes.integer(1)?;
        let patched = self.patched(bytes, formats & 15, 1)?;
        let bits = bits_for(alternatives - 1);
        let array = bytes.array(patched.len(), bits)?;
        for (place, sample) in patched.into_iter().enumerate() {
            pairs[sample][1] =
                (packed(array, bits, place) as u16).saturating_add(2).min(UNKNOWN - 1);
        }
        let patched = self.patched(bytes, formats >> 4, 2)?;
        let (bits, each) = (bits_for(alternatives), if alternatives == 2 { 1 } else { 2 });
        let array = bytes.array(each * patched.len(), bits)?;
        let allele = |place| (packed(array, bits, place) as u16).saturating_add(1).min(UNKNOWN - 1);
        for (place, sample) in patched.into_iter().enumerate() {
            pairs[sample] =
                [allele(each * place), if each == 1 { 2 } else { allele(2 * place + 1) }];
        }
        Ok(())
    }

    /// The samples with this `code` whose alleles follow.
    fn patched(&self, bytes: &mut Bytes<'_>, format: usize, code: u8) -> Result<Vec<usize>> {
        let patched = match format {
            0 => bytes.subset((0..self.samples).filter(|&sample| self.codes[sample] == code))?,
            1 => bytes.samples(self.samples)?,
            15 => Vec::new(),
            _ => return Err(damaged("further alleles are listed in an unknown way")),
        };
        let fits = patched.iter().all(|&sample| self.codes[sample] == code);
        if fits { Ok(patched) } else { Err(damaged("a further allele contradicts its call")) }
    }

    fn dosages(&self, listing: u8, bytes: &mut Bytes<'_>, dosages: &mut Vec<u16>) -> Result<()> {
        let listed = match listing {
            0x20 => bytes.samples(self.samples)?,
            0x40 => (0..self.samples).collect(),
            _ => bytes.subset(0..self.samples)?,
        };
        let array = bytes.array(listed.len(), 16)?;
        dosages.resize(self.samples, UNKNOWN);
        for (place, sample) in listed.into_iter().enumerate() {
            dosages[sample] = packed(array, 16, place) as u16;
        }
        let are_sound = dosages.iter().all(|&units| units <= 2 * UNITS || units == UNKNOWN);
        if are_sound { Ok(()) } else { Err(damaged("a dosage is above 2")) }
    }
}

/// The first bit says whether flags follow for which of the heterozygous calls have a phase.
fn skip_phases(bytes: &mut Bytes<'_>, heterozygous: usize) -> Result<()> {
    let flags = bytes.array(1 + heterozygous, 1)?;
    if packed(flags, 1, 0) == 1 {
        bytes.array((1..=heterozygous).map(|place| packed(flags, 1, place)).sum(), 1)?;
    }
    Ok(())
}
