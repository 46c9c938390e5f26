//! `report`: what the page says, and how it behaves in a browser.

use std::process::Command;

use crate::problem::planted;
use crate::support::{Run, Sandbox};

const HOSTILE: &str = "</script><b>x<!--";

/// The page's text before its first heading, with the tags taken out.
fn opening(sandbox: &Sandbox, arguments: &str) -> String {
    sandbox.ok(&format!("report {arguments} -o r.html"));
    let page = sandbox.read("r.html");
    let opening = page.split_once("<main>").unwrap().1.split("<h2>").next().unwrap();
    opening.split('<').filter_map(|piece| Some(piece.split_once('>')?.1)).collect()
}

#[test]
fn the_opening_gives_the_answer_and_says_where_it_comes_from() {
    let sandbox = planted();
    let labels = sandbox.read("labels.csv");
    let (test, train): (Vec<_>, Vec<_>) =
        labels.lines().skip(1).partition(|line| line.starts_with("r1"));
    for (name, lines) in [("train.csv", &train), ("test.csv", &test)] {
        sandbox.write(name, format!("row,column,value\n{}\n", lines.join("\n")));
    }
    sandbox.ok("fit --x x.csv --entries train.csv --rank 2 --folds 3 --steps 6 -o m");
    let metrics = sandbox.ok("evaluate --model m --x x.csv --entries test.csv --json").json();
    let auc = metrics["mean"]["auc"].as_f64().unwrap();
    for (arguments, phrase) in [
        (
            "--x x.csv --entries test.csv",
            format!("picks out the R {:.0} times in 100", 100.0 * auc),
        ),
        ("--x x.csv --entries test.csv", format!("{} test entries", test.len())),
        ("--x x.csv --entries train.csv", format!("{} training entries", train.len())),
        ("--x x.csv --entries labels.csv", "training and test entries".to_owned()),
        ("", format!("{} validation entries", train.len())),
    ] {
        let text = opening(&sandbox, &format!("--model m {arguments}"));
        assert!(text.contains(&phrase), "no {phrase:?} in: {text}");
    }
    assert!(sandbox.read("r.html").contains("sgimc-stream fit --x x.csv --entries train.csv"));
}

#[test]
fn every_kind_of_model_gets_a_page_with_finite_numbers() {
    let sandbox = planted();
    sandbox.write("few.csv", "row,column,value\nr1,c0,1\nr2,new,1\n");
    for (inputs, fit) in [
        ("--x x.csv --y y.csv --entries values.csv", "--lambda 1"),
        ("--entries values.csv", "--ridge 1"),
        ("--x x.csv --entries labels.csv", "--lambda 1e6"),
        ("--x x.csv --entries labels.csv", "--loss squared --folds 1 --steps 3"),
        ("--x x.csv --entries tags.csv", "--missing zero --lambda 3"),
        ("--x x.csv --entries few.csv", "--lambda 3"),
    ] {
        sandbox.ok(&format!("fit {inputs} {fit} --rank 2 -o m"));
        for inputs in [inputs, ""] {
            let text = opening(&sandbox, &format!("--model m {inputs}"));
            let is_measured = !inputs.is_empty() || fit.contains("--folds");
            assert_eq!(text.contains("Nothing here says how accurate"), !is_measured, "{text}");
            let page = sandbox.read("r.html");
            let body = page.split_once("<main>").unwrap().1.split_once("</main>").unwrap().0;
            assert!(!body.contains("NaN") && !body.contains("inf"), "{inputs} {fit}");
        }
    }
}

/// A report in which a feature, a column, a class and the title have a hostile name.
fn hostile() -> Sandbox {
    let sandbox = planted();
    sandbox.write("x.csv", sandbox.read("x.csv").replace(",f1,", &format!(",{HOSTILE},")));
    let labels = sandbox.read("labels.csv").replace(",c1,", &format!(",{HOSTILE},"));
    sandbox.write("labels.csv", labels.replace(",R\n", &format!(",{HOSTILE}\n")));
    sandbox.ok(&format!(
        "fit --x x.csv --entries labels.csv --positive {HOSTILE} --rank 3 --lambda 1 -o m"
    ));
    sandbox.ok(&format!(
        "report --model m --x x.csv --entries labels.csv --title {HOSTILE} -o r.html"
    ));
    sandbox
}

#[test]
fn a_name_never_becomes_markup_and_nothing_is_fetched() {
    let page = hostile().read("r.html");
    assert!(page.contains("&lt;/script&gt;&lt;b&gt;x"));
    for forbidden in ["<b>x", "<!--", "http:", "https:", "src=", "href="] {
        assert!(!page.contains(forbidden), "{forbidden}");
    }
}

/// Acts as a reader would, and leaves what it saw in the page's title.
const READER: &str = r##"<script>
const box = document.querySelector("#features .data");
const column = (number) => [...box.querySelectorAll("tbody tr")].map((row) => row.cells[number].textContent);
const search = (text) => {
  box.querySelector("input").value = text;
  box.querySelector("input").dispatchEvent(new Event("input"));
  return column(1);
};
const seen = { heading: document.querySelector("h1").textContent, hostile: search("SCRIPT"), twin: search("twin") };
search("");
const carriers = [...box.querySelectorAll("th")].findIndex((heading) => heading.textContent === "Carriers");
seen.sorted = [0, 1].map(() => (box.querySelectorAll("th button")[carriers].click(), column(carriers).map(Number)));
seen.overflows = document.documentElement.scrollWidth > innerWidth;
document.title = new TextEncoder().encode(JSON.stringify(seen)).join(" ");
</script>"##;

#[test]
#[ignore = "needs chromium on the PATH"]
fn in_a_browser_tables_search_and_sort_and_the_page_fits_the_window() {
    let sandbox = hostile();
    let page = sandbox.write("driven.html", sandbox.read("r.html") + READER);
    for width in [1280, 500] {
        let mut browser = Command::new("chromium");
        browser.args([
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-quic",
            "--disable-sync",
        ]);
        browser.args([
            "--disable-background-networking",
            "--disable-component-update",
            "--dump-dom",
        ]);
        // SAFETY: `geteuid` has no preconditions. Chromium's sandbox refuses to run as root.
        browser.args((unsafe { libc::geteuid() } == 0).then_some("--no-sandbox"));
        browser.arg(format!("--user-data-dir={}", sandbox.path("profile").display()));
        let dom = Run::of(browser.arg(format!("--window-size={width},900")).arg(&page)).stdout;
        let title = dom.split_once("<title>").unwrap().1.split_once("</title>").unwrap().0;
        let bytes: Vec<u8> = title.split(' ').map(|byte| byte.parse().unwrap()).collect();
        let seen: serde_json::Value = serde_json::from_slice(&bytes).unwrap();
        assert_eq!([&seen["heading"], &seen["hostile"][0]], [HOSTILE; 2]);
        assert_eq!(
            ["hostile", "twin"].map(|search| seen[search].as_array().unwrap().len()),
            [1, 1]
        );
        let [falling, rising]: [Vec<u32>; 2] =
            serde_json::from_value(seen["sorted"].clone()).unwrap();
        assert!(rising.len() > 3 && rising.is_sorted() && falling.iter().rev().eq(&rising));
        assert_eq!(seen["overflows"], false, "at {width} pixels");
    }
}
