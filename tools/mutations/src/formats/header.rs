//! The header of a VCF or BCF file.

use std::collections::HashSet;

use super::calls::{Order, Site};
use super::cut_short;
use super::plink::is_spelled;
use crate::contigs::MOST_CONTIGS;
use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::text::{Lines, split, utf8, whole_number};

const COLUMNS: [&str; 9] =
    ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"];

#[derive(Debug, Default)]
pub(super) struct Header {
    pub samples: Vec<String>,
    /// PLINK wrote the file, and flags each REF that it only guessed.
    is_from_plink: bool,
    contigs: Vec<(String, Option<u64>)>,
}

impl Header {
    /// Reads up to and including the `#CHROM` line.
    pub fn read(lines: &mut Lines) -> Result<Self> {
        let mut header = Self::default();
        while let Some(line) = lines.next()? {
            let at = |error: Error| error.at("line", line.number);
            if line.may_be_cut {
                return Err(at(cut_short()));
            }
            if header.take(line.bytes).map_err(at)? {
                return Ok(header);
            }
        }
        Err(unfinished())
    }

    /// Takes in one line. True if it is the header's last.
    pub fn take(&mut self, line: &[u8]) -> Result<bool> {
        if let Some(version) = line.strip_prefix(b"##fileformat=") {
            check_version(version.trim_ascii_end())?;
        } else if line.starts_with(b"##contig=") && self.contigs.len() < MOST_CONTIGS {
            let length = attribute(line, b"length").and_then(whole_number);
            let name =
                attribute(line, b"ID").map(|name| String::from_utf8_lossy(name).into_owned());
            self.contigs.extend(name.map(|name| (name, length)));
        } else if line.starts_with(b"##source=PLINK") {
            self.is_from_plink = true;
        } else if !line.starts_with(b"##") {
            self.take_columns(line)?;
            return Ok(true);
        }
        Ok(false)
    }

    pub fn order(&self, site: &impl Site) -> Order {
        if self.is_from_plink && site.has_flag("PR") { Order::Likely } else { Order::Stated }
    }

    /// The name of a marker that PLINK exported without a position or bases, as its own files give it.
    #[inline]
    pub fn marker(
        &self,
        contig: &[u8],
        id: &[u8],
        site: &impl Site,
        out: &Emitter<'_>,
    ) -> Option<Vec<u8>> {
        if !self.is_from_plink || (site.position() > 0 && contig != b"0" && is_spelled(site, true))
        {
            return None;
        }
        let place = [contig, site.position().to_string().as_bytes()].join(&b':');
        // An older model knows it by its coordinates.
        let is_trained = |allele| {
            out.is_trained(&String::from_utf8_lossy(
                &[&place, site.reference(), allele].join(&b':'),
            ))
        };
        let is_unnamed = matches!(id, b"" | b".");
        (!site.alternatives().any(is_trained)).then(|| if is_unnamed { place } else { id.into() })
    }

    pub fn declare_contigs(&self, out: &mut Emitter<'_>) {
        out.contigs.may_be_numbered = self.is_from_plink;
        self.contigs.iter().for_each(|(name, length)| out.contigs.declare(name, *length));
    }

    fn take_columns(&mut self, line: &[u8]) -> Result<()> {
        if !line.starts_with(b"#") {
            return Err(Error::input("a record comes before the #CHROM line"));
        }
        let mut columns = split(line.trim_ascii_end(), b'\t');
        for expected in COLUMNS {
            match columns.next() {
                Some(found) if found == expected.as_bytes() => {}
                None if expected == "FORMAT" => {}
                found => {
                    let found = found.map_or("nothing".to_owned(), quote);
                    let cause = format!("the header has {found} where `{expected}` belongs");
                    return Err(Error::input(cause).advise("separate the columns with tabs"));
                }
            }
        }
        self.samples = sample_names(columns)?;
        Ok(())
    }
}

fn check_version(version: &[u8]) -> Result<()> {
    match version {
        [b'V', b'C', b'F', b'v', b'4', b'.', minor] if minor.is_ascii_digit() => Ok(()),
        _ => Err(Error::input(format!("the file format {} is not VCFv4.x", quote(version)))),
    }
}

/// The names in a header line, which must be distinct and not empty.
pub(super) fn sample_names<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Result<Vec<String>> {
    let mut seen = HashSet::new();
    cells
        .map(|cell| match utf8(cell.trim_ascii())? {
            "" => Err(Error::input("a sample has no name")),
            name if seen.insert(name) => Ok(name.to_owned()),
            name => Err(Error::input(format!("the sample {} is named twice", quote(name)))),
        })
        .collect()
}

pub(super) fn unfinished() -> Error {
    Error::input("the file ends before the #CHROM line of its header").advise("copy it again")
}

/// A value in a line such as `##contig=<ID=chr1,length=8>`. Quoted text is passed over.
pub(super) fn attribute<'a>(line: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    let list = line[memchr::memchr(b'<', line)? + 1..].trim_ascii_end().strip_suffix(b">")?;
    let (mut quoted, mut escaped) = (false, false);
    let mut pairs = list.split(|&byte| {
        quoted ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        byte == b',' && !quoted
    });
    pairs.find_map(|pair| pair.trim_ascii().strip_prefix(key)?.strip_prefix(b"="))
}
