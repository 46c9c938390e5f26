//! Tables of text cells, as people save them.

pub(crate) mod dialect;
mod workbook;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use sgimc_text::{Row, Splitter};
pub(crate) use workbook::is_workbook;

use super::files::InputFile;
use super::lines::Lines;
use crate::error::{Error, Result};
use crate::input::values::cell::{Numbers, has_two_readings, is_number, is_value, quoted};
use crate::input::values::headings::is_heading;
use crate::input::values::{Decimal, Place, TableOptions, Tally};
use dialect::{SAMPLE_BYTES, SAMPLE_LINES};
use workbook::Sheet;

/// Where the rows of a table come from. They can be read any number of times.
enum Origin {
    Text { delimiter: u8 },
    Sheet(Box<Sheet>),
}

pub(crate) type Flow = Result<ControlFlow<()>>;

pub(crate) struct TextTable {
    pub path: PathBuf,
    origin: Origin,
    /// The names of the columns in the file, then of those that its folders add.
    pub names: Vec<String>,
    /// The values of the columns that folders add.
    constants: Vec<String>,
    /// Columns without a name that hold nothing, as beside a table in a spreadsheet.
    pub margins: Vec<usize>,
    /// Columns that the file itself marks as no traits.
    pub factors: Vec<usize>,
    /// The number of the first line after the header.
    pub body_start: u64,
    pub numbers: Numbers,
    /// Its first lines have numbers such as `1.234`, and nothing that shows what that is.
    pub has_open_numbers: bool,
    /// Lines above the header.
    pub title_lines: usize,
}

impl TextTable {
    /// Opens a table, and returns its first rows too. The first of them is taken as the header.
    pub fn open(
        file: &InputFile,
        options: &TableOptions,
        is_sheet: bool,
    ) -> Result<(Self, Vec<Row>)> {
        let origin = match is_sheet {
            true => Origin::Sheet(Box::new(Sheet::open(&file.path, options.sheet.as_deref())?)),
            false => Origin::Text { delimiter: dialect::delimiter(&file.path)? },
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
            has_open_numbers: false,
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
            && (!is_heading(header.get(0))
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
        let is_open = |row: &Row| row.cells().skip(1).any(has_two_readings);
        table.has_open_numbers =
            !is_sheet && table.numbers == Numbers::Unknown && body.iter().any(is_open);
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
    pub fn stored(&self) -> usize {
        self.names.len() - self.constants.len()
    }

    /// A sheet has none.
    pub fn delimiter(&self) -> Option<u8> {
        match self.origin {
            Origin::Text { delimiter } => Some(delimiter),
            Origin::Sheet(_) => None,
        }
    }

    /// What to tell the user, if the sheet was picked from several.
    pub fn choice_of_sheet(&self) -> Option<&str> {
        let Origin::Sheet(sheet) = &self.origin else { return None };
        sheet.choice.as_deref()
    }

    pub fn add_constant(&mut self, name: &str, value: String) {
        self.names.push(name.to_owned());
        self.constants.push(value);
    }

    pub fn constant(&self, column: usize) -> Option<&str> {
        self.constants.get(column.checked_sub(self.stored())?).map(String::as_str)
    }

    /// Makes `first`, which was taken as the header, a row of the body.
    pub fn name_columns(&mut self, first: &Row, names: &[impl AsRef<str>]) {
        self.body_start = first.line;
        let names = names.iter().map(|name| name.as_ref().to_owned());
        self.names.splice(..self.stored(), names);
    }

    pub fn place(&self, row: &Row) -> Place {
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

    /// Visits the rows below the header, each with one cell for each name and with the count of
    /// those before it. Returns the count of all.
    pub fn scan_body(
        &self,
        tally: &Tally,
        visit: &mut dyn FnMut(&Row, u64) -> Flow,
    ) -> Result<u64> {
        let header = &self.names[..self.stored()];
        let (is_worded, mut count) = (!header.iter().all(|name| is_number(name)), 0);
        let legacy = self.scan(&mut |row| {
            if row.line < self.body_start {
                return Ok(ControlFlow::Continue(()));
            }
            // Files that were joined end to end have a header each.
            if is_worded && header.iter().enumerate().all(|(at, name)| row.get(at) == name) {
                tally.headers.fetch_add(1, Relaxed);
                return Ok(ControlFlow::Continue(()));
            }
            let place = self.place(row);
            count += 1;
            self.complete(row)
                .and_then(|()| visit(row, count - 1))
                .map_err(|error| place.locate(&self.path, error))
        })?;
        tally.legacy_lines.fetch_add(legacy, Relaxed);
        Ok(count)
    }

    pub fn for_each_row(&self, mut visit: impl FnMut(&Row) -> Result<()>) -> Result<u64> {
        self.scan_body(&Tally::default(), &mut |row, _| visit(row).map(ControlFlow::Continue))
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
