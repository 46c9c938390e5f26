//! The cost model of docs/clusters.md, against the counters.

use crate::{FIT, log, prepared};

const FEATURES: usize = 50_000;
/// One of 8,192 features, and then one for each 32,768.
const PANELS: usize = 3;
const COLUMNS: usize = 6;
/// Four bytes for each of K = 16 places.
const ROW: usize = 64;

/// The bytes and the messages of a step.
fn counted(log: &str, step: &str) -> (usize, usize) {
    let line = log.split_once(&format!("sums for {step}: ")).unwrap().1;
    let words: Vec<_> = line.split(' ').collect();
    (words[0].parse().unwrap(), words[3].parse().unwrap())
}

#[test]
#[ignore = "needs Open MPI"]
fn the_counters_follow_the_cost_model_on_any_number_of_ranks() {
    let folder = prepared(crate::ZIPF);
    for ranks in 2..=4 {
        let log = log(
            folder.path(),
            ranks,
            &format!("{FIT} --rank 4 --lambda 40 --no-findings --verbose -o m"),
        );
        assert_eq!(counted(&log, "census"), (56 * FEATURES, 2 * PANELS));
        let checks = 1 + log.lines().filter(|line| line.starts_with("round ")).count();
        assert_eq!(counted(&log, "checks"), (checks * ROW * FEATURES, checks * PANELS));
        let (bytes, messages) = counted(&log, "V-steps");
        assert!(messages > 0 && bytes == messages * ROW * (COLUMNS + 1), "{log}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn each_product_of_the_u_step_is_one_message_of_the_working_set() {
    let folder = prepared("simulate zipf -o . --store --rows 3000 --features 900 --nonzeros 90000");
    for ranks in 2..=4 {
        // Under ridge alone the working set is every distinct column.
        let log = log(folder.path(), ranks, &format!("{FIT} --rank 4 --ridge 40 -o m"));
        let distinct = log.split_once(" distinct columns").unwrap().0.rsplit(' ').next().unwrap();
        let (bytes, messages) = counted(&log, "U-steps");
        let each = ROW * (distinct.parse::<usize>().unwrap() + 1);
        assert!(messages > 0 && bytes == messages * each, "{log}");
    }
}
