//! `simulate`: the entries follow from the written features and the written truth.

use std::collections::{BTreeMap, BTreeSet};

use crate::convert::{assert_same_store, files, records};
use crate::support::Sandbox;

type Table = BTreeMap<(String, String), f64>;

/// Records of two names and a number, which is 1 if absent. No pair may repeat.
fn table(records: &[Vec<String>]) -> Table {
    let value = |record: &[String]| record.get(2).map_or(1.0, |text| text.parse().unwrap());
    let cell = |record: &Vec<String>| ((record[0].clone(), record[1].clone()), value(record));
    let table: Table = records.iter().map(cell).collect();
    assert_eq!(table.len(), records.len());
    table
}

fn at(table: &Table, one: &str, other: &str) -> f64 {
    table.get(&(one.to_owned(), other.to_owned())).copied().unwrap_or(0.0)
}

fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// Checks the counts, that no pair is in both files, and that only train.csv has noise.
fn check_entries(
    sandbox: &Sandbox,
    counts: [usize; 2],
    noise: f64,
    exact: impl Fn(&str, &str) -> f64,
) {
    let [train, test] = ["d/train.csv", "d/test.csv"].map(|name| table(&sandbox.csv(name)[1..]));
    assert_eq!([train.len(), test.len()], counts);
    assert!(test.keys().all(|pair| !train.contains_key(pair)));
    let error = |entries: &Table| {
        root_mean_square(entries.iter().map(|((row, column), value)| value - exact(row, column)))
    };
    assert!((error(&train) / noise - 1.0).abs() < 0.1, "{}", error(&train));
    assert!(error(&test) < 1e-4 * noise, "{}", error(&test));
}

#[test]
fn paper_entries_are_products_of_the_first_features() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate paper -o d --rows 50 --columns 80 -d 12 --rank 3 --observed 0.25");
    let [x, y] = ["d/x.parquet", "d/y.parquet"].map(|name| table(&records(&sandbox, name)));
    assert_eq!([x.len(), y.len()], [50 * 12, 80 * 12]);
    assert!((root_mean_square(y.values().copied()) - 0.05).abs() < 0.005);
    check_entries(&sandbox, [1000, 3000], 0.005, |row, column| {
        ["0", "1", "2"].iter().map(|feature| at(&x, row, feature) * at(&y, column, feature)).sum()
    });
}

#[test]
fn cohort_labels_follow_the_planted_mutations() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate cohort -o d --isolates 300 --errors 0");
    let x = table(&records(&sandbox, "d/x.parquet"));
    let truth = table(&sandbox.csv("d/truth.csv")[1..]);
    let [train, test] = ["d/train.csv", "d/test.csv"].map(|name| sandbox.csv(name).split_off(1));
    for entry in train.iter().chain(&test) {
        let resists =
            truth.keys().any(|(cause, drug)| *drug == entry[1] && at(&x, &entry[0], cause) == 1.0);
        assert_eq!(entry[2], if resists { "R" } else { "S" });
    }
    let resistant =
        train.iter().filter(|entry| entry[2] == "R").count() as f64 / train.len() as f64;
    assert!((0.05..0.5).contains(&resistant), "{resistant}");
    assert!((1350..1530).contains(&(train.len() + test.len())), "a fifth of 1800 are gaps");
    let trained: BTreeSet<_> = train.iter().map(|entry| &entry[0]).collect();
    assert!(test.len() > 200 && test.iter().all(|entry| !trained.contains(&entry[0])));
}

#[test]
fn zipf_has_exact_counts_a_harmonic_tail_and_planted_effects() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate zipf -o d --rows 2000 --features 5000 --nonzeros 100003 --entries 3001 \
                --test-entries 500 --store");
    sandbox.ok("convert d/x.store -o x.parquet");
    let x = table(&records(&sandbox, "x.parquet"));
    let mut carriers = BTreeMap::new();
    x.keys().for_each(|(_, feature)| *carriers.entry(feature).or_insert(0.0) += 1.0);
    assert_eq!((x.len(), carriers.len()), (100_003, 5000));
    let ranked: Vec<f64> = sandbox
        .read("d/x.store/features.txt")
        .lines()
        .map(|name| carriers[&name.to_owned()])
        .collect();
    assert!(ranked.is_sorted_by(|one, next| one >= next));
    assert!((8.0..12.0).contains(&(ranked[60] / ranked[600])), "{}", ranked[60] / ranked[600]);

    let truth = table(&sandbox.csv("d/truth.csv")[1..]);
    assert!(truth.keys().all(|(feature, _)| (60.0..600.0).contains(&carriers[feature])));
    check_entries(&sandbox, [3001, 500], 0.5, |row, column| {
        let effects = truth.iter().filter(|(pair, _)| pair.1 == column);
        effects.map(|(pair, effect)| effect * at(&x, row, &pair.0)).sum()
    });
}

#[test]
fn zipf_gives_one_store_directly_and_through_parquet() {
    for sizes in ["--features 30000 --nonzeros 1200000", "--features 900000 --nonzeros 50000"] {
        let sandbox = Sandbox::new();
        let direct =
            sandbox.ok(&format!("simulate zipf -o a --rows 5000 {sizes} --store --threads 1"));
        let listed = sandbox.ok(&format!("simulate zipf -o b --rows 5000 {sizes} --threads 3"));
        sandbox.ok("convert b/x.parquet -o x.store --memory 64M --threads 2");
        assert_same_store(&sandbox, "a/x.store", "x.store");
        assert_eq!(sandbox.bytes("a/train.csv"), sandbox.bytes("b/train.csv"));
        let counts = |said: &str| said.split_whitespace().skip(1).take(6).collect::<String>();
        assert_eq!(counts(&direct.stdout), counts(&listed.stdout));
    }
}

#[test]
fn a_panel_has_linked_common_variants_whose_causes_give_the_traits() {
    let sandbox = Sandbox::new();
    let line = "simulate panel -o d --samples 501 --variants 400 --traits 1 --heritability 0.5";
    let said = sandbox.ok(line).stdout;
    sandbox.ok("convert d/panel.bed --dosage -o x.parquet");
    let x = table(&records(&sandbox, "x.parquet"));
    assert!(said.contains(&format!("501 rows, 400 features, {} non-zeros", x.len())), "{said}");
    assert!((0.25..0.45).contains(&(x.len() as f64 / (501.0 * 400.0))));

    let truth = table(&sandbox.csv("d/truth.csv")[1..]);
    let exact = |row: &str, _: &str| -> f64 {
        truth.iter().map(|(pair, effect)| effect * at(&x, row, &pair.0)).sum()
    };
    let standardised = |values: Vec<f64>| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let spread = root_mean_square(values.iter().map(|value| value - mean));
        (Vec::from_iter(values.iter().map(|value| (value - mean) / spread)), spread)
    };
    let rows = || (0..501).map(|row| format!("s{row}"));
    let (_, spread) = standardised(rows().map(|row| exact(&row, "")).collect());
    check_entries(&sandbox, [401, 100], spread, exact);

    let variant = |chromosome: usize, place: usize| {
        let name = format!("{chromosome}:{}:A:G", 5000 * place);
        standardised(rows().map(|row| at(&x, &row, &name)).collect()).0
    };
    let linkage = |other: usize| {
        root_mean_square((1..40).map(|place| {
            let pairs = variant(1, place).into_iter().zip(variant(other, place + 1));
            pairs.map(|(one, other)| one * other).sum::<f64>() / 501.0
        }))
    };
    assert!(linkage(1) > 0.2 && linkage(2) < 0.07, "{} and {}", linkage(1), linkage(2));
}

#[test]
fn the_seed_alone_decides_the_files() {
    for kind in [
        "paper --rows 300 --columns 20",
        "cohort --isolates 300",
        "zipf --rows 300 --nonzeros 9000",
        "panel --samples 300 --variants 500 --missing 0.1",
    ] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!("simulate {kind} -o a --threads 1 --memory 64M"));
        sandbox.ok(&format!("simulate {kind} -o b --threads 3"));
        sandbox.ok(&format!("simulate {kind} -o c --seed 1"));
        assert!(files(&sandbox, "a") == files(&sandbox, "b"), "{kind}");
        let x = if kind.starts_with("panel") { "panel.bed" } else { "x.parquet" };
        assert_ne!(files(&sandbox, "a")[x], files(&sandbox, "c")[x], "{kind}");
    }
}

#[test]
fn impossible_sizes_are_wrong_usage() {
    let sandbox = Sandbox::new();
    for (line, flag) in [
        ("paper -d 10", "--rank"),
        ("paper --observed 2", "--observed"),
        ("paper --noise nan", "--noise"),
        ("cohort --isolates 0", "--isolates"),
        ("panel --heritability 0", "--heritability"),
        ("panel --missing 2", "--missing"),
        ("zipf --features 100", "--features"),
        ("zipf --nonzeros 5", "--nonzeros"),
        ("zipf --columns 1 --entries 99999", "--entries"),
    ] {
        sandbox.fails(&format!("simulate {line} -o d"), 2, &[flag]);
    }
    assert!(!sandbox.path("d").exists());
}
