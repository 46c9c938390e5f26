//! Small tables that list names, or give each name a text.

use std::path::Path;

use sgimc_text::Row;

use crate::error::{Error, Result};
use crate::input::formats::files::InputFile;
use crate::input::formats::text::TextTable;
use crate::input::formats::{self, Body, Contents, Format, Table};
use crate::input::roles::{Ask, FirstLine, Form, Header, Planner, Purpose, first_line};
use crate::input::values::cell::{Numbers, is_number, listed, quoted};
use crate::input::values::headings::{ROW, Usual, is_entity, is_usual};
use crate::input::values::{Decimal, Layout, TableOptions};
use crate::job::Job;
use crate::stream::{NameIndex, budget};

/// The advice on a number such as `1,234` in a table that `--decimal` does not reach.
pub(super) const UNGROUP: &str =
    "write numbers with a decimal point, and without grouping their digits";

const NAME: Usual = &["feature row column", "id", "name"];
const TEXT: Usual = &["group factor penalty penaltyfactor compound lineage fold"];

/// Reads a small table that gives each name a text, such as a group or a penalty factor.
///
/// A table of two columns needs no header. In a wider one, the names are in the column `feature`,
/// `row`, `id` or `name`, and the texts in `group`, `factor`, `penalty`, `compound` or `lineage`.
/// Lines with no text are left out, and numbers come back with a decimal point.
pub fn read_pairs(path: impl AsRef<Path>, job: &Job) -> Result<Vec<(String, String)>> {
    let path = path.as_ref();
    let (mut table, rows) = open_text(path)?;
    let headed = table.names.iter().any(|name| is_usual(name, NAME) || is_usual(name, TEXT));
    let is_data =
        is_number(rows[0].get(1)) || first_line(&rows[0], &rows[1..], false) != FirstLine::Header;
    if table.names.len() == 2 && !headed && is_data {
        table.name_columns(&rows[0], &["name", "group"]);
    }
    let mut header = Header::new(&table.names, table.names.len(), &[])?;
    let text = header.take_usual(TEXT);
    let name = header.take_usual(NAME).or_else(|| header.take_usual(ROW));
    let name = name.or_else(|| header.take_first());
    let text = text.or_else(|| header.take_first().filter(|_| table.names.len() == 2));
    let (Some(name), Some(text)) = (name, text) else {
        let cause = format!("cannot tell which two columns to read among {}", listed(&table.names));
        return Err(Error::input(cause)
            .in_file(path)
            .advise("give two columns: a name, then its group or factor"));
    };
    let [name_key, text_key] = [name, text].map(|column| quoted(&table.names[column]));
    job.log(format!("{}: names in {name_key}, each with its {text_key}", path.display()));

    // `4.10` is a lineage, unless the table has decimal commas.
    let has_commas = table.numbers == Numbers::Seen(Decimal::Comma);
    let is_local =
        |text: &str| text.contains([',', '\u{a0}', '\u{202f}']) || has_commas && text.contains('.');
    let (mut pairs, mut blank, mut bytes) = (Vec::new(), 0, 0);
    table.for_each_row(|row| {
        job.check()?;
        let text = match row.name(text) {
            "" => {
                blank += 1;
                return Ok(());
            }
            text if is_local(text) => match table.numbers.parse(text) {
                Ok(number) => number.map_or_else(|| text.to_owned(), |it| it.to_string()),
                Err(error) => return Err(error.advise(UNGROUP)),
            },
            text => text.to_owned(),
        };
        if row.name(name).is_empty() {
            return Err(
                Error::input("the name is missing").advise("fill it in, or remove the line")
            );
        }
        bytes += budget::table_bytes(1, row.name(name).len() + text.len());
        // Past the budget the rest is only measured, so that the refusal can name one that would do.
        if budget::allow_tables(bytes).is_ok() {
            pairs.push((row.name(name).to_owned(), text));
        }
        Ok(())
    })?;
    budget::allow_tables(bytes).map_err(|error| error.in_file(path))?;
    if blank > 0 {
        job.note(format!("{}: {blank} names have no {text_key} and were left out", path.display()));
    } else if pairs.is_empty() {
        job.note(format!("{}: the table lists nothing, and changes nothing", path.display()));
    }
    Ok(pairs)
}

/// A text table or a workbook, with its first rows.
pub(super) fn open_text(path: &Path) -> Result<(TextTable, Vec<Row>)> {
    let is_sheet = Format::of(path)? == Format::Zip;
    TextTable::open(&InputFile::named(path), &TableOptions::default(), is_sheet)
}

/// The names in a list of one a line, or those of the rows of a table. `of_columns` takes the
/// columns of a long one instead.
pub(crate) fn read_names(path: &Path, of_columns: bool, job: &Job) -> Result<NameIndex> {
    let (options, mut names) = (TableOptions::default(), NameIndex::default());
    let ask = Ask { is_quiet: true, ..Ask::new(Purpose::Entries, &options, job) };
    let mut add = |name: &str| if name.is_empty() { Ok(()) } else { names.intern(name).map(drop) };

    let open = || formats::open(&InputFile::named(path), Format::of(path)?, &options, job);
    if let Contents::Table(Table::Text(mut list), rows) = open()?
        && list.names.len() == 1
    {
        if !is_entity(&list.names[0]) {
            list.name_columns(&rows[0], &["id"]);
        }
        return list.for_each_row(|row| add(row.name(0))).map(|_| names);
    }
    // Only the rows matter, so a doubt about the other columns is no reason to refuse.
    for layout in [None, Some(Layout::Wide)] {
        let Contents::Table(table, rows) = open()? else { break };
        let options = &TableOptions { layout, ..TableOptions::default() };
        let (mut planner, ask) = (Planner::default(), Ask { options, ..ask });
        planner.add(table, rows, ask)?;
        if let Ok([(table, plan)]) = planner.finish(ask).as_deref() {
            let Some(row) = plan.shape.row else { break };
            let row = match plan.shape.form {
                Form::Long { column, .. } if of_columns => column,
                _ => row,
            };
            let body = Body::new(std::slice::from_ref(table), Default::default(), job)?;
            return body.scan(&[row], usize::MAX, |_, name| add(name)).map(|()| names);
        }
    }
    Err(Error::input("cannot tell which column names the rows")
        .in_file(path)
        .advise("give a list with one name a line"))
}
