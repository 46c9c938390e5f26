//! The options for calls and contigs.

use sgimc_mutations::{Fate, MissingCalls, MixedCalls, Settings};

use crate::support::*;

/// What each of five samples gets from one record.
fn values(change: impl FnOnce(&mut Settings)) -> Vec<String> {
    let text = vcf("a b c d e", &["c 5 . C T 30 . . GT:DP:FT 1/1:9 0/1:9 ./.:0 1:2 1/1:9:weak"]);
    let matrix = read_bytes_with(text, &settings(change)).unwrap();
    matrix
        .samples()
        .iter()
        .map(|sample| matrix.row(sample).join(" ").replace("c:5:C:", ""))
        .collect()
}

#[test]
fn each_option_changes_the_calls_that_it_names() {
    assert_eq!(values(|_| {}), ["T", "T", "", "T", ""]);
    assert_eq!(values(|it| it.calls.dosage = true), ["T=2", "T", "", "T", ""]);
    assert_eq!(values(|it| it.calls.keep_filters = vec!["weak".into()]), ["T", "T", "", "T", "T"]);
    assert_eq!(values(|it| it.calls.min_depth = Some(3)), ["T", "T", "", "", ""]);
    assert_eq!(values(|it| it.calls.min_qual = Some(30.0)), ["T", "T", "", "T", ""]);
    assert_eq!(values(|it| it.calls.min_qual = Some(30.5)), [""; 5]);
    assert_eq!(values(|it| it.calls.mixed_calls = MixedCalls::Share), ["T", "T=0.5", "", "T", ""]);
    for (mixed, second) in [(MixedCalls::Absent, ""), (MixedCalls::Missing, "missing")] {
        let found = values(|it| {
            (it.calls.mixed_calls, it.calls.missing_calls) = (mixed, MissingCalls::Feature);
        });
        assert_eq!(found, ["T", second, "missing", "T", "missing"]);
    }
}

#[test]
fn a_record_is_kept_when_all_its_filters_are() {
    let text = vcf("s", &["c 1 . C T . a . GT 1", "c 2 . C T . a;b . GT 1"]);
    for (codes, kept) in [(&[][..], 0), (&["a"], 1), (&["b", "a"], 2), (&["all"], 2)] {
        let settings =
            settings(|it| it.calls.keep_filters.extend(codes.iter().map(|&it| it.into())));
        assert_eq!(read_bytes_with(&text, &settings).unwrap().summary.records(Fate::Kept), kept);
    }
}

#[test]
fn missing_calls_and_senseless_options_can_be_refused() {
    let with = |change: fn(&mut Settings)| {
        read_bytes_with(vcf("s", &["c 1 . C T . . . GT ."]), &settings(change))
    };
    assert_refused(
        with(|it| it.calls.missing_calls = MissingCalls::Refuse),
        &["line 3", "missing"],
    );
    assert_refused(with(|it| it.calls.min_qual = Some(f32::NAN)), &["--min-qual"]);
    let both = with(|it| (it.calls.dosage, it.calls.mixed_calls) = (true, MixedCalls::Share));
    assert_refused(both, &["--dosage"]);
}

#[test]
fn a_file_without_samples_is_one_only_on_request() {
    let text = vcf("", &["c 1 . C T . . AF=0.98", "c 2 . C A,G . . DP=9;AF=0.25,0"]);
    assert_refused(read_bytes(&text), &["no sample columns", "--sites-as-sample"]);
    let settings = settings(|it| {
        (it.calls.sites_as_sample, it.calls.mixed_calls) = (true, MixedCalls::Share);
    });
    assert_eq!(read_bytes_with(&text, &settings).unwrap().row("file"), ["c:1:C:T", "c:2:C:A=0.25"]);
}

#[test]
fn contigs_that_look_like_one_are_reported_until_an_alias_joins_them() {
    let folder = Folder::new();
    let file = |sample: &str, contig: &str| {
        let text = vcf(sample, &[&format!("{contig} 1 . C T . . . GT 1")]);
        folder.write(
            sample,
            text.replace("#CHROM", &format!("##contig=<ID={contig},length=9>\n#CHROM")),
        )
    };
    let paths = [file("a", "NC_1.3"), file("b", "Chromosome")];
    let warning = read(&paths).unwrap().summary.contig_warning().unwrap();
    assert!(warning.contains("--contig-alias Chromosome=NC_1.3"), "{warning}");
    let alias = settings(|it| it.naming.contig_alias.push("Chromosome=NC_1.3".parse().unwrap()));
    let joined = read_with(&paths, &alias).unwrap();
    assert_eq!((joined.features().len(), joined.summary.contig_warning()), (1, None));
}

#[test]
fn a_model_refuses_a_renamed_contig_but_not_a_new_one() {
    let for_model = |contigs: &[&str], alias: &[&str]| {
        let records: Vec<_> =
            contigs.iter().map(|name| format!("{name} 1 . C T . . . GT 1\n")).collect();
        let settings = settings(|it| {
            it.trained_contigs = Some(["chrA".into(), "plasmid".into()].into());
            it.naming.contig_alias.extend(alias.iter().map(|alias| alias.parse().unwrap()));
        });
        read_bytes_with(vcf("s", &[]) + &records.concat().replace(' ', "\t"), &settings)
    };
    for renamed in [&["Chromosome"][..], &["Chromosome", "Chromosome", "plasmid"]] {
        assert_refused(for_model(renamed, &[]), &["`Chromosome`", "`chrA`", "Chromosome=chrA"]);
    }
    assert_eq!(for_model(&["Chromosome"], &["Chromosome=chrA"]).unwrap().row("s"), ["chrA:1:C:T"]);
    assert_eq!(for_model(&["chrA", "phage"], &[]).unwrap().cells(), 2);
    assert_eq!(for_model(&["phage"], &["phage=phage"]).unwrap().cells(), 1);
    assert_eq!(for_model(&[], &[]).unwrap().samples(), ["s"]);
}

#[test]
fn a_model_refuses_a_file_without_genotypes() {
    let settings = settings(|it| it.trained_contigs = Some(["c".into()].into()));
    assert_refused(read_bytes_with(vcf("s", &["c 1 . C T . . . DP 9"]), &settings), &["GT"]);
}
