//! Gathers what the converter streams into batches.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use sgimc_mutations::{Carrier, Sink, Stop};

use super::translate;
use crate::error::{Error, Result};
use crate::input::values::{Batch, Code};

pub(super) struct Batches<'a> {
    batch: Batch,
    emit: &'a mut dyn FnMut(&mut Batch) -> Result<()>,
    stop: &'a AtomicBool,
    /// By number. One line of the file names as many, so they take no more memory than it does.
    samples: Vec<Sample>,
    failure: Option<Error>,
}

#[derive(Default)]
struct Sample {
    name: String,
    /// Its code in the current batch, once it has one.
    code: Option<Code>,
}

impl<'a> Batches<'a> {
    pub fn new(emit: &'a mut dyn FnMut(&mut Batch) -> Result<()>, stop: &'a AtomicBool) -> Self {
        Self { batch: Batch::default(), emit, stop, samples: Vec::new(), failure: None }
    }

    /// Passes on the last batch if reading went well, and otherwise gives the reason.
    pub fn finish<T>(mut self, outcome: sgimc_mutations::Result<T>) -> Result<T> {
        let value =
            outcome.map_err(|error| self.failure.take().unwrap_or_else(|| translate(error)))?;
        (self.emit)(&mut self.batch)?;
        Ok(value)
    }

    fn end_run(&mut self, sample: u32) {
        let Sample { name, code } = &mut self.samples[sample as usize];
        let row = *code.get_or_insert_with(|| self.batch.code(name));
        self.batch.end_run(row);
    }

    fn pass_on_if_full(&mut self) -> Result<(), Stop> {
        if self.batch.is_full() {
            self.failure = (self.emit)(&mut self.batch).err();
            self.batch.clear();
            self.samples.iter_mut().for_each(|sample| sample.code = None);
        }
        if self.failure.is_some() { Err(Stop) } else { Ok(()) }
    }
}

impl Sink for Batches<'_> {
    fn sample(&mut self, number: u32, name: &str) -> Result<(), Stop> {
        let sample = Sample { name: name.to_owned(), code: None };
        match self.samples.get_mut(number as usize) {
            Some(earlier) => *earlier = sample,
            None => self.samples.push(sample),
        }
        self.end_run(number);
        self.pass_on_if_full()
    }

    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop> {
        // In pieces, so that a feature with a million carriers does not make a huge batch.
        for carriers in carriers.chunks(1 << 14) {
            let feature = self.batch.code(name);
            for carrier in carriers {
                self.batch.push(feature, carrier.value);
                self.end_run(carrier.sample);
            }
            self.pass_on_if_full()?;
        }
        Ok(())
    }

    fn poll(&mut self) -> Result<(), Stop> {
        if self.stop.load(Relaxed) { Err(Stop) } else { Ok(()) }
    }
}
