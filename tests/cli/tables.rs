//! Tables as laboratories and other programs write them, through whole commands.

use crate::support::Sandbox;

const FIT: &str = "fit --rank 1 --ridge 1";

/// Twelve rows, `s0` to `s11`, each with what `cells` gives.
fn table(header: &str, cells: impl Fn(usize) -> String) -> String {
    (0..12).fold(format!("{header}\n"), |text, row| format!("{text}s{row},{}\n", cells(row)))
}

fn score(sandbox: &Sandbox, line: &str) -> f64 {
    sandbox.ok(&format!("{line} -o out.csv"));
    sandbox.csv("out.csv")[1][2].parse().unwrap()
}

#[test]
fn mics_give_dilutions_and_with_breakpoints_classes() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", table("id,f,g", |row| format!("{},{}", row % 2, row / 6)));
    let mic = |row: usize| ["<=0.25", "8", "1", ">16 mg/L"][row % 2 + 2 * (row / 6)].to_owned();
    sandbox.write("e.csv", table("isolate,CIP", mic));
    sandbox.write("limits.csv", "drug,S <=,R >\ncip,0.5,2\n");
    let fit = sandbox.ok("fit --x x.csv --entries e.csv --rank 1 --ridge 0.01 -o m --quiet");
    fit.says(&["3 open below and 3 open above", "log2 MIC"]);

    sandbox.ok("predict --model m --x x.csv --breakpoints limits.csv -o p.csv");
    let lines = sandbox.csv("p.csv");
    assert_eq!(lines[0], ["row", "column", "score", "dilution", "label"]);
    let calls = [1, 2, 7, 8].map(|line| lines[line][3..].join(" "));
    assert_eq!(calls, ["<=0.25 S", "8 R", "1 I", ">16 R"]);

    // Values without a sign are still put on the model's scale.
    sandbox.write("test.csv", "isolate,CIP\ns0,0.5\ns1,4\ns6,8\ns7,1\n");
    let evaluate = "evaluate --model m --x x.csv --json --breakpoints limits.csv --entries";
    let pooled = &sandbox.ok(&format!("{evaluate} test.csv")).json()["pooled"];
    assert_eq!((&pooled["within_one_dilution"], &pooled["entries"]), (&0.5.into(), &4.into()));
    assert_eq!((&pooled["sensitivity"], &pooled["specificity"]), (&0.5.into(), &1.0.into()));
    sandbox.write("classes.csv", "isolate,CIP\ns0,S\ns1,R\n");
    assert_eq!(sandbox.ok(&format!("{evaluate} classes.csv")).json()["pooled"]["auc"], 1.0);

    sandbox.ok("report --model m --x x.csv --entries test.csv -o r.html");
    assert!(
        ["the log2 MIC", "Within one dilution"]
            .iter()
            .all(|it| sandbox.read("r.html").contains(it))
    );
    // The plate ends above this limit, so its lowest result is neither R nor S.
    sandbox.write("limits.csv", "drug,breakpoint\n,-\nCIP,0.06\nMEM,IE\n");
    sandbox.ok("predict --model m --x x.csv --breakpoints limits.csv -o p.csv");
    assert_eq!([1, 2].map(|line| sandbox.csv("p.csv")[line][4].clone()), ["", "R"]);
    sandbox.write("limits.csv", "drug,breakpoint\nCIP,high\n");
    sandbox.fails(&format!("{evaluate} test.csv"), 1, &["line 2, column \"breakpoint\""]);
    sandbox.write("limits.csv", "drug,S,R\nCIP,0.5,2\n");
    sandbox.fails(&format!("{evaluate} test.csv"), 1, &["line 2", "R>="]);
}

#[test]
fn the_model_remembers_categories_and_means() {
    let sandbox = Sandbox::new();
    let age = |row: usize| if row == 0 { "NA".to_owned() } else { (10 * row).to_string() };
    let site = |row: usize| ["north", "south", "east"][row % 3];
    sandbox.write("c.csv", table("id,site,age", |row| format!("{},{}", site(row), age(row))));
    sandbox.write("x.csv", table("id,f,g", |row| format!("{},{}", row % 2, row / 6)));
    sandbox.write("e.csv", table("id,t", |row| (row + 5 * (row % 3)).to_string()));
    let fit = sandbox.ok(&format!("{FIT} --x x.csv --entries e.csv --covariates c.csv -o m"));
    fit.says(&["\"site\": read as categories", "1 missing cells were filled with the mean"]);
    assert!(fit.stdout.contains("site=north"));

    sandbox.write("new.csv", "id,f,g\nn,1,0\n");
    let predict = "predict --model m --x new.csv --covariates one.csv";
    let with = |cells: &str| {
        sandbox.write("one.csv", format!("id,site,age\nn,{cells}\n"));
        score(&sandbox, predict)
    };
    assert_eq!([with("south,"), with("south,-999")], [with("south,60"); 2]);
    assert!((with("south,0") - with("south,60")).abs() > 1.0);
    let mean =
        ["north", "south", "east"].map(|site| with(&format!("{site},9"))).iter().sum::<f64>() / 3.0;
    assert!((with(",9") - mean).abs() < 1e-4);
    sandbox.write("one.csv", "id,site\nn,south\n");
    sandbox.fails(predict, 1, &["\"age\" of training is absent"]);

    let fit = sandbox.ok(&format!(
        "{FIT} --x x.csv --entries e.csv --covariates c.csv --covariates-keep age -o m"
    ));
    assert!(!fit.stdout.contains("site="));

    sandbox.ok(&format!(
        "{FIT} --x x.csv --entries e.csv --covariates c.csv --covariates-fill zero -o m"
    ));
    sandbox.write("one.csv", "id,site,age\nn,south,NA\nother,north,70\n");
    assert_eq!(score(&sandbox, predict), with("south,0"));
}

#[test]
fn a_converted_table_keeps_its_rules_for_new_input() {
    let sandbox = Sandbox::new();
    let genres = |row: usize| ["Drama|War", "Comedy", "Drama"][row % 3];
    sandbox.write(
        "x.csv",
        table("id,kinds,year", |row| format!("{},{}", genres(row), if row == 0 { 0 } else { 12 })),
    );
    sandbox.write("e.csv", table("id,t", |row| (row % 3).to_string()));
    sandbox.ok("convert x.csv --fill mean -o x.parquet");
    sandbox.ok(&format!("{FIT} --x x.parquet --entries e.csv -o m"));
    let with = |cells: &str| {
        sandbox.write("new.csv", format!("id,kinds,year\nn,{cells}\n"));
        score(&sandbox, "predict --model m --x new.csv")
    };
    assert_eq!(with("War|Drama,NA"), with("Drama|War,11"));
    assert!(with("War|Drama,11") < with("Drama,11"));
    sandbox.write("new.csv", "id,kinds,year\nn,Drama,old\n");
    sandbox.fails("predict --model m --x new.csv", 1, &["column \"year\"", "--x-ignore"]);
}

#[test]
fn a_guess_is_noted_and_kept_and_a_tie_is_refused_with_its_flags() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "e.csv",
        table("isolate,RIF,INH", |row| format!("{},{}", row % 2, row / 6)) + "s3,1,0\n",
    );
    let guess = "wide table, rows in \"isolate\", 2 columns of values (\"RIF\", \"INH\")";
    sandbox.ok(&format!("{FIT} --entries e.csv -o m --quiet")).says(&[guess]);
    assert!(sandbox.ok("info m").stdout.contains(guess));

    sandbox.write("e.csv", "isolate,zone2,RIF\na,L1,R\nb,L2,S\nc,L1,S\nd,L2,R\n");
    let flags =
        ["--entries-layout wide --entries-row-key \"isolate\"", "--entries-column-key \"zone2\""];
    sandbox.fails(&format!("{FIT} --entries e.csv -o m"), 1, &flags);
    for flags in flags {
        sandbox.ok(&format!("{FIT} --entries e.csv -o m {}", flags.replace('"', "")));
    }
}

#[test]
fn columns_can_be_chosen_and_the_one_at_fault_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("e.csv", "id,A,B,A_MIC,remark\na,S,R,0.5,ok\nb,R,S,16,\nc,S,S,1,redo\n");
    let fit = format!("{FIT} --entries e.csv -o m");
    sandbox.fails(&fit, 1, &["line 2, column \"A_MIC\"", "--entries-ignore"]);
    for flag in ["--entries-keep", "--entries-value-key"] {
        sandbox.ok(&format!("{fit} {flag} A,B")).says(&["6 entries in 3 rows and 2 columns"]);
    }
    sandbox.write("e.csv", "row,column,value\na,A,1\na,B,2\nb,A,3\n");
    sandbox.ok(&format!("{fit} --entries-keep A")).says(&["2 entries in 2 rows and 1 columns"]);
    sandbox.fails(&format!("{fit} --entries-keep A,C"), 1, &["no column \"C\""]);
}

#[test]
fn plinks_joined_names_are_matched() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "id,f\nk_a,1\nk_b,0\n");
    sandbox.write("e.txt", "FID IID t\nk a 1\nk b 0\n");
    sandbox.ok(&format!("{FIT} --x x.csv --entries e.txt -o m")).says(&["FID_IID", "2 entries"]);
}

#[test]
fn info_previews_both_readings_of_a_table() {
    let sandbox = Sandbox::new();
    sandbox.write("e.csv", "isolate,date,CIP\na,2024-03-01,<=1\nb,2024-03-02,4\n");
    let shown = sandbox.ok("info e.csv").stdout;
    let words: Vec<_> =
        shown.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(words[2..4], ["date times not used not used", "CIP censored values values values"]);
    assert!(shown.contains("As entries: read as a wide table") && shown.contains("not features"));
}

#[test]
fn a_manifest_and_a_catalogue_are_decoded_as_any_table_is() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "sample,gene,mutation\na,katG,S3T\nb,rpoB,H4Y\nc,katG,S3T\n");
    sandbox.write("names.csv", b"old;new\na;Ren\xe9\nb;b\nc;c\n");
    sandbox.write("e.csv", "id,t\nRené,2\nb,0\nc,2.5\n");
    sandbox.write("known.csv", b"locus,mutation,prediction\nkatG,S3T,r\xe9sistant\n");
    let fit = "fit --rank 1 --ridge 0.1 --x x.csv --manifest names.csv --entries e.csv -o m";
    sandbox.ok(fit).says(&["3 entries in 3 rows"]);
    assert!(sandbox.ok("features --model m --catalogue known.csv").stdout.contains("résistant"));
}

#[test]
fn a_manifest_and_a_catalogue_may_come_from_other_programs() {
    let sandbox = Sandbox::new();
    let head =
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\n";
    sandbox.write("x.vcf", format!("{head}k\t761155\t.\tC\tT\t.\t.\t.\tGT\t1\t0\t1\n"));
    sandbox.write("names.txt", "a p\nb q\nc r\n");
    sandbox.write("e.csv", "id,t\np,2\nq,0\nr,2.5\n");
    let fit = "fit --rank 1 --ridge 0.1 --x x.vcf --manifest names.txt --entries e.csv -o m";
    sandbox.ok(fit).says(&["3 entries in 3 rows"]);
    let features = "features --model m --catalogue known.csv";
    let list = |at: &str| sandbox.write("known.csv", format!("pos;ref;alt;drug\n{at};C;T;zorin\n"));
    for position in ["761155.0", "761,155", "761.155", "7.61155E+05"] {
        list(position);
        assert!(sandbox.ok(features).stdout.contains("zorin"), "{position}");
    }
    list("7.6116E+05");
    sandbox.fails(features, 1, &["line 2", "not a whole number"]);
    sandbox.write("known.csv", b"PK\x03\x04\x14\0\0\0");
    sandbox.fails(features, 1, &["workbook", "as CSV"]);
}

#[test]
fn covariates_and_pairs_to_exclude_match_names_that_look_the_same() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "id,f\nZo\u{eb},1\nb,0\nc,1\n");
    sandbox.write("c.csv", "id,age\nZoe\u{308},30\nb,40\nc,70\n");
    sandbox.write("e.csv", "id,t\nZo\u{eb},2\nb,0\nc,2.5\n");
    sandbox.write("seen.csv", "row,column\nZoe\u{308},t\nb,t\n");
    sandbox.ok(&format!("{FIT} --x x.csv --covariates c.csv --entries e.csv -o m"));
    sandbox.ok("predict --model m --x x.csv --covariates c.csv --exclude seen.csv -o p.csv");
    assert_eq!(sandbox.csv("p.csv").iter().map(|line| &line[0]).collect::<Vec<_>>(), ["row", "c"]);
}

#[test]
#[ignore = "needs Python"]
fn workbook_times_and_fortran_diagonals_are_read() {
    let sandbox = Sandbox::new();
    let script = r#"
import datetime, zipfile, numpy, openpyxl
book = openpyxl.Workbook()
book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
book.active.append(["id", "t"])
for hour in (0, 8):
    book.active.append([datetime.datetime(2023, 5, 6, hour), hour])
book.save("plain.xlsx")
with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("e.xlsx", "w") as new:
    later = b'<later:workbookPr xmlns:later="urn:later"/></workbook>'
    for name in old.namelist():
        new.writestr(name, old.read(name).replace(b"</workbook>", later))
data = numpy.asfortranarray([[2.0, 3.0], [9.0, 7.0]])
numpy.savez("e.npz", format="dia", shape=[2, 2], offsets=[0, 1], data=data)
"#;
    let mut python = std::process::Command::new("python3");
    let run = crate::support::Run::of(python.args(["-c", script]).current_dir(sandbox.path("")));
    assert_eq!(run.code, 0, "{}", run.stderr);

    sandbox.ok(&format!("{FIT} --entries e.xlsx -o m"));
    sandbox.ok("predict --model m -o p.csv");
    let rows: Vec<_> = sandbox.csv("p.csv").into_iter().map(|line| line[0].clone()).collect();
    assert_eq!(rows, ["row", "2023-05-06", "2023-05-06 08:00"]);

    sandbox.write("x.csv", "row,feature,value\n0,0,2\n0,1,7\n1,1,3\n");
    sandbox.ok("convert x.csv -o expected.parquet");
    sandbox.ok("convert e.npz -o read.parquet");
    assert!(sandbox.bytes("read.parquet") == sandbox.bytes("expected.parquet"));
}
