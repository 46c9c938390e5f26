//! A table is read as the evidence shows, or refused with flags that work when they are pasted.

use std::process::Command;

use crate::support::{Run, Sandbox};

const FIT: &str = "fit --rank 1 --ridge 0.01 -o m";
/// For tests that only ask what was read.
const QUICK: &str = "fit --rank 1 --lambda 1 --no-findings -o m --x x.csv --entries e.csv";

/// A header, and a line for each of `count` numbers.
pub fn lines(header: &str, count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).fold(format!("{header}\n"), |text, at| text + &line(at) + "\n")
}

/// Twelve rows in `x.csv`, called `stem` and a number from 1. The even ones have the feature `f`.
fn with_x(stem: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(
        "x.csv",
        lines("id,f,g", 12, |at| format!("{stem}{},{},{}", at + 1, at % 2, at / 6)),
    );
    sandbox
}

/// The yield of the row with this number.
fn crop(row: usize) -> f64 {
    20.5 + 5.0 * ((row + 1) % 2) as f64 + 2.0 * (row / 7) as f64
}

/// Runs `line` through a shell, with the first flags that `text` offers after `mark`.
#[track_caller]
pub fn follow(sandbox: &Sandbox, line: &str, text: &str, mark: &str) -> Run {
    let offer = text
        .lines()
        .find(|it| it.contains(mark))
        .unwrap_or_else(|| panic!("no {mark:?} in {text}"));
    let flags = &offer[offer.find(" --").unwrap()..];
    let script = format!("\"$0\" {line}{flags}");
    let mut shell = Command::new("sh");
    let run = Run::of(
        shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_sgimc-stream")])
            .current_dir(sandbox.path("")),
    );
    assert_eq!(run.code, 0, "`{script}` failed: {}", run.stderr);
    run
}

/// The model's scores of the first two rows, rounded.
fn scores(sandbox: &Sandbox, column: &str) -> Vec<f64> {
    sandbox.ok("predict --model m --x x.csv -o p.csv");
    let lines = sandbox.csv("p.csv").into_iter().filter(|line| line[1] == column);
    lines.take(2).map(|line| (2.0 * line[2].parse::<f64>().unwrap()).round() / 2.0).collect()
}

#[test]
fn the_column_with_the_names_of_x_is_the_key_wherever_it_stands() {
    let sandbox = with_x("v");
    let fit = format!("{FIT} --x x.csv --entries e.csv");
    let tables: [(&str, &dyn Fn(usize) -> String); 4] = [
        ("oil,yield,Sorte", &|row| format!("{},{},v{row}", crop(row) - 10.25, crop(row))),
        ("value,trait,Sorte", &|row| format!("{},yield,v{row}", crop(row))),
        ("rep,row,col,gen,yield", &|row| {
            format!("R1,{},{},v{row},{}", row / 4, row % 4, crop(row))
        }),
        ("studyYear,plotNumber,Sorte,yield", &|row| {
            format!("2031,{},v{row},{}", 13 - row, crop(row))
        }),
    ];
    for (header, line) in tables {
        sandbox.write("e.csv", lines(header, 12, |at| line(at + 1)));
        let run = sandbox.ok(&fit);
        run.says(&[if header.starts_with("oil") {
            "in 12 rows and 2 col"
        } else {
            "in 12 rows and 1 col"
        }]);
        assert_eq!(scores(&sandbox, "yield"), [20.5, 25.5], "{header}");
        // The pairs to predict come without X's help.
        assert!(
            sandbox
                .ok("predict --model m --x x.csv --entries e.csv")
                .stdout
                .contains("\nv12,yield,")
        );
    }
}

#[test]
fn the_names_of_y_choose_the_columns_in_the_same_way() {
    let sandbox = with_x("v");
    sandbox.write("y.csv", "id,size\nd0,1\nd1,2\n");
    sandbox.write(
        "e.csv",
        lines("was,wert,labor,wer", 24, |at| {
            format!("d{},{at}.5,L{},v{}", at % 2, at % 3, at / 2 + 1)
        }),
    );
    let reading = "rows in \"wer\", columns in \"was\", values in \"wert\"";
    sandbox.ok(&format!("{FIT} --x x.csv --y y.csv --entries e.csv")).says(&[reading]);
}

#[test]
fn numbered_plots_beside_numbered_lines_are_refused_with_the_lines_first() {
    let sandbox = with_x("");
    let entry = |plot: usize| plot * 5 % 13;
    sandbox.write(
        "e.csv",
        lines("plot,entry,yield", 12, |at| {
            format!("{},{},{}", at + 1, entry(at + 1), crop(entry(at + 1)))
        }),
    );
    let fit = format!("{FIT} --x x.csv --entries e.csv");
    let refusal = sandbox.fails(&fit, 1, &["row-key \"entry\"", "row-key \"plot\""]).stderr;
    follow(&sandbox, &fit, &refusal, "  - ").says(&["12 entries in 12 rows and 1 columns"]);
    assert_eq!(scores(&sandbox, "yield"), [20.5, 25.5]);
    // The model remembers the choice.
    let evaluation = sandbox.ok("evaluate --model m --x x.csv --entries e.csv --json").json();
    assert!(evaluation["pooled"]["r2"].as_f64().unwrap() > 0.99);
}

#[test]
fn a_heading_counts_only_where_the_cells_agree() {
    let (sandbox, fit) = (Sandbox::new(), format!("{FIT} --entries e.csv"));
    let read = |table: String| sandbox.write("e.csv", table);
    for results in [["R", "S"], ["<=1", "4"], ["1", "4"]] {
        read(lines("isolate,COL,MEM", 12, |at| {
            format!("s{at},{},{}", results[at % 2], results[at / 6])
        }));
        sandbox.ok(&fit).says(&["24 entries in 12 rows and 2 columns"]);
    }
    for point in ["", ".0"] {
        read(lines("rep,row,col,gen,yield,remarks", 24, |at| {
            format!("R{},{}{point},{}{point},v{},{at}.5,seen", at / 12, at / 4, at % 4, at % 12)
        }));
        sandbox.ok(&fit).says(&["24 entries in 12 rows and 1 columns", "design and no traits"]);
    }
    read(lines("plot,rep,inc.block,gen,yield", 24, |at| {
        format!("{},R{},B{},v{},{at}.5", at + 1, at / 12, at % 12 / 4, at * 5 % 12)
    }));
    let blocked = sandbox.ok(&fit);
    blocked.says(&["24 entries in 12 rows and 1 columns", "\"inc.block\"; --covariates"]);
    assert!(!blocked.stderr.contains("column-key"), "{}", blocked.stderr);
    read(lines("line,env,block,weight", 24, |at| {
        format!("v{},e{},{},2{at}.5", at % 6, at / 12, 1 + at / 6 % 2)
    }));
    sandbox.ok(&fit).says(&["values in \"weight\""]);
    read(lines("line,env,height,weight", 24, |at| {
        format!("v{},e{},9{at}.5,2{at}.5", at % 12, at / 12)
    }));
    let refusal = sandbox.fails(&fit, 1, &["values in \"height\", \"weight\""]).stderr;
    follow(&sandbox, &fit, &refusal, "  - ").says(&["48 entries in 12 rows and 2 columns"]);
    read(lines("timestamp,visitorid,event,itemid", 24, |at| {
        format!("19332213{at:02},{},view,5{}", at % 6, at % 7)
    }));
    sandbox.ok(&format!("{fit} --missing zero")).says(&["24 entries in 6 rows and 7 columns"]);
    read(lines("row,Sorte,yield", 12, |at| format!("{},v{at},{at}.5", 2 * at)));
    sandbox.write("x.csv", lines("id,f", 12, |at| format!("v{at},{at}.5")));
    sandbox.ok(&format!("{fit} --x x.csv")).says(&["12 entries in 12 rows and 1 columns"]);
    // One control in many plots repeats its scores by chance, as no key of a long table does.
    read(lines("gen,yield,weeds", 200, |at| {
        format!("v{},{at}.5,{}", at.max(60), if at % 9 == 0 { 1 + at % 4 } else { 0 })
    }));
    sandbox.ok(&fit).says(&["400 entries in 140 rows and 2 columns"]);
    let whonet = "LABORATORY,PATIENT_ID,AGE,SPEC_NUM,ORGANISM,AMP_ND10";
    read(lines(whonet, 12, |at| format!("L,P{},4{},s{at},eco,{}", at / 2, at / 2, 7 + at)));
    sandbox.ok(&fit).says(&["12 entries in 12 rows and 1 columns"]);
}

#[test]
fn the_note_on_a_design_gives_the_flags_for_covariates() {
    let sandbox = with_x("v");
    sandbox.write(
        "e.csv",
        lines("line,block,yield", 12, |at| format!("v{},{},{}", at + 1, at % 3 + 1, crop(at + 1))),
    );
    let fit = format!("{FIT} --x x.csv --entries e.csv");
    let run = follow(&sandbox, &fit, &sandbox.ok(&fit).stderr, "design and no traits");
    assert!(run.stdout.contains("block=2"), "{}", run.stdout);
    // Every line has each dose once, which no trait does.
    sandbox.write(
        "e.csv",
        lines("line,nitro,yield", 24, |at| format!("v{},0.{},{at}.5", at / 2 + 1, 2 + at % 2)),
    );
    sandbox.ok(&fit).says(&["24 entries in 12 rows and 1 columns", "no traits: \"nitro\""]);
}

#[test]
fn units_of_one_kind_are_converted_and_a_mix_of_kinds_is_refused() {
    let (sandbox, fit) = (with_x("v"), format!("{FIT} --x x.csv --entries e.csv"));
    let write = |odd: &str| {
        let result =
            |row: usize| if row == 2 { odd.to_owned() } else { format!("=,{},mg/L", crop(row)) };
        sandbox.write(
            "e.csv",
            lines("id,drug,Standard Relation,Standard Value,Standard Units", 12, |at| {
                format!("v{},z,{}", at + 1, result(at + 1))
            }),
        );
    };
    write("'=',25500,ng/mL");
    sandbox.ok(&fit).says(&["1 values were converted from ng/mL to mg/L"]);
    assert_eq!(scores(&sandbox, "z"), [20.5, 25.5]);
    sandbox.write("test.csv", "id,z\nv1,20500 ug/L\nv2,25500 ug/L\n");
    let evaluation = sandbox.ok("evaluate --model m --x x.csv --entries test.csv --json").json();
    assert!(evaluation["pooled"]["rmse"].as_f64().unwrap() < 0.1);
    write("'>',4,mg/L");
    sandbox.ok(&fit).says(&["1 open above"]);
    for (odd, cause) in [
        ("=,30,mm", "11 in \"mg/L\", 1 in \"mm\""),
        ("\u{b3},4,mg/L", "line 3, column \"Standard Relation\""),
    ] {
        write(odd);
        let refusal = sandbox.fails(&fit, 1, &[cause]).stderr;
        follow(&sandbox, &fit, &refusal, "what to do").says(&["11 entries", "1 lines do not meet"]);
    }
    sandbox.fails(&format!("{fit} --entries-where drug=y"), 1, &["no line meets", "holds \"z\""]);
    sandbox.write(
        "e.csv",
        lines("id,drug,standard_type,value", 12, |at| {
            format!("v{},z,{},{at}", at + 1, ["Ki", "IC50"][at / 7])
        }),
    );
    let refusal = sandbox.fails(&fit, 1, &["7 in \"Ki\", 5 in \"IC50\""]).stderr;
    follow(&sandbox, &fit, &refusal, "what to do").says(&["7 entries"]);
}

#[test]
fn doubtful_values_are_left_out_noted_or_refused() {
    let (sandbox, fit) = (Sandbox::new(), format!("{FIT} --entries e.csv"));
    let evidence = |at: usize| ["Laboratory Method", "Computational Method"][at / 8];
    let header = "Genome ID,Antibiotic,Resistant Phenotype,Evidence";
    sandbox.write(
        "e.csv",
        lines(header, 12, |at| {
            format!("9.{at},z,{},{}", ["Resistant", "Susceptible"][at % 2], evidence(at))
        }),
    );
    sandbox.ok(&fit).says(&["4 lines are predictions", "8 entries"]);
    sandbox.ok(&format!("{fit} --entries-ignore Evidence")).says(&["12 entries"]);
    sandbox.write(
        "e.csv",
        lines("id,height,lodging", 12, |at| {
            format!("v{at},{},{at}%", if at == 5 { 999 } else { 160 + at })
        }),
    );
    sandbox.ok(&fit).says(&["24 entries", "1 entries of \"height\" are 999"]);
    sandbox.ok(&format!("{fit} --missing-values=999")).says(&["23 entries"]);
    sandbox.write("e.csv", "id,z,AMC\na,<=1,<=1/0.5\nb,2,8-Apr\nc,4,4-Feb\n");
    let refusal = sandbox.fails(&fit, 1, &["2 MICs look like dates"]).stderr;
    follow(&sandbox, &fit, &refusal, "what to do").says(&["3 entries"]);
    sandbox.write("e.csv", "About,,Results\nline,trait,value\na,oil,1.5\na,yield,2\nb,oil,3\n");
    sandbox.ok(&fit).says(&["3 entries in 2 rows and 2 columns"]);
}

#[test]
fn plinks_list_of_samples_may_hold_several_traits() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "e.fam",
        (0..8).map(|at| format!("k s{at} 0 0 1 2{at}.5 0.{at}\n")).collect::<String>(),
    );
    sandbox.ok(&format!("{FIT} --entries e.fam")).says(&["16 entries in 8 rows and 2 columns"]);
}

#[test]
fn libsvm_parts_and_models_share_one_sort_of_labels() {
    let sandbox = Sandbox::new();
    sandbox.write("x/0.svm", "0,1 1:1\n1 2:1\n2 3:1\n0 1:1\n");
    sandbox.write("x/1.svm", "0 1:1\n2 3:1\n");
    sandbox.write("x/2.svm", "1\n");
    sandbox.ok(&format!("{FIT} --x x --missing zero")).says(&["8 entries in 7 rows and 3 columns"]);
    sandbox.ok("evaluate --model m --x x/1.svm").says(&["2 entries in 2 rows and 2 columns"]);
}

#[test]
fn units_and_predictions_count_under_any_heading() {
    let sandbox = with_x("v");
    let write = |odd: &str, usual: &str| {
        let end = |row| if row == 2 { odd.to_owned() } else { format!("{},{usual}", crop(row)) };
        sandbox.write(
            "e.csv",
            lines("id,drug,value,Art", 12, |at| format!("v{},z,{}", at + 1, end(at + 1))),
        );
    };
    write("0.0255,uM", "nM");
    sandbox.ok(&format!("{FIT} --x x.csv --entries e.csv")).says(&["1 values were converted"]);
    assert_eq!(scores(&sandbox, "z"), [20.5, 25.5]);
    write("30,mm", "mg/L");
    sandbox.fails(QUICK, 1, &["11 in \"mg/L\", 1 in \"mm\""]);
    write("1e38,M", "nM");
    sandbox.fails(QUICK, 1, &["a value in \"M\"", "too large"]);
    write("99,predicted", "measured");
    sandbox.ok(QUICK).says(&["1 lines are predictions", "11 entries"]);
    for (odd, usual) in [("3,F", "M"), ("3,am", "pm"), ("3,Computational Biology", "Botany")] {
        write(odd, usual);
        sandbox.ok(QUICK).says(&["columns not used: \"Art\"", "12 entries"]);
    }
}

#[test]
fn a_sign_counts_on_any_line_and_needs_a_finite_number() {
    let sandbox = with_x("v");
    let write = |last: &str| {
        let end = |at| if at == 599 { last.to_owned() } else { format!(",{at}.5") };
        sandbox.write(
            "e.csv",
            lines("id,drug,op,value", 600, |at| {
                format!("v{},d{},{}", at % 12 + 1, at % 2, end(at))
            }),
        );
    };
    write(">,7");
    sandbox.ok(QUICK).says(&["0 open below and 1 open above"]);
    write(">,inf");
    sandbox.fails(QUICK, 1, &["line 601", "infinite"]);
}

#[test]
fn the_advice_on_mixed_units_keeps_most_of_the_whole_table() {
    let sandbox = with_x("v");
    let line = |at: usize| {
        format!("v{},d{},{at}.5,{}", at % 12 + 1, at / 12, if at < 26 { "mg/L" } else { "mm" })
    };
    sandbox.write("e.csv", lines("id,drug,value,unit", 36, line));
    let refusal = sandbox.fails(QUICK, 1, &["10 values in all columns"]).stderr;
    follow(&sandbox, QUICK, &refusal, "what to do").says(&["26 entries"]);
}

#[test]
fn years_dates_and_further_names_are_no_traits() {
    let sandbox = with_x("v");
    let columns = [
        ("Jahr", 1, (|at| 2000 + at % 5) as fn(usize) -> usize),
        ("sown_date", 1, |at| 45_360 + at % 7),
        ("regno", 1, |at| 70_000 + 917 * (at % 12)),
        // Traits of the same sizes.
        ("Ertrag", 2, |at| 1900 + at * 37 % 149),
        ("stand", 2, |at| 45_360 + at * 5 % 23),
    ];
    for (name, count, cell) in columns {
        let line = |at: usize| format!("v{},{at}.5,{}", at % 12 + 1, cell(at));
        sandbox.write("e.csv", lines(&format!("gen,oil,{name}"), 24, line));
        sandbox.ok(QUICK).says(&[&format!("entries in 12 rows and {count} columns")]);
    }
}

#[test]
fn a_count_of_lines_is_a_trait_only_if_it_follows_another_column() {
    let sandbox = with_x("v");
    for (row_step, oil_step, count) in [(5, 7, 1), (1, 7, 2), (5, 1, 2)] {
        let line =
            |at: usize| format!("v{},{}.5,{}", at * row_step % 12 + 1, at * oil_step % 12, at + 1);
        sandbox.write("e.csv", lines("id,oil,n", 12, line));
        sandbox.ok(QUICK).says(&[&format!("entries in 12 rows and {count} columns")]);
    }
}

#[test]
fn the_likeliest_reading_is_offered_first() {
    let first = |stem: &str, table: String, flags: &str, outcome: &str| {
        let sandbox = with_x(stem);
        sandbox.write("e.csv", table);
        let refusal = sandbox.fails(QUICK, 1, &["several readings"]).stderr;
        assert!(
            refusal.lines().find(|it| it.starts_with("  - ")).unwrap().contains(flags),
            "{refusal}"
        );
        follow(&sandbox, QUICK, &refusal, "  - ").says(&[outcome]);
    };
    let activity = |at: usize| format!("{},v{},=,{at}.5,nM,{}", 7000 + 91 * at, at + 1, 8 + at % 2);
    let table = lines("regno,molecule,relation,potency,units,trust", 12, activity);
    first("v", table, "value-key \"potency\"", "12 entries in 12 rows and 1 col");
    let result = |at: usize| format!("v{},z,{}", at + 1, [">2,NA,R", "NA,24,S", "1,NA,S"][at % 3]);
    let table = lines("id,substance,mic,disk,call", 12, result);
    first("v", table, "column-key \"substance\"", "12 entries in 12 rows and 1 columns; R is");
    let plot = |at: usize| format!("{},{},{at}.5", at + 1, at * 5 % 12 + 1);
    let table = lines("parcela,linea,rend", 24, plot);
    first("", table, "row-key \"linea\"", "24 entries in 12 rows and 1 col");
    let plot = |at: usize| {
        format!("r{},b{},v{},{at}.5,9{at}.5", at / 12, at / 3, at * (5 + at / 12 * 6) % 12 + 1)
    };
    let table = lines("rep,Teil,gen,oil,tall", 48, plot);
    first("v", table, "layout wide", "96 entries in 12 rows and 2 col");
}

#[test]
fn the_flags_for_a_code_reach_only_the_table_that_has_it() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "x.csv",
        lines("id,m", 12, |at| format!("v{at},{}", if at == 3 { 9 } else { at % 3 })),
    );
    sandbox.write("e.csv", lines("id,score", 12, |at| format!("v{at},{at}")));
    let run = follow(&sandbox, QUICK, &sandbox.ok(QUICK).stderr, "if it means missing");
    run.says(&["1 missing cells were filled", "12 entries"]);
}

#[test]
fn an_export_without_a_header_gets_only_advice_that_can_work() {
    let sandbox = with_x("v");
    let line = |at: usize| format!("{at},2031-04-28,v{at},<=1,4\n");
    sandbox.write("e.csv", (1..=12).map(line).collect::<String>());
    let run = sandbox.fails(QUICK, 1, &["names the 5 columns, with id for column 3"]);
    assert!(!run.stderr.contains("layout long"));
    sandbox.write("e.csv", format!("no,day,id,p,q\n{}", sandbox.read("e.csv")));
    sandbox.ok(QUICK).says(&["24 entries in 12 rows and 2 col"]);
}

#[test]
fn the_column_that_the_units_follow_is_offered_as_the_tests() {
    let sandbox = with_x("v");
    let header = format!(
        "who,seq,code,got,got_unit,{}",
        (0..12).map(|at| format!("n{at}")).collect::<Vec<_>>().join(",")
    );
    let line = |at: usize| {
        let (test, unit) = [("ALB", "g/L"), ("ALT", "U/L"), ("GLU", "mmol/L")][at % 3];
        format!("v{},{at},{test},{at}.5,{unit}{}", at / 3 + 1, ",0.5".repeat(12))
    };
    sandbox.write("e.csv", lines(&header, 36, line));
    let refusal = sandbox.fails(QUICK, 1, &["several readings"]);
    let run = follow(&sandbox, QUICK, &refusal.stderr, "  - ");
    run.says(&["columns in \"code\", values in \"got\"", "36 entries in 12 rows and 3 col"]);
}

#[test]
fn a_heading_of_a_measurement_comes_first_among_the_offered_values() {
    let sandbox = with_x("v");
    let line = |at: usize| format!("v{},d{},{}.25,{}.5", at / 3 + 1, at % 3, at % 5, at * 7 % 31);
    sandbox.write("e.csv", lines("id,drug,warmth,yield", 36, line));
    let refusal = sandbox.fails(QUICK, 1, &["several readings"]);
    follow(&sandbox, QUICK, &refusal.stderr, "  - ").says(&["values in \"yield\""]);
}

#[test]
fn lines_that_name_a_test_before_each_result_are_refused_with_the_form_that_they_need() {
    let sandbox = with_x("v");
    let line =
        |at: usize| format!("v{},AMP,<={},GEN,>{},TET,<=1\n", at + 1, 1 << (at % 3), 4 << (at % 2));
    sandbox.write("e.csv", (0..12).map(line).collect::<String>());
    sandbox.fails(QUICK, 1, &["e.csv: line 1", "write a line for each, as id,test,result"]);
}
