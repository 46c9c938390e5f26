//! The concentrations that part susceptible from resistant.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::pairs::{UNGROUP, open_text};
use crate::error::{Error, Result};
use crate::input::roles::Header;
use crate::input::values::cell::{Numbers, is_missing, is_value, listed, no_name, quoted};
use crate::input::values::censored::split_sign;
use crate::input::values::headings::{COLUMN, PERHAPS_COLUMN, Usual};
use crate::input::values::spelling::plain;
use crate::input::values::{Measurement, Sign, Units};
use crate::job::Job;

const SUSCEPTIBLE: Usual = &["s susceptible sensitive breakpoints sbreakpoint"];
const RESISTANT: Usual = &["r resistant breakpointr rbreakpoint"];
const INTERMEDIATE: Usual = &["i intermediate"];
const SINGLE: Usual = &["breakpoint ecoff ecv cutoff criticalconcentration cc"];

/// For each column, the values that count as susceptible and as resistant.
#[derive(Clone, Debug)]
pub struct Breakpoints(BTreeMap<String, Breakpoint>);

/// EUCAST puts S at or below this, where no plate reaches, so that the wild type is reported as I.
const OFF_SCALE: f32 = 0.001;
/// In log2. It makes 0.12 and 0.125 one dilution.
const ROUNDING: f32 = 0.15;

/// A limit with its sign.
type Limit = (Sign, f32);

/// A larger zone is more susceptible, so zones are negated, and then read as concentrations are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Breakpoint {
    /// The upper limit of S, if anything is S, and the lower limit of R.
    susceptible: Option<Limit>,
    resistant: Limit,
    are_zones: bool,
}

/// On the fitted scale, the greatest value that is S and the greatest that is not R.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub susceptible: Option<f32>,
    pub not_resistant: f32,
    pub are_zones: bool,
}

/// The positions of a table's columns. One limit may serve for both S and R.
struct Columns {
    drug: usize,
    susceptible: Option<usize>,
    intermediate: Option<usize>,
    resistant: Option<usize>,
    single: Option<usize>,
}

impl Breakpoints {
    /// Reads a table of drugs with one breakpoint each, above which a value is R, or with the
    /// columns `S` and `R`. A sign in a cell or a heading says on which side the limit itself lies.
    /// `S>=` marks the zones of disks.
    pub fn open(path: impl AsRef<Path>, job: &Job) -> Result<Self> {
        let path = path.as_ref();
        let (mut table, rows) = open_text(path)?;
        if table.names.len() == 2
            && is_value(rows[0].get(1))
            && !rows[0].get(1).contains(['R', 'S'])
        {
            table.name_columns(&rows[0], &["drug", "breakpoint"]);
        }
        let columns = find_columns(&table.names).map_err(|error| error.in_file(path))?;
        let (drug, mut all) = (columns.drug, BTreeMap::new());
        let (mut blank, mut bracketed) = (Vec::new(), BTreeSet::new());
        table.for_each_row(|row| {
            job.check()?;
            let mut limit = |column: Option<usize>| {
                let Some(column) = column else { return Ok(None) };
                let (cell, heading) = (row.name(column), &table.names[column]);
                let inner = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
                bracketed.extend(inner.map(|_| row.name(drug).to_owned()));
                read_limit(inner.unwrap_or(cell), heading, table.numbers)
                    .map_err(|error| table.place(row).in_column(heading, error))
            };
            let limits =
                [limit(columns.susceptible)?, limit(columns.resistant)?, limit(columns.single)?];
            let has_intermediate = columns.intermediate.is_some_and(|at| !is_blank(row.name(at)));
            let Some(breakpoint) = Breakpoint::new(limits, has_intermediate)? else {
                blank.extend(Some(row.name(drug).to_owned()).filter(|name| !name.is_empty()));
                return Ok(());
            };
            if row.name(drug).is_empty() {
                return Err(no_name("drug"));
            }
            match all.insert(plain(row.name(drug)).to_lowercase(), breakpoint) {
                Some(earlier) if earlier != breakpoint => {
                    Err(Error::input(format!("{} has two breakpoints", quoted(row.name(drug))))
                        .advise("keep one line for each drug"))
                }
                _ => Ok(()),
            }
        })?;
        if !blank.is_empty() {
            job.note(format!("{}: no breakpoint is given for {}", path.display(), listed(blank)));
        }
        if !bracketed.is_empty() {
            job.note(format!(
                "{}: the limits in brackets are used for {}; EUCAST means them to detect acquired resistance, not to report S without a caveat",
                path.display(),
                listed(bracketed)
            ));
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

fn find_columns(names: &[String]) -> Result<Columns> {
    // What is in brackets is a unit.
    let bare = |name: &String| name.split(['(', '[']).next().unwrap_or_default().to_owned();
    let bare: Vec<_> = names.iter().map(bare).collect();
    let mut header = Header::new(&bare, bare.len(), &[])?;
    let [susceptible, intermediate, resistant] =
        [SUSCEPTIBLE, INTERMEDIATE, RESISTANT].map(|it| header.take_usual(it));
    let is_named = susceptible.or(resistant).is_some();
    let mut single = if is_named { None } else { header.take_usual(SINGLE) };
    let drug = header.take_usual(COLUMN).or_else(|| header.take_usual(PERHAPS_COLUMN));
    let drug = drug.or_else(|| header.take_first());
    if !is_named && names.len() == 2 {
        single = single.or_else(|| header.take_first());
    }
    match drug {
        Some(drug) if is_named || single.is_some() => {
            Ok(Columns { drug, susceptible, intermediate, resistant, single })
        }
        _ => Err(Error::input(format!("cannot tell the breakpoints among {}", listed(names)))
            .advise("give the table the header drug,breakpoint or drug,S,R")),
    }
}

/// EUCAST writes IE where the evidence is insufficient.
fn is_blank(cell: &str) -> bool {
    is_missing(cell) || cell == "IE"
}

fn read_limit(cell: &str, heading: &str, numbers: Numbers) -> Result<Option<Limit>> {
    if is_blank(cell) {
        return Ok(None);
    }
    match Measurement::parse(cell, numbers).map_err(|error| error.advise(UNGROUP))? {
        Some(read) => Ok(Some((sign(read.sign, heading), read.number))),
        None => Err(Error::input(format!("{} is not a number", quoted(cell)))
            .advise("correct it, or leave it empty if there is no breakpoint")),
    }
}

/// The sign of a cell, or else that in its heading, such as `R >` or `S=<`.
fn sign(own: Sign, heading: &str) -> Sign {
    let mut signs = heading.char_indices().map(|(start, _)| split_sign(&heading[start..]).0);
    signs.find(|&sign| own == Sign::Equal && sign != Sign::Equal).unwrap_or(own)
}

impl Breakpoint {
    /// From the cells for S, for R and for both, of which some may be empty.
    fn new(
        [low, high, single]: [Option<Limit>; 3],
        has_intermediate: bool,
    ) -> Result<Option<Self>> {
        let points_up = |limit: Option<Limit>| {
            limit.is_some_and(|it| matches!(it.0, Sign::AtLeast | Sign::Above))
        };
        let points_down = |limit: Option<Limit>| {
            limit.is_some_and(|it| matches!(it.0, Sign::AtMost | Sign::Below))
        };
        let are_zones = points_up(low) || points_down(high);
        if are_zones && (points_down(low) || points_up(high)) {
            return Err(Error::input("the signs of S and R point the same way")
                .advise("write S<= and R> for MICs, or S>= and R< for zones"));
        }
        let negated = |(sign, number): Limit| match sign {
            Sign::AtLeast => (Sign::AtMost, -number),
            Sign::AtMost => (Sign::AtLeast, -number),
            Sign::Above => (Sign::Below, -number),
            Sign::Below => (Sign::Above, -number),
            Sign::Equal => (sign, -number),
        };
        let [low, high] =
            [low, high].map(|limit| if are_zones { limit.map(negated) } else { limit });
        let has_none_susceptible =
            low.map_or(has_intermediate, |low| !are_zones && low.1 <= OFF_SCALE);
        let Some((low, high)) = low.or(high).or(single).zip(high.or(low).or(single)) else {
            return Ok(None);
        };
        let inclusive = |sign| matches!(sign, Sign::AtLeast | Sign::Below);
        if low.1 > high.1 {
            return Err(Error::input("the limit of S lies beyond that of R")
                .advise("swap them or, if they are zones, call the columns S>= and R<="));
        } else if high.0 == Sign::Equal && high.1 > low.1 {
            return Err(Error::input(format!("{} itself may be R or I", high.1.abs())).advise(
                "call the column R> as EUCAST does, or R>= as CLSI does; for zones, R< or R<=",
            ));
        }
        let susceptible = (if inclusive(low.0) { Sign::Below } else { Sign::AtMost }, low.1);
        Ok(Some(Self {
            susceptible: Some(susceptible)
                .filter(|_| !has_none_susceptible || (low == high && !has_intermediate)),
            resistant: (if inclusive(high.0) { Sign::AtLeast } else { Sign::Above }, high.1),
            are_zones,
        }))
    }

    pub fn limits(self, units: Units, column: &str) -> Result<Limits> {
        if self.are_zones && units != Units::Linear {
            return Err(Error::input(format!(
                "the breakpoints of {} are for zones, and the model predicts concentrations",
                quoted(column)
            ))
            .advise("give the breakpoints for MICs, as S<= and R>"));
        }
        let greatest_before = |(sign, number): Limit| {
            let value = if units == Units::Linear { number } else { number.log2() };
            match (units, sign) {
                (Units::Dilutions, Sign::AtMost | Sign::Above) => value + ROUNDING,
                // CLSI rounds a strip's half-step up to the next dilution, so R ≥ 4 is above 2.
                (Units::Dilutions, _) => value - 1.0 + ROUNDING,
                (_, Sign::AtMost | Sign::Above) => value,
                _ => value.next_down(),
            }
        };
        let (susceptible, not_resistant) =
            (self.susceptible.map(greatest_before), greatest_before(self.resistant));
        Ok(Limits { susceptible, not_resistant, are_zones: self.are_zones })
    }
}
