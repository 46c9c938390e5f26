//! Operations on rows of factors, in the widest instructions that the processor has.

use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x16};

/// Rows of factors are padded to a multiple of this many numbers: one cache line.
pub(crate) const LANE: usize = 16;

pub(crate) fn padded(width: usize) -> usize {
    width.max(1).next_multiple_of(LANE)
}

/// Runs `$body` with `$simd` bound to AVX-512, AVX2, or else the target's baseline, such as NEON.
/// What the body calls in its loops must be `#[inline(always)]`, or it is compiled without them.
macro_rules! dispatch {
    ($level:expr, $simd:pat => $body:expr) => {{
        use fearless_simd::{Level, Simd as _};
        match $level {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(token) => token.vectorize(
                #[inline(always)]
                || {
                    let $simd = token;
                    $body
                },
            ),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(token) => token.vectorize(
                #[inline(always)]
                || {
                    let $simd = token;
                    $body
                },
            ),
            _ => {
                let $simd = $crate::kernel::baseline();
                $body
            }
        }
    }};
}
pub(crate) use dispatch;

/// Like [`dispatch`], with `$vectors` bound to the [`Vectors`] of this processor and width.
macro_rules! vectorised {
    ($width:expr, |$vectors:ident| $body:expr) => {{
        let width: usize = $width;
        $crate::kernel::dispatch!(fearless_simd::Level::new(), simd => {
            if width == $crate::kernel::LANE {
                let $vectors = $crate::kernel::Vectors::<_, 1>::new(simd, width);
                $body
            } else {
                let $vectors = $crate::kernel::Vectors::<_, 0>::new(simd, width);
                $body
            }
        })
    }};
}
pub(crate) use vectorised;

/// The instructions that every processor of the target has.
#[inline(always)]
pub(crate) fn baseline() -> impl Simd {
    #[cfg(target_arch = "x86_64")]
    let token = Level::baseline().as_sse2();
    #[cfg(target_arch = "aarch64")]
    let token = Level::baseline().as_neon();
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let token = Some(fearless_simd::Fallback::new());
    token.expect("the target guarantees them")
}

/// Every instruction set that this processor can run, the widest first.
#[cfg(test)]
pub(crate) fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(target_arch = "x86_64")]
    let narrower = best.as_avx2().map(Level::Avx2);
    #[cfg(not(target_arch = "x86_64"))]
    let narrower = None;
    [best].into_iter().chain(narrower).chain([Level::baseline()]).collect()
}

pub(crate) fn best_level() -> Level {
    Level::new()
}

/// Row operations for one instruction set. `LANES` is the width in lanes, or 0 for any width.
#[derive(Clone, Copy)]
pub(crate) struct Vectors<S, const LANES: usize> {
    simd: S,
    width: usize,
}

impl<S: Simd, const LANES: usize> Vectors<S, LANES> {
    #[inline(always)]
    pub fn new(simd: S, width: usize) -> Self {
        Self { simd, width }
    }

    #[inline(always)]
    pub fn simd(self) -> S {
        self.simd
    }

    #[inline(always)]
    pub fn width(self) -> usize {
        if LANES == 0 { self.width } else { LANES * LANE }
    }

    /// The same instructions, on rows of one lane.
    #[inline(always)]
    pub fn one_lane(self) -> Vectors<S, 1> {
        Vectors::new(self.simd, LANE)
    }

    #[inline(always)]
    pub fn lanes(self) -> usize {
        self.width() / LANE
    }

    #[inline(always)]
    pub fn row(self, rows: &[f32], row: usize) -> &[f32] {
        &rows[row * self.width()..(row + 1) * self.width()]
    }

    #[inline(always)]
    pub fn row_mut(self, rows: &mut [f32], row: usize) -> &mut [f32] {
        &mut rows[row * self.width()..(row + 1) * self.width()]
    }

    #[inline(always)]
    pub fn splat(self, value: f32) -> f32x16<S> {
        f32x16::splat(self.simd, value)
    }

    #[inline(always)]
    pub fn load(self, values: &[f32], lane: usize) -> f32x16<S> {
        f32x16::load_array_ref(self.simd, &values.as_chunks().0[lane])
    }

    #[inline(always)]
    pub fn store(self, values: &mut [f32], lane: usize, vector: f32x16<S>) {
        vector.store_array(&mut values.as_chunks_mut().0[lane]);
    }

    #[inline(always)]
    pub fn dot(self, left: &[f32], right: &[f32]) -> f32 {
        let mut sum = self.load(left, 0) * self.load(right, 0);
        for lane in 1..self.lanes() {
            sum = self.load(left, lane).mul_add(self.load(right, lane), sum);
        }
        sum.reduce_sum()
    }

    /// `target += scale · source`.
    #[inline(always)]
    pub fn add_scaled(self, target: &mut [f32], scale: f32, source: &[f32]) {
        for lane in 0..self.lanes() {
            let sum = self.load(source, lane).mul_add(scale, self.load(target, lane));
            self.store(target, lane, sum);
        }
    }

    #[inline(always)]
    pub fn copy(self, target: &mut [f32], source: &[f32]) {
        for lane in 0..self.lanes() {
            self.store(target, lane, self.load(source, lane));
        }
    }

    #[inline(always)]
    pub fn clear(self, target: &mut [f32]) {
        for lane in 0..self.lanes() {
            self.store(target, lane, self.splat(0.0));
        }
    }

    /// `target += weights' · matrix`, where `matrix` has a row for each weight, a multiple of four.
    #[inline(always)]
    pub fn add_product(self, target: &mut [f32], weights: &[f32], matrix: &[f32]) {
        for lane in 0..self.lanes() {
            let mut sums = [self.splat(0.0); 4];
            let groups = matrix.chunks_exact(4 * self.width());
            for (weights, rows) in weights.as_chunks::<4>().0.iter().zip(groups) {
                for (at, sum) in sums.iter_mut().enumerate() {
                    *sum = self.load(self.row(rows, at), lane).mul_add(weights[at], *sum);
                }
            }
            let sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
            self.store(target, lane, self.load(target, lane) + sum);
        }
    }

    /// `target += left · right`, number by number.
    #[inline(always)]
    pub fn add_products(self, target: &mut [f32], left: &[f32], right: &[f32]) {
        for lane in 0..self.lanes() {
            let product = self.load(left, lane) * self.load(right, lane);
            self.store(target, lane, self.load(target, lane) + product);
        }
    }

    /// `target += scale · source²`, place by place.
    #[inline(always)]
    pub fn add_squares(self, target: &mut [f32], scale: f32, source: &[f32]) {
        for lane in 0..self.lanes() {
            let source = self.load(source, lane);
            self.store(target, lane, (source * scale).mul_add(source, self.load(target, lane)));
        }
    }

    /// `Σ weight · value²`.
    #[inline(always)]
    pub fn weighted_squares(self, values: &[f32], weights: &[f32]) -> f32 {
        let mut sum = self.splat(0.0);
        for lane in 0..self.lanes() {
            let values = self.load(values, lane);
            sum = (values * self.load(weights, lane)).mul_add(values, sum);
        }
        sum.reduce_sum()
    }

    /// `Σ weight · |value|`.
    #[inline(always)]
    pub fn weighted_magnitudes(self, values: &[f32], weights: &[f32]) -> f32 {
        let mut sum = self.splat(0.0);
        for lane in 0..self.lanes() {
            sum = self.load(values, lane).abs().mul_add(self.load(weights, lane), sum);
        }
        sum.reduce_sum()
    }

    /// Moves each number towards zero by `threshold`, and no further.
    #[inline(always)]
    pub fn soften(self, values: f32x16<S>, threshold: f32) -> f32x16<S> {
        values - values.min(threshold).max(-threshold)
    }

    /// `target += Σ weight · l r'` over `terms`, where each `l` has `left_lanes` lanes.
    #[inline(always)]
    pub fn add_outer<'a>(
        self,
        target: &mut [f32],
        left_lanes: usize,
        terms: impl Iterator<Item = (f32, &'a [f32], &'a [f32])> + Clone,
    ) {
        for down in 0..left_lanes {
            for across in 0..self.lanes() {
                let mut sums = [self.splat(0.0); LANE];
                for (weight, left, right) in terms.clone() {
                    let scaled = self.load(right, across) * weight;
                    for (sum, &scalar) in sums.iter_mut().zip(&left.as_chunks::<LANE>().0[down]) {
                        *sum = scaled.mul_add(scalar, *sum);
                    }
                }
                for (at, sum) in sums.into_iter().enumerate() {
                    let line = self.row_mut(target, down * LANE + at);
                    self.store(line, across, self.load(line, across) + sum);
                }
            }
        }
    }
}
