//! VCF records. Only the fields that decide a feature are parsed.

use super::calls::{Allele, Calls, Field, MOST_COPIES, Support, TextSite, decimal};
use super::cut_short;
use super::header::Header;
use super::marks::{self, Columns, Marks};
use crate::emitter::Emitter;
use crate::error::{Error, Result, quote};
use crate::summary::Fate;
use crate::text::{Line, Lines, split, whole_number};
use crate::variant::position;

pub(super) fn read(mut lines: Lines, out: &mut Emitter<'_>) -> Result<()> {
    let header = Header::read(&mut lines)?;
    header.declare_contigs(out);
    let samples = header.samples.len();
    let mut reader = Reader { header, samples, calls: Calls::new(samples), ..Reader::default() };
    while let Some(line) = lines.next()? {
        let fate = reader.record(&line, out).map_err(|error| error.at("line", line.number))?;
        out.summary.count(fate);
    }
    Ok(())
}

#[derive(Default)]
struct Reader {
    header: Header,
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
        let is_whole = self.keys.text == b"GT"
            && self.genotype.len() == ploidy
            && !line.bytes.ends_with(b"\t");
        out.summary.unended_files += 1;
        fate.ok().filter(|&fate| is_whole || fate == Fate::NoGenotypes).ok_or_else(cut_short)
    }

    fn columns(&mut self, line: &[u8], out: &mut Emitter<'_>) -> Result<Fate> {
        let mut columns = Columns::new(line);
        let (Some(contig), Some(pos), Some(id), Some(reference), Some(alternatives)) =
            (columns.next(), columns.next(), columns.next(), columns.next(), columns.next())
        else {
            return Err(self.wrong_width(line));
        };
        let (Some(quality), Some(filter)) = (columns.next(), columns.next()) else {
            return Err(self.wrong_width(line));
        };
        let info = if self.samples == 0 { Some(columns.rest()) } else { columns.next() };
        let is_same_format =
            self.samples == 0 || (self.keys.count > 0 && columns.skip(&self.keys.text));
        let format = if is_same_format { Some(&b""[..]) } else { columns.next() };
        let (Some(info), Some(format)) = (info, format) else { return Err(self.wrong_width(line)) };
        if contig.starts_with(b"#") {
            return Err(header_among_records());
        }
        let position = position(pos)?;
        let mut site =
            TextSite { id, position, reference, alternatives, quality, filter, info, marker: None };
        let marker = self.header.marker(contig, id, &site, out);
        site.marker = marker.as_deref();
        if marker.is_some() { out.poll() } else { out.move_to(contig, site.position) }?;
        self.calls.start(&site, self.header.order(&site), out)?;
        if self.samples == 0 {
            self.calls.add_site(&site, out)?;
            return self.calls.finish(&site, out);
        }
        if !is_same_format {
            self.keys.update(format)?;
        }
        for sample in 0..self.samples {
            let text = match (columns.next(), sample + 1 == self.samples) {
                (Some(text), false) => text,
                (None, true) => columns.rest(),
                _ => return Err(self.wrong_width(line)),
            };
            self.add_sample(sample, text, &site, out).map_err(|error| {
                let is_whole = split(line, b'\t').count() == self.samples + 9;
                if is_whole { error } else { self.wrong_width(line) }
            })?;
        }
        self.calls.finish(&site, out)
    }

    fn add_sample(
        &mut self,
        sample: usize,
        text: &[u8],
        site: &TextSite<'_>,
        out: &mut Emitter<'_>,
    ) -> Result<()> {
        let column = Column { sample, text, keys: &self.keys };
        if marks::count(text, b':') >= self.keys.count {
            return Err(column.fault("more fields than FORMAT names"));
        }
        if self.keys.has_genotype {
            parse_genotype(split(text, b':').next().unwrap_or_default(), &mut self.genotype)
                .ok_or_else(|| column.fault("a GT that is not a genotype such as 0/1"))?;
        } else if Field::DOSAGES.iter().any(|&field| column.has(field)) {
            self.genotype.clear();
        } else {
            return Ok(());
        }
        self.calls.add(sample, &self.genotype, &column, site, out)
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
    places: [Option<usize>; Field::COUNT],
}

impl Keys {
    fn update(&mut self, format: &[u8]) -> Result<()> {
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
        self.places = Default::default();
        for (place, key) in keys().enumerate() {
            if let Some(field) = Field::of(key) {
                self.places[field as usize].get_or_insert(place);
            }
        }
        Ok(())
    }
}

/// Reads `[/|]? allele ([/|] allele)*`. An empty field, which VCF 4.5 allows, is a missing call.
fn parse_genotype(text: &[u8], genotype: &mut Vec<Allele>) -> Option<()> {
    genotype.clear();
    if let &[one @ b'0'..=b'9', b'/' | b'|', other @ b'0'..=b'9'] = text {
        genotype.extend([one, other].map(|digit| Some(usize::from(digit - b'0'))));
        return Some(());
    }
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

/// The fields of one sample.
struct Column<'a> {
    sample: usize,
    text: &'a [u8],
    keys: &'a Keys,
}

impl Column<'_> {
    #[inline]
    fn field(&self, field: Field) -> &[u8] {
        let Some(place) = self.keys.places[field as usize] else { return b"" };
        let mut colons = Marks::new(self.text, b':');
        let start = if place == 0 { Some(0) } else { colons.nth(place - 1).map(|colon| colon + 1) };
        start.map_or(b"", |start| &self.text[start..colons.next().unwrap_or(self.text.len())])
    }

    fn fault(&self, what: &str) -> Error {
        Error::input(format!("sample {} has {what}: {}", self.sample + 1, quote(self.text)))
    }
}

impl Support for Column<'_> {
    fn has(&self, field: Field) -> bool {
        self.keys.places[field as usize].is_some()
    }

    fn filters(&self) -> &[u8] {
        self.field(Field::Filters)
    }

    #[inline]
    fn numbers(&self, field: Field, numbers: &mut Vec<f64>) -> Result<bool> {
        let before = numbers.len();
        for text in split(self.field(field), b',') {
            if matches!(text, b"" | b".") {
                numbers.truncate(before);
                return Ok(false);
            }
            let name = match field {
                Field::Dosages => "DS",
                Field::HaploidDosages => "HDS",
                Field::Probabilities => "GP",
                _ => "DP",
            };
            numbers.push(
                decimal(text)
                    .ok_or_else(|| self.fault(&format!("a {name} that is not a number")))?,
            );
        }
        Ok(true)
    }
}
