//! The pools' effects on `backfit`.
//!
//! A pool's result acts directly, through its members' pseudo responses in the window, and
//! indirectly, through the curve that is subtracted from everyone's. The first part is exact, and
//! the second comes from the coarse system.

use nalgebra::{DMatrix, DVector};

use super::{Effects, Influence, Residuals};
use crate::backfit::{Backfit, Basis, Coarse, Pools, SparseRow, bulk_span};
use crate::curve::Curve;
use crate::error::{Error, Result, ensure};
use crate::local::{Estimator, Row, powers};
use crate::runtime::Runtime;
use crate::sample::Counts;
use crate::settings::{Settings, with_terms};
use crate::sorted::window;

const MAX_NODES: usize = 640;

pub(super) struct BackfitInfluence<'a> {
    pools: Pools,
    higher: Backfit,
    basis: Basis,
    /// Takes the b of the coarse system to the higher fit at the nodes.
    solution: DMatrix<f64>,
    points: &'a [f64],
    derivative: usize,
    residuals: Residuals,
}

impl<'a> BackfitInfluence<'a> {
    pub fn new(
        curve: &Curve,
        higher: Settings,
        points: &'a [f64],
        derivative: usize,
        runtime: Runtime,
    ) -> Result<Self> {
        let sample = &curve.sample;
        let pools = Pools::new(sample, Counts::default())?;
        let half_width = curve.bandwidth * higher.kernel.half_width();
        let basis =
            Basis::new(&sample.x, (half_width / 6.0).min(bulk_span(&sample.x) / 24.0), MAX_NODES);
        ensure(
            basis.spacing <= half_width / 2.0 || basis.len() >= sample.values.len(),
            "The bandwidth is too small for an interval from backfit, at under about 1/300 of the \
             covariate's range. Use a larger one, or the bootstrap.",
        )?;
        let coarse = Coarse::new(&pools, basis, runtime)?;
        let solution_for = |settings: Settings| -> Result<DMatrix<f64>> {
            runtime.check()?;
            let widening = pools.widening(settings.terms(), settings.kernel)?;
            let system =
                coarse.system(settings.terms(), settings.kernel, curve.bandwidth, &widening);
            Ok(system.ok_or(Error::NotIdentified)?.solution_matrix())
        };

        let own = solution_for(curve.settings)?;
        let mut fitted = vec![0.0; sample.values.len()];
        runtime.for_pieces(&mut fitted, 1 << 14, |offset, out| {
            curve.evaluate(&sample.values[offset..][..out.len()], 0, out, runtime)
        })?;
        let mut residuals = pools.means(&fitted);
        runtime.for_pieces(&mut residuals, 1 << 12, |offset, residuals| {
            let mut row = SparseRow::new(own.nrows());
            for (pool, residual) in (offset..).zip(residuals) {
                let entries = row.of_pool(sample, &coarse.basis, pool);
                let form = entries.iter().map(|&(b, right)| {
                    right * entries.iter().map(|&(a, left)| left * own[(a, b)]).sum::<f64>()
                });
                let leverage = (pools.weights[pool] * form.sum::<f64>()).max(0.0);
                // A pool that fits itself has no residual to speak of.
                *residual = if leverage < 0.95 {
                    (sample.pools[pool].z - *residual) / (1.0 - leverage).sqrt()
                } else {
                    f64::NAN
                };
            }
            Ok(())
        })?;
        let residuals = Residuals::new(residuals, |pool| sample.noise_factor(pool));
        Ok(Self {
            solution: solution_for(higher)?,
            higher: Backfit::new(&pools, higher, curve.bandwidth, runtime)?,
            basis: coarse.basis,
            pools,
            points,
            derivative,
            residuals,
        })
    }

    /// Adds the direct effects, on each pool and on the curve at each distinct x.
    fn direct<const P: usize>(
        &self,
        point: f64,
        bandwidth: f64,
        on_pools: &mut [f64],
        on_values: &mut [f64],
    ) -> f64 {
        let (sample, kernel) = (&self.pools.sample, self.higher.windows.settings.kernel);
        let triangle = self.higher.smoother.factorise::<P>(point, bandwidth);
        if triangle.is_defined() {
            let equivalent = triangle.equivalent_kernel(self.derivative);
            for person in window(&sample.x, point, kernel.support() * bandwidth) {
                let (distance, pool) = (sample.x[person] - point, sample.pool_of[person] as usize);
                let weight = sample.share[person]
                    * self.pools.weights[pool]
                    * kernel.weight(distance, bandwidth);
                let share =
                    triangle.share_of(&Row::new(weight, powers(distance), 0.0), &equivalent);
                on_pools[pool] += share;
                on_values[sample.value_of[person] as usize] += share;
            }
        }
        triangle.estimate(self.derivative)
    }
}

impl Influence for BackfitInfluence<'_> {
    fn residuals(&self) -> &Residuals {
        &self.residuals
    }

    fn effects(&self, point: usize, effects: &mut Effects) -> f64 {
        let (sample, point) = (&self.pools.sample, self.points[point]);
        let mut on_values = vec![0.0; sample.values.len()];
        let remedies =
            self.higher.windows.remedies(point).take_while(|&(terms, _)| terms > self.derivative);
        let mut estimates = remedies.map(|(terms, bandwidth)| with_terms!(terms, P => self.direct::<P>(point, bandwidth, &mut effects.weights, &mut on_values)));
        let estimate = estimates.find(|estimate| !estimate.is_nan()).unwrap_or(f64::NAN);

        if sample.largest_pool > 1 {
            for ((&pool, &value), share) in
                sample.pool_of.iter().zip(&sample.value_of).zip(&sample.share)
            {
                on_values[value as usize] -= share * effects.weights[pool as usize];
            }
            let mut on_nodes = DVector::zeros(self.basis.len());
            for (row, effect) in self.basis.along(&sample.values).zip(&on_values) {
                row.pairs().for_each(|(node, weight)| on_nodes[node] += weight * effect);
            }
            let on_results = self.solution.tr_mul(&on_nodes);
            for (row, effect) in self.basis.along(&sample.values).zip(&mut on_values) {
                *effect = row.apply(on_results.as_slice());
            }
            for ((total, mean), weight) in effects
                .weights
                .iter_mut()
                .zip(self.pools.means(&on_values))
                .zip(&self.pools.weights)
            {
                *total += weight * mean;
            }
        }
        for ((error, weight), residual) in
            effects.errors.iter_mut().zip(&effects.weights).zip(&self.residuals.values)
        {
            *error = weight * residual;
        }
        estimate
    }
}
