//! The README and the tutorial work as written, and the pages link to what exists.

use std::process::Command;

use crate::support::{Run, Sandbox, project};

fn page(name: &str) -> String {
    std::fs::read_to_string(project().join(name)).unwrap()
}

/// The contents of the page's fenced blocks in one language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Runs a page's shell blocks as one script, with the binary that is being tested on the PATH.
fn follow(sandbox: &Sandbox, first: &str, page: &str) -> Run {
    // This test is itself `cargo test`, and the binary stands in for the one that would be built.
    let cargo = r#"cargo() { if [ "$1" = run ]; then shift 3; sgimc-stream "$@"; fi; }"#;
    let binary = std::path::Path::new(env!("CARGO_BIN_EXE_sgimc-stream"));
    let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    sandbox.link("docs", project().join("docs"));
    let script = [cargo, first, &blocks(page, "sh").concat()].join("\n");
    let mut shell = Command::new("bash");
    let run =
        Run::of(shell.args(["-euc", &script]).env("PATH", path).current_dir(sandbox.path("")));
    assert_eq!(run.code, 0, "{}", run.stderr);
    run
}

#[test]
#[ignore = "needs Python"]
fn the_readme_runs() {
    let sandbox = Sandbox::new();
    let run = follow(&sandbox, "python3 docs/make_cohort.py .", &page("README.md"));
    assert!(run.stdout.contains("Recovered") && run.stdout.contains("isolate,alphacillin,"));
    assert!(sandbox.read("report.html").contains("test entries"));
}

#[test]
#[ignore = "needs Python"]
fn the_tutorial_finds_the_planted_causes() {
    let sandbox = Sandbox::new();
    let shown = follow(&sandbox, "", &page("docs/tutorial.md")).stdout;
    let features = sandbox.csv("tutorial/features.csv");
    let best = |drug: &str| features.iter().find(|record| record[2] == drug).unwrap();
    assert!(best("alphacillin")[0].starts_with("gene4 Q"));
    assert_eq!(best("alphacillin").last().unwrap(), "alphacillin: resistant");
    assert_eq!(best("gammazid")[0], "gene22 LoF");
    let call = |drug: &str| {
        shown.lines().find(|line| line.starts_with(&format!("isolate,{drug},"))).unwrap()
    };
    assert!(call("alphacillin").contains(",R,") && call("alphacillin").contains("gene4 Q50K (+"));
    assert!(call("betamycin").contains(",S,") && call("gammazid").contains(",R,"));
    let report = sandbox.read("tutorial/report.html");
    assert!(report.contains("Along the genome") && report.contains("alphacillin: resistant"));

    // Without its genes the model would see none of its features, and call everything S.
    sandbox.ok("convert tutorial/vcf -o raw.parquet");
    sandbox.fails("predict --model tutorial/cohort.model --x raw.parquet", 1, &["--genes"]);
}

#[test]
#[ignore = "needs Python"]
fn the_recipes_find_what_was_planted() {
    let sandbox = Sandbox::new();
    let shown = follow(&sandbox, "", &page("docs/recipes.md")).stdout;
    let has = |column: &str, cause: &str| {
        shown.lines().any(|line| line.starts_with(column) && line.contains(cause))
    };
    assert!(has("alphacillin", " gene7 ") && has("betamycin", " gene21 "), "{shown}");
    assert_eq!(
        sandbox.csv("recipes/predicted-mics.csv")[0][3..],
        ["dilution", "label", "lower", "upper", "range"]
    );
    let loci = sandbox.csv("recipes/loci.csv");
    assert!(
        loci.iter().any(|line| line[0] == "height" && line[2].starts_with("1:43000:")),
        "{loci:?}"
    );
    assert_eq!(sandbox.csv("recipes/breeding-values.csv").len(), 1 + 300 * 2);
    assert!(shown.contains("vectors of"), "{shown}");
    // The table of the nightly job is read back by the product itself.
    let nightly = sandbox.ok("info recipes/tonight.parquet --json --layout long").json();
    assert_eq!([&nightly["rows"], &nightly["nonzeros"]], [300, 900]);
    let for_visitor = sandbox.csv("recipes/for-visitor.csv");
    assert!(
        for_visitor[1..4].iter().all(|line| line[1][4..].parse::<usize>().unwrap() % 4 == 1),
        "{for_visitor:?}"
    );
    for name in ["suggestions", "next"] {
        let taste = |name: &String| name[4..].parse::<usize>().unwrap() % 4;
        let lines = sandbox.csv(&format!("recipes/{name}.csv"));
        let liked = lines[1..].iter().filter(|line| taste(&line[0]) == taste(&line[1])).count();
        assert!(liked > 750 && lines.len() == 901, "{name}: {liked}");
    }
}

#[test]
fn every_page_is_listed_and_every_link_leads_somewhere() {
    let pages = project().join("docs").read_dir().unwrap();
    let pages = pages.map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    let pages: Vec<_> = pages.filter(|name| name.ends_with(".md")).collect();
    for name in &pages {
        assert!(
            page("README.md").contains(&format!("({name})")),
            "the README does not list {name}"
        );
    }
    for name in pages.iter().map(String::as_str).chain(["README.md"]) {
        for link in page(name).split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next())
        {
            let target = project().join(name).with_file_name(link);
            assert!(
                link.is_empty() || link.contains("://") || target.exists(),
                "{name} links to {link}"
            );
        }
    }
}
