//! J and its optimality conditions, from the exported tables alone and in double precision.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::data::{Cell, cell};
use super::number;
use crate::support::Sandbox;

type Lines = BTreeMap<String, Vec<f64>>;

/// An exported table of names and numbers, which is empty if the model has no such table.
pub fn lines(sandbox: &Sandbox, table: &str) -> Lines {
    let file = format!("out/{table}.csv");
    let records = if sandbox.path(&file).exists() { sandbox.csv(&file) } else { Vec::new() };
    let parse = |texts: &[String]| texts.iter().map(|text| text.parse().unwrap()).collect();
    records.iter().skip(1).map(|record| (record[0].clone(), parse(&record[1..]))).collect()
}

fn norm(line: &[f64]) -> f64 {
    line.iter().map(|value| value * value).sum::<f64>().sqrt()
}

fn add(sums: &mut Lines, name: &str, multiple: f64, line: &[f64]) {
    let sum = sums.entry(name.to_owned()).or_insert_with(|| vec![0.0; line.len()]);
    sum.iter_mut().zip(line).for_each(|(sum, value)| *sum += multiple * value);
}

/// X with U, or Y with V.
struct Side {
    features: Vec<Cell>,
    factor: Lines,
    /// X U, or Y V.
    vectors: Lines,
    penalty_factors: Lines,
    /// λ, L1 and ridge.
    penalty: [f64; 3],
    /// Whether a path chose the penalty on these features, so that p_f² multiplies the ridge.
    is_path: bool,
}

/// p_f as the manual defines it, over the `trained` rows. A constant feature can never enter.
fn default_penalty_factors(
    cells: &[Cell],
    trained: &BTreeSet<&String>,
) -> impl Iterator<Item = (String, f64)> + use<> {
    let (mut columns, rows) = (Lines::new(), trained.len() as f64);
    for cell in cells.iter().filter(|cell| trained.contains(&cell.row)) {
        columns.entry(cell.column.clone()).or_default().push(cell.value);
    }
    columns.into_iter().map(move |(feature, values)| {
        let spread =
            (norm(&values).powi(2) / rows - (values.iter().sum::<f64>() / rows).powi(2)).sqrt();
        let is_binary = values.iter().all(|&value| value == values[0]);
        let factor = if is_binary { (spread * values[0].abs() / 2.0).sqrt() } else { spread };
        (feature, if factor > 0.0 { factor } else { 1e30 })
    })
}

impl Side {
    /// Rows, or columns, without `features` have the identity. An appended one joins the features.
    fn new(
        sandbox: &Sandbox,
        side: usize,
        features: Option<&[Cell]>,
        names: BTreeSet<&String>,
        info: &Value,
    ) -> Self {
        let (letter, matrix) = [("u", "x"), ("v", "y")][side];
        let (mut factor, own) =
            (lines(sandbox, letter), lines(sandbox, &format!("{letter}_identity")));
        let (trained, has_features) = (names.clone(), features.is_some());
        let identity = names.into_iter().map(|name| cell(name, name, 1.0));
        let features: Vec<Cell> = match features {
            Some(given) if own.is_empty() => given.to_vec(),
            given => given.into_iter().flatten().cloned().chain(identity).collect(),
        };
        factor.extend(own);
        let mut vectors = Lines::new();
        for cell in &features {
            if let Some(line) = factor.get(&cell.column) {
                add(&mut vectors, &cell.row, cell.value, line);
            }
        }
        let mut penalty_factors = lines(sandbox, &format!("penalty_factors_{matrix}"));
        let is_path = has_features && !info["selection"].is_null();
        for (feature, factor) in default_penalty_factors(&features, &trained).filter(|_| is_path) {
            penalty_factors.entry(feature).or_insert(vec![factor]);
        }
        let penalty = &info[format!("penalty_{letter}")];
        let penalty = ["group", "l1", "ridge"].map(|kind| number(&penalty[kind]));
        Self { features, factor, vectors, penalty_factors, penalty, is_path }
    }

    fn penalty_of(&self, feature: &str) -> [f64; 3] {
        let factor = self.penalty_factors.get(feature).map_or(1.0, |line| line[0]);
        let [group, l1, ridge] = self.penalty;
        [factor * group, factor * l1, if self.is_path { factor * factor * ridge } else { ridge }]
    }

    fn penalty(&self) -> f64 {
        let of_line = |(feature, line): (&String, &Vec<f64>)| {
            let [group, l1, ridge] = self.penalty_of(feature);
            let absolute: f64 = line.iter().map(|value| value.abs()).sum();
            group * norm(line) + l1 * absolute + ridge / 2.0 * norm(line).powi(2)
        };
        self.factor.iter().map(of_line).sum()
    }

    /// How far zero is from J's subdifferential at a feature, and the size of the feature's penalty.
    fn residual(&self, feature: &str, gradient: &[f64]) -> (f64, f64) {
        let ([group, l1, ridge], zeros) = (self.penalty_of(feature), vec![0.0; gradient.len()]);
        let line = self.factor.get(feature).unwrap_or(&zeros);
        let length = norm(line);
        let coefficient = |(&value, &slope): (&f64, &f64)| match value {
            0.0 => (slope.abs() - l1).max(0.0),
            _ => slope + ridge * value + l1 * value.signum() + group * value / length,
        };
        let left = norm(&line.iter().zip(gradient).map(coefficient).collect::<Vec<_>>());
        let longest = self.factor.values().map(|line| norm(line)).fold(0.0, f64::max);
        (left - if length == 0.0 { group } else { 0.0 }, group + l1 + ridge * longest)
    }
}

/// The model `m` of a sandbox, beside the entries that it was fitted to.
pub struct Oracle<'a> {
    info: Value,
    entries: &'a [Cell],
    sides: [Side; 2],
    intercepts: Lines,
    /// The centre and the scale of each column, if J is that of standardised columns.
    scales: Lines,
}

impl<'a> Oracle<'a> {
    pub fn new(sandbox: &Sandbox, features: [Option<&[Cell]>; 2], entries: &'a [Cell]) -> Self {
        sandbox.ok("export --model m -o out");
        let mut info: Value = serde_json::from_str(&sandbox.read("out/model.json")).unwrap();
        let mut sides = [0, 1].map(|side| {
            let names = entries.iter().map(|entry| [&entry.row, &entry.column][side]).collect();
            Side::new(sandbox, side, features[side], names, &info)
        });
        let (mut intercepts, scales) =
            (lines(sandbox, "intercepts"), lines(sandbox, "column_scales"));
        for (column, unit) in &scales {
            let Side { factor, vectors, .. } = &mut sides[1];
            let lines = [factor, vectors].into_iter().filter_map(|lines| lines.get_mut(column));
            lines.flatten().for_each(|value| *value /= unit[1]);
            intercepts.insert(column.clone(), vec![(intercepts[column][0] - unit[0]) / unit[1]]);
        }
        if !scales.is_empty() && !info["intercept"].is_null() {
            let sum: f64 = intercepts.values().map(|line| line[0]).sum();
            info["intercept"] = (sum / intercepts.len() as f64).into();
        }
        Self { info, entries, sides, intercepts, scales }
    }

    fn unit(&self, column: &str) -> [f64; 2] {
        self.scales.get(column).map_or([0.0, 1.0], |unit| [unit[0], unit[1]])
    }

    pub fn score(&self, entry: &Cell) -> f64 {
        let [centre, scale] = self.unit(&entry.column);
        centre + scale * self.fitted_score(entry)
    }

    fn fitted_score(&self, entry: &Cell) -> f64 {
        let row = self.sides[0].vectors.get(&entry.row).into_iter().flatten();
        let column = self.sides[1].vectors.get(&entry.column).into_iter().flatten();
        self.intercepts[&entry.column][0] + row.zip(column).map(|(p, q)| p * q).sum::<f64>()
    }

    /// An entry's weighted loss, and its slope in the score.
    fn loss(&self, entry: &Cell) -> [f64; 2] {
        self.loss_at(entry, self.fitted_score(entry))
    }

    fn curvature(&self, entry: &Cell) -> f64 {
        (self.loss_at(entry, self.fitted_score(entry) + 1e-6)[1] - self.loss(entry)[1]) / 1e-6
    }

    fn loss_at(&self, entry: &Cell, score: f64) -> [f64; 2] {
        let [centre, scale] = self.unit(&entry.column);
        let value = (entry.value - centre) / scale;
        let (error, sign) = (score - value, if value > 0.0 { 1.0 } else { -1.0 });
        let terms = match self.info["loss"].as_str() {
            Some("squared") => [error * error / 2.0, error],
            Some("logistic") => {
                [(-sign * score).exp().ln_1p(), -sign / (1.0 + (sign * score).exp())]
            }
            Some("poisson") => {
                let perfect = value - value * value.max(1e-300).ln();
                [score.exp() - value * score - perfect, score.exp() - value]
            }
            _ => {
                let threshold = number(&self.info["loss"]["huber"]);
                let slope = error.clamp(-threshold, threshold);
                [slope * (error - slope / 2.0), slope]
            }
        };
        terms.map(|term| entry.weight * term)
    }

    fn offset(&self, column: &str) -> f64 {
        self.intercepts[column][0] - self.info["intercept"].as_f64().unwrap_or(0.0)
    }

    pub fn objective(&self) -> f64 {
        let offsets: f64 = self.intercepts.keys().map(|column| self.offset(column).powi(2)).sum();
        self.entries.iter().map(|entry| self.loss(entry)[0]).sum::<f64>()
            + self.sides.iter().map(Side::penalty).sum::<f64>()
            + number(&self.info["tau"]) / 2.0 * offsets
    }

    /// The worst residual of the optimality conditions in U and V. As in the manual, one that is too
    /// small to change J in `f32` does not count.
    pub fn worst_residual(&self) -> f64 {
        let (mut worst, resolution) = (0.0f64, f64::from(f32::EPSILON) / 2.0 * self.objective());
        for (at, side) in self.sides.iter().enumerate() {
            let (mut of_lines, mut of_features) = (Lines::new(), Lines::new());
            let (mut line_curvatures, mut curvatures) = (Lines::new(), Lines::new());
            for entry in self.entries {
                let names = [&entry.row, &entry.column];
                if let Some(other) = self.sides[1 - at].vectors.get(names[1 - at]) {
                    add(&mut of_lines, names[at], self.loss(entry)[1], other);
                    let mean_square = norm(other).powi(2) / other.len() as f64;
                    add(&mut line_curvatures, names[at], self.curvature(entry), &[mean_square]);
                }
            }
            for cell in &side.features {
                if let Some(gradient) = of_lines.get(&cell.row) {
                    add(&mut of_features, &cell.column, cell.value, gradient);
                    add(
                        &mut curvatures,
                        &cell.column,
                        cell.value.powi(2),
                        &line_curvatures[&cell.row],
                    );
                }
            }
            for (feature, gradient) in &of_features {
                let (residual, penalty) = side.residual(feature, gradient);
                if residual.powi(2) / (2.0 * curvatures[feature][0]) > resolution {
                    worst = worst.max(residual / penalty);
                }
            }
        }
        worst
    }

    /// The steepest slope of J in an intercept, for each entry that the intercept touches.
    pub fn worst_intercept_slope(&self) -> f64 {
        let (mut sums, mut total) = (Lines::new(), 0.0);
        for entry in self.entries {
            let slope = self.loss(entry)[1];
            add(&mut sums, &entry.column, 1.0, &[slope, 1.0]);
            total += slope;
        }
        let tau = number(&self.info["tau"]);
        let slopes = sums.iter().map(|(column, sum)| (sum[0] + tau * self.offset(column)) / sum[1]);
        slopes.map(f64::abs).fold(total.abs() / self.entries.len() as f64, f64::max)
    }
}
