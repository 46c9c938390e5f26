//! Reports of genes, tables of mixed features and folders of parts, through `convert` and a model.

use std::fs::File;
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int64Type};
use arrow_array::{
    ArrayRef, Decimal128Array, FixedSizeBinaryArray, FixedSizeListArray, Int64Array, ListArray,
    RecordBatch, StringArray,
};
use arrow_cast::display::array_value_to_string;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::evidence::{follow, lines};
use crate::support::Sandbox;

const FIT: &str = "fit --rank 1 --ridge 0.01 -o m";

/// What `convert` makes of an input, as `a: f g=2; b:`.
#[track_caller]
fn converted(sandbox: &Sandbox, input: &str) -> String {
    sandbox.ok(&format!("convert {input} -o out.parquet"));
    written(sandbox)
}

fn written(sandbox: &Sandbox) -> String {
    let mut rows = std::collections::BTreeMap::<String, Vec<String>>::new();
    let file = File::open(sandbox.path("out.parquet")).unwrap();
    for batch in ParquetRecordBatchReader::try_new(file, 1024).unwrap() {
        let batch = batch.unwrap();
        for at in (0..batch.num_rows()).filter(|&at| batch.column(0).is_valid(at)) {
            let [row, feature] =
                [0, 1].map(|column| array_value_to_string(batch.column(column), at).unwrap());
            let value = batch
                .columns()
                .get(2)
                .map_or(1.0, |values| values.as_primitive::<Float32Type>().value(at));
            let cell =
                if value == 1.0 { format!(" {feature}") } else { format!(" {feature}={value}") };
            rows.entry(row).or_default().extend(batch.column(1).is_valid(at).then_some(cell));
        }
    }
    rows.values_mut().for_each(|cells| cells.sort());
    rows.iter()
        .map(|(row, cells)| format!("{row}:{}", cells.concat()))
        .collect::<Vec<_>>()
        .join("; ")
}

fn parquet<const N: usize>(sandbox: &Sandbox, name: &str, columns: [(&str, ArrayRef); N]) {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    sandbox.write(name, writer.into_inner().unwrap());
}

fn text(cells: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from(cells.to_vec()))
}

fn whole(cells: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(cells.to_vec()))
}

fn lists(cells: &[&[i64]]) -> ArrayRef {
    Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(
        cells.iter().map(|it| Some(it.iter().copied().map(Some))),
    ))
}

#[test]
fn each_report_in_a_folder_is_a_row_even_without_hits() {
    let sandbox = Sandbox::new();
    let resfinder = "Resistance gene\tIdentity\tCoverage\tPhenotype\n";
    sandbox.write(
        "r/a/ResFinder_results_tab.txt",
        format!("{resfinder}blaQ-1\t99\t100\tZorin resistance\ntetZ\t99\t61\tVelox\n"),
    );
    sandbox.write("r/b/ResFinder_results_tab.txt", resfinder);
    sandbox.write(
        "r/a/PointFinder_results.txt",
        "Mutation\tNucleotide change\tResistance\nabcA p.S83L\tc -> t\tZorin\n",
    );
    assert_eq!(converted(&sandbox, "r"), "a: abcA p.S83L blaQ-1 tetZ; b:");
    sandbox.ok("convert r -o x.store").says(&["1 hits are partial", "1 files list nothing"]);
    let pooled = "a: Zorin class abcA family abcA p.S83L blaQ family blaQ-1 tetZ broken; b:";
    assert_eq!(converted(&sandbox, "r --pool-hits"), pooled);

    sandbox.write("h/a.tab", "#FILE\tSEQUENCE\tSTART\tGENE\na\tc\t17\tblaQ\n");
    sandbox.write("h/b.tab", "#FILE\tSEQUENCE\tSTART\tGENE\n");
    assert_eq!(converted(&sandbox, "h"), "a: blaQ; b:");

    let hits = |at: usize| format!("s{},q{},99.{at},8{at}.5,{at}7,{at}99", at / 2, at % 3);
    sandbox.write("hits.csv", lines("isolate,gene,same,overlap,start,end", 4, hits));
    let line = "convert hits.csv -o out.parquet";
    follow(&sandbox, line, &sandbox.fails(line, 1, &["several readings"]).stderr, "  - ");
    assert_eq!(written(&sandbox), "s0: q0 q1; s1: q0 q2");

    sandbox.write("v/a.tsv", "feature\tvalue\nf\t2.5\ng\t1\n");
    sandbox.write("v/b.tsv", "feature\tvalue\nf\t3\n");
    let line = "convert v -o out.parquet";
    follow(
        &sandbox,
        line,
        &sandbox.fails(line, 1, &["no column names the rows"]).stderr,
        "what to do",
    );
    assert_eq!(written(&sandbox), "a: f=2.5 g; b: f=3");
}

#[test]
fn a_model_keeps_isolates_without_hits_and_pools_new_alleles() {
    let (sandbox, header) = (Sandbox::new(), "Name\tContig id\tGene symbol\tClass\tMethod");
    sandbox.write(
        "x.tsv",
        lines(header, 6, |at| format!("s{}\tc\tblaQ-{at}\tLACTAM\tEXACTX", 2 * at)),
    );
    sandbox.write("e.csv", lines("id,z", 12, |at| format!("s{at},{}", ["R", "S"][at % 2])));
    let fit = format!("{FIT} --x x.tsv --entries e.csv --x-pool-hits");
    sandbox.run(&fit).says(&["6 entries were left out", "--x-all-rows"]);
    sandbox
        .ok(&format!("{fit} --x-all-rows e.csv"))
        .says(&["6 of its 12 names", "12 entries in 12 rows"]);
    sandbox.write(
        "new/1.tsv",
        format!(
            "{header}\nnew\tc\tblaQ-77\tLACTAM\tEXACTX\ncut\tc\tblaQ-1\tLACTAM\tINTERNAL_STOP\n"
        ),
    );
    sandbox.write("new/clean.tsv", format!("{header}\n"));
    sandbox.ok("predict --model m --x new -o p.csv");
    let calls: Vec<_> =
        sandbox.csv("p.csv")[1..].iter().map(|line| format!("{} {}", line[0], line[4])).collect();
    assert_eq!(calls, ["cut S", "new R", "clean S"]);
    sandbox.write("names.txt", "s0\ns1\n");
    assert!(converted(&sandbox, "x.tsv --all-rows names.txt").starts_with("s0: blaQ-0; s1:; s10:"));
}

#[test]
fn lists_of_hits_lose_their_marks() {
    let sandbox = Sandbox::new();
    sandbox.write("k.tsv", "strain\tN50\tCol_acquired\tFlq_acquired\tFlq_mutations\na\t9\t-\tqnrZ1.v1^;oqx*?\tGyrA-83I\nb\t8\t-\tqnrZ1.v2\t-\n");
    assert_eq!(converted(&sandbox, "k.tsv"), "a: GyrA-83I oqx qnrZ1; b: qnrZ1");
    sandbox.write("t.tsv", "sample\tmain_lineage\trifampicin\na\tL4\tabcB p.Ser4* (1.00), abcC c.-5G>A (0.20)\nb\tL2\t-\n");
    assert_eq!(converted(&sandbox, "t.tsv"), "a: abcB p.Ser4* abcC c.-5G>A; b:");
    sandbox.write("k.tsv", "strain\tage\tward_acquired\na\t9.5\tyes\nb\t8.5\tno\n");
    assert_eq!(converted(&sandbox, "k.tsv"), "a: age=9.5 ward_acquired; b: age=8.5");
}

#[test]
fn text_columns_give_the_features_that_they_hold() {
    let sandbox = Sandbox::new();
    let convert = |table: &str, flags: &str| {
        sandbox.write("x.csv", table);
        converted(&sandbox, &format!("x.csv {flags}"))
    };
    assert_eq!(
        convert("item_id:token\tclass:token_seq\n1\tDrama War\n2\tWar\n", ""),
        "1: Drama War; 2: War"
    );
    assert_eq!(convert(",Unnamed: 0,id,f\n0,0,a,2\n1,1,b,3\n", ""), "a: f=2; b: f=3");
    assert_eq!(convert("marker,chrom,pos,a,b\nm,1,17,2,0\n", "--transpose"), "a: m=2; b:");
    sandbox.write("e.csv", "id,t\na,1\nb,2\n");
    sandbox.fails(&format!("{FIT} --x x.csv --entries e.csv"), 1, &["--x-transpose"]);

    assert_eq!(
        convert("marker,chrom,pos,a,b\nm,1,17,AG,GG\nn,1,30,NA,TT\n", "--transpose"),
        "a: m=AG; b: m=GG n=TT"
    );

    sandbox.write("x.csv", "id,bits\na,000000000010\nb,100000000002\n");
    sandbox.fails("convert x.csv -o out.parquet", 1, &["strings of digits", "--lists \"bits\""]);
    assert_eq!(converted(&sandbox, "x.csv --lists bits"), "a: bits_11; b: bits_1 bits_12=2");
    sandbox.write(
        "x.csv",
        lines("id,m", 8, |at| format!("s{at},{}", if at == 3 { 9 } else { at % 3 })),
    );
    sandbox.ok("convert x.csv -o out.parquet").says(&["--missing-values=9"]);
    sandbox.write("x.csv", "id,feature,value\na,GB,1\nb,gB,1\n");
    sandbox.ok("convert x.csv -o out.parquet").says(&["\"GB\" and \"gB\" are two features"]);
}

#[test]
fn all_columns_of_a_mixed_table_are_features_and_files_are_joined() {
    let sandbox = Sandbox::new();
    let mut tags = ListBuilder::new(StringBuilder::new());
    tags.extend([Some(vec![Some("p"), Some("q"), Some("r")]), Some(vec![])]);
    let vectors = ListArray::from_iter_primitive::<Float32Type, _, _>(
        [[0.5, 0.0], [2.0, 3.0]].map(|it| Some(it.map(Some))),
    );
    let (tags, vectors) = (("tags", Arc::new(tags.finish()) as _), ("vec", Arc::new(vectors) as _));
    parquet(
        &sandbox,
        "x/1.parquet",
        [
            ("id", text(&["a", "b"])),
            ("age", whole(&[30, 40])),
            ("site", text(&["hill", "dale"])),
            tags,
            vectors,
        ],
    );
    let own =
        "a: age=30 site=hill tags=p tags=q tags=r vec_0=0.5; b: age=40 site=dale vec_0=2 vec_1=3";
    assert_eq!(converted(&sandbox, "x"), own);

    sandbox.write("x/2.csv", "sample,ward,junk\na,7,1\n");
    sandbox.write("e.csv", "id,t\na,1.5\nb,2.5\n");
    let fit =
        sandbox.ok(&format!("{FIT} --x x --entries e.csv --x-categories ward --x-ignore junk"));
    fit.says(&["2.csv: the files are joined by their rows, and 1 of the 2 rows"]);
    sandbox.ok("predict --model m --x x -o p.csv").says(&["100"]);
    let labels: Vec<_> = sandbox.csv("p.csv")[1..].iter().map(|line| line[4].clone()).collect();
    assert_eq!(labels, ["1.5", "2.5"]);
}

#[test]
fn one_new_row_is_read_as_those_of_training_were() {
    let sandbox = Sandbox::new();
    let score = |input: &str| {
        sandbox.ok(&format!("predict --model m --x {input} -o p.csv"));
        sandbox.csv("p.csv")[1][2].parse::<f64>().unwrap().round()
    };
    let train = [
        ("id", text(&["a", "b", "c"])),
        ("pages", lists(&[&[9, 3], &[1], &[3]])),
        ("label", whole(&[7, 1, 2])),
    ];
    parquet(&sandbox, "x.parquet", train);
    sandbox.ok(&format!("{FIT} --x x.parquet"));
    parquet(&sandbox, "one.parquet", [("id", text(&["new"])), ("pages", lists(&[&[9, 3, 9]]))]);
    assert_eq!(score("one.parquet"), 7.0);
    sandbox.ok("convert one.parquet -o out.parquet").says(&["were read as values"]);

    // No column names these rows, which one line could not show.
    sandbox.write(
        "x.csv",
        lines("f,g,label", 12, |at| format!("{},{},{}", at % 2, at / 6, 5 * (at % 2) + at / 6)),
    );
    sandbox.ok(&format!("{FIT} --x x.csv"));
    sandbox.write("one.csv", "f,g\n1,1\n");
    assert_eq!(score("one.csv"), 6.0);
}

#[test]
fn the_parts_of_a_folder_are_one_table() {
    let sandbox = Sandbox::new();
    for part in ["0", "1"] {
        parquet(
            &sandbox,
            &format!("s/{part}.parquet"),
            [("site", text(&["n", "s"])), ("features", lists(&[&[4], &[5, 6]]))],
        );
        parquet(
            &sandbox,
            &format!("r/rating={part}/0.parquet"),
            [("user_id", text(&["a"])), ("item", text(&[part]))],
        );
        parquet(
            &sandbox,
            &format!("c/feature=f{part}/0.parquet"),
            [("id", text(&["a"])), ("value", whole(&[2]))],
        );
        sandbox.write(&format!("w/{part}.csv"), format!("id,f,g,h\na,{part},1.5,2.5\n"));
    }
    assert_eq!(converted(&sandbox, "s"), "0: 4; 1: 5 6; 2: 4; 3: 5 6");
    assert_eq!(converted(&sandbox, "r"), "a: 1");
    assert_eq!(converted(&sandbox, "c/feature=f0 c/feature=f1"), "a: f0=2 f1=2");
    sandbox.fails("convert w -o out.parquet", 1, &["1.csv: line 2", "comes twice"]);
}

#[test]
fn typed_names_keep_every_digit_and_arrays_hold_values() {
    let sandbox = Sandbox::new();
    let ids = Decimal128Array::from(vec![90_071_992_547_409_930, 90_071_992_547_409_920]);
    let uuids = FixedSizeBinaryArray::try_from_iter([[0xab; 16], [1; 16]].into_iter()).unwrap();
    let ids = Arc::new(ids.with_precision_and_scale(38, 1).unwrap());
    parquet(&sandbox, "x.parquet", [("row", ids), ("feature", Arc::new(uuids))]);
    let expected = "9007199254740992: 01010101-0101-0101-0101-010101010101; 9007199254740993: abababab-abab-abab-abab-abababababab";
    assert_eq!(converted(&sandbox, "x.parquet"), expected);
    let counts =
        FixedSizeListArray::from_iter_primitive::<Int64Type, _, _>([Some([5, 0, 7].map(Some))], 3);
    parquet(&sandbox, "x.parquet", [("id", text(&["a"])), ("n", Arc::new(counts))]);
    assert_eq!(converted(&sandbox, "x.parquet"), "a: 0=5 2=7");
}

#[test]
fn genotype_formats_that_are_not_read_are_named_with_a_way_on() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "g.bgen",
        [&[20, 0, 0, 0, 20, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0][..], b"bgen\0\0\0\0"].concat(),
    );
    sandbox.fails("convert g.bgen -o out.parquet", 1, &["BGEN", "plink2 --bgen"]);
    sandbox.write("g.012", "0\t1\t-1\n1\t0\t2\n");
    sandbox.fails("convert g.012 -o out.parquet", 1, &["vcftools", "--recode"]);
    let markers = "rs1, A, G, 2, 0.5\nrs2, C, T, 0, 1\n";
    sandbox.write("g.txt", markers);
    sandbox.fails("convert g.txt -o out.parquet", 1, &["BIMBAM", "marker,A1,A0", "--transpose"]);
    sandbox.write("g.txt", format!("marker,A1,A0,a,b\n{markers}"));
    assert_eq!(converted(&sandbox, "g.txt --layout wide --transpose"), "a: rs1=2; b: rs1=0.5 rs2");
}

#[test]
fn a_model_keeps_its_list_of_variants_and_not_that_of_samples() {
    let sandbox = Sandbox::new();
    let head =
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\n";
    sandbox.write(
        "x.vcf",
        format!(
            "{head}k\t1\trs1\tC\tT\t.\t.\t.\tGT\t1\t0\t1\nk\t2\trs2\tC\tT\t.\t.\t.\tGT\t1\t0\t0\n"
        ),
    );
    sandbox.write("e.csv", "id,t\na,2\nb,0\n");
    sandbox.write("variants.txt", "rs1\n");
    sandbox.write("samples.txt", "a\nb\n");
    let lists = "--variants variants.txt --samples samples.txt";
    assert_eq!(converted(&sandbox, &format!("x.vcf {lists}")), "a: k:1:C:T; b:");
    sandbox.ok(&format!("{FIT} --x x.vcf --entries e.csv {lists}")).says(&["kept 2 of 3 samples"]);
    std::fs::remove_file(sandbox.path("variants.txt")).unwrap();
    let run = sandbox.ok("predict --model m --x x.vcf");
    run.says(&["--variants 1"]);
    assert_eq!(run.stdout.lines().count(), 4);
}

#[test]
fn a_code_is_noted_on_any_line_in_any_column_and_part() {
    let sandbox = Sandbox::new();
    let call = |at: usize| format!("s{at},{}", if at == 590 { 9 } else { at % 3 });
    sandbox.write("late.csv", lines("id,m", 600, call));
    let header = (0..80).fold("id".to_owned(), |text, at| format!("{text},c{at}")) + ",m";
    let calls =
        |at: usize| format!("s{at},{}{}", "1,".repeat(80), if at == 3 { 9 } else { at % 3 });
    sandbox.write("wide.csv", lines(&header, 8, calls));
    sandbox.write("parts/1.csv", lines("id,m", 8, call));
    sandbox.write("parts/2.csv", "id,m\nlast,9\n");
    for input in ["late.csv", "wide.csv", "parts"] {
        let run = sandbox.ok(&format!("convert {input} -o out.parquet"));
        assert_eq!(run.stderr.matches("\"m\": 9 was read as a value").count(), 1, "{}", run.stderr);
    }
    sandbox.write("parts/3.csv", "id,m\nlater,7\n");
    assert!(!sandbox.ok("convert parts -o out.parquet").stderr.contains("9 was read"));
    sandbox.write("x.csv", "id,f,g\na,-9,2\nb,50,-999\nc,52,4\n");
    let notes = ["\"f\": -9 is far below", "\"g\": -999 is far below"];
    sandbox.ok("convert x.csv --fill mean -o out.parquet").says(&notes);
    assert_eq!(written(&sandbox), "a: f=51 g=2; b: f=50 g=3; c: f=52 g=4");
}

#[test]
fn the_reports_of_several_programs_on_one_sample_are_one_row() {
    let sandbox = Sandbox::new();
    let rgi = "ORF_ID\tStart\tBest_Hit_ARO\tDrug Class\tPercentage Length of Reference Sequence\n";
    sandbox.write(
        "r/a.rgi.txt",
        format!("{rgi}c_1 # 7\t7\tQ-1\tzorin\t100.0\nc_2 # 9\t9\tcut\tzorin\t40.0\n"),
    );
    sandbox.write("r/Giorgi.txt", rgi);
    let ariba = "#ariba_ref_name\tref_name\tref_len\tref_base_assembled\n";
    sandbox.write(
        "r/a_ariba_report.tsv",
        format!("{ariba}x\tabc\t60\t60\nx\tabc\t60\t60\ny\tbit\t600\t150\n"),
    );
    sandbox.write("r/a_resfinder.txt", "Resistance gene\tIdentity\tCoverage\ntetZ\t99,1\t61,5\n");
    assert_eq!(converted(&sandbox, "r"), "Giorgi:; a: Q-1 abc bit cut tetZ");
    assert_eq!(
        converted(&sandbox, "r --pool-hits"),
        "Giorgi:; a: Q-1 Q-1 family abc abc family bit broken cut broken tetZ broken zorin class"
    );
    sandbox.write("s/a_1.txt", rgi);
    sandbox.write("s/a_2.txt", ariba);
    sandbox.ok("convert s -o out.parquet").says(&["\"a_1\" and \"a_2\", share no name"]);

    sandbox.write("u/a.tsv", "orf\tfrom\tto\thit\no1\t7\t90\tp\no2\t99\t400\tq\n");
    sandbox.write("u/b.tsv", "orf\tfrom\tto\thit\no3\t5\t70\tp\n");
    let line = "convert u -o out.parquet";
    let advice = sandbox
        .run(line)
        .stderr
        .replace(", and its column of genes with --feature-key", " --feature-key hit");
    follow(&sandbox, line, &advice, "a report on one sample");
    assert_eq!(written(&sandbox), "a: p q; b: p");
}

#[test]
fn json_is_named_however_it_is_spaced() {
    let sandbox = Sandbox::new();
    sandbox.write("t/a.results.json", "{\n  \"id\": \"a\",\n  \"dr_variants\": []\n}\n");
    for input in ["t/a.results.json", "t"] {
        sandbox.fails(&format!("convert {input} -o out"), 1, &["tb-profiler collate"]);
    }
    sandbox.write("x", "[\n  {\n    \"id\": 1\n  }\n]\n");
    sandbox.fails("convert x -o out", 1, &["is JSON", "Parquet or CSV"]);
}

#[test]
fn any_table_with_a_column_of_rows_names_all_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("x.csv", "id,feature,value\na,f,1\n");
    for table in [
        "id,t,Remarks\na,1.5,seen\nb,2.5,seen\nc,3.5,seen\n",
        "About,Values\nid,t\na,1.5\nb,2\nc,3\n",
    ] {
        sandbox.write("all.csv", table);
        assert_eq!(converted(&sandbox, "x.csv --all-rows all.csv"), "a: f; b:; c:");
    }
}

#[test]
fn a_hapmap_of_counts_is_read_as_a_table() {
    let sandbox = Sandbox::new();
    let full = "strand\tassembly#\tcenter\tprotLSID\tassayLSID\tpanelLSID\tQCcode";
    for (names, cells) in [("maf", "0.25"), (full, "+\tNA\tlab\tNA\tNA\tNA\tNA")] {
        let line =
            |at: usize| format!("m{at}\tA/G\t1\t{at}7\t{cells}\t{}\t0\t{}", at / 3, at / 3 * 2);
        sandbox
            .write("g.txt", lines(&format!("rs#\talleles\tchrom\tpos\t{names}\ta\tb\tc"), 4, line));
        let line = "convert g.txt -o out.parquet";
        let refusal = sandbox.fails(line, 1, &["count alleles"]).stderr;
        follow(&sandbox, line, &refusal[refusal.find("): ").unwrap()..], "--layout");
        assert_eq!(written(&sandbox), "a: m3; b:; c: m3=2");
    }
}

#[test]
fn the_vectors_of_two_files_are_kept_apart_only_if_they_describe_the_same_rows() {
    let sandbox = Sandbox::new();
    let write = |file: &str, column: &'static str, ids: [&str; 2], values: [f32; 2]| {
        let vectors = values.map(|value| Some([Some(value)]));
        let vectors = ListArray::from_iter_primitive::<Float32Type, _, _>(vectors);
        parquet(&sandbox, file, [("id", text(&ids)), (column, Arc::new(vectors) as _)]);
    };
    write("x/1.parquet", "text", ["a", "b"], [0.5, 2.0]);
    write("x/2.parquet", "image", ["b", "a"], [3.0, 4.0]);
    assert_eq!(converted(&sandbox, "x"), "a: image_0=4 text_0=0.5; b: image_0=3 text_0=2");
    write("x/2.parquet", "image", ["c", "d"], [3.0, 4.0]);
    assert_eq!(converted(&sandbox, "x"), "a: 0=0.5; b: 0=2; c: 0=3; d: 0=4");
}

#[test]
fn a_repeated_flag_joins_files_and_stores_in_training_and_in_prediction() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.csv",
        lines("id,age,site", 8, |at| format!("s{at},0.5,{}", ["hill", "dale"][at % 2])),
    );
    sandbox.write("b.csv", lines("id,dose", 8, |at| format!("s{},{}", 7 - at, (7 - at) / 2)));
    sandbox.write("e.csv", lines("id,t", 8, |at| format!("s{at},{}", 4 * (at % 2) + at / 2)));
    sandbox.ok("convert a.csv -o a.store --categories site");
    for first in ["a.csv", "a.store"] {
        sandbox.ok(&format!("{FIT} --x {first} --x b.csv --entries e.csv"));
        sandbox.ok("predict --model m --x b.csv --x a.csv -o p.csv");
        let scores = sandbox.csv("p.csv");
        let scores = scores[1..].iter().map(|line| line[2].parse::<f64>().unwrap().round());
        assert_eq!(scores.collect::<Vec<_>>(), [0.0, 4.0, 1.0, 5.0, 2.0, 6.0, 3.0, 7.0], "{first}");
    }
}

#[test]
fn lists_and_frequencies_choose_among_the_markers_of_a_table() {
    let sandbox = Sandbox::new();
    sandbox.write("samples", "a\nb\nc\n");
    sandbox.write("variants", "m1\nm3\n");
    sandbox.write("counts.csv", "id,m1,m2,m3\na,0,2,1\nb,1,2,2\nc,0,2,0\nd,0,0,1\n");
    sandbox.write("signed.csv", "marker,a,b,c,d\nm1,-1,0,-1,-1\nm2,1,1,1,-1\nm3,0,1,-1,0\n");
    sandbox
        .write("letters.csv", "marker,a,b,c,d\nm1,AA,AG,AA,AA\nm2,TT,TT,TT,CC\nm3,Y,TT,C/C,CT\n");
    sandbox.write(
        "g.raw",
        "FID IID PAT MAT SEX PHENOTYPE m1_A m2_C\n0 a 0 0 1 -9 1 2\n0 d 0 0 1 -9 0 1\n",
    );
    for (input, expected) in [
        ("counts.csv --variants variants", "a: m3; b: m1 m3=2; c:; d: m3"),
        ("counts.csv --min-maf 0.2", "a: m2=2 m3; b: m2=2 m3=2; c: m2=2; d: m3"),
        // Frequencies are those among the chosen samples.
        ("counts.csv --min-maf 0.2 --samples samples", "a: m3; b: m3=2; c:"),
        ("signed.csv --layout wide --transpose --min-maf 0.3", "a:; b: m3; c: m3=-1; d:"),
        (
            "letters.csv --layout wide --transpose --min-maf 0.3",
            "a: m3=Y; b: m3=TT; c: m3=C/C; d: m3=CT",
        ),
        ("g.raw --variants variants --samples samples", "a: m1_A"),
    ] {
        assert_eq!(converted(&sandbox, input), expected, "{input}");
    }

    let run = sandbox.ok("convert counts.csv --min-maf 0.2 -o store");
    run.says(&["kept 4 of 4 samples and 2 of 3 markers"]);
    assert!(!run.stderr.contains("no effect"), "{}", run.stderr);
    sandbox.write("new.csv", "id,m1,m2,m3\ne,2,2,2\n");
    sandbox.fails("convert new.csv -o store --append", 1, &["lost features"]);
    sandbox.fails("convert new.csv --samples samples -o out", 1, &["new.csv", "such as \"e\""]);
    sandbox.fails("convert new.csv --min-maf 0.1 -o out", 1, &["no marker is left"]);
    sandbox.fails("convert new.csv --min-maf 0.7 -o out", 2, &["0 to 0.5"]);
    sandbox.write("ages.csv", "id,m1,age\na,0,31\nb,1,47\n");
    sandbox.fails("convert ages.csv --min-maf 0.1 -o out", 1, &["ages.csv", "\"age\" holds 31"]);

    // They leave the other tables alone, and one new sample keeps the markers that it has.
    sandbox.write("y.csv", "id,size\nt,40\nu,50\n");
    sandbox.write("e.csv", "id,t,u\na,1,1\nb,2,2\nc,0,0\nd,1,1\n");
    let choices = "--min-maf 0.2 --samples samples";
    sandbox
        .ok(&format!("{FIT} --x counts.csv --y y.csv --entries e.csv {choices}"))
        .says(&["in 3 rows"]);
    sandbox.ok("predict --model m --x new.csv --y y.csv -o p.csv");
    assert_eq!(sandbox.csv("p.csv")[1][2].parse::<f64>().unwrap().round(), 2.0);
}

#[test]
fn reports_that_grep_joined_are_not_taken_for_one_sample() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "all.tsv",
        "ORF_ID\tBest_Hit_ARO\na.txt:1_4\tsul1\na.txt:2_9\ttetA\nb.txt:1_4\tsul1\n",
    );
    sandbox.fails("convert all.tsv -o out.parquet", 1, &["all.tsv", "\"a.txt\"", "called Sample"]);
    sandbox.write("named.tsv", format!("Sample\t{}", sandbox.read("all.tsv").replace(':', "\t")));
    assert_eq!(converted(&sandbox, "named.tsv"), "a.txt: sul1 tetA; b.txt: sul1");
    sandbox.write("one.tsv", "ORF_ID\tBest_Hit_ARO\nc1:4\tsul1\nc2:9\ttetA\n");
    assert_eq!(converted(&sandbox, "one.tsv"), "one: sul1 tetA");
}

#[test]
fn the_numbered_hits_of_a_report_are_no_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("s1.tsv", "Locus ID\tARG\tCoverage (%)\n1\tsul1\t100\n2\ttetA\t98.5\n");
    assert_eq!(converted(&sandbox, "s1.tsv"), "s1: sul1 tetA");
}

#[test]
fn a_list_of_events_that_is_taken_for_a_wide_table_names_the_flags_that_read_it() {
    let sandbox = Sandbox::new();
    let others = (0..15).map(|at| format!(",n{at}")).collect::<String>();
    let line = |at: usize| {
        format!("T1,p{},{}{}", at / 4, ["rash", "cough", "ache"][at % 3], ",NA".repeat(15))
    };
    sandbox.write("x.csv", lines(&format!("protocol,who,what{others}"), 8, line));
    sandbox.fails("convert x.csv -o out.parquet", 1, &["--row-key chooses one", "--feature-key"]);
    let read = converted(&sandbox, "x.csv --row-key who --feature-key what");
    assert_eq!(read, "p0: ache cough rash; p1: ache cough rash");
}
