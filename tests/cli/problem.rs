//! A small planted problem as CSV files, for the tests of the commands that follow `fit`.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::support::Sandbox;

pub const ROWS: usize = 120;
pub const COLUMNS: usize = 6;

/// A linear congruential generator, which is plenty for making up data.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % bound
    }
}

/// Writes `x.csv`, `y.csv`, `ages.csv`, and as entries `values.csv`, `labels.csv` and `tags.csv`.
///
/// Even columns follow `f0` and odd ones `f1`. The feature `twin` is a copy of `f0`.
pub fn planted() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(1));
    let [mut x, mut y] = [(); 2].map(|()| "row,feature,value\n".to_owned());
    let [mut values, mut labels, mut tags] = [(); 3].map(|()| "row,column,value\n".to_owned());
    let mut ages = "id,age\n".to_owned();
    for row in 0..ROWS {
        let has: Vec<bool> = (0..12).map(|_| dice.below(5) < 2).collect();
        for feature in (0..12).filter(|&feature| has[feature]) {
            writeln!(x, "r{row},f{feature},1").unwrap();
        }
        if has[0] {
            writeln!(x, "r{row},twin,1").unwrap();
        }
        writeln!(x, "r{row},dose,{}", (1 + dice.below(9)) as f64 / 4.0).unwrap();
        let age = dice.below(20) as f64 / 10.0;
        writeln!(ages, "r{row},{age}").unwrap();
        for column in 0..COLUMNS {
            let signal = if has[column % 2] { 2.0 } else { -1.0 };
            let value = signal + age / 2.0 + dice.below(300) as f64 / 100.0 - 2.0;
            if value > 0.0 {
                writeln!(tags, "r{row},c{column},1").unwrap();
            }
            if dice.below(4) > 0 {
                writeln!(values, "r{row},c{column},{value:.2}").unwrap();
                let label = if value > 0.0 { "R" } else { "S" };
                writeln!(labels, "r{row},c{column},{label}").unwrap();
            }
        }
    }
    for column in 0..COLUMNS {
        writeln!(y, "c{column},kind{},1\nc{column},size,{}", column % 2, 1 + column / 2).unwrap();
    }
    let files = [
        ("x", x),
        ("y", y),
        ("ages", ages),
        ("values", values),
        ("labels", labels),
        ("tags", tags),
    ];
    for (name, text) in files {
        sandbox.write(&format!("{name}.csv"), text);
    }
    sandbox
}

/// The third field of a long table, by its first two.
pub fn cells(sandbox: &Sandbox, file: &str) -> BTreeMap<(String, String), String> {
    let records = sandbox.csv(file).into_iter().skip(1);
    records.map(|record| ((record[0].clone(), record[1].clone()), record[2].clone())).collect()
}

pub fn number(text: &str) -> f64 {
    text.parse().unwrap_or_else(|_| panic!("{text:?} is not a number"))
}
