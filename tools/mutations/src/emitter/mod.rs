//! The way out of every reader: applies the options, names what was found, and feeds the sink.

mod alleles;
mod missing;

use crate::census::Census;
use crate::cohort::{ChosenSamples, Manifest, Settings};
use crate::contigs::Contigs;
use crate::error::{Error, Result, quote};
use crate::genes::{Annotator, Contig, Genome, Pooling};
use crate::options::{CallOptions, MixedCalls};
use crate::sink::{Carrier, Sink};
use crate::summary::{Event, Summary};
use crate::text::utf8;
pub(crate) use alleles::{Change, Copies, NameSet};

pub(crate) struct Emitter<'a> {
    pub summary: Summary,
    pub options: &'a CallOptions,
    pub contigs: Contigs<'a>,
    settings: &'a Settings,
    manifest: &'a Manifest,
    chosen: Option<&'a ChosenSamples>,
    /// By a sample's number. It is empty if all are chosen.
    is_skipped: Vec<bool>,
    pooling: Pooling<'a>,
    /// Present while the current contig is in the reference.
    annotator: Option<Annotator<'a>>,
    /// Present while the variants are only counted.
    census: Option<&'a mut Census>,
    sink: &'a mut dyn Sink,
    name: String,
}

impl<'a> Emitter<'a> {
    pub fn new(
        settings: &'a Settings,
        (manifest, chosen): (&'a Manifest, Option<&'a ChosenSamples>),
        pooling: Pooling<'a>,
        census: Option<&'a mut Census>,
        sink: &'a mut dyn Sink,
    ) -> Self {
        Self {
            summary: Summary::default(),
            options: &settings.calls,
            contigs: Contigs::new(settings),
            settings,
            manifest,
            chosen,
            is_skipped: Vec::new(),
            pooling,
            annotator: None,
            census,
            sink,
            name: String::new(),
        }
    }

    /// A sample whose name is settled.
    pub fn sample(&mut self, number: usize, name: &str) -> Result<()> {
        self.flush()?;
        if let Some(chosen) = self.chosen {
            self.is_skipped.resize(self.is_skipped.len().max(number + 1), false);
            self.is_skipped[number] = !chosen.has(name);
        }
        Ok(self.sink.sample(number as u32, name)?)
    }

    /// Whether a sample is not among those chosen, so that its calls count for nothing.
    #[inline]
    pub fn skips(&self, sample: usize) -> bool {
        self.is_skipped.get(sample) == Some(&true)
    }

    /// Whether a record with these IDs is among the chosen variants. A marker has no `position`.
    #[inline]
    pub fn is_chosen(&mut self, ids: &[u8], position: Option<u64>) -> bool {
        let Some(chosen) = &self.settings.variants else { return true };
        self.summary.record(Event::ListRead, 1);
        chosen.has(ids, position.map(|position| (self.contigs.name(), position)))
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
            self.census.iter_mut().for_each(|census| census.restart());
            let known = self.genome().and_then(|genome| genome.contig(self.contigs.name()));
            self.annotator = known.map(|contig| Annotator::new(contig, self.pooling));
        }
        if let Some(annotator) = &mut self.annotator {
            annotator.move_to(position, self.sink)?;
        }
        self.poll()
    }

    pub fn genome(&self) -> Option<&'a Genome> {
        self.settings.genome.as_deref()
    }

    /// The current contig, if the reference has it.
    pub fn reference(&self) -> Option<&'a Contig> {
        self.annotator.as_ref().map(Annotator::contig)
    }

    /// Whether one code of a FILTER or FT field lets its record or call through.
    #[inline]
    pub fn keeps(&mut self, code: &[u8]) -> bool {
        if matches!(code, b"PASS" | b"." | b"") {
            return true;
        }
        let is_kept = self.options.keeps(code);
        if is_kept {
            self.summary.count_kept_filter(&String::from_utf8_lossy(code));
        }
        is_kept
    }

    pub fn wants_shares(&self) -> bool {
        self.options.mixed_calls == MixedCalls::Share
    }

    /// What a sample gets for `copies` of an allele, which has a `share` if the call is mixed.
    /// Nothing, if the options drop mixed calls.
    pub fn carrier(&self, sample: usize, copies: f32, share: Option<f32>) -> Option<Carrier> {
        let mixed = share.is_some();
        let value = match self.options.mixed_calls {
            MixedCalls::Absent | MixedCalls::Missing if mixed => return None,
            // Imputation gives a trace of every variant to nearly every sample.
            _ if copies < 0.5 && matches!(self.pooling, Pooling::Survey) && !self.is_census() => {
                return None;
            }
            MixedCalls::Share => share.unwrap_or(1.0),
            _ if self.options.dosage => copies,
            _ => 1.0,
        };
        (value > 0.0).then_some(Carrier { sample: sample as u32, value, mixed })
    }

    /// Counts a mixed call. True if the options take it as missing.
    pub fn count_mixed(&mut self) -> bool {
        self.summary.mixed_calls += 1;
        self.options.mixed_calls == MixedCalls::Missing
    }

    /// A feature that the file names itself.
    pub fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<()> {
        if !carriers.is_empty() && !matches!(self.pooling, Pooling::Survey) {
            self.summary.record(Event::Feature, 1);
            self.sink.feature(name, carriers)?;
        }
        Ok(())
    }

    fn pass_name(&mut self, carriers: &[Carrier]) -> Result<()> {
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

/// The feature for an allele of a marker that has no position, or whose alleles are not bases.
pub(crate) fn marker_name(marker: &[u8], allele: &[u8]) -> Result<String> {
    Ok(format!("{}_{}", feature_name(marker)?, utf8(allele)?))
}

pub(crate) fn feature_name(name: &[u8]) -> Result<&str> {
    match utf8(name.trim_ascii())? {
        "" => Err(Error::input(format!("the feature's name {} is empty", quote(name)))),
        name => Ok(name),
    }
}
