//! `backfit` with two covariates, where each person is a site.

use super::cloud::Cloud;
use super::local::in_lanes;
use super::smoother::Smoother;
use crate::backfit::{FixedPoint, Pools};
use crate::error::{Error, Result};
use crate::local::{Lanes, Row, Triangle};
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::norm;
use crate::pooling::{Counts, Pooling};
use crate::settings::Settings;

/// The pools, if their mean covariates determine a plane.
pub(super) fn identified_pools(
    cloud: &Cloud,
    settings: Settings,
    counts: Counts,
) -> Result<Pools<Pooling>> {
    let pools = Pools::new(&cloud.pooling, counts, Runtime::INLINE)?;
    let mut triangle = Triangle::<3>::new();
    for (pool, &weight) in pools.weights.iter().enumerate() {
        // Starting from the lowest value keeps a mean that never varies from passing as noise near
        // zero.
        let mean = |axis: usize| {
            cloud.pooling.mean(pool, |person| cloud.points[person][axis] - cloud.margins[axis][0])
        };
        triangle.add(&Row::new(weight, [1.0, mean(0), mean(1)], 0.0));
    }
    if settings.degree == 0 || triangle.is_defined() {
        Ok(pools)
    } else {
        Err(Error::NotIdentified)
    }
}

/// The equation at one set of bandwidths, ready for any results.
pub(super) struct Equation<'a> {
    pub pools: &'a Pools<Pooling>,
    pub smoother: Smoother<'a>,
}

impl Equation<'_> {
    /// The pseudo responses at the fixed point, for the pools' own results.
    pub fn solve(&self, runtime: Runtime) -> Result<Vec<Lanes>> {
        let results = &self.pools.results;
        let fit = self.fixed_point(results, 1e-12, runtime)?;
        Ok(self.responses(&self.pools.pseudo_sums(&fit, Some(results), runtime)?))
    }

    /// The fixed point at each person, to a fraction of the results' size.
    pub fn fixed_point(
        &self,
        results: &[f64],
        accuracy: f64,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        self.iterate(results, accuracy * norm(results), runtime)
    }

    fn responses(&self, sums: &[f64]) -> Vec<Lanes> {
        let weighted = self.pools.site_weights.iter().zip(sums);
        in_lanes(weighted.map(|(&weight, sum)| if weight > 0.0 { sum / weight } else { 0.0 }))
    }
}

impl FixedPoint for Equation<'_> {
    type Sites = Pooling;

    fn pools(&self) -> &Pools<Pooling> {
        self.pools
    }

    fn smooth(
        &self,
        sums: Vec<f64>,
        runtime: Runtime,
        finish: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let mut smooth = self.smoother.smooth(&sums, || self.responses(&sums), runtime)?;
        finish(0, &mut smooth);
        Ok(smooth)
    }
}
