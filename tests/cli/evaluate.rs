//! `evaluate` against metrics worked out from the output of `predict`.

use serde_json::Value;

use crate::problem::{COLUMNS, cells, number, planted};

#[track_caller]
fn assert_close(reported: &Value, expected: f64) {
    assert!((reported.as_f64().unwrap() - expected).abs() < 1e-6, "{reported} is not {expected}");
}

/// The share of (positive, negative) pairs that are in order, with ties as halves.
fn auc(scored: &[(f64, bool)]) -> f64 {
    let class = |wanted| scored.iter().filter(move |entry| entry.1 == wanted).map(|entry| entry.0);
    let pairs = class(true).flat_map(|high| class(false).map(move |low| high.total_cmp(&low)));
    let halves: Vec<f64> = pairs.map(|order| f64::from(order as i8 + 1) / 2.0).collect();
    halves.iter().sum::<f64>() / halves.len() as f64
}

#[test]
fn classes_get_auc_and_f1_for_each_column_as_a_mean_and_pooled() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries labels.csv --rank 3 --lambda 5 -o m");
    sandbox.ok("predict --model m --x x.csv -o p.csv");
    let report = sandbox.ok("evaluate --model m --x x.csv --entries labels.csv --json").json();
    let (scores, labels) = (cells(&sandbox, "p.csv"), cells(&sandbox, "labels.csv"));
    let (mut all, mut mean) = (Vec::new(), 0.0);
    for column in (0..COLUMNS).map(|column| format!("c{column}")) {
        let own = labels.iter().filter(|(pair, _)| pair.1 == column);
        let scored: Vec<_> =
            own.map(|(pair, label)| (number(&scores[pair]), label == "R")).collect();
        let count = |test: fn(&&(f64, bool)) -> bool| scored.iter().filter(test).count() as f64;
        let f1 = 2.0 * count(|e| e.0 > 0.0 && e.1) / (count(|e| e.0 > 0.0) + count(|e| e.1));
        assert_close(&report["columns"][&column]["auc"], auc(&scored));
        assert_close(&report["columns"][&column]["f1"], f1);
        mean += auc(&scored) / COLUMNS as f64;
        all.extend(scored);
    }
    assert_close(&report["mean"]["auc"], mean);
    assert_close(&report["pooled"]["auc"], auc(&all));
    assert!(report["pooled"].get("rmse").is_none());
    let table = sandbox.ok("evaluate --model m --x x.csv --entries labels.csv").stdout;
    assert!(
        table.lines().any(|line| line.starts_with("mean") && line.contains(&format!("{mean:.3}")))
    );
}

#[test]
fn a_weight_counts_like_copies_and_one_class_has_no_auc() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries values.csv --rank 3 --lambda 5 -o m");
    sandbox.write("e.csv", "row,column,value,weight\nr1,c0,1,3\nr2,c0,5,1\nr3,c0,9,0\nr1,c1,2,1\n");
    sandbox.ok("predict --model m --x x.csv --entries e.csv -o p.csv");
    let scores: Vec<_> =
        sandbox.csv("p.csv")[1..].iter().map(|record| number(&record[2])).collect();
    let report = sandbox.ok("evaluate --model m --x x.csv --entries e.csv --json").json();
    let squared = 3.0 * (scores[0] - 1.0).powi(2) + (scores[1] - 5.0).powi(2);
    assert_close(&report["columns"]["c0"]["rmse"], (squared / 4.0).sqrt());
    assert_close(&report["columns"]["c0"]["r2"], 1.0 - squared / 12.0);
    assert_eq!(report["columns"]["c1"]["r2"], Value::Null);
    assert_eq!(report["mean"]["r2"], report["columns"]["c0"]["r2"]);
    sandbox.fails("evaluate --model m --x x.csv --entries labels.csv", 1, &["predicts numbers"]);
}

#[test]
fn entries_with_one_class_are_read_in_the_models_own_classes() {
    let sandbox = planted();
    for (negative, positive, flag) in
        [("S", "R", ""), ("1", "2", ""), ("live", "dead", "--positive dead")]
    {
        let labels = sandbox.read("labels.csv");
        let labels = labels
            .replace(",S\n", &format!(",{negative}\n"))
            .replace(",R\n", &format!(",{positive}\n"));
        sandbox.write("train.csv", labels);
        sandbox
            .write("test.csv", format!("row,column,value\nr1,c0,{negative}\nr2,c0,{negative}\n"));
        for loss in ["logistic", "squared"] {
            sandbox.ok(&format!(
                "fit --x x.csv --entries train.csv --lambda 5 --loss {loss} {flag} -o m"
            ));
            let report =
                sandbox.ok("evaluate --model m --x x.csv --entries test.csv --json").json();
            let column = &report["columns"]["c0"];
            assert_eq!(
                (&column["auc"], &column["positives"]),
                (&Value::Null, &0.into()),
                "{negative}"
            );
            assert_eq!(column.get("rmse").is_some(), loss == "squared");
        }
    }
}

#[test]
fn unlisted_pairs_can_be_negatives_with_precision_at_n() {
    let sandbox = planted();
    sandbox.ok("fit --x x.csv --entries labels.csv --rank 3 --lambda 5 -o m");
    sandbox.ok("predict --model m --x x.csv --top 3 -o p.csv");
    let report =
        sandbox.ok("evaluate --model m --x x.csv --entries tags.csv --missing zero --json").json();
    let tags = cells(&sandbox, "tags.csv");
    let records = sandbox.csv("p.csv");
    let is_listed = |row: &&[Vec<String>]| tags.keys().any(|pair| pair.0 == row[0][0]);
    let rows: Vec<_> = records[1..].chunks(3).filter(is_listed).collect();
    for size in [1, 3] {
        let best = rows.iter().flat_map(|row| &row[..size]);
        let hits =
            best.filter(|best| tags.contains_key(&(best[0].clone(), best[1].clone()))).count();
        assert_close(
            &report["precision_at"][size.to_string()],
            hits as f64 / (size * rows.len()) as f64,
        );
    }
    assert_eq!(report["pooled"]["entries"], rows.len() * COLUMNS);
    assert_eq!(report["pooled"]["positives"], tags.len());
}
