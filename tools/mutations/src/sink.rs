//! Where samples and features go.

use crate::error::{Cause, Error};

/// A sample that has a feature.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Carrier {
    /// The number that [`Sink::sample`] gave the sample.
    pub sample: u32,
    /// Finite and not zero.
    pub value: f32,
    /// Whether the sample's call held another allele too.
    pub mixed: bool,
}

/// A sink's request to stop reading. The sink keeps its own reason.
#[derive(Clone, Copy, Debug)]
pub struct Stop;

impl From<Stop> for Error {
    fn from(_: Stop) -> Self {
        Cause::Stopped.into()
    }
}

/// Receives a feature, the ID of its variant, and the allele that it counts.
pub type TakeId<'a> = dyn FnMut(&str, &str, &str) -> Result<(), Stop> + 'a;

/// Receives the contents of one file.
pub trait Sink {
    /// A sample exists, whether or not it carries anything, and has `number` from now on.
    /// Numbers count up from 0. A format with one sample to a line gives each the number 0.
    fn sample(&mut self, number: u32, name: &str) -> Result<(), Stop>;

    /// These samples have a feature. A pair may come again; its largest value stands.
    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop>;

    /// Called for every record, even one that yields nothing, as a chance to stop.
    fn poll(&mut self) -> Result<(), Stop> {
        Ok(())
    }
}
