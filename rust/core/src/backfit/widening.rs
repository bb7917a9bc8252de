//! Widening the windows that hold too little to fit.
//!
//! A window needs one more distinct value of x than the polynomial has coefficients, and as many
//! different pools. Pools with the same mix of x count once: a pool's twin in a bootstrap
//! resample, or a second pool of the same ages, says nothing new about the shape of the curve.
//! It also needs one pool's worth of people for each coefficient. Narrower windows on random pools
//! would give the curve more freedom than there are results.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::kernel::Kernel;
use crate::sample::{Counts, Sample};

/// How far past the last needed value a widened window reaches, so that the value has some weight.
const MARGIN: f64 = 1.25;

/// The shortest stretches of x that hold enough for a fit, in ascending order of both ends.
#[derive(Debug, Clone)]
pub(crate) struct Widening {
    starts: Vec<f64>,
    ends: Vec<f64>,
    /// Turns a distance into the bandwidth that reaches it.
    factor: f64,
}

impl Widening {
    /// `kinds` is from [`pool_kinds`]. Returns nothing if the whole sample is too little.
    pub fn new(
        sample: &Sample,
        kinds: &[Kind],
        counts: &Counts,
        terms: usize,
        kernel: Kernel,
    ) -> Option<Self> {
        let worth = |person: usize| counts.of(sample.pool_of[person] as usize) * kinds[person].1;
        [terms + 1, terms].into_iter().find_map(|needed| {
            let (mut starts, mut ends) = (Vec::new(), Vec::new());
            let (mut values, mut pools) = (Recent::new(needed), Recent::new(needed));
            // The people from `oldest` on are worth `held` pools.
            let (mut oldest, mut held, enough) = (0, 0.0, terms as f64 - 1e-6);
            for (person, (&x, &(kind, _))) in sample.x.iter().zip(kinds).enumerate() {
                if worth(person) == 0.0 {
                    continue;
                }
                held += worth(person);
                while held - worth(oldest) > enough {
                    held -= worth(oldest);
                    oldest += 1;
                }
                let (Some(by_value), Some(by_pool)) =
                    (values.see(u64::from(sample.value_of[person]), x), pools.see(kind, x))
                else {
                    continue;
                };
                let start = by_value.min(by_pool).min(sample.x[oldest]);
                if held < enough || starts.last() == Some(&start) {
                    continue;
                }
                if ends.last() == Some(&x) {
                    starts.pop();
                    ends.pop();
                }
                starts.push(start);
                ends.push(x);
            }
            (!starts.is_empty()).then_some(Self {
                starts,
                ends,
                factor: MARGIN / kernel.half_width(),
            })
        })
    }

    /// The bandwidth at a point. It is continuous in the point, and so the curve is too.
    pub fn bandwidth(&self, point: f64, chosen: f64) -> f64 {
        let (mut low, mut high) = (0, self.starts.len());
        while low < high {
            let middle = low.midpoint(high);
            if point - self.starts[middle] > self.ends[middle] - point {
                low = middle + 1
            } else {
                high = middle
            }
        }
        let reach = |stretch: usize| (point - self.starts[stretch]).max(self.ends[stretch] - point);
        chosen.max(
            self.factor * reach(low.saturating_sub(1)).min(reach(low.min(self.starts.len() - 1))),
        )
    }

    /// The open intervals, between two ends, in which a bandwidth is widened.
    pub fn widened(&self, chosen: f64, (first, last): (f64, f64)) -> Vec<(f64, f64)> {
        let reach = chosen / self.factor;
        let mut widened = Vec::new();
        let mut covered = f64::NEG_INFINITY;
        for (&start, &end) in self.starts.iter().zip(&self.ends) {
            let (from, to) = (end - reach, start + reach);
            if from <= to {
                if from > covered.max(first) {
                    widened.push((covered, from));
                }
                covered = to;
            }
        }
        if covered < last {
            widened.push((covered, f64::INFINITY));
        }
        widened
    }
}

/// A hash of the covariates and volume shares in a pool, and one over its size.
pub(crate) type Kind = (u64, f64);

/// The kind of each person's pool.
pub(crate) fn pool_kinds(sample: &Sample) -> Vec<Kind> {
    let mut kinds: Vec<Kind> = sample.pools.iter().map(|pool| (0, 1.0 / pool.range().len() as f64)).collect();
    for (person, &pool) in sample.pool_of.iter().enumerate() {
        let share = (sample.share[person] as f32).to_bits();
        let seed = u64::from(sample.value_of[person]) << 32 | u64::from(share);
        let hash = &mut kinds[pool as usize].0;
        *hash = hash.wrapping_add(SplitMix64::seed_from_u64(seed).next_u64());
    }
    sample.pool_of.iter().map(|&pool| kinds[pool as usize]).collect()
}

/// The last few distinct keys, each with the latest x at which it was seen.
struct Recent {
    /// The newest comes first. Unused places have an x of NaN.
    seen: [(u64, f64); 8],
    needed: usize,
}

impl Recent {
    fn new(needed: usize) -> Self {
        Self { seen: [(u64::MAX, f64::NAN); 8], needed }
    }

    /// Notes a key, and returns how far back one must go to meet enough distinct keys.
    #[inline(always)]
    fn see(&mut self, key: u64, x: f64) -> Option<f64> {
        let mut carried = (key, x);
        for place in &mut self.seen[..self.needed] {
            carried = std::mem::replace(place, carried);
            if carried.0 == key {
                break;
            }
        }
        Some(self.seen[self.needed - 1].1).filter(|x| !x.is_nan())
    }
}
