//! The posterior of one curve, averaged over its priors by their evidence.
//!
//! Let G, b and s be X'WX, X'Wz and z'Wz, with everything else integrated out. Under the prior
//! covariance a F F', in units of the noise variance, which is integrated out too,
//!
//!   log evidence = -(log det(I + a F'GF) + n log(s - b'm)) / 2,   m = a F (I + a F'GF)^-1 F'b,
//!
//! where m is the posterior mean and n the degrees of freedom. With a known variance, the last
//! summand is -b'm. Once F'GF is tridiagonal, each amplitude a costs one pass down its diagonal.

use nalgebra::{DMatrix, DVector};

use super::Dispersion;
use crate::error::Result;
use crate::gam::study::NormalEquations;
use crate::gam::terms::Shape;
use crate::numeric::elementary::{exponentiate, take_logarithms};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::numeric::sums::{add_multiple, dot};
use crate::numeric::tridiagonal::Tridiagonal;

/// The ratios of signal to noise: their number, and the first of their logarithms and its step.
/// They run from a curve that is lost in the noise to one that interpolates.
const AMPLITUDES: usize = 48;
const LOG_RATIOS: (f64, f64) = (-2.0, 0.7);
/// A shape whose weighted ratio has a lower logarithm adds nothing to a covariance.
const LEAST_LOG_RATIO: f64 = -18.0;
/// The log prior weight of no curve at all, beside that of one amplitude of a smooth process. It
/// was tuned on the `TUNING` models of `benches/cases.py`.
const LOG_WEIGHT_LINE: f64 = 4.0;

type ByAmplitude = [f64; AMPLITUDES];

fn log_ratio(step: usize) -> f64 {
    LOG_RATIOS.1 * step as f64 + LOG_RATIOS.0
}

/// What the data say of one shape.
struct Weighed {
    /// Its position in the list.
    shape: usize,
    log_evidence: ByAmplitude,
    /// The logarithm of its sum over the amplitudes.
    total: f64,
    /// Each amplitude's share of that sum.
    shares: ByAmplitude,
    /// The amplitude at which signal and noise are equal.
    unit: f64,
    /// The posterior mean, averaged over the amplitudes.
    mean: DVector<f64>,
}

/// Some shapes' positions, each with an amplitude.
pub(super) type Amplitudes = Vec<(usize, f64)>;

pub(super) struct Evidence {
    weighed: Vec<Weighed>,
    for_line: f64,
    size: usize,
}

impl Evidence {
    /// `rounding` bounds the error in a quadratic form of the Gram matrix, at a vector of ones.
    pub fn new(
        equations: &NormalEquations,
        shapes: &[Shape],
        dispersion: Dispersion,
        rounding: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let of_first = information(equations, &shapes[0]);
        let weighed = runtime.map(shapes.len(), |number| {
            let shape = &shapes[number];
            let own = match &shape.scales {
                Some(scales) => scaled(of_first.clone(), scales),
                None if number == 0 => of_first.clone(),
                None => information(equations, shape),
            };
            Ok(weigh(equations, (number, shape), own, dispersion, rounding))
        })?;
        Ok(Self {
            weighed: weighed.into_iter().flatten().collect(),
            for_line: LOG_WEIGHT_LINE - 0.5 * dispersion.deviance(equations.squares, 0.0),
            size: equations.results.len(),
        })
    }

    fn total(&self) -> f64 {
        let shapes = self.weighed.iter().map(|each| each.total);
        log_sum(&shapes.chain([self.for_line]).collect::<Vec<_>>())
    }

    /// The posterior mean.
    pub fn mean(&self) -> DVector<f64> {
        let (total, mut mean) = (self.total(), DVector::zeros(self.size));
        for each in &self.weighed {
            mean.axpy((each.total - total).exp(), &each.mean, 1.0);
        }
        mean
    }

    /// The evidence-weighted mean of the priors' covariances, with each shape at the geometric mean
    /// of its amplitudes. Their long tail would make the plain mean far freer than the fit is.
    pub fn amplitudes(&self) -> Amplitudes {
        let (total, logs): (_, ByAmplitude) = (self.total(), std::array::from_fn(log_ratio));
        amplitudes(self.weighed.iter().map(|it| (it, it.total - total + dot(&it.shares, &logs))))
    }

    /// The plain mean, for confidence limits. Those would be too narrow wherever the truth has
    /// detail that the data do not yet show, so the line alone does not count.
    pub fn cautious_amplitudes(&self) -> Amplitudes {
        let total = log_sum(&Vec::from_iter(self.weighed.iter().map(|each| each.total)));
        amplitudes(self.weighed.iter().map(|each| {
            let parts: ByAmplitude =
                std::array::from_fn(|step| each.log_evidence[step] + log_ratio(step));
            (each, log_sum(&parts) - total)
        }))
    }
}

/// Those of some shapes, each given with the logarithm of its ratio of signal to noise.
fn amplitudes<'a>(shapes: impl Iterator<Item = (&'a Weighed, f64)>) -> Amplitudes {
    let counted = shapes.filter(|&(_, log_ratio)| log_ratio > LEAST_LOG_RATIO);
    counted.map(|(each, log_ratio)| (each.shape, each.unit * log_ratio.exp())).collect()
}

/// Multiplies each row and each column by its scale.
fn scaled(mut matrix: DMatrix<f64>, scales: &[f64]) -> DMatrix<f64> {
    with_wide_simd!(_simd => for (column, own) in matrix.as_mut_slice().chunks_mut(scales.len()).zip(scales) {
        column.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale * own);
    });
    matrix
}

/// F'GF
fn information(equations: &NormalEquations, Shape { factor, .. }: &Shape) -> DMatrix<f64> {
    factor.transpose() * (&equations.gram * factor)
}

/// Returns nothing if the data do not see the shape.
fn weigh(
    equations: &NormalEquations,
    (number, Shape { factor, log_weight, .. }): (usize, &Shape),
    mut information: DMatrix<f64>,
    dispersion: Dispersion,
    rounding: f64,
) -> Option<Weighed> {
    let (total, rounding) =
        (information.trace(), rounding * factor.norm_squared() / factor.nrows() as f64);
    if !(total.is_finite() && total > 100.0 * rounding) {
        return None;
    }
    // Directions that the data do not see must not seem free to a very large amplitude, which
    // would turn their rounding error into evidence for a wrong curve.
    let inverse = total.recip();
    with_wide_simd!(_simd => information.as_mut_slice().iter_mut().for_each(|entry| *entry *= inverse));
    (0..information.nrows()).for_each(|k| information[(k, k)] += (rounding / total).max(1e-14));
    let reduced = Tridiagonal::new(&information);
    let mut projections = factor.tr_mul(&equations.results) / total.sqrt();
    reduced.rotate(&mut projections);

    // T + I / a = L D L', for all amplitudes side by side. `solved` is D^-1 L^-1 F'b.
    let size = projections.len();
    let mut ratios: ByAmplitude = std::array::from_fn(log_ratio);
    exponentiate(&mut ratios);
    let inverse_ratios = ratios.map(f64::recip);
    let (mut inverses, mut solved, mut rows) =
        ([0.0; AMPLITUDES], [0.0; AMPLITUDES], Vec::with_capacity(size));
    let (mut explained, mut product, mut volume) =
        ([0.0; AMPLITUDES], [1.0; AMPLITUDES], [0.0; AMPLITUDES]);
    with_wide_simd!(_simd => for k in 0..size {
        let (diagonal, beside, projection) = (reduced.diagonal[k], reduced.before[k], projections[k]);
        for step in 0..AMPLITUDES {
            let pivot =
                inverse_ratios[step] + (diagonal - beside * beside * inverses[step]).max(0.0);
            let remainder = projection - beside * solved[step];
            inverses[step] = 1.0 / pivot;
            solved[step] = remainder * inverses[step];
            explained[step] += remainder * solved[step];
            product[step] *= pivot * ratios[step];
        }
        rows.push((solved, inverses));
        if k % 20 == 19 || k + 1 == size {
            take_logarithms(&mut product);
            add_multiple(&mut volume, 1.0, &product);
            product.fill(1.0);
        }
    });
    let log_evidence: ByAmplitude = std::array::from_fn(|step| {
        // The volume grows by the effective degrees of freedom, for each unit of the log amplitude.
        let edf = (volume[step] - volume[step.saturating_sub(1)]) / LOG_RATIOS.1;
        if step > 0 && edf > dispersion.most_edf() {
            return f64::NEG_INFINITY;
        }
        log_weight - 0.5 * (volume[step] + dispersion.deviance(equations.squares, explained[step]))
    });

    let own_total = log_sum(&log_evidence);
    // A share that is too small to count would only slow the products down.
    let mut shares = log_evidence.map(|evidence| (evidence - own_total).max(-200.0));
    exponentiate(&mut shares);
    let (mut mean, mut next) = (DVector::zeros(size), [0.0; AMPLITUDES]);
    with_wide_simd!(_simd => for k in (0..size).rev() {
        let beside = reduced.before.get(k + 1).copied().unwrap_or(0.0);
        let (solved, inverses) = &rows[k];
        next = each_lane(|step| solved[step] - beside * inverses[step] * next[step]);
        mean[k] = dot(&shares, &next);
    });
    reduced.rotate_back(&mut mean);
    Some(Weighed {
        shape: number,
        log_evidence,
        total: own_total,
        shares,
        unit: 1.0 / total,
        mean: factor * mean / total.sqrt(),
    })
}

/// The logarithm of a sum, from the logarithms of its parts.
fn log_sum(logs: &[f64]) -> f64 {
    let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let parts = logs.iter().filter(|&&log| log > largest - 37.0).map(|log| (log - largest).exp());
    largest + parts.sum::<f64>().ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gam::terms::Kernel;
    use crate::testing::Draws;

    #[test]
    fn agrees_with_dense_solves() {
        let mut draws = Draws::new(4);
        let rows = DMatrix::from_fn(40, 25, |_, _| draws.next() - 0.5);
        let positions: Vec<f64> = (0..25).map(|node| f64::from(node) / 24.0).collect();
        let curve = DVector::from_iterator(25, positions.iter().map(|at| (5.0 * at).sin()));
        let z = &rows * curve + DVector::from_fn(40, |_, _| draws.next() - 0.5);
        let equations = NormalEquations {
            gram: rows.tr_mul(&rows),
            results: rows.tr_mul(&z),
            squares: z.norm_squared(),
        };
        let shape = Shape::stationary(&positions, Kernel::Matern32, 0.5);
        let (own, dispersion) =
            (information(&equations, &shape), Dispersion::Estimated { df: 40.0 });
        let found = weigh(&equations, (0, &shape), own, dispersion, 0.0).unwrap();
        let (mut mean, total) = (DVector::zeros(25), log_sum(&found.log_evidence));
        for step in 0..30 {
            let prior =
                &shape.factor * shape.factor.transpose() * (found.unit * log_ratio(step).exp());
            let marginal =
                (&rows * &prior * rows.transpose() + DMatrix::identity(40, 40)).cholesky().unwrap();
            let evidence = shape.log_weight
                - 0.5 * (marginal.ln_determinant() + 40.0 * z.dot(&marginal.solve(&z)).ln());
            assert!((found.log_evidence[step] - evidence).abs() < 1e-3);
            mean += prior * rows.tr_mul(&marginal.solve(&z)) * (evidence - total).exp();
        }
        assert!((found.mean - mean).amax() < 1e-8);
    }
}
