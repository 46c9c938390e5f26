//! Compression, encodings and line ends change nothing, and a cut file is never taken as whole.

use crate::support::*;

fn cohort() -> String {
    let records: Vec<_> = (1..40).map(|at| format!("c {at} . A G . . . GT 1 {}", at % 2)).collect();
    vcf("a é", &records.iter().map(String::as_str).collect::<Vec<_>>())
}

#[test]
fn every_way_of_saving_a_file_reads_alike() {
    let text = cohort();
    let (head, tail) = text.as_bytes().split_at(301);
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let expected = read_bytes(&text).unwrap();
    assert_eq!(expected.cells(), 39 + 20);
    for saved in [
        gzip(text.as_bytes()),
        gzip(text.trim_end().as_bytes()),
        [gzip(head), gzip(tail)].concat(),
        bgzf_blocks(text.as_bytes(), 7).concat(),
        bgzf_blocks(text.replace('\n', "\r\n").as_bytes(), 1).concat(),
        text.replace('\n', "\r").into(),
        format!("\u{feff}{text}\n\n").into(),
        text.replace('\n', "  \n").into(),
        utf16,
    ] {
        assert_eq!(read_bytes(saved).unwrap().rows, expected.rows);
    }
}

#[test]
fn lines_are_numbered_alike_for_every_line_end() {
    let text = vcf("a", &["c 1 . A G . . . GT 1", "", "c x . A G . . . GT 1"]);
    for end in ["\n", "\r\n", "\r"] {
        assert_refused(read_bytes(text.replace('\n', end)), &["line 5:"]);
    }
}

#[test]
fn a_compressed_file_cut_at_any_byte_is_refused() {
    let text = cohort();
    for whole in [gzip(text.as_bytes()), bgzf_blocks(text.as_bytes(), 400).concat()] {
        for length in 2..whole.len() {
            assert_refused(read_bytes(&whole[..length]), &["file:", "truncated"]);
        }
    }
}

#[test]
fn bgzf_cut_between_whole_lines_and_blocks_is_refused() {
    let mut blocks = bgzf_blocks(cohort().as_bytes(), 60_000);
    blocks.pop();
    assert_refused(read_bytes(blocks.concat()), &["BGZF", "end marker"]);
}

#[test]
fn a_plain_file_cut_inside_a_line_is_refused() {
    let text = cohort();
    let is_inside = |&length: &usize| !text.as_bytes()[length - 1..=length].contains(&b'\n');
    for length in (14..text.len()).filter(is_inside) {
        assert_refused(read_bytes(&text.as_bytes()[..length]), &["truncated"]);
    }
}

#[test]
fn a_last_line_without_an_end_counts_only_if_it_is_clearly_whole() {
    let text = vcf("a", &["c 1 . A G . . . GT 0/0", "c 2 . A G . . . GT 0/1"]);
    let whole = read_bytes(text.trim_end()).unwrap();
    assert_eq!((whole.cells(), whole.summary.unended_files), (1, 1));
    assert_refused(read_bytes(text.trim_end_matches("/1\n")), &["line 4", "truncated"]);
    let with_depth = vcf("a", &["c 1 . A G . . . GT:DP 0/1:30"]);
    assert_refused(read_bytes(with_depth.trim_end()), &["line 3", "truncated"]);
}

#[test]
fn a_wrong_checksum_is_refused() {
    let mut packed = gzip(cohort().as_bytes());
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    assert_refused(read_bytes(packed), &["damaged"]);
}

#[test]
fn empty_missing_and_foreign_files_say_so() {
    for empty in [&b""[..], b"\n", &gzip(b"")] {
        assert_refused(read_bytes(empty), &["empty"]);
    }
    assert_refused(read(&["no/such.vcf".into()]), &["no/such.vcf", "No such file"]);
    assert_refused(read_bytes(b"\x28\xb5\x2f\xfd...."), &["zstd"]);
    assert_refused(read_bytes(">contig\nACGT\n"), &["not a mutation file"]);
}

#[test]
fn an_endless_line_is_refused_at_the_limit() {
    let text = vcf("a", &[]) + &"A".repeat(2 * LONGEST);
    assert_refused(read_bytes(gzip(text.as_bytes())), &["line 3", "longer than"]);
}
