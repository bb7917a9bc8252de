//! A Gaussian process of unknown amplitude, at a curve's nodes.

use std::f64::consts::PI;
use std::sync::OnceLock;

use nalgebra::DMatrix;

use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::simd::*;
use crate::numeric::sorted::bulk_span;
use crate::numeric::sums::add_multiple;

/// The log prior weight of a rough process, beside that of a smooth one. There are half as many.
pub(super) const LOG_WEIGHT_ROUGH: f64 = 0.7;
/// Stretching raises the density of x to this power. Its kernel's width is a share of the
/// interquartile range. Both were tuned on the `TUNING` models of `benches/cases.py`.
const STRETCH_POWER: f64 = 0.7;
const STRETCH_WIDTH: f64 = 0.35;

/// A prior whose covariance is an amplitude times F F'.
#[derive(Debug, Clone)]
pub(in crate::gam) struct Shape {
    /// F
    pub factor: DMatrix<f64>,
    /// The log prior weight of each of its amplitudes.
    pub log_weight: f64,
    /// If F is that of its curve's first shape, with each column times one of these.
    pub scales: Option<Vec<f64>>,
    covariance: OnceLock<DMatrix<f64>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::gam) enum Kernel {
    /// Its posterior mean is much like a cubic spline.
    Matern32,
    /// It is nearly a polynomial when its scale is long.
    SquaredExponential,
}

/// A kernel, its length scale as a share of the bulk of x, and whether x is first stretched where
/// the data crowd. The list was tuned on the `TUNING` models of `benches/cases.py`.
pub(in crate::gam) const STATIONARY_KERNELS: [(Kernel, f64, bool); 12] = [
    (Kernel::Matern32, 2.0, false),
    (Kernel::Matern32, 2.0, true),
    (Kernel::Matern32, 0.25, false),
    (Kernel::Matern32, 0.25, true),
    (Kernel::SquaredExponential, 0.1, false),
    (Kernel::SquaredExponential, 0.2, false),
    (Kernel::SquaredExponential, 0.2, true),
    (Kernel::SquaredExponential, 0.4, false),
    (Kernel::SquaredExponential, 0.4, true),
    (Kernel::SquaredExponential, 1.0, false),
    (Kernel::SquaredExponential, 1.0, true),
    (Kernel::SquaredExponential, 3.0, false),
];

impl Shape {
    pub(super) fn new(factor: DMatrix<f64>, log_weight: f64) -> Self {
        Self { factor, log_weight, scales: None, covariance: OnceLock::new() }
    }

    /// F F'. F must not change once this has been asked for.
    pub fn covariance(&self) -> &DMatrix<f64> {
        self.covariance.get_or_init(|| &self.factor * self.factor.transpose())
    }

    /// A process whose correlation depends only on the distance between positions.
    pub fn stationary(positions: &[f64], kernel: Kernel, scale: f64) -> Self {
        Self::by_distance(positions, kernel, scale, f64::abs)
    }

    /// The same on a circle of circumference one. The chord keeps the covariance positive definite.
    pub(super) fn periodic(positions: &[f64], kernel: Kernel, scale: f64) -> Self {
        Self::by_distance(positions, kernel, scale, |apart| (PI * apart).sin().abs() / PI)
    }

    fn by_distance(
        positions: &[f64],
        kernel: Kernel,
        scale: f64,
        distance: impl Fn(f64) -> f64,
    ) -> Self {
        let factor = pivoted_cholesky(positions.len(), 1e-13, |a, b| {
            let distance = distance(positions[a] - positions[b]) / scale;
            match kernel {
                Kernel::Matern32 => {
                    (1.0 + 3f64.sqrt() * distance) * (-(3f64.sqrt()) * distance).exp()
                }
                Kernel::SquaredExponential => (-0.5 * distance * distance).max(-200.0).exp(),
            }
        });
        Self::new(factor, if kernel == Kernel::Matern32 { LOG_WEIGHT_ROUGH } else { 0.0 })
    }

    /// Integrated Brownian motion, which gives the cubic spline. The slope changes at each inner
    /// node, with a variance of one for each unit of distance.
    pub(super) fn spline(positions: &[f64]) -> Self {
        let spreads = Vec::from_iter(positions.windows(3).map(|it| ((it[2] - it[0]) / 2.0).sqrt()));
        let factor = DMatrix::from_fn(positions.len(), spreads.len(), |node, inner| {
            // Each bend acts outward from the middle, so that a far outlier moves nobody else.
            let (bend, beyond) = (positions[inner + 1], positions[node] - positions[inner + 1]);
            spreads[inner] * if bend < 0.5 { -beyond } else { beyond }.max(0.0)
        });
        Self::new(factor, 0.0)
    }

    /// From a curve's first shape, if that is a spline, the one whose variance is `rate` instead.
    pub(super) fn bending(&self, positions: &[f64], rate: impl Fn(f64) -> f64) -> Self {
        let scales = Vec::from_iter(positions.windows(3).map(|around| rate(around[1]).sqrt()));
        let mut factor = self.factor.clone();
        factor.column_iter_mut().zip(&scales).for_each(|(mut column, &scale)| column *= scale);
        Self { scales: Some(scales), ..Self::new(factor, 0.0) }
    }

    pub(super) fn weighted(self, log_weight: f64) -> Self {
        Self { log_weight, ..self }
    }
}

/// The sum of some of a curve's shapes' covariances, each given by its position and its amplitude.
pub(in crate::gam) fn mixture(shapes: &[Shape], amplitudes: &[(usize, f64)]) -> DMatrix<f64> {
    let first = &shapes[0].factor;
    let (mut sum, mut of_first) = (DMatrix::zeros(first.nrows(), first.nrows()), Vec::new());
    for &(shape, amplitude) in amplitudes {
        if let Some(scales) = &shapes[shape].scales {
            of_first.resize(scales.len(), 0.0);
            of_first.iter_mut().zip(scales).for_each(|(sum, own)| *sum += amplitude * own * own);
        } else {
            let own = shapes[shape].covariance().as_slice();
            with_simd!(_simd => add_multiple(sum.as_mut_slice(), amplitude, own));
        }
    }
    if !of_first.is_empty() {
        let mut scaled = first.clone();
        scaled.column_iter_mut().zip(of_first).for_each(|(mut column, own)| column *= own.sqrt());
        sum.gemm(1.0, &scaled, &scaled.transpose(), 1.0);
    }
    sum
}

/// The nodes on a scale where the central 95% of people run from zero to one. Stretching integrates
/// a power of the density of x, which suits curves that bend most where most people are.
pub(in crate::gam) fn positions(nodes: &[f64], people: &[f64], stretch: bool) -> Vec<f64> {
    const PROBES: usize = 64;
    let quantile = |share: f64| people[(share * (people.len() - 1) as f64) as usize];
    let width = STRETCH_WIDTH * (quantile(0.75) - quantile(0.25)).max(0.02 * bulk_span(people));
    let rate = |x: f64| {
        let bumps = (0..PROBES).map(|probe| {
            (-0.5 * ((x - quantile((probe as f64 + 0.5) / PROBES as f64)) / width).powi(2)).exp()
        });
        if stretch { (bumps.sum::<f64>() / PROBES as f64 + 1e-3).powf(STRETCH_POWER) } else { 1.0 }
    };
    let (mut positions, mut below, mut bulk) = (vec![0.0], 0.0, 0.0);
    for pair in nodes.windows(2) {
        let rate = rate(pair[0].midpoint(pair[1]));
        positions.push(positions[positions.len() - 1] + rate * (pair[1] - pair[0]));
        below += rate * (pair[1].min(quantile(0.025)) - pair[0]).max(0.0);
        bulk += rate * (pair[1].min(quantile(0.975)) - pair[0].max(quantile(0.025))).max(0.0);
    }
    let (origin, unit) = if bulk > 0.0 { (below, bulk) } else { (0.0, positions[nodes.len() - 1]) };
    positions.iter().map(|position| (position - origin) / unit).collect()
}
