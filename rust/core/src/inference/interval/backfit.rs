//! The pools' effects on `backfit`.
//!
//! A pool's result acts directly, through its members' pseudo responses in the window, and
//! indirectly, through the curve that is subtracted from everyone's. The first part is exact, and
//! the second comes from the coarse system.

use nalgebra::{DMatrix, DVector, DVectorViewMut, RowDVector};

use super::{Effects, Influence, Pointwise, Residuals};
use crate::backfit::{Backfit, Coarse, Pools, SparseRow};
use crate::curve::Curve;
use crate::error::{Error, Result, ensure};
use crate::gam::Basis;
use crate::local::{Row, powers, with_regressors};
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::{bulk_span, window};
use crate::pooling::{Counts, Sites};
use crate::settings::Settings;

const MAX_NODES: usize = 640;
/// The higher fit's half width is at most this share of the span of x. Where one polynomial was
/// chosen for the whole range, a slightly higher one would share much of its bias.
const WIDEST: f64 = 0.3;

/// A fit's pools, with its linear terms taken out of their results, and its residuals.
pub(super) struct Fitted<'a> {
    curve: &'a Curve,
    pools: Pools,
    coarse: Coarse,
    /// See [`solution_matrix`].
    own: DMatrix<f64>,
    /// The derivative of each linear term's coefficient, in a column, by each pool's result.
    term_effects: DMatrix<f64>,
    residuals: Residuals,
}

impl<'a> Fitted<'a> {
    pub fn new(curve: &'a Curve, runtime: Runtime) -> Result<Self> {
        Self::counted(curve, Counts::default(), runtime)
    }

    /// The same without the pools of people beyond a gap that is wider than the bulk of x. Such a
    /// pool fits itself, and a polynomial of high degree across the gap would spoil the whole fit.
    pub fn without_outliers(self, runtime: Runtime) -> Result<Self> {
        let sample = &self.curve.sample;
        let (span, middle) = (bulk_span(&sample.x), sample.x.len() / 2);
        let is_gap = |&person: &usize| sample.x[person] - sample.x[person - 1] > span;
        let first = (1..=middle).rev().find(is_gap).unwrap_or(0);
        let end = (middle + 1..sample.x.len()).find(is_gap).unwrap_or(sample.x.len());
        if end - first == sample.x.len() {
            return Ok(self);
        }
        let mut counts = vec![1.0; sample.n_pools()];
        let outliers = sample.pool_of[..first].iter().chain(&sample.pool_of[end..]);
        outliers.for_each(|&pool| counts[pool as usize] = 0.0);
        Self::counted(self.curve, Counts(Some(counts)), runtime)
    }

    fn counted(curve: &'a Curve, counts: Counts, runtime: Runtime) -> Result<Self> {
        let sample = &curve.sample;
        let mut pools = Pools::with_noise(sample, counts, curve.noise.clone(), runtime)?;
        if let Some(adjustment) = curve.adjustment() {
            pools.results = adjustment.remainder(&pools);
        }
        let half_width = curve.bandwidth * curve.settings.kernel.half_width();
        let basis =
            Basis::new(pools.x(), (half_width / 12.0).min(bulk_span(&sample.x) / 48.0), MAX_NODES);
        ensure(
            basis.spacing <= half_width / 2.0 || basis.len() >= sample.values.len(),
            "The bandwidth is too small for an interval from backfit, at under about 1/300 of the \
             covariate's range. Use a larger one, or the bootstrap.",
        )?;
        let coarse = Coarse::new(&pools, basis, runtime)?;
        let own = solution_matrix(&pools, &coarse, curve.settings, curve.bandwidth)?;
        let term_effects = term_effects(curve, &pools, &coarse.basis, &own, runtime)?;
        let mut fitted = vec![0.0; sample.values.len()];
        runtime.for_pieces(&mut fitted, 1 << 14, |offset, out| {
            curve.evaluate(&sample.values[offset..][..out.len()], 0, out, runtime)
        })?;
        let mut residuals = pools.means(&fitted, runtime)?;
        runtime.for_pieces(&mut residuals, 1 << 12, |offset, residuals| {
            let mut row = SparseRow::new(own.nrows());
            for (pool, residual) in (offset..).zip(residuals) {
                let entries = row.of_pool(sample, &coarse.basis, pool);
                let form = entries.iter().map(|&(b, right)| {
                    right * entries.iter().map(|&(a, left)| left * own[(a, b)]).sum::<f64>()
                });
                let by_terms = curve
                    .adjustment()
                    .map_or(0.0, |terms| term_effects.row(pool).dot(&terms.rough.row(pool)));
                let leverage = (pools.weights[pool] * form.sum::<f64>()).max(0.0) + by_terms;
                // A pool that fits itself has no residual to speak of.
                *residual = if leverage < 0.95 {
                    (pools.results[pool] - *residual) / (1.0 - leverage).sqrt()
                } else {
                    f64::NAN
                };
            }
            Ok(())
        })?;
        Ok(Self {
            residuals: Residuals::new(residuals, |pool| pools.variance(pool)),
            curve,
            pools,
            coarse,
            own,
            term_effects,
        })
    }

    /// The curve itself at sorted points, with errors from the coarse system alone. That takes one
    /// pass for all the points, and is as good in a large study with no linear terms.
    pub fn coarse_errors(&self, points: &[f64], runtime: Runtime) -> Result<Vec<Pointwise>> {
        let (curve, pools, basis) = (self.curve, &self.pools, &self.coarse.basis);
        let pulls = pools.weights.iter().zip(&self.residuals.values);
        let squares: Vec<f64> = pulls.map(|(weight, each)| (weight * each).powi(2)).collect();
        let meat = pools.gram(basis, &squares, runtime)?.0;
        let mut centres = vec![0.0; points.len()];
        curve.evaluate(points, 0, &mut centres, runtime)?;
        let (sample, reach) = (&pools.sample, curve.bandwidth * curve.settings.kernel.half_width());
        let at = |(&point, centre): (&f64, f64)| {
            runtime.check()?;
            let rows = basis.at(point).pairs().map(|(node, each)| self.own.row(node) * each);
            let effects = rows.fold(RowDVector::zeros(basis.len()), |sum, row| sum + row);
            let share = window(&sample.x, point, reach).len() as f64 / sample.x.len() as f64;
            let df = (share * sample.n_pools() as f64).max(1.0);
            Ok(Pointwise {
                centre,
                standard_error: (&effects * &meat).dot(&effects).max(0.0).sqrt(),
                df,
                skewness: self.residuals.skewness / df.sqrt(),
                angle: f64::NAN,
            })
        };
        points.iter().zip(centres).map(at).collect()
    }

    /// The fit of a higher degree to the same results.
    pub fn higher(&self, higher: Settings, runtime: Runtime) -> Result<Backfit> {
        let widest = WIDEST * bulk_span(&self.curve.sample.x) / higher.kernel.half_width();
        Backfit::unadjusted(&self.pools, higher, self.curve.bandwidth.min(widest), runtime)
    }
}

/// The coefficients are E'(I - H) Z, where E is `Adjustment::rough_effects` and H takes results to
/// the pools' means of their curve. So the pools' effects on them are E - H'E.
///
/// E has little that is smooth, so H'E is small, and the coarse system is accurate enough for it.
/// There H = (AB) T (AB)'W, with T the `solution` matrix.
fn term_effects(
    curve: &Curve,
    pools: &Pools,
    basis: &Basis,
    solution: &DMatrix<f64>,
    runtime: Runtime,
) -> Result<DMatrix<f64>> {
    let Some(adjustment) = curve.adjustment() else { return Ok(DMatrix::zeros(0, 0)) };
    let (sample, mut effects) = (&pools.sample, adjustment.rough_effects.clone());
    for column in effects.as_mut_slice().chunks_exact_mut(sample.n_pools()) {
        let mut on_values =
            sample.site_sums(runtime, |people, out| sample.hand_out(column, people, out))?;
        let on_results = solution.tr_mul(&basis.project(&sample.values, &on_values));
        on_values.fill(0.0);
        basis.add_interpolant(on_results.as_slice(), &sample.values, &mut on_values);
        let means = pools.means(&on_values, runtime)?;
        for ((effect, mean), weight) in column.iter_mut().zip(means).zip(&pools.weights) {
            *effect -= weight * mean;
        }
    }
    Ok(effects)
}

/// Takes the b of the coarse system to a fit at the nodes.
fn solution_matrix(
    pools: &Pools,
    coarse: &Coarse,
    settings: Settings,
    bandwidth: f64,
) -> Result<DMatrix<f64>> {
    let widening = pools.widening(settings.n_regressors(), settings.kernel, bandwidth)?;
    let system = coarse.system(settings.n_regressors(), settings.kernel, bandwidth, &widening);
    Ok(system.ok_or(Error::NotIdentified)?.solution_matrix())
}

/// The pools' effects on the coefficients of the linear terms.
impl Influence for Fitted<'_> {
    fn residuals(&self) -> &Residuals {
        &self.residuals
    }

    fn effects(&self, term: usize, effects: &mut Effects) -> Result<f64> {
        let Some(adjustment) = self.curve.adjustment() else { return Ok(f64::NAN) };
        effects.weights.copy_from_slice(self.term_effects.column(term).as_slice());
        effects.weigh(&self.residuals);
        Ok(adjustment.coefficients[term])
    }
}

/// The pools' effects on a curve: the fit itself, or one of higher degree.
pub(super) struct BackfitInfluence<'a> {
    fitted: &'a Fitted<'a>,
    backfit: &'a Backfit,
    solution: DMatrix<f64>,
    points: &'a [f64],
    derivative: usize,
    /// The values of the linear terms at which the curve is wanted.
    terms: DVector<f64>,
}

impl<'a> BackfitInfluence<'a> {
    pub fn new(
        fitted: &'a Fitted,
        backfit: &'a Backfit,
        points: &'a [f64],
        derivative: usize,
        terms: &[f64],
    ) -> Result<Self> {
        let (settings, bandwidth) = (backfit.windows.settings, backfit.windows.bandwidth);
        let solution = solution_matrix(&fitted.pools, &fitted.coarse, settings, bandwidth)?;
        let terms = DVector::from_column_slice(terms) * if derivative == 0 { 1.0 } else { 0.0 };
        Ok(Self { fitted, backfit, solution, points, derivative, terms })
    }

    /// Adds the direct effects, on each pool and on the curve at each distinct x.
    fn direct<const P: usize>(
        &self,
        point: f64,
        bandwidth: f64,
        on_pools: &mut [f64],
        on_values: &mut [f64],
    ) -> f64 {
        let (sample, kernel) = (&self.fitted.pools.sample, self.backfit.windows.settings.kernel);
        let triangle = self.backfit.smoother.triangle::<P>(point, bandwidth);
        if triangle.is_defined() {
            let equivalent = triangle.equivalent_kernel(self.derivative);
            for person in window(&sample.x, point, kernel.support() * bandwidth) {
                let (distance, pool) = (sample.x[person] - point, sample.pool_of[person] as usize);
                let weight = sample.share[person]
                    * self.fitted.pools.weights[pool]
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
        &self.fitted.residuals
    }

    fn effects(&self, point: usize, effects: &mut Effects) -> Result<f64> {
        let (sample, point) = (&self.fitted.pools.sample, self.points[point]);
        let mut on_values = vec![0.0; sample.values.len()];
        let remedies = self
            .backfit
            .windows
            .remedies(point)
            .take_while(|&(n_regressors, _)| n_regressors > self.derivative);
        let mut estimates = remedies.map(|(n_regressors, bandwidth)| {
            let on_pools = &mut effects.weights;
            with_regressors!(n_regressors, P => {
                self.direct::<P>(point, bandwidth, on_pools, &mut on_values)
            })
        });
        let estimate = estimates.find(|estimate| !estimate.is_nan()).unwrap_or(f64::NAN);

        if sample.largest_pool > 1 {
            for ((&pool, &value), share) in
                sample.pool_of.iter().zip(&sample.value_of).zip(&*sample.share)
            {
                on_values[value as usize] -= share * effects.weights[pool as usize];
            }
            let on_nodes = self.fitted.coarse.basis.project(&sample.values, &on_values);
            let on_results = self.solution.tr_mul(&on_nodes);
            on_values.fill(0.0);
            self.fitted.coarse.basis.add_interpolant(
                on_results.as_slice(),
                &sample.values,
                &mut on_values,
            );
            for ((total, mean), weight) in effects
                .weights
                .iter_mut()
                .zip(self.fitted.pools.means(&on_values, Runtime::INLINE)?)
                .zip(&self.fitted.pools.weights)
            {
                *total += weight * mean;
            }
        }
        let mut from_terms = 0.0;
        if let Some(adjustment) = self.fitted.curve.adjustment() {
            // The results also act through the coefficients, which were taken out of them.
            let mut weights = DVectorViewMut::from_slice(&mut effects.weights, sample.pools.len());
            let reliance = &self.terms - sample.terms.tr_mul(&weights);
            weights.gemv(1.0, &self.fitted.term_effects, &reliance, 1.0);
            from_terms = self.terms.dot(&adjustment.coefficients);
        }
        effects.weigh(&self.fitted.residuals);
        Ok(estimate + from_terms)
    }
}
