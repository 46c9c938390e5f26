//! Checks that need every line of a table, or every table of an input.

use std::collections::HashSet;
use std::ops::ControlFlow::Continue;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::conventions::FILE_NAME;
use super::evidence::Evidence;
use super::shape::{Form, Shape};
use super::{Ask, Purpose};
use crate::error::{Error, Result};
use crate::input::formats::columnar::{plain_type, unreadable};
use crate::input::formats::{Body, Picks, Table};
use crate::input::values::cell::quoted;
use crate::stream::{Array, NameIndex};

/// The line of each row of a wide table. The store never sees zeros, so it could not tell that
/// two lines of one row disagree.
#[derive(Default)]
pub(crate) struct RowLines {
    names: NameIndex,
    hashes: Array<u64>,
}

impl RowLines {
    /// Whether a row is new. It is an error if it came before with another `hash` of its cells.
    pub fn is_new(&mut self, name: &str, hash: u64, flags: &str) -> Result<bool> {
        let position = self.names.intern(name)? as usize;
        self.hashes.pace_jump();
        match self.hashes.get(position) {
            None => self.hashes.push(hash).map(|()| true),
            Some(&earlier) if earlier == hash => Ok(false),
            Some(_) => Err(Error::input(format!(
                "the row {} comes twice, with other values",
                quoted(name)
            ))
            .advise(format!(
                "keep one line for each row, or choose the column of names with {flags}row-key; \
                 if each line is an event or a hit, name its column with {flags}feature-key too"
            ))),
        }
    }
}

pub(super) fn all_lines(evidence: &Evidence<'_>, shape: &Shape) -> Result<()> {
    let (ask, body, columns) = (evidence.ask, evidence.body, shape.wide_columns());
    let is_unreadable = |&&at: &&usize| plain_type(body.first().kind(at)).is_none();
    if let Some(&at) = columns.iter().find(is_unreadable).filter(|_| ask.purpose != Purpose::Labels)
    {
        let flag = ask.flag_with("ignore", &evidence.names[at]);
        return Err(unreadable(body.first().kind(at))
            .at(format!("column {}", quoted(&evidence.names[at])))
            .advise(format!("convert the column, or leave it out with {flag}")));
    }
    refuse_joined_reports(evidence, shape)?;
    // One text file is checked while it is read. Other tables are read in parts, side by side.
    let is_in_parts = !matches!(body.tables, [Table::Text(_)]);
    let is_wide = ask.purpose == Purpose::Features && !columns.is_empty() && shape.family.is_none();
    let Some(row) = shape.row.filter(|_| is_in_parts && is_wide) else { return Ok(()) };
    if !evidence.repeats(row)? {
        return Ok(());
    }
    for group in body.first().groups(0, columns)? {
        let (mut lines, mut buffer, flags) = (RowLines::default(), String::new(), ask.flag(""));
        body.for_each_line(&[group, &[row]].concat(), |line| {
            let add =
                |hash, &at: &usize| xxh3_64_with_seed(line.text(at, &mut buffer).as_bytes(), hash);
            let hash = group.iter().fold(0, add);
            let is_new = lines.is_new(line.name(row, &mut buffer), hash, &flags);
            is_new.map(|_| Continue(())).map_err(|error| error.at(line.place()))
        })?;
    }
    Ok(())
}

/// `grep` joins reports by starting each line with its file, and all of them would become one row.
fn refuse_joined_reports(evidence: &Evidence<'_>, shape: &Shape) -> Result<()> {
    fn file(cell: &str) -> Option<&str> {
        let file = cell.split_once(':')?.0;
        [".txt", ".tsv", ".tab", ".csv"].iter().any(|end| file.ends_with(end)).then_some(file)
    }
    let body = evidence.body;
    let is_by_file =
        body.tables.len() == 1 && shape.row.is_some_and(|at| evidence.names[at] == FILE_NAME);
    let first = body.rows.first().and_then(|row| file(row.get(0))).filter(|_| is_by_file);
    match first {
        Some(first)
            if body.any(0, |cell| Ok(file(cell).is_some_and(|other| other != first)))? =>
        {
            let cause = format!(
                "it joins the reports of several files, such as {}, and no column names them",
                quoted(first)
            );
            let advice = "give the folder of the reports, or make the text before each line's \
                          first colon a column called Sample";
            Err(Error::input(cause).advise(advice))
        }
        _ => Ok(()),
    }
}

/// Notes reports of several sorts whose names have no sample in common, and so are not joined.
pub(super) fn across_reports<'a>(groups: impl Iterator<Item = &'a [Table]>, ask: Ask<'_>) {
    let name =
        |table: &'a Table| table.constant(table.names().iter().position(|it| it == FILE_NAME)?);
    let sorts: Vec<Vec<_>> = groups.map(|all| all.iter().filter_map(name).collect()).collect();
    let all = sorts.concat();
    if let [one, other, ..] = sorts.iter().filter_map(|it| it.first()).collect::<Vec<_>>()[..]
        && all.iter().collect::<HashSet<_>>().len() == all.len()
    {
        ask.job.note(format!(
            "reports of different sorts, such as {} and {}, share no name; if some are about one \
             sample, give each sample a folder, and each sort one name in all of them",
            quoted(one),
            quoted(other)
        ));
    }
}

/// For tables of features that have several headers, and so are joined by their rows.
/// Returns whether any row is in more than one.
pub(super) fn across_headers(groups: &[(&[Table], &Shape)], ask: Ask<'_>) -> Result<bool> {
    let wide = groups.iter().filter(|group| matches!(group.1.form, Form::Wide(_)));
    let columns = wide
        .clone()
        .flat_map(|(tables, shape)| shape.wide_columns().iter().map(|&at| &tables[0].names()[at]));
    let own: HashSet<_> = columns.collect();
    // A column that the model fills with its mean must not count as 0 when it is absent.
    if let Some(name) = ask.trained.filled_columns().find(|name| !own.contains(name))
        && let Some((tables, _)) = wide.clone().next()
    {
        let cause = format!("the column {} of training is absent", quoted(name));
        return Err(Error::input(cause)
            .in_file(tables[0].path())
            .advise("add it; its cells may be empty"));
    }
    let keyed = wide.filter(|group| !group.1.is_transposed && !ask.options.transpose);
    let keyed: Vec<_> = keyed.filter_map(|(tables, shape)| Some((*tables, shape.row?))).collect();
    let (mut all, mut counts) = (NameIndex::default(), Vec::new());
    for &(tables, row) in keyed.iter().filter(|_| keyed.len() > 1) {
        let mut rows = NameIndex::default();
        let body = Body::new(tables, Picks::default(), ask.job)?;
        body.scan(&[row], usize::MAX, |_, name| all.intern(name).and(rows.intern(name)).map(drop))?;
        counts.push((tables[0].path(), rows.names().len()));
    }
    let (all, lines) = (all.names().len(), counts.iter().map(|it| it.1).sum::<usize>());
    for (path, count) in counts.into_iter().filter(|it| it.1 < all && lines > all) {
        ask.note(path, format!("the files are joined by their rows, and {} of the {all} rows have none of this one's features", all - count));
    }
    Ok(lines > all)
}
