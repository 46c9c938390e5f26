//! `fit` and `predict` on several ranks.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::{
    FIT, ZIPF, assert_alike, assert_ranks_agree, bytes, command, failure, fields, kill_at, log,
    objective, prepared, run, test_r2,
};

#[test]
#[ignore = "needs Open MPI"]
fn ranks_share_the_rows_and_repeat_their_result() {
    let folder = prepared(ZIPF);
    let line = format!("{FIT} --rank 4 --lambda 40 --ridge 1");
    assert_ranks_agree(folder.path(), &line, &[2, 4, 3]);
    let log = log(folder.path(), 3, &format!("{line} -o again"));
    assert!(bytes(folder.path(), "shared") == bytes(folder.path(), "again"));
    let shares = log.split_once("3 ranks stream [").unwrap().1.split_once(']').unwrap().0;
    for share in shares.split(", ") {
        assert!((200_000..420_000).contains(&share.parse().unwrap()), "{shares}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn paths_folds_and_every_kind_of_term_work_across_ranks() {
    let folder = prepared(ZIPF);
    for options in [
        "--folds 2 --steps 8",
        "--missing zero --lambda 60 --rank 3",
        "--lambda 60 --rank 3 --additive-rank 1 --additive-ridge 40",
    ] {
        assert_ranks_agree(folder.path(), &format!("{FIT} {options}"), &[2]);
    }
    let folder = prepared("simulate paper -o . -d 30 --rank 2 --observed 0.02");
    assert_ranks_agree(
        folder.path(),
        "fit --x x.parquet --y y.parquet --entries train.csv --solver admm --threads 1 --rank 2 --lambda 0.01",
        &[2],
    );
    assert_ranks_agree(
        folder.path(),
        "fit --entries train.csv --threads 1 --rank 2 --ridge 0.02",
        &[2],
    );
}

#[test]
#[ignore = "needs Open MPI"]
fn a_blend_gives_the_same_scores_across_ranks() {
    let folder = prepared(
        "simulate zipf -o . --store --rows 1500 --features 3000 --nonzeros 200000 --columns 8 --entries 9000 --planted 1000 --noise 5",
    );
    let [alone, shared] = [1, 2].map(|ranks| {
        run(folder.path(), ranks, &format!("{FIT} --folds 2 -o m"));
        test_r2(folder.path(), "m")
    });
    assert!(alone > 0.4 && (alone - shared).abs() < 0.01, "{alone} and {shared}");
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_skip_the_terms_that_one_process_does_and_so_does_a_resumed_fit() {
    let folder = prepared(
        "simulate zipf -o . --store --rows 65000 --features 200 --nonzeros 650000 --columns 8 --entries 520000 --planted 10 --noise 1",
    );
    let (folder, line) = (folder.path(), format!("{FIT} --no-findings"));
    for ranks in [1, 2] {
        let log = log(folder, ranks, &format!("{line} -o whole"));
        assert!(log.contains("in place of features\" was skipped"), "{log}");
    }
    kill_at(folder, &format!("{line} -o m"), "term 4");
    assert!(log(folder, 2, &format!("{line} --resume -o m")).contains("resuming from"));
    assert!(bytes(folder, "m") == bytes(folder, "whole"));
}

#[test]
#[ignore = "needs Open MPI"]
fn more_ranks_than_rows_work() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("x.csv"), "row,feature,value\na,f,1\nb,g,1\nc,f,1\nc,h,2\n")
        .unwrap();
    std::fs::write(
        folder.path().join("e.csv"),
        "row,column,value\na,p,1\na,q,2\nb,p,-1\nc,p,3\nc,q,0\n",
    )
    .unwrap();
    for solver in ["admm", "cd"] {
        let line = "fit --x x.csv --entries e.csv --threads 1 --rank 2 --lambda 0.1";
        assert_ranks_agree(folder.path(), &format!("{line} --solver {solver}"), &[4]);
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn an_error_on_one_rank_ends_the_job_with_its_cause() {
    let folder = prepared(ZIPF);
    // Only the first rank writes, so only it fails.
    assert!(failure(folder.path(), 2, &format!("{FIT} -o no-folder/model")).contains("no-folder"));
}

#[test]
#[ignore = "needs Open MPI"]
fn a_killed_or_stopped_rank_ends_the_job_and_other_ranks_resume_it() {
    let folder = prepared(ZIPF);
    let line = format!("{FIT} --folds 2 --steps 10");
    run(folder.path(), 1, &format!("{line} -o alone"));
    for (signal, every) in [(libc::SIGKILL, 0), (libc::SIGTERM, 3600)] {
        let _ = std::fs::remove_file(folder.path().join("model"));
        let mut job = command(
            folder.path(),
            2,
            &format!("{line} --checkpoint-every {every} --verbose -o model"),
        )
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
        let mut log = BufReader::new(job.stderr.take().unwrap()).lines().map(Result::unwrap);
        log.find(|line| line.starts_with("step 2")).unwrap();
        let ranks = Command::new("pgrep").args(["-P", &job.id().to_string()]).output().unwrap();
        let ranks = String::from_utf8(ranks.stdout).unwrap();
        // SAFETY: the number is that of a rank which this test started and which is still running.
        unsafe { libc::kill(ranks.split_whitespace().last().unwrap().parse().unwrap(), signal) };
        log.for_each(drop);
        assert!(![Some(0), Some(110)].contains(&job.wait().unwrap().code()));
        assert!(!folder.path().join("model").exists());
        let resumed = run(folder.path(), 3, &format!("{line} --resume -o model"));
        assert!(String::from_utf8_lossy(&resumed.stderr).contains("resuming from"));
        assert!(
            (objective(folder.path(), "model") / objective(folder.path(), "alone") - 1.0).abs()
                < 1e-3
        );
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn many_rows_of_few_columns_work_across_ranks() {
    let folder =
        prepared("simulate zipf -o . --store --rows 20000 --features 5000 --nonzeros 400000");
    assert_ranks_agree(folder.path(), &format!("{FIT} --rank 4 --lambda 100 --ridge 1"), &[3]);
}

#[test]
#[ignore = "needs Open MPI, and reads ../shared"]
fn the_cohort_is_fitted_alike_on_one_to_four_ranks() {
    let folder = tempfile::tempdir().unwrap();
    let cohort = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/tb-cryptic");
    std::os::unix::fs::symlink(cohort, folder.path().join("tb")).unwrap();
    assert!(
        String::from_utf8(run(folder.path(), 3, "convert tb/vcf -o x.store").stdout)
            .unwrap()
            .contains("2109 rows, 139871 features, 3003141 non-zeros")
    );
    let line = "fit --x x.store --entries tb/train.csv --solver admm --threads 1 --rank 10 --lambda 10 --ridge 1 --no-intercept";
    assert_ranks_agree(folder.path(), line, &[2, 3, 4]);
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_predict_what_one_process_does() {
    let folder = prepared(ZIPF);
    let folder = folder.path();
    run(folder, 1, &format!("{FIT} --rank 4 --lambda 40 -o m"));
    run(folder, 1, "convert x.store -o x.parquet");
    for options in
        ["--x x.store", "--x x.store --entries test.csv --explain", "--x x.parquet --top 2"]
    {
        let line = format!("predict --model m {options} --work-dir work");
        assert!(run(folder, 3, &line).stdout == run(folder, 1, &line).stdout, "{options}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn damage_is_found_in_any_share_of_a_shard() {
    let folder = prepared(ZIPF);
    let (folder, shard) = (folder.path(), "x.store/000000.shard");
    let sound = bytes(folder, shard);
    for tenth in [1, 4, 7, 9] {
        let mut damaged = sound.clone();
        damaged[sound.len() / 20 * 2 * tenth] ^= 1;
        std::fs::write(folder.join(shard), damaged).unwrap();
        let said = failure(folder, 3, &format!("{FIT} --lambda 40 -o m"));
        assert!(said.contains("000000.shard") && said.contains("damaged"), "{said}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn a_stop_in_any_term_or_in_the_findings_resumes_on_any_number_of_ranks() {
    let folder = prepared(
        "simulate paper -o . --rows 300 --columns 60 -d 12 --rank 2 --observed 0.4 --noise 0.005",
    );
    let (folder, sides) = (folder.path(), "--x x.parquet --y y.parquet");
    let line = format!("fit {sides} --entries train.csv --solver admm --threads 1 --folds 3");
    let results = |model: &str| {
        [format!("predict --model {model} {sides}"), format!("findings --model {model} -o -")]
            .map(|line| fields(folder, &line))
    };
    let whole = log(folder, 2, &format!("{line} --verbose -o whole"));
    let terms = whole
        .lines()
        .filter(|line| line.starts_with("term "))
        .map(|line| line[..line.find(':').unwrap()].to_owned());
    let stops = Vec::from_iter(terms.skip(1).chain(["round of findings".to_owned()]));
    assert!(stops.len() >= 16, "{stops:?}");
    let (unbroken, mut resumed) = (results("whole"), 0);
    for (stop, ranks) in stops.iter().zip([1, 2, 3].into_iter().cycle()) {
        kill_at(folder, &format!("{line} -o m"), stop);
        resumed += usize::from(
            log(folder, ranks, &format!("{line} --resume -o m")).contains("resuming from"),
        );
        if ranks == 2 {
            assert!(bytes(folder, "m") == bytes(folder, "whole"), "{stop}");
        }
        for (now, before) in results("m").iter().zip(&unbroken) {
            assert_alike(now, before, 0.02, &format!("{stop} on {ranks}"));
        }
    }
    // A short last step may be over before the signal arrives.
    assert!(resumed + 2 >= stops.len(), "{resumed} of {}", stops.len());
}

#[test]
#[ignore = "needs Open MPI"]
fn a_column_that_one_rank_lacks_has_the_findings_of_a_single_process() {
    let folder = prepared(
        "simulate zipf -o . --store --rows 3000 --features 3000 --nonzeros 400000 --columns 4 --entries 9000 --planted 500 --noise 3",
    );
    let (folder, mut text) = (folder.path(), String::new());
    let train = String::from_utf8(bytes(folder, "train.csv")).unwrap();
    for (at, line) in train.lines().enumerate() {
        let [row, _, value] = line.split(',').collect::<Vec<_>>()[..] else { panic!("{line}") };
        text += &if (1..900).contains(&at) {
            format!("{row},early,{value}\n")
        } else {
            format!("{line}\n")
        };
    }
    std::fs::write(folder.join("train.csv"), text).unwrap();
    let [alone, shared] = [1, 2].map(|ranks| {
        run(folder, ranks, &format!("{FIT} --terms dense -o m"));
        fields(folder, "findings --model m -o -")
    });
    assert!(alone.len() > 50);
    assert_alike(&alone, &shared, 0.01, "findings");
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_share_a_cross_validation_and_an_update() {
    let folder = prepared(
        "simulate zipf -o . --store --rows 600 --features 500 --nonzeros 30000 --columns 4 --entries 2000 --planted 10 --noise 1",
    );
    let r2 = |ranks: usize, line: &str| {
        let figures: serde_json::Value =
            serde_json::from_slice(&run(folder.path(), ranks, line).stdout).unwrap();
        figures["pooled"]["r2"].as_f64().unwrap()
    };
    run(folder.path(), 1, &format!("{FIT} --folds 2 -o old"));
    let [alone, shared] = [1, 2].map(|ranks| {
        run(folder.path(), ranks, &format!("{FIT} --update old -o m"));
        let cv = format!("{} --folds 2 --outer-folds 2 --json", FIT.replacen("fit", "cv", 1));
        [r2(ranks, &cv), test_r2(folder.path(), "m")]
    });
    for (alone, shared) in alone.into_iter().zip(shared) {
        assert!(alone > 0.2 && (alone - shared).abs() < 0.01, "{alone} and {shared}");
    }
}
