//! A short way for a whole record of diploid calls that have nothing but their two alleles.

use super::Calls;
use crate::emitter::Emitter;
use crate::options::MixedCalls;
use crate::sink::Carrier;

impl Calls {
    /// Does what [`Calls::add`] would do for each of `pairs`, if the record and the options are
    /// plain enough. Returns the samples that are left to it: those with an allele other than 0 and 1.
    pub(in crate::formats) fn add_pairs(
        &mut self,
        pairs: &[[u16; 2]],
        out: &mut Emitter<'_>,
    ) -> Option<Vec<usize>> {
        let is_plain = self.passes
            && self.samples > 1
            && self.alleles.written == 1
            && self.alleles.are_as_written()
            && out.options.min_depth.is_none()
            && !matches!(out.options.mixed_calls, MixedCalls::Missing | MixedCalls::Share);
        if !is_plain {
            return None;
        }
        let value = |copies, share| out.carrier(0, copies, share).map_or(0.0, |it| it.value);
        let values = [0.0, value(1.0, Some(0.5)), value(2.0, None)];
        let carriers = &mut self.carriers[1];
        carriers.resize(pairs.len(), Carrier { sample: 0, value: 0.0, mixed: false });
        let (mut count, mut mixed, mut all_copies, mut skipped) = (0, 0, 0, 0);
        let mut others = Vec::new();
        for (sample, &[one, other]) in pairs.iter().enumerate() {
            if out.skips(sample) {
                skipped += 1;
            } else if one | other > 1 {
                others.push(sample);
            } else {
                // Who carries an allele cannot be predicted, so nothing here branches on it.
                let copies = usize::from(one + other);
                let value = values[copies];
                carriers[count] = Carrier { sample: sample as u32, value, mixed: copies == 1 };
                count += usize::from(value.to_bits() != 0);
                mixed += u64::from(copies == 1);
                all_copies += copies;
            }
        }
        carriers.truncate(count);
        out.summary.mixed_calls += mixed;
        if out.counts_shares() {
            self.shares[1] += all_copies as f64 / 2.0;
        }
        self.any_genotype |= others.len() < pairs.len();
        self.any_called |= others.len() + skipped < pairs.len();
        Some(others)
    }
}
