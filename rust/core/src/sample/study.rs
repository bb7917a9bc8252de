//! A study as the caller holds it.

use crate::error::{Result, ensure};
use crate::numeric::sorted;

/// People in any order, with their pools and results.
#[derive(Debug, Clone, Copy)]
pub struct Study<'a> {
    /// Each person's covariate.
    pub x: &'a [f64],
    /// Each person's pool, as a position in `z`.
    pub pools: &'a [i64],
    /// Each pool's result.
    pub z: &'a [f64],
    /// Each person's volume. People with none are not in their pool.
    pub volumes: Option<&'a [f64]>,
    /// Each person's sampling weight. Pools with none are left out.
    pub weights: Option<&'a [f64]>,
    /// The linear terms to adjust for: each pool's mean of the first, then of the second, and so
    /// on. They should be centred, and have a spread near one.
    pub terms: &'a [f64],
}

impl Study<'_> {
    pub(crate) fn check(&self) -> Result<()> {
        let n = self.x.len();
        ensure(n > 0 && n < 1 << 31, "A study needs between 1 and 2^31 people.")?;
        ensure(self.pools.len() == n, "x and pools differ in length.")?;
        ensure(self.z.len() < 1 << 31, "A study needs fewer than 2^31 pools.")?;
        let known = 0..self.z.len() as i64;
        ensure(self.pools.iter().all(|pool| known.contains(pool)), "A pool has no result.")?;
        let finite = |column: &[f64]| column.iter().all(|value| value.abs() <= 1e300);
        ensure(finite(self.x) && finite(self.z), "x and z must lie between -1e300 and 1e300.")?;
        ensure(
            finite(self.terms) && self.terms.len().is_multiple_of(self.z.len()),
            "Each term needs a finite mean for each pool.",
        )?;
        [self.volumes, self.weights].into_iter().flatten().try_for_each(|column| {
            ensure(
                column.len() == n && column.iter().all(|value| (0.0..=f64::MAX).contains(value)),
                "volumes and weights need a finite value, zero or more, for each person.",
            )
        })
    }

    /// The covariate of everyone who has a volume, in a pool that has a weight, with a tag made
    /// from their row.
    pub(crate) fn informative_people(&self, tag: impl Fn(usize) -> u32) -> Vec<sorted::Ranked> {
        let present = |row: usize| self.volumes.is_none_or(|volumes| volumes[row] > 0.0);
        let rows = 0..self.x.len();
        let weighted = self.weights.map(|weights| {
            let mut weighted = vec![false; self.z.len()];
            for row in rows.clone().filter(|&row| present(row) && weights[row] > 0.0) {
                weighted[self.pools[row] as usize] = true;
            }
            weighted
        });
        let counts = |row: usize| weighted.as_ref().is_none_or(|w| w[self.pools[row] as usize]);
        let mut people = Vec::with_capacity(self.x.len());
        // Adding zero turns -0 into 0, so that equal values sort together.
        people.extend(
            rows.filter(|&row| present(row) && counts(row))
                .map(|row| (self.x[row] + 0.0, tag(row))),
        );
        people
    }
}
