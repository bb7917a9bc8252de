//! Widening the windows that hold too little to fit.
//!
//! A window needs one more distinct value of x than the polynomial has coefficients, and as many
//! different pools. Pools with the same mix of x count once: a pool's twin in a bootstrap
//! resample, or a second pool of the same ages, says nothing new about the shape of the curve.
//! Its people must also amount to one pool for each coefficient, where a member of a pool of c
//! counts as 1 / c. Narrower windows on random pools would give the curve more freedom than there
//! are results.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::local::kernel::Kernel;
use crate::numeric::sorted::advance;
use crate::pooling::Counts;
use crate::sample::Sample;

/// How far past the last needed value a widened window reaches, so that the value has some weight.
const MARGIN: f64 = 1.25;
/// A skip must pass so many times the people of a stretch, or it saves nothing.
const LEAST_SKIP: usize = 4;
/// It starts and ends within these multiples of a window's reach. Two windows span twice that.
const LEAP: (f64, f64) = (1.4, 1.9);

/// The shortest stretches of x that hold enough for a fit, in ascending order of both ends.
#[derive(Debug, Clone)]
pub(crate) struct Widening {
    starts: Vec<f64>,
    ends: Vec<f64>,
    /// Turns a distance into the bandwidth that reaches it.
    factor: f64,
}

impl Widening {
    /// Serves any bandwidth from `narrowest` up. Returns nothing if the whole sample is too little.
    pub fn new(
        sample: &Sample,
        counts: &Counts,
        n_regressors: usize,
        kernel: Kernel,
        narrowest: f64,
    ) -> Option<Self> {
        let (x, factor) = (&sample.x, MARGIN / kernel.half_width());
        let reach = narrowest / factor;
        let mut kinds = vec![0; sample.pools.len()];
        [n_regressors + 1, n_regressors].into_iter().find_map(|needed| {
            let (mut starts, mut ends): (Vec<f64>, Vec<f64>) = (Vec::new(), Vec::new());
            let scan_from = |first| Scan {
                sample,
                counts,
                n_regressors,
                next: first,
                oldest: first,
                held: 0.0,
                values: Recent::new(needed),
                pools: Recent::new(needed),
            };
            let (mut scan, mut next_try) = (scan_from(0), f64::NEG_INFINITY);
            let mut found = scan.next_stretch(&mut kinds, f64::INFINITY);
            while let Some((start, end)) = found {
                if starts.last().is_none_or(|&last| start > last) {
                    if ends.last() == Some(&end) {
                        starts.pop();
                        ends.pop();
                    }
                    starts.push(start);
                    ends.push(end);
                }
                // Where the data are dense, this stretch and one far ahead serve every point between
                // them, and the stretches between the two need not be found.
                let is_near = |x: f64| x - start < LEAP.0 * reach;
                let people = needed.max(scan.next - scan.oldest);
                let ahead = start >= next_try
                    && x.get(scan.next + LEAST_SKIP * people).is_some_and(|&x| is_near(x));
                if ahead {
                    next_try = start + 0.3 * reach;
                }
                // Landing a little short leaves room for a stretch where the data end.
                let far = ahead.then(|| scan_from(advance(x, scan.next, is_near) - 2 * people));
                let leap = far.and_then(|mut far| {
                    let stretch = far.next_stretch(&mut kinds, start + LEAP.1 * reach)?;
                    Some((far, stretch))
                });
                (scan, found) = match leap {
                    Some((far, stretch)) => (far, Some(stretch)),
                    None => {
                        let stretch = scan.next_stretch(&mut kinds, f64::INFINITY);
                        (scan, stretch)
                    }
                };
            }
            (!starts.is_empty()).then_some(Self { starts, ends, factor })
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
        self.between(low, point, chosen)
    }

    /// The same at each of some sorted points.
    pub fn bandwidths(&self, points: &[f64], chosen: f64) -> impl Iterator<Item = f64> {
        let mut next = 0;
        points.iter().map(move |&point| {
            while next < self.starts.len() && point - self.starts[next] > self.ends[next] - point {
                next += 1;
            }
            self.between(next, point, chosen)
        })
    }

    /// `next` is the first stretch whose middle is not below the point.
    #[inline(always)]
    fn between(&self, next: usize, point: f64, chosen: f64) -> f64 {
        let reach = |stretch: usize| (point - self.starts[stretch]).max(self.ends[stretch] - point);
        let nearest = reach(next.saturating_sub(1)).min(reach(next.min(self.starts.len() - 1)));
        chosen.max(self.factor * nearest)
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

/// A pass over the people in order of x.
struct Scan<'a> {
    sample: &'a Sample,
    counts: &'a Counts,
    n_regressors: usize,
    next: usize,
    /// The people from `oldest` up to `next` amount to `held` pools.
    oldest: usize,
    held: f64,
    values: Recent,
    pools: Recent,
}

impl Scan<'_> {
    /// The shortest stretch that ends at the next possible person, unless that lies past `limit`.
    fn next_stretch(&mut self, kinds: &mut [u64], limit: f64) -> Option<(f64, f64)> {
        let (sample, enough) = (self.sample, self.n_regressors as f64 - 1e-6);
        let fraction =
            |person: usize| sample.pool_fraction(sample.pool_of[person] as usize, self.counts);
        loop {
            let (person, x) = (self.next, *sample.x.get(self.next).filter(|&&x| x < limit)?);
            self.next += 1;
            if fraction(person) == 0.0 {
                continue;
            }
            self.held += fraction(person);
            while self.held - fraction(self.oldest) > enough {
                self.held -= fraction(self.oldest);
                self.oldest += 1;
            }
            let pool = sample.pool_of[person] as usize;
            if kinds[pool] == 0 {
                kinds[pool] = pool_kind(sample, pool);
            }
            let by_value = self.values.see(u64::from(sample.value_of[person]), x);
            if let (Some(by_value), Some(by_pool), true) =
                (by_value, self.pools.see(kinds[pool], x), self.held > enough)
            {
                return Some((by_value.min(by_pool).min(sample.x[self.oldest]), x));
            }
        }
    }
}

/// A hash of the covariates and volume shares in a pool, whatever their order.
fn pool_kind(sample: &Sample, pool: usize) -> u64 {
    sample.people_of(pool).fold(0, |hash, person| {
        let share = (sample.share[person] as f32).to_bits();
        let seed = u64::from(sample.value_of[person]) << 32 | u64::from(share);
        hash.wrapping_add(SplitMix64::seed_from_u64(seed).next_u64())
    })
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Draws, pooled};

    #[test]
    fn skipping_dense_stretches_changes_no_bandwidth() {
        let mut draws = Draws::new(4);
        for grain in [1e-9, 0.05, 0.4] {
            let mut draw = || {
                ((draws.next().ln() + if draws.next() < 0.3 { 3.0 } else { 0.0 }) / grain).round()
                    * grain
            };
            let x: Vec<f64> = (0..20_000).map(|_| draw()).collect();
            let sample = pooled(&x, 4);
            let build = |narrowest| {
                Widening::new(&sample, &Counts::default(), 3, Kernel::Epanechnikov, narrowest)
                    .unwrap()
            };
            let (whole, ends) = (build(0.0), (sample.x[0], sample.x[19_999]));
            for bandwidth in [0.02, 0.3, 2.0] {
                let skipped = build(bandwidth);
                assert_eq!(skipped.widened(bandwidth, ends), whole.widened(bandwidth, ends));
                for point in
                    (0..=5000).map(|step| ends.0 + (ends.1 - ends.0) * f64::from(step) / 5000.0)
                {
                    assert_eq!(
                        skipped.bandwidth(point, bandwidth),
                        whole.bandwidth(point, bandwidth)
                    );
                }
            }
            assert!(grain > 0.01 || 10 * build(2.0).starts.len() < whole.starts.len());
        }
    }
}
