//! A column of single values of any Arrow type, read as names or as numbers.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float32Array, Float64Array, Int32Array, Int64Array, StringArray,
};
use arrow_cast::display::array_value_to_string;
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::DataType;

use crate::error::{Error, Result};
use crate::input::values::cell::{Numbers, finite, print};
use crate::input::values::{Batch, Code, Key, Value};

#[derive(Clone)]
pub(crate) enum Scalars {
    Int32(Int32Array),
    Int64(Int64Array),
    Float32(Float32Array),
    Float64(Float64Array),
    /// As values, and as they are stored, since a name must keep every digit.
    Decimal(Float64Array, ArrayRef),
    Boolean(BooleanArray),
    Text(StringArray),
}

/// The type as which a column is read, if it holds numbers or text.
pub(crate) fn plain_type(kind: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match kind {
        Null | Int8 | Int16 | Int32 | UInt8 | UInt16 => Int32,
        Int64 | UInt32 => Int64,
        Float16 | Float32 => Float32,
        Float64 => Float64,
        Decimal128(19.., 0) | Decimal256(_, 0) => Utf8,
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) => Int64,
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => Float64,
        Boolean => Boolean,
        UInt64 => UInt64,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => Utf8,
        // UUIDs.
        FixedSizeBinary(16) => Utf8,
        Dictionary(_, values) => return plain_type(values),
        _ => return None,
    })
}

pub(crate) fn cast(array: &ArrayRef, kind: &DataType) -> Result<ArrayRef> {
    if let Some(converted) = convert_common(array, kind) {
        return Ok(converted);
    }
    // The default would turn whatever does not fit into nulls.
    let options = CastOptions { safe: false, ..CastOptions::default() };
    cast_with_options(array, kind, &options).map_err(|error| match kind {
        DataType::Utf8 => Error::input("it holds bytes that are not UTF-8 text"),
        _ => Error::input(error),
    })
}

/// The conversions that large files need. Arrow's own are built without optimisation, to save minutes.
fn convert_common(array: &ArrayRef, kind: &DataType) -> Option<ArrayRef> {
    use DataType::*;
    use arrow_array::types::{Int8Type, Int16Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type};
    use std::sync::Arc;
    Some(match (array.data_type(), kind) {
        (Int8, Int32) => {
            Arc::new(array.as_primitive::<Int8Type>().unary::<_, Int32Type>(i32::from))
        }
        (Int16, Int32) => {
            Arc::new(array.as_primitive::<Int16Type>().unary::<_, Int32Type>(i32::from))
        }
        (UInt8, Int32) => {
            Arc::new(array.as_primitive::<UInt8Type>().unary::<_, Int32Type>(i32::from))
        }
        (UInt16, Int32) => {
            Arc::new(array.as_primitive::<UInt16Type>().unary::<_, Int32Type>(i32::from))
        }
        (UInt32, Int64) => {
            Arc::new(array.as_primitive::<UInt32Type>().unary::<_, Int64Type>(i64::from))
        }
        (UInt64, Int64) => Arc::new(
            array.as_primitive::<UInt64Type>().try_unary::<_, Int64Type, _>(i64::try_from).ok()?,
        ),
        (LargeUtf8, Utf8) if array.get_buffer_memory_size() < 1 << 30 => {
            Arc::new(StringArray::from_iter(array.as_string::<i64>()))
        }
        (Utf8View, Utf8)
            if array.as_string_view().lengths().map(u64::from).sum::<u64>() < 1 << 30 =>
        {
            Arc::new(StringArray::from_iter(array.as_string_view()))
        }
        (Dictionary(..), Utf8) => {
            let dictionary = array.as_any_dictionary();
            let words =
                Some(cast(dictionary.values(), kind).ok()?).filter(|words| !words.is_empty())?;
            let (words, keys) = (words.as_string::<i32>(), dictionary.normalized_keys());
            let bytes: u64 = keys.iter().map(|&key| words.value_length(key) as u64).sum();
            let word =
                |(at, &key)| (array.is_valid(at) && words.is_valid(key)).then(|| words.value(key));
            Arc::new(
                (bytes < 1 << 30)
                    .then(|| StringArray::from_iter(keys.iter().enumerate().map(word)))?,
            )
        }
        _ => return None,
    })
}

fn uuid(bytes: &[u8]) -> String {
    let hex = |part: Range<usize>| bytes[part].iter().map(|byte| format!("{byte:02x}")).collect();
    let groups: [String; 5] = [0..4, 4..6, 6..8, 8..10, 10..16].map(hex);
    groups.join("-")
}

impl Scalars {
    pub fn new(array: &ArrayRef) -> Result<Self> {
        let plain = match plain_type(array.data_type()) {
            _ if *array.data_type() == DataType::FixedSizeBinary(16) => {
                return Ok(Self::Text(
                    array.as_fixed_size_binary().iter().map(|it| it.map(uuid)).collect(),
                ));
            }
            Some(DataType::UInt64) => {
                cast(array, &DataType::Int64).or_else(|_| cast(array, &DataType::Utf8))?
            }
            Some(kind) => cast(array, &kind)?,
            None => return Err(unreadable(array.data_type())),
        };
        Ok(match plain.data_type() {
            DataType::Int32 => Self::Int32(plain.as_primitive::<Int32Type>().clone()),
            DataType::Int64 => Self::Int64(plain.as_primitive::<Int64Type>().clone()),
            DataType::Float32 => Self::Float32(plain.as_primitive::<Float32Type>().clone()),
            DataType::Float64 if array.data_type().is_decimal() => {
                Self::Decimal(plain.as_primitive::<Float64Type>().clone(), array.clone())
            }
            DataType::Float64 => Self::Float64(plain.as_primitive::<Float64Type>().clone()),
            DataType::Boolean => Self::Boolean(plain.as_boolean().clone()),
            _ => Self::Text(plain.as_string().clone()),
        })
    }

    fn array(&self) -> &dyn Array {
        match self {
            Self::Int32(array) => array,
            Self::Int64(array) => array,
            Self::Float32(array) => array,
            Self::Float64(array) | Self::Decimal(array, _) => array,
            Self::Boolean(array) => array,
            Self::Text(array) => array,
        }
    }

    #[inline]
    pub fn is_null(&self, at: usize) -> bool {
        self.array().is_null(at)
    }

    /// The cell as a name. Null, NaN and empty text are none. A whole number has no decimal point.
    #[inline]
    pub fn name<'a>(&'a self, at: usize, buffer: &'a mut String) -> Option<&'a str> {
        match self {
            _ if self.is_null(at) => None,
            Self::Text(array) => Some(array.value(at)).filter(|name| !name.is_empty()),
            Self::Int32(array) => Some(print(array.value(at), buffer)),
            Self::Int64(array) => Some(print(array.value(at), buffer)),
            Self::Float32(array) => Some(print(array.value(at), buffer)).filter(|&n| n != "NaN"),
            Self::Float64(array) => Some(print(array.value(at), buffer)).filter(|&n| n != "NaN"),
            Self::Decimal(_, exact) => {
                let digits = print(array_value_to_string(exact, at).ok()?, buffer);
                Some(if digits.contains('.') {
                    digits.trim_end_matches('0').trim_end_matches('.')
                } else {
                    digits
                })
            }
            Self::Boolean(array) => Some(print(array.value(at), buffer)),
        }
    }

    /// The cell as a text table would hold it.
    pub fn text<'a>(&'a self, at: usize, buffer: &'a mut String) -> &'a str {
        let is_float = matches!(self, Self::Float32(_) | Self::Float64(_));
        self.name(at, buffer)
            .map_or(if is_float && !self.is_null(at) { "NaN" } else { "" }, str::trim)
    }

    /// The cell as a name in `batch`.
    #[inline]
    pub fn code(&self, at: usize, buffer: &mut String, batch: &mut Batch) -> Option<Code> {
        let number = match self {
            Self::Int32(array) if array.is_valid(at) => i64::from(array.value(at)),
            Self::Int64(array) if array.is_valid(at) => array.value(at),
            _ => -1,
        };
        match u32::try_from(number) {
            Ok(index) if index < Key::INDEX_END => Some(Code(index)),
            _ => Some(batch.code(self.name(at, buffer)?)),
        }
    }

    #[inline]
    pub fn value(&self, at: usize) -> Result<Value<'_>> {
        Ok(match self {
            _ if self.is_null(at) => Value::Missing,
            Self::Text(array) => Value::of_text(array.value(at).trim(), Numbers::Unknown)?,
            Self::Boolean(array) => Value::Word(if array.value(at) { "true" } else { "false" }),
            _ => Value::of_number(self.number(at)),
        })
    }

    /// The cell as the value of a feature. A null has none.
    #[inline]
    pub fn feature(&self, at: usize) -> Result<Option<f32>> {
        match self {
            _ if self.is_null(at) => Ok(None),
            Self::Text(array) => Numbers::Unknown.feature(array.value(at).trim()),
            _ => finite(self.number(at)).map(Some),
        }
    }

    #[inline]
    fn number(&self, at: usize) -> f32 {
        match self {
            Self::Int32(array) => array.value(at) as f32,
            Self::Int64(array) => array.value(at) as f32,
            Self::Float32(array) => array.value(at),
            Self::Float64(array) | Self::Decimal(array, _) => array.value(at) as f32,
            Self::Boolean(array) => f32::from(array.value(at)),
            Self::Text(_) => f32::NAN,
        }
    }

    /// Replaces `codes` by these cells, and says whether each was an index.
    pub fn copy_indices(&self, cells: Range<usize>, codes: &mut Vec<Code>) -> bool {
        fn copy<T: Copy + Into<i64>>(numbers: &[T], codes: &mut Vec<Code>) -> bool {
            codes.extend(numbers.iter().map(|&number| Code(number.into() as u32)));
            let bits = numbers.iter().fold(0, |bits, &number| bits | number.into());
            (0..i64::from(Key::INDEX_END)).contains(&bits)
        }
        codes.clear();
        match self {
            _ if self.array().null_count() > 0 => false,
            Self::Int32(array) => copy(&array.values()[cells], codes),
            Self::Int64(array) => copy(&array.values()[cells], codes),
            _ => false,
        }
    }

    /// Replaces `values` by these cells, and says whether each was a finite number.
    pub fn copy_numbers(&self, cells: Range<usize>, values: &mut Vec<f32>) -> bool {
        values.clear();
        match self {
            _ if self.array().null_count() > 0 => return false,
            Self::Text(_) => return false,
            Self::Float32(array) => values.extend_from_slice(&array.values()[cells]),
            Self::Float64(array) | Self::Decimal(array, _) => {
                values.extend(array.values()[cells].iter().map(|&v| v as f32))
            }
            Self::Int32(array) => values.extend(array.values()[cells].iter().map(|&v| v as f32)),
            Self::Int64(array) => values.extend(array.values()[cells].iter().map(|&v| v as f32)),
            Self::Boolean(array) => values.extend(cells.map(|at| f32::from(array.value(at)))),
        }
        values.iter().fold(true, |all, value| all & value.is_finite())
    }

    /// Where the run of equal cells that starts at `start` ends, or some place before that.
    #[inline]
    pub fn run_end(&self, start: usize, end: usize) -> usize {
        fn length<T: PartialEq>(cells: &[T]) -> usize {
            cells.iter().position(|cell| *cell != cells[0]).unwrap_or(cells.len())
        }
        start
            + match self {
                _ if self.array().null_count() > 0 => 1,
                Self::Int32(array) => length(&array.values()[start..end]),
                Self::Int64(array) => length(&array.values()[start..end]),
                Self::Text(array) => {
                    (start..end).take_while(|&at| array.value(at) == array.value(start)).count()
                }
                _ => 1,
            }
    }
}

pub(crate) fn unreadable(kind: &DataType) -> Error {
    let what = match kind {
        DataType::Struct(_) => "structs".to_owned(),
        DataType::Map(..) => "maps".to_owned(),
        _ if kind.is_nested() => "lists".to_owned(),
        _ if kind.is_temporal() => "dates or times".to_owned(),
        _ => format!("values of the type {kind}"),
    };
    Error::input(format!("it holds {what} where numbers or names are needed"))
        .advise("convert the column, or leave it out")
}
