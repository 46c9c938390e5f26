//! Decides whether a table is long or wide, and what each of its columns is for.
//!
//! Flags decide first, then the header. What they leave open is weighed, and refused if it is close.

mod evidence;
mod keys;
mod pairing;
mod profile;
mod roles;
mod signs;
mod weigh;

use std::sync::Arc;

pub(super) use evidence::Evidence;
pub(super) use keys::{take_label, take_row};
pub(super) use profile::{Kind, Profile};

use super::cell::{Numbers, listed, quoted};
use super::encoding::{self, Encoder};
use super::header::{COLUMN, Header, VALUE, is_entity};
use super::request::Ask;
use super::{Layout, Purpose, TableOptions};
use crate::error::Result;
use crate::readable::counted;

/// A table with more columns is long only if its column of names holds text.
const WIDEST_LONG: usize = 16;

/// Takes a position among the columns that were asked for, and a cell.
pub(super) type VisitCell<'a> = dyn FnMut(usize, &str) -> Result<()> + 'a;

/// What the decision may ask about the body of a table.
pub(super) trait Body {
    /// The first cells of a column, as text.
    fn sample(&self, column: usize) -> Vec<String>;

    /// Whether those are all plain numbers or empty. This is quicker than looking at them.
    fn is_numeric(&self, column: usize) -> bool;

    /// Whether any cell of the whole column occurs twice.
    fn repeats(&self, column: usize) -> Result<bool>;

    /// Visits the cells of some columns in the first `lines`. Each column comes in its own order.
    fn scan(&self, columns: &[usize], lines: usize, visit: &mut VisitCell<'_>) -> Result<()>;

    fn numbers(&self) -> Numbers {
        Numbers::Unknown
    }
}

#[derive(Clone, Debug)]
pub(super) struct Shape {
    /// Without it, rows are numbered.
    pub row: Option<usize>,
    pub label: Option<usize>,
    pub form: Form,
    /// Columns of values in order, each with the column that holds its signs, such as `<=`.
    pub signs: Vec<[usize; 2]>,
    /// The cells decided something that the header and the flags left open.
    pub is_guess: bool,
    /// How the cells of a wide table become features.
    pub encoder: Arc<Encoder>,
}

#[derive(Clone, Debug)]
pub(super) enum Form {
    Long { column: usize, value: Option<usize>, weight: Option<usize> },
    Wide(Vec<usize>),
    Nested(super::columnar::Nested),
}

impl Shape {
    pub fn new(row: Option<usize>, label: Option<usize>, form: Form) -> Self {
        Self { row, label, form, signs: Vec::new(), is_guess: false, encoder: Arc::default() }
    }

    /// Decides for a table whose cells are single values.
    pub fn decide(mut header: Header<'_>, body: &dyn Body, ask: Ask<'_>) -> Result<Self> {
        let (options, evidence) = (ask.options, &Evidence::new(body, ask, header.names));
        if let Some(list) = options.value_key.as_ref().filter(|key| key.contains(','))
            && !header.names.contains(list)
        {
            let keep = list.split(',').map(|name| name.trim().to_owned()).collect();
            let options = &TableOptions { keep, value_key: None, ..options.clone() };
            return Self::decide(header, body, Ask { options, ..ask });
        }
        let column = header.take_given(options.column_key.as_ref())?;
        let value = header.take_given(options.value_key.as_ref())?;
        let weight = header.take_given(options.weight_key.as_ref())?;
        let label = take_label(&mut header, ask.purpose, options)?;
        let row = take_row(&mut header, body, options)?;
        let signs = signs::take(&mut header, evidence);
        let is_chosen = header.keep_only(&options.keep, row.is_none(), ask.purpose.is_entries())?;

        let is_encoded = header.find(COLUMN).is_none()
            && header.free().any(|at| encoding::is_prescribed(&header.names[at], ask));
        let layout = options.layout.or((is_encoded && column.is_none()).then_some(Layout::Wide));
        let is_list = |at: usize| {
            header.free().count() <= 2 && encoding::is_one_for_each_row(evidence, &header, row, at)
        };
        let named = column.or_else(|| keys::named_column(&header, body));
        let (row, column, is_guess) = match (layout, named) {
            (Some(Layout::Long), _) | (None, Some(_)) => (row, Some(named), named.is_none()),
            _ => {
                let options = &TableOptions { layout, ..options.clone() };
                let evidence = Evidence::new(body, Ask { options, ..ask }, header.names);
                let best = weigh::choose(&evidence, &header, [row, value])?;
                let is_named =
                    row.is_some() || best.row.is_some_and(|at| is_entity(&header.names[at]));
                let is_guess =
                    !is_named || layout.is_none() && (best.is_contested || best.column.is_some());
                (best.row, best.column.map(Some), is_guess)
            }
        };
        // `film,genres` is a wide table whose one column is split.
        let is_single =
            value.is_none() && layout.is_none() && column.flatten().is_some_and(is_list);
        let other = || header.free().find(|&at| is_single && Some(at) != column.flatten());
        let row = row.or_else(other).map(|row| header.take(row));
        let mut shape = match column.filter(|_| !is_single) {
            Some(column) => {
                column.iter().for_each(|&column| _ = header.take(column));
                let choices = header.free().count();
                let is_settled = value.is_some() || header.find(VALUE).is_some() || choices <= 1;
                let (row, form) = roles::long(evidence, header, [row, column, value, weight])?;
                let is_guess = is_guess && layout.is_none() || !is_settled;
                Self { is_guess, ..Self::new(Some(row), label, form) }
            }
            None => {
                let is_wanted = |&at: &usize| !is_chosen || header.is_among(at, &options.keep);
                let all = || header.free().filter(is_wanted).collect();
                let columns = match value {
                    Some(value) => vec![value],
                    None if is_chosen || !ask.purpose.is_entries() => all(),
                    None => roles::entry_columns(evidence, row, all()),
                };
                roles::check_names(&header, &columns, label.is_some())?;
                Self { is_guess, ..Self::new(row, label, Form::Wide(columns)) }
            }
        };
        shape.signs = signs::assign(evidence, &shape.form, &signs);
        if let (Purpose::Features, Form::Wide(columns)) = (ask.purpose, &mut shape.form) {
            shape.encoder = Arc::new(Encoder::learn(evidence, columns, is_single, is_chosen)?);
        }
        Ok(shape)
    }

    /// The column that holds the signs of a column's values.
    #[inline]
    pub fn signs_of(&self, column: usize) -> Option<usize> {
        let place = self.signs.binary_search_by_key(&column, |pair| pair[0]).ok()?;
        Some(self.signs[place][1])
    }

    /// Whether a table without a header is clearly long.
    pub fn is_long(header: &Header<'_>, body: &dyn Body, ask: Ask<'_>) -> Result<bool> {
        let evidence = Evidence::new(body, Ask { headless: true, ..ask }, header.names);
        // MovieLens's layout: user, item, rating and time.
        if header.names.len() == 4
            && evidence.profile(3).is_timestamp()
            && evidence.profile(1).kind == Kind::Whole
            && evidence.profile(1).is_unique()
        {
            return Ok(true);
        }
        let readings = weigh::contenders(&evidence, header, [None, None])?;
        Ok(matches!(readings[..], [only] if only.row == Some(0) && only.column == Some(1)))
    }

    /// The choice, in words.
    pub fn describe(&self, names: &[String]) -> String {
        let role = |role: &str, column: Option<usize>| {
            column.map_or(String::new(), |column| format!(", {role} in {}", quoted(&names[column])))
        };
        let (layout, rest) = match &self.form {
            Form::Long { column, value, weight } => (
                "long table",
                role("columns", Some(*column))
                    + &role("values", *value)
                    + &role("weights", *weight),
            ),
            Form::Wide(columns) => {
                let shown = listed(columns.iter().map(|&column| &names[column]));
                let count = counted(columns.len(), "column", "columns");
                ("wide table", format!(", {count} of values ({shown})"))
            }
            Form::Nested(nested) => (
                "table of lists",
                role("features", Some(nested.cells)) + &role("values", nested.values),
            ),
        };
        let rows = self.row.map_or(", rows numbered from 0".to_owned(), |_| role("rows", self.row));
        let signs = match listed(self.signs.iter().map(|pair| &names[pair[1]])) {
            none if none.is_empty() => none,
            names => format!(", signs in {names}"),
        };
        format!("read as a {layout}{rows}{rest}{signs}{}", role("labels", self.label))
    }

    /// What a column is for, in a word or two.
    pub fn role(&self, at: usize) -> &'static str {
        match &self.form {
            _ if self.row == Some(at) => "rows",
            _ if self.signs.iter().any(|pair| pair[1] == at) => "signs",
            _ if self.label == Some(at) => "labels",
            Form::Long { column, .. } if *column == at => "columns",
            Form::Long { weight, .. } if *weight == Some(at) => "weights",
            _ if self.used().contains(&at) => self.encoder.role(at),
            _ => "not used",
        }
    }

    /// The columns that have a role.
    pub fn used(&self) -> Vec<usize> {
        let mut used = match &self.form {
            Form::Long { column, value, weight } => {
                [Some(*column), *value, *weight].into_iter().flatten().collect()
            }
            Form::Wide(columns) => columns.clone(),
            Form::Nested(nested) => [nested.cells].into_iter().chain(nested.values).collect(),
        };
        used.extend(self.row.into_iter().chain(self.label));
        used.extend(self.signs.iter().map(|pair| pair[1]));
        used.sort_unstable();
        used
    }
}
