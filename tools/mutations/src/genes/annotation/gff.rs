//! GFF3 and GTF, which differ in their last column.

use std::collections::{HashMap, HashSet};

use super::feature::{Feature, Kind, Track};
use crate::error::{Error, Result, quote};
use crate::text::{Lines, split, utf8, whole_number};
use crate::variant::position;

pub(super) fn read(mut lines: Lines) -> Result<Vec<Track>> {
    let mut reader = Reader::default();
    while let Some(line) = lines.next()? {
        match line.bytes.trim_ascii() {
            text if text.starts_with(b"##FASTA") || text.starts_with(b">") => break,
            text if text.starts_with(b"#") || text.starts_with(b"track ") => {}
            text => reader.take(text).map_err(|error| error.at("line", line.number))?,
        }
    }
    Ok(reader.tracks)
}

#[derive(Default)]
struct Reader {
    tracks: Vec<Track>,
    places: HashMap<String, usize>,
    /// The transcripts of a GTF file so far, by track.
    transcripts: HashSet<(usize, String)>,
}

impl Reader {
    fn take(&mut self, line: &[u8]) -> Result<()> {
        let mut columns: Vec<_> = split(line, b'\t').map(<[u8]>::trim_ascii).collect();
        // An empty last column went with the line's trailing tab.
        columns.extend((columns.len() == 8).then_some(&b""[..]));
        let [contig, _, term, first, last, _, strand, phase, attributes] = columns[..] else {
            let cause = format!("GFF has 9 tab-separated columns, not {}", columns.len());
            return Err(Error::input(cause).advise("give a GFF3, GTF or GenBank file"));
        };
        let place = *self.places.entry(decode(contig)).or_insert_with(|| {
            self.tracks.push(Track { names: vec![decode(contig)], ..Track::default() });
            self.tracks.len() - 1
        });
        let (term, attributes) = (utf8(term)?, Attributes::parse(attributes));
        let track = &mut self.tracks[place];
        track.is_circular |=
            attributes.get("Is_circular").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        track.is_insdc |= attributes.raw("gbkey").is_some();
        attributes.get("transl_except").iter().for_each(|text| track.add_exceptions(text));
        if term.to_ascii_lowercase().ends_with("selenocysteine") {
            track.exceptions.push((position(first)?, 'U'));
        }
        let is_leaf = term.ends_with("UTR") || term == "intron" || attributes.raw("ID").is_none();
        if Kind::of(term) == Kind::Other && is_leaf {
            return Ok(());
        }
        // AUGUSTUS gives a gene or a transcript a bare name, and the usual attributes to its pieces.
        if matches!(attributes.pairs[..], [([_, _, ..], [])]) && !Kind::of(term).is_piece() {
            return Ok(());
        }
        let span = (position(first)?, position(last)?);
        if Kind::of(term) != Kind::Other && (span.0 == 0 || span.0 > span.1) {
            return Err(Error::input(format!(
                "a feature cannot run from {} to {}",
                span.0, span.1
            )));
        }
        if !matches!(strand, b"+" | b"-" | b"." | b"?") {
            return Err(Error::input(format!("the strand {} is not + or -", quote(strand))));
        }
        let mut feature = Feature::new(term, span, strand == b"-", |key| attributes.get(key))?;
        feature.phase = (whole_number(phase).unwrap_or(0) % 3) as u8;
        if attributes.pairs.iter().any(|pair| split(pair.1, b',').any(|tag| tag == b"cds_start_NF"))
        {
            feature.is_open[usize::from(feature.reverse)] = true;
        }
        if attributes.is_gtf {
            return self.take_gtf(place, feature, &attributes);
        }
        feature.id = attributes.get("ID").map(Into::into);
        let parents = attributes.raw("Parent").into_iter().flat_map(|list| split(list, b','));
        feature.parents = parents.filter(|id| !id.is_empty()).map(|id| decode(id).into()).collect();
        let rank = attributes.raw("part").and_then(|it| whole_number(split(it, b'/').next()?));
        feature.rank = rank.map(|rank| rank as u32);
        track.features.push(feature);
        Ok(())
    }

    /// Gives a GTF line the ID and the parent that it would have in GFF3.
    fn take_gtf(&mut self, place: usize, mut feature: Feature, given: &Attributes) -> Result<()> {
        let [gene, transcript] =
            ["gene_id", "transcript_id"].map(|key| given.get(key).filter(|id| !id.is_empty()));
        let Some(gene) = gene.or(transcript.clone()) else {
            return Err(Error::input("a line of GTF needs a gene_id or a transcript_id"));
        };
        let transcript = format!("\t{gene}\t{}", transcript.unwrap_or_default());
        let features = &mut self.tracks[place].features;
        if feature.kind == Kind::Gene {
            feature.id = Some(gene.into());
        } else if feature.kind == Kind::Transcript {
            self.transcripts.insert((place, transcript.clone()));
            (feature.id, feature.parents) = (Some(transcript.into()), vec![gene.into()]);
        } else {
            if self.transcripts.insert((place, transcript.clone())) {
                let implied = feature.implied_parent(Kind::Transcript, &transcript);
                features.push(Feature { parents: vec![gene.into()], ..implied });
            }
            feature.parents = vec![transcript.into()];
        }
        features.push(feature);
        Ok(())
    }
}

/// `key=value;...` in GFF3, and `key "value"; ...` in GTF.
struct Attributes<'a> {
    pairs: Vec<(&'a [u8], &'a [u8])>,
    is_gtf: bool,
}

impl<'a> Attributes<'a> {
    fn parse(column: &'a [u8]) -> Self {
        let first = split(column, b';').next().unwrap_or_default();
        let joint = first.iter().position(|byte| matches!(byte, b'=' | b'"'));
        let is_gtf = joint.map_or(first.contains(&b' '), |joint| first[joint] == b'"');
        let mut quoted = false;
        let fields = column.split(|&byte| {
            quoted ^= is_gtf && byte == b'"';
            byte == b';' && !quoted
        });
        let pair = |field: &'a [u8]| {
            let mut halves =
                field.trim_ascii().splitn(2, |&byte| byte == if is_gtf { b' ' } else { b'=' });
            let key = halves.next().unwrap_or_default().trim_ascii();
            match halves.next().unwrap_or_default().trim_ascii() {
                [b'"', value @ .., b'"'] | value => (key, value),
            }
        };
        Self { pairs: fields.map(pair).collect(), is_gtf }
    }

    fn raw(&self, key: &str) -> Option<&'a [u8]> {
        self.pairs.iter().find(|pair| pair.0 == key.as_bytes()).map(|pair| pair.1)
    }

    fn get(&self, key: &str) -> Option<String> {
        self.raw(key).map(decode)
    }
}

/// Undoes percent escapes.
fn decode(mut text: &[u8]) -> String {
    if !text.contains(&b'%') {
        return String::from_utf8_lossy(text).into_owned();
    }
    let mut bytes = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        let digits = text.get(..2).filter(|_| byte == b'%');
        let escaped = digits.and_then(|it| u8::from_str_radix(str::from_utf8(it).ok()?, 16).ok());
        bytes.push(escaped.unwrap_or(byte));
        text = &text[if escaped.is_some() { 2 } else { 0 }..];
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
