//! Resamples of a curve at the fit's bandwidth, eight at a time in the lanes of a vector.
//!
//! A resample's curve is the fit m, plus a shift d that is interpolated between nodes by B. With A
//! the pool means, r the fit's residuals and S the resample's own smoother, the shift solves
//!
//!   m + d = S[m + Bd + r - ABd]
//!
//! at the nodes. S is exact, with the resample's own widened windows, and is also what gives the
//! curve at the points. So the error of interpolation is smoothed before anyone sees it. Each lane
//! iterates with Anderson's acceleration, and all share the fit's preconditioner.

mod correction;
mod grams;
mod nodes;
mod passes;
mod smoother;
mod sweep;

use nalgebra::DVector;

use super::Backfit;
use super::pools::Pools;
use super::windows::Windows;
use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::local::{Lanes, NARROWEST_SWEEP, with_regressors};
use crate::numeric::anderson::Anderson;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::pooling::Counts;
use crate::sample::Design;
use correction::Correction;
use grams::Grams;
use nodes::Nodes;
use passes::Batch;
use smoother::Smoother;
use sweep::Sweep;

/// A resample is done when its moves have shrunk by a factor. Pool mates who share sparse windows
/// can leave a part of the curve barely determined, so that only a tiny move shows a large error.
const TOLERANCE_IF_RANDOM: f64 = 1e-4;
const TOLERANCE_OTHERWISE: f64 = 1e-7;
/// A move of this length is lost in rounding.
const ROUNDING: f64 = 1e-11;
const MOST_ROUNDS: usize = 45;
/// Resamples of fewer pools are too often barely determined.
const FEWEST_POOLS: usize = 30;
/// The points are taken so many at a time, which bounds the memory.
const POINTS: usize = 1 << 10;

/// Something with a value for each pool that the curve is fitted to: a linear term or the results.
struct Column<'a> {
    /// m, at the distinct x.
    fit: &'a [f64],
    /// r
    residuals: &'a [f64],
}

/// What the resamples of one fit share.
pub(crate) struct Together<'a> {
    pools: &'a Pools,
    backfit: &'a Backfit,
    /// The distinct x of each of the sample's `members`.
    member_sites: Vec<u32>,
    /// The [`Column`] of the results, less the linear terms.
    remainder: [Vec<f64>; 2],
    nodes: Nodes,
    correction: Correction,
    at_nodes: Sweep<'a>,
    at_points: Vec<Sweep<'a>>,
    /// Each pool's means of the powers of x.
    powers: Vec<f64>,
    /// The fit's own information on those powers, and on the linear terms.
    information: [Vec<f64>; 2],
    tolerance: f64,
}

impl<'a> Together<'a> {
    /// `pools` are the fit's, and the points are sorted. Returns nothing where resamples are better
    /// fitted alone.
    pub fn new(
        pools: &'a Pools,
        backfit: &'a Backfit,
        points: &[f64],
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let (sample, terms) = (&pools.sample, backfit.adjustment.as_ref());
        let Windows { settings, bandwidth, .. } = backfit.windows;
        let is_suited = sample.largest_pool > 1
            && sample.n_pools() >= FEWEST_POOLS
            && settings.kernel != Kernel::Gaussian
            && bandwidth >= NARROWEST_SWEEP;
        let Some(nodes) = is_suited.then(|| Nodes::new(pools, &backfit.windows)).flatten() else {
            return Ok(None);
        };
        let Some(correction) = Correction::new(pools, &backfit.windows, &nodes.x, runtime)? else {
            return Ok(None);
        };
        let curve = backfit.at(&sample.values, runtime)?;
        let mut residuals = terms.map_or(pools.results.clone(), |own| own.remainder(pools));
        residuals.iter_mut().zip(pools.means(&curve, runtime)?).for_each(|(z, mean)| *z -= mean);
        let (mut powers, middle) = (Vec::new(), sample.x[sample.x.len() / 2]);
        with_regressors!(settings.n_regressors(), P => for pool in 0..sample.n_pools() {
            powers.extend(sample.pool_moments::<P>(pool, middle));
        });
        let sweep = |targets: &[f64]| {
            Sweep::new(&sample.values, targets.to_vec(), settings.kernel, bandwidth)
        };
        let mut together = Self {
            pools,
            backfit,
            member_sites: sample
                .member_person
                .iter()
                .map(|&own| sample.value_of[own as usize])
                .collect(),
            remainder: [curve, residuals],
            at_nodes: sweep(&nodes.x),
            at_points: points.chunks(POINTS).map(sweep).collect(),
            nodes,
            correction,
            powers,
            information: Default::default(),
            tolerance: match Design::of(sample) {
                Design::Random => TOLERANCE_IF_RANDOM,
                _ => TOLERANCE_OTHERWISE,
            },
        };
        let weights = Vec::from_iter(pools.weights.iter().map(|&own| Lanes([own; LANES])));
        let (of_powers, columns) = (together.power_grams(&weights), together.columns());
        let of_terms = with_simd!(simd => Grams::new(simd, &weights, columns.len(), |pool, term| {
            Lanes([columns[term].residuals[pool]; LANES])
        }));
        let information = of_powers
            .information(settings.n_regressors())
            .zip(of_terms.information(columns.len() - 1));
        let Some(information) = information else { return Ok(None) };
        together.information = information.into();
        Ok(Some(together))
    }

    /// The linear terms, and then the results less those terms.
    fn columns(&self) -> Vec<Column<'_>> {
        let terms =
            self.backfit.adjustment.iter().flat_map(|own| {
                own.curves.iter().zip(own.rough.as_slice().chunks(own.rough.nrows()))
            });
        let all = terms.chain([(&self.remainder[0], &self.remainder[1][..])]);
        all.map(|(fit, residuals)| Column { fit, residuals }).collect()
    }

    /// For each of up to eight resamples, its curve at the points and then its coefficients. One
    /// that is in any doubt gives nothing, and must be fitted alone. None depends on the others.
    pub fn solve(&self, counts: &[Counts], runtime: Runtime) -> Result<Vec<Option<Vec<f64>>>> {
        let (sample, usual) = (&self.pools.sample, &self.backfit.windows);
        let found = Vec::from_iter(counts.iter().map(|counts| usual.recounted(sample, counts)));
        let own_windows = |lane: usize| found.get(lane).and_then(Option::as_ref);
        let windows = std::array::from_fn(|lane| own_windows(lane).unwrap_or(usual));
        let mut batch = self.batch(counts);
        let of_powers = self.power_grams(&batch.weights);
        let mut is_sound: [bool; LANES] = std::array::from_fn(|lane| {
            own_windows(lane).is_some()
                && of_powers.factorised(lane, &self.information[0]).is_some()
        });

        let is_wanted = |node: usize, lane: usize| {
            self.nodes.is_shared[node] || batch.site_weights[self.nodes.sites[node]].0[lane] > 0.0
        };
        let smoother = Smoother::new(&self.at_nodes, &batch.site_weights, windows, is_wanted);
        let spreads = Vec::from_iter((0..self.nodes.x.len()).map(|node| {
            let own = smoother.leverage(node).0;
            Lanes(each_lane(|lane| if is_wanted(node, lane) { own[lane].sqrt() } else { 0.0 }))
        }));
        let (columns, mut shifts) = (self.columns(), Vec::new());
        for column in &columns {
            shifts.push(self.iterate(
                &mut batch,
                (&smoother, &spreads),
                column,
                &mut is_sound,
                runtime,
            )?);
        }

        // Speckman's regression, as in `Adjustment`, for the change in the coefficients.
        let mut changes = vec![Lanes::ZERO; columns.len() - 1];
        if !changes.is_empty() {
            let grams = self.rough_grams(&mut batch, &columns, &shifts);
            for lane in 0..LANES {
                match grams.factorised(lane, &self.information[1]) {
                    Some(factor) => {
                        let own = factor.solve(grams.target(lane));
                        changes.iter_mut().zip(&own).for_each(|(lanes, &own)| lanes.0[lane] = own);
                    }
                    None => is_sound[lane] = false,
                }
            }
        }
        self.fill_sums(&mut batch, &columns[changes.len()], &shifts[changes.len()]);
        let mut sums = std::mem::take(&mut batch.sums);
        for ((column, shift), change) in columns.iter().zip(&shifts).zip(&changes) {
            self.fill_sums(&mut batch, column, shift);
            for (sum, own) in sums.iter_mut().zip(&batch.sums) {
                (0..LANES).for_each(|lane| sum.0[lane] -= change.0[lane] * own.0[lane]);
            }
        }

        let mut values = Vec::new();
        for sweep in &self.at_points {
            runtime.check()?;
            values.extend(
                Smoother::new(sweep, &batch.site_weights, windows, |_, _| true).smooth(&sums),
            );
        }
        let coefficients = self.backfit.adjustment.iter().flat_map(|own| &own.coefficients);
        values.extend(
            coefficients.zip(changes).map(|(own, change)| Lanes(change.0.map(|each| own + each))),
        );
        let finish = |lane: usize| {
            Some(Vec::from_iter(values.iter().map(|lanes| lanes.0[lane])))
                .filter(|values| is_sound[lane] && values.iter().all(|value| value.is_finite()))
        };
        Ok((0..counts.len()).map(finish).collect())
    }

    /// A column's shift. Each lane works in units of its `spreads`, the size of the noise at each
    /// node, so that a wild tail does not hide the rest. One that does not settle is marked unsound.
    fn iterate(
        &self,
        batch: &mut Batch,
        (smoother, spreads): (&Smoother, &[Lanes]),
        column: &Column,
        is_sound: &mut [bool; LANES],
        runtime: Runtime,
    ) -> Result<Vec<Lanes>> {
        let fit = Vec::from_iter(self.nodes.sites.iter().map(|&site| column.fit[site]));
        let (mut shift, mut is_moving) = (vec![Lanes::ZERO; fit.len()], *is_sound);
        let mut lanes: [_; LANES] =
            std::array::from_fn(|_| (Anderson::default(), DVector::zeros(fit.len()), 0.0));
        for round in 0..MOST_ROUNDS {
            if !is_moving.contains(&true) {
                break;
            }
            runtime.check()?;
            self.fill_sums(batch, column, &shift);
            let mut steps = smoother.smooth(&batch.sums);
            with_simd!(simd => for (node, step) in steps.iter_mut().enumerate() {
                let (own, spread) = (shift[node].load(simd) + fit[node], spreads[node].load(simd));
                step.store(spread.simd_eq(0.0).select(spread, step.load(simd) - own));
            });
            let later = self.correction.of(&steps);
            with_simd!(simd => for ((step, later), spread) in steps.iter_mut().zip(&later).zip(spreads) {
                let (whole, spread) = (step.load(simd) + later.load(simd), spread.load(simd));
                step.store(spread.simd_eq(0.0).select(spread, whole / spread));
            });
            for (lane, (anderson, scaled, goal)) in lanes.iter_mut().enumerate() {
                if !is_moving[lane] {
                    continue;
                }
                let step = DVector::from_vec(steps.iter().map(|own| own.0[lane]).collect());
                let plain = step.norm();
                let next = anderson.next(scaled, step);
                let length = (&next - &*scaled).norm().max(plain);
                if round == 0 {
                    *goal = (self.tolerance * length).max(ROUNDING);
                }
                is_sound[lane] = plain.is_finite() && length.is_finite();
                is_moving[lane] = is_sound[lane] && length > *goal;
                for ((shift, spread), own) in shift.iter_mut().zip(spreads).zip(&next) {
                    shift.0[lane] = own * spread.0[lane];
                }
                *scaled = next;
            }
        }
        (0..LANES).for_each(|lane| is_sound[lane] &= !is_moving[lane]);
        Ok(shift)
    }
}
