//! Seeded data for the unit tests.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Runtime, Sample, Study};

/// Consecutive people in pools of one size, with results between 0 and 1.
pub(crate) fn pooled(x: &[f64], size: usize) -> Sample {
    let pools: Vec<i64> = (0..x.len()).map(|person| (person / size) as i64).collect();
    let mut draws = Draws::new(0);
    let z: Vec<f64> = x.chunks(size).map(|_| draws.next()).collect();
    let study = Study { pools: &pools, z: &z, volumes: None, weights: None };
    Sample::new(x, study, &[], Runtime::INLINE).unwrap()
}

/// Uniform draws on [0, 1).
pub(crate) struct Draws(Xoshiro256PlusPlus);

impl Draws {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub(crate) fn next(&mut self) -> f64 {
        self.0.random()
    }
}
