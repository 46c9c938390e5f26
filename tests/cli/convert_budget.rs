//! `convert` keeps to `--memory` when each dimension in turn is far larger.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::budget::{BUDGET, mebibytes, within_budget, write_large};
use crate::convert::assert_same_store;
use crate::support::Sandbox;

#[test]
fn non_zeros_of_eight_times_the_budget_become_a_compact_store() {
    let sandbox = Sandbox::new();
    let sizes = "--rows 101000 --features 1000000 --nonzeros 101000000";
    within_budget(&sandbox, &format!("simulate zipf -o d {sizes}"));
    assert!(mebibytes(&sandbox, "d/x.parquet") >= 8 * BUDGET);
    let said = within_budget(&sandbox, "convert d/x.parquet -o x.store");
    assert!(said.contains("101000 rows, 1000000 features, 101000000 non-zeros"), "{said}");
    assert!(sandbox.read("stderr").contains("expect about"));
    within_budget(&sandbox, &format!("simulate zipf -o d {sizes} --store"));
    assert_same_store(&sandbox, "x.store", "d/x.store");
    let shards = crate::convert::listing(&sandbox, "x.store")
        .into_iter()
        .filter(|name| name.ends_with(".shard"));
    let size = |name: String| sandbox.path("x.store").join(name).metadata().unwrap().len();
    assert!(shards.map(size).sum::<u64>() <= 101_000_000 * 5 / 2);
}

#[test]
fn unsorted_cells_with_names_of_eight_times_the_budget() {
    let sandbox = Sandbox::new();
    let (cells, padding) = (1_500_000u64, "ACGT".repeat(64));
    let line = |step: u64| {
        let cell = step * 1_000_003 % cells;
        format!("{}{},{cell}{padding},{}", &padding[..40], cell % 600_011, cell % 7 + 1)
    };
    write_large(&sandbox, "x.csv", "row,feature,value", (0..cells).map(line));
    let said = within_budget(&sandbox, "convert x.csv -o x.store");
    assert!(said.contains("600011 rows, 1500000 features, 1500000 non-zeros"), "{said}");
    assert!(
        mebibytes(&sandbox, "x.store/features.txt") + mebibytes(&sandbox, "x.store/rows.txt")
            >= 8 * BUDGET
    );
    within_budget(&sandbox, "convert x.store -o x.parquet");
    sandbox.ok("convert x.parquet -o roomy.store");
    assert_same_store(&sandbox, "x.store", "roomy.store");
}

#[test]
fn a_block_whose_names_outgrow_the_budget_is_split_between_row_groups() {
    let sandbox = Sandbox::new();
    // These names do not compress, and all 100,000 cells lie in one block.
    let name = |cell: u64| -> String {
        let word = |part: u64| xxhash_rust::xxh3::xxh3_64_with_seed(&cell.to_le_bytes(), part);
        (0..40).map(|part| format!("{:x}", word(part))).collect()
    };
    let line = |cell| format!("s{},{},{}", cell % 51, name(cell), u8::from(cell % 51 != 7));
    write_large(&sandbox, "x.csv", "row,feature,value", (0..100_000).map(line));
    within_budget(&sandbox, "convert x.csv -o x.parquet");
    let run = sandbox.ok("convert x.parquet -o through.store");
    assert!(!run.stderr.contains("repeat"), "{}", run.stderr);
    sandbox.ok("convert x.csv -o x.store");
    assert_same_store(&sandbox, "x.store", "through.store");
}

const VCF_HEADER: &str =
    "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT";

#[test]
fn a_cohort_vcf_is_transposed_on_disk() {
    let sandbox = Sandbox::new();
    // Each of its 34 million cells takes 12 bytes of scratch, which is over eight budgets in all.
    let samples: String = (0..4000).map(|sample| format!("\ts{sample}")).collect();
    let calls = ["\t0\t1".repeat(2000), "\t1\t0".repeat(2000)];
    let line = |site: usize| format!("c\t{site}\t.\tA\tG\t.\tPASS\t.\tGT{}", calls[site % 2]);
    write_large(&sandbox, "x.vcf", &format!("{VCF_HEADER}{samples}"), (1..=17_000).map(line));
    let said = within_budget(&sandbox, "convert x.vcf -o x.store");
    assert!(said.contains("4000 rows, 17000 features, 34000000 non-zeros"), "{said}");
}

#[test]
fn thousands_of_gzip_files_do_not_pile_up_decoders() {
    let sandbox = Sandbox::new();
    for sample in 0..4000 {
        let mut packed = GzEncoder::new(Vec::new(), Compression::none());
        writeln!(
            packed,
            "{VCF_HEADER}\ts{sample}\nc\t{}\t.\tA\tG\t.\tPASS\t.\tGT\t1",
            1 + sample % 9
        )
        .unwrap();
        sandbox.write(&format!("vcf/{sample}.vcf.gz"), packed.finish().unwrap());
    }
    let said = within_budget(&sandbox, "convert vcf -o x.parquet");
    assert!(said.contains("4000 rows, 9 features, 4000 non-zeros"), "{said}");
}

#[test]
fn a_panel_of_twice_the_budget_becomes_a_store_no_larger_than_its_bed_file() {
    let sandbox = Sandbox::new();
    within_budget(&sandbox, "simulate panel -o d --samples 20000 --variants 20000");
    assert!(mebibytes(&sandbox, "d/panel.bed") + 1 >= 2 * BUDGET);
    let said = within_budget(&sandbox, "convert d/panel.bed --dosage -o x.store");
    assert!(said.contains("20000 rows, 20000 features"), "{said}");
    let bytes: usize = crate::convert::files(&sandbox, "x.store").values().map(Vec::len).sum();
    assert!(bytes as u64 <= sandbox.path("d/panel.bed").metadata().unwrap().len());
}
