//! The way out of every reader: names what it found and passes it to the sink.

use std::fmt::Write;

use crate::error::{Error, Result, quote};
use crate::sink::{Carrier, Sink};
use crate::summary::Summary;
use crate::text::utf8;
use crate::variant::Variant;

pub(crate) struct Emitter<'a> {
    pub summary: Summary,
    sink: &'a mut dyn Sink,
    contig: String,
    name: String,
}

impl<'a> Emitter<'a> {
    pub fn new(sink: &'a mut dyn Sink) -> Self {
        Self { summary: Summary::default(), sink, contig: String::new(), name: String::new() }
    }

    pub fn sample(&mut self, number: usize, name: &str) -> Result<()> {
        Ok(self.sink.sample(number as u32, name)?)
    }

    /// Starts a record. The variants that follow lie on `contig`.
    pub fn move_to(&mut self, contig: &[u8]) -> Result<()> {
        if contig != self.contig.as_bytes() || contig.is_empty() {
            contig_name(contig)?.clone_into(&mut self.contig);
        }
        Ok(self.sink.poll()?)
    }

    /// A change of bases. False if it changes nothing.
    pub fn variant(&mut self, variant: Variant<'_>, carriers: &[Carrier]) -> Result<bool> {
        if variant.reference.eq_ignore_ascii_case(variant.alternative) {
            return Ok(false);
        }
        variant.trimmed(1).write_name(&self.contig, &mut self.name);
        self.sink.feature(&self.name, carriers)?;
        Ok(true)
    }

    /// A symbolic allele or a breakend, which is neither trimmed nor changed in case.
    pub fn structural(
        &mut self,
        variant: Variant<'_>,
        length: Option<u64>,
        carriers: &[Carrier],
    ) -> Result<()> {
        Variant { alternative: b"", ..variant }.write_name(&self.contig, &mut self.name);
        self.name.push_str(utf8(variant.alternative)?);
        if let Some(length) = length {
            write!(self.name, ":{length}").expect("a string takes any text");
        }
        Ok(self.sink.feature(&self.name, carriers)?)
    }

    pub fn finish(mut self) -> Result<Summary> {
        self.summary.files = 1;
        Ok(self.summary)
    }
}

/// A contig's name, without the angle brackets that VCF allows around it.
fn contig_name(written: &[u8]) -> Result<&str> {
    let name = match written {
        [b'<', name @ .., b'>'] => name,
        name => name,
    };
    if name.is_empty() || name.iter().any(|&byte| byte <= b' ' || matches!(byte, b'<' | b'>')) {
        return Err(Error::input(format!(
            "the contig name {} is empty, or holds a space or an angle bracket",
            quote(written)
        )));
    }
    utf8(name)
}
