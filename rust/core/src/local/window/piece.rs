//! From the moments of a window to its normal equations, for a kernel that is one polynomial there.

use crate::local::kernel::{MAX_COEFFICIENTS, shifted_polynomial, with_coefficients};
use crate::local::{Grid, Systems, entries, entry};
use crate::numeric::simd::*;

/// A whole kernel, or one of its two sides.
pub(super) struct Piece<'a> {
    /// The kernel's coefficients in u.
    pub coefficients: [f64; MAX_COEFFICIENTS],
    pub bandwidth: f64,
    /// Whether the systems already hold the other side.
    pub is_second: bool,
    pub slots: &'a [usize],
    pub width: usize,
    /// Whether the regressors are pool means, which can be far smaller than the powers of s that
    /// they were computed from.
    pub pooled: bool,
}

impl Piece<'_> {
    /// Combines the moments with the kernel, which has so many coefficients.
    pub fn apply(&self, count: usize, moments: &Grid, systems: &mut Systems) {
        with_simd!(simd => {
            with_coefficients!(count, COUNT => self.apply_as::<_, COUNT>(simd, moments, systems))
        });
    }

    #[inline(always)]
    fn apply_as<S: Simd, const COUNT: usize>(
        &self,
        simd: S,
        moments: &Grid,
        systems: &mut Systems,
    ) {
        let Self { coefficients, bandwidth, is_second, slots, width, pooled } = *self;
        let (n_regressors, inverse, zero) =
            (systems.n_regressors, 1.0 / bandwidth, f64x8::splat(simd, 0.0));
        let growth: f64 = coefficients.iter().map(|coefficient| coefficient.abs()).sum();
        for group in 0..systems.groups() {
            // u = (s - offset) / bandwidth
            let shift = systems.group_offsets(simd, group) * inverse;
            let mut in_s = shifted_polynomial::<S, COUNT>(&coefficients, zero + 1.0, shift);
            let mut scale = 1.0;
            for coefficient in &mut in_s[1..] {
                scale *= inverse;
                *coefficient *= scale;
            }

            let moments = moments.group(group);
            let (sums, magnitudes) =
                systems.sums.group_mut(group).split_at_mut(entries(n_regressors));
            for (sum, &slot) in sums.iter_mut().zip(slots) {
                let moments = &moments[slot..=slot + (COUNT - 1) * width];
                let mut total = in_s[0] * moments[0].load(simd);
                for power in 1..COUNT {
                    total += in_s[power] * moments[power * width].load(simd);
                }
                sum.store(if is_second { sum.load(simd) + total } else { total });
            }
            let mut floor = zero;
            for (a, magnitude) in magnitudes.iter_mut().enumerate() {
                if pooled && a > 0 {
                    let squares = moments[2 * width].load(simd);
                    floor = if a == 1 {
                        squares
                    } else {
                        floor * squares / (moments[0].load(simd) + f64::MIN_POSITIVE)
                    };
                }
                let own = moments[slots[entry(n_regressors, a, a)]].load(simd) * growth + floor;
                magnitude.store(if is_second { magnitude.load(simd) + own } else { own });
            }
        }
    }
}
