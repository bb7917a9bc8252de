//! The shapes that a curve may take, as Gaussian processes of unknown amplitude at its nodes.

use std::sync::OnceLock;

use nalgebra::{DMatrix, DVector};

use super::{Basis, Family};
use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::sorted::bulk_span;

/// Log prior weights, beside that of a smooth process. Rough shapes are few, and those with a
/// centre are many.
const LOG_WEIGHT_ROUGH: f64 = 0.7;
const LOG_WEIGHT_CENTRED: f64 = -0.5;
/// A risk that accrues steadily from the start of x gives a binary predictor the form of log x.
const LOG_WEIGHT_ACCRUING: f64 = 2.0;

/// A prior whose covariance is an amplitude times F F'.
#[derive(Debug, Clone)]
pub(super) struct Shape {
    /// F
    pub factor: DMatrix<f64>,
    /// The log prior weight of each of its amplitudes.
    pub log_weight: f64,
    covariance: OnceLock<DMatrix<f64>>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Texture {
    /// The Matérn 3/2 covariance, whose mean is much like a cubic spline.
    Rough,
    /// The squared exponential covariance, which is nearly a polynomial when its scale is long.
    Smooth,
}

/// A texture, its length scale as a share of the bulk of x, and whether x is first stretched where
/// the data crowd. The list was tuned on the `TUNING` models of `benches/cases.py`.
pub(super) const EVERYWHERE_ALIKE: [(Texture, f64, bool); 12] = [
    (Texture::Rough, 2.0, false),
    (Texture::Rough, 2.0, true),
    (Texture::Rough, 0.25, false),
    (Texture::Rough, 0.25, true),
    (Texture::Smooth, 0.1, false),
    (Texture::Smooth, 0.2, false),
    (Texture::Smooth, 0.2, true),
    (Texture::Smooth, 0.4, false),
    (Texture::Smooth, 0.4, true),
    (Texture::Smooth, 1.0, false),
    (Texture::Smooth, 1.0, true),
    (Texture::Smooth, 3.0, false),
];

impl Shape {
    fn new(factor: DMatrix<f64>, log_weight: f64) -> Self {
        Self { factor, log_weight, covariance: OnceLock::new() }
    }

    /// F F'. F must not change once this has been asked for.
    pub fn covariance(&self) -> &DMatrix<f64> {
        self.covariance.get_or_init(|| &self.factor * self.factor.transpose())
    }

    /// A process whose correlation depends only on the distance between positions.
    pub fn stationary(positions: &[f64], texture: Texture, scale: f64) -> Self {
        let factor = pivoted_cholesky(positions.len(), 1e-13, |a, b| {
            let distance = (positions[a] - positions[b]).abs() / scale;
            match texture {
                Texture::Rough => {
                    (1.0 + 3f64.sqrt() * distance) * (-(3f64.sqrt()) * distance).exp()
                }
                Texture::Smooth => (-0.5 * distance * distance).max(-200.0).exp(),
            }
        });
        Self::new(factor, if texture == Texture::Rough { LOG_WEIGHT_ROUGH } else { 0.0 })
    }

    /// Integrated Brownian motion: the slope changes at each inner node, with a variance of `rate`
    /// for each unit of distance. A constant rate gives the cubic spline.
    fn bending(positions: &[f64], rate: impl Fn(f64) -> f64) -> Self {
        let spreads: Vec<f64> = positions
            .windows(3)
            .map(|around| (rate(around[1]) * (around[2] - around[0]) / 2.0).sqrt())
            .collect();
        let factor = DMatrix::from_fn(positions.len(), spreads.len(), |node, inner| {
            // Each bend acts outward from the middle, so that a far outlier moves nobody else.
            let (bend, beyond) = (positions[inner + 1], positions[node] - positions[inner + 1]);
            spreads[inner] * if bend < 0.5 { -beyond } else { beyond }.max(0.0)
        });
        Self::new(factor, 0.0)
    }

    fn weighted(self, log_weight: f64) -> Self {
        Self { log_weight, ..self }
    }
}

/// The nodes on a scale where the central 95% of people run from zero to one. Stretching integrates
/// a power of the density of x, which suits curves that bend most where most people are.
pub(super) fn positions(nodes: &[f64], people: &[f64], stretch: bool) -> Vec<f64> {
    const PROBES: usize = 64;
    let quantile = |share: f64| people[(share * (people.len() - 1) as f64) as usize];
    let width = 0.35 * (quantile(0.75) - quantile(0.25)).max(0.02 * bulk_span(people));
    let rate = |x: f64| {
        let bumps = (0..PROBES).map(|probe| {
            (-0.5 * ((x - quantile((probe as f64 + 0.5) / PROBES as f64)) / width).powi(2)).exp()
        });
        if stretch { (bumps.sum::<f64>() / PROBES as f64 + 1e-3).powf(0.7) } else { 1.0 }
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

/// One axis of a curve, with what its priors need to know of the people.
pub(super) struct Margin {
    plain: Vec<f64>,
    stretched: Vec<f64>,
    /// The constant and the line at the nodes, each with the weights that measure it in a curve.
    trends: [(DVector<f64>, DVector<f64>); 2],
}

impl Margin {
    /// `people` are the sorted values of the covariate.
    pub fn new(basis: &Basis, people: &[f64]) -> Self {
        let (n, span) = (people.len() as f64, bulk_span(people));
        let mean = people.iter().map(|x| x / n).sum::<f64>();
        let trends = [0, 1].map(|power| {
            let trend = |x: &f64| ((x - mean) / span).powi(power);
            let at_nodes = DVector::from_iterator(basis.len(), basis.nodes.iter().map(trend));
            let measure = basis.project(people, &people.iter().map(trend).collect::<Vec<_>>());
            let size = measure.dot(&at_nodes);
            (at_nodes, measure / size)
        });
        let [plain, stretched] = [false, true].map(|way| positions(&basis.nodes, people, way));
        Self { plain, stretched, trends }
    }

    /// Takes out the least squares line over the people, which has columns of its own.
    fn detrended(&self, mut shape: Shape) -> Shape {
        for (trend, measure) in &self.trends {
            let amounts = shape.factor.tr_mul(measure);
            shape.factor.ger(-1.0, trend, &amounts, 1.0);
        }
        shape
    }

    /// The shapes of a curve. The first is the cubic spline.
    pub fn shapes(&self, may_be_local: bool, family: Family) -> Vec<Shape> {
        let plain = &self.plain;
        let mut shapes = vec![Shape::bending(plain, |_| 1.0).weighted(LOG_WEIGHT_ROUGH)];
        shapes.extend(EVERYWHERE_ALIKE[1..].iter().map(|&(texture, scale, stretch)| {
            Shape::stationary(if stretch { &self.stretched } else { plain }, texture, scale)
        }));
        if may_be_local {
            shapes.extend(self.local_shapes(family));
        }
        shapes.into_iter().map(|shape| self.detrended(shape)).collect()
    }

    /// Shapes that bend most in one place, as a hormone does at puberty.
    fn local_shapes(&self, family: Family) -> Vec<Shape> {
        let (plain, mut shapes) = (&self.plain, Vec::new());
        let centres =
            |count: u8| (0..count).map(move |step| f64::from(step) / f64::from(count - 1));
        let warped = |warp: &dyn Fn(f64) -> f64, scale: f64| {
            let unit = warp(1.0) - warp(0.0);
            let positions: Vec<f64> = plain.iter().map(|&at| warp(at) / unit).collect();
            Shape::stationary(&positions, Texture::Smooth, scale)
        };
        // A spline whose stiffness gives way around a centre.
        for (width, count) in [(0.06, 9), (0.2, 4)] {
            for centre in centres(count) {
                let rate = |at: f64| 0.001 + (-0.5 * ((at - centre) / width).powi(2)).exp();
                shapes.push(Shape::bending(plain, rate).weighted(LOG_WEIGHT_CENTRED));
            }
        }
        // A smooth process on an axis that is stretched around a centre.
        for centre in centres(7) {
            let shape = warped(&|at| ((at - centre) / 0.08).asinh(), 0.2);
            shapes.push(shape.weighted(LOG_WEIGHT_CENTRED));
        }
        // The same on a logarithmic axis, for a curve that changes fastest where x starts.
        let weight = if family == Family::Binary { LOG_WEIGHT_ACCRUING } else { 0.0 };
        for offset in [0.05, 0.25] {
            for scale in [0.4, 1.0] {
                shapes.push(warped(&|at| (at - plain[0] + offset).ln(), scale).weighted(weight));
            }
        }
        shapes
    }

    /// The shapes of an interaction between two axes: what a surface adds to a curve in each and
    /// to the product of their lines. The first is rough along both.
    pub fn interactions(&self, other: &Self) -> Vec<Shape> {
        const TEXTURES: [(Texture, f64); 4] = [
            (Texture::Rough, 0.7),
            (Texture::Smooth, 0.2),
            (Texture::Smooth, 0.45),
            (Texture::Smooth, 1.2),
        ];
        // Each axis gives its line and its bends, as parts of one process with the level taken out.
        let parts = |margin: &Self| {
            TEXTURES.map(|(texture, scale)| {
                let whole = Shape::stationary(&margin.plain, texture, scale);
                let (line, measure) = &margin.trends[1];
                let slopes = whole.factor.tr_mul(measure);
                let bends = margin.detrended(whole).factor;
                (line * slopes.norm(), principal_columns(&bends))
            })
        };
        let (first, second) = (parts(self), parts(other));
        let pairs =
            [(0, 0), (1, 1), (2, 2), (3, 3), (1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2)];
        let shape = |(a, b): (usize, usize)| {
            let with_line = |(line, bends): &(DVector<f64>, DMatrix<f64>)| {
                let mut both = bends.clone().insert_column(0, 0.0);
                both.set_column(0, line);
                both
            };
            let factor = with_line(&first[a]).kronecker(&with_line(&second[b])).remove_column(0);
            Shape::new(factor, if a == b { 0.7 } else { 0.0 })
        };
        pairs.map(shape).into()
    }
}

/// A factor with the same F F', but for the directions whose variance is negligible.
fn principal_columns(factor: &DMatrix<f64>) -> DMatrix<f64> {
    let covariance = factor * factor.transpose();
    let largest = covariance.diagonal().max();
    let relative = |a: usize, b: usize| covariance[(a, b)] / largest;
    pivoted_cholesky(factor.nrows(), 1e-8, relative) * largest.sqrt()
}
