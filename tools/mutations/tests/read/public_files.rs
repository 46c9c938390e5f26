//! Public test files, against results that other tools produced.

use std::collections::{BTreeMap, BTreeSet};
use std::io::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sgimc_mutations::{Decompressed, Genome, SampleNames, catalogue_keys};

use crate::support::*;

fn text_of(path: &Path) -> String {
    read_to_string(Decompressed::open(path).unwrap()).unwrap()
}

fn public(path: &str) -> [PathBuf; 1] {
    [shared("formats").join(path)]
}

#[test]
#[ignore = "reads ../shared"]
fn the_tuberculosis_cohort_has_its_published_counts() {
    let matrix = read(&files_under(&shared("data/tb-cryptic/vcf"))).unwrap();
    let size = (matrix.rows.len(), matrix.features().len(), matrix.cells());
    assert_eq!(size, (2109, 139_871, 3_003_141));
    let carriers = |name| matrix.rows.values().filter(|row| row.contains_key(name)).count();
    assert_eq!(carriers("NC_000962.3:761155:C:T"), 801);
    assert_eq!(carriers("NC_000962.3:2155168:C:G"), 1104);
}

/// The documented normalisation, of a line that bcftools wrote. `None` for a placeholder.
fn normalised(contig: &str, position: &str, old: &str, new: &str) -> Option<String> {
    let (contig, mut position) =
        (contig.trim_matches(['<', '>']), position.parse::<u64>().unwrap());
    let mut old = old.to_uppercase();
    if [".", "*", "<*>", "<NON_REF>", "<X>"].contains(&new) {
        return None;
    }
    if !new.chars().all(char::is_alphabetic) {
        return Some(format!("{contig}:{position}:{old}:{new}"));
    }
    let mut new = new.to_uppercase();
    while old.len().min(new.len()) > 1 && old.chars().last() == new.chars().last() {
        old.pop();
        new.pop();
    }
    while old.len().min(new.len()) > 1 && old[..1] == new[..1] {
        old.remove(0);
        new.remove(0);
        position += 1;
    }
    (old != new).then(|| format!("{contig}:{position}:{old}:{new}"))
}

#[test]
#[ignore = "reads ../shared"]
fn every_valid_vcf_and_bcf_agrees_with_bcftools() {
    let settings = settings(|it| {
        (it.calls.dosage, it.calls.keep_filters) = (true, vec!["all".into()]);
        it.naming.sample_names = SampleNames::Header;
    });
    let (mut compared, mut differing) = (0, Vec::new());
    for table in files_under(&shared("formats")) {
        let Some(file) = table.to_str().unwrap().strip_suffix(".expected.tsv") else { continue };
        let mut expected = BTreeMap::new();
        for line in text_of(&table).lines() {
            let cells: Vec<_> = line.split('\t').collect();
            let Some(name) = normalised(cells[1], cells[2], cells[3], cells[4]) else { continue };
            let value = expected.entry((cells[0].to_owned(), name)).or_insert(0f32);
            *value = value.max(cells[5].parse().unwrap());
        }
        let matrix = match read_with(&[file.into()], &settings) {
            Ok(matrix) => matrix,
            Err(error) => {
                let cause =
                    if file.ends_with("format_CICN.vcf") { "`0/0|" } else { "no sample columns" };
                let is_fair = expected.is_empty() && error.to_string().contains(cause);
                differing.extend((!is_fair).then(|| error.to_string()));
                continue;
            }
        };
        let mut found = BTreeMap::new();
        for (sample, row) in &matrix.rows {
            // This header has a dash for a name, so the sample is named after its file.
            let sample = if file.ends_with("samtools_0.1.16.vcf") { "-" } else { sample };
            for (name, &copies) in row {
                // bcftools does not give the length of a symbolic allele.
                let name = name.rfind(">:").map_or(&name[..], |end| &name[..=end]);
                let value = found.entry((sample.to_owned(), name.to_owned())).or_insert(0f32);
                *value = value.max(copies);
            }
        }
        differing.extend((found != expected).then(|| file.to_owned()));
        compared += 1;
    }
    assert_eq!((compared, differing), (106, Vec::new()));
}

#[test]
#[ignore = "reads ../shared"]
fn invalid_vcfs_are_refused_unless_their_meaning_is_clear() {
    let harmless = [
        "alt_000",
        "contiguous_000",
        "duplicated_000",
        "duplicated_002",
        "duplicated_003",
        "format_003",
        "format_004",
        "format_005",
        "format_007",
        "no_newline_002",
        "ref_001",
        "unsorted_000",
    ];
    let files = files_under(&shared("formats/vcf/failed"));
    let accepted = files.iter().filter(|&file| read(std::slice::from_ref(file)).is_ok());
    let names = accepted.map(|file| file.file_stem().unwrap().to_str().unwrap());
    assert_eq!(
        names.map(|name| name.trim_start_matches("failed_body_")).collect::<Vec<_>>(),
        harmless
    );
}

#[test]
#[ignore = "reads ../shared"]
fn plink_files_agree_with_plink() {
    for set in ["small", "smallmode0", "some_missing", "sparse"] {
        let bed = public(&format!("plink/{set}.bed"));
        let matrix = read_with(&bed, &settings(|it| it.calls.dosage = true)).unwrap();
        let table = text_of(&bed[0].with_extension("expected.traw"));
        let lines: Vec<Vec<_>> = table.lines().map(|line| line.split('\t').collect()).collect();
        for (column, person) in lines[0].iter().enumerate().skip(6) {
            let carried = lines[1..].iter().filter(|line| !["0", "NA"].contains(&line[column]));
            let cells = carried.map(|line| {
                // PLINK writes 24 for the Y of the .bim.
                let site = normalised(&line[0].replace("24", "Y"), line[3], line[5], line[4]);
                let name = site.filter(|_| line[4].len() == 1);
                (name.unwrap_or(format!("{}_{}", line[1], line[4])), line[column].parse().unwrap())
            });
            assert_eq!(matrix.rows[person.split_once('_').unwrap().1], cells.collect(), "{set}");
        }
    }
    assert_eq!(read(&public("plink/plink_sim_10s_100v_10pmiss.bed")).unwrap().rows.len(), 10);
    assert_refused(read(&public("plink/invalid/smallmodebad.bed")), &["starts with the bytes"]);
    assert_refused(read(&public("plink/invalid/small_too_short.bed")), &["truncated"]);
}

#[test]
#[ignore = "reads ../shared"]
fn a_maf_has_the_substitutions_of_its_vcf() {
    let substitutions = |path| -> Vec<_> {
        let is_even = |name: &String| {
            let alleles: Vec<_> = name.split(':').skip(2).collect();
            !name.contains('-') && alleles[0].len() == alleles[1].len()
        };
        read(&public(path)).unwrap().row("TUMOR").into_iter().filter(is_even).collect()
    };
    assert_eq!(substitutions("maf/vcf2maf_test.maf").len(), 8);
    assert_eq!(substitutions("maf/vcf2maf_test.maf"), substitutions("maf/vcf2maf_test_as_vcf.vcf"));
}

#[test]
#[ignore = "reads ../shared"]
fn tables_and_lists_have_the_counts_that_plain_text_tools_find() {
    for (path, samples, features, cells) in [
        ("maf/APL_primary.bare_cr.maf", 124, 240, 269),
        ("maf/APL_primary.maf.gz", 124, 240, 269),
        ("maf/APL_relapse.maf.gz", 58, 153, 161),
        ("maf/brca.maf.gz", 1, 1913, 1_913),
        ("maf/tcga_laml.maf.gz", 193, 2091, 2_207),
        ("maf/vcf2maf_b38_output.maf", 1, 25, 25),
        ("maf/vcf2maf_minimal.tsv", 1, 19, 19),
        ("rtab/presence_absence.Rtab.gz", 1837, 1499, 2_688_737),
        ("rtab/presence_absence_smaller.Rtab", 50, 99, 4_950),
        ("rtab/presence_absence_smaller_space.Rtab", 50, 10, 500),
        ("pyseer/kmers.gz", 1837, 200, 181_128),
        ("pyseer/kmers_int.txt", 1837, 20, 19_582),
        ("mutation-tables/cryptic_MUTATIONS.csv", 709, 115, 1_426),
        ("mutation-tables/gnomonicus_EFFECTS.csv", 134, 391, 2_459),
        ("mutation-tables/tbprofiler_EFFECTS.csv", 134, 172, 791),
    ] {
        let matrix = read(&public(path)).unwrap();
        let found = (matrix.rows.len(), matrix.features().len(), matrix.cells());
        assert_eq!(found, (samples, features, cells), "{path}");
    }
    let unitigs =
        ["rtab/unitigs.rtab", "pyseer/unitigs.pyseer"].map(|it| read(&public(it)).unwrap());
    assert_eq!(unitigs[0].rows, unitigs[1].rows);
}

#[test]
#[ignore = "reads ../shared"]
fn single_base_changes_are_named_as_the_who_catalogue_names_them() {
    let folder = shared("data/tb-catalogue");
    let genome =
        Genome::read_reference(&folder.join("NC_000962.3.fasta.gz"), &[], 1 << 30).unwrap();
    let (genome, _) = genome.with_genes(&folder.join("NC_000962.3.gff3.gz"), &[], 300).unwrap();
    let table = text_of(&folder.join("variants.csv.gz"));
    let rows = table.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
    let listed: BTreeSet<_> = rows
        .filter(|row| row[1].len() + row[2].len() == 2)
        .map(|row| (row[..3].join(","), row[6], &row[7][row[6].len() + 1..]))
        .collect();
    // A MAF gives each change a sample of its own.
    let header =
        "Start_Position,Reference_Allele,Tumor_Seq_Allele2,Chromosome,Tumor_Sample_Barcode\n";
    let lines = listed.iter().map(|(site, ..)| format!("{site},NC_000962.3,\"{site}\"\n"));
    let settings = settings(|it| it.genome = Some(Arc::new(genome)));
    let matrix =
        read_bytes_with(header.to_owned() + &lines.collect::<String>(), &settings).unwrap();

    let mut verdicts = BTreeMap::<_, usize>::new();
    for (site, gene, change) in &listed {
        // The annotation knows two genes by other names.
        let gene = gene.replace("Rv0678", "mmpR5").replace("Rv2983", "fbiD");
        let ours = matrix.row(site);
        let theirs = catalogue_keys(&format!("{gene} {change}")).remove(0);
        let has = |prefix: &str| ours.iter().any(|name| name.starts_with(prefix));
        let verdict = match theirs.split_once("ext") {
            _ if ours.contains(&theirs) => "the same",
            Some((stop_lost, _)) if ours.iter().any(|name| name == stop_lost) => "the same",
            _ if change.ends_with("1?") && has(&format!("{gene} LoF")) => "the same",
            _ if !change[1..].starts_with(".-") => panic!("{site} is {theirs}, not {ours:?}"),
            _ if ours.iter().any(|name| name.ends_with("promoter")) => "another gene's promoter",
            _ if has("NC_000962.3:") => "beyond the promoter",
            _ => "inside another gene",
        };
        *verdicts.entry(verdict).or_default() += 1;
    }
    let upstream = ["another gene's promoter", "beyond the promoter", "inside another gene"];
    assert_eq!((verdicts["the same"], upstream.map(|it| verdicts[it])), (30_248, [139, 29, 1532]));
}
