//! Hands a file's features on as they come, each with all of its carriers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use sgimc_mutations::{Carrier, Sink, Stop};

use crate::error::{Error, Result};
use crate::input::read::FeatureSink;

pub(super) struct ByFeature<'a> {
    pub sink: &'a mut dyn FeatureSink,
    pub stop: &'a AtomicBool,
    pub failure: Option<Error>,
}

impl ByFeature<'_> {
    fn stop_on(&mut self, outcome: Result<()>) -> Result<(), Stop> {
        self.failure = outcome.err();
        if self.failure.is_some() { Err(Stop) } else { Ok(()) }
    }
}

impl Sink for ByFeature<'_> {
    fn sample(&mut self, _: u32, name: &str) -> Result<(), Stop> {
        let outcome = self.sink.sample(name);
        self.stop_on(outcome)
    }

    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop> {
        if carriers.is_empty() {
            return Ok(());
        }
        let outcome = self.sink.feature(name, carriers);
        self.stop_on(outcome)
    }

    fn poll(&mut self) -> Result<(), Stop> {
        if self.stop.load(Relaxed) { Err(Stop) } else { Ok(()) }
    }
}
