//! Exact window sums at a few targets, with other values at the sources in each lane.

use crate::local::kernel::{Kernel, MAX_COEFFICIENTS};
use crate::local::window::Arm;
use crate::local::{Lanes, MAX_REGRESSORS, powers};
use crate::numeric::simd::*;

/// The most powers of the distance in a normal matrix, and the most with a kernel's.
pub(super) const MOST_POWERS: usize = 2 * MAX_REGRESSORS - 3;
const MOST_MOMENTS: usize = MOST_POWERS + MAX_COEFFICIENTS - 1;

/// The windows of one bandwidth and a polynomial kernel.
pub(super) struct Sweep<'a> {
    pub sources: &'a [f64],
    pub targets: Vec<f64>,
    pub kernel: Kernel,
    /// Each with the kernel's coefficients on its side, in the distance.
    arms: Vec<(Arm, [f64; MAX_COEFFICIENTS])>,
}

impl<'a> Sweep<'a> {
    pub fn new(sources: &'a [f64], targets: Vec<f64>, kernel: Kernel, bandwidth: f64) -> Self {
        let scales: [f64; MAX_COEFFICIENTS] = powers(bandwidth.recip());
        let arms = Arm::cut(sources, &targets, kernel, bandwidth).into_iter().map(|arm| {
            let own = kernel.coefficients_on(arm.side);
            (arm, std::array::from_fn(|power| own[power] * scales[power]))
        });
        Self { sources, kernel, arms: arms.collect(), targets }
    }

    /// For each target, `count` sums of K times the values times a power of the distance. With
    /// `sizes`, it also adds to those the size of what cancelled in each.
    pub fn sums(&self, values: &[Lanes], count: usize, sizes: Option<&mut [Lanes]>) -> Vec<Lanes> {
        let mut sums = vec![Lanes::ZERO; self.targets.len() * count];
        let out = (&mut sums[..], sizes);
        match count + self.kernel.coefficients().len() - 1 {
            ..=4 => with_simd!(simd => self.run::<_, 4>(simd, values, count, out)),
            5 => with_simd!(simd => self.run::<_, 5>(simd, values, count, out)),
            6..=7 => with_simd!(simd => self.run::<_, 7>(simd, values, count, out)),
            8..=11 => with_simd!(simd => self.run::<_, 11>(simd, values, count, out)),
            _ => with_simd!(simd => self.run::<_, MOST_MOMENTS>(simd, values, count, out)),
        }
        sums
    }

    /// Keeps M moments about each arm's origin, and moves them to each target in its turn.
    #[inline(always)]
    fn run<S: Simd, const M: usize>(
        &self,
        simd: S,
        values: &[Lanes],
        count: usize,
        (sums, mut sizes): (&mut [Lanes], Option<&mut [Lanes]>),
    ) {
        let length = self.kernel.coefficients().len();
        for (arm, kernel) in &self.arms {
            let (mut moments, mut taken) = ([f64x8::splat(simd, 0.0); M], 0);
            for &(target, depth) in &arm.takers {
                for position in std::mem::replace(&mut taken, depth)..depth {
                    let source = arm.source(position);
                    let (offset, mut summand) =
                        (self.sources[source] - arm.origin, values[source].load(simd));
                    for power in 0..M {
                        moments[power] += summand;
                        summand *= offset;
                    }
                }
                let (shift, first) =
                    (arm.origin - self.targets[target as usize], target as usize * count);
                add_weighed(moments, shift, &kernel[..length], &mut sums[first..][..count]);
                if let Some(sizes) = &mut sizes {
                    let mut magnitudes = moments;
                    for power in 0..M {
                        magnitudes[power] = moments[power].abs();
                    }
                    let (kernel, sizes) = (kernel.map(f64::abs), &mut sizes[first..][..count]);
                    add_weighed(magnitudes, shift.abs(), &kernel[..length], sizes);
                }
            }
        }
    }
}

#[inline(always)]
fn add_weighed<S: Simd, const M: usize>(
    mut moments: [f64x8<S>; M],
    shift: f64,
    kernel: &[f64],
    sums: &mut [Lanes],
) {
    for lowest in 1..M {
        for power in (lowest..M).rev() {
            moments[power] += moments[power - 1] * shift;
        }
    }
    // Loops of a fixed length keep the moments in registers.
    for power in 0..M {
        let Some(sum) = sums.get_mut(power) else { break };
        let mut total = sum.load(moments[0].simd);
        for above in 0..M - power {
            let Some(&coefficient) = kernel.get(above) else { break };
            total += moments[power + above] * coefficient;
        }
        sum.store(total);
    }
}
