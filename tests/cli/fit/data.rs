//! Seeded data with a known answer.

use std::fmt::Write;

use crate::problem::Dice;
use crate::support::Sandbox;

pub const ROWS: usize = 150;
pub const COLUMNS: usize = 8;
/// The features of X that the planted scores depend on.
pub const CAUSES: [&str; 3] = ["f0", "f1", "f2"];
const FEATURES: usize = 14;
const NEW_ROWS: usize = 40;

/// A value of X, of Y or of the entries. Only entries have weights.
#[derive(Clone, Debug)]
pub struct Cell {
    pub row: String,
    pub column: String,
    pub value: f64,
    pub weight: f64,
}

pub fn cell(row: impl ToString, column: impl ToString, value: f64) -> Cell {
    Cell { row: row.to_string(), column: column.to_string(), value, weight: 1.0 }
}

/// The pairs of `r0, r1, ..` and `c0, c1, ..` to which `value` gives one.
pub fn grid(
    rows: usize,
    columns: usize,
    mut value: impl FnMut(usize, usize) -> Option<f64>,
) -> Vec<Cell> {
    let pairs = (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column)));
    pairs.filter_map(|(i, j)| Some(cell(format!("r{i}"), format!("c{j}"), value(i, j)?))).collect()
}

/// A feature of the training rows.
pub fn feature(name: &str, mut value: impl FnMut(usize) -> f64) -> Vec<Cell> {
    (0..ROWS).map(|row| cell(format!("r{row}"), name, value(row))).collect()
}

/// The number in a name such as `r12`.
pub fn index(name: &str) -> usize {
    name[1..].parse().unwrap()
}

pub fn write_features(sandbox: &Sandbox, name: &str, cells: &[Cell]) {
    let mut text = "row,feature,value\n".to_owned();
    for Cell { row, column, value, .. } in cells {
        writeln!(text, "{row},{column},{value}").unwrap();
    }
    sandbox.write(name, text);
}

pub fn write_entries(sandbox: &Sandbox, name: &str, cells: &[Cell]) {
    let weighted = cells.iter().any(|cell| cell.weight != 1.0);
    let mut text = format!("row,column,value{}\n", if weighted { ",weight" } else { "" });
    for Cell { row, column, value, weight } in cells {
        let weight = if weighted { format!(",{weight}") } else { String::new() };
        writeln!(text, "{row},{column},{value}{weight}").unwrap();
    }
    sandbox.write(name, text);
}

/// The first three fields of a long table, with R as 1 and S as 0.
pub fn read(sandbox: &Sandbox, name: &str) -> Vec<Cell> {
    let value = |text: &str| match text {
        "R" => 1.0,
        "S" => 0.0,
        _ => text.parse().unwrap(),
    };
    sandbox.csv(name)[1..].iter().map(|line| cell(&line[0], &line[1], value(&line[2]))).collect()
}

impl Dice {
    pub fn uniform(&mut self) -> f64 {
        (self.below(1 << 30) as f64 + 0.5) / f64::from(1 << 30)
    }

    pub fn chance(&mut self, share: f64) -> bool {
        self.uniform() < share
    }

    pub fn normal(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }
}

/// How an observed value follows from its planted score.
#[derive(Clone, Copy, Debug)]
pub enum Response {
    /// The score, with noise of standard deviation 0.3.
    Number,
    /// 1 or 0, with the score as the log odds.
    Class,
    /// A Poisson count, with a third of the score as the log mean.
    Count,
}

impl Response {
    fn draw(self, score: f64, dice: &mut Dice) -> f64 {
        match self {
            Self::Number => score + 0.3 * dice.normal(),
            Self::Class => f64::from(dice.chance(1.0 / (1.0 + (-score).exp()))),
            Self::Count => {
                let mut time = 0.0;
                let arrivals = (0..).take_while(|_| {
                    time -= dice.uniform().ln();
                    time < (score / 3.0).exp()
                });
                arrivals.count() as f64
            }
        }
    }
}

/// Scores of rank 2, from three features of X and two of Y. Even features of X are binary.
#[derive(Clone)]
pub struct Planted {
    pub x: Vec<Cell>,
    pub y: Vec<Cell>,
    /// About 70% of the pairs of the first [`ROWS`] rows.
    pub train: Vec<Cell>,
    /// The planted scores of further rows, which have features and no entries.
    pub unseen: Vec<Cell>,
}

impl Planted {
    pub fn new(response: Response, seed: u64) -> Self {
        let mut dice = Dice(seed);
        let mut value = |at| if at % 2 == 0 { f64::from(dice.chance(0.4)) } else { dice.normal() };
        let x: Vec<Vec<f64>> =
            (0..ROWS + NEW_ROWS).map(|_| (0..FEATURES).map(&mut value).collect()).collect();
        let y: Vec<Vec<f64>> = (0..COLUMNS).map(|_| dice.normals(4)).collect();
        let score = |i: usize, j: usize| {
            2.0 * (x[i][0] - x[i][2]) * y[j][0] + 1.5 * x[i][1] * y[j][1] + 0.5
        };
        Self {
            train: grid(ROWS, COLUMNS, |i, j| {
                dice.chance(0.7).then(|| response.draw(score(i, j), &mut dice))
            }),
            unseen: grid(ROWS + NEW_ROWS, COLUMNS, |i, j| (i >= ROWS).then(|| score(i, j))),
            x: nonzeros(&x, 'r', 'f'),
            y: nonzeros(&y, 'c', 'g'),
        }
    }

    /// A folder with `x.csv`, `y.csv` and `train.csv`.
    pub fn sandbox(&self) -> Sandbox {
        let sandbox = Sandbox::new();
        write_features(&sandbox, "x.csv", &self.x);
        write_features(&sandbox, "y.csv", &self.y);
        write_entries(&sandbox, "train.csv", &self.train);
        sandbox
    }
}

fn nonzeros(lines: &[Vec<f64>], line: char, feature: char) -> Vec<Cell> {
    let cells = lines.iter().enumerate().flat_map(|(i, values)| {
        let named = move |(at, &value)| cell(format!("{line}{i}"), format!("{feature}{at}"), value);
        values.iter().enumerate().map(named)
    });
    cells.filter(|cell| cell.value != 0.0).collect()
}
