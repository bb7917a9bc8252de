//! What is known of the random effects' variances.

use nalgebra::{DMatrix, DVector, DVectorView};

use super::profile::{Profile, Z};
use crate::error::Result;
use crate::gam::families::{At, Working};
use crate::gam::solver::{Criterion, Dispersion, Eliminated, Trial};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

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
        mut covariance: DMatrix<f64>,
        spread: Option<usize>,
        unit: f64,
    ) -> DMatrix<f64> {
        let (count, size) = (self.terms.len(), covariance.nrows());
        let mut errors = self.errors.rows(0, 2 * count).insert_rows(0, size, 0.0) * unit;
        errors.rows_mut(size + count, count).scale_mut(unit);
        if let Some(row) = spread {
            errors.set_row(row, &(0.5 * self.errors.row(2 * count)));
            // The spread's own variance, apart from its slope's, already has that error as far as it goes.
            let own = covariance[(row, row)]
                - covariance[(row, row + 1)].powi(2) / covariance[(row + 1, row + 1)];
            covariance[(row, row)] -= own.min(errors.row(row).norm_squared());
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
        let (Criterion { levels, weights, .. }, count) = (self.criterion, ratios.len());
        let best = self.criterion.at(self.criterion.theta(ratios))?;
        let variances = DVector::from_iterator(count, ratios.iter().map(|it| it * best.dispersion));
        let sizes = levels.totals(|level| weights.importance[level]);
        let mut errors = self.errors(&best, &variances, &sizes, runtime)?;
        let of_dispersion = match self.criterion.dispersion {
            Dispersion::Known => 0.0,
            Dispersion::Estimated { df } => (2.0 / df).sqrt(),
        };
        let mut terms = Vec::new();
        for (term, edf) in self.edf(bread).into_iter().enumerate() {
            let own = errors.row(count + term).into_owned();
            let profile =
                Profile::new(self.criterion, &best, (term, own.norm() / variances[term]), runtime)?;
            let is_small = best.theta[term] < NEGLIGIBLE;
            let (found, error) =
                describe(&profile, (variances[term], own.norm()), of_dispersion, is_small)?;
            if let Some(direction) = own.try_normalize(0.0) {
                errors += &errors * direction.transpose() * direction * (error / own.norm() - 1.0);
            }
            terms.push(Component { edf, ..found });
        }
        errors.view_mut((count, count), (count, 1)).copy_from(&(&variances * of_dispersion));
        errors[(2 * count, count)] = of_dispersion;
        let mut found = Components { terms, errors };
        self.find_means(&mut found, &variances, &sizes, best.dispersion, runtime)?;
        Ok(found)
    }

    /// Each term's effective degrees of freedom.
    fn edf(&self, bread: &DMatrix<f64>) -> Vec<f64> {
        let Eliminated { pattern, factor, loadings, precisions } = self.eliminated;
        let (inverse, images) = (pattern.inverse(factor), bread * loadings);
        self.criterion.levels.totals(|level| {
            let own = inverse[pattern.diagonal(level)]
                + images.column(level).dot(&loadings.column(level));
            (1.0 - precisions[level] * own).max(0.0)
        })
    }

    /// Gives each term its mean, and that mean its errors. The terms share the whole by their
    /// levels' posterior variances.
    fn find_means(
        &self,
        Components { terms, errors }: &mut Components,
        variances: &DVector<f64>,
        sizes: &[f64],
        phi: f64,
        runtime: Runtime,
    ) -> Result<()> {
        let (Criterion { levels, weights, .. }, count) = (self.criterion, terms.len());
        let totals = levels.totals(|at| weights.importance[at].powi(2) / self.eliminated.pivot(at));
        let shares = DVector::from_fn(count, |term, _| totals[term] / sizes[term]);
        let (shares, typical) = (&shares / shares.sum(), self.typical(phi, runtime)?);
        for (term, share) in terms.iter_mut().zip(&shares) {
            term.mean = -0.5 * typical.curvatures[1] * share;
        }
        // What an error in a variance adds to the population's mean, the mode partly takes back.
        let curvature = typical.curvatures[0] / typical.variance.max(1e-300);
        for mut error in errors.column_iter_mut() {
            let of_level = error[0] + 0.5 * typical.noise * phi * error[2 * count];
            for term in 0..count {
                let kept = (typical.variance * shares[term] / variances[term]).min(1.0);
                error[term] =
                    shares[term] * of_level - 0.5 * curvature * kept * kept * error[count + term];
            }
        }
        Ok(())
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
}

/// A term without its mean and its edf, and the standard error of its variance at a known phi.
/// `error` is the criterion's own for that, and `of_dispersion` that of the logarithm of phi.
fn describe(
    profile: &Profile,
    (variance, error): (f64, f64),
    of_dispersion: f64,
    is_small: bool,
) -> Result<(Component, f64)> {
    let error = error / profile.steepness[0].midpoint(profile.steepness[1]).sqrt();
    let root_at_zero = profile.root_at_zero()?;
    let ends = match error < 2.0 * WELL_KNOWN * variance {
        true => [-Z, Z].map(|z| variance * (z * error / variance).exp()),
        false => profile.interval(root_at_zero)?,
    };
    // The error in phi is independent, and adds in squares on the log scale.
    let [low, high] = ends.map(|end| {
        let log = (end / variance).ln();
        (variance * log.hypot(Z * of_dispersion).copysign(log).exp()).sqrt()
    });
    // A flat likelihood makes the tangent's error far larger than any that is possible.
    let error = error.min((ends[1] - ends[0]) / (2.0 * Z));
    let is_zero = is_small && root_at_zero < NEGLIGIBLE;
    let deviation = if is_zero { 0.0 } else { variance.sqrt() };
    let whole = error.hypot(variance * of_dispersion);
    let component = Component {
        mean: 0.0,
        deviation,
        standard_error: (0.5 * whole / variance.sqrt()).min((high - low) / Z),
        low: low.min(deviation),
        high,
        // Self and Liang (1987): under the hypothesis, half of all estimates are zero.
        p_value: if is_zero { 1.0 } else { normal::cdf(-root_at_zero) },
        edf: 0.0,
    };
    Ok((component, error))
}
