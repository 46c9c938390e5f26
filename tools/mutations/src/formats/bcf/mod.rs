//! BCF, the binary form of VCF.

mod values;

use std::collections::{BTreeMap, HashSet};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use super::calls::{Allele, Calls, Field, MOST_COPIES, Site, Support};
use super::header::{Header, attribute, unfinished};
use crate::Decompressed;
use crate::emitter::Emitter;
use crate::error::{Error, Result};
use crate::summary::Fate;
use crate::text::{split, too_long, whole_number};
use values::{Cursor, Values, damaged};

pub(super) fn samples(path: &Path, longest: usize) -> Result<Vec<String>> {
    Ok(Blocks::open(path, longest)?.header()?.0.samples)
}

pub(super) fn read(path: &Path, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
    let mut blocks = Blocks::open(path, longest)?;
    let (header, names) = blocks.header()?;
    header.declare_contigs(out);
    let calls = Calls::new(header.samples.len());
    let mut reader = Reader { names, header, genotype: Vec::new(), calls };
    for number in 1.. {
        let at = |error: Error| error.at("record", number);
        let Some((shared, samples)) = blocks.record().map_err(at)? else { break };
        let fate = reader.record(shared, samples, out).map_err(at)?;
        out.summary.count(fate);
    }
    Ok(())
}

/// The length-prefixed pieces of the file.
struct Blocks {
    file: BufReader<Decompressed>,
    buffer: Vec<u8>,
    longest: usize,
}

impl Blocks {
    fn open(path: &Path, longest: usize) -> Result<Self> {
        let file = BufReader::with_capacity(64 << 10, Decompressed::open(path)?);
        Ok(Self { file, buffer: Vec::new(), longest })
    }

    fn take(&mut self, length: u64) -> Result<&[u8]> {
        self.buffer.clear();
        let most = length.min(self.longest as u64);
        if (self.file.by_ref().take(most).read_to_end(&mut self.buffer)? as u64) < most {
            return Err(Error::input("the BCF file is truncated").advise("copy it again"));
        }
        if length > most { Err(too_long(self.longest)) } else { Ok(&self.buffer) }
    }

    fn header(&mut self) -> Result<(Header, Names)> {
        let minor = self.take(5)?[4];
        if !matches!(minor, 1 | 2) {
            return Err(Error::input(format!("BCF version 2.{minor} is not supported")));
        }
        let length = Cursor(self.take(4)?).word()?;
        let (mut header, mut names) = (Header::default(), Names::new());
        for line in split(self.take(length.into())?, b'\n').filter(|line| !line.is_empty()) {
            let line = split(line, 0).next().unwrap_or_default();
            if header.take(line)? {
                return Ok((header, names));
            }
            names.take(line);
        }
        Err(unfinished())
    }

    /// The part of the next record that samples share, and the part that they do not.
    fn record(&mut self) -> Result<Option<(Cursor<'_>, Cursor<'_>)>> {
        if self.file.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut lengths = Cursor(self.take(8)?);
        let (shared, own) = (lengths.word()?, lengths.word()?);
        let (shared, own) =
            self.take(u64::from(shared) + u64::from(own))?.split_at(shared as usize);
        Ok(Some((Cursor(shared), Cursor(own))))
    }
}

/// The names that records refer to by number.
struct Names {
    contigs: Dictionary,
    /// FILTER, INFO and FORMAT share one numbering.
    keys: Dictionary,
}

impl Names {
    fn new() -> Self {
        let mut keys = Dictionary::default();
        keys.add(b"PASS", None);
        Self { contigs: Dictionary::default(), keys }
    }

    fn take(&mut self, line: &[u8]) {
        let dictionary = match split(line, b'=').next().unwrap_or_default() {
            b"##contig" => &mut self.contigs,
            b"##FILTER" | b"##INFO" | b"##FORMAT" => &mut self.keys,
            _ => return,
        };
        if let Some(name) = attribute(line, b"ID") {
            dictionary.add(name, attribute(line, b"IDX").and_then(whole_number));
        }
    }
}

#[derive(Default)]
struct Dictionary {
    names: BTreeMap<u64, Vec<u8>>,
    seen: HashSet<Vec<u8>>,
}

impl Dictionary {
    fn add(&mut self, name: &[u8], number: Option<u64>) {
        if self.seen.insert(name.to_owned()) {
            let next = self.names.last_key_value().map_or(0, |(last, _)| last + 1);
            self.names.insert(number.unwrap_or(next), name.to_owned());
        }
    }

    fn get(&self, number: usize) -> Result<&[u8]> {
        let name = self.names.get(&(number as u64)).map(Vec::as_slice);
        name.ok_or_else(|| damaged("it uses a contig or key that the header lacks"))
    }
}

struct Reader {
    names: Names,
    header: Header,
    genotype: Vec<Allele>,
    calls: Calls,
}

impl Reader {
    fn record(
        &mut self,
        mut shared: Cursor<'_>,
        mut own: Cursor<'_>,
        out: &mut Emitter<'_>,
    ) -> Result<Fate> {
        let contig = self.names.contigs.get(shared.word()? as usize)?;
        let (mut site, fields, samples) = Record::parse(shared, &self.names.keys)?;
        if samples != self.header.samples.len() && fields > 0 {
            return Err(damaged("its number of samples is not the header's"));
        }
        site.marker = self.header.marker(contig, site.id, &site, out);
        if site.marker.is_some() { out.poll() } else { out.move_to(contig, site.position) }?;
        self.calls.start(&site, self.header.order(&site), out)?;
        if self.header.samples.is_empty() {
            self.calls.add_site(&site, out)?;
        }
        let (mut genotypes, mut known) = (None, [None; Field::COUNT]);
        for _ in 0..fields {
            match (self.names.keys.get(own.index()?)?, own.values(samples)?) {
                (b"GT", values) if values.holds_integers() => genotypes = Some(values),
                (b"GT", _) => return Err(damaged("its genotypes are not numbers")),
                (key, values) => Field::of(key)
                    .into_iter()
                    .for_each(|it| _ = known[it as usize].get_or_insert(values)),
            }
        }
        let has_calls = genotypes.is_some()
            || Field::DOSAGES.iter().any(|&field| known[field as usize].is_some());
        for sample in (0..samples).filter(|_| has_calls) {
            self.genotype.clear();
            if let Some(genotypes) = genotypes {
                // An allele is stored as its index plus one, above a bit for the phase.
                let codes =
                    genotypes.vector(sample, samples).integers().flatten().take(MOST_COPIES);
                self.genotype.extend(codes.map(|code| (code as u32 as usize >> 1).checked_sub(1)));
                self.genotype.extend(self.genotype.is_empty().then_some(None));
            }
            let column = Column { fields: &known, sample, samples };
            self.calls.add(sample, &self.genotype, &column, &site, out)?;
        }
        self.calls.finish(&site, out)
    }
}

/// The fields of one sample.
struct Column<'a> {
    fields: &'a [Option<Values<'a>>],
    sample: usize,
    samples: usize,
}

impl Column<'_> {
    fn field(&self, field: Field) -> Option<Values<'_>> {
        self.fields[field as usize].map(|values| values.vector(self.sample, self.samples))
    }
}

impl Support for Column<'_> {
    fn has(&self, field: Field) -> bool {
        self.fields[field as usize].is_some()
    }

    fn filters(&self) -> &[u8] {
        self.field(Field::Filters).map_or(b"", Values::text)
    }

    fn numbers(&self, field: Field, numbers: &mut Vec<f64>) -> Result<bool> {
        Ok(self.field(field).is_some_and(|values| values.append_to(numbers)))
    }
}

struct Record<'a> {
    position: u64,
    id: &'a [u8],
    marker: Option<Vec<u8>>,
    quality: f32,
    /// REF, then the ALT alleles.
    alleles: Vec<&'a [u8]>,
    filters: Vec<&'a [u8]>,
    info: Vec<(&'a [u8], Values<'a>)>,
}

impl<'a> Record<'a> {
    /// Reads what follows the contig. Also gives the numbers of FORMAT fields and of samples.
    fn parse(mut cursor: Cursor<'a>, keys: &'a Dictionary) -> Result<(Self, u32, usize)> {
        let position = u64::try_from(i64::from(cursor.word()? as i32) + 1);
        let position = position.map_err(|_| damaged("its position is negative"))?;
        let (_length, quality) = (cursor.word()?, f32::from_bits(cursor.word()?));
        let (site_counts, sample_counts) = (cursor.word()?, cursor.word()?);
        let id = cursor.values(1)?.text();
        let alleles = (0..site_counts >> 16).map(|_| Ok(cursor.values(1)?.text()));
        let mut alleles: Vec<_> = alleles.collect::<Result<_>>()?;
        // As in VCF text, a record without an ALT allele has a dot in its place.
        alleles.resize(alleles.len().max(2), b".");
        let filters = cursor.values(1)?.integers().flatten().map(|key| keys.get(key as usize));
        let filters = filters.collect::<Result<_>>()?;
        let info =
            (0..site_counts & 0xffff).map(|_| Ok((keys.get(cursor.index()?)?, cursor.values(1)?)));
        let info = info.collect::<Result<_>>()?;
        let record = Self { position, id, marker: None, quality, alleles, filters, info };
        Ok((record, sample_counts >> 24, sample_counts as usize & 0xff_ffff))
    }
}

impl Site for Record<'_> {
    fn id(&self) -> &[u8] {
        self.id
    }

    fn position(&self) -> u64 {
        self.position
    }

    fn reference(&self) -> &[u8] {
        self.alleles[0]
    }

    fn alternatives(&self) -> impl Iterator<Item = &[u8]> {
        self.alleles[1..].iter().copied()
    }

    fn quality(&self) -> Result<Option<f32>> {
        Ok((!self.quality.is_nan()).then_some(self.quality))
    }

    fn filters(&self) -> impl Iterator<Item = &[u8]> {
        self.filters.iter().copied()
    }

    fn info(&self, key: &str, allele: usize) -> Option<f64> {
        self.info.iter().find(|(name, _)| *name == key.as_bytes())?.1.number(allele)
    }

    fn has_flag(&self, key: &str) -> bool {
        self.info.iter().any(|(name, _)| *name == key.as_bytes())
    }

    fn marker(&self) -> Option<&[u8]> {
        self.marker.as_deref()
    }
}
