//! The exact solution of m = S[m(X) + Z - pool mean of m].

use nalgebra::DVector;

use super::basis::{Basis, bulk_span};
use super::coarse::{Coarse, CoarseSystem};
use super::gmres;
use super::pools::Pools;
use super::windows::Windows;
use crate::error::{Error, Result};
use crate::estimators::Ordinary;
use crate::runtime::Runtime;
use crate::settings::Settings;

/// The fixed point is found to this, in units of the results' spread.
const TOLERANCE: f64 = 2e-12;
/// Parallel sweeps split the distinct x into pieces of this length.
const PIECE: usize = 1 << 13;

/// The equation at one degree and bandwidth, ready for any results.
///
/// Plain iteration would need about c steps per digit for pools of c. Instead GMRES runs on exact
/// sweeps, and the coarse system corrects the smooth part of each step.
pub(crate) struct Equation<'a> {
    pools: &'a Pools,
    pub windows: Windows,
    /// Absent when nobody shares a pool, and the equation is explicit.
    coarse: Option<(Coarse, CoarseSystem)>,
}

impl<'a> Equation<'a> {
    pub fn new(
        pools: &'a Pools,
        settings: Settings,
        bandwidth: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let (x, all) = (pools.x(), &pools.sample.x);
        let widening = pools.widening(settings.terms(), settings.kernel)?;
        let mut coarse = None;
        if pools.sample.largest_pool > 1 {
            let spacing = (bandwidth * settings.kernel.half_width() / 4.0).min(bulk_span(x) / 16.0);
            // The dense solve may cost about as much as a sweep or two.
            let limit = (6.0 * (x.len() as f64).cbrt()).clamp(72.0, 320.0) as usize;
            let model = Coarse::new(pools, Basis::new(x, spacing, limit), runtime)?;
            let system = model.system(settings.terms(), settings.kernel, bandwidth, &widening);
            coarse = Some((model, system.ok_or(Error::NotIdentified)?));
        }
        let windows = Windows::new(settings, bandwidth, widening, (all[0], all[all.len() - 1]));
        Ok(Self { pools, windows, coarse })
    }

    /// The smoother of the pseudo responses at the fixed point, for one result per pool.
    pub fn solve(&self, results: &[f64], runtime: Runtime) -> Result<Ordinary> {
        let pools = self.pools;
        let mut curve = vec![0.0; pools.sample.values.len()];
        if let Some((coarse, system)) = &self.coarse {
            let correct = |mut curve: Vec<f64>, results| {
                let values = &pools.sample.values;
                let mut projected = DVector::zeros(coarse.basis.len());
                for (row, [_, total]) in
                    coarse.basis.along(values).zip(pools.pseudo_totals(&curve, results))
                {
                    row.pairs().for_each(|(node, weight)| projected[node] += weight * total);
                }
                let smooth = system.solve(&projected);
                for ((value, row), &weight) in
                    curve.iter_mut().zip(coarse.basis.along(values)).zip(&pools.value_weights)
                {
                    *value += if weight > 0.0 { row.apply(smooth.as_slice()) } else { 0.0 };
                }
                curve
            };
            let guess = correct(curve, Some(results));
            let root_length = (guess.len() as f64).sqrt();
            let size = gmres::norm(results) / (results.len() as f64).sqrt();
            curve = gmres::solve(
                guess,
                root_length * (TOLERANCE * size.min(1.0)).max(1e-15 * size),
                |curve| self.change(curve, Some(results), 1.0, runtime),
                |step| self.change(step, None, -1.0, runtime),
                |step| correct(step.to_vec(), None),
            )?;
        }
        self.smoother(&curve, Some(results), runtime)
    }

    fn smoother(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Ordinary> {
        let totals = self.pools.pseudo_totals(curve, results);
        Ordinary::new(self.pools.sample.clone(), self.windows.settings, totals, runtime)
    }

    /// `sign` times what one round of smoothing would add to the curve.
    fn change(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        sign: f64,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let smoother = self.smoother(curve, results, runtime)?;
        let mut change = vec![0.0; curve.len()];
        runtime.for_pieces(&mut change, PIECE, |offset, change| {
            let points = &self.pools.sample.values[offset..][..change.len()];
            self.windows.smooth(&smoother, points, 0, change, runtime)?;
            for (value, change) in (offset..).zip(change) {
                *change = if self.pools.value_weights[value] > 0.0 {
                    sign * (*change - curve[value])
                } else {
                    0.0
                };
            }
            Ok(())
        })?;
        Ok(change)
    }
}
