//! Tables with a vector for each code, whose digits are in base 2 or 3.
//!
//! The codes below `place` are those of the lower digits, so a table grows and shrinks a digit at a time.

use fearless_simd::prelude::*;

/// Extends a table of Σ digit · term by the digit that is worth `place`. A 2 counts as `two`.
#[inline(always)]
pub(super) fn push_digit<S: Simd, V: SimdFloat<S, Element = f32>, const N: usize>(
    simd: S,
    table: &mut [[f32; N]],
    [base, place]: [usize; 2],
    (term, two): (V, f32),
) {
    for code in 0..place {
        let without = V::from_slice(simd, &table[code]);
        (without + term).store_slice(&mut table[place + code]);
        if base == 3 {
            term.mul_add(two, without).store_slice(&mut table[2 * place + code]);
        }
    }
}

/// Sums away the highest digit, which is worth `place`. Returns the sums where it was 1, and 2.
#[inline(always)]
pub(super) fn pop_digit<S: Simd, V: SimdFloat<S, Element = f32>, const N: usize>(
    simd: S,
    table: &mut [[f32; N]],
    [base, place]: [usize; 2],
) -> [V; 2] {
    let [mut ones, mut twos] = [V::splat(simd, 0.0); 2];
    for code in 0..place {
        let mut with = V::from_slice(simd, &table[place + code]);
        ones += with;
        if base == 3 {
            let with_two = V::from_slice(simd, &table[2 * place + code]);
            twos += with_two;
            with += with_two;
        }
        (V::from_slice(simd, &table[code]) + with).store_slice(&mut table[code]);
    }
    [ones, twos]
}
