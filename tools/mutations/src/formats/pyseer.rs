//! Lists of k-mers or unitigs: `SEQUENCE | sample:1 sample:1`.

use std::collections::HashMap;

use super::cut_short;
use crate::emitter::{Emitter, feature_name};
use crate::error::{Error, Result, quote};
use crate::sink::Carrier;
use crate::summary::Fate;
use crate::text::{Line, Lines, number, words};
use crate::variant::is_bases;

/// About what it takes to remember a sample.
const BYTES_PER_SAMPLE: usize = 48;

/// Also below a title, so that the title is refused and the file not read as some other table.
pub(super) fn recognises(start: &[u8]) -> bool {
    let is_entry = |line, is_first: bool| {
        let mut words = words(line);
        words.next().is_some_and(is_bases)
            && words.next() == Some(b"|")
            && (is_first || words.next().is_some_and(|word| word.contains(&b':')))
    };
    let mut lines = start.split(|byte| matches!(byte, b'\n' | b'\r')).take(20).enumerate();
    lines.any(|(place, line)| is_entry(line, place == 0))
}

pub(super) fn read(mut lines: Lines, longest: usize, out: &mut Emitter<'_>) -> Result<()> {
    let mut reader = Reader { numbers: HashMap::new(), room: longest, carriers: Vec::new() };
    while let Some(line) = lines.next()? {
        let fate = reader.record(&line, out).map_err(|error| error.at("line", line.number))?;
        out.summary.count(fate);
    }
    Ok(())
}

struct Reader {
    /// There is no header, so samples are numbered as they appear.
    numbers: HashMap<Box<[u8]>, u32>,
    /// Bytes allowed for `numbers`. When they run out, the numbering starts again.
    room: usize,
    carriers: Vec<Carrier>,
}

impl Reader {
    fn record(&mut self, line: &Line<'_>, out: &mut Emitter<'_>) -> Result<Fate> {
        out.poll()?;
        if line.may_be_cut {
            return Err(cut_short());
        }
        let mut words = words(line.bytes);
        let (Some(sequence), Some(b"|")) = (words.next(), words.next()) else {
            return Err(Error::input("expected `SEQUENCE | sample:1 sample:1 ...`"));
        };
        if self.numbers.len() * BYTES_PER_SAMPLE > self.room {
            self.numbers.clear();
        }
        self.carriers.clear();
        for word in words {
            let fault = || Error::input(format!("{} is not of the form sample:1", quote(word)));
            let colon = memchr::memrchr(b':', word).ok_or_else(fault)?;
            let count = number(&word[colon + 1..]).ok_or_else(fault)? as f32;
            let value = if out.options.dosage { count } else { 1.0 };
            if !(0.0..=f32::MAX).contains(&value) {
                return Err(fault());
            }
            let sample = self.number(&word[..colon], out)?;
            self.carriers.extend((value > 0.0).then_some(Carrier { sample, value, mixed: false }));
        }
        out.feature(feature_name(sequence)?, &self.carriers)?;
        Ok(if self.carriers.is_empty() { Fate::Reference } else { Fate::Kept })
    }

    fn number(&mut self, name: &[u8], out: &mut Emitter<'_>) -> Result<u32> {
        if let Some(&number) = self.numbers.get(name) {
            return Ok(number);
        }
        let number = self.numbers.len();
        out.listed_sample(number, name)?;
        self.numbers.insert(name.into(), number as u32);
        Ok(number as u32)
    }
}
