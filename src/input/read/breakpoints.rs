//! The concentrations that part susceptible from resistant.

use std::collections::BTreeMap;
use std::path::Path;

use super::pairs::{UNGROUP, open_text};
use crate::error::{Error, Result};
use crate::input::roles::Header;
use crate::input::values::cell::{Numbers, is_missing, is_value, listed, no_name, quoted};
use crate::input::values::headings::{COLUMN, PERHAPS_COLUMN, Usual};
use crate::input::values::spelling::plain;
use crate::input::values::{Measurement, Sign, Units};
use crate::job::Job;

const SUSCEPTIBLE: Usual = &["s susceptible sensitive breakpoints sbreakpoint"];
const RESISTANT: Usual = &["r resistant breakpointr rbreakpoint"];
const SINGLE: Usual = &["breakpoint ecoff ecv cutoff criticalconcentration cc"];

/// For each column, the values that count as susceptible and as resistant.
#[derive(Clone, Debug)]
pub struct Breakpoints(BTreeMap<String, Breakpoint>);

/// The upper limit of S and the lower limit of R.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Breakpoint([(Sign, f32); 2]);

impl Breakpoints {
    /// Reads a table of drugs with one breakpoint each, above which a value is R, or with the
    /// columns `S` and `R`. A sign in a cell or a heading says on which side the limit itself lies.
    pub fn open(path: impl AsRef<Path>, job: &Job) -> Result<Self> {
        let path = path.as_ref();
        let (mut table, rows) = open_text(path)?;
        if table.names.len() == 2
            && is_value(rows[0].get(1))
            && !rows[0].get(1).contains(['R', 'S'])
        {
            table.name_columns(&rows[0], &["drug", "breakpoint"]);
        }
        let (drug, columns) = find_columns(&table.names).map_err(|error| error.in_file(path))?;
        let (mut all, mut blank) = (BTreeMap::new(), Vec::new());
        table.for_each_row(|row| {
            job.check()?;
            let limit = |side: usize| {
                let (cell, heading) = (row.name(columns[side]), &table.names[columns[side]]);
                read_limit(cell, heading, table.numbers)
                    .map_err(|error| table.place(row).in_column(heading, error))
            };
            let Some(breakpoint) = Breakpoint::new(limit(0)?, limit(1)?, columns[0] != columns[1])?
            else {
                blank.extend(Some(row.name(drug).to_owned()).filter(|name| !name.is_empty()));
                return Ok(());
            };
            if row.name(drug).is_empty() {
                return Err(no_name("drug"));
            }
            match all.insert(plain(row.name(drug)).to_lowercase(), breakpoint) {
                Some(earlier) if earlier.0 != breakpoint.0 => {
                    Err(Error::input(format!("{} has two breakpoints", quoted(row.name(drug))))
                        .advise("keep one line for each drug"))
                }
                _ => Ok(()),
            }
        })?;
        if !blank.is_empty() {
            job.note(format!("{}: no breakpoint is given for {}", path.display(), listed(blank)));
        }
        Ok(Self(all))
    }

    pub(crate) fn get(&self, column: &str) -> Option<Breakpoint> {
        self.0.get(&plain(column).to_lowercase()).copied()
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }
}

/// The column of drugs, and those of the limits of S and of R, which may be one.
fn find_columns(names: &[String]) -> Result<(usize, [usize; 2])> {
    // What is in brackets is a unit.
    let bare = |name: &String| name.split(['(', '[']).next().unwrap_or_default().to_owned();
    let bare: Vec<_> = names.iter().map(bare).collect();
    let mut header = Header::new(&bare, bare.len(), &[])?;
    let (low, high) = (header.take_usual(SUSCEPTIBLE), header.take_usual(RESISTANT));
    let single = low.or(high).or_else(|| header.take_usual(SINGLE));
    let drug = header.take_usual(COLUMN).or_else(|| header.take_usual(PERHAPS_COLUMN));
    let drug = drug.or_else(|| header.take_first());
    match (drug, single.or_else(|| header.take_first().filter(|_| names.len() == 2))) {
        (Some(drug), Some(single)) => Ok((drug, [low.unwrap_or(single), high.unwrap_or(single)])),
        _ => Err(Error::input(format!("cannot tell the breakpoints among {}", listed(names)))
            .advise("give the table the header drug,breakpoint or drug,S,R")),
    }
}

fn read_limit(cell: &str, heading: &str, numbers: Numbers) -> Result<Option<(Sign, f32)>> {
    // EUCAST writes IE where the evidence is insufficient.
    if is_missing(cell) || cell == "IE" {
        return Ok(None);
    }
    match Measurement::parse(cell, numbers).map_err(|error| error.advise(UNGROUP))? {
        Some(read) => Ok(Some((sign(read.sign, heading), read.number))),
        None => Err(Error::input(format!("{} is not a number", quoted(cell)))
            .advise("correct it, or leave it empty if there is no breakpoint")),
    }
}

/// The sign of a cell, or else that in its heading, such as `R >`.
fn sign(own: Sign, heading: &str) -> Sign {
    let start = heading.find(['<', '>', '\u{2264}', '\u{2265}']).filter(|_| own == Sign::Equal);
    start.map_or(own, |start| crate::input::values::censored::split_sign(&heading[start..]).0)
}

impl Breakpoint {
    fn new(low: Option<(Sign, f32)>, high: Option<(Sign, f32)>, two: bool) -> Result<Option<Self>> {
        let Some((low, high)) = low.or(high).zip(high.or(low)) else { return Ok(None) };
        let inclusive = |sign| matches!(sign, Sign::AtLeast | Sign::Below);
        if low.1 > high.1 {
            return Err(Error::input("the limit of S is above that of R").advise("swap them"));
        } else if two && high.0 == Sign::Equal && high.1 > low.1 {
            return Err(Error::input(format!("{} itself may be R or I", high.1))
                .advise("call the column R> as EUCAST does, or R>= as CLSI does"));
        }
        Ok(Some(Self([
            (if inclusive(low.0) { Sign::Below } else { Sign::AtMost }, low.1),
            (if inclusive(high.0) { Sign::AtLeast } else { Sign::Above }, high.1),
        ])))
    }

    /// On the fitted scale, the greatest value that is S and the greatest that is not R.
    pub fn limits(self, units: Units) -> [f32; 2] {
        self.0.map(|(sign, number)| {
            let value = if units == Units::Linear { number } else { number.log2() };
            match (units, sign) {
                // 0.12 and 0.125 are one dilution.
                (Units::Dilutions, Sign::AtMost | Sign::Above) => value + 0.15,
                (Units::Dilutions, _) => value - 0.15,
                (_, Sign::AtMost | Sign::Above) => value,
                _ => value.next_down(),
            }
        })
    }
}
