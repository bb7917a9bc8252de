//! An order of the pools that owes nothing to their labels, or to the order of the study's rows.
//! Whatever samples the pools, or deals them random numbers, must go through them in this order.

use super::Pooling;
use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted;

impl Pooling {
    /// Sorts the pools by their results, then by their members, by weight, and by `last`.
    /// `identity` must be equal for people with the same covariates, and seldom for others.
    pub(crate) fn canonical_order(
        &self,
        identity: impl Fn(usize) -> u64,
        last: impl Fn(usize) -> f64,
        runtime: Runtime,
    ) -> Result<Vec<u32>> {
        let results = (0..).zip(&self.pools).map(|(number, pool)| (pool.z + 0.0, number));
        let (sorted, mut tied) = (sorted::sort(results.collect(), runtime)?, Vec::new());
        let mut order = Vec::with_capacity(sorted.len());
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            if let [(_, pool)] = run {
                order.push(*pool);
                continue;
            }
            tied.clear();
            tied.extend(run.iter().map(|&(_, pool)| {
                let members = self.people_of(pool as usize).map(|person| {
                    // Single precision hides the rounding of sums, which depends on their order.
                    let weight = (self.weight[person] as f32).to_bits();
                    scramble(scramble(identity(person)) ^ u64::from(weight))
                });
                (members.fold(0, u64::wrapping_add), last(pool as usize), pool)
            }));
            tied.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            order.extend(tied.iter().map(|&(_, _, pool)| pool));
        }
        Ok(order)
    }
}

/// Spreads each bit over the word, so that sums of different sets differ.
fn scramble(word: u64) -> u64 {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let word = word.wrapping_add(1).wrapping_mul(GOLDEN);
    (word ^ (word >> 32)).wrapping_mul(GOLDEN)
}
