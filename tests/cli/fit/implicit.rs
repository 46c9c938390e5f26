//! Implicit feedback: new items, a catalogue that lists them, and counts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::data::{Cell, cell, grid, index, write_features};
use super::{fit, number};
use crate::problem::Dice;
use crate::support::{Sandbox, shared};

fn write_pairs(sandbox: &Sandbox, name: &str, pairs: &[Cell]) {
    let mut text = "row,column\n".to_owned();
    pairs.iter().for_each(|pair| writeln!(text, "{},{}", pair.row, pair.column).unwrap());
    sandbox.write(name, text);
}

/// Readers who each follow one topic, and articles with some of their topic's words and some others.
/// The last quarter of the articles is new. X names each reader's topic, or says nothing.
fn readers(topics: usize, words: usize, seed: u64) -> Sandbox {
    let (sandbox, mut dice, readers, articles) = (Sandbox::new(), Dice(seed), 300, 320);
    let mut y = Vec::new();
    for article in 0..articles {
        let own = (0..words.min(3)).map(|_| article % topics * words + dice.below(words));
        let mut all = Vec::from_iter(own);
        all.extend((0..words / 2).map(|_| dice.below(topics * words)));
        all.sort_unstable();
        all.dedup();
        y.extend(all.into_iter().map(|word| cell(format!("c{article}"), format!("w{word}"), 1.0)));
    }
    let chance = |reader: usize, article: usize| {
        if reader % topics == article % topics { 0.6 } else { 0.002 }
    };
    let pairs = grid(readers, articles, |reader, article| {
        dice.chance(chance(reader, article)).then_some(1.0)
    });
    let (train, test): (Vec<_>, Vec<_>) =
        pairs.into_iter().partition(|pair| index(&pair.column) < 240);
    write_pairs(&sandbox, "train.csv", &train);
    write_pairs(&sandbox, "test.csv", &test);
    write_features(&sandbox, "all.csv", &y);
    let (known, new): (Vec<_>, Vec<_>) = y.into_iter().partition(|it| index(&it.row) < 240);
    write_features(&sandbox, "known.csv", &known);
    write_features(&sandbox, "new.csv", &new);
    write_features(
        &sandbox,
        "topics.csv",
        &grid(readers, topics, |reader, at| (reader % topics == at).then_some(1.0)),
    );
    write_features(
        &sandbox,
        "countries.csv",
        &grid(readers, 7, |reader, at| (reader / 43 == at).then_some(1.0)),
    );
    sandbox
}

fn ndcg(sandbox: &Sandbox, flags: &str) -> f64 {
    number(
        &sandbox
            .ok(&format!("evaluate --model m --entries test.csv --top 10 --json {flags}"))
            .json()["ndcg_at"]["10"],
    )
}

/// The NDCG at 10 of ranking the new articles by the words that they share with a reader's own.
fn by_shared_words(sandbox: &Sandbox) -> f64 {
    let by_first = |name: &str| {
        let mut lists = BTreeMap::<String, BTreeSet<String>>::new();
        sandbox.csv(name).into_iter().skip(1).for_each(|line| {
            lists.entry(line[0].clone()).or_default().insert(line[1].clone());
        });
        lists
    };
    let [read, wanted, words, new] =
        ["train.csv", "test.csv", "known.csv", "new.csv"].map(by_first);
    let discount = |place: usize| 1.0 / (place as f64 + 2.0).log2();
    let gains = wanted.iter().map(|(reader, wanted)| {
        let own = || read.get(reader).into_iter().flatten();
        let mut ranked = Vec::from_iter(&new);
        ranked.sort_by_cached_key(|(_, theirs)| {
            Reverse(own().map(|it| words[it].intersection(theirs).count()).sum::<usize>())
        });
        let found: f64 =
            (0..10).filter(|&place| wanted.contains(ranked[place].0)).map(discount).sum();
        found / (0..wanted.len().min(10)).map(discount).sum::<f64>()
    });
    gains.sum::<f64>() / wanted.len() as f64
}

#[test]
fn new_articles_are_ranked_by_their_words_whatever_x_and_the_catalogue_hold() {
    let sandbox = readers(40, 8, 1);
    let figures =
        [("", "known.csv"), ("", "all.csv"), ("--x countries.csv", "all.csv")].map(|(x, y)| {
            let info = fit(&sandbox, &format!("{x} --y {y} --entries train.csv --missing zero"));
            assert_eq!(info["notes"].to_string().contains("so they are new"), y == "all.csv");
            ndcg(&sandbox, &format!("{x} --y new.csv"))
        });
    let peer = by_shared_words(&sandbox);
    assert!(
        figures.iter().all(|it| *it > peer - 0.01 && (it - figures[0]).abs() < 0.04),
        "{figures:?} against {peer}"
    );
}

#[test]
fn new_readers_find_new_articles_of_their_topic_with_any_seed() {
    let sandbox = readers(8, 1, 2);
    for seed in 0..3 {
        fit(
            &sandbox,
            &format!(
                "--x topics.csv --y known.csv --entries train.csv --missing zero --seed {seed}"
            ),
        );
        for rows in ["", "--new-rows"] {
            let figure = ndcg(&sandbox, &format!("--x topics.csv --y new.csv {rows}"));
            assert!(figure > 0.7, "seed {seed} {rows}: {figure}");
        }
    }
}

#[test]
fn rows_without_a_pair_are_zeros_unless_a_flag_says_that_they_are_new() {
    let sandbox = readers(8, 1, 3);
    let listed = String::from_iter(
        sandbox
            .read("train.csv")
            .lines()
            .filter(|it| !it.starts_with("r1"))
            .map(|it| format!("{it}\n")),
    );
    sandbox.write("train.csv", listed);
    let line = "--x topics.csv --entries train.csv --missing zero";
    let info = fit(&sandbox, line);
    assert!(
        info["notes"].to_string().contains("--empty-rows-are-new") && info["training_rows"] == 300
    );
    assert_eq!(fit(&sandbox, &format!("{line} --empty-rows-are-new"))["training_rows"], 189);
    sandbox.fails(
        "fit --x topics.csv --entries train.csv --empty-rows-are-new -o m",
        2,
        &["--missing zero"],
    );
}

#[test]
fn counts_can_serve_as_confidence_in_a_ranking() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(4));
    let mut test = grid(300, 200, |row, column| {
        dice.chance(if row % 10 == column % 10 { 0.5 } else { 0.01 }).then_some(1.0)
    });
    let train = Vec::from_iter(test.extract_if(.., |_| dice.chance(0.8)));
    write_pairs(&sandbox, "pairs.csv", &train);
    write_pairs(&sandbox, "test.csv", &test);
    let counted = train.iter().map(|it| {
        format!("{},{},{}\n", it.row, it.column, (3.0 + 2.0 * dice.normal()).exp().ceil())
    });
    sandbox.write("counts.csv", format!("row,column,value\n{}", String::from_iter(counted)));
    assert!(
        fit(&sandbox, "--entries counts.csv --missing zero")["notes"]
            .to_string()
            .contains("--confidence")
    );
    let [plain, counted] = ["pairs.csv", "counts.csv --confidence"].map(|entries| {
        fit(&sandbox, &format!("--entries {entries} --missing zero"));
        ndcg(&sandbox, "--exclude pairs.csv")
    });
    assert!(plain > 0.3 && counted > 0.93 * plain, "{counted} against {plain}");
    let on_counts = sandbox.ok("evaluate --model m --entries counts.csv --top 10 --json").json();
    assert!(number(&on_counts["ndcg_at"]["10"]) > 0.5);
}

/// By the loss the plain fit is better there, and its precision at 1 is two points lower.
#[test]
#[ignore = "reads ../shared"]
fn the_papers_model_takes_the_refit_that_ranks_tags_better() {
    let sandbox = Sandbox::new();
    sandbox.link("bibtex", shared("data/bibtex"));
    let inputs = "--x bibtex/x-train.csv.gz --entries bibtex/tags-train.csv.gz";
    let info = fit(&sandbox, &format!("{inputs} --missing zero --loss squared --rank 128"));
    assert_eq!(info["selection"]["refit"], true);
}
