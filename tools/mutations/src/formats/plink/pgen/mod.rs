//! The genotypes of a PLINK 2 `.pgen` file: an index of record types and lengths, then the records.

mod bytes;
mod record;

use std::fs::File;
use std::io::{BufReader, ErrorKind, Read, Seek};
use std::path::Path;

use super::Genotypes;
use crate::error::{Error, Result};
use crate::text::too_long;
use bytes::{Bytes, damaged, packed};
use record::Decoder;

const HEADER: usize = 12;
/// The index has a block for each so many variants.
const BLOCK: usize = 1 << 16;
/// The dosage of one copy.
const UNITS: u16 = 1 << 14;
/// In the top two bits of the header's last byte.
const ALL_SURE: u8 = 1;
const ALL_PROVISIONAL: u8 = 2;
const SOME_PROVISIONAL: u8 = 3;

/// Whether the header says that every REF allele is the reference's.
pub(in crate::formats) fn has_sure_references(path: &Path) -> bool {
    let mut header = [0; HEADER];
    let is_read = File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok();
    is_read && header[2] > 1 && header[HEADER - 1] >> 6 == ALL_SURE
}

/// The shortest decimal that is stored as `units`, which is what PLINK was given and what it prints.
pub(super) fn dosage(units: u16) -> Option<f64> {
    let exact = (units <= 2 * UNITS).then(|| f64::from(units) / f64::from(UNITS))?;
    let rounded = |scale: f64| (exact * scale).round_ties_even() / scale;
    let is_stored_alike = |value: &f64| (value - exact).abs() * f64::from(UNITS) < 0.5;
    Some([1e3, 1e4].into_iter().map(rounded).find(is_stored_alike).unwrap_or(rounded(1e5)))
}

pub(super) struct Pgen {
    index: BufReader<File>,
    records: BufReader<File>,
    /// The type and length of every record, in the modes that have no index of them.
    fixed: Option<(u8, usize)>,
    format: u8,
    /// Where each block's first record lies.
    offsets: Vec<u64>,
    /// The index of the current block: types, lengths, numbers of alleles, and flags for REF.
    block: [Vec<u8>; 4],
    variants: usize,
    next: usize,
    longest: usize,
    record: Vec<u8>,
    decoder: Decoder,
}

impl Pgen {
    pub fn open(
        path: &Path,
        mode: u8,
        samples: usize,
        variants: usize,
        longest: usize,
    ) -> Result<Self> {
        let hard_calls = samples.div_ceil(4);
        let fixed = match mode {
            0x02 => Some((0x00, hard_calls)),
            0x03 => Some((0x40, hard_calls + 2 * samples)),
            0x04 => Some((0xc0, hard_calls + 4 * samples)),
            0x10 | 0x11 => None,
            _ => return Err(unsupported(format!("storage mode {mode:#04x}"))),
        };
        let (mut index, mut buffer) = (BufReader::new(File::open(path)?), Vec::new());
        let mut header = Bytes(&fill(&mut index, &mut buffer, HEADER)?[3..]);
        let (stated, format) = ([header.integer(4)?, header.integer(4)?], header.integer(1)? as u8);
        if stated != [variants, samples] {
            return Err(Error::input(format!(
                "the file has {} variants and {} samples, but the lists beside it have {variants} and {samples}",
                stated[0], stated[1]
            ))
            .advise("keep the .pgen, .pvar and .psam files of one run together"));
        }
        if format & 8 != 0 || (fixed.is_some() && format & 0x3f != 0) {
            return Err(unsupported(format!("kind of index {:#04x}", format & 0x3f)));
        }
        let offsets = if fixed.is_some() {
            let flags = if format >> 6 == SOME_PROVISIONAL { variants.div_ceil(8) } else { 0 };
            vec![(HEADER + flags) as u64]
        } else {
            let offsets = fill(&mut index, &mut buffer, 8 * variants.div_ceil(BLOCK))?;
            offsets.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect()
        };
        let mut records = BufReader::with_capacity(64 << 10, File::open(path)?);
        let start = offsets.first().map_or(0, |&start| start.min(i64::MAX as u64));
        records
            .seek_relative(start as i64)
            .map_err(|_| damaged("its index points past its end"))?;
        let (block, decoder) = (Default::default(), Decoder::new(samples));
        Ok(Self {
            index,
            records,
            fixed,
            format,
            offsets,
            block,
            variants,
            next: 0,
            longest,
            record: buffer,
            decoder,
        })
    }

    /// Reads the next variant, to which the list gives this many ALT alleles.
    pub fn read(&mut self, alternatives: usize, genotypes: &mut Genotypes) -> Result<()> {
        self.next += 1;
        self.decode(self.next - 1, alternatives, genotypes)
            .map_err(|it| it.at("variant", self.next as u64))
    }

    fn decode(
        &mut self,
        variant: usize,
        alternatives: usize,
        genotypes: &mut Genotypes,
    ) -> Result<()> {
        let place = variant % BLOCK;
        if place == 0 {
            self.read_block(variant)?;
        }
        let bits = self.bits();
        let [kind, length, alleles, flag] =
            [0, 1, 2, 3].map(|at| packed(&self.block[at], bits[at], place));
        let (kind, length) = self.fixed.unwrap_or((kind as u8, length));
        if bits[2] > 0 && alleles != alternatives + 1 {
            return Err(damaged("its number of alleles is not that of the list of variants"));
        }
        if length > self.longest {
            return Err(too_long(self.longest));
        }
        genotypes.is_provisional = match self.format >> 6 {
            ALL_SURE => Some(false),
            ALL_PROVISIONAL => Some(true),
            SOME_PROVISIONAL => Some(flag == 1),
            _ => None,
        };
        let record = fill(&mut self.records, &mut self.record, length)?;
        self.decoder.decode(kind, Bytes(record), alternatives, genotypes)
    }

    /// The bits that a variant has in each array of the index.
    fn bits(&self) -> [usize; 4] {
        let (format, flags) =
            (usize::from(self.format), usize::from(self.format >> 6 == SOME_PROVISIONAL));
        match self.fixed {
            Some(_) => [0, 0, 0, flags],
            None => [4 + (format & 4), 8 * (1 + (format & 3)), 8 * (format >> 4 & 3), flags],
        }
    }

    fn read_block(&mut self, first: usize) -> Result<()> {
        let (count, bits) = (BLOCK.min(self.variants - first), self.bits());
        for (array, bits) in self.block.iter_mut().zip(bits) {
            fill(&mut self.index, array, (count * bits).div_ceil(8))?;
        }
        let start = self.records.stream_position()?;
        if self.offsets.get(first / BLOCK).is_some_and(|&offset| offset != start) {
            return Err(damaged("the lengths in its index do not add up"));
        }
        Ok(())
    }
}

fn fill<'a>(file: &mut impl Read, buffer: &'a mut Vec<u8>, length: usize) -> Result<&'a [u8]> {
    buffer.resize(length, 0);
    match file.read_exact(buffer) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
            Err(Error::input("the .pgen file is truncated").advise("copy it again"))
        }
        outcome => Ok(outcome.map(|()| &buffer[..])?),
    }
}

fn unsupported(what: String) -> Error {
    Error::input(format!("the .pgen file's {what} cannot be read"))
        .advise("write it again with plink2 --make-pgen")
}
