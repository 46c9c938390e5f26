//! Kills, corruption, a full disk and rival writers: each ends in the right result or a clear error.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::convert::{assert_same_store, files, listing};
use crate::support::{Run, Sandbox, project};

/// A seeded number below `bound`.
fn lot(seed: u64, draw: u64, bound: usize) -> usize {
    (xxhash_rust::xxh3::xxh3_64_with_seed(&draw.to_le_bytes(), seed) % bound as u64) as usize
}

/// Writes `parts/`, forty tables whose rows and features overlap.
fn write_parts(sandbox: &Sandbox) {
    for part in 0..40 {
        let line = |cell| {
            let feature = lot(part, cell, 200) * 40 + part as usize;
            format!("s{},f{feature},{}\n", cell / 2 + part * 20, 1 + feature % 3)
        };
        let lines: String = (0..1500).map(line).collect();
        sandbox.write(&format!("parts/{part}.csv"), format!("row,feature,value\n{lines}"));
    }
}

fn spawn(sandbox: &Sandbox, line: &str) -> Child {
    sandbox.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn signal(child: &Child, name: &str) {
    let line = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

/// Starts `line`, which converts to `x.store`, and freezes it once it has spooled some parts.
fn frozen_midway(sandbox: &Sandbox, line: &str) -> Child {
    let spooled =
        || sandbox.path(".x.store.partial/spool/0-0-0.log").metadata().map_or(0, |log| log.len());
    for _ in 0..100 {
        let mut child = spawn(sandbox, &format!("{line} --checkpoint-every 0 --threads 1"));
        while child.try_wait().unwrap().is_none() {
            if spooled() > 100_000 {
                signal(&child, "STOP");
                if spooled() > 0
                    && !sandbox.path(".x.store.partial/new").exists()
                    && !sandbox.path("x.store").exists()
                {
                    return child;
                }
                signal(&child, "CONT");
                child.wait().unwrap();
            }
            std::thread::sleep(Duration::from_micros(200));
        }
        fs::remove_dir_all(sandbox.path("x.store")).unwrap();
    }
    panic!("the conversion always finished before it could be frozen");
}

#[test]
fn conversions_killed_at_seeded_moments_resume_to_the_same_bytes_and_leave_nothing() {
    let sandbox = Sandbox::new();
    write_parts(&sandbox);
    let started = Instant::now();
    sandbox.ok("convert parts -o whole.parquet");
    let duration = started.elapsed();
    sandbox.ok("convert parts -o whole.store");
    for seed in 0..16 {
        let kind = ["store", "parquet"][seed as usize % 2];
        let work = ["", "--work-dir out/work"][seed as usize / 2 % 2];
        fs::create_dir_all(sandbox.path("out/work")).unwrap();
        let line = format!("convert parts -o out/x.{kind} --resume --checkpoint-every 0 {work}");
        let check = || match kind {
            "store" => assert_same_store(&sandbox, "out/x.store", "whole.store"),
            _ => assert!(sandbox.bytes("out/x.parquet") == sandbox.bytes("whole.parquet")),
        };
        for kill in 0..3 {
            let mut child = spawn(&sandbox, &format!("{line} --threads {}", 1 + kill));
            std::thread::sleep(duration * lot(seed, kill, 100) as u32 / 100);
            child.kill().unwrap();
            child.wait().unwrap();
            if sandbox.path(&format!("out/x.{kind}")).exists() {
                check();
            }
        }
        sandbox.ok(&format!("{line} --memory 64M"));
        check();
        assert_eq!(listing(&sandbox, "out"), ["work".to_owned(), format!("x.{kind}")]);
        assert_eq!(listing(&sandbox, "out/work"), [""; 0]);
        fs::remove_dir_all(sandbox.path("out")).unwrap();
    }
}

#[test]
fn a_second_writer_is_refused_and_a_stopped_one_resumes() {
    let sandbox = Sandbox::new();
    write_parts(&sandbox);
    sandbox.ok("convert parts -o whole.store");
    let mut first = frozen_midway(&sandbox, "convert parts -o x.store");
    let rival = sandbox.run("convert parts/0.csv -o x.store");
    signal(&first, "TERM");
    signal(&first, "CONT");
    assert_eq!(first.wait().unwrap().code(), Some(1));
    assert_eq!(rival.code, 1);
    rival.says(&["x.store", "another job"]);
    sandbox.ok("convert parts -o x.store --resume").says(&["resumed: "]);
    assert_same_store(&sandbox, "x.store", "whole.store");
}

#[test]
fn earlier_work_is_dropped_when_the_input_has_changed() {
    let sandbox = Sandbox::new();
    write_parts(&sandbox);
    let mut first = frozen_midway(&sandbox, "convert parts -o x.store --work-dir work");
    first.kill().unwrap();
    first.wait().unwrap();
    assert_eq!(listing(&sandbox, "work").len(), 1);
    sandbox.write("parts/0.csv", sandbox.read("parts/0.csv").replace(",f", ",g"));
    sandbox.ok("convert parts -o x.store --resume").says(&["starts afresh"]);
    sandbox.ok("convert parts -o whole.store");
    assert_same_store(&sandbox, "x.store", "whole.store");
    assert_eq!(listing(&sandbox, "work"), [""; 0]);
}

#[test]
fn a_full_disk_is_a_clear_error_that_keeps_the_earlier_output() {
    let sandbox = Sandbox::new();
    write_parts(&sandbox);
    fs::create_dir(sandbox.path("out")).unwrap();
    sandbox.ok("convert parts/0.csv -o out/x.store");
    sandbox.ok("convert parts -o whole.store");
    sandbox.ok("convert parts/0.csv -o out/x.parquet");
    let before = (files(&sandbox, "out/x.store"), sandbox.bytes("out/x.parquet"));
    for (bytes, line) in [
        (0, "convert parts -o out/x.store"),
        (200_000, "convert parts -o out/x.store"),
        (200_000, "convert parts -o out/x.parquet"),
        (10_000, "convert whole.store -o out/x.parquet"),
        (100_000, "simulate zipf -o out --rows 1000 --features 2000 --nonzeros 500000 --store"),
    ] {
        let mut limited = Command::new("prlimit");
        limited.arg(format!("--fsize={bytes}")).arg(env!("CARGO_BIN_EXE_sgimc-stream"));
        let run = Run::of(limited.args(line.split(' ')).current_dir(sandbox.path(".")));
        assert_eq!(run.code, 1, "{line}");
        run.says(&["free some disk space"]);
        assert!(before == (files(&sandbox, "out/x.store"), sandbox.bytes("out/x.parquet")));
        assert_eq!(listing(&sandbox, "out"), ["x.parquet", "x.store"]);
    }
}

#[test]
fn a_store_with_seeded_damage_gives_a_clear_error_or_the_right_result() {
    let sandbox = Sandbox::new();
    write_parts(&sandbox);
    sandbox.ok("convert parts/0.csv parts/1.csv -o x.store");
    sandbox.ok("convert x.store -o sound.parquet");
    let sound: Vec<_> = files(&sandbox, "x.store").into_iter().collect();
    for seed in 0..200 {
        let (name, original) = &sound[lot(seed, 0, sound.len())];
        let (path, mut bytes) = (format!("x.store/{name}"), original.clone());
        // Half of the damage is near the start, where the tables are.
        let at = lot(seed, 1, if seed % 2 == 0 { 64 } else { bytes.len() });
        match lot(seed, 2, 4) {
            0 => bytes.truncate(at),
            1 => bytes[at..].iter_mut().take(16).for_each(|byte| *byte = !*byte),
            2 => bytes.insert(at, b' '),
            _ => bytes[at] ^= 1 << lot(seed, 3, 8),
        }
        sandbox.write(&path, bytes);
        if seed % 25 == 0 {
            fs::remove_file(sandbox.path(&path)).unwrap();
        }
        let run = sandbox
            .run(["convert x.store -o x.parquet", "info x.store --verify"][seed as usize % 3 / 2]);
        if run.code == 0 {
            assert_eq!(name, "manifest.json", "only its white space is free (seed {seed})");
            sandbox.ok("convert x.store -o x.parquet");
            assert!(sandbox.bytes("x.parquet") == sandbox.bytes("sound.parquet"), "seed {seed}");
        } else {
            assert_eq!(run.code, 1, "seed {seed}");
            run.says(&[name, "what to do"]);
        }
        sandbox.write(&path, original);
    }
}

#[test]
fn the_frozen_stores_of_format_1_still_read() {
    let sandbox = Sandbox::new();
    sandbox.link("frozen", project().join("tests/fixtures/store-1"));
    sandbox.ok("convert frozen/thin -o thin.parquet");
    let mut thin = crate::convert::records(&sandbox, "thin.parquet");
    assert_eq!(thin.len(), 300);
    thin.retain(|record| !record[1].is_empty());
    assert_eq!(thin, [["1", "7"], ["299", "7"]]);

    sandbox.ok("convert frozen/dense -o x.parquet");
    let mut expected = vec![["", "never", ""].map(str::to_owned)];
    for row in 0..12 {
        let cell = |feature: String, value: &str| [format!("r{row}"), feature, value.to_owned()];
        expected.extend((row % 3..12).map(|feature| cell(format!("f{feature}"), "1.0")));
    }
    expected.extend(
        [["r2", "back\\slash", "-2.5"], ["void", "", ""]].map(|cell| cell.map(str::to_owned)),
    );
    let mut records = crate::convert::records(&sandbox, "x.parquet");
    records.sort();
    expected.sort();
    assert_eq!(records, expected);
}

/// One store has bits, and the other dosages with a few fractions. The rarest features are listed.
#[test]
fn the_frozen_stores_of_format_2_still_read() {
    let sandbox = Sandbox::new();
    sandbox.link("frozen", project().join("tests/fixtures/store-2"));
    for (name, base) in [("bits", 2), ("dosages", 3)] {
        let mut expected = Vec::new();
        for (row, feature) in (0..43).flat_map(|row| (0..400).map(move |at| (row, at))) {
            let value = match feature {
                390.. => f64::from(u8::from(row == feature - 390)),
                _ if base == 3 && (row + feature) % 97 == 0 => 0.5,
                _ => f64::from((row * feature + row / 3 + feature / 7) % base),
            };
            let record = [format!("r{row}"), format!("f{feature}"), format!("{value:.1}")];
            expected.extend((value != 0.0).then(|| record[..base as usize].to_vec()));
        }
        sandbox.ok(&format!("convert frozen/{name} -o x.parquet"));
        let mut records = crate::convert::records(&sandbox, "x.parquet");
        records.retain(|record| !record[0].is_empty());
        records.sort();
        expected.sort();
        assert!(records == expected, "{name}");
    }
}

#[test]
fn the_store_of_a_large_parquet_file_is_reused_until_it_changes_or_is_damaged() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate zipf -o d --rows 5000 --features 20000 --nonzeros 4500000");
    sandbox.write("e.csv", "row,column,value\n0,a,1\n1,a,3\n2,a,2\n");
    let fit = "fit --x d/x.parquet --entries e.csv --rank 1 --lambda 100 --work-dir work -o m";
    sandbox.ok(fit).says(&["kept the store"]);
    let model = sandbox.bytes("m");
    sandbox.ok(fit).says(&["reusing"]);
    assert!(sandbox.bytes("m") == model);

    let entry = listing(&sandbox, "work/sgimc-stream-cache").remove(0);
    let shard = File::options()
        .write(true)
        .open(sandbox.path(&format!("work/sgimc-stream-cache/{entry}/000000.shard")));
    std::os::unix::fs::FileExt::write_all_at(&shard.unwrap(), b"damage", 500_000).unwrap();
    sandbox.ok(fit).says(&["kept the store"]);
    assert!(sandbox.bytes("m") == model);

    sandbox.ok("simulate zipf -o d --rows 5000 --features 20000 --nonzeros 4500000 --seed 1");
    let rivals = [fit, fit].map(|line| spawn(&sandbox, line));
    assert!(rivals.map(|mut child| child.wait().unwrap().success()) == [true; 2]);
    sandbox.ok(fit).says(&["reusing"]);
    let entries = listing(&sandbox, "work/sgimc-stream-cache");
    assert!(entries.len() == 2 && entries[0] != entry, "{entries:?}");
    assert_eq!(listing(&sandbox, "d"), ["test.csv", "train.csv", "truth.csv", "x.parquet"]);
}
