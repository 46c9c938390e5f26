//! A pass over the files ahead of the others, for the options that depend on all samples.

use std::sync::Arc;

use super::Cohort;
use crate::census::{Census, KnownSites};
use crate::error::Result;
use crate::formats::Format;
use crate::genes::Pooling;
use crate::options::MissingCalls;
use crate::sink::{Carrier, Sink, Stop};

impl Cohort {
    /// Counts the missing calls of every variant, if the options need that, within about
    /// `most_bytes`. It must come before any reading, unless [`Settings::sites`](super::Settings)
    /// has what an earlier cohort gave. `poll` is called for every record, as a chance to stop.
    pub fn count_missing_calls(
        &mut self,
        most_bytes: usize,
        poll: &dyn Fn() -> Result<(), Stop>,
    ) -> Result<Option<Arc<KnownSites>>> {
        let calls = &self.settings.calls;
        let marks = calls.missing_calls == MissingCalls::Feature;
        let has = |format| self.files.iter().any(|(input, _)| input.format == Some(format));
        let may_have_blocks = [Format::Vcf, Format::Bcf, Format::Alignment].into_iter().any(has);
        if !(calls.needs_census() || (marks && may_have_blocks)) {
            return Ok(None);
        }
        let counts_all = marks
            || calls.missing_calls == MissingCalls::Mean
            || calls.min_maf.is_some()
            || may_have_blocks
            || self.files() > 1;
        let mut census = Census::new(most_bytes, counts_all);
        let counted = (0..self.files()).try_for_each(|number| {
            self.stream(number, Pooling::Survey, Some(&mut census), &mut Polling(poll)).map(drop)
        });
        if census.is_full && !calls.needs_census() {
            self.notes.push(
                "the variants do not fit in memory, so a gVCF block without a call marks only \
                 its first base; raise --memory"
                    .into(),
            );
            return Ok(None);
        }
        counted?;
        let samples = self.names().iter().filter(|name| self.is_chosen(name)).count() as u64;
        self.settings.sites = Some(Arc::new(census.finish(samples, calls)));
        Ok(self.settings.sites.clone())
    }
}

/// Keeps nothing.
pub(super) struct Polling<'a>(pub &'a dyn Fn() -> Result<(), Stop>);

impl Sink for Polling<'_> {
    fn sample(&mut self, _: u32, _: &str) -> Result<(), Stop> {
        Ok(())
    }

    fn feature(&mut self, _: &str, _: &[Carrier]) -> Result<(), Stop> {
        Ok(())
    }

    fn poll(&mut self) -> Result<(), Stop> {
        self.0()
    }
}
