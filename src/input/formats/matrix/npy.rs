//! One array in NumPy's format, as a stream of numbers.

use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use arrow_array::types::{ArrowPrimitiveType, Float16Type};

use crate::error::{Error, Result};
use crate::input::formats::lines::read_error;
use crate::input::values::cell::quoted;

const LONGEST_HEADER: usize = 1 << 16;
const LONGEST_TEXT: usize = 64;

type Half = <Float16Type as ArrowPrimitiveType>::Native;

pub(super) struct Npy {
    pub shape: Vec<u64>,
    /// The first index changes fastest.
    pub fortran_order: bool,
    /// NumPy's letter for the kind of element.
    kind: u8,
    width: usize,
    big_endian: bool,
    /// How many elements have not been read.
    pub left: u64,
    data: BufReader<Box<dyn Read>>,
    path: PathBuf,
}

impl Npy {
    pub fn open(source: Box<dyn Read>, path: &Path) -> Result<Self> {
        let mut data = BufReader::with_capacity(64 << 10, source);
        let header = read_header(&mut data).map_err(|error| read_error(path, error))?;
        let refuse = |cause: String| Error::input(cause).in_file(path).at("header");
        let parsed = parse_header(&header);
        let (element, fortran_order, shape) = parsed.ok_or_else(|| {
            refuse(format!("this is no plain NumPy array: {}", quoted(header.trim())))
                .advise("save an array of numbers")
        })?;
        let width = element.get(2..).and_then(|width| width.parse().ok()).unwrap_or(0);
        let (kind, width) = match (element.as_bytes().get(1).copied().unwrap_or(0), width) {
            known @ ((b'b', 1) | (b'i' | b'u', 1 | 2 | 4 | 8) | (b'f', 2 | 4 | 8)) => known,
            (b'S', 1..LONGEST_TEXT) => (b'S', width),
            (b'U', 1..LONGEST_TEXT) => (b'S', 4 * width),
            (b'O', _) => {
                return Err(refuse("the array holds Python objects, which are pickles".into())
                    .advise("save numbers; for a sparse matrix use scipy.sparse.save_npz"));
            }
            (b'c', _) => return Err(refuse("the values are complex".into())),
            _ => return Err(refuse(format!("the type {} is no number", quoted(element)))),
        };
        let left = shape.iter().try_fold(1u64, |count, &length| count.checked_mul(length));
        let left = left.ok_or_else(|| refuse("the shape is impossibly large".into()))?;
        let (big_endian, path) = (element.starts_with('>'), path.to_owned());
        Ok(Self { shape, fortran_order, kind, width, big_endian, left, data, path })
    }

    /// The next element. Whole numbers are exact up to 2^53.
    #[inline]
    pub fn number(&mut self) -> Result<f64> {
        if self.kind == b'S' {
            return Err(self.refuse("the array holds text where numbers are needed"));
        }
        let (mut bytes, width) = ([0; 8], self.width);
        self.element(&mut bytes[..width])?;
        if self.big_endian {
            bytes[..width].reverse();
        }
        let (bits, unused) = (u64::from_le_bytes(bytes), 64 - 8 * width);
        Ok(match (self.kind, width) {
            (b'f', 8) => f64::from_bits(bits),
            (b'f', 4) => f32::from_bits(bits as u32).into(),
            (b'f', _) => Half::from_bits(bits as u16).into(),
            (b'i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        })
    }

    /// The next element, which must be a whole number below `end`.
    #[inline]
    pub fn index(&mut self, end: u64) -> Result<u64> {
        let number = self.number()?;
        let index = number as u64;
        if index as f64 != number || index >= end {
            return Err(self.refuse(&format!("the index {number} is not below {end}, or negative")));
        }
        Ok(index)
    }

    /// The next element as ASCII text.
    pub fn text(&mut self) -> Result<String> {
        let mut bytes = vec![0; self.width];
        self.element(&mut bytes)?;
        Ok(bytes.into_iter().filter(|&byte| byte != 0).map(char::from).collect())
    }

    pub fn skip(&mut self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    /// Reads to the end, where checksums are verified.
    pub fn finish(mut self) -> Result<()> {
        self.skip(self.left)?;
        match self.data.read(&mut [0]).map_err(|error| read_error(&self.path, error))? {
            0 => Ok(()),
            _ => Err(self.refuse("there is more data than the shape holds")),
        }
    }

    pub fn refuse(&self, cause: &str) -> Error {
        Error::input(cause).in_file(&self.path)
    }

    #[inline]
    fn element(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.left = self.left.checked_sub(1).ok_or_else(|| self.refuse("an array is too short"))?;
        self.data.read_exact(bytes).map_err(|error| read_error(&self.path, error))
    }
}

fn read_header(data: &mut impl Read) -> io::Result<String> {
    let invalid = |cause| Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    let (mut magic, mut length) = ([0; 8], [0; 4]);
    data.read_exact(&mut magic)?;
    match &magic {
        b"\x93NUMPY\x01\0" => data.read_exact(&mut length[..2])?,
        b"\x93NUMPY\x02\0" | b"\x93NUMPY\x03\0" => data.read_exact(&mut length)?,
        _ => return invalid("this is not a NumPy array of version 1, 2 or 3"),
    }
    let length = u32::from_le_bytes(length) as usize;
    if length > LONGEST_HEADER {
        return invalid("the array's header is longer than the limit of 64 KiB");
    }
    let mut header = vec![0; length];
    data.read_exact(&mut header)?;
    Ok(String::from_utf8_lossy(&header).replace('"', "'"))
}

/// The type, order and shape in `{'descr': '<f4', 'fortran_order': False, 'shape': (2, 3), }`.
fn parse_header(header: &str) -> Option<(&str, bool, Vec<u64>)> {
    let after = |key| Some(header.split_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
    let (element, _) = after("'descr'")?.strip_prefix('\'')?.split_once('\'')?;
    let order = after("'fortran_order'")?;
    let fortran_order =
        [("True", true), ("False", false)].iter().find(|w| order.starts_with(w.0))?.1;
    let (shape, _) = after("'shape'")?.strip_prefix('(')?.split_once(')')?;
    let lengths = shape.split(',').map(|length| length.trim().trim_end_matches('L'));
    let shape = lengths.filter(|length| !length.is_empty()).map(|length| length.parse().ok());
    Some((element, fortran_order, shape.collect::<Option<_>>()?))
}
