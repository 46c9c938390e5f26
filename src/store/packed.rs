//! The common features of a tile, with several rows in each byte.
//!
//! A byte holds one feature's values in a group of consecutive rows, as the digits of a number:
//! eight in base 2, or five in base 3 if some are 2. The first row is the lowest digit.

/// Either product takes one step for each byte. A listed cell costs about so many steps, and the
/// table of sums that each group needs so many.
const CELL_STEPS: i64 = 2;
const TABLE_STEPS: i64 = 500;
/// So many rows are a whole number of groups in either base.
pub(crate) const EVEN_ROWS: usize = 40;

pub(crate) const BINARY_DIGITS: [[u8; 8]; 256] = digits(2);
const TERNARY_DIGITS: [[u8; 8]; 256] = digits(3);

const fn digits(base: u8) -> [[u8; 8]; 256] {
    let (mut all, mut code) = ([[0; 8]; 256], 0);
    while code < 256 {
        let (mut rest, mut place) = (code as u8, 0);
        while place < 8 {
            all[code][place] = rest % base;
            rest /= base;
            place += 1;
        }
        code += 1;
    }
    all
}

/// The cells of one code that are not zero: their rows within the group, and their values.
#[derive(Clone, Copy)]
pub(crate) struct CodeCells {
    pub count: usize,
    pub rows: [u32; 8],
    pub values: [f32; 8],
}

static CELLS: [[CodeCells; 256]; 2] = [cells(&BINARY_DIGITS), cells(&TERNARY_DIGITS)];

const fn cells(digits: &[[u8; 8]; 256]) -> [CodeCells; 256] {
    let mut all = [CodeCells { count: 0, rows: [0; 8], values: [0.0; 8] }; 256];
    let mut at = 0;
    while at < 8 * 256 {
        let (cells, digit) = (&mut all[at / 8], digits[at / 8][at % 8]);
        if digit != 0 {
            cells.rows[cells.count] = at as u32 % 8;
            cells.values[cells.count] = digit as f32;
            cells.count += 1;
        }
        at += 1;
    }
    all
}

static BITS: [[[u8; 2]; 256]; 2] = [bits(&BINARY_DIGITS), bits(&TERNARY_DIGITS)];

const fn bits(digits: &[[u8; 8]; 256]) -> [[u8; 2]; 256] {
    let (mut all, mut at) = ([[0; 2]; 256], 0);
    while at < 8 * 256 {
        let digit = digits[at / 8][at % 8];
        all[at / 8][0] |= ((digit != 0) as u8) << (at % 8);
        all[at / 8][1] |= ((digit == 2) as u8) << (at % 8);
        at += 1;
    }
    all
}

/// Which of a tile's cells are packed: those of the first `width` features with a value below `base`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packing {
    pub base: usize,
    pub width: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Packed<'a> {
    pub packing: Packing,
    /// The rows of the block. The last group may have fewer than the others.
    pub rows: usize,
    /// Group after group, a byte for each feature.
    pub codes: &'a [u8],
}

impl Packing {
    /// The packing that saves the most work, if any does. `values` may end early, with 1 for the rest.
    pub fn choose(rows: usize, columns: &[u16], values: &[f32]) -> Option<Self> {
        if CELL_STEPS * columns.len() as i64 <= TABLE_STEPS * rows.div_ceil(8) as i64 {
            return None;
        }
        let width = usize::from(*columns.iter().max()?) + 1;
        // A feature has at most one cell in each of a block's 4,096 rows.
        let mut counts = vec![[0u16; 2]; width];
        for (&column, &value) in columns.iter().zip(values) {
            let [ones, twos] = &mut counts[usize::from(column)];
            *ones += u16::from(value == 1.0);
            *twos += u16::from(value == 2.0);
        }
        for &column in &columns[values.len()..] {
            counts[usize::from(column)][0] += 1;
        }
        let (mut best, mut most) = (None, 0);
        for base in [2, 3] {
            let groups = Self { base, width }.groups(rows) as i64;
            let mut saved = -groups * TABLE_STEPS;
            for (column, &[ones, twos]) in counts.iter().enumerate() {
                let packed = if base == 2 { ones } else { ones + twos };
                saved += CELL_STEPS * i64::from(packed) - groups;
                if saved > most {
                    (best, most) = (Some(Self { base, width: column + 1 }), saved);
                }
            }
        }
        best
    }

    /// Whether it saves work, if it holds so many features, each with about two cells in a group.
    pub fn suits(self, features: usize) -> bool {
        2 * CELL_STEPS * features as i64 >= self.width as i64 + TABLE_STEPS
    }

    /// What each code becomes when only the `wanted` rows of its group are kept.
    pub fn masked(self, wanted: impl Fn(usize) -> bool) -> [u8; 256] {
        let (mut all, mut done) = ([0; 256], 1);
        for row in 0..self.group_rows() {
            let unit = if wanted(row) { done as u8 } else { 0 };
            for code in done..self.base * done {
                all[code] = all[code - done] + unit;
            }
            done *= self.base;
        }
        all
    }

    #[inline]
    pub fn cells(self) -> &'static [CodeCells; 256] {
        &CELLS[self.base - 2]
    }

    /// For each code: a bit for each row that is not zero, and one for each that is 2.
    #[inline]
    pub fn bits(self) -> &'static [[u8; 2]; 256] {
        &BITS[self.base - 2]
    }

    pub fn group_rows(self) -> usize {
        if self.base == 2 { 8 } else { 5 }
    }

    pub fn groups(self, rows: usize) -> usize {
        rows.div_ceil(self.group_rows())
    }

    /// The digit of a cell, or 0 if it must be listed.
    #[inline]
    pub fn digit(self, column: u16, value: f32) -> u8 {
        let digit = u8::from(value == 1.0) + 2 * u8::from(value == 2.0 && self.base == 3);
        digit * u8::from(usize::from(column) < self.width)
    }

    /// What a digit of 1 is worth in this row of a block.
    #[inline]
    pub fn place_value(self, row: usize) -> u8 {
        self.base.pow((row % self.group_rows()) as u32) as u8
    }

    /// The digits of each code.
    #[inline]
    pub fn digits(self) -> &'static [[u8; 8]; 256] {
        if self.base == 2 { &BINARY_DIGITS } else { &TERNARY_DIGITS }
    }
}

impl<'a> Packed<'a> {
    #[inline]
    pub fn group(&self, group: usize) -> &'a [u8] {
        &self.codes[group * self.packing.width..][..self.packing.width]
    }

    /// The codes that hold a row, and the place of its digit in them.
    #[inline]
    pub fn row(&self, row: usize) -> (&'a [u8], usize) {
        let group_rows = self.packing.group_rows();
        (self.group(row / group_rows), row % group_rows)
    }

    /// Whether the features lie within `columns`, and no code has a digit past the last row.
    pub fn is_sound(&self, columns: usize) -> bool {
        let (packing, group_rows) = (self.packing, self.packing.group_rows());
        let fits = |group: usize| {
            let limit = packing.base.pow(group_rows.min(self.rows - group * group_rows) as u32);
            self.group(group).iter().copied().max().is_some_and(|code| usize::from(code) < limit)
        };
        packing.width <= columns && (0..packing.groups(self.rows)).all(fits)
    }

    /// Appends the columns and the values of a row's cells that are not zero.
    pub fn unpack_row(&self, row: usize, columns: &mut Vec<u16>, values: &mut Vec<f32>) {
        let ((codes, place), digits) = (self.row(row), self.packing.digits());
        let (start, mut count) = (columns.len(), 0);
        columns.resize(start + codes.len(), 0);
        values.resize(start + codes.len(), 0.0);
        let (new_columns, new_values) = (&mut columns[start..], &mut values[start..]);
        // Whether a cell is zero cannot be predicted, so this loop has no branch on it.
        for (column, &code) in codes.iter().enumerate() {
            let digit = digits[usize::from(code)][place % 8];
            (new_columns[count], new_values[count]) = (column as u16, f32::from(digit));
            count += usize::from(digit != 0);
        }
        columns.truncate(start + count);
        values.truncate(start + count);
    }
}
