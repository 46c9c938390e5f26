//! What PLINK's tables mean beyond their header: names within families, and codes for missing.

use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64;

use super::body::TextBody;
use crate::error::Result;
use crate::input::cell::number;
use crate::input::cells::Tally;
use crate::input::request::Request;
use crate::input::shape::{Body, Form, Shape};
use crate::input::{Purpose, Value};
use crate::stream::{Array, NameIndex};

/// The column of families, if rows are to be named `FID_IID`, as in PLINK's VCFs.
pub(super) fn family_column(
    shape: &Shape,
    body: &TextBody<'_>,
    request: &Request<'_>,
) -> Result<Option<usize>> {
    let (table, ask) = (body.table, request.ask);
    let find = |name: &str| {
        table.names.iter().position(|own| own.trim_start_matches('#').eq_ignore_ascii_case(name))
    };
    let (Some(family), Some(row)) = (find("FID"), find("IID").filter(|&at| shape.row == Some(at)))
    else {
        return Ok(None);
    };
    let joined = body.rows.iter().map(|line| format!("{}_{}", line.get(family), line.get(row)));
    let why = match ask.share_in_x(&body.sample(row))? {
        Some(0.0) if ask.share_in_x(&joined.collect::<Vec<_>>())? > Some(0.0) => {
            "X names its rows FID_IID, so the two columns were joined"
        }
        None if ask.options.row_key.is_none() && share_a_name(body, family, row)? => {
            "families share an IID, so the rows are named FID_IID"
        }
        _ => return Ok(None),
    };
    request.note(&table.path, why);
    Ok(Some(family))
}

/// Whether two families have an individual of the same name.
fn share_a_name(body: &TextBody<'_>, family: usize, row: usize) -> Result<bool> {
    // Most tables have no real families, and need not be read twice.
    if body.rows.iter().all(|line| line.get(family) == "0" || line.get(family) == line.get(row)) {
        return Ok(false);
    }
    let (mut names, mut families, mut is_shared) = (NameIndex::default(), Array::new(), false);
    body.table.for_each_row(|line| {
        body.job.check()?;
        let (at, own) = (names.intern(line.get(row))?, xxh3_64(line.get(family).as_bytes()));
        if at as usize == families.len() {
            families.push(own)?;
        }
        is_shared |= families.look_up(at as usize) != own;
        Ok(())
    })?;
    Ok(is_shared)
}

/// The numbers that a table's format gives to missing entries.
pub(super) struct Codes {
    code: Option<f32>,
    /// The columns in which 0 is missing too, in order.
    case_control: Vec<usize>,
}

impl Codes {
    pub fn of(
        code: Option<&str>,
        shape: &Shape,
        body: &dyn Body,
        purpose: Purpose,
    ) -> Result<Self> {
        let code = code.and_then(|code| code.parse().ok());
        let mut columns = match (purpose, &shape.form) {
            (Purpose::Labels, _) => shape.label.into_iter().collect(),
            (Purpose::Entries, Form::Wide(columns)) => columns.clone(),
            _ => Vec::new(),
        };
        columns.retain(|_| code == Some(-9.0));
        // PLINK writes controls as 1 and cases as 2, and then 0 is missing too.
        let mut seen = vec![[false; 2]; columns.len()];
        body.scan(&columns, usize::MAX, &mut |at, cell| {
            match number(cell) {
                Some(2.0) => seen[at][0] = true,
                Some(0.0 | 1.0 | -9.0) | None => {}
                Some(_) => seen[at][1] = true,
            }
            Ok(())
        })?;
        let case_control = columns.into_iter().zip(seen).filter(|it| it.1 == [true, false]);
        Ok(Self { code, case_control: case_control.map(|it| it.0).collect() })
    }

    #[inline]
    pub fn apply<'a>(&self, column: usize, value: Value<'a>, tally: &Tally) -> Value<'a> {
        let (Some(code), Value::Number(number)) = (self.code, value) else { return value };
        if number == code || number == 0.0 && self.case_control.binary_search(&column).is_ok() {
            tally.codes.fetch_add(1, Relaxed);
            return Value::Missing;
        }
        value
    }
}
