//! VCF records. Only the fields that decide a feature are parsed.

use memchr::memchr_iter;

use super::calls::{Allele, Calls, span};
use super::header::{Header, cut_short};
use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::summary::Fate;
use crate::text::{Line, Lines, split, utf8, whole_number};
use crate::variant::position;

pub(super) fn read(mut lines: Lines, out: &mut Emitter<'_>) -> Result<()> {
    let samples = Header::read(&mut lines)?.samples.len();
    let mut reader = Reader { samples, ..Reader::default() };
    while let Some(line) = lines.next()? {
        let fate = reader.record(&line, out).map_err(|error| error.at("line", line.number))?;
        out.summary.count(fate);
    }
    Ok(())
}

#[derive(Default)]
struct Reader {
    samples: usize,
    keys: Keys,
    genotype: Vec<Allele>,
    calls: Calls,
}

impl Reader {
    fn record(&mut self, line: &Line<'_>, out: &mut Emitter<'_>) -> Result<Fate> {
        let fate = self.columns(line.bytes, out);
        // A file without genotypes yields nothing, whether or not it is whole.
        match fate {
            Ok(Fate::NoGenotypes) => fate,
            _ if line.may_be_cut => Err(cut_short()),
            _ => fate,
        }
    }

    fn columns(&mut self, line: &[u8], out: &mut Emitter<'_>) -> Result<Fate> {
        let mut ends = memchr_iter(b'\t', line);
        let mut fixed: [&[u8]; 9] = [b""; 9];
        let mut start = 0;
        for column in &mut fixed[..if self.samples == 0 { 7 } else { 9 }] {
            let end = ends.next().ok_or_else(|| self.wrong_width(line))?;
            (*column, start) = (&line[start..end], end + 1);
        }
        let [contig, pos, _, reference, alternatives, _, filter, info, format] = fixed;
        if contig.starts_with(b"#") {
            return Err(header_among_records());
        }
        let position = position(pos)?;
        out.move_to(contig)?;
        self.calls.start(reference, split(alternatives, b','))?;
        if self.samples == 0 {
            return Ok(Fate::NoGenotypes);
        }
        self.keys.update(format)?;
        self.add_samples(&line[start..]).map_err(|error| {
            if split(line, b'\t').count() == self.samples + 9 {
                error
            } else {
                self.wrong_width(line)
            }
        })?;
        if !matches!(filter, b"PASS" | b".") {
            for name in split(filter, b';') {
                out.summary.count_filter(utf8(name)?, 1);
            }
            return Ok(Fate::Filtered);
        }
        if !self.keys.has_genotype {
            return Ok(Fate::NoGenotypes);
        }
        let length = |allele| {
            span(info_number(info, b"SVLEN=", allele), info_number(info, b"END=", 0), position)
        };
        self.calls.finish((position, reference), split(alternatives, b','), length, out)
    }

    fn add_samples(&mut self, columns: &[u8]) -> Result<()> {
        let mut columns = split(columns, b'\t');
        for sample in 0..self.samples {
            let column = columns.next().ok_or_else(|| Error::input("a sample is missing"))?;
            if column.iter().filter(|&&byte| byte == b':').count() >= self.keys.count {
                return Err(Error::input(format!(
                    "sample {} has more fields than FORMAT names: {}",
                    sample + 1,
                    quote(column)
                )));
            }
            if self.keys.has_genotype {
                let text = split(column, b':').next().unwrap_or_default();
                parse_genotype(text, &mut self.genotype).ok_or_else(|| {
                    let cause = format!("the GT of sample {} is {}", sample + 1, quote(text));
                    Error::input(format!("{cause}, which is not a genotype such as 0/1"))
                })?;
                self.calls.add(sample, &self.genotype)?;
            }
        }
        columns.next().map_or(Ok(()), |_| Err(Error::input("a sample is surplus")))
    }

    fn wrong_width(&self, line: &[u8]) -> Error {
        if line.starts_with(b"#") {
            return header_among_records();
        }
        let expected = if self.samples == 0 { 8 } else { 9 + self.samples };
        let found = split(line, b'\t').count();
        Error::input(format!(
            "the record has {found} tab-separated column(s), but the header has {expected}"
        ))
    }
}

fn header_among_records() -> Error {
    Error::input("a header line comes among the records")
        .advise("pass VCF files side by side instead of joining them")
}

/// The FORMAT column, which seldom changes from one record to the next.
#[derive(Default)]
struct Keys {
    text: Vec<u8>,
    count: usize,
    has_genotype: bool,
}

impl Keys {
    fn update(&mut self, format: &[u8]) -> Result<()> {
        if format == self.text && self.count > 0 {
            return Ok(());
        }
        let keys = || split(format, b':');
        if keys().any(|key| key.is_empty() || key.contains(&b' ')) {
            let cause = format!("FORMAT {} has an empty key or a space", quote(format));
            return Err(Error::input(cause));
        }
        if keys().skip(1).any(|key| key == b"GT") {
            return Err(Error::input(format!("GT must come first in FORMAT {}", quote(format))));
        }
        format.clone_into(&mut self.text);
        self.count = keys().count();
        self.has_genotype = keys().next() == Some(b"GT");
        Ok(())
    }
}

/// Reads `[/|]? allele ([/|] allele)*`. An empty field, which VCF 4.5 allows, is a missing call.
fn parse_genotype(text: &[u8], genotype: &mut Vec<Allele>) -> Option<()> {
    genotype.clear();
    let alleles = match text {
        [] => b".",
        [b'/' | b'|', rest @ ..] => rest,
        _ => text,
    };
    for allele in alleles.split(|byte| matches!(byte, b'/' | b'|')) {
        genotype.push(if allele == b"." { None } else { Some(whole_number(allele)? as usize) });
    }
    Some(())
}

/// The number at `index` in an INFO field. A single number serves every allele.
fn info_number(info: &[u8], key: &[u8], index: usize) -> Option<i64> {
    let list = split(info, b';').find_map(|field| field.strip_prefix(key))?;
    let number = if list.contains(&b',') { split(list, b',').nth(index)? } else { list };
    std::str::from_utf8(number).ok()?.parse().ok()
}
