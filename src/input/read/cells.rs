//! Fills batches for the readers of features, and passes them on when they are full.

use crate::error::Result;
use crate::input::values::{Batch, Code, Key, Tally};

pub(super) struct Cells<'a> {
    batch: Batch,
    pub tally: &'a Tally,
    emit: &'a mut dyn FnMut(&mut Batch) -> Result<()>,
    transpose: bool,
    row_name: String,
    /// The code of `row_name` in this batch.
    row: Option<Code>,
    /// The codes in this batch of the features that `push_known` has seen.
    known: Vec<Option<Code>>,
}

impl<'a> Cells<'a> {
    pub fn new(
        emit: &'a mut dyn FnMut(&mut Batch) -> Result<()>,
        tally: &'a Tally,
        transpose: bool,
    ) -> Self {
        let (batch, row_name, known) = Default::default();
        Self { batch, tally, emit, transpose, row_name, row: None, known }
    }

    /// Whether the rows that it is given become features, and the features rows.
    pub fn is_transposed(&self) -> bool {
        self.transpose
    }

    /// Lets a fast path fill an empty batch, and passes that on if it says that it could.
    pub fn fill(&mut self, fill: impl FnOnce(&mut Batch) -> bool) -> Result<bool> {
        self.flush()?;
        let is_filled = fill(&mut self.batch);
        if !is_filled {
            self.batch.clear();
        }
        self.flush().map(|()| is_filled)
    }

    /// Declares a row, and gives it the cells that follow.
    #[inline]
    pub fn row(&mut self, name: &str) -> Result<()> {
        if self.row.is_some() && name == self.row_name {
            return Ok(());
        }
        self.end_run();
        self.row = None;
        if self.batch.is_full() {
            self.flush()?;
        }
        self.row_name.replace_range(.., name);
        self.row = Some(self.batch.code(name));
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, feature: Key<'_>, value: f32) -> Result<()> {
        self.make_room()?;
        let code = self.code(feature);
        self.batch.push(code, value);
        Ok(())
    }

    /// Like `push`, for a feature that the reader always gives the same small `number`.
    #[inline]
    pub fn push_known(&mut self, number: usize, feature: &str, value: f32) -> Result<()> {
        self.make_room()?;
        if number >= self.known.len() {
            self.known.resize(number + 1, None);
        }
        let code = *self.known[number].get_or_insert_with(|| self.batch.code(feature));
        self.batch.push(code, value);
        Ok(())
    }

    pub fn declare(&mut self, feature: Key<'_>) -> Result<()> {
        self.make_room()?;
        let code = self.code(feature);
        self.batch.declared.push(code);
        Ok(())
    }

    /// Passes the batch on. No row is current afterwards.
    pub fn flush(&mut self) -> Result<()> {
        self.end_run();
        self.row = None;
        self.known.clear();
        if self.batch.runs.is_empty() && self.batch.declared.is_empty() {
            return Ok(());
        }
        if self.transpose {
            transpose(&mut self.batch);
        }
        (self.emit)(&mut self.batch)?;
        self.batch.clear();
        Ok(())
    }

    #[inline]
    fn code(&mut self, key: Key<'_>) -> Code {
        match key {
            Key::Index(index) => Code(index),
            Key::Text(name) => self.batch.code(name),
        }
    }

    #[inline]
    fn make_room(&mut self) -> Result<()> {
        if self.batch.is_full() {
            let in_row = self.row.is_some();
            self.flush()?;
            self.row = in_row.then(|| self.batch.code(&self.row_name));
        }
        Ok(())
    }

    fn end_run(&mut self) {
        if let Some(row) = self.row {
            self.batch.end_run(row);
        }
    }
}

fn transpose(batch: &mut Batch) {
    let rows = std::mem::take(&mut batch.runs);
    let empty = std::mem::replace(&mut batch.declared, rows.iter().map(|run| run.0).collect());
    let mut start = 0;
    for (row, end) in rows {
        for cell in start..end {
            let feature = std::mem::replace(&mut batch.features[cell as usize], row);
            batch.runs.push((feature, cell + 1));
        }
        start = end;
    }
    batch.runs.extend(empty.into_iter().map(|feature| (feature, start)));
}
