//! What is known of the random effects' variances.

use nalgebra::{DMatrix, DVector, DVectorView};

use crate::error::Result;
use crate::gam::families::{At, Working};
use crate::gam::solver::{Criterion, Dispersion, Eliminated, LARGEST_THETA, Trial};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// The standard normal value of a 95% interval.
const Z: f64 = 1.959_963_984_540_054;
/// Under this theta, the effects have a hundredth of the variance of the noise in a level's mean,
/// and the variance counts as zero.
const NEGLIGIBLE: f64 = 0.1;
/// Where a standard deviation is known to this share, the profile likelihood is as good as normal.
const WELL_KNOWN: f64 = 0.03;

/// One random effect. Its levels' effects are normal, on the scale of the predictor.
#[derive(Debug, Clone, Copy)]
pub struct Component {
    /// Their mean. The fit is a joint mode, which lies a little off the mean unless results are normal.
    pub mean: f64,
    /// Their standard deviation.
    pub deviation: f64,
    /// Its standard error.
    pub standard_error: f64,
    /// The ends of its 95% interval, from the profile likelihood.
    pub low: f64,
    /// Infinite if the pools set no bound.
    pub high: f64,
    /// For a standard deviation of zero.
    pub p_value: f64,
    /// The effective degrees of freedom.
    pub edf: f64,
}

/// All the random effects.
pub(super) struct Components {
    /// One for each term.
    pub terms: Vec<Component>,
    /// A column for each independent error of one standard deviation. The rows are the changes in
    /// the terms' means, then in their variances, and last in the logarithm of the dispersion.
    pub errors: DMatrix<f64>,
}

impl Components {
    /// Gives a covariance rows and columns for the terms' means and then their variances, in units
    /// where the predictor is `unit` times as large. `spread` is the row of the logarithm of people's
    /// standard deviation, if it has one, which gains what the effects lose.
    pub fn extend(
        &self,
        covariance: DMatrix<f64>,
        spread: Option<usize>,
        unit: f64,
    ) -> DMatrix<f64> {
        let (count, size) = (self.terms.len(), covariance.nrows());
        let mut errors = self.errors.rows(0, 2 * count).insert_rows(0, size, 0.0) * unit;
        errors.rows_mut(size + count, count).scale_mut(unit);
        if let Some(row) = spread {
            let of_dispersion = self.errors.view((2 * count, 0), (1, count));
            errors.view_mut((row, 0), (1, count)).copy_from(&(0.5 * of_dispersion));
        }
        covariance.resize(size + 2 * count, size + 2 * count, 0.0) + &errors * errors.transpose()
    }

    /// The terms, in such units.
    pub fn scaled(mut self, unit: f64) -> Vec<Component> {
        for Component { mean, deviation, standard_error, low, high, .. } in &mut self.terms {
            [mean, deviation, standard_error, low, high].into_iter().for_each(|each| *each *= unit);
        }
        self.terms
    }
}

/// A converged fit, as its variance components need it.
pub(super) struct Fitted<'a> {
    pub at: At<'a>,
    pub working: &'a Working,
    pub criterion: &'a Criterion<'a>,
    pub eliminated: &'a Eliminated,
    /// That of the coefficients, with the effects eliminated.
    pub gram: &'a DMatrix<f64>,
}

/// Means over the pools, by their weights in the overall level.
#[derive(Default)]
struct Typical {
    /// Of the posterior variance of a pool's effects, alone and times each of its curvatures.
    variance: f64,
    curvatures: [f64; 2],
    /// Of the variance of its predictor over phi, times the difference of its curvatures.
    noise: f64,
}

impl Fitted<'_> {
    /// `bread` gives the coefficients' share of each term's degrees of freedom.
    pub fn components(
        &self,
        ratios: &[f64],
        bread: &DMatrix<f64>,
        runtime: Runtime,
    ) -> Result<Components> {
        let (criterion, count) = (self.criterion, ratios.len());
        let best = criterion.at(criterion.theta(ratios))?;
        let (typical, phi) = (self.typical(best.dispersion, runtime)?, best.dispersion);
        let variances = DVector::from_iterator(count, ratios.iter().map(|ratio| ratio * phi));
        let sizes = self.criterion.levels.totals(|level| self.criterion.weights.importance[level]);
        let pivots = self
            .criterion
            .levels
            .totals(|at| self.criterion.weights.importance[at].powi(2) / self.eliminated.pivot(at));
        let shares = DVector::from_fn(count, |term, _| pivots[term] / sizes[term]);
        let shares = &shares / shares.sum();

        let mut errors = self.errors(&best, &variances, &sizes, runtime)?;
        let of_dispersion = match criterion.dispersion {
            Dispersion::Known => 0.0,
            Dispersion::Estimated { df } => (2.0 / df).sqrt(),
        };
        let (inverse, images) = (self.inverse(), bread * &self.eliminated.loadings);
        let edf = self.criterion.levels.totals(|level| {
            let own = inverse[self.criterion.levels.pattern.diagonal(level)]
                + images.column(level).dot(&self.eliminated.loadings.column(level));
            1.0 - self.eliminated.precisions[level] * own
        });
        let mut terms = Vec::new();
        for term in 0..count {
            let (variance, error) = (variances[term], errors.row(count + term).norm());
            let absent = self.profile(&best, term, 0.0, runtime)?.deviance - best.deviance;
            let ends = match error < 2.0 * WELL_KNOWN * variance {
                true => [-Z, Z].map(|z| variance * (z * error / variance).exp()),
                false => self.interval(&best, term, absent, runtime)?,
            };
            // The error in phi is independent, and adds in squares on the log scale.
            let [low, high] = ends.map(|end| {
                let log = (end / variance).ln();
                (variance * log.hypot(Z * of_dispersion).copysign(log).exp()).sqrt()
            });
            let is_zero = best.theta[term] < NEGLIGIBLE && absent < 0.01;
            let deviation = if is_zero { 0.0 } else { variance.sqrt() };
            // A flat likelihood makes the tangent's error far larger than any that is possible.
            let possible = (ends[1] - ends[0]) / (2.0 * Z);
            if error > possible {
                errors *= possible / error;
            }
            let error = error.min(possible).hypot(variance * of_dispersion);
            terms.push(Component {
                mean: -0.5 * typical.curvatures[1] * shares[term],
                deviation,
                standard_error: (0.5 * error / variance.sqrt()).min((high - low) / Z),
                low: low.min(deviation),
                high,
                // Self and Liang (1987): under the hypothesis, half of all estimates are zero.
                p_value: if is_zero { 1.0 } else { normal::cdf(-absent.max(0.0).sqrt()) },
                edf: edf[term].max(0.0),
            });
        }

        let last = errors.ncols() - 1;
        errors.view_mut((count, last), (count, 1)).copy_from(&(&variances * of_dispersion));
        errors[(2 * count, last)] = of_dispersion;
        // What the variances take from the population's mean, the mode partly gives back.
        for mut error in errors.column_iter_mut() {
            let (of_level, of_phi) = (error[0], error[2 * count]);
            for term in 0..count {
                let kept = (typical.variance * shares[term] / variances[term]).min(1.0);
                let curvature = typical.curvatures[0] / typical.variance.max(1e-300);
                error[term] = shares[term] * (of_level + 0.5 * typical.noise * phi * of_phi)
                    - 0.5 * curvature * kept * kept * error[count + term];
            }
        }
        Ok(Components { terms, errors })
    }

    /// For each error, the S of [`Satterthwaite`](super::Satterthwaite), whose R is `root`.
    pub fn sensitivities(
        &self,
        found: &Components,
        ratios: &[f64],
        phi: f64,
        root: &DMatrix<f64>,
    ) -> Vec<DMatrix<f64>> {
        let (count, Eliminated { precisions, .. }) = (ratios.len(), self.eliminated);
        let of_term = |term: usize| {
            let is_own = |level: usize| usize::from(self.criterion.levels.term_of[level]) == term;
            root.transpose()
                * self.eliminated.level_gram(|at| precisions[at] * f64::from(is_own(at)))
                * root
        };
        let parts: Vec<DMatrix<f64>> = (0..count).map(of_term).collect();
        // The last error is in phi alone, and is the one that any model has.
        let errors = found.errors.columns(0, count);
        let of_error = |error: DVectorView<f64>| {
            let all = DMatrix::identity(root.ncols(), root.ncols()) * error[2 * count];
            let change =
                |term: usize| error[count + term] / (ratios[term] * phi) - error[2 * count];
            parts.iter().enumerate().fold(all, |sum, (term, part)| sum + part * change(term))
        };
        errors.column_iter().map(of_error).collect()
    }

    fn inverse(&self) -> Vec<f64> {
        self.criterion.levels.pattern.inverse(&self.eliminated.factor)
    }

    /// To first order, a mode lies -k v / 2 from the posterior mean, where v is the variance and k
    /// the third derivative of the log likelihood over the second.
    fn typical(&self, phi: f64, runtime: Runtime) -> Result<Typical> {
        let (At { rows, state, importance }, mut typical) = (self.at, Typical::default());
        let loadings = self.eliminated.loadings.row(0);
        let kept = rows.by_levels(state, runtime, |pool, row| {
            let taken = row.levels.iter().map(|&(level, value)| value * loadings[level as usize]);
            1.0 - taken.sum::<f64>() / state.link.slope(state.fitted[pool])
        })?;
        for (pool, [of_weight, third]) in self.working.curvatures.iter().enumerate() {
            let noise = importance[pool] * kept[pool] / self.gram[(0, 0)];
            let variance = phi * state.carried.leverage(pool) * noise;
            typical.variance += variance;
            typical.curvatures[0] += variance * of_weight;
            typical.curvatures[1] += variance * third;
            typical.noise += noise * (of_weight - third);
        }
        Ok(typical)
    }

    /// The errors that theta's leave, laid out as in [`Components`] with a last column of zeros.
    /// For now the first row has the change in the overall level.
    fn errors(
        &self,
        best: &Trial,
        variances: &DVector<f64>,
        sizes: &[f64],
        runtime: Runtime,
    ) -> Result<DMatrix<f64>> {
        let (criterion, count) = (self.criterion, variances.len());
        let (inner, zero): (Vec<usize>, Vec<usize>) =
            (0..count).partition(|&term| best.theta[term] >= NEGLIGIBLE);
        let mut errors = DMatrix::zeros(2 * count + 1, count + 1);
        if !inner.is_empty() {
            let slopes = criterion.slopes(best, &inner, runtime)?;
            let values = |trial: &Trial| {
                let mut values = DVector::zeros(2 * count + 1);
                values[0] = self.gram.column(0).dot(&trial.coefficients) / self.gram[(0, 0)];
                for (term, ratio) in criterion.ratios(&trial.theta).into_iter().enumerate() {
                    values[count + term] = ratio * trial.dispersion;
                }
                values[2 * count] = trial.dispersion.ln();
                values
            };
            let slope = |[down, up]: &[Trial; 2]| {
                (values(up) - values(down)) / (&up.theta - &down.theta).sum()
            };
            let jacobian = DMatrix::from_columns(&Vec::from_iter(slopes.around.iter().map(slope)));
            errors.columns_mut(0, inner.len()).copy_from(&(jacobian * slopes.axes * 2f64.sqrt()));
        }
        // At zero the tangent is flat. The error is then that of the mean square between levels.
        for (column, term) in (inner.len()..).zip(zero) {
            let noise = best.dispersion / criterion.scales[term];
            errors[(count + term, column)] = noise * (2.0 / (sizes[term] - 1.0).max(1.0)).sqrt();
        }
        Ok(errors)
    }

    /// The best fit at which one term has this theta.
    fn profile(&self, near: &Trial, term: usize, theta: f64, runtime: Runtime) -> Result<Trial> {
        let others = Vec::from_iter((0..near.theta.len()).filter(|&other| other != term));
        let mut start = near.theta.clone();
        start[term] = theta;
        self.criterion.minimise(start, &others, runtime)
    }

    /// The variances at which the profile has risen by Z^2. `absent` is its rise at zero.
    fn interval(
        &self,
        best: &Trial,
        term: usize,
        absent: f64,
        runtime: Runtime,
    ) -> Result<[f64; 2]> {
        let variance = |trial: &Trial| self.criterion.ratios(&trial.theta)[term] * trial.dispersion;
        let root = |trial: &Trial| (trial.deviance - best.deviance).max(0.0).sqrt();
        // The root of the rise is nearly linear in theta, so false position is quick.
        let crossing = |mut inside: (f64, f64), mut outside: (f64, f64)| {
            let mut trial = best.clone();
            for _ in 0..12 {
                let share = ((Z - inside.1) / (outside.1 - inside.1)).clamp(0.02, 0.98);
                let theta = inside.0 + share * (outside.0 - inside.0);
                trial = self.profile(&trial, term, theta, runtime)?;
                if (root(&trial) - Z).abs() < 0.005 {
                    break;
                }
                *if root(&trial) < Z { &mut inside } else { &mut outside } = (theta, root(&trial));
            }
            Ok(variance(&trial))
        };
        let start = (best.theta[term], 0.0);
        let low = if absent > Z * Z { crossing(start, (0.0, absent.sqrt()))? } else { 0.0 };
        let (mut inside, mut step, mut last) = (start, 0.4, best.clone());
        let high = loop {
            let theta = (inside.0 + step).min(LARGEST_THETA);
            last = self.profile(&last, term, theta, runtime)?;
            if root(&last) >= Z {
                break crossing(inside, (theta, root(&last)))?;
            }
            if theta == LARGEST_THETA {
                // Unless the effects have taken the place of the noise, nothing bounds them.
                let is_bounded = last.dispersion < 0.1 * best.dispersion || start.0 > theta - 1.0;
                break if is_bounded { variance(&last).max(variance(best)) } else { f64::INFINITY };
            }
            (inside, step) = ((theta, root(&last)), 2.0 * step);
        };
        Ok([low, high])
    }
}
