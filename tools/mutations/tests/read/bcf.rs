//! BCF, written here byte by byte from the specification.

use crate::support::*;

const HEADER: &str = "##fileformat=VCFv4.3\n\
    ##FILTER=<ID=low,Description=\"a \\\",IDX=9 b\">\n\
    ##INFO=<ID=END,Number=1,Type=Integer,Description=\"\",IDX=7>\n\
    ##FORMAT=<ID=GT,Number=1,Type=String,Description=\"\",IDX=3>\n\
    ##contig=<ID=unused>\n##contig=<ID=c>\n\
    #CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\n\0";
const END_OF_VECTOR: i32 = -127;

/// A diploid record with `END=300`, whose genotypes take `width` bytes a value.
fn record(position: u32, alleles: &[&str], filter: u8, codes: [i32; 4], width: usize) -> Vec<u8> {
    let counts = [(alleles.len() as u32) << 16 | 1, 1 << 24 | 2];
    let words = [1, position - 1, 1, 0x7f80_0001, counts[0], counts[1]];
    let mut shared = words.map(u32::to_le_bytes).concat();
    shared.push(0x07);
    for allele in alleles {
        shared.extend([0xf7, 0x11, allele.len() as u8].into_iter().chain(allele.bytes()));
    }
    shared.extend([0x11, filter, 0x11, 7, 0x12, 0x2c, 0x01]);
    let mut own = vec![0x11, 3, 0x21 + width.ilog2() as u8];
    for code in codes {
        let code = if code == END_OF_VECTOR { (-1 << (8 * width - 1)) + 1 } else { code };
        own.extend(&code.to_le_bytes()[..width]);
    }
    let lengths = [shared.len() as u32, own.len() as u32].map(u32::to_le_bytes).concat();
    [lengths, shared, own].concat()
}

pub fn pieces(width: usize) -> Vec<Vec<u8>> {
    vec![
        [b"BCF\x02\x02", &(HEADER.len() as u32).to_le_bytes()[..], HEADER.as_bytes()].concat(),
        record(10, &["GTC", "G", "GTCT"], 0, [2, 5, 6, END_OF_VECTOR], width),
        record(20, &["A", "C"], 1, [4, 4, 4, 4], width),
        record(100, &["A", "<DEL>"], 0, [0, 0, 0, 4], width),
        record(400, &["A"], 0, [2, 2, 2, 2], width),
    ]
}

#[test]
fn bcf_reads_as_the_same_vcf_does() {
    let records = [
        "c 10 . GTC G,GTCT . PASS END=300 GT 0|1 2",
        "c 20 . A C . low END=300 GT 1/1 1/1",
        "c 100 . A <DEL> . PASS END=300 GT ./. ./1",
        "c 400 . A . . PASS END=300 GT 0/0 0/0",
    ];
    let expected = read_bytes(vcf("a b", &records)).unwrap();
    assert_eq!(expected.row("b"), ["c:100:A:<DEL>:200", "c:12:C:CT"]);
    for width in [1, 2, 4] {
        let raw = pieces(width).concat();
        for saved in [bgzf_blocks(&raw, 50).concat(), raw] {
            let found = read_bytes(saved).unwrap();
            assert_eq!((&found.rows, &found.summary), (&expected.rows, &expected.summary));
        }
    }
}

#[test]
fn a_file_cut_inside_its_header_or_a_record_is_refused() {
    let mut whole = Vec::new();
    for piece in pieces(1) {
        for length in (1..piece.len()).filter(|length| whole.len() + length >= 4) {
            assert_refused(read_bytes([&whole, &piece[..length]].concat()), &["truncated"]);
        }
        whole.extend(piece);
    }
}

#[test]
fn a_number_that_the_header_lacks_is_refused() {
    let bytes = [pieces(1).remove(0), record(1, &["A", "C"], 5, [4; 4], 1)].concat();
    assert_refused(read_bytes(bytes), &["record 1", "header lacks"]);
}
