//! Opens a table of text cells: finds its header, any convention that it follows, and its shape.

use super::body::TextBody;
use super::conventions::{Convention, FILE_NAME};
use super::dialect::{FirstLine, first_line};
use super::headless::Look;
use super::plink::{Codes, family_column};
use super::reader::TableReader;
use super::{Origin, Table};
use crate::error::{Error, Result};
use crate::input::cell::Numbers;
use crate::input::files::InputFile;
use crate::input::format::Reader;
use crate::input::header::Header;
use crate::input::request::{Ask, Request};
use crate::input::shape::{Body, Shape};
use crate::input::{Decimal, Layout, Purpose};
use sgimc_mutations::table::Row;

pub(in crate::input) fn open(
    file: &InputFile,
    first_row: u64,
    request: &mut Request<'_>,
) -> Result<Box<dyn Reader>> {
    let (ask, job, path) = (request.ask, request.job, &file.path);
    let (mut table, mut rows) = Table::open(file, ask.options)?;
    match &table.origin {
        Origin::Text { .. } => request.refuse_sheet(path)?,
        Origin::Sheet(sheet) => sheet.choice.iter().for_each(|choice| {
            request.note(path, format!("{choice}; {} chooses another", ask.flag("sheet")));
        }),
    }
    let file_name = path.file_name().unwrap_or_default().to_string_lossy();
    let lower_name = file_name.to_lowercase();
    let headless = find_header(&mut table, &rows, &lower_name, request)?;
    let convention = Convention::of(&table.names, &lower_name, &rows, ask.purpose, ask.options);
    if convention.is_some_and(|it| it.needs_file_name(&table.names)) {
        let name = file_name.trim_end_matches(".gz");
        table.names.push(FILE_NAME.to_owned());
        table.constants.push(name.rsplit_once('.').map_or(name, |split| split.0).to_owned());
    }
    rows.retain(|row| row.line >= table.body_start);
    if table.title_lines > 0 {
        request.note(path, format!("{} lines above the header were skipped", table.title_lines));
    }
    if table.numbers == Numbers::Seen(Decimal::Comma) {
        job.log(format!("{}: numbers have a decimal comma", path.display()));
    }
    for row in &mut rows {
        table.complete(row).map_err(|error| table.place(row).locate(path, error))?;
    }
    let body = TextBody { table: &table, rows: &rows, job };
    let columns = (&table.names[..], table.stored());
    let shape = request.shape(path, columns, &body, |mut header, request| {
        let unused = table.factors.iter().filter(|_| ask.purpose.is_entries());
        table.margins.iter().chain(unused).for_each(|&column| _ = header.take(column));
        let mut shape = match convention {
            Some(convention) => {
                request.note(path, format!("this is {}", convention.name));
                let options = &convention.complete(&table.names, &rows, ask);
                let is_unused = |&at: &usize| options.ignore.contains(&table.names[at]);
                (0..table.stored()).filter(is_unused).for_each(|at| _ = header.take(at));
                let presence = convention.presence;
                let shape = Shape::decide(header, &body, Ask { options, presence, ..ask })?;
                Shape { is_guess: shape.is_guess && options.layout.is_none(), ..shape }
            }
            None => Shape::decide(header, &body, ask)?,
        };
        shape.is_guess |= headless;
        Ok(shape)
    })?;
    let code = convention.and_then(|it| it.code).filter(|_| ask.guesses_codes());
    let codes = Codes::of(code, &shape, &body, ask.purpose)?;
    let family = family_column(&shape, &body, request)?;
    Ok(Box::new(TableReader { table, shape, first_row, convention, codes, family }))
}

/// Names the columns of a table without a header. Returns whether they are merely those of a long one.
fn find_header(table: &mut Table, rows: &[Row], file: &str, request: &Request<'_>) -> Result<bool> {
    let (ask, job, path) = (request.ask, request.job, table.path.clone());
    let (header, body_start) = (table.names.clone(), table.body_start);
    let width = rows[0].len();
    if width > table.stored() && rows[0].cells().skip(table.stored()).any(|cell| !cell.is_empty())
        || width < table.stored()
    {
        return Ok(false);
    }
    let mut rows = rows.to_vec();
    rows.iter_mut().for_each(|row| row.resize(table.stored()));
    let numbers: Vec<_> = (1..=table.stored()).map(|number| number.to_string()).collect();
    table.name_columns(&rows[0], &numbers);
    let body = TextBody { table, rows: &rows, job };
    let delimiter = match table.origin {
        Origin::Text { delimiter } => Some(delimiter),
        Origin::Sheet(_) => None,
    };
    let is_unique = &|column| body.repeats(column).is_ok_and(|repeats| !repeats);
    let is_in_x = &|column| {
        !ask.options.transpose
            && ask.share_in_x(&body.sample(column)).is_ok_and(|share| share > Some(0.5))
    };
    let look = Look { file, delimiter, rows: &rows, purpose: ask.purpose, is_unique, is_in_x };
    let is_long = ask.options.layout == Some(Layout::Long);
    if let Some(names) = look.known_names().filter(|_| !is_long) {
        request.note(&path, "there is no header, so the columns are named by what they hold");
        table.name_columns(&rows[0], &names);
        return Ok(false);
    }
    let expect_long =
        is_long || look.is_ratings() || ask.purpose == Purpose::Pairs && rows[0].len() == 2;
    let has_key = ask.options.row_key.is_some();
    let mut first = first_line(&rows[0], &rows[1..], expect_long);
    let is_open = !expect_long && !has_key && ask.options.layout.is_none();
    if first != FirstLine::Header && is_open && (2..=4).contains(&numbers.len()) {
        let header = Header::new(&numbers, numbers.len(), &[])?;
        let is_long = Shape::is_long(&header, &body, ask).map_err(|error| error.in_file(&path))?;
        first = if is_long { FirstLine::Entry } else { FirstLine::Values };
    }
    match first {
        FirstLine::Entry if !has_key && ask.options.layout != Some(Layout::Wide) => {
            let names = look.long_names(&ask.options.ignore);
            request.note(
                &path,
                format!("there is no header, so the columns are called {}", names.join(", ")),
            );
            table.name_columns(&rows[0], &names);
            Ok(true)
        }
        FirstLine::Values if !has_key => {
            let error =
                Error::input("the table has values where its header should be").advise(format!(
                    "add a first line that names the columns, starting with id; or give {} long if \
                 they are row, column and value; or, if this is the header, name its column of \
                 rows with {}",
                    ask.flag("layout"),
                    ask.flag("row-key"),
                ));
            Err(table.place(&rows[0]).locate(&path, error))
        }
        _ => {
            (table.names, table.body_start) = (header, body_start);
            Ok(false)
        }
    }
}
