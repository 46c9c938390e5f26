//! A few consecutive rows in plain CSR form, on their way into or out of a store.

use super::matrix::Matrix;
use crate::error::Result;

#[derive(Debug, Default)]
pub(crate) struct RowChunk {
    ends: Vec<u32>,
    features: Vec<u32>,
    /// Empty while every value is 1.
    values: Vec<f32>,
}

/// The features of a row in rising order, and their values unless all are 1.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub features: &'a [u32],
    pub values: Option<&'a [f32]>,
}

impl Row<'_> {
    pub fn cells(self) -> impl Iterator<Item = (u32, f32)> {
        let value = move |cell: usize| self.values.map_or(1.0, |all| all[cell]);
        self.features.iter().enumerate().map(move |(cell, &feature)| (feature, value(cell)))
    }
}

impl RowChunk {
    /// Decodes one block of a matrix.
    pub fn of_block(matrix: &Matrix, block: usize) -> Result<Self> {
        let rows = matrix.blocks[block].rows.clone();
        let (mut next, mut valued) = (vec![0u32; rows.len()], false);
        matrix.for_each_cell(block..block + 1, |row, _, value| {
            next[row - rows.start] += 1;
            valued |= value != 1.0;
        })?;
        let mut cells = 0;
        for count in &mut next {
            cells += std::mem::replace(count, cells);
        }
        let mut features = vec![0; cells as usize];
        let mut values = vec![0.0; if valued { cells as usize } else { 0 }];
        matrix.for_each_cell(block..block + 1, |row, feature, value| {
            let cell = &mut next[row - rows.start];
            features[*cell as usize] = feature as u32;
            if valued {
                values[*cell as usize] = value;
            }
            *cell += 1;
        })?;
        Ok(Self { ends: next, features, values })
    }

    pub fn with_capacity(cells: usize) -> Self {
        Self { features: Vec::with_capacity(cells), ..Self::default() }
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn cells(&self) -> usize {
        self.features.len()
    }

    pub fn push(&mut self, row: Row<'_>) {
        if let Some(values) = row.values.filter(|values| values.iter().any(|&x| x != 1.0)) {
            self.values.reserve(self.features.capacity() - self.values.len());
            self.values.resize(self.features.len(), 1.0);
            self.values.extend_from_slice(values);
        }
        self.features.extend_from_slice(row.features);
        if !self.values.is_empty() {
            self.values.resize(self.features.len(), 1.0);
        }
        self.ends.push(self.features.len() as u32);
    }

    pub fn is_binary(&self) -> bool {
        self.values.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> {
        self.ends.iter().scan(0, |start, &end| {
            let cells = std::mem::replace(start, end as usize)..end as usize;
            let values = (!self.is_binary()).then(|| &self.values[cells.clone()]);
            Some(Row { features: &self.features[cells], values })
        })
    }
}
