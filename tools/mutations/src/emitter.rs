//! The way out of every reader: applies the options, names what was found, and feeds the sink.

use std::fmt::Write;

use crate::cohort::{Manifest, Settings};
use crate::contigs::Contigs;
use crate::error::{Error, Result, quote};
use crate::genes::{Annotator, Pooling};
use crate::options::{CallOptions, MissingCalls, MixedCalls};
use crate::sink::{Carrier, Sink};
use crate::summary::Summary;
use crate::text::utf8;
use crate::variant::Variant;

pub(crate) struct Emitter<'a> {
    pub summary: Summary,
    pub options: &'a CallOptions,
    pub contigs: Contigs<'a>,
    settings: &'a Settings,
    manifest: &'a Manifest,
    pooling: Pooling<'a>,
    /// Present while the current contig is in the reference.
    annotator: Option<Annotator<'a>>,
    sink: &'a mut dyn Sink,
    name: String,
}

impl<'a> Emitter<'a> {
    pub fn new(
        settings: &'a Settings,
        manifest: &'a Manifest,
        pooling: Pooling<'a>,
        sink: &'a mut dyn Sink,
    ) -> Self {
        Self {
            summary: Summary::default(),
            options: &settings.calls,
            contigs: Contigs::new(settings),
            settings,
            manifest,
            pooling,
            annotator: None,
            sink,
            name: String::new(),
        }
    }

    /// A sample whose name is settled.
    pub fn sample(&mut self, number: usize, name: &str) -> Result<()> {
        self.flush()?;
        Ok(self.sink.sample(number as u32, name)?)
    }

    /// A sample that a record names, and that the manifest may rename.
    pub fn listed_sample(&mut self, number: usize, name: &[u8]) -> Result<()> {
        match utf8(name)? {
            "" => Err(Error::input("the sample has no name")),
            name => self.sample(number, self.manifest.sample(name).unwrap_or(name)),
        }
    }

    /// Starts a record that has no place on a contig.
    pub fn poll(&mut self) -> Result<()> {
        Ok(self.sink.poll()?)
    }

    /// Starts a record. The variants that follow lie on `contig`, from `position` on.
    pub fn move_to(&mut self, contig: &[u8], position: u64) -> Result<()> {
        if self.contigs.enter(contig)? {
            self.flush()?;
            let known = self.settings.genome.as_ref().and_then(|it| it.contig(self.contigs.name()));
            self.annotator = known.map(|contig| Annotator::new(contig, self.pooling));
        }
        if let Some(annotator) = &mut self.annotator {
            annotator.move_to(position, self.sink)?;
        }
        self.poll()
    }

    /// Whether the reference has `allele` at `position` of the current contig.
    pub fn is_reference(&self, position: u64, allele: &[u8]) -> bool {
        self.annotator.as_ref().is_some_and(|it| it.contig().holds(position, allele))
    }

    /// What a sample gets for `copies` of an allele that make up `share` of its call.
    /// Nothing, if the options drop mixed calls.
    pub fn carrier(&self, sample: usize, copies: usize, share: f32) -> Option<Carrier> {
        let mixed = share < 1.0;
        let value = match self.options.mixed_calls {
            MixedCalls::Absent | MixedCalls::Missing if mixed => return None,
            MixedCalls::Share => share,
            _ if self.options.dosage => copies as f32,
            _ => 1.0,
        };
        (value > 0.0).then_some(Carrier { sample: sample as u32, value, mixed })
    }

    /// Counts a mixed call. True if the options take it as missing.
    pub fn count_mixed(&mut self) -> bool {
        self.summary.mixed_calls += 1;
        self.options.mixed_calls == MixedCalls::Missing
    }

    /// Counts a missing call. The result carries the feature that marks it, if there is to be one.
    pub fn count_missing(&mut self, sample: usize) -> Result<Option<Carrier>> {
        self.summary.missing_calls += 1;
        match self.options.missing_calls {
            MissingCalls::Absent => Ok(None),
            MissingCalls::Feature => {
                Ok(Some(Carrier { sample: sample as u32, value: 1.0, mixed: false }))
            }
            MissingCalls::Refuse => {
                Err(Error::input("a call is missing, which --missing-calls refuse forbids"))
            }
        }
    }

    /// A feature that the file names itself.
    pub fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<()> {
        if !carriers.is_empty() && !matches!(self.pooling, Pooling::Survey) {
            self.sink.feature(name, carriers)?;
        }
        Ok(())
    }

    /// A change of bases. False if it changes nothing.
    pub fn variant(&mut self, variant: Variant<'_>, carriers: &[Carrier]) -> Result<bool> {
        if variant.reference.eq_ignore_ascii_case(variant.alternative) {
            return Ok(false);
        }
        self.contigs.count_variant();
        match &mut self.annotator {
            Some(annotator) => annotator.variant(variant, carriers, self.sink)?,
            None => {
                variant.trimmed(1).write_name(self.contigs.name(), &mut self.name);
                self.named(carriers)?;
            }
        }
        Ok(true)
    }

    /// A symbolic allele or a breakend, which is neither trimmed nor changed in case.
    pub fn structural(
        &mut self,
        variant: Variant<'_>,
        length: Option<u64>,
        carriers: &[Carrier],
    ) -> Result<()> {
        self.contigs.count_variant();
        variant.write_site(self.contigs.name(), &mut self.name);
        self.name.push_str(utf8(variant.alternative)?);
        if let Some(length) = length {
            write!(self.name, ":{length}").expect("a string takes any text");
            let deletes =
                matches!(variant.alternative.strip_prefix(b"<DEL"), Some([b'>' | b':', ..]));
            if let Some(annotator) = self.annotator.as_mut().filter(|_| deletes) {
                annotator.long_deletion(
                    &self.name,
                    variant.position + 1,
                    length,
                    carriers,
                    self.sink,
                )?;
            }
        }
        self.named(carriers)
    }

    /// The samples without a call at a site.
    pub fn missing_site(&mut self, site: Variant<'_>, samples: &[Carrier]) -> Result<()> {
        if samples.is_empty() {
            return Ok(());
        }
        site.write_site(self.contigs.name(), &mut self.name);
        self.name.push_str("missing");
        self.named(samples)
    }

    fn named(&mut self, carriers: &[Carrier]) -> Result<()> {
        let name = std::mem::take(&mut self.name);
        self.feature(&name, carriers)?;
        self.name = name;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.annotator.as_mut().map_or(Ok(()), |annotator| annotator.flush(self.sink))
    }

    pub fn finish(mut self) -> Result<Summary> {
        self.flush()?;
        self.contigs.finish(&mut self.summary)?;
        self.summary.files = 1;
        Ok(self.summary)
    }
}

/// `name` followed by a word, for the feature that marks a missing call of a named feature.
pub(crate) fn missing_name(name: &str) -> String {
    format!("{name} missing")
}

pub(crate) fn feature_name(name: &[u8]) -> Result<&str> {
    match utf8(name.trim_ascii())? {
        "" => Err(Error::input(format!("the feature's name {} is empty", quote(name)))),
        name => Ok(name),
    }
}
