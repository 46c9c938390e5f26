//! Seeded mutation fuzzing: a damaged file is read or refused, and never panics or hangs.
//!
//! `FUZZ_ROUNDS` sets the number of mutations of each sample, and `FUZZ_SEED` their seed.

use std::path::Path;
use std::process::Command;

use super::parquet::{real_lists, text, whole_lists};
use crate::error::ErrorKind;
use crate::input::testing::{Desk, gzip, parquet};
use crate::input::{Ask, EntryFiles, Purpose, ReadOptions, open, read_pairs};
use crate::random::Random;

const TOKENS: [&[u8]; 12] = [
    b"\"",
    b"\n",
    b"\r",
    b",",
    b";",
    b" ",
    b":",
    b"-",
    b"\xc3",
    b"4294967296",
    b"1e999",
    b"\xff\xff\xff\x7f",
];

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn mutated(sample: &[u8], random: &mut Random) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for _ in 0..=random.below(3) {
        let at = random.below(bytes.len());
        let end = bytes.len().min(at + 1 + random.below(8));
        let token = TOKENS[random.below(TOKENS.len())];
        match random.below(12) {
            0 => bytes.truncate(at + 1),
            1 => drop(bytes.drain(at + 1..end)),
            2 => drop(bytes.splice(at..at, token.iter().copied())),
            3 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            // Binary formats are only entered if their offsets still hold.
            4..7 => bytes[at..].iter_mut().zip(token).for_each(|(byte, new)| *byte = *new),
            7..9 => bytes[at] = random.word() as u8,
            _ => bytes[at] ^= 1 << random.below(8),
        }
    }
    bytes
}

fn read_in_every_way(desk: &Desk, path: &Path) -> [crate::Result<()>; 3] {
    let source = open(&[path.to_owned()], &ReadOptions::default(), &desk.job);
    let features = source.and_then(|source| {
        (0..source.parts()).try_for_each(|part| {
            source.read(part, &mut |batch| {
                assert!(batch.values.iter().all(|value| value.is_finite()));
                assert_eq!(batch.runs.last().map_or(0, |run| run.1 as usize), batch.values.len());
                batch.features.iter().for_each(|&code| _ = batch.key(code));
                Ok(())
            })
        })
    });
    let ask = Ask::new(Purpose::Entries, &desk.options, &desk.job);
    let entries =
        EntryFiles::open(path, ask).and_then(|files| files.for_each(ask, &mut |_| Ok(())));
    [features, entries, read_pairs(path, &desk.job).map(drop)]
}

fn fuzz(name: &str, sample: &[u8], rounds: u64) {
    let desk = Desk::new();
    for round in 0..setting("FUZZ_ROUNDS", rounds) {
        let mut random = Random::new(setting("FUZZ_SEED", 0), round);
        let path = desk.write("damaged", mutated(sample, &mut random));
        let outcomes = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            read_in_every_way(&desk, &path)
        }));
        let outcomes = outcomes.unwrap_or_else(|_| panic!("{name} panics in round {round}"));
        for error in outcomes.into_iter().filter_map(Result::err) {
            let blames_input = matches!(error.kind(), ErrorKind::Input | ErrorKind::Usage);
            assert!(
                blames_input && error.to_string().contains("damaged: "),
                "{name}, {round}: {error}"
            );
        }
    }
}

#[test]
fn damaged_text_and_parquet() {
    let lists = parquet([
        ("id", text(["a", "b", "c"])),
        ("indices", whole_lists(&[&[0, 7], &[7], &[]])),
        ("values", real_lists(&[&[1.0, 2.5], &[-1.0], &[]])),
    ]);
    let samples: [(&str, &[u8]); 8] = [
        ("long", b"row,column,value,weight\na,\"p,\"\"\",1,2\nb,q,0.5,1\n"),
        ("wide", b"Title\r\n\r\nid;f;g;h\r\n\xe9;1,5;0;\r\nb;1.234,5;1;yes\r\n"),
        ("UTF-16", b"\xff\xfei\0d\0\t\0f\0\n\0a\0\t\x001\0\n\0"),
        ("gzip", &gzip("u v w\n1 2 3\n1 5 6\n")),
        (
            "coordinates",
            b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 3 2\n",
        ),
        ("array", b"%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n"),
        ("LIBSVM", b"3 8 6\n4,5 1:1 7:2.5\n5 qid:1 # c\n 7:-1\n"),
        ("Parquet", &lists),
    ];
    samples.into_iter().for_each(|(name, sample)| fuzz(name, sample, 200));
}

#[test]
#[ignore = "needs Python"]
fn damaged_binary_formats() {
    let desk = Desk::new();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/write_formats.py");
    assert!(Command::new("python3").arg(script).arg(desk.path("")).status().unwrap().success());
    let names = "long-none.parquet long-snappy.parquet decimal.parquet shuffled.parquet \
        range-index.parquet spark.parquet text-map.parquet long-None.arrow long-zstd.arrows \
        spark-None.arrows map-lz4.arrow dense-None.arrow large-None.arrow csr.npz csc.npz coo.npz \
        bsr.npz dia.npz half.npy stored.xlsx openpyxl.xlsx";
    for name in names.split(' ') {
        fuzz(name, &std::fs::read(desk.path(name)).unwrap(), 100);
    }
}
