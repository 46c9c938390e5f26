//! A first pass over the files, which finds the variants that are too common to pool.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};

use sgimc_mutations::{Carrier, Cohort, CommonVariants, Sink, Stop};

use super::translate;
use crate::error::Result;
use crate::job::Job;
use crate::stream::Sorter;

/// The fingerprints of a variant and of a sample that carries it.
type Pair = [u64; 2];
/// In place of a variant, for the pair that says a sample exists. It sorts first.
const EXISTS: u64 = 0;
const PAIRS_AT_ONCE: usize = 1 << 15;

/// The variants that at least two samples carry, and at least `share` of them all.
pub(super) fn common_variants(cohort: &Cohort, share: f64, job: &Job) -> Result<CommonVariants> {
    let sorter = gather(cohort, job)?;
    let (mut common, mut needed) = (Vec::new(), 0);
    let (mut last, mut samples, mut carriers) = (None, 0u64, 0);
    let count = |pair: Pair| {
        match last.replace(pair) {
            Some(earlier) if earlier == pair => return Ok(()),
            Some(earlier) if earlier[0] == pair[0] => carriers += 1,
            _ => (carriers, needed) = (1, ((share * samples as f64).ceil() as u64).max(2)),
        }
        if pair[0] == EXISTS {
            samples += 1;
        } else if carriers == needed {
            common.push(pair[0]);
        }
        job.check()
    };
    job.run(|| sorter.drain(count))?;
    job.note(format!(
        "{} variants that {needed} or more of the {samples} samples carry stay out of their \
         genes' pools of rare ones",
        common.len()
    ));
    Ok(CommonVariants::new(common))
}

/// The readers wait on a channel, so they are threads of their own and not those of the pool.
fn gather(cohort: &Cohort, job: &Job) -> Result<Sorter<Pair>> {
    let (next, files) = (AtomicU64::new(0), cohort.files() as u64);
    let read = |sender| {
        let mut sink = Pairs { sender, job, samples: Vec::new(), pairs: Vec::new() };
        let mut claimed = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        while let Some(file) = claimed.next().filter(|&file| file < files) {
            job.progress("finding rare variants", file + 1, files);
            crate::stream::return_freed_memory();
            let outcome = cohort.survey(file as usize, &mut sink);
            if let Err(error) = outcome.and_then(|()| Ok(sink.hand_over()?)) {
                next.store(files, Relaxed);
                return Some((file, error));
            }
        }
        None
    };
    std::thread::scope(|scope| {
        let (sender, receiver) = sync_channel::<Vec<Pair>>(job.threads());
        let senders = std::iter::repeat_n(sender, job.threads());
        let readers: Vec<_> = senders.map(|sender| scope.spawn(|| read(sender))).collect();
        let mut sorter = Sorter::new();
        for pairs in receiver {
            job.run(|| pairs.into_iter().try_for_each(|pair| sorter.push(pair)))?;
        }
        let failures = readers
            .into_iter()
            .filter_map(|reader| reader.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
        failures
            .min_by_key(|(file, _)| *file)
            .map_or(Ok(sorter), |(_, error)| Err(translate(error)))
    })
}

struct Pairs<'a> {
    sender: SyncSender<Vec<Pair>>,
    job: &'a Job,
    samples: Vec<u64>,
    pairs: Vec<Pair>,
}

impl Pairs<'_> {
    fn push(&mut self, pair: Pair) -> Result<(), Stop> {
        self.pairs.push(pair);
        if self.pairs.len() < PAIRS_AT_ONCE { Ok(()) } else { self.hand_over() }
    }

    fn hand_over(&mut self) -> Result<(), Stop> {
        self.sender.send(std::mem::take(&mut self.pairs)).map_err(|_| Stop)
    }
}

impl Sink for Pairs<'_> {
    fn sample(&mut self, number: u32, name: &str) -> Result<(), Stop> {
        let (number, sample) = (number as usize, CommonVariants::fingerprint(name));
        self.samples.resize(self.samples.len().max(number + 1), 0);
        self.samples[number] = sample;
        self.push([EXISTS, sample])
    }

    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop> {
        let variant = CommonVariants::fingerprint(name);
        carriers.iter().try_for_each(|it| self.push([variant, self.samples[it.sample as usize]]))
    }

    fn poll(&mut self) -> Result<(), Stop> {
        self.job.check().map_err(|_| Stop)
    }
}
