//! Sparse matrices as `scipy.sparse.save_npz` writes them.

use super::npy::Npy;
use super::{Cell, Matrix, side};
use crate::error::{Error, Result};
use crate::input::formats::archive::Archive;
use crate::input::values::Place;
use crate::input::values::cell::quoted;
use crate::stream::Array;

type Put<'a> = dyn FnMut([u64; 2], f64) -> Result<()> + 'a;

pub(crate) struct Scipy {
    archive: Archive,
    format: String,
    size: [u64; 2],
}

impl Scipy {
    pub fn open(archive: Archive) -> Result<Self> {
        let mut matrix = Self { archive, format: String::new(), size: [0; 2] };
        let (mut format, mut shape) = (matrix.array("format")?, matrix.array("shape")?);
        matrix.format = format.text()?;
        if shape.left != 2 {
            return Err(shape.refuse(&format!("the array has {} dimensions, not 2", shape.left)));
        }
        for length in &mut matrix.size {
            *length = shape.index(u64::MAX)?;
            side(*length).map_err(|error| error.in_file(&matrix.archive.path))?;
        }
        format.finish().and(shape.finish())?;
        Ok(matrix)
    }

    fn array(&self, name: &str) -> Result<Npy> {
        let array = Npy::open(self.archive.read(&format!("{name}.npy"))?, &self.archive.path)?;
        if array.fortran_order && array.shape.len() > 1 && self.format != "dia" {
            return Err(array.refuse(&format!("{name}.npy is in Fortran order; save it as CSR")));
        }
        Ok(array)
    }

    /// CSR, or CSC if `major` is 1. BSR is CSR whose cells are dense blocks.
    fn compressed(&self, major: usize, data: &mut Npy, put: &mut Put<'_>) -> Result<()> {
        let (mut starts, mut indices) = (self.array("indptr")?, self.array("indices")?);
        let block = match data.shape[..] {
            [_, height, width] if height > 0 && width > 0 => [height, width],
            _ => [1, 1],
        };
        let (minor, stored) = (1 - major, indices.left);
        let mut start = starts.index(1)?;
        if starts.left * block[major] != self.size[major] || data.shape.first() != Some(&stored) {
            return Err(
                starts.refuse("the lengths of indptr, indices and data do not fit the shape")
            );
        }
        let mut at = [0, 0];
        while starts.left > 0 {
            let end = starts.index(stored + 1)?;
            if end < start {
                return Err(starts.refuse("indptr does not ascend"));
            }
            for _ in std::mem::replace(&mut start, end)..end {
                at[minor] = indices.index(self.size[minor] / block[minor])? * block[minor];
                for cell in 0..block[0] * block[1] {
                    let inside =
                        if cell == 0 { [0, 0] } else { [cell / block[1], cell % block[1]] };
                    put([at[0] + inside[0], at[1] + inside[1]], data.number()?)?;
                }
            }
            at[major] += block[major];
        }
        starts.finish().and(indices.finish())
    }

    fn coordinates(&self, data: &mut Npy, put: &mut Put<'_>) -> Result<()> {
        let joined = self.archive.find("coords.npy").is_some();
        let [rows, columns] = if joined { ["coords"; 2] } else { ["row", "col"] };
        let (mut rows, mut columns) = (self.array(rows)?, self.array(columns)?);
        columns.skip(if joined { data.left } else { 0 })?;
        if columns.left != data.left || !joined && rows.left != data.left {
            return Err(data.refuse("the coordinates and the values differ in number"));
        }
        while data.left > 0 {
            put([rows.index(self.size[0])?, columns.index(self.size[1])?], data.number()?)?;
        }
        rows.finish().and(columns.finish())
    }

    /// Each diagonal is a row of `data`, padded with values that lie outside the matrix.
    fn diagonals(&self, data: &mut Npy, put: &mut Put<'_>) -> Result<()> {
        let mut offsets = self.array("offsets")?;
        let width = match data.shape[..] {
            [diagonals, width] if diagonals == offsets.left => width,
            _ => return Err(data.refuse("the offsets and the diagonals differ in number")),
        };
        let mut all = Array::new();
        while offsets.left > 0 {
            all.push(offsets.number()? as i64)?;
        }
        let count = all.len() as u64;
        for at in 0..data.left {
            let (diagonal, column) = if data.fortran_order {
                (at % count, at / count)
            } else {
                (at / width, at % width)
            };
            let row = (column as i64).wrapping_sub(all[diagonal as usize]) as u64;
            let value = data.number()?;
            if row < self.size[0] && column < self.size[1] && value != 0.0 {
                put([row, column], value)?;
            }
        }
        offsets.finish()
    }
}

impl Matrix for Scipy {
    const NAME: &str = "a SciPy sparse matrix";
    const FIRST: u64 = 0;

    fn size(&self) -> [u32; 2] {
        self.size.map(|length| length as u32)
    }

    fn for_each(&self, visit: &mut dyn FnMut(Cell) -> Result<()>) -> Result<()> {
        let put = &mut |at: [u64; 2], value| {
            let [row, column] = at.map(|index| index as u32);
            visit(Cell { row, column, value: Some(value), place: Place::Cell(row, column) })
        };
        let mut data = self.array("data")?;
        match self.format.as_str() {
            "csr" | "bsr" => self.compressed(0, &mut data, put),
            "csc" => self.compressed(1, &mut data, put),
            "coo" => self.coordinates(&mut data, put),
            "dia" => self.diagonals(&mut data, put),
            other => Err(Error::input(format!("the sparse format {} is unknown", quoted(other)))
                .in_file(&self.archive.path)),
        }?;
        data.finish()
    }
}
