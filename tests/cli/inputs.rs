//! The flags for reading tables, and what bad input does to a whole command.

use std::process::Command;

use crate::support::{Run, Sandbox, project};

#[test]
fn the_layout_is_logged_and_can_be_overridden() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "u,v,w\n1,2,3\n4,5,6\n");
    sandbox.ok("convert x.csv -o wide").says(&["read as a wide table"]);
    sandbox.ok("convert x.csv -o long --layout long").says(&["read as a long table"]);
    assert_eq!(sandbox.ok("info wide --json").json()["nonzeros"], 4);
    assert_eq!(sandbox.ok("info long --json").json()["nonzeros"], 2);
}

#[test]
fn bad_input_fails_and_leaves_no_output() {
    let sandbox = Sandbox::new();
    sandbox.write("sound.csv", "id,f,g\na,1,2\nb,0,3\n");
    sandbox.ok("convert sound.csv -o sound.parquet");
    let parquet = sandbox.bytes("sound.parquet");
    let late: String = (0..100_000).map(|row| format!("{row},f,1\n")).collect();
    for (contents, cause) in [
        (&b""[..], "empty"),
        (b"id,f,g\na,1,nan\n", "line 2"),
        (format!("row,feature,value\n{late}a,f\n").as_bytes(), "line 100002"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xcb", "truncated"),
        (&parquet[..parquet.len() - 9], "truncated"),
    ] {
        sandbox.write("bad", contents);
        for output in ["out", "out.parquet"] {
            sandbox.fails(&format!("convert bad -o {output}"), 1, &["bad: ", cause]);
            assert!(!sandbox.path(output).exists());
        }
    }
    sandbox.fails("convert absent.csv -o out", 1, &["absent.csv"]);
}

/// A sandbox with one matrix and one set of entries in every format.
fn every_format() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut python = Command::new("python3");
    python.arg(project().join("tests/write_formats.py")).arg(sandbox.path(""));
    let run = Run::of(&mut python);
    assert_eq!(run.code, 0, "{}", run.stderr);
    sandbox
}

/// The exported factors of a small fit.
fn factors(sandbox: &Sandbox, inputs: &str) -> [String; 3] {
    sandbox
        .ok(&format!("fit {inputs} --rank 2 --lambda 0.1 --ridge 0.1 --tolerance 0.05 -o model"));
    let _ = std::fs::remove_dir_all(sandbox.path("factors"));
    sandbox.ok("export --model model -o factors");
    ["u", "v", "intercepts"].map(|name| sandbox.read(&format!("factors/{name}.csv")))
}

#[test]
#[ignore = "needs Python"]
fn every_format_gives_the_same_store_and_model() {
    let sandbox = every_format();
    // The manifest differs, since it remembers which columns had which roles.
    let contents = |input: &str| {
        let _ = std::fs::remove_dir_all(sandbox.path("out"));
        sandbox.ok(&format!("convert {input} -o out"));
        ["000000.shard", "features.txt", "rows.txt"]
            .map(|file| sandbox.bytes(&format!("out/{file}")))
    };
    let clean = contents("clean-x.csv");
    let model = factors(&sandbox, "--x clean-x.csv --entries clean-entries.csv");
    assert!(model[0].lines().count() > 2, "the model selects nothing");
    let (features, entries) = (sandbox.read("x.txt"), sandbox.read("entries.txt"));
    assert!(features.lines().count() > 90 && entries.lines().count() > 8);
    for input in features.lines().chain(["sheets.xlsx --sheet cohort"]) {
        assert!(contents(input) == clean, "{input} gives another store");
        let inputs = format!("--x {} --entries clean-entries.csv", input.replace("--", "--x-"));
        assert_eq!(factors(&sandbox, &inputs), model, "{input}");
    }
    for input in entries.lines() {
        assert_eq!(
            factors(&sandbox, &format!("--x clean-x.csv --entries {input}")),
            model,
            "{input}"
        );
    }
    sandbox.ok("convert sheets.xlsx -o pilot").says(&["\"pilot\" was read", "--sheet"]);
}

#[test]
#[ignore = "needs Python"]
fn what_other_programs_write_is_refused_with_its_cause() {
    let sandbox = every_format();
    for (input, cause) in [
        ("bad/objects.npy", "pickles"),
        ("bad/complex.npy", "complex"),
        ("bad/cube.npy", "3 dimensions"),
        ("bad/nan.npy", "]: the value is NaN"),
        ("bad/two.npz", "\"a.npy\", \"b.npy\""),
        ("bad/outside.npz", "index 2 is not below 2"),
        ("bad/table.pickle", "pickle"),
        ("bad/date.parquet --keep day", "column \"day\": it holds dates"),
        ("bad/date.xlsx", "row 3, column \"f\": \"2024-03-01\" is not a number"),
        ("bad/formula.xlsx", "row 3: a formula has never been calculated"),
        ("sheets.xlsx --sheet other", "no sheet \"other\""),
        ("csr.npz --row-names features.txt", "12 names for 24 rows"),
    ] {
        sandbox.fails(&format!("convert {input} -o out"), 1, &[cause]);
    }
    sandbox.ok("convert bad/date.parquet -o dated").says(&["columns not used: \"day\""]);
    for file in ["csr.npz", "c.npy", "openpyxl.xlsx", "map-lz4.arrow", "map-None.arrows"] {
        let whole = sandbox.bytes(file);
        sandbox.write("cut", &whole[..whole.len() - 8]);
        sandbox.fails("convert cut -o out", 1, &["cut: ", "truncated"]);
    }
}

#[test]
fn names_that_look_like_formulas_come_back_from_an_output() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "id,f,g,label\n=1+1,1,0,R\n@a,0,1,S\n-3,1,1,R\n''+x,0,0,S\n");
    sandbox.ok("fit --x x.csv --rank 1 --ridge 1 -o model");
    sandbox.ok("predict --model model --x x.csv -o first.csv");
    assert!(sandbox.read("first.csv").contains("\n'=1+1,label,"));
    sandbox.ok("predict --model model --x x.csv --entries first.csv -o second.csv");
    assert_eq!(sandbox.read("first.csv"), sandbox.read("second.csv"));
}

#[test]
fn each_input_of_a_fit_has_its_own_flags() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "u,v,w\n1,2,3\n4,5,6\n");
    sandbox.write("e.txt", "FID IID sick\n1 a case\n4 b control\n");
    let fit = "fit --x x.csv --x-layout long --entries e.txt --rank 1 --ridge 1 -o model";
    sandbox.fails(fit, 1, &["no row identifier is shared", "\"IID\"", "--entries-row-key"]);
    sandbox.fails(&format!("{fit} --entries-row-key FID"), 2, &["--positive"]);
    let run = sandbox.ok(&format!("{fit} --entries-row-key FID --positive case"));
    run.says(&["x.csv: read as a long table", "case is positive"]);
}

#[test]
#[ignore = "needs Python"]
fn east_asian_dates_are_no_numbers_and_a_matrix_is_not_filled() {
    let sandbox = Sandbox::new();
    let script = r#"
import zipfile, numpy, openpyxl, scipy.sparse
book = openpyxl.Workbook()
for line in (["id", "f", "seen"], ["a", 2, 45352], ["b", 3, 45353]):
    book.active.append(line)
book.active["C2"].number_format = book.active["C3"].number_format = "0.00"
book.save("plain.xlsx")
with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("x.xlsx", "w") as new:
    for name in old.namelist():
        new.writestr(name, old.read(name).replace(b'numFmtId="2"', b'numFmtId="58"'))
scipy.sparse.save_npz("x.npz", scipy.sparse.csr_matrix([[1, numpy.nan], [2, 3]]))
"#;
    let run = Run::of(Command::new("python3").args(["-c", script]).current_dir(sandbox.path("")));
    assert_eq!(run.code, 0, "{}", run.stderr);
    for (book, count) in [("plain", 4), ("x", 2)] {
        sandbox.ok(&format!("convert {book}.xlsx -o {book}"));
        assert_eq!(sandbox.ok(&format!("info {book} --json")).json()["nonzeros"], count);
    }
    sandbox.fails("convert x.npz --fill mean -o out", 1, &["NaN", "cannot be filled"]);
}
