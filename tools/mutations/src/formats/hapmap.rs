//! HapMap, as TASSEL and GAPIT keep it: a line for each marker, and a column for each sample.

use std::borrow::Cow;

use super::calls::{Allele, Calls, Order, TextSite};
use super::header::sample_names;
use super::plink::position;
use super::unquoted;
use crate::emitter::{Emitter, marker_name};
use crate::error::{Error, Result, quote};
use crate::genes::complement;
use crate::summary::Fate;
use crate::text::{Line, Lines, number, split, words};
use crate::variant::{ambiguous_pair, is_bases};

/// How the names of the columns before the samples begin, in lower case.
const LEADING: [&str; 11] =
    ["rs", "allele", "chr", "pos", "strand", "assembly", "center", "prot", "assay", "panel", "qc"];
/// Those up to the position are needed.
const NEEDED: usize = 4;

#[derive(Clone, Copy)]
struct Layout {
    /// Or else any white space.
    delimiter: Option<u8>,
    has_strand: bool,
    first_sample: usize,
}

impl Layout {
    fn of(header: &[u8]) -> Option<Self> {
        let delimiter = b"\t,;".iter().copied().find(|mark| header.contains(mark));
        let cells = cells(header, delimiter);
        let is_at = |place: usize, name: &str| {
            let cell =
                cells.get(place).map_or(&[][..], |cell| cell.strip_prefix(b"#").unwrap_or(cell));
            cell.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()))
        };
        let known =
            LEADING.iter().enumerate().take_while(|(place, name)| is_at(*place, name)).count();
        // Programs rename some of the columns that they do not use.
        let named = LEADING.iter().enumerate().filter(|(place, name)| is_at(*place, name)).count();
        let first_sample = if named > known + 1 || is_at(10, "qc") { LEADING.len() } else { known };
        let is_hapmap = (1..NEEDED).all(|place| is_at(place, LEADING[place]))
            && (first_sample > NEEDED || matches!(cells[0], b"rs#" | b"rs" | b"rs."))
            && (NEEDED..cells.len()).contains(&first_sample);
        is_hapmap.then_some(Self { delimiter, has_strand: is_at(NEEDED, "strand"), first_sample })
    }
}

fn cells(line: &[u8], delimiter: Option<u8>) -> Vec<&[u8]> {
    match delimiter {
        Some(delimiter) => split(line, delimiter).map(unquoted).collect(),
        None => words(line).map(unquoted).collect(),
    }
}

/// How many lines of comments or titles may stand above the header.
const MOST_TITLES: usize = 1000;

pub(super) fn recognises(start: &[u8]) -> bool {
    let lines = start.split(|byte| matches!(byte, b'\n' | b'\r')).filter(|line| !line.is_empty());
    lines.take(MOST_TITLES).any(|line| Layout::of(&line[..line.len().min(1 << 10)]).is_some())
}

fn header(lines: &mut Lines) -> Result<(Layout, Vec<String>)> {
    while let Some(line) = lines.next()? {
        if let Some(layout) = Layout::of(line.bytes) {
            let mut names = cells(line.bytes, layout.delimiter).split_off(layout.first_sample);
            while names.pop_if(|name| name.is_empty()).is_some() {}
            let names = sample_names(names.into_iter()).map_err(|it| it.at("line", line.number))?;
            return Ok((layout, names));
        }
    }
    Err(Error::input("the HapMap file has no header"))
}

pub(super) fn samples(lines: &mut Lines) -> Result<Vec<String>> {
    Ok(header(lines)?.1)
}

pub(super) fn read(mut lines: Lines, out: &mut Emitter<'_>) -> Result<()> {
    out.contigs.may_be_numbered = true;
    let (layout, names) = header(&mut lines)?;
    let mut reader =
        Reader { layout, samples: names.len(), calls: Calls::new(names.len()), width: 0 };
    while let Some(line) = lines.next()? {
        let fate = reader.record(&line, out).map_err(|error| error.at("line", line.number))?;
        fate.into_iter().for_each(|fate| out.summary.count(fate));
    }
    Ok(())
}

struct Reader {
    layout: Layout,
    samples: usize,
    calls: Calls,
    /// Of the last call on the line above.
    width: usize,
}

impl Reader {
    /// `None` for a line of empty cells.
    fn record(&mut self, line: &Line<'_>, out: &mut Emitter<'_>) -> Result<Option<Fate>> {
        let cells = cells(line.bytes, self.layout.delimiter);
        let expected = self.layout.first_sample + self.samples;
        if cells.iter().all(|cell| cell.is_empty()) {
            return Ok(None);
        }
        if cells.len() < expected || cells[expected..].iter().any(|cell| !cell.is_empty()) {
            let cause =
                format!("the line has {} cells, but the header has {expected}", cells.len());
            return Err(Error::input(cause));
        }
        let above = std::mem::replace(&mut self.width, cells[expected - 1].len());
        if line.may_be_cut && self.width < above {
            return Err(super::cut_short());
        }
        let (mut alleles, mut genotypes) =
            genotypes(cells[1], &cells[self.layout.first_sample..expected])?;
        let contig = &*chromosome(cells[2]);
        if !is_unknown(cells[3]) && number(cells[3]).is_none_or(|it| it.fract() != 0.0) {
            return Err(Error::input(format!(
                "the position {} is not a whole number",
                quote(cells[3])
            )));
        }
        let position = position(contig, cells[3]).filter(|_| !is_unknown(contig));
        // An export lists only the alleles of its own lines, so a model says how the marker is named.
        let is_trained =
            |allele| marker_name(cells[0], allele).is_ok_and(|name| out.is_trained(&name));
        let is_trained_by_id = out.has_model() && b"ACGT+-".chunks(1).any(is_trained);
        let first_base = alleles.chunks(1).position(is_bases);
        let place = position.filter(|_| {
            !is_trained_by_id && (is_bases(&alleles) || out.has_model() && first_base.is_some())
        });
        if let Some(first) = first_base.filter(|_| place.is_some() && !is_bases(&alleles)) {
            alleles.swap(0, first);
            let calls = genotypes.as_flattened_mut().iter_mut().flatten();
            calls
                .filter(|allele| [0, first].contains(allele))
                .for_each(|allele| *allele = first - *allele);
            alleles.iter_mut().filter(|allele| !is_bases(&[**allele])).for_each(|gap| *gap = b'*');
        }
        if place.is_some() && self.layout.has_strand && cells[NEEDED] == b"-" {
            alleles
                .iter_mut()
                .filter(|base| **base != b'*')
                .for_each(|base| *base = complement(*base));
        }
        let others = if alleles.len() > 1 {
            alleles[1..].chunks(1).collect::<Vec<_>>().join(&b',')
        } else {
            b".".into()
        };
        let mut site = TextSite::new(place.unwrap_or(0), alleles.get(..1).unwrap_or(b"N"), &others);
        site.id = cells[0];
        match place {
            Some(position) => out.move_to(contig, position)?,
            None => out.poll().map(|()| site.marker = Some(cells[0]))?,
        }
        self.calls.start(&site, Order::Arbitrary, out)?;
        for (sample, genotype) in genotypes.iter().enumerate() {
            self.calls.add(sample, genotype, &None, &site, out)?;
        }
        self.calls.finish(&site, out).map(Some)
    }
}

/// pandas writes whole numbers with a point if their column has gaps, and a spreadsheet may too.
fn chromosome(cell: &[u8]) -> Cow<'_, [u8]> {
    let is_reformatted = cell.iter().any(|byte| b".+".contains(byte));
    match number(cell).filter(|it| is_reformatted && it.fract() == 0.0) {
        Some(whole) => whole.to_string().into_bytes().into(),
        None => cell.into(),
    }
}

fn is_unknown(cell: &[u8]) -> bool {
    ["", ".", "-", "NA", "NaN", "N/A", "#N/A"]
        .iter()
        .any(|it| cell.eq_ignore_ascii_case(it.as_bytes()))
}

/// The alleles, those that are `listed` first, and the two of each call.
fn genotypes(listed: &[u8], calls: &[&[u8]]) -> Result<(Vec<u8>, Vec<[Allele; 2]>)> {
    let mut alleles = Vec::new();
    let mut place = |allele: u8| {
        alleles.iter().position(|&known| known == allele).unwrap_or_else(|| {
            alleles.push(allele);
            alleles.len() - 1
        })
    };
    let listed = if listed == b"NA" { Vec::new() } else { listed.to_ascii_uppercase() };
    if split(&listed, b'/').any(|allele| allele.len() > 1) && listed.len() > 2 {
        let cause = format!("the alleles {} are not single letters such as A/G", quote(&listed));
        return Err(Error::input(cause).advise("export longer alleles as VCF"));
    }
    // `-` is a deletion where the marker lists it, and elsewhere a missing call.
    let is_listed = |allele: &u8| !b"N/.?0".contains(allele) && listed.contains(allele);
    listed.iter().filter(|it| is_listed(it)).for_each(|&allele| _ = place(allele));
    let genotype = |(sample, call): (usize, &&[u8])| {
        let fault = || {
            let error = Error::input(format!(
                "sample {} has {}, not a call such as AG, R or NN",
                sample + 1,
                quote(call)
            ));
            let advice = "if the cells count alleles, read the file as a table (for X, with \
                          `--x-layout wide --x-transpose`): --layout wide --transpose";
            if number(call).is_some() { error.advise(advice) } else { error }
        };
        let pair = match **call {
            [] | [b'N', b'A'] => *b"NN",
            [b'0'] if is_listed(&b'+') || is_listed(&b'-') => *b"+-",
            [code] => ambiguous_pair(code).filter(|_| !is_listed(&code)).unwrap_or([code; 2]),
            [one, other] | [one, b'/' | b'|' | b':', other] => [one, other],
            _ => return Err(fault()),
        };
        let [one, other] = pair.map(|allele| match allele.to_ascii_uppercase() {
            allele if b"ACGT+".contains(&allele) || is_listed(&allele) => Ok(Some(place(allele))),
            b'N' | b'-' | b'.' | b'?' | b'X' | b'B' | b'D' | b'H' | b'V' => Ok(None),
            _ => Err(fault()),
        });
        Ok([one?, other?])
    };
    let genotypes = calls.iter().enumerate().map(genotype).collect::<Result<_>>()?;
    Ok((alleles, genotypes))
}
