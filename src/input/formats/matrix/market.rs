//! Matrix Market files.

use std::path::{Path, PathBuf};

use super::{Cell, Matrix, side};
use crate::error::{Error, Result};
use crate::input::formats::lines::Lines;
use crate::input::values::Place;
use crate::input::values::cell::quoted;

const BANNER: &str = "%%MatrixMarket matrix coordinate real general";

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

pub(crate) struct Market {
    path: PathBuf,
    size: [u32; 2],
    /// How many lines of cells follow the header.
    stored: u64,
    /// Every cell is listed, column by column, with no indices.
    dense: bool,
    pattern: bool,
    /// A vector is one column, whose index is not written.
    vector: bool,
    symmetry: Symmetry,
}

impl Market {
    /// Any first line of five or more words after `%%` counts, so that a bad banner is called that.
    pub fn recognises(lines: &mut Lines) -> Result<bool> {
        let first = lines.next()?.unwrap_or_default().trim().to_lowercase();
        Ok(first.starts_with('%') && first.trim_start_matches('%').starts_with("matrixmarket")
            || first.starts_with("%%") && first.split_whitespace().count() >= 5)
    }

    pub fn open(path: &Path) -> Result<Self> {
        let mut lines = Lines::open(path)?;
        Self::read_header(path, &mut lines).map_err(|error| lines.locate(error))
    }

    fn read_header(path: &Path, lines: &mut Lines) -> Result<Self> {
        let banner = lines.next()?.unwrap_or_default().to_lowercase();
        let mut words = banner.trim_start().trim_start_matches('%').split_whitespace();
        let mut choose = |what: &str, known: &[&'static str]| {
            let word = words
                .next()
                .ok_or_else(|| Error::input(format!("the banner ends before its {what}")))?;
            known.iter().copied().find(|&known| known == word).ok_or_else(|| {
                Error::input(format!("the banner's {what} is {}", quoted(word)))
                    .advise(format!("expected {}, as in {BANNER}", known.join(" or ")))
            })
        };
        choose("first word", &["matrixmarket"])?;
        let vector = choose("object", &["matrix", "vector"])? == "vector";
        let dense = choose("format", &["coordinate", "array"])? == "array";
        let fields = ["real", "double", "integer", "unsigned-integer", "complex", "pattern"];
        let field = choose("field", &fields[..fields.len() - usize::from(dense)])?;
        let symmetries = ["general", "symmetric", "hermitian", "skew-symmetric"];
        let symmetry = match choose("symmetry", &symmetries)? {
            "general" => Symmetry::General,
            "skew-symmetric" => Symmetry::Skew,
            _ => Symmetry::Symmetric,
        };
        if field == "complex" {
            return Err(Error::input("the values are complex").advise("save their real part"));
        }

        let numbers = loop {
            match lines.next()? {
                None => return Err(Error::input("the file is truncated before its size line")),
                Some(line) if is_comment(line) => {}
                Some(line) => break line.split_whitespace().map(str::parse).collect(),
            }
        };
        let numbers: Vec<u64> = Result::unwrap_or_default(numbers);
        let (rows, columns, stored) = match (&numbers[..], vector, dense) {
            (&[rows, columns, stored], false, false) => (rows, columns, stored),
            (&[rows, columns], false, true) => (rows, columns, 0),
            (&[rows, stored], true, false) => (rows, 1, stored),
            (&[rows], true, true) => (rows, 1, 0),
            _ => {
                let count = 3 - usize::from(vector) - usize::from(dense);
                let cause = format!("the size line needs {count} whole numbers, none negative");
                return Err(Error::input(cause));
            }
        };
        let size = [side(rows)?, side(columns)?];
        if symmetry != Symmetry::General && rows != columns {
            return Err(Error::input("the matrix is called symmetric and is not square"));
        }
        let stored = match symmetry {
            _ if !dense => stored,
            Symmetry::General => rows * columns,
            Symmetry::Symmetric => rows * (rows + 1) / 2,
            Symmetry::Skew => rows * rows.saturating_sub(1) / 2,
        };
        let pattern = field == "pattern";
        Ok(Self { path: path.to_owned(), size, stored, dense, pattern, vector, symmetry })
    }

    /// The first row that a dense file lists in a column.
    fn top(&self, column: u32) -> u32 {
        match self.symmetry {
            Symmetry::General => 0,
            Symmetry::Symmetric => column,
            Symmetry::Skew => column + 1,
        }
    }

    /// The position and value on a line. In a dense file the position is `next`.
    fn parse(&self, line: &str, next: [u32; 2]) -> Result<([u32; 2], Option<f64>)> {
        let mut words = line.split_ascii_whitespace();
        let mut word = || words.next().ok_or_else(|| Error::input("the line is cut short"));
        let mut index = |what: &str, length: u32| {
            let word = word()?;
            let index = word.parse::<u32>().ok().filter(|index| (1..=length).contains(index));
            index.map(|index| index - 1).ok_or_else(|| {
                Error::input(format!("the {what} {} is not between 1 and {length}", quoted(word)))
            })
        };
        let position = match (self.dense, self.vector) {
            (true, _) => next,
            (_, true) => [index("row", self.size[0])?, 0],
            _ => [index("row", self.size[0])?, index("column", self.size[1])?],
        };
        let value = (!self.pattern).then(|| {
            let word = word()?;
            // Fortran writes D for the exponent.
            (word.parse().or_else(|_| word.replace(['d', 'D'], "e").parse()))
                .map_err(|_| Error::input(format!("{} is not a number", quoted(word))))
        });
        let value = value.transpose()?;
        match words.next() {
            Some(extra) => Err(Error::input(format!("{} is one number too many", quoted(extra)))),
            None => Ok((position, value)),
        }
    }

    fn read(&self, lines: &mut Lines, visit: &mut dyn FnMut(Cell) -> Result<()>) -> Result<()> {
        Self::read_header(&self.path, lines)?;
        let (mut count, mut next, stored) = (0, [self.top(0), 0], self.stored);
        while let Some(line) = lines.next()? {
            if is_comment(line) {
                continue;
            }
            if count == stored {
                return Err(Error::input(format!(
                    "there are more cells than the {stored} declared"
                )));
            }
            let ([row, column], value) = self.parse(line, next)?;
            let place = Place::Line(lines.number());
            visit(Cell { row, column, value, place })?;
            if self.symmetry != Symmetry::General && row != column {
                let value = if self.symmetry == Symmetry::Skew {
                    Some(-value.unwrap_or(1.0))
                } else {
                    value
                };
                visit(Cell { row: column, column: row, value, place })?;
            }
            count += 1;
            next = if row + 1 < self.size[0] {
                [row + 1, column]
            } else {
                [self.top(column + 1), column + 1]
            };
        }
        if count < stored {
            let cause = format!("the file is truncated: it has {count} of its {stored} cells");
            return Err(Error::input(cause).advise("copy it again"));
        }
        Ok(())
    }
}

impl Matrix for Market {
    const NAME: &str = "Matrix Market";
    const FIRST: u64 = 1;

    fn size(&self) -> [u32; 2] {
        self.size
    }

    fn for_each(&self, visit: &mut dyn FnMut(Cell) -> Result<()>) -> Result<()> {
        let mut lines = Lines::open(&self.path)?;
        self.read(&mut lines, visit).map_err(|error| lines.locate(error))
    }
}

fn is_comment(line: &str) -> bool {
    matches!(line.trim_start().as_bytes(), [] | [b'%', ..])
}
