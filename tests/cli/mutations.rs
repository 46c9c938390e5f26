//! Mutation files from end to end: a model converts a new isolate as its cohort was converted.

mod genotypes;

use crate::support::{Sandbox, shared};

/// `gyr` is 11-40 and reads M S K Q W D E F H *.
const FASTA: &str = ">chrA\nGGCCTTCCGCATGTCGAAACAGTGGGATGAGTTCCACTAACCGG\n";
const GFF: &str = "chrA\t.\tCDS\t11\t40\t.\t+\t0\tID=one;gene=gyr\n";
/// Each of these ends the protein early, and is too rare to be learnt from by itself.
const STOPS: [&str; 6] = ["15 . C A", "17 . A T", "20 . C T", "24 . G A", "26 . GA G", "29 . G T"];
/// H9Y, which many isolates have and which does nothing.
const HARMLESS: &str = "35 . C T";
const FIT: &str = "fit --entries results.csv --rank 1 --lambda 0.5 --ridge 0.1 -o model";

fn vcf(contig: &str, changes: &[&str]) -> String {
    let header = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT sample\n";
    let records = changes.iter().map(|change| format!("{contig} {change} . PASS . GT 1/1\n"));
    (header.to_owned() + &records.collect::<String>()).replace(' ', "\t")
}

/// 40 isolates, of which the first 15 have one of the first five changes and are resistant.
fn cohort() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut results = "isolate,drug,result\n".to_owned();
    for isolate in 0..40 {
        let stop = (isolate < 15).then_some(STOPS[isolate % 5]);
        let changes: Vec<_> =
            stop.into_iter().chain((isolate % 2 == 0).then_some(HARMLESS)).collect();
        sandbox.write(&format!("vcf/i{isolate}.vcf"), vcf("chrA", &changes));
        results += &format!("i{isolate},drug,{}\n", if stop.is_some() { "R" } else { "S" });
    }
    sandbox.write("results.csv", results);
    sandbox.write("genome.fasta", FASTA);
    sandbox.write("genes.gff", GFF);
    sandbox
}

/// A model whose annotation files no longer exist.
fn model_with_genes(features: &str) -> Sandbox {
    let sandbox = cohort();
    let genes = "--genes genes.gff --reference genome.fasta --rare-below 0.1";
    let run = sandbox.ok(&format!("convert vcf {genes} -o {features}"));
    run.says(&["read 1 genes", "1 variants that 4 or more of the 40 samples carry"]);
    for file in ["genes.gff", "genome.fasta"] {
        std::fs::remove_file(sandbox.path(file)).unwrap();
    }
    sandbox.ok(&format!("{FIT} --x {features}"));
    sandbox
}

/// The score and the label of the first row.
fn predict(sandbox: &Sandbox, input: &str) -> (String, String) {
    sandbox.ok(&format!("predict --model model --x {input} -o out.csv"));
    let row = sandbox.csv("out.csv").swap_remove(1);
    (row[2].clone(), row[4].clone())
}

#[test]
fn a_mutation_that_training_never_saw_acts_through_its_gene() {
    for features in ["store", "features.parquet"] {
        let sandbox = model_with_genes(features);
        sandbox.write("novel.vcf", vcf("chrA", &[STOPS[5]]));
        assert_eq!(predict(&sandbox, "novel.vcf").1, "R");
        sandbox.write("plain.vcf", vcf("chrA", &[]));
        assert_eq!(predict(&sandbox, "plain.vcf").1, "S");
    }
}

#[test]
fn an_isolate_scores_alone_as_it_does_in_its_cohort() {
    let sandbox = model_with_genes("store");
    sandbox.ok("predict --model model --x store -o all.csv");
    let all = sandbox.csv("all.csv");
    // Alone, the harmless variant of i16 would be rare and join the pool.
    for isolate in ["i0", "i1", "i16", "i17"] {
        let expected = &all.iter().find(|row| row[0] == isolate).unwrap()[2];
        assert_eq!(&predict(&sandbox, &format!("vcf/{isolate}.vcf")).0, expected, "{isolate}");
    }
}

#[test]
fn features_have_their_gene_names_and_catalogue_marks() {
    let sandbox = model_with_genes("store");
    sandbox.write("known.csv", "variant,drug,confidence\ngyr_LoF,drug,proven\n");
    sandbox.ok("features --model model --catalogue known.csv -o features.csv");
    let rows = sandbox.csv("features.csv");
    let row = rows.iter().find(|row| row.contains(&"gyr LoF".to_owned())).unwrap();
    assert!(row.contains(&"drug: proven".to_owned()), "{row:?}");
}

#[test]
fn a_renamed_contig_is_refused_even_in_one_file_of_many() {
    let without_genes = cohort();
    without_genes.ok(&format!("{FIT} --x vcf"));
    for sandbox in [without_genes, model_with_genes("store")] {
        sandbox.write("vcf/new.vcf", vcf("Chromosome", &[STOPS[0]]));
        for input in ["vcf/new.vcf", "vcf"] {
            let command = format!("predict --model model --x {input} -o refused.csv");
            sandbox.fails(&command, 1, &["new.vcf", "`Chromosome`", "`chrA`"]);
        }
        assert!(!sandbox.path("refused.csv").exists());
        let aliased = predict(&sandbox, "vcf/new.vcf --contig-alias Chromosome=chrA");
        assert_eq!(aliased, predict(&sandbox, "vcf/i5.vcf"));
    }
}

#[test]
fn a_model_remembers_the_options_for_calls() {
    let sandbox = cohort();
    sandbox.ok("convert vcf --keep-filters weak --mixed-calls absent -o features.parquet");
    sandbox.ok(&format!("{FIT} --x features.parquet"));
    let clean = vcf("chrA", &[STOPS[0]]);
    sandbox.write("weak.vcf", clean.replace("PASS", "weak"));
    sandbox.write("mixed.vcf", clean.replace("1/1", "0/1"));
    let [carrier, other] = ["vcf/i5.vcf", "vcf/i17.vcf"].map(|file| predict(&sandbox, file));
    assert_ne!(carrier, other);
    assert_eq!([predict(&sandbox, "weak.vcf"), predict(&sandbox, "mixed.vcf")], [carrier, other]);
}

#[test]
fn a_merged_vcf_keeps_its_carriers_and_its_empty_samples_through_parquet() {
    let sandbox = Sandbox::new();
    let records = "c 1 . A C,T . . . GT 1 0/2 .\nc 2 . A *,* . . . GT 1/2 . .\n";
    let text = vcf("c", &[]).replace("sample", "a b none") + records;
    sandbox.write("merged.vcf", text.replace(' ', "\t"));
    sandbox
        .ok("convert merged.vcf -o features.parquet")
        .says(&["kept 1, dropped 1", "3 missing calls"]);
    let info = sandbox.ok("info features.parquet --json").json();
    assert_eq!([&info["rows"], &info["features"], &info["nonzeros"]], [3, 2, 2]);
}

#[test]
fn a_failure_in_either_pass_leaves_no_output() {
    let sandbox = cohort();
    sandbox.fails("convert vcf --genes genes.gff -o out", 2, &["--reference"]);
    sandbox.write("vcf/i7.vcf", vcf("chrA", &["15 . G A"]));
    for genes in ["", "--genes genes.gff"] {
        let command = format!("convert vcf --reference genome.fasta {genes} -o out");
        sandbox.fails(&command, 1, &["i7.vcf", "line 3", "the reference has `C`"]);
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
#[ignore = "reads ../shared"]
fn a_bgzf_file_cut_at_a_block_boundary_leaves_no_output() {
    let sandbox = Sandbox::new();
    let whole = std::fs::read(shared("formats/bcf/haploid_50samples.vcf.gz")).unwrap();
    let first_block = usize::from(u16::from_le_bytes([whole[16], whole[17]])) + 1;
    sandbox.write("cut.vcf.gz", &whole[..first_block]);
    sandbox.fails("convert cut.vcf.gz -o out.parquet", 1, &["cut.vcf.gz", "truncated"]);
    assert!(!sandbox.path("out.parquet").exists());
}

#[test]
#[ignore = "reads ../shared"]
fn genes_bring_the_tuberculosis_cohort_to_its_target() {
    let sandbox = Sandbox::new();
    sandbox.link("tb", shared("data/tb-cryptic"));
    sandbox.link("who", shared("data/tb-catalogue"));
    let genes = "--genes who/NC_000962.3.gff3.gz --reference who/NC_000962.3.fasta.gz";
    sandbox.ok(&format!("convert tb/vcf {genes} -o store"));
    sandbox.ok("fit --x store --entries tb/train.csv -o model");
    let scores =
        sandbox.ok("evaluate --model model --x tb/vcf --entries tb/test.csv --json").json();
    let [auc, f1] = ["auc", "f1"].map(|metric| scores["mean"][metric].as_f64().unwrap());
    assert!(auc >= 0.87 && f1 >= 0.725, "AUC {auc}, F1 {f1}");
    let features = sandbox.ok("features --model model").stdout;
    assert!(["rpoB S450L", "katG S315T", "fabG1 c-15t"].iter().all(|it| features.contains(it)));
}
