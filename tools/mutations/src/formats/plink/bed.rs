//! The genotypes of a PLINK 1 `.bed` file.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use super::{Genotypes, UNKNOWN};
use crate::error::{Error, Result};

const HEADER: u64 = 3;
/// The genotypes held at once when a file is in the old order, sample by sample.
const BLOCK_BYTES: usize = 2 << 20;
/// By their two-bit codes.
const PAIRS: [[u16; 2]; 4] = [[1, 1], [UNKNOWN; 2], [0, 1], [0, 0]];

pub(super) struct Bed {
    file: File,
    by_variant: bool,
    samples: usize,
    /// Bytes for one variant, or in the old order for one sample.
    stride: usize,
    block: Vec<u8>,
    next: usize,
}

impl Bed {
    /// `file` must be past its header.
    pub fn new(file: File, by_variant: bool, samples: usize, variants: usize) -> Result<Self> {
        let (outer, inner) = if by_variant { (variants, samples) } else { (samples, variants) };
        let stride = inner.div_ceil(4);
        let (size, expected) = (file.metadata()?.len(), HEADER + outer as u64 * stride as u64);
        if size != expected {
            let fault = if size < expected { "is truncated, or belongs" } else { "belongs" };
            return Err(Error::input(format!(
                "the file has {size} bytes, but {samples} samples and {variants} variants take \
                 {expected}: it {fault} to other .bim and .fam files"
            )));
        }
        Ok(Self { file, by_variant, samples, stride, block: Vec::new(), next: 0 })
    }

    /// Reads the next variant.
    pub fn read(&mut self, Genotypes { pairs, .. }: &mut Genotypes) -> Result<()> {
        let pair = |byte: u8, place: usize| PAIRS[usize::from(byte >> (2 * (place % 4)) & 3)];
        let variant = self.next;
        self.next += 1;
        pairs.clear();
        if self.by_variant {
            self.block.resize(self.stride, 0);
            self.file.read_exact(&mut self.block)?;
            pairs.resize(4 * self.stride, [0; 2]);
            for (four, &byte) in pairs.as_chunks_mut::<4>().0.iter_mut().zip(&self.block) {
                *four = std::array::from_fn(|place| pair(byte, place));
            }
            pairs.truncate(self.samples);
            return Ok(());
        }
        let width = (BLOCK_BYTES / self.samples.max(1)).clamp(1, self.stride.max(1));
        let byte = variant / 4;
        if variant.is_multiple_of(4 * width) {
            self.block.resize(width * self.samples, 0);
            for (sample, bytes) in self.block.chunks_exact_mut(width).enumerate() {
                self.file.seek(SeekFrom::Start(HEADER + (sample * self.stride + byte) as u64))?;
                self.file.read_exact(&mut bytes[..width.min(self.stride.saturating_sub(byte))])?;
            }
        }
        pairs
            .extend(self.block.chunks_exact(width).map(|bytes| pair(bytes[byte % width], variant)));
        Ok(())
    }
}
