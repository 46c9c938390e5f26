//! Times X D, X' P and their fused product at rank 16, in nanoseconds a non-zero.
//!
//!     cargo bench --bench kernels [-- --json]

use std::time::Instant;

use sgimc_stream::bench::Products;
use sgimc_stream::{Job, ReadOptions, Resources, Result, Store, simulate};

const ROWS: usize = 100_000;
const NONZEROS: u64 = 500 * ROWS as u64;
/// The factors and their sums then take 512 KiB together.
const IN_L2: usize = 4096;
const ROUNDS: usize = 9;

fn job(threads: usize) -> Result<Job> {
    let mut resources = Resources::default();
    resources.threads = Some(threads);
    Job::new(&resources)
}

fn main() -> Result<()> {
    let json = std::env::args().any(|argument| argument == "--json");
    for features in [160_000, 10_000_000] {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let mut options = simulate::Zipf::default();
        (options.rows, options.features, options.nonzeros, options.store) =
            (ROWS, features, NONZEROS, true);
        simulate::zipf(&options, folder.path(), &job(2)?)?;
        let store = Store::open(folder.path().join("x.store"), &ReadOptions::default(), &job(2)?)?;
        let mut products = [Products::new(&store, features)?, Products::new(&store, IN_L2)?];
        let kernels = [
            ("gather", 0, true, false),
            ("scatter", 0, false, true),
            ("fused", 0, true, true),
            ("fused_l2", 1, true, true),
        ];
        for threads in [1, 2] {
            let job = job(threads)?;
            // The kernels take turns, so that a slow spell of the machine hits them alike.
            let mut fastest = kernels.map(|_| f64::MAX);
            for _ in 0..ROUNDS {
                for (best, (_, which, gather, scatter)) in fastest.iter_mut().zip(kernels) {
                    let start = Instant::now();
                    products[which].run(gather, scatter, &job)?;
                    *best = best.min(start.elapsed().as_secs_f64());
                }
            }
            for (best, (kernel, ..)) in fastest.into_iter().zip(kernels) {
                let ns = 1e9 * best / store.summary().nonzeros as f64;
                match json {
                    true => println!(
                        "{}",
                        serde_json::json!({"features": features, "threads": threads, "kernel": kernel, "ns": ns})
                    ),
                    false => println!(
                        "{features:>10} features, {threads} thread(s), {kernel:<8} {ns:.2} ns"
                    ),
                }
            }
        }
    }
    Ok(())
}
