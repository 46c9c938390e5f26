//! Aligned tables for people to read.

use std::fmt::{self, Display};

pub use sgimc_stream::readable::{count, printable, probability, shorten, signed, significant};

/// Columns of text are set flush left, and columns of numbers flush right.
pub struct Table {
    /// `<` or `>` for each column.
    alignment: Vec<u8>,
    lines: Vec<Vec<String>>,
}

impl Table {
    /// The last character of `alignment` serves any further columns.
    pub fn new(alignment: &str) -> Self {
        Self { alignment: alignment.into(), lines: Vec::new() }
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        let printable = |cell: String| printable(&cell).replace('\n', "\u{fffd}");
        self.lines.push(cells.into_iter().map(|cell| printable(cell.to_string())).collect());
    }

    /// Adds a line of a table with two columns.
    pub fn fact(&mut self, label: &str, value: impl Display) {
        self.push([label.to_owned(), value.to_string()]);
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = vec![0; self.lines.iter().map(Vec::len).max().unwrap_or(0)];
        for (column, cell) in self.lines.iter().flat_map(|line| line.iter().enumerate()) {
            widths[column] = cell.chars().count().max(widths[column]);
        }
        for line in &self.lines {
            let cells = line.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
                match self.alignment.get(column).or(self.alignment.last()) {
                    Some(b'>') => format!("{cell:>width$}"),
                    _ => format!("{cell:<width$}"),
                }
            });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up() {
        let mut table = Table::new("<>");
        table.push(["name", "R²", "n"]);
        table.push(["é\x1b", &significant(-0.012345, 3), &count(1234567)]);
        table.push(["x", &significant(2.5e-7, 2), &count(12)]);
        let expected =
            "name       R²          n\né\u{fffd}    -0.0123  1,234,567\nx      2.5e-7         12\n";
        assert_eq!(table.to_string(), expected);
    }
}
