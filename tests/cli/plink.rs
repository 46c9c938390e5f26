//! The hand-over to PLINK: variants keep their IDs, and `plink2 --score` gives the scores.

use std::process::Command;

use crate::problem::Dice;
use crate::support::{Run, Sandbox};

const SAMPLES: usize = 200;
const VARIANTS: usize = 30;

/// `rs5` raises both traits, and the indel `rs6` the second.
fn panel() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(4));
    let copies = Vec::from_iter((0..VARIANTS * SAMPLES).map(|_| dice.below(2) + dice.below(2)));
    let byte = |four: &[usize]| (0..4).map(|at| [3u8, 2, 0][four[at]] << (2 * at)).sum::<u8>();
    sandbox.write(
        "x.bed",
        Vec::from_iter([0x6c, 0x1b, 1].into_iter().chain(copies.chunks(4).map(byte))),
    );
    let alleles = |at: usize| if at == 6 { "CTT\tCT" } else { "T\tC" };
    sandbox.write(
        "x.bim",
        String::from_iter(
            (0..VARIANTS).map(|at| format!("2\trs{at}\t0\t{}\t{}\n", 500 + 10 * at, alleles(at))),
        ),
    );
    sandbox.write("x.fam", String::from_iter((0..SAMPLES).map(|at| format!("0 s{at} 0 0 0 -9\n"))));
    let traits = (0..SAMPLES).map(|at| {
        let [first, second] = [5, 6].map(|variant| copies[variant * SAMPLES + at] as f64);
        format!(
            "s{at},{},{}\n",
            10.0 + first + 0.5 * dice.normal(),
            first - 2.0 * second + dice.normal()
        )
    });
    sandbox.write("traits.csv", "id,height,mass\n".to_owned() + &String::from_iter(traits));
    sandbox
}

#[test]
fn ids_pass_through_stores_into_findings_features_and_exports() {
    let sandbox = panel();
    sandbox.ok("convert x.bed --dosage -o first.store");
    sandbox.ok("convert first.store --min-count 2 -o x.store");
    sandbox.write("factors.csv", "feature,factor\nrs9,0\n");
    sandbox.ok("fit --x x.store --entries traits.csv --penalty-factors factors.csv -o m");
    assert!(sandbox.ok("findings --model m").stdout.contains("2:550:C:T (rs5)"));
    for command in ["findings", "features"] {
        sandbox.ok(&format!("{command} --model m -o t.csv"));
        let lines = sandbox.csv("t.csv");
        assert_eq!(lines[0].last().unwrap(), "id");
        assert!(
            lines.iter().any(
                |line| line.contains(&"2:560:C:CT".to_owned()) && line.last().unwrap() == "rs6"
            ),
            "{lines:?}"
        );
    }
    sandbox.ok("export --model m -o out");
    assert!(sandbox.read("out/ids_x.csv").contains("2:590:C:T,rs9,T\n"));
    assert!(sandbox.read("out/linear_x.csv").contains("2:590:C:T"));
}

#[test]
#[ignore = "needs PLINK"]
fn plink_scores_as_predict_does_less_the_intercept() {
    let sandbox = panel();
    sandbox.write("factors.csv", "feature,factor\nrs9,0\n");
    for flags in ["", "--penalty-factors factors.csv --lambda 5 --ridge 1"] {
        sandbox.ok(&format!("fit --x x.bed --dosage --entries traits.csv {flags} -o m"));
        sandbox.ok("export --model m -o out");
        sandbox.ok("predict --model m --x x.bed --new-rows --wide -o p.csv");
        let words = "--bfile x --score out/plink2_score.tsv header-read cols=scoresums --score-col-nums 3-4 --out theirs";
        let run =
            Run::of(Command::new("plink2").args(words.split(' ')).current_dir(sandbox.path("")));
        assert_eq!(run.code, 0, "{}", run.stderr);
        let (ours, intercepts, theirs) = (
            sandbox.csv("p.csv"),
            sandbox.csv("out/intercepts.csv"),
            sandbox.read("theirs.sscore"),
        );
        assert_eq!(ours[0], ["row", "mass", "height"]);
        assert_eq!(theirs.lines().count(), ours.len());
        for (own, other) in ours.iter().zip(theirs.lines()).skip(1) {
            let other = Vec::from_iter(other.split('\t'));
            assert_eq!(own[0], other[0]);
            for column in 1..3 {
                let [own, intercept, other] =
                    [&*own[column], &intercepts[column][1], other[column]]
                        .map(|it| it.parse::<f64>().unwrap());
                assert!(
                    (own - intercept - other).abs() < 1e-4,
                    "{flags}: {own} less {intercept} is not {other}"
                );
            }
        }
    }
}
