//! GenBank flat files, which hold both a sequence and its features.

use std::path::Path;

use super::feature::{Feature, Kind, Track};
use super::location;
use crate::error::{Error, Result, quote};
use crate::genes::fasta;
use crate::genes::sequence::Sequence;
use crate::text::{Lines, utf8, whole_number, words};

/// A feature's key is indented by 5 and its qualifiers by 21.
const DEEPEST_KEY: usize = 10;
/// No qualifier that matters here is longer.
const LONGEST_QUALIFIER: usize = 1 << 10;

pub(in crate::genes) fn recognises(path: &Path) -> Result<bool> {
    let mut lines = Lines::open(path, 1 << 16)?;
    let first = lines.next().ok().flatten();
    Ok(first.is_some_and(|line| words(line.bytes).next() == Some(b"LOCUS")))
}

/// The names and the sequence of each record. `spend` is told how many bases a line added.
pub(in crate::genes) fn sequences(
    lines: Lines,
    spend: impl FnMut(u64) -> Result<()>,
) -> Result<Vec<(Vec<String>, Sequence)>> {
    let records = read(lines, true, spend)?.into_iter();
    Ok(records.map(|record| (record.track.names, record.sequence)).collect())
}

pub(super) fn tracks(lines: Lines) -> Result<Vec<Track>> {
    Ok(read(lines, false, |_| Ok(()))?.into_iter().map(|record| record.track).collect())
}

fn read(
    mut lines: Lines,
    for_bases: bool,
    mut spend: impl FnMut(u64) -> Result<()>,
) -> Result<Vec<Record>> {
    let (mut records, mut open) = (Vec::new(), None::<Record>);
    while let Some(line) = lines.next()? {
        let mut take = || match (words(line.bytes).next().unwrap_or_default(), &mut open) {
            (b"LOCUS", None) => {
                open = Some(Record::start(line.bytes, for_bases)?);
                spend(fasta::CONTIG_COST)
            }
            (word, None) => {
                Err(Error::input(format!("a record starts with LOCUS, not {}", quote(word))))
            }
            (b"//", Some(record)) if line.bytes.trim_ascii() == b"//" => {
                record.finish()?;
                records.extend(open.take());
                Ok(())
            }
            (_, Some(record)) => {
                let before = record.bases;
                record.take(line.bytes, line.number)?;
                spend(record.bases - before)
            }
        };
        take().map_err(|error| error.at("line", line.number))?;
    }
    match open {
        None => Ok(records),
        Some(_) => Err(Error::input("the last record does not end with `//`, so it is truncated")
            .advise("copy the file again")),
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Section {
    #[default]
    Header,
    Features,
    Origin,
}

#[derive(Default)]
struct Record {
    track: Track,
    sequence: Sequence,
    /// Whether the bases are kept, or else the features.
    for_bases: bool,
    bases: u64,
    stated_length: Option<u64>,
    section: Section,
    entry: Option<Entry>,
}

/// A feature whose lines are still being read.
struct Entry {
    line: u64,
    key: String,
    location: String,
    qualifiers: Vec<String>,
    is_quoted: bool,
}

impl Record {
    fn start(line: &[u8], for_bases: bool) -> Result<Self> {
        let words: Vec<_> = words(line).collect();
        let name = words.get(1).ok_or_else(|| Error::input("the LOCUS line has no name"))?;
        let track = Track {
            names: vec![utf8(name)?.to_owned()],
            is_circular: words.iter().any(|word| word.eq_ignore_ascii_case(b"circular")),
            is_insdc: true,
            ..Track::default()
        };
        let stated_length = words.get(2).and_then(|word| whole_number(word));
        Ok(Self { track, for_bases, stated_length, ..Self::default() })
    }

    fn take(&mut self, line: &[u8], number: u64) -> Result<()> {
        let text = line.trim_ascii();
        if self.section == Section::Origin {
            let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
            self.bases += words(&text[digits..]).map(|word| word.len() as u64).sum::<u64>();
            return fasta::extend(
                &mut self.sequence,
                if self.for_bases { &text[digits..] } else { b"" },
            );
        }
        let indent = line.iter().take_while(|byte| byte.is_ascii_whitespace());
        match indent.map(|&byte| if byte == b'\t' { 8 } else { 1 }).sum() {
            0 => self.take_heading(text),
            _ if self.section == Section::Header || self.for_bases => Ok(()),
            indent => self.take_feature(&String::from_utf8_lossy(text), indent, number),
        }
    }

    fn take_heading(&mut self, text: &[u8]) -> Result<()> {
        self.close_entry()?;
        let mut words = words(text);
        self.section = match (words.next().unwrap_or_default(), words.next()) {
            (b"FEATURES", _) => Section::Features,
            (b"ORIGIN", _) => Section::Origin,
            (b"LOCUS", _) => return Err(Error::input("the record before does not end with `//`")),
            // A FASTA file of the same record has its accession and version.
            (b"VERSION", Some(name)) if name.contains(&b'.') && name[0] != b'.' => {
                self.track.names.insert(0, utf8(name)?.to_owned());
                Section::Header
            }
            _ => Section::Header,
        };
        Ok(())
    }

    fn take_feature(&mut self, text: &str, indent: usize, line: u64) -> Result<()> {
        let Some(entry) = self.entry.as_mut().filter(|_| indent > DEEPEST_KEY) else {
            self.close_entry()?;
            let (key, location) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
            let (key, location) = (key.to_owned(), location.trim().to_owned());
            self.entry =
                Some(Entry { line, key, location, qualifiers: Vec::new(), is_quoted: false });
            return Ok(());
        };
        match (text.strip_prefix('/').filter(|_| !entry.is_quoted), entry.qualifiers.last_mut()) {
            (Some(qualifier), _) => entry.qualifiers.push(qualifier.to_owned()),
            (None, Some(last)) if last.len() < LONGEST_QUALIFIER => last.extend([" ", text]),
            (None, Some(_)) => {}
            (None, None) => entry.location.push_str(text),
        }
        entry.is_quoted ^= text.matches('"').count() % 2 == 1;
        Ok(())
    }

    fn close_entry(&mut self) -> Result<()> {
        let Some(entry) = self.entry.take() else { return Ok(()) };
        entry.add_to(&mut self.track).map_err(|error| error.at("line", entry.line))
    }

    fn finish(&mut self) -> Result<()> {
        self.close_entry()?;
        let (bases, name) = (self.bases, self.track.names.last_mut().expect("LOCUS gave a name"));
        match self.stated_length {
            Some(stated) if bases > 0 && stated != bases => Err(Error::input(format!(
                "{} has {bases} bases, but its LOCUS line says {stated}",
                quote(name)
            ))),
            Some(_) => Ok(()),
            None => {
                // Prokka runs a long name and the length together.
                let own = name.strip_suffix(&bases.to_string()).filter(|own| !own.is_empty());
                name.truncate(own.map_or(name.len(), str::len));
                Ok(())
            }
        }
    }
}

impl Entry {
    fn qualifier(&self, key: &str) -> Option<String> {
        self.qualifiers.iter().find_map(|text| match text.strip_prefix(key)? {
            "" => Some(String::new()),
            rest => Some(rest.strip_prefix('=')?.trim_matches('"').to_owned()),
        })
    }

    fn add_to(&self, track: &mut Track) -> Result<()> {
        let kind = Kind::of(&self.key);
        if !matches!(kind, Kind::Gene | Kind::Transcript | Kind::Coding) {
            return Ok(());
        }
        let Some(stretches) = location::parse(&self.location)? else {
            track.scattered += usize::from(kind != Kind::Gene);
            return Ok(());
        };
        let id: Box<str> = format!("\t{}", self.line).into();
        let mut whole = Feature::new(&self.key, (0, 0), false, |key| self.qualifier(key))?;
        let protein = whole.protein.replace(id.clone());
        whole.names = format!("{} {}", whole.names, protein.unwrap_or_default()).into();
        let start = self.qualifier("codon_start").and_then(|it| whole_number(it.as_bytes()));
        whole.phase = ((start.unwrap_or(1) + 2) % 3) as u8;
        whole.is_open = ['<', '>'].map(|mark| self.location.contains(mark));
        let exceptions =
            self.qualifiers.iter().filter_map(|text| text.strip_prefix("transl_except="));
        exceptions.for_each(|text| track.add_exceptions(text));
        for (rank, (span, reverse)) in (0..).zip(stretches) {
            let (id, rank) = (Some(id.clone()), Some(rank));
            track.features.push(Feature { span, reverse, id, rank, ..whole.clone() });
        }
        Ok(())
    }
}
