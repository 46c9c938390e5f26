//! VCF records. Only the fields that decide a feature are parsed.

use memchr::memchr_iter;

use super::calls::{Allele, Calls, MOST_COPIES, Site, Support};
use super::cut_short;
use super::header::Header;
use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::summary::Fate;
use crate::text::{Line, Lines, number, split, whole_number};
use crate::variant::position;

pub(super) fn read(mut lines: Lines, out: &mut Emitter<'_>) -> Result<()> {
    let header = Header::read(&mut lines)?;
    header.declare_contigs(out);
    let mut reader = Reader { samples: header.samples.len(), ..Reader::default() };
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
        let ploidy = if self.genotype.is_empty() { 2 } else { self.genotype.len() };
        let padding = line.bytes.iter().rev().take_while(|&&byte| byte == b' ').count();
        let fate = self.columns(&line.bytes[..line.bytes.len() - padding], out);
        if !line.may_be_cut {
            return fate;
        }
        // Some valid files lack the last line end. The line is known to be whole only if it ends
        // in a genotype as long as the one above; without genotypes, nothing can be lost.
        let is_whole =
            self.keys.count == 1 && self.genotype.len() == ploidy && !line.bytes.ends_with(b"\t");
        out.summary.unended_files += 1;
        fate.ok().filter(|&fate| is_whole || fate == Fate::NoGenotypes).ok_or_else(cut_short)
    }

    fn columns(&mut self, line: &[u8], out: &mut Emitter<'_>) -> Result<Fate> {
        let mut ends = memchr_iter(b'\t', line);
        let mut fixed: [&[u8]; 9] = [b""; 9];
        let mut start = 0;
        for column in &mut fixed[..if self.samples == 0 { 7 } else { 9 }] {
            let end = ends.next().ok_or_else(|| self.wrong_width(line))?;
            (*column, start) = (&line[start..end], end + 1);
        }
        let [contig, pos, _, reference, alternatives, quality, filter, info, format] = fixed;
        if contig.starts_with(b"#") {
            return Err(header_among_records());
        }
        let info = if self.samples == 0 { &line[start..] } else { info };
        let site =
            Record { position: position(pos)?, reference, alternatives, quality, filter, info };
        out.move_to(contig, site.position)?;
        self.calls.start(&site, out)?;
        if self.samples == 0 {
            self.calls.add_site(&site, out)?;
            return self.calls.finish(&site, out);
        }
        self.keys.update(format)?;
        let mut sample = 0;
        for end in ends.chain([line.len()]) {
            if sample < self.samples {
                self.add_sample(sample, &line[start..end], out).map_err(|error| {
                    let is_whole = split(line, b'\t').count() == self.samples + 9;
                    if is_whole { error } else { self.wrong_width(line) }
                })?;
            }
            (sample, start) = (sample + 1, end + 1);
        }
        if sample != self.samples {
            return Err(self.wrong_width(line));
        }
        self.calls.finish(&site, out)
    }

    fn add_sample(&mut self, sample: usize, column: &[u8], out: &mut Emitter<'_>) -> Result<()> {
        let fault = |what: &str| {
            Error::input(format!("sample {} has {what}: {}", sample + 1, quote(column)))
        };
        if column.iter().filter(|&&byte| byte == b':').count() >= self.keys.count {
            return Err(fault("more fields than FORMAT names"));
        }
        if !self.keys.has_genotype {
            return Ok(());
        }
        let field = |place: Option<usize>| split(column, b':').nth(place?);
        parse_genotype(field(Some(0)).unwrap_or_default(), &mut self.genotype)
            .ok_or_else(|| fault("a GT that is not a genotype such as 0/1"))?;
        let depth = match field(out.options.min_depth.and(self.keys.depth)) {
            None | Some(b"" | b".") => None,
            Some(depth) => Some(number(depth).ok_or_else(|| fault("a DP that is not a number"))?),
        };
        let support = Support { filters: field(self.keys.filters).unwrap_or_default(), depth };
        self.calls.add(sample, &self.genotype, &support, out)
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
    filters: Option<usize>,
    depth: Option<usize>,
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
        self.filters = keys().position(|key| key == b"FT");
        self.depth = keys().position(|key| key == b"DP");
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
    (genotype.len() <= MOST_COPIES).then_some(())
}

struct Record<'a> {
    position: u64,
    reference: &'a [u8],
    alternatives: &'a [u8],
    quality: &'a [u8],
    filter: &'a [u8],
    info: &'a [u8],
}

impl Site for Record<'_> {
    fn position(&self) -> u64 {
        self.position
    }

    fn reference(&self) -> &[u8] {
        self.reference
    }

    fn alternatives(&self) -> impl Iterator<Item = &[u8]> {
        split(self.alternatives, b',')
    }

    fn quality(&self) -> Result<Option<f32>> {
        match number(self.quality) {
            None if self.quality != b"." => {
                Err(Error::input(format!("QUAL {} is not a number", quote(self.quality))))
            }
            quality => Ok(quality.map(|quality| quality as f32)),
        }
    }

    fn filters(&self) -> impl Iterator<Item = &[u8]> {
        split(self.filter, b';')
    }

    fn info(&self, key: &str, allele: usize) -> Option<f64> {
        let list = split(self.info, b';')
            .find_map(|field| field.strip_prefix(key.as_bytes())?.strip_prefix(b"="))?;
        number(if list.contains(&b',') { split(list, b',').nth(allele)? } else { list })
    }
}
