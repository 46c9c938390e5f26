//! Tables of text cells, as people save them.

mod body;
mod breakpoints;
mod conventions;
mod dialect;
mod headless;
mod open;
mod pairs;
mod plink;
mod reader;
mod workbook;

use std::ops::ControlFlow;
use std::path::PathBuf;

pub use breakpoints::Breakpoints;
pub(super) use open::open;
pub use pairs::read_pairs;
pub(super) use workbook::is_workbook;

use super::cell::{Numbers, is_number, is_value, quoted};
use super::files::InputFile;
use super::format::Format;
use super::lines::Lines;
use super::{Decimal, Place, TableOptions};
use crate::error::{Error, Result};
use dialect::{SAMPLE_BYTES, SAMPLE_LINES};
use sgimc_mutations::table::{Row, Splitter};
use workbook::Sheet;

/// The advice on a number such as `1,234` in a table that `--decimal` does not reach.
const UNGROUP: &str = "write numbers with a decimal point, and without grouping their digits";

/// Where the rows of a table come from. They can be read any number of times.
enum Origin {
    Text { delimiter: u8 },
    Sheet(Box<Sheet>),
}

type Flow = Result<ControlFlow<()>>;

struct Table {
    path: PathBuf,
    origin: Origin,
    /// The names of the columns in the file, then of those that its folders add.
    names: Vec<String>,
    /// The values of the columns that folders add.
    constants: Vec<String>,
    /// Columns without a name that hold nothing, as beside a table in a spreadsheet.
    margins: Vec<usize>,
    /// Columns that the file itself marks as no traits.
    factors: Vec<usize>,
    /// The number of the first line after the header.
    body_start: u64,
    numbers: Numbers,
    /// Lines above the header.
    title_lines: usize,
}

impl Table {
    /// Opens a table, and returns its first rows too. The first of them is taken as the header.
    fn open(file: &InputFile, options: &TableOptions) -> Result<(Self, Vec<Row>)> {
        let origin = match Format::of(&file.path)? {
            Format::Zip => {
                Origin::Sheet(Box::new(Sheet::open(&file.path, options.sheet.as_deref())?))
            }
            _ => Origin::Text { delimiter: dialect::delimiter(&file.path)? },
        };
        let mut table = Self {
            path: file.path.clone(),
            origin,
            names: Vec::new(),
            constants: file.partitions.iter().map(|p| p.1.clone().unwrap_or_default()).collect(),
            margins: Vec::new(),
            factors: Vec::new(),
            body_start: 0,
            numbers: Numbers::Unknown,
            title_lines: 0,
        };
        let (mut rows, mut bytes) = (Vec::new(), 0);
        table.scan(&mut |row| {
            bytes += row.bytes();
            rows.push(row.clone());
            let enough = rows.len() == SAMPLE_LINES || bytes > SAMPLE_BYTES && rows.len() > 2;
            Ok(if enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        if let Origin::Sheet(_) = table.origin {
            // A sheet does not store the empty cells at the end of a row.
            let width = rows.iter().map(Row::len).max().unwrap_or(0);
            rows.iter_mut().for_each(|row| row.resize(width));
        }
        // TASSEL's newer form has a line of types between its tag and its header.
        let is_typed = rows.len() > 2 && rows[0].get(0).eq_ignore_ascii_case("<Phenotype>");
        table.title_lines = if is_typed { 2 } else { dialect::title_rows(&rows) };
        if is_typed {
            let is_factor = |&at: &usize| !rows[1].get(at).eq_ignore_ascii_case("data");
            table.factors = (1..rows[2].len()).filter(is_factor).collect();
        }
        rows.drain(..table.title_lines);
        let Some((header, body)) = rows.split_first() else {
            return Err(Error::input("the file is empty").in_file(&file.path));
        };
        table.body_start = header.line + 1;
        table.names = (0..header.len()).map(|column| header.name(column).to_owned()).collect();
        if is_typed {
            table.names[0] = "<Trait>".to_owned();
        }
        // Its older form has lines that tell a trait's trials apart.
        let is_trial = |row: &&Row| row.get(0).starts_with("<Header name=");
        let trials = body.iter().take_while(is_trial).count();
        for row in &body[..trials] {
            let names = table.names.iter_mut().zip(row.cells()).skip(1);
            names.for_each(|(name, trial)| name.extend(["_", trial]));
            table.body_start = row.line + 1;
        }
        let unnamed_rows = |row: &Row| row.len() == header.len() + 1;
        let is_numbered = |(row, number): (&Row, usize)| {
            is_number(row.get(0)) && !is_value(row.get(1))
                || row.get(0).parse() == Ok(number) && body.len() > 2
        };
        if body.iter().all(unnamed_rows)
            && body.iter().any(|row| !row.get(header.len()).is_empty())
            && (!super::header::is_heading(header.get(0))
                || header.quoted
                || body.iter().zip(1..).all(is_numbered))
        {
            // R gives its column of row names no heading.
            table.names.insert(0, String::new());
        }
        let is_margin = |column: usize, names: &[String]| {
            names[column].is_empty() && body.iter().all(|row| row.get(column).is_empty())
        };
        while is_margin(table.names.len() - 1, &table.names) && table.names.len() > 1 {
            table.names.pop();
        }
        table.margins = (0..table.names.len()).filter(|&at| is_margin(at, &table.names)).collect();
        table.factors.retain(|&at| at < table.names.len());
        table.names.extend(file.partitions.iter().map(|partition| partition.0.clone()));
        table.numbers = table.detect_numbers(body, options.decimal);
        Ok((table, rows))
    }

    fn detect_numbers(&self, body: &[Row], given: Option<Decimal>) -> Numbers {
        let cells = body.iter().flat_map(|row| row.cells().skip(1));
        match (&self.origin, given) {
            // The numbers of a sheet have points, whatever its user sees.
            (Origin::Sheet(_), _) => Numbers::Unknown,
            (_, Some(mark)) => Numbers::Given(mark),
            (Origin::Text { .. }, None) => Numbers::detect(cells),
        }
    }

    /// How many columns the file itself has.
    fn stored(&self) -> usize {
        self.names.len() - self.constants.len()
    }

    /// Makes `first`, which was taken as the header, a row of the body.
    fn name_columns(&mut self, first: &Row, names: &[impl AsRef<str>]) {
        self.body_start = first.line;
        let names = names.iter().map(|name| name.as_ref().to_owned());
        self.names.splice(..self.stored(), names);
    }

    fn place(&self, row: &Row) -> Place {
        match self.origin {
            Origin::Text { .. } => Place::Line(row.line),
            Origin::Sheet(_) => Place::Row(row.line),
        }
    }

    /// Visits every row that is not blank. Returns how many lines were not UTF-8.
    fn scan(&self, visit: &mut dyn FnMut(&mut Row) -> Flow) -> Result<u64> {
        match &self.origin {
            Origin::Sheet(sheet) => sheet.scan(visit).map(|()| 0),
            Origin::Text { delimiter } => {
                let (mut lines, mut row) = (Lines::open(&self.path)?, Row::default());
                let mut splitter = Splitter::new(*delimiter);
                while lines.next_row(&mut splitter, &mut row)? {
                    let declaration = row.line == 1 && row.get(0).starts_with("sep=");
                    if !declaration && !row.is_blank() && visit(&mut row)?.is_break() {
                        break;
                    }
                }
                Ok(lines.legacy())
            }
        }
    }

    /// Visits the rows below the header, each with one cell for each name.
    fn scan_body(&self, visit: &mut dyn FnMut(&Row) -> Flow) -> Result<u64> {
        self.scan(&mut |row| {
            if row.line < self.body_start {
                return Ok(ControlFlow::Continue(()));
            }
            let place = self.place(row);
            self.complete(row)
                .and_then(|()| visit(row))
                .map_err(|error| place.locate(&self.path, error))
        })
    }

    fn for_each_row(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<u64> {
        self.scan_body(&mut |row| visit(row).map(ControlFlow::Continue))
    }

    fn complete(&self, row: &mut Row) -> Result<()> {
        let width = self.stored();
        let mut outside = self.margins.iter().copied().chain(width..row.len());
        let stray = outside.find(|&column| !row.get(column).is_empty());
        if let Some(column) = stray.filter(|&column| column < width) {
            let cell = quoted(row.get(column));
            return Err(Error::input(format!(
                "{cell} is in column {}, which has no name",
                column + 1
            )));
        }
        if stray.is_some() || row.len() < width && matches!(self.origin, Origin::Text { .. }) {
            return Err(Error::input(format!("expected {width} cells and found {}", row.len()))
                .advise("complete or remove the line, and quote any cell that holds a delimiter"));
        }
        row.resize(width);
        self.constants.iter().for_each(|constant| row.push(constant));
        Ok(())
    }
}
