//! The plan for reading the tables of one input. Those with one header are judged as one table.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use sgimc_text::Row;

use super::conventions::{Convention, FILE_NAME, Sight};
use super::evidence::Evidence;
use super::shape::Shape;
use super::{
    Ask, Header, Purpose, checks, decide, encoding, first_line, memory, notes, offers, plink,
};
use crate::error::{Error, Result};
use crate::input::formats::files::{file_name, names_of_samples};
use crate::input::formats::{Body, Picks, Table, settle_decimal_mark};
use crate::input::values::headings::is_among;
use crate::input::values::{Reading, TableOptions};

pub(crate) struct Plan {
    pub shape: Shape,
    pub picks: Picks,
    /// What a model should remember of it.
    pub reading: Option<Reading>,
}

/// The tables of an input that have one header.
struct Group {
    tables: Vec<Table>,

    convention: Option<&'static Convention>,
    /// Its columns are merely called row, column and value.
    is_headless: bool,
}

#[derive(Default)]
pub(crate) struct Planner {
    groups: Vec<Group>,
    by_header: HashMap<(Vec<String>, Option<&'static str>), usize>,
    /// The names that were made up for the last table, and whether they are those of a long one.
    invented: Option<first_line::Invented>,
    /// The group of each table, in the order in which they came.
    order: Vec<usize>,
}

impl Planner {
    /// Takes a table with its first `rows`, if it is text, and finds its header and its program.
    pub fn add(&mut self, mut table: Table, mut rows: Vec<Row>, ask: Ask<'_>) -> Result<()> {
        if ask.options.row_names.is_some() || ask.options.column_names.is_some() {
            let cause = "files of names are for matrices, and this is a table";
            return Err(Error::usage(cause).in_file(table.path()));
        }
        let file = &file_name(table.path()).to_lowercase();
        self.invented =
            first_line::name_columns(&mut table, &rows, file, self.invented.take(), ask)?;
        let mut convention = None;
        if let Table::Text(text) = &table {
            rows.retain(|row| row.line >= text.body_start);
            let sight =
                Sight { file, names: &text.names, rows: &rows, has_title: text.title_lines > 0 };
            convention = Convention::of(&sight, ask);
        }
        let key = (table.names().to_vec(), convention.map(|it| it.name));
        let at = *self.by_header.entry(key).or_insert(self.groups.len());
        if at == self.groups.len() {
            let is_headless = self.invented.as_ref().is_some_and(|it| it.1);
            self.groups.push(Group { tables: Vec::new(), convention, is_headless });
        }
        self.groups[at].tables.push(table);
        self.order.push(at);
        Ok(())
    }

    /// The names of the columns of the first table, and what the first `count` of them hold.
    pub fn first_columns(&self, count: usize, ask: Ask<'_>) -> Result<Vec<(String, &'static str)>> {
        let Some(group) = self.groups.first() else { return Ok(Vec::new()) };
        let body = Body::new(&group.tables, Picks::default(), ask.job)?;
        let evidence = Evidence::new(&body, ask);
        let names = evidence.names.iter().take(count).enumerate();
        let holds = |at| {
            if body.first().kind(at).is_nested() {
                "lists"
            } else {
                evidence.profile(at).describe()
            }
        };
        Ok(names.map(|(at, name)| (name.clone(), holds(at))).collect())
    }

    /// Each table with its plan, in the order in which they came.
    pub fn finish(mut self, ask: Ask<'_>) -> Result<Vec<(Table, Arc<Plan>)>> {
        let headers = self.groups.iter().flat_map(|group| group.tables[0].names());
        let all: HashSet<_> =
            headers.filter(|_| self.groups.len() > 1).map(|name| name.to_lowercase()).collect();
        let mut plans = self.plans(&all, ask)?;
        if ask.purpose == Purpose::Features {
            let tables = self.groups.iter().map(|group| &group.tables[..]);
            let shapes: Vec<_> = tables.clone().zip(plans.iter().map(|it| &it.shape)).collect();
            let shares_rows = checks::across_headers(&shapes, ask)?;
            checks::across_reports(tables, ask);
            let mut numbered = HashSet::new();
            for (tables, shape) in shapes {
                let bare = shape.nested.iter().filter(|list| list.dense && list.prefix.is_empty());
                numbered.extend(bare.map(|list| &tables[0].names()[list.cells]));
            }
            if shares_rows && numbered.len() > 1 {
                plans = self.plans(&all, Ask { has_other_lists: true, is_quiet: true, ..ask })?;
            }
        }
        let mut tables: Vec<_> = self.groups.into_iter().map(|it| it.tables.into_iter()).collect();
        let next = |at: usize| Some((tables[at].next()?, Arc::clone(&plans[at])));
        Ok(self.order.into_iter().filter_map(next).collect())
    }

    /// One for each group. `all` has the headings of all groups, if there are several.
    fn plans(&mut self, all: &HashSet<String>, ask: Ask<'_>) -> Result<Vec<Arc<Plan>>> {
        let mut plans = Vec::new();
        for group in &mut self.groups {
            let options = &own_options(ask.options, group.tables[0].names(), all);
            let path = group.tables[0].path().to_owned();
            let plan = group.plan(Ask { options, ..ask }, &path);
            plans.push(Arc::new(plan.map_err(|error| error.in_file(&path))?));
        }
        Ok(plans)
    }
}

/// The options without the columns that only other files of the input have.
fn own_options(given: &TableOptions, names: &[String], all: &HashSet<String>) -> TableOptions {
    let is_own = |name: &String| !all.contains(&name.to_lowercase()) || is_among(name, names);
    let mut options = given.clone();
    for list in [&mut options.ignore, &mut options.categories, &mut options.lists] {
        list.retain(is_own);
    }
    if options.keep.iter().any(is_own) {
        options.keep.retain(is_own);
    }
    options.label_key.take_if(|name| !is_own(name));
    options
}

impl Group {
    fn plan(&mut self, ask: Ask<'_>, path: &Path) -> Result<Plan> {
        let (given, convention) = (ask.options, self.convention);
        let recalled = memory::recall(ask.readings, self.tables[0].names(), given);
        let (told, is_numbered) = recalled.unwrap_or_else(|| (given.clone(), false));
        let is_named_by_file = told.row_key.as_deref() == Some(FILE_NAME)
            || convention.is_some_and(Convention::is_report);
        if is_named_by_file && !self.tables[0].names().iter().any(|name| name == FILE_NAME) {
            let names = names_of_samples(&self.tables.iter().map(Table::path).collect::<Vec<_>>());
            self.tables
                .iter_mut()
                .zip(names)
                .for_each(|(table, name)| table.add_constant(FILE_NAME, name));
        }
        settle_decimal_mark(&mut self.tables, told.decimal, ask.job)?;
        let (first, names) = (&self.tables[0], self.tables[0].names());
        let body = Body::new(&self.tables, Picks::new(&given.conditions, names)?, ask.job)?;
        body.require_picked()?;
        let mut evidence = Evidence::new(&body, Ask { options: &told, ..ask });
        let mut aside = first.margins(ask.purpose.is_entries());
        let mut options = told.clone();
        if let Some(convention) = convention {
            ask.note(path, format!("this is {}", convention.name));
            options = convention.complete(&evidence, &mut aside)?;
        }
        evidence = Evidence::new(&body, Ask { options: &options, ..ask });
        evidence.is_numbered = is_numbered;
        let mut shape = offers::settle(&evidence, &|options| {
            let mut header = Header::new(names, first.stored(), &options.ignore)?;
            aside.iter().for_each(|&at| _ = header.take(at));
            decide::decide(&evidence.with(options), header)
        })?;
        shape.is_guess &= convention.is_none() || options.layout.is_none();
        shape.is_guess |= self.is_headless;
        convention.iter().for_each(|it| it.apply(&mut shape, names));
        shape.codes = plink::codes(convention.and_then(|it| it.code), &shape, &evidence)?;
        shape.family = plink::family_column(&shape, &evidence.with(given))?;
        if ask.purpose == Purpose::Features {
            encoding::learn(&evidence, &mut shape, convention.and_then(|it| it.lists))?;
        }
        checks::all_lines(&evidence, &shape)?;
        notes::report(&evidence.with(&told), &shape)?;
        let reading = memory::record(&shape, names, &told);
        Ok(Plan { shape, picks: body.picks.clone(), reading })
    }
}
