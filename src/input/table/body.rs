//! Answers questions about the cells of a text table, from its first rows or by reading it again.

use std::ops::ControlFlow;

use sgimc_mutations::table::Row;

use super::Table;
use crate::error::Result;
use crate::input::cell::Numbers;
use crate::input::shape::{Body, VisitCell};
use crate::job::Job;
use crate::stream::NameIndex;

pub(super) struct TextBody<'a> {
    pub table: &'a Table,
    pub rows: &'a [Row],
    pub job: &'a Job,
}

impl Body for TextBody<'_> {
    fn sample(&self, column: usize) -> Vec<String> {
        self.rows.iter().map(|row| row.name(column).to_owned()).collect()
    }

    fn is_numeric(&self, column: usize) -> bool {
        let mut cells = self.rows.iter().map(|row| row.get(column));
        cells.all(|cell| cell.is_empty() || cell.parse::<f64>().is_ok())
    }

    fn repeats(&self, column: usize) -> Result<bool> {
        let (mut seen, mut repeats) = (NameIndex::default(), false);
        self.table.scan_body(&mut |row| {
            self.job.check()?;
            repeats = seen.names().len() > seen.intern(row.get(column))? as usize;
            Ok(if repeats { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(repeats)
    }

    fn scan(&self, columns: &[usize], mut lines: usize, visit: &mut VisitCell<'_>) -> Result<()> {
        if columns.is_empty() {
            return Ok(());
        }
        let outcome = self.table.scan_body(&mut |row| {
            self.job.check()?;
            columns.iter().enumerate().try_for_each(|(at, &column)| visit(at, row.name(column)))?;
            lines -= 1;
            Ok(if lines == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        });
        outcome.map(drop)
    }

    fn numbers(&self) -> Numbers {
        self.table.numbers
    }
}
