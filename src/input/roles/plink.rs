//! What PLINK's tables mean beyond their header: names within families, and codes for missing.

use std::ops::ControlFlow::{Break, Continue};

use xxhash_rust::xxh3::xxh3_64;

use super::Purpose;
use super::evidence::Evidence;
use super::shape::{Codes, Shape};
use crate::error::Result;
use crate::input::formats::Body;
use crate::input::values::cell::number;
use crate::stream::{Array, NameIndex};

/// The column of families, if rows are to be named `FID_IID`, as in PLINK's VCFs.
pub(super) fn family_column(shape: &Shape, evidence: &Evidence<'_>) -> Result<Option<usize>> {
    let (body, ask) = (evidence.body, evidence.ask);
    let find = |name: &str| {
        evidence.names.iter().position(|own| own.trim_start_matches('#').eq_ignore_ascii_case(name))
    };
    let row = find("IID").filter(|&at| shape.row == Some(at) && !body.rows.is_empty());
    let (Some(family), Some(row)) = (find("FID"), row) else { return Ok(None) };
    let joined = body.rows.iter().map(|line| format!("{}_{}", line.get(family), line.get(row)));
    let why = match ask.share_in_x(&body.sample(row)) {
        Some(0.0) if ask.share_in_x(&joined.collect::<Vec<_>>()) > Some(0.0) => {
            "X names its rows FID_IID, so the two columns were joined"
        }
        None if ask.options.row_key.is_none() && share_a_name(body, family, row)? => {
            "families share an IID, so the rows are named FID_IID"
        }
        _ => return Ok(None),
    };
    ask.note(body.first().path(), why);
    Ok(Some(family))
}

/// Whether two families have an individual of the same name.
fn share_a_name(body: &Body<'_>, family: usize, row: usize) -> Result<bool> {
    // Most tables have no real families, and need not be read twice.
    if body.rows.iter().all(|line| line.get(family) == "0" || line.get(family) == line.get(row)) {
        return Ok(false);
    }
    let (mut names, mut families, mut is_shared) = (NameIndex::default(), Array::new(), false);
    let mut buffer = String::new();
    body.for_each_line(&[family, row], |line| {
        let at = names.intern(line.name(row, &mut buffer))? as usize;
        let own = xxh3_64(line.name(family, &mut buffer).as_bytes());
        if at == families.len() {
            families.push(own)?;
        }
        is_shared = families.look_up(at) != own;
        Ok(if is_shared { Break(()) } else { Continue(()) })
    })?;
    Ok(is_shared)
}

/// What means missing in a table whose format has this `code`.
pub(super) fn codes(code: Option<&str>, shape: &Shape, evidence: &Evidence<'_>) -> Result<Codes> {
    let code = code.filter(|_| evidence.ask.guesses_codes()).and_then(|code| code.parse().ok());
    let columns = match evidence.ask.purpose {
        Purpose::Labels if code == Some(-9.0) => shape.label.as_slice(),
        Purpose::Entries if code == Some(-9.0) => shape.wide_columns(),
        _ => &[],
    };
    // PLINK writes controls as 1 and cases as 2, and then 0 is missing too.
    let mut seen = vec![[false; 2]; columns.len()];
    evidence.body.scan(columns, usize::MAX, |at, cell| {
        match number(cell) {
            Some(2.0) => seen[at][0] = true,
            Some(0.0 | 1.0 | -9.0) | None => {}
            Some(_) => seen[at][1] = true,
        }
        Ok(())
    })?;
    let case_control = columns.iter().zip(seen).filter(|it| it.1 == [true, false]);
    Ok(Codes { code, case_control: case_control.map(|it| *it.0).collect() })
}
