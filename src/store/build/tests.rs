//! The builder against a plain map of cells, with buffers so small that every stage goes to disk.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use super::*;
use crate::input::Batch;
use crate::job::Resources;
use crate::random::Random;
use crate::store::sources;

type Cell = (String, String, f32);
type Cells = BTreeMap<(String, String), f32>;

/// A part for each 50 cells, and a batch for each 7.
struct Listed {
    cells: Vec<Cell>,
    rule: Repeats,
    /// How many more batches it gives before it fails.
    batches_left: AtomicUsize,
}

impl Listed {
    fn new(cells: Vec<Cell>, rule: Repeats) -> Self {
        Self { cells, rule, batches_left: AtomicUsize::new(usize::MAX) }
    }
}

impl Source for Listed {
    fn parts(&self) -> usize {
        self.cells.len().div_ceil(50)
    }

    fn read(&self, part: usize, emit: &mut dyn FnMut(&mut Batch) -> Result<()>) -> Result<()> {
        for cells in self.cells.chunks(50).nth(part).unwrap().chunks(7) {
            (self.batches_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)))
                .map_err(|_| Error::input("the source broke"))?;
            let mut batch = Batch::default();
            for (row, feature, value) in cells {
                let (row, feature) = (batch.code(row), batch.code(feature));
                batch.push(feature, *value);
                batch.end_run(row);
            }
            emit(&mut batch)?;
        }
        Ok(())
    }

    fn repeats(&self) -> Repeats {
        self.rule
    }

    fn summarise(&self, _: &Job) {}
}

fn job(threads: usize) -> Job {
    Job::new(&Resources { threads: Some(threads), ..Resources::default() }).unwrap()
}

fn cramped<'a>(
    source: &'a dyn Source,
    job: &'a Job,
    per_thread: usize,
    direct: u32,
) -> Builder<'a> {
    let room = Room { per_thread, direct: [direct; 2], _claim: Claim::default() };
    Builder { room, ..Builder::new(source, job) }
}

fn build(builder: &Builder<'_>) -> Result<Store> {
    builder.build(ReadOptions::default(), Destination::Scratch)
}

fn random_cells(random: &mut Random, count: usize) -> Vec<Cell> {
    let (rows, features) = (1 + random.below(60), 1 + random.below(300));
    let values: &[f32] = [&[1.0][..], &[1.0, 0.0, -1.0, 2.5]][random.below(2)];
    let name = |number: usize| match number % 7 {
        0 => format!("é\\n{number}\n\r"),
        1 => format!("0{number}"),
        2 => (number * 7_000_000).to_string(),
        _ => number.to_string(),
    };
    let cell = |_| {
        let common = 1 + random.below(features);
        (name(random.below(rows)), name(random.below(common)), values[random.below(values.len())])
    };
    (0..count).map(cell).collect()
}

fn shuffle(cells: &mut [Cell], random: &mut Random) {
    (1..cells.len()).for_each(|last| cells.swap(last, random.below(last + 1)));
}

fn expected(cells: &[Cell], rule: Repeats) -> Cells {
    let mut merged = Cells::new();
    for (row, feature, value) in cells.iter().cloned() {
        let combine =
            |old: &mut f32| *old = if rule == Repeats::Sum { *old + value } else { old.max(value) };
        merged.entry((row, feature)).and_modify(combine).or_insert(value);
    }
    merged.retain(|_, value| *value != 0.0);
    merged
}

fn contents(store: &Store) -> (Vec<String>, Vec<String>, Cells) {
    let [rows, features] = [store.row_names(), store.feature_names()]
        .map(|names| names.unwrap().iter().map(str::to_owned).collect::<Vec<_>>());
    let (matrix, mut cells) = (store.matrix(), Cells::new());
    let visit = |row: usize, feature: usize, value| {
        assert_eq!(cells.insert((rows[row].clone(), features[feature].clone()), value), None);
    };
    matrix.for_each_cell(0..matrix.blocks.len(), visit).unwrap();
    (rows, features, cells)
}

fn in_name_order<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let distinct: BTreeSet<_> = names.map(|name| (name.len(), name)).collect();
    distinct.into_iter().map(|(_, name)| name.clone()).collect()
}

fn carriers(cells: &Cells, feature: &str) -> usize {
    cells.keys().filter(|cell| cell.1 == feature).count()
}

#[test]
fn a_store_holds_its_cells_in_one_order_whatever_the_input_order_threads_and_room() {
    let jobs = [job(1), job(3)];
    for seed in 0..40 {
        let mut random = Random::new(seed, 0);
        let rule = [Repeats::Sum, Repeats::Largest][random.below(2)];
        let count = 1 + random.below(1200);
        let mut source = Listed::new(random_cells(&mut random, count), rule);
        let store = build(&Builder::new(&source, &jobs[0])).unwrap();

        let cells = expected(&source.cells, rule);
        let rows = in_name_order(source.cells.iter().map(|cell| &cell.0));
        let mut features = in_name_order(source.cells.iter().map(|cell| &cell.1));
        features.sort_by_cached_key(|feature| std::cmp::Reverse(carriers(&cells, feature)));
        assert_eq!(contents(&store), (rows, features, cells.clone()), "seed {seed}");

        for (per_thread, direct) in [(500, 0), (4000, 40)] {
            shuffle(&mut source.cells, &mut random);
            let again = build(&cramped(&source, &jobs[1], per_thread, direct)).unwrap();
            assert_eq!(again.fingerprint(), store.fingerprint(), "seed {seed}");
        }

        // The same matrix, written without repeats.
        let zeros = source
            .cells
            .iter()
            .filter(|cell| !cells.contains_key(&(cell.0.clone(), cell.1.clone())));
        let mut plain: Vec<Cell> =
            zeros.map(|cell| (cell.0.clone(), cell.1.clone(), 0.0)).collect();
        plain.extend(cells.into_iter().map(|((row, feature), value)| (row, feature, value)));
        let again =
            build(&Builder::new(&Listed::new(plain, Repeats::MustAgree), &jobs[1])).unwrap();
        assert_eq!(again.fingerprint(), store.fingerprint(), "seed {seed}");
    }
}

#[test]
fn frequency_limits_apply_to_carriers_and_not_to_repeats() {
    let job = job(2);
    for seed in 0..10 {
        let source = Listed::new(random_cells(&mut Random::new(seed, 1), 1500), Repeats::Largest);
        let rows = in_name_order(source.cells.iter().map(|cell| &cell.0));
        let all = expected(&source.cells, Repeats::Largest);
        let mut kept = all.clone();
        kept.retain(|cell, _| (2..=rows.len() / 2).contains(&carriers(&all, &cell.1)));
        let frequencies = Frequencies::new(2, 0.0, 0.5).unwrap();
        match build(&Builder { frequencies, ..cramped(&source, &job, 4000, 40) }) {
            Ok(store) => {
                let (own_rows, features, cells) = contents(&store);
                assert_eq!(features.len(), in_name_order(kept.keys().map(|cell| &cell.1)).len());
                assert_eq!((own_rows, cells), (rows, kept), "seed {seed}");
            }
            Err(error) => assert!(kept.is_empty(), "seed {seed}: {error}"),
        }
    }
    assert_eq!(Frequencies::new(0, 0.07, 0.29).unwrap().counts(100), 7..=29);
}

#[test]
fn two_values_for_a_cell_are_refused_with_its_names() {
    let cell = |value| ("s1".to_owned(), "age".to_owned(), value);
    for (values, rule, cause) in [
        ([0.0, 3.0], Repeats::MustAgree, "as 0 and as 3"),
        ([f32::MAX, f32::MAX], Repeats::Sum, "add up to more"),
    ] {
        let source = Listed::new(values.map(cell).to_vec(), rule);
        let error = build(&Builder::new(&source, &job(1))).err().unwrap().to_string();
        assert!(error.contains(r#"row "s1", feature "age""#) && error.contains(cause), "{error}");
    }
}

#[test]
fn a_build_resumes_from_a_spool_that_was_cut_or_damaged_anywhere() {
    let job = job(2);
    for seed in 0..30 {
        let mut random = Random::new(seed, 2);
        let source = Listed::new(random_cells(&mut random, 1000), Repeats::Sum);
        let unbroken = build(&Builder::new(&source, &job)).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let attempt = |batches, direct| {
            source.batches_left.store(batches, Relaxed);
            let kept = Checkpoints {
                folder: folder.path().to_owned(),
                every: Duration::ZERO,
                shared: false,
            };
            build(&Builder { checkpoints: Some(kept), ..cramped(&source, &job, 2000, direct) })
        };
        assert!(attempt(random.below(70), 100).is_err());
        let log = folder.path().join("0-0-0.log");
        let mut bytes = std::fs::read(&log).unwrap();
        match random.below(bytes.len()) {
            at if seed % 2 == 0 || bytes.is_empty() => bytes.truncate(at),
            at => bytes[at] ^= 1 << random.below(8),
        }
        std::fs::write(&log, bytes).unwrap();
        assert!(attempt(random.below(70), 0).is_err());
        for batches in [usize::MAX, 0] {
            assert_eq!(attempt(batches, 20).unwrap().fingerprint(), unbroken.fingerprint());
        }
    }
}

#[test]
fn a_matrix_in_memory_keeps_its_empty_rows_and_features_in_either_storage_order() {
    let job = job(2);
    let mut triplets = sprs::TriMat::new((9000, 70_000));
    let mut cells = Cells::new();
    for step in 0..8000 {
        let (row, feature, value) =
            (step * 37 % 8999, step * step % 69_997, (step % 3) as f64 + 1.0);
        triplets.add_triplet(row, feature, value);
        cells.insert((row.to_string(), feature.to_string()), value as f32);
    }
    let csr = Store::from_matrix(triplets.to_csr::<usize>().view(), None, None, &job).unwrap();
    let csc = Store::from_matrix(triplets.to_csc::<usize>().view(), None, None, &job).unwrap();
    assert_eq!((csr.summary().rows, csr.summary().features), (9000, 70_000));
    assert_eq!(contents(&csr).2, cells);
    assert_eq!(csr.fingerprint(), csc.fingerprint());
}

#[test]
fn a_matrix_with_bad_names_or_values_is_refused() {
    let refusal = |value: f64, names: &[&str]| {
        let matrix = sprs::CsMat::new((2, 1), vec![0, 0, 1], vec![0], vec![value]);
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        Store::from_matrix(matrix.view(), Some(&names), None, &job(1)).err().unwrap().to_string()
    };
    assert!(refusal(1.0, &["a"]).contains("1 names for 2 rows"));
    assert!(refusal(1.0, &["a", "a"]).contains(r#"two rows are called "a""#));
    assert!(refusal(f64::NAN, &["a", "b"]).contains("row 1, column 0"));
    assert!(refusal(1e300, &["a", "b"]).contains("too large"));
}

#[test]
fn a_store_read_as_a_source_gives_itself() {
    let (job, folder) = (job(2), tempfile::tempdir().unwrap());
    let source = Listed::new(random_cells(&mut Random::new(3, 3), 900), Repeats::Sum);
    let (path, options) = (folder.path().join("x.store"), ReadOptions::default());
    let store = Builder::new(&source, &job).build(options.clone(), Destination::Folder(&path));
    let reread = sources::open(&[path], &options, &job).unwrap();
    assert_eq!(
        build(&Builder::new(&reread, &job)).unwrap().fingerprint(),
        store.unwrap().fingerprint()
    );
}
