//! The exact solution of m = S[m(X) + Z - pool mean of m].

use nalgebra::DVector;

use super::coarse::{Coarse, CoarseSystem};
use super::pools::{PIECE, Pools};
use super::windows::Windows;
use crate::error::{Error, Result};
use crate::gam::Basis;
use crate::numeric::gmres;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;
use crate::numeric::sums::norm;
use crate::paper::Ordinary;
use crate::settings::Settings;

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
        // The dense solve may cost about as much as a sweep or two, and each halving of the nodes'
        // spacing gains most of a digit in every step.
        let size = (x.len() as f64).cbrt();
        let spacing = (bandwidth * settings.kernel.half_width()).min(bulk_span(x) / 4.0)
            / (size / 4.0).clamp(4.0, 24.0);
        let model = || {
            let basis = || Basis::new(x, spacing, (6.0 * size).clamp(72.0, 320.0) as usize);
            (pools.sample.largest_pool > 1)
                .then(|| Coarse::new(pools, basis(), runtime))
                .transpose()
        };
        let (widening, model) =
            runtime.join(|| pools.widening(settings.terms(), settings.kernel, bandwidth), model);
        let (widening, mut coarse) = (widening?, None);
        if let Some(model) = model? {
            let system = model.system(settings.terms(), settings.kernel, bandwidth, &widening);
            coarse = Some((model, system.ok_or(Error::NotIdentified)?));
        }
        let windows = Windows::new(settings, bandwidth, widening, (all[0], all[all.len() - 1]));
        Ok(Self { pools, windows, coarse })
    }

    /// The smoother of the pseudo responses at the fixed point, for one result per pool.
    pub fn solve(&self, results: &[f64], runtime: Runtime) -> Result<Ordinary> {
        let curve =
            if self.coarse.is_some() { self.fixed_point(results, runtime)? } else { self.zero() };
        self.smoother(&curve, Some(results), runtime)
    }

    /// The fixed point at the distinct x.
    pub fn fixed_point(&self, results: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        let Some((coarse, system)) = &self.coarse else {
            return self.change(&self.zero(), Some(results), 1.0, runtime);
        };
        let (pools, values) = (self.pools, &self.pools.sample.values);
        let correct = |mut curve: Vec<f64>, results| {
            let residuals = pools.weighted_residuals(&curve, results, runtime)?;
            let parts = runtime.map(values.len().div_ceil(PIECE), |piece| {
                let piece = piece * PIECE..values.len().min((piece + 1) * PIECE);
                let mut sums = vec![0.0; piece.len()];
                pools.fill_pseudo_sums(&curve, &residuals, piece.start, &mut sums);
                Ok(coarse.basis.project(&values[piece], &sums))
            })?;
            let smooth = system.solve(&parts.into_iter().sum::<DVector<f64>>());
            runtime.for_pieces(&mut curve, PIECE, |offset, curve| {
                coarse.basis.add_interpolant(smooth.as_slice(), &values[offset..], curve);
                for (value, &weight) in curve.iter_mut().zip(&pools.value_weights[offset..]) {
                    *value = if weight > 0.0 { *value } else { 0.0 };
                }
                Ok(())
            })?;
            Ok(curve)
        };
        // In units of the results' spread. Rounding in the sums themselves grows with their length.
        let accuracy = (values.len() as f64 * 3e-16).clamp(2e-12, 1e-9);
        let size = norm(results) / (results.len() as f64).sqrt();
        gmres::solve(
            correct(self.zero(), Some(results))?,
            (values.len() as f64).sqrt() * (accuracy * size.min(1.0)).max(1e-15 * size),
            |curve| self.change(curve, Some(results), 1.0, runtime),
            |step| self.change(step, None, -1.0, runtime),
            |step| correct(step.to_vec(), None),
        )
    }

    fn zero(&self) -> Vec<f64> {
        vec![0.0; self.pools.sample.values.len()]
    }

    fn smoother(
        &self,
        curve: &[f64],
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Ordinary> {
        let (pools, sums) = (self.pools, self.pools.pseudo_sums(curve, results, runtime)?);
        Ordinary::new(
            pools.sample.clone(),
            self.windows.settings,
            pools.value_weights.clone(),
            sums,
            runtime,
        )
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
        let mut change = self.zero();
        runtime.for_pieces(&mut change, PIECE, |offset, change| {
            let points = &self.pools.sample.values[offset..][..change.len()];
            self.windows.smooth(&smoother, points, 0, change, runtime)?;
            let own = self.pools.value_weights[offset..].iter().zip(&curve[offset..]);
            for (change, (&weight, m)) in change.iter_mut().zip(own) {
                *change = if weight > 0.0 { sign * (*change - m) } else { 0.0 };
            }
            Ok(())
        })?;
        Ok(change)
    }
}
