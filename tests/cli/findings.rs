//! `findings`, and what `predict` says of how sure it is.

use std::fmt::Write;

use crate::problem::Dice;
use crate::support::{Sandbox, shared};

const ROWS: usize = 600;

/// The genotype of each sample.
type Calls<'a> = &'a dyn Fn(usize) -> &'static str;

/// Sixty features in a fifth of the rows each. `twin` equals `f0`, and `near` is `f1` in all but
/// two rows.
struct Genotypes(Vec<Vec<bool>>);

impl Genotypes {
    fn new(sandbox: &Sandbox, dice: &mut Dice) -> Self {
        let rows = (0..2 * ROWS).map(|_| Vec::from_iter((0..60).map(|_| dice.chance(0.2))));
        let (rows, mut text) = (Vec::from_iter(rows), "row,feature\n".to_owned());
        for (row, has) in rows.iter().enumerate() {
            let plain = (0..60).filter(|&at| has[at]).map(|at| format!("f{at}"));
            let more = [
                ("twin", has[0]),
                ("near", has[1] != (row < 2)),
                ("either", has[4] || has[5] || row % 25 == 0),
            ];
            for name in plain.chain(more.into_iter().filter(|it| it.1).map(|it| it.0.to_owned())) {
                writeln!(text, "r{row},{name}").unwrap();
            }
        }
        sandbox.write("x.csv", text);
        Self(rows)
    }

    /// Writes `train.csv` for the first rows and `test.csv` for the others.
    fn write(
        &self,
        sandbox: &Sandbox,
        columns: &[&str],
        mut value: impl FnMut(&str, usize, &[bool]) -> String,
    ) {
        for (name, rows) in [("train.csv", 0..ROWS), ("test.csv", ROWS..2 * ROWS)] {
            let mut text = "row,column,value\n".to_owned();
            for (row, column) in
                rows.flat_map(|row| columns.iter().map(move |column| (row, column)))
            {
                writeln!(text, "r{row},{column},{}", value(column, row, &self.0[row])).unwrap();
            }
            sandbox.write(name, text);
        }
    }
}

/// The members of each of a column's sets, in the order of their names.
fn sets(sandbox: &Sandbox, column: &str) -> Vec<String> {
    sandbox.ok("findings --model m -o f.csv");
    let lines = sandbox.csv("f.csv");
    assert_eq!(
        lines[0][..6],
        ["column", "finding", "feature", "probability", "effect", "carriers"]
    );
    let sets = lines[1..].chunk_by(|a, b| a[..2] == b[..2]).filter(|set| set[0][0] == column);
    let mut sets = Vec::from_iter(sets.map(|set| {
        let total: f64 = set.iter().map(|line| line[3].parse::<f64>().unwrap()).sum();
        assert!((0.9499..1.0001).contains(&total), "{set:?}");
        let mut names = Vec::from_iter(set.iter().map(|line| line[2].as_str()));
        names.sort_unstable();
        names.join(" ")
    }));
    sets.sort_unstable();
    sets
}

#[test]
fn every_loss_finds_the_causes_with_what_cannot_be_told_from_them_and_nothing_in_noise() {
    for loss in ["squared", "huber", "logistic", "poisson", "interval"] {
        let (sandbox, mut dice) = (Sandbox::new(), Dice(1));
        Genotypes::new(&sandbox, &mut dice).write(
            &sandbox,
            &["trait", "noise"],
            |column, row, has| {
                // The rows in which `near` differs are half-way, so they favour neither.
                let second = if row < 2 { 0.5 } else { f64::from(has[1]) };
                let score =
                    f64::from(column == "trait") * (f64::from(has[0]) - second + f64::from(has[2]));
                let noisy = score + if row < 2 { 0.0 } else { dice.normal() };
                match loss {
                    "logistic" => (if noisy > 0.3 { "R" } else { "S" }).to_owned(),
                    "poisson" => (1.0 + noisy / 2.0).exp().round().to_string(),
                    "interval" if noisy > 1.5 => ">4".to_owned(),
                    "interval" => noisy.ceil().exp2().to_string(),
                    _ => (45_000.0 + 1000.0 * noisy).to_string(),
                }
            },
        );
        sandbox.ok(&format!("fit --x x.csv --entries train.csv --loss {loss} -o m"));
        assert_eq!(sets(&sandbox, "trait"), ["f0 twin", "f1 near", "f2"], "{loss}");
        assert_eq!(sets(&sandbox, "noise"), [""; 0], "{loss}");
        let shown = sandbox.ok("findings --model m").stdout;
        assert!(shown.contains("no finding, for lack of evidence, in noise"), "{shown}");
        assert!(shown.contains("one of 2 identical features"), "{shown}");
        let lines = sandbox.csv("f.csv");
        let line = lines.iter().find(|line| line[2] == "f2").unwrap();
        let [effect, lower, upper] = [4, 6, 7].map(|at| line[at].parse::<f64>().unwrap());
        assert!(0.0 < lower && lower < effect && effect < upper, "{line:?}");
        assert!(
            loss != "squared" || (lower < 1000.0 && 1000.0 < upper && upper - lower < 500.0),
            "{line:?}"
        );
    }
}

#[test]
fn a_feature_that_covers_two_causes_gives_way_to_them_and_the_counts_are_the_table_s() {
    let (sandbox, mut dice, mut counts) = (Sandbox::new(), Dice(2), [0; 4]);
    Genotypes::new(&sandbox, &mut dice).write(&sandbox, &["drug"], |_, row, has| {
        let resists = 5.0 * (f64::from(has[4]) + f64::from(has[5])) + dice.normal() * 1.7 > 3.0;
        counts[2 * usize::from(!has[4]) + usize::from(!resists)] += usize::from(row < ROWS);
        (if resists { "R" } else { "S" }).to_owned()
    });
    sandbox.ok("fit --x x.csv --entries train.csv --lambda 1e6 -o m");
    assert_eq!(sets(&sandbox, "drug"), ["f4", "f5"]);
    let lines = sandbox.csv("f.csv");
    assert_eq!(
        lines.iter().find(|line| line[2] == "f4").unwrap()[11..],
        counts.map(|count| count.to_string())
    );
}

#[test]
fn a_covariate_or_one_wild_value_is_not_taken_for_a_cause() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(3));
    let genotypes = Genotypes::new(&sandbox, &mut dice);
    sandbox.write("x.csv", sandbox.read("x.csv") + "r7,private\n");
    let batches =
        Vec::from_iter(genotypes.0.iter().map(|has| 2.0 * f64::from(has[9]) + dice.normal()));
    let lines = batches.iter().enumerate().map(|(row, batch)| format!("r{row},{batch}\n"));
    sandbox.write("c.csv", "id,batch\n".to_owned() + &String::from_iter(lines));
    genotypes.write(&sandbox, &["trait"], |_, row, _| {
        (batches[row] + dice.normal() + f64::from(row == 7) * 25.0).to_string()
    });
    sandbox.ok("fit --x x.csv --entries train.csv -o m");
    assert_eq!(sets(&sandbox, "trait"), ["f9"]);
    sandbox.ok("fit --x x.csv --entries train.csv --covariates c.csv -o m");
    assert_eq!(sets(&sandbox, "trait"), [""; 0]);
}

#[test]
fn intervals_cover_their_share_in_each_column_s_unit_and_findings_change_no_prediction() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(4));
    Genotypes::new(&sandbox, &mut dice).write(&sandbox, &["small", "large"], |column, _, has| {
        let skewed = f64::from(has[3]) - dice.uniform().ln();
        (skewed * if column == "large" { 500.0 } else { 1.0 }).to_string()
    });
    sandbox.ok("fit --x x.csv --entries train.csv -o m");
    let predict = "predict --model m --x x.csv --entries test.csv";
    for (flag, share) in [("--interval", 0.9), ("--interval 50%", 0.5)] {
        sandbox.ok(&format!("{predict} {flag} -o p.csv"));
        let (ranges, truth) = (sandbox.csv("p.csv"), sandbox.csv("test.csv"));
        assert_eq!(ranges[0], ["row", "column", "score", "lower", "upper"]);
        for column in ["small", "large"] {
            let pairs = ranges.iter().zip(&truth).filter(|pair| pair.0[1] == column);
            let numbers = pairs.map(|(range, line)| {
                [&range[3], &line[2], &range[4]].map(|it| it.parse::<f64>().unwrap())
            });
            let covered =
                numbers.filter(|numbers| numbers.is_sorted()).count() as f64 / ROWS as f64;
            assert!((covered - share).abs() < 0.06, "{column} {flag}: {covered}");
        }
    }
    let with_findings = sandbox.ok(predict).stdout;
    sandbox.ok("fit --x x.csv --entries train.csv --no-findings -o m");
    assert_eq!(sandbox.ok(predict).stdout, with_findings);
    sandbox.fails("findings --model m", 1, &["turned off", "--no-findings"]);
    sandbox.ok("fit --x x.csv --entries train.csv --lambda 1 -o m");
    sandbox.fails(&format!("{predict} --interval"), 2, &["held nothing out"]);
}

#[test]
fn a_missing_call_or_a_new_change_is_named_with_its_row_and_column() {
    let sandbox = Sandbox::new();
    sandbox.write("ref.fa", format!(">chr\nATG{}TAA{}\n", "AAA".repeat(20), "C".repeat(40)));
    sandbox.write("genes.gff", "##gff-version 3\nchr\t.\tgene\t1\t66\t.\t+\t.\tID=g;Name=abcD\nchr\t.\tCDS\t1\t66\t.\t+\t0\tParent=g\n");
    let vcf = |samples: &[String], records: &[(&str, &str, Calls)]| {
        let header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT";
        let lines = records.iter().map(|(site, filter, call)| {
            format!(
                "chr\t{site}\t.\t{filter}\t.\tGT\t{}\n",
                Vec::from_iter((0..samples.len()).map(call)).join("\t")
            )
        });
        format!("{header}\t{}\n{}", samples.join("\t"), String::from_iter(lines))
    };
    let names = Vec::from_iter((0..60).map(|number| format!("s{number}")));
    let every = |step: usize| move |at: usize| if at.is_multiple_of(step) { "1" } else { "0" };
    sandbox.write(
        "train.vcf",
        vcf(&names, &[("10\t.\tA\tC", "PASS", &every(2)), ("40\t.\tA\tC", "PASS", &every(3))]),
    );
    let results = (0..60).map(|at| format!("s{at},RIF,{}\n", ["R", "S"][at % 2]));
    sandbox.write("e.csv", "isolate,drug,result\n".to_owned() + &String::from_iter(results));
    sandbox.ok("fit --x train.vcf --genes genes.gff --reference ref.fa --entries e.csv -o m");

    let samples = ["blind", "novel", "silent", "elsewhere"].map(str::to_owned);
    let only =
        |sample: usize, call: &'static str| move |at: usize| if at == sample { call } else { "0" };
    let records: [(_, _, Calls); 4] = [
        ("11\t.\tA\tT", "PASS", &only(0, ".")),
        ("19\t.\tA\tG", "PASS", &only(1, "1")),
        ("24\t.\tA\tG", "PASS", &only(2, "1")),
        ("90\t.\tC\tG", "PASS", &only(3, ".")),
    ];
    sandbox.write("new.vcf", vcf(&samples, &records));
    let run = sandbox.ok("predict --model m --x new.vcf");
    run.says(&[
        "caution for blind in RIF: no call at abcD K4Q",
        "caution for novel in RIF: abcD K7E was never seen",
    ]);
    assert!(run.stdout.starts_with("row,column,score,probability,label\n"));
    assert!(
        !run.stderr.contains("for silent") && !run.stderr.contains("for elsewhere"),
        "{}",
        run.stderr
    );

    sandbox.write(
        "failed.vcf",
        vcf(
            &samples[..1],
            &[("10\t.\tA\tC", "LowDepth", &every(1)), ("40\t.\tA\tC", "PASS", &every(1))],
        ),
    );
    let run = sandbox.ok("predict --model m --x failed.vcf --cautions");
    assert!(
        run.stdout.contains("label,caution\n") && run.stdout.contains(",S,\"no call at abcD K4Q"),
        "{}",
        run.stdout
    );
}

#[test]
#[ignore = "reads ../shared"]
fn the_cohort_s_first_findings_are_the_known_causes() {
    let sandbox = Sandbox::new();
    sandbox.link("data", shared("data"));
    let genes = "--genes data/tb-catalogue/NC_000962.3.gff3.gz --reference data/tb-catalogue/NC_000962.3.fasta.gz";
    sandbox.ok(&format!(
        "fit --x data/tb-cryptic/vcf {genes} --entries data/tb-cryptic/train.csv -o m"
    ));
    sandbox.ok("findings --model m -o f.csv");
    let lines = sandbox.csv("f.csv");
    for (drug, cause) in
        [("RIF", "rpoB S450L"), ("INH", "katG S315T"), ("KAN", "rrs a1401g"), ("LZD", "rplC C154R")]
    {
        assert_eq!(lines.iter().find(|line| line[0] == drug).unwrap()[2], cause);
    }
    assert!(lines.iter().filter(|line| line[0] == "RIF").all(|line| line[2].starts_with("rpoB ")));
}
