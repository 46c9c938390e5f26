//! A random model with every kind of term, against scores computed densely and by name.

use std::collections::HashMap;

use super::*;
use crate::job::{Job, Resources};
use crate::random::Random;

const SHAPE: Shape =
    Shape { rank: 3, additive_rank: 2, intercept: true, row_linear: 2, column_linear: 1 };

fn names(prefix: &str, numbers: impl Iterator<Item = usize>) -> Vec<String> {
    numbers.map(|number| format!("{prefix}{number}")).collect()
}

fn noise(count: usize, random: &mut Random) -> Vec<f32> {
    (0..count).map(|_| random.normal() as f32).collect()
}

fn table(names: &[String], random: &mut Random) -> Table {
    let values = Array::from_slice(&noise(names.len() * SHAPE.width(), random)).unwrap();
    Table { names: Names::collect(names).unwrap(), values, ..Table::default() }
}

fn side(feature: &str, member: &str, features: usize, random: &mut Random) -> Side {
    let selected = names(feature, (1..features).step_by(3));
    let facts = (0..selected.len() as u32).map(|class| FeatureFacts {
        class,
        carriers: class,
        folds: 0,
        penalty_factor: 1.0,
        spread: 0.5 + (class % 3) as f32,
    });
    Side {
        facts: Array::collect(facts).unwrap(),
        selected: table(&selected, random),
        free: table(&names(feature, 0..1), random),
        own: table(&names(member, 0..4), random),
        shared: noise(SHAPE.width(), random),
        ..Side::default()
    }
}

fn model(features: usize, random: &mut Random) -> Model {
    let covariates = table(&names("age", 0..1), random);
    Model {
        open_ends: Array::new(),
        unpredictable: Array::new(),
        shape: SHAPE,
        loss: Loss::Squared,
        classes: None,
        rows: Side { covariates, ..side("f", "r", features, random) },
        columns: side("g", "c", 8, random),
        thresholds: Array::new(),
        default_threshold: 0.0,
        column_scales: Array::new(),
        ratios: Array::new(),
        row_marks: Array::new(),
        deciding: Default::default(),
        column_loadings: Array::from_slice(&noise(4 * SHAPE.rank, random)).unwrap(),
        validation: Array::new(),
        findings: SavedFindings::default(),
        record: Record::default(),
    }
}

/// A store, and its cells by the name of their row.
struct Sample {
    store: Store,
    cells: HashMap<String, Vec<(String, f64)>>,
}

fn sample(rows: Vec<String>, features: Vec<String>, random: &mut Random, job: &Job) -> Sample {
    let mut triplets = sprs::TriMat::<f32>::new((rows.len(), features.len()));
    let mut cells = HashMap::new();
    for (row, name) in rows.iter().enumerate() {
        let own: &mut Vec<_> = cells.entry(name.clone()).or_default();
        for (feature, name) in features.iter().enumerate() {
            if random.below(3) > 0 {
                let value = [1.0, 1.0, -0.25, 3.0][random.below(4)];
                triplets.add_triplet(row, feature, value);
                own.push((name.clone(), f64::from(value)));
            }
        }
    }
    let matrix = triplets.to_csr::<usize>();
    let store = Store::from_matrix(matrix.view(), Some(&rows), Some(&features), job).unwrap();
    Sample { store, cells }
}

fn dense_vector(side: &Side, name: &str, samples: &[&Sample]) -> Vec<f64> {
    let tables = [&side.selected, &side.free, &side.covariates, &side.own];
    let lines: HashMap<_, _> = tables.iter().flat_map(|table| table.iter(SHAPE.width())).collect();
    let mut vector: Vec<f64> = side.shared.iter().map(|&value| value.into()).collect();
    let itself = (name.to_owned(), 1.0);
    for (feature, value) in samples.iter().flat_map(|sample| &sample.cells[name]).chain([&itself]) {
        for (sum, &factor) in vector.iter_mut().zip(*lines.get(&**feature).unwrap_or(&&[][..])) {
            *sum += value * f64::from(factor);
        }
    }
    vector
}

#[test]
fn scores_match_dense_products_before_and_after_saving() {
    let job = Job::new(&Resources::default()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    // The second size has several panels, and the third several blocks.
    for (seed, rows, features) in [(0, 9, 20), (1, 5, 9000), (2, 4500, 6)] {
        let random = &mut Random::new(seed, 0);
        let fitted = model(features, random);
        let x = sample(names("r", 2..rows), names("f", 0..features + 5), random, &job);
        let y = sample(names("c", 1..6), names("g", 0..9), random, &job);
        let ages = sample(names("r", 0..rows), names("age", 0..2), random, &job);
        let features =
            Features { x: Some(&x.store), y: Some(&y.store), covariates: Some(&ages.store) };

        let [first, second] = ["first", "second"].map(|name| folder.path().join(name));
        fitted.save(&first).unwrap();
        let loaded = Model::load(&first).unwrap();
        loaded.save(&second).unwrap();
        assert_eq!(std::fs::read(first).unwrap(), std::fs::read(second).unwrap());

        let predictions = loaded.predict(features, &PredictOptions::default(), &job).unwrap();
        let mut scores = predictions.scores().unwrap().into_iter();
        assert_eq!(scores.len(), (rows - 2) * 5);
        for row in predictions.rows() {
            let left = dense_vector(&fitted.rows, row, &[&x, &ages]);
            let size: f64 = left.iter().map(|value| value.abs()).sum();
            for column in predictions.columns() {
                let right = dense_vector(&fitted.columns, column, &[&y]);
                let expected: f64 = left.iter().zip(right).map(|(a, b)| a * b).sum();
                assert!((f64::from(scores.next().unwrap()) - expected).abs() < 1e-5 * size);
            }
        }
    }
}

#[test]
fn rankings_follow_the_effects_on_each_column() {
    let job = Job::new(&Resources::default()).unwrap();
    let model = model(100, &mut Random::new(3, 0));
    let ranking = model.features(&job).unwrap();
    let mut mean_squares = HashMap::<&str, f32>::new();
    for (column, (_, own)) in model.columns.own.iter(SHAPE.width()).enumerate() {
        let loading = |k: usize| model.column_loadings[column * SHAPE.rank + k] + own[k];
        let lines = model.factor(Axis::Rows).lines().zip(model.rows.facts.iter());
        let mut expected: Vec<(f32, &str)> = lines
            .map(|((name, line), facts)| {
                let effect: f32 = line.iter().enumerate().map(|(k, u)| u * loading(k)).sum();
                (effect.abs() * facts.spread, name)
            })
            .collect();
        for (importance, name) in &expected {
            *mean_squares.entry(name).or_default() += importance.powi(2) / 4.0;
        }
        expected.sort_by(|left, right| right.0.total_cmp(&left.0));
        let best = ranking.for_column(column, 4);
        assert!(best.iter().flat_map(Ranked::members).eq(expected[..4].iter().map(|pair| pair.1)));
    }
    let overall: Vec<_> = ranking.overall(Axis::Rows).collect();
    assert_eq!(overall.len(), 33);
    assert!(overall.is_sorted_by(|left, right| left.importance >= right.importance));
    for class in overall {
        let expected = mean_squares[class.members().next().unwrap()].sqrt();
        assert!((class.importance - expected).abs() < 1e-4 * expected);
    }
}

#[test]
fn a_file_whose_parts_do_not_fit_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    let faults: [fn(&mut Model); 4] = [
        |model| model.shape.rank += 1,
        |model| model.rows.facts.truncate(1),
        |model| model.column_loadings.clear(),
        |model| {
            let entry = HeldOut { column: 4, value: 0.0, score: 0.0, weight: 1.0 };
            model.validation.push(entry).unwrap();
        },
    ];
    for fault in faults {
        let mut model = model(20, &mut Random::new(4, 0));
        fault(&mut model);
        model.save(&path).unwrap();
        assert!(Model::load(&path).unwrap_err().to_string().contains("do not fit together"));
    }
}
