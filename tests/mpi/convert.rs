//! `convert` on several ranks.

use std::path::Path;

use crate::{bytes, failure, log, prepared, run};

const HEADER: &str = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT";

fn write_vcf(folder: &Path, name: &str, sample: usize) {
    let record = |site| format!("c\t{}\t.\tA\tG\t.\tPASS\t.\tGT\t1\n", 1 + site * sample % 23);
    let records: String = (1..=sample).map(record).collect();
    std::fs::create_dir_all(folder.join(name)).unwrap();
    let path = folder.join(format!("{name}/{sample}.vcf"));
    std::fs::write(path, format!("{HEADER}\ts{sample}\n{records}")).unwrap();
}

/// The manifest holds the checksum of every other file.
#[track_caller]
fn assert_same_and_tidy(folder: &Path, one: &str, other: &str) {
    let [one, other] = [one, other].map(|store| bytes(folder, &format!("{store}/manifest.json")));
    assert!(one == other);
    let mut names = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert!(names.all(|name| !name.to_string_lossy().starts_with('.')));
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_divide_the_files_and_each_counts_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    (1..=7).for_each(|sample| write_vcf(folder, "old", sample));
    (8..=9).for_each(|sample| write_vcf(folder, "new", sample));
    run(folder, 1, "convert old new -o alone");
    let said = log(folder, 3, "convert old -o shared --work-dir work");
    assert!(said.contains("3 ranks read 7 parts") && said.contains("share of rank 2"), "{said}");
    run(folder, 4, "convert new -o shared --append");
    assert_same_and_tidy(folder, "alone", "shared");
    for input in ["old", "alone"] {
        run(folder, 1, &format!("convert {input} -o alone.parquet"));
        run(folder, 2, &format!("convert {input} -o shared.parquet"));
        assert!(bytes(folder, "alone.parquet") == bytes(folder, "shared.parquet"));
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn a_note_that_every_rank_makes_appears_once() {
    let folder = tempfile::tempdir().unwrap();
    for site in 1..=4 {
        let text = format!("{HEADER}\tsample\nc\t{site}\t.\tA\tG\t.\tPASS\t.\tGT\t1\n");
        std::fs::write(folder.path().join(format!("{site}.vcf")), text).unwrap();
    }
    let said = log(folder.path(), 2, "convert 1.vcf 2.vcf 3.vcf 4.vcf -o x.store");
    assert_eq!(said.matches("named the samples").count(), 1, "{said}");
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_divide_the_row_groups_of_one_file() {
    let folder = prepared("simulate zipf -o . --rows 5000 --features 50000 --nonzeros 5000000");
    run(folder.path(), 1, "convert x.parquet -o alone");
    assert!(log(folder.path(), 2, "convert x.parquet -o shared").contains("2 ranks read 5 parts"));
    assert_same_and_tidy(folder.path(), "alone", "shared");
}

#[test]
#[ignore = "needs Open MPI"]
fn a_bad_file_on_another_rank_ends_the_job_and_keeps_the_earlier_store() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    (1..=4).for_each(|sample| write_vcf(folder, "vcf", sample));
    run(folder, 1, "convert vcf -o alone");
    run(folder, 1, "convert vcf -o shared");
    let bad =
        [bytes(folder, "vcf/4.vcf"), b"c\tfifty\t.\tA\tG\t.\tPASS\t.\tGT\t1\n".into()].concat();
    std::fs::write(folder.join("vcf/4.vcf"), bad).unwrap();
    assert!(failure(folder, 2, "convert vcf -o shared").contains("4.vcf"));
    run(folder, 1, "info shared --verify");
    write_vcf(folder, "vcf", 4);
    run(folder, 3, "convert vcf -o shared --resume");
    assert_same_and_tidy(folder, "alone", "shared");
}
