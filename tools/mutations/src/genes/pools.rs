//! Features that pool the variants of a gene, each of which is too rare to learn from alone.

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};

use super::gene::Gene;
use crate::error::Result;
use crate::sink::{Carrier, Sink};

/// The variants that a cohort had too often to pool. New samples must be read with the same set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CommonVariants(Vec<u64>);

impl CommonVariants {
    /// The number that stands for a feature's name. It is the same in every version.
    pub fn fingerprint(name: &str) -> u64 {
        xxhash_rust::xxh3::xxh3_64(name.as_bytes())
    }

    /// The set of the variants with these fingerprints.
    pub fn new(mut fingerprints: Vec<u64>) -> Self {
        fingerprints.sort_unstable();
        Self(fingerprints)
    }

    fn contains(&self, name: &str) -> bool {
        self.0.binary_search(&Self::fingerprint(name)).is_ok()
    }
}

/// What a variant does to a gene.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    Silent,
    Promoter,
    /// It changes a protein or an RNA.
    Change,
    LossOfFunction,
    /// It adds a copy of the whole gene.
    Gain,
}

#[derive(Clone, Copy)]
pub(crate) enum Pooling<'a> {
    /// Every variant, and no pools.
    Off,
    /// Only the variants whose frequency decides whether they are pooled.
    Survey,
    /// Every variant, and the pools.
    Except(&'a CommonVariants),
}

/// Passes a variant to a sink, and then the pools that it joins.
pub(super) struct Outlet<'a> {
    pooling: Pooling<'a>,
    /// The name of the variant in hand.
    pub name: String,
    pool: String,
}

impl<'a> Outlet<'a> {
    pub fn new(pooling: Pooling<'a>) -> Self {
        Self { pooling, name: String::new(), pool: String::new() }
    }

    /// Passes on the variant in hand, as one that belongs to no gene.
    pub fn pass(&self, carriers: &[Carrier], sink: &mut dyn Sink) -> Result<()> {
        if !matches!(self.pooling, Pooling::Survey) {
            sink.feature(&self.name, carriers)?;
        }
        Ok(())
    }

    /// Passes on a variant that is named after `gene`.
    pub fn pass_named(
        &mut self,
        (gene, effect): (&Gene, Effect),
        label: fmt::Arguments<'_>,
        carriers: &[Carrier],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        self.name.clear();
        write!(self.name, "{} {label}", gene.name).expect("a string takes any text");
        self.pass(carriers, sink)?;
        self.pool(gene, effect, carriers, sink)
    }

    /// Adds the variant in hand to the pools of `gene`.
    pub fn pool(
        &mut self,
        gene: &Gene,
        effect: Effect,
        carriers: &[Carrier],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let is_rare = match self.pooling {
            _ if effect == Effect::Silent => return Ok(()),
            Pooling::Off => return Ok(()),
            Pooling::Survey => return Ok(sink.feature(&self.name, carriers)?),
            Pooling::Except(common) => !common.contains(&self.name),
        };
        let rare = if effect == Effect::Promoter { " rare promoter" } else { " rare" };
        let (loses, gains) = (effect == Effect::LossOfFunction, effect == Effect::Gain);
        for (joins, pool) in [(is_rare, rare), (loses, " LoF"), (gains, " duplicated")] {
            if joins {
                self.pool.clone_from(&gene.name);
                self.pool.push_str(pool);
                sink.feature(&self.pool, carriers)?;
            }
        }
        Ok(())
    }
}
