//! The fixed point of a curve, by exact sweeps that the coarse system speeds up.

use nalgebra::DVector;

use super::coarse::{Coarse, CoarseSystem};
use super::fixed_point::FixedPoint;
use super::pools::{PIECE, Pools};
use super::windows::Windows;
use crate::error::{Error, Result};
use crate::gam::Basis;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;
use crate::numeric::sums::norm;
use crate::paper::Ordinary;
use crate::sample::Sample;
use crate::settings::Settings;

/// The equation at one degree and bandwidth, ready for any results.
pub(crate) struct Equation<'a> {
    pools: &'a Pools,
    pub windows: Windows,
    /// Absent when nobody shares a pool, and the equation is explicit.
    coarse: Option<(Coarse, CoarseSystem)>,
    /// For a resample, the distinct x that it holds, and their places among the sample's.
    held: Option<(Vec<f64>, Vec<u32>)>,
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
        let half_width = bandwidth * settings.kernel.half_width();
        let spacing = half_width.min(bulk_span(x) / 4.0) / (size / 6.0).clamp(4.0, 24.0);
        let model = || {
            // A tail whose windows the nodes do not resolve would set the pace for everyone.
            let limit = (6.0 * size).clamp(72.0, 480.0) as usize;
            let basis = || Basis::with_tails(x, spacing, half_width / 8.0, limit);
            (pools.sample.largest_pool > 1)
                .then(|| Coarse::new(pools, basis(), runtime))
                .transpose()
        };
        let (widening, model) = runtime
            .join(|| pools.widening(settings.n_regressors(), settings.kernel, bandwidth), model);
        let (widening, mut coarse) = (widening?, None);
        if let Some(model) = model? {
            let system =
                model.system(settings.n_regressors(), settings.kernel, bandwidth, &widening);
            coarse = Some((model, system.ok_or(Error::NotIdentified)?));
        }
        let windows = Windows::new(settings, bandwidth, widening, (all[0], all[all.len() - 1]));
        let held = pools.counts.0.as_ref().map(|_| {
            let (mut places, mut count) = (vec![0; pools.site_weights.len()], 0);
            for (site, &weight) in (0..).zip(pools.site_weights.iter()) {
                (places[count], count) = (site, count + usize::from(weight > 0.0));
            }
            places.truncate(count);
            (places.iter().map(|&site| pools.sample.values[site as usize]).collect(), places)
        });
        Ok(Self { pools, windows, coarse, held })
    }

    /// The smoother of the pseudo responses at the fixed point, for one result per pool.
    pub fn solve(&self, results: &[f64], runtime: Runtime) -> Result<Ordinary> {
        let curve =
            if self.coarse.is_some() { self.fixed_point(results, runtime)? } else { self.zero() };
        self.smoother(self.pools.pseudo_sums(&curve, Some(results), runtime)?, runtime)
    }

    /// The fixed point at the distinct x.
    pub fn fixed_point(&self, results: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        if self.coarse.is_none() {
            return self.change(&self.zero(), Some(results), 1.0, runtime);
        }
        // In units of the results' spread. Rounding in the sums themselves grows with their length.
        let n_values = self.pools.sample.values.len() as f64;
        // Smoothing damps what is left, so a counted curve is still right to nine figures.
        let is_resample = self.pools.counts.0.is_some();
        let accuracy = if is_resample { 3e-9 } else { (n_values * 3e-16).clamp(2e-12, 1e-9) };
        let size = norm(results) / (results.len() as f64).sqrt();
        self.iterate(
            results,
            n_values.sqrt() * (accuracy * size.min(1.0)).max(1e-15 * size),
            runtime,
        )
    }

    fn smoother(&self, sums: Vec<f64>, runtime: Runtime) -> Result<Ordinary> {
        let Pools { sample, site_weights, .. } = self.pools;
        Ordinary::new(sample.clone(), self.windows.settings, site_weights.clone(), sums, runtime)
    }
}

impl FixedPoint for Equation<'_> {
    type Sites = Sample;

    fn pools(&self) -> &Pools {
        self.pools
    }

    fn smooth(
        &self,
        sums: Vec<f64>,
        runtime: Runtime,
        finish: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let smoother = self.smoother(sums, runtime)?;
        let mut smooth = self.zero();
        if let Some((points, places)) = &self.held {
            let mut values = vec![0.0; points.len()];
            self.windows.smooth(&smoother, points, 0, &mut values, runtime)?;
            places.iter().zip(values).for_each(|(&site, value)| smooth[site as usize] = value);
            finish(0, &mut smooth);
            return Ok(smooth);
        }
        runtime.for_pieces(&mut smooth, PIECE, |offset, smooth| {
            let points = &self.pools.sample.values[offset..][..smooth.len()];
            self.windows.smooth(&smoother, points, 0, smooth, runtime)?;
            finish(offset, smooth);
            Ok(())
        })?;
        Ok(smooth)
    }

    /// The coarse system supplies the smooth part of what is missing.
    fn correct(
        &self,
        mut curve: Vec<f64>,
        results: Option<&[f64]>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let Some((coarse, system)) = &self.coarse else { return Ok(curve) };
        let (pools, values) = (self.pools, &self.pools.sample.values);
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
            for (value, &weight) in curve.iter_mut().zip(&pools.site_weights[offset..]) {
                *value = if weight > 0.0 { *value } else { 0.0 };
            }
            Ok(())
        })?;
        Ok(curve)
    }
}
