//! Vector arithmetic, with the instruction set chosen at run time.
//!
//! Nothing here fuses a multiplication with an addition, and the vectors have fixed lengths, so
//! every instruction set gives the same bits. AVX2 saves about a third of the instructions of a
//! sweep. Those are its limit, rather than arithmetic or memory: most move sums into lanes.
//!
//! A function that takes a `simd` token, and any closure in it that touches a vector, must be
//! `#[inline(always)]`, or do its work inside `apart!`. Otherwise it is compiled without the
//! instructions, and is many times slower.

pub(crate) use fearless_simd::prelude::*;
pub(crate) use fearless_simd::{f64x4, f64x8, i64x8};

/// The instruction sets that get code of their own. Each further one would lengthen every build.
#[cfg(target_arch = "x86_64")]
pub(crate) enum Instructions {
    Avx2(fearless_simd::Avx2),
    Sse2(fearless_simd::Sse2),
}

#[cfg(test)]
thread_local! {
    /// Lets a test run the code for processors without AVX2.
    pub(crate) static IS_PLAIN: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(target_arch = "x86_64")]
impl Instructions {
    #[inline(always)]
    pub fn best() -> Self {
        use fearless_simd::Level;

        let may_choose = cfg!(feature = "dispatch");
        #[cfg(test)]
        let may_choose = may_choose && !IS_PLAIN.get();
        match Level::new().as_avx2() {
            Some(avx2) if may_choose => Self::Avx2(avx2),
            _ => Self::Sse2(Level::baseline().as_sse2().expect("x86-64 includes SSE2")),
        }
    }
}

/// Evaluates an expression with a name bound to the token of the best instruction set.
#[cfg(target_arch = "x86_64")]
macro_rules! with_simd {
    ($simd:ident => $body:expr) => {
        match $crate::numeric::simd::Instructions::best() {
            $crate::numeric::simd::Instructions::Avx2($simd) => {
                $crate::numeric::simd::apart!($simd => $body)
            }
            $crate::numeric::simd::Instructions::Sse2($simd) => {
                $crate::numeric::simd::apart!($simd => $body)
            }
        }
    };
}
#[cfg(not(target_arch = "x86_64"))]
macro_rules! with_simd {
    ($simd:ident => $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
pub(crate) use with_simd;

/// Gives an expression the token's instructions, in a function that is not inlined.
macro_rules! apart {
    ($simd:ident => $body:expr) => {
        fearless_simd::Simd::vectorize(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use apart;

/// The four values from `first` on, with `filler` past the end.
#[inline(always)]
pub(crate) fn load_four<S: Simd>(simd: S, values: &[f64], first: usize, filler: f64) -> f64x4<S> {
    let at = |lane: usize| values.get(first + lane).copied().unwrap_or(filler);
    match values.get(first..first + 4) {
        Some(four) => f64x4::from_slice(simd, four),
        None => f64x4::load_array(simd, [at(0), at(1), at(2), at(3)]),
    }
}

/// Adds a vector to four numbers in memory.
#[inline(always)]
pub(crate) fn add_four<S: Simd>(total: &mut [f64; 4], summand: f64x4<S>) {
    (f64x4::load_array(summand.simd, *total) + summand).store_array(total);
}

/// Exchanges the rows and columns of a square.
#[inline(always)]
pub(crate) fn transpose<S: Simd>([a, b, c, d]: [f64x4<S>; 4]) -> [f64x4<S>; 4] {
    let simd = a.simd;
    let (ab_even, ab_odd) = (
        f64x4::load_array(simd, [a[0], b[0], a[2], b[2]]).split(),
        f64x4::load_array(simd, [a[1], b[1], a[3], b[3]]).split(),
    );
    let (cd_even, cd_odd) = (
        f64x4::load_array(simd, [c[0], d[0], c[2], d[2]]).split(),
        f64x4::load_array(simd, [c[1], d[1], c[3], d[3]]).split(),
    );
    [
        ab_even.0.combine(cd_even.0),
        ab_odd.0.combine(cd_odd.0),
        ab_even.1.combine(cd_even.1),
        ab_odd.1.combine(cd_odd.1),
    ]
}

/// The exponential, to two units in the last place. It is zero below -708 and infinite above 709.
#[inline(always)]
pub(crate) fn exp<S: Simd, V: SimdFloat<S, Element = f64>>(simd: S, x: V) -> V {
    // ln 2 in two parts, of which the first has an exact product with any exponent.
    const LN_2: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    // Adding this rounds to a whole number, and leaves its biased exponent in the low bits.
    const SHIFT: f64 = (3u64 << 51) as f64 + 1023.0;
    let shifted = x * std::f64::consts::LOG2_E + SHIFT;
    let exponent = shifted - SHIFT;
    let rest = x - exponent * LN_2[0] - exponent * LN_2[1];
    let square = rest * rest;
    // The even and odd summands of the series, which do not wait on each other.
    let (mut even, mut odd) = (V::splat(simd, 0.0), V::splat(simd, 0.0));
    let mut factorial = 6_227_020_800.0;
    for power in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        odd = (odd + 1.0 / factorial) * square;
        even = (even + (power + 1.0) / factorial) * square;
        factorial /= (power + 1.0) * power;
    }
    let value = (rest + (rest * odd + even) + 1.0) * V::from_bits(shifted.to_bits() << 52);
    let value = x.simd_gt(V::splat(simd, 709.0)).select(V::splat(simd, f64::INFINITY), value);
    x.simd_lt(V::splat(simd, -708.0)).select(V::splat(simd, 0.0), value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn exp_agrees_with_the_standard_library() {
        let at = |x: f64| with_simd!(simd => exp(simd, f64x4::splat(simd, x))[2]);
        let mut draws = Draws::new(5);
        for scale in [1e-9, 1.0, 40.0, 708.0] {
            for x in (0..2000).map(|_| scale * (2.0 * draws.next() - 1.0)) {
                assert!((at(x) / x.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "at {x}");
            }
        }
        let extremes = [f64::NEG_INFINITY, -1e300, -709.0, 0.0, 710.0, f64::INFINITY];
        assert_eq!(extremes.map(at), [0.0, 0.0, 0.0, 1.0, f64::INFINITY, f64::INFINITY]);
    }
}
