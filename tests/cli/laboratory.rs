//! Results as laboratories judge them: breakpoints, agreement, ranges and calls.

use crate::problem::Dice;
use crate::support::Sandbox;

/// Forty isolates for each of four genes, which give the drug these results. The model is `m`.
fn fitted(results: [&str; 4]) -> Sandbox {
    let sandbox = Sandbox::new();
    let lines = |line: &dyn Fn(usize) -> String| String::from_iter((0..160).map(line));
    sandbox.write(
        "x.csv",
        "row,feature\n".to_owned() + &lines(&|row| format!("i{row},gene{}\n", row % 4)),
    );
    sandbox.write(
        "e.csv",
        "isolate,drug\n".to_owned() + &lines(&|row| format!("i{row},{}\n", results[row % 4])),
    );
    sandbox.write("four.txt", "i0\ni1\ni2\ni3\n");
    sandbox.ok("fit --x x.csv --entries e.csv -o m");
    sandbox
}

/// The letter of each gene's isolates.
fn calls(sandbox: &Sandbox, breakpoints: &str) -> String {
    sandbox.write("b.csv", breakpoints);
    sandbox.ok(
        "predict --model m --x x.csv --rows four.txt --breakpoints b.csv --wide label -o calls.csv",
    );
    sandbox.csv("calls.csv")[1..].iter().map(|line| line[1].as_str()).collect()
}

#[test]
fn breakpoints_are_read_as_they_are_published() {
    let mics = fitted(["<=0.125", "1", "4", ">8"]);
    for (table, expected) in [
        ("drug,S<=,R>\ndrug,1,4\n", "SSIR"),
        ("drug,S=<,R=>\ndrug,1,4\n", "SSRR"),
        ("drug,S<=,R>\ndrug,0.001,1\n", "IIRR"),
        ("drug,S,I,R\ndrug,,<=2,>=4\n", "IIRR"),
        ("drug,S<=,R>\ndrug,(4),(4)\n", "SSSR"),
    ] {
        assert_eq!(calls(&mics, table), expected, "{table}");
    }
    assert_eq!(calls(&fitted(["<=0.25", "0.75", "1.5", ">8"]), "drug,S<=,R>=\ndrug,1,2\n"), "SSRR");
    let zones = fitted(["30", "22", "17", "8"]);
    assert_eq!(calls(&zones, "drug,S>=,R<\ndrug,20,20\n"), "SSRR");
    assert_eq!(calls(&zones, "drug,S>=,R<=\ndrug,20,14\n"), "SSIR");
}

#[test]
fn agreement_and_errors_are_counted_as_standards_define_them() {
    let sandbox = fitted(["<=0.125", "1", "4", ">8"]);
    sandbox.write("b.csv", "drug,S<=,R>\ndrug,1,2\n");
    // Predicted S, S, R and R in turn. The second is a very major error, and the third a major one.
    sandbox.write(
        "t.csv",
        "isolate,drug\ni0,<=0.06\ni1,8\ni2,0.5\ni3,>64\ni4,0.25\ni5,1\ni6,8\ni7,>4\ni9,0.5\n",
    );
    let result = sandbox
        .ok("evaluate --model m --x x.csv --entries t.csv --breakpoints b.csv --json")
        .json();
    for (key, expected) in [
        ("essential_agreement", 7.0 / 9.0),
        ("categorical_agreement", 7.0 / 9.0),
        ("major_errors", 0.2),
        ("very_major_errors", 0.25),
    ] {
        assert!(
            (result["pooled"][key].as_f64().unwrap() - expected).abs() < 1e-9,
            "{key}: {}",
            result["pooled"]
        );
    }
}

#[test]
fn ranges_hold_their_score_and_are_open_at_a_censored_end() {
    let sandbox = fitted(["<=0.12", "<=0.125", "2", ">8"]);
    sandbox.ok("predict --model m --x x.csv --rows four.txt --interval -o p.csv");
    let lines = sandbox.csv("p.csv");
    assert_eq!(lines[0][2..], ["score", "dilution", "lower", "upper", "range"]);
    for line in &lines[1..] {
        let [score, lower, upper] = [2, 4, 5].map(|at| line[at].parse::<f64>().unwrap());
        assert!(lower <= score && score <= upper, "{line:?}");
    }
    assert!(lines[1][3].starts_with("<=0.12") && lines[1][3] == lines[2][3]);
    assert!(lines[1][6].starts_with("<=") && lines[4][6].starts_with('>'), "{lines:?}");
}

#[test]
fn a_rare_class_without_a_signal_is_never_called_and_says_so() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(6));
    let (mut x, mut results) = ("row,feature\n".to_owned(), "isolate,rare,common\n".to_owned());
    for row in 0..1400 {
        x += &format!("i{row},gene{}\ni{row},other{}\n", row % 3, dice.below(9));
        let letter = |resists: bool| if resists { 'R' } else { 'S' };
        results += &format!("i{row},{},{}\n", letter(row % 70 == 1), letter(row % 3 == 0));
    }
    sandbox.write("x.csv", x);
    sandbox.write("e.csv", results);
    let summary = sandbox.ok("fit --x x.csv --entries e.csv -o m").stdout;
    let line = |column: &str| summary.lines().find(|line| line.starts_with(column)).unwrap();
    assert!(
        line("rare").contains("cannot be predicted") && line("common").contains("gene"),
        "{summary}"
    );
    assert!(!summary.contains("objective"), "{summary}");
    let run = sandbox.ok("predict --model m --x x.csv --new-rows");
    run.says(&["cannot be predicted", "rare"]);
    assert!(
        run.stdout.lines().filter(|line| line.contains(",rare,")).all(|line| line.ends_with(",S"))
    );
    sandbox.ok("report --model m -o r.html");
    assert!(sandbox.read("r.html").contains("cannot be predicted"));
}

#[test]
fn a_new_allele_of_a_family_that_matters_gets_a_caution() {
    let sandbox = Sandbox::new();
    let header = "Name\tProtein identifier\tGene symbol\tElement type\tClass\tSubclass\tMethod\n";
    let hit = |isolate: &str, gene: &str, class: &str| {
        format!("{isolate}\tNA\t{gene}\tAMR\t{class}\t{class}\tEXACTX\n")
    };
    let hits = (0..80).map(|at| match at % 2 {
        0 => {
            hit(&format!("i{at}"), "blaABC-1", "BETA-LACTAM")
                + &hit(&format!("i{at}"), "tet(Q)", "TETRACYCLINE")
        }
        _ => hit(&format!("i{at}"), "tet(Q)", "TETRACYCLINE"),
    });
    sandbox.write("hits.tsv", header.to_owned() + &String::from_iter(hits));
    let results = (0..80).map(|at| format!("i{at},{}\n", ["R", "S"][at % 2]));
    sandbox.write("e.csv", "isolate,drug\n".to_owned() + &String::from_iter(results));
    let new = [
        hit("a", "blaABC-7", "BETA-LACTAM"),
        hit("a", "tet(Q)", "TETRACYCLINE"),
        hit("b", "sul9", "SULFONAMIDE"),
    ];
    sandbox.write("new.tsv", header.to_owned() + &new.concat());
    sandbox.ok("fit --x hits.tsv --entries e.csv -o m");
    sandbox.ok("predict --model m --x new.tsv --cautions -o p.csv");
    let lines = sandbox.csv("p.csv");
    assert!(lines[1][5].contains("blaABC-7 was never seen") && lines[2][5].is_empty(), "{lines:?}");
}

#[test]
fn an_effect_keeps_to_the_size_of_the_plate_when_nearly_all_values_lie_beyond_it() {
    let sandbox = Sandbox::new();
    let (mut x, mut entries) = ("row,feature\n".to_owned(), "isolate,drug\n".to_owned());
    for row in 0..1000 {
        let is_resistant = (row % 4 == 0) != (row % 25 == 0);
        let result = match row {
            1 | 2 => "8",
            3 | 4 => "16",
            _ if is_resistant => ">16",
            _ => "<=4",
        };
        x += &format!("i{row},gene{}\ni{row},other{}\n", row % 4, row % 7);
        entries += &format!("i{row},{result}\n");
    }
    sandbox.write("x.csv", x);
    sandbox.write("e.csv", entries);
    sandbox.ok("fit --x x.csv --entries e.csv -o m");
    sandbox.ok("findings --model m -o f.csv");
    let first = &sandbox.csv("f.csv")[1];
    assert_eq!(first[2], "gene0");
    let dilutions: f64 = first[4].parse().unwrap();
    assert!((3.0..15.0).contains(&dilutions), "{dilutions}");
}
