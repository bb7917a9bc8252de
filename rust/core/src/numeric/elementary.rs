//! Exponentials and logarithms of vectors. They give the same bits on every machine.

use super::simd::*;

/// ln 2 in two parts, of which the first has an exact product with any exponent.
const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
/// Adding this rounds to a whole number, and leaves its biased exponent in the low bits.
const SHIFT: f64 = (3u64 << 51) as f64 + 1023.0;

/// A power of two, and the e for which exp(x) is 1 + e times that power. The series for e has up to
/// six `pairs` of summands after its first.
#[inline(always)]
fn reduce<S: Simd, V: SimdFloat<S, Element = f64>>(simd: S, x: V, pairs: usize) -> (V, V) {
    let shifted = x * std::f64::consts::LOG2_E + SHIFT;
    let exponent = shifted - SHIFT;
    let rest = x - exponent * LN_2[0] - exponent * LN_2[1];
    let square = rest * rest;
    // The even and odd summands of the series, which do not wait on each other.
    let (mut even, mut odd) = (V::splat(simd, 0.0), V::splat(simd, 0.0));
    let mut factorial = 6_227_020_800.0;
    for power in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        if power <= 2.0 * pairs as f64 {
            odd = (odd + 1.0 / factorial) * square;
            even = (even + (power + 1.0) / factorial) * square;
        }
        factorial /= (power + 1.0) * power;
    }
    (V::from_bits(shifted.to_bits() << 52), rest + (rest * odd + even))
}

/// The exponential, to two units in the last place. It is zero below -708 and infinite above 709.
#[inline(always)]
pub(crate) fn exp<S: Simd, V: SimdFloat<S, Element = f64>>(simd: S, x: V) -> V {
    let (scale, excess) = reduce(simd, x, 6);
    let value = (excess + 1.0) * scale;
    let value = x.simd_gt(V::splat(simd, 709.0)).select(V::splat(simd, f64::INFINITY), value);
    x.simd_lt(V::splat(simd, -708.0)).select(V::splat(simd, 0.0), value)
}

/// exp(x) and exp(x) - 1, for x between -708 and 709.
#[inline(always)]
pub(crate) fn exp_and_exp_m1<S: Simd>(x: f64x8<S>) -> (f64x8<S>, f64x8<S>) {
    let (scale, excess) = reduce(x.simd, x, 6);
    ((excess + 1.0) * scale, excess * scale + (scale - 1.0))
}

/// The logarithm of a positive and normal number. Five `pairs` of summands give it to three units in
/// the last place.
#[inline(always)]
fn ln<S: Simd>(x: f64x8<S>, pairs: usize) -> f64x8<S> {
    const LOW: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    const WHOLE: f64 = (1u64 << 52) as f64;
    // x is a power of two times an m within a factor of root two of one.
    let bits = x.to_bits() + (1f64.to_bits() - LOW);
    let exponent = f64x8::from_bits((bits >> 52) | WHOLE.to_bits()) - (WHOLE + 1023.0);
    let m = f64x8::from_bits((bits & ((1 << 52) - 1)) + LOW);
    // ln m = 2 artanh s
    let s = (m - 1.0) / (m + 1.0);
    let (square, zero) = (s * s, f64x8::splat(x.simd, 0.0));
    let (fourth, mut even, mut odd) = (square * square, zero, zero);
    for &divisor in &[19.0, 15.0, 11.0, 7.0, 3.0][5 - pairs..] {
        odd = odd * fourth + 2.0 / divisor;
        even = (even + 2.0 / (divisor + 2.0)) * fourth;
    }
    exponent * LN_2[0] + (s * 2.0 + (s * (odd * square + even) + exponent * LN_2[1]))
}

/// A power of a positive number, to five figures, if that lies well within the range of a float.
#[inline(always)]
pub(crate) fn rough_power<S: Simd>(x: f64x8<S>, power: f64) -> f64x8<S> {
    let (scale, excess) = reduce(x.simd, ln(x, 1) * power, 2);
    (excess + 1.0) * scale
}

/// Replaces each of some numbers by a function of it, which takes a vector at a time.
#[inline(always)]
pub(crate) fn map_in_place<S: Simd>(
    simd: S,
    values: &mut [f64],
    function: impl Fn(f64x8<S>) -> f64x8<S>,
) {
    let (whole, rest) = values.as_chunks_mut();
    for lanes in whole {
        function(load(simd, lanes)).store_array(lanes);
    }
    if !rest.is_empty() {
        let last = function(load_from(simd, rest, 0, 1.0)).to_array();
        rest.copy_from_slice(&last[..rest.len()]);
    }
}

/// Replaces each of some numbers by its exponential.
pub(crate) fn exponentiate(values: &mut [f64]) {
    with_wide_simd!(simd => map_in_place(simd, values, #[inline(always)] |x| exp(simd, x)));
}

/// Replaces each of some positive numbers by its logarithm.
pub(crate) fn take_logarithms(values: &mut [f64]) {
    scale_logarithms(values, 1.0);
}

/// Raises some positive numbers to a power.
pub(crate) fn raise(values: &mut [f64], power: f64) {
    // Two short loops keep more vectors under way than one long one.
    scale_logarithms(values, power);
    exponentiate(values);
}

fn scale_logarithms(values: &mut [f64], factor: f64) {
    with_wide_simd!(simd => map_in_place(simd, values, #[inline(always)] |x| ln(x, 5) * factor));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    fn assert_close(found: f64, expected: f64, units: f64) {
        let is_close = (found - expected).abs() <= units * f64::EPSILON * expected.abs();
        assert!(is_close, "{found} for {expected}");
    }

    #[test]
    fn agree_with_the_standard_library() {
        let mut draws = Draws::new(5);
        for scale in [1e-9, 1.0, 40.0, 708.0] {
            let given = Vec::from_iter((0..2003).map(|_| scale * (2.0 * draws.next() - 1.0)));
            let mut exponentials = given.clone();
            exponentiate(&mut exponentials);
            let (mut logs, mut roots) = (exponentials.clone(), exponentials.clone());
            take_logarithms(&mut logs);
            raise(&mut roots, 0.5);
            for (k, x) in given.into_iter().enumerate() {
                let less = with_wide_simd!(simd => exp_and_exp_m1(f64x8::splat(simd, x)).1[3]);
                let rough =
                    with_wide_simd!(simd => rough_power(f64x8::splat(simd, x.exp()), 0.9)[1]);
                assert_close(rough, (0.9 * x).exp(), 1e-5 / f64::EPSILON);
                assert_close(less, x.exp_m1(), 3.0);
                assert_close(exponentials[k], x.exp(), 2.0);
                assert_close(logs[k], exponentials[k].ln(), 3.0);
                assert_close(roots[k], exponentials[k].sqrt(), 3.0 + x.abs());
            }
        }
    }

    #[test]
    fn every_instruction_set_gives_the_same_bits() {
        let powers = [false, true].map(|is_plain| {
            let mut values = Vec::from_iter((1..500).map(|k| f64::from(k) / 7.0));
            IS_PLAIN.set(is_plain);
            raise(&mut values, 1.7);
            values
        });
        IS_PLAIN.set(false);
        assert_eq!(powers[0], powers[1]);
    }

    #[test]
    fn exp_has_its_limits() {
        let mut extremes = [f64::NEG_INFINITY, -1e300, -709.0, 0.0, 710.0, f64::INFINITY];
        exponentiate(&mut extremes);
        assert_eq!(extremes, [0.0, 0.0, 0.0, 1.0, f64::INFINITY, f64::INFINITY]);
    }
}
