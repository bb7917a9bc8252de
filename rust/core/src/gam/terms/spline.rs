//! The smooth prior: the shapes that a curve or a surface may take, which the solver averages over.
//!
//! Unless a constant says otherwise, it was tuned on the analytes and models that
//! `benches/populations.py` and `benches/cases.py` set aside for tuning.

use std::f64::consts::PI;
use std::iter::once;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::nodes::ascending;
use super::shape::{Kernel, LOG_WEIGHT_ROUGH, STATIONARY_KERNELS, Shape, positions};
use super::{Axis, Basis, Predictor};
use crate::error::{Result, ensure};
use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::{advance, bulk_span};

/// The log prior weight of a shape with a centre, beside that of a smooth process. They are many.
const LOG_WEIGHT_CENTRED: f64 = -0.5;
/// A risk that accrues steadily from the start of x gives a predictor the form of log x. This was
/// tuned on the infections of `benches/prevalence.py`.
const LOG_WEIGHT_ACCRUING: f64 = 2.0;
/// The widths over which a spline's stiffness gives way, each with its number of centres.
const SOFT_SPOTS: [(f64, u8); 2] = [(0.06, 9), (0.2, 4)];
/// How freely that spline bends elsewhere.
const STIFF_RATE: f64 = 0.001;
/// An axis is stretched over this width, around so many centres, for a process of this scale.
const STRETCHES: (f64, u8, f64) = (0.08, 7, 0.2);
/// How far before the first node a logarithmic axis starts, and the scales of its processes.
const LOG_OFFSETS: [f64; 2] = [0.05, 0.25];
const LOG_SCALES: [f64; 2] = [0.4, 1.0];
/// The kernels of a surface's margins, and the pairs of them that are tried.
const MARGINAL_KERNELS: [(Kernel, f64); 4] = [
    (Kernel::Matern32, 0.7),
    (Kernel::SquaredExponential, 0.2),
    (Kernel::SquaredExponential, 0.45),
    (Kernel::SquaredExponential, 1.2),
];
const KERNEL_PAIRS: [(usize, usize); 10] =
    [(0, 0), (1, 1), (2, 2), (3, 3), (1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2)];
/// The log prior weight of a pair of equal kernels.
const LOG_WEIGHT_ISOTROPIC: f64 = 0.7;
/// The kernels of a cyclic curve, with scales as shares of its period. They are not tuned: they
/// run in steps of two from what the nodes can hold to a single harmonic.
const CYCLIC_KERNELS: [(Kernel, f64); 7] = [
    (Kernel::Matern32, 2.0),
    (Kernel::Matern32, 0.25),
    (Kernel::SquaredExponential, 0.06),
    (Kernel::SquaredExponential, 0.12),
    (Kernel::SquaredExponential, 0.25),
    (Kernel::SquaredExponential, 0.5),
    (Kernel::SquaredExponential, 2.0),
];
/// For a short season, the circle is magnified so many times around each of so many centres, for
/// a process of this scale. They are not tuned, but follow `STRETCHES`.
const SEASONS: (f64, u8, f64) = (3.0, 12, 0.2);

/// One copy of a smooth block.
#[derive(Debug)]
pub(in crate::gam) struct Curve {
    pub block: usize,
    pub columns: Range<usize>,
    /// The first is a cubic spline, or much like one.
    pub shapes: Arc<Vec<Shape>>,
}

/// Lists a model's curves. With their `repeats`, the rows are spread as the people in the fit are.
/// `accrues` says that the response is a risk, which may build up along an axis.
pub(in crate::gam) fn curves(
    predictor: &Predictor,
    inputs: &[&[f64]],
    repeats: Option<&[u32]>,
    accrues: bool,
    runtime: Runtime,
) -> Result<Vec<Curve>> {
    let by_block = runtime.map(predictor.blocks.len(), |block| {
        let placed = &predictor.blocks[block];
        let margins = placed.block.axes.iter().zip(&placed.bases).map(|(axis, basis)| {
            let people =
                ascending(inputs[axis.input].iter().map(|&x| axis.place(x)), repeats, runtime)?;
            ensure(people.first() < people.last(), "A curve needs a covariate that varies.")?;
            Ok(Margin::new(axis, basis, &people))
        });
        let shapes = Arc::new(match margins.collect::<Result<Vec<_>>>()?.as_slice() {
            // A varying coefficient is seen too dimly for the search for a local bend to pay.
            [only] => only.shapes(placed.block.factors.is_empty(), accrues, runtime),
            [first, second] => first.interactions(second),
            _ => return Ok(Vec::new()),
        });
        Ok(placed
            .copies()
            .map(|columns| Curve { block, columns, shapes: Arc::clone(&shapes) })
            .collect())
    })?;
    Ok(by_block.into_iter().flatten().collect())
}

/// One axis of a curve, with what its priors need to know of the people.
struct Margin {
    is_cyclic: bool,
    plain: Vec<f64>,
    stretched: Vec<f64>,
    /// The null space at the nodes: the constant, and then the line if the axis has one. Each has
    /// the weights that measure it in a curve.
    trends: Vec<(DVector<f64>, DVector<f64>)>,
}

impl Margin {
    /// `people` are the sorted values of the covariate.
    fn new(axis: &Axis, basis: &Basis, people: &[f64]) -> Self {
        let (n, span, nodes) = (people.len() as f64, bulk_span(people), &basis.nodes);
        let (mut values, mut counts, mut end) = (Vec::new(), Vec::new(), 0);
        while let Some(&value) = people.get(end) {
            let start = end;
            end = advance(people, start, |x| x <= value);
            values.push(value);
            counts.push((end - start) as f64);
        }
        let mean = values.iter().zip(&counts).map(|(x, count)| x * (count / n)).sum::<f64>();
        let trends = (0..axis.null_space()).map(|power| {
            let trend = |x: &f64| ((x - mean) / span).powi(power);
            let at_nodes = DVector::from_iterator(basis.len(), nodes.iter().map(trend));
            let counted = values.iter().zip(&counts).map(|(x, count)| count * trend(x));
            let measure = basis.project(&values, &Vec::from_iter(counted));
            let size = measure.dot(&at_nodes);
            (at_nodes, measure / size)
        });
        let turn = |node: &f64| (node - nodes[0]) / (nodes[nodes.len() - 1] - nodes[0]);
        let [plain, stretched] = [false, true].map(|stretch| match axis.is_cyclic {
            true => nodes.iter().map(turn).collect(),
            false => positions(nodes, people, stretch),
        });
        Self { is_cyclic: axis.is_cyclic, plain, stretched, trends: trends.collect() }
    }

    /// Takes out the least squares fit of the null space over the people, which flat blocks hold.
    fn detrended(&self, mut shape: Shape) -> Shape {
        for (trend, measure) in &self.trends {
            let amounts = shape.factor.tr_mul(measure);
            shape.factor.ger(-1.0, trend, &amounts, 1.0);
        }
        shape
    }

    fn shapes(&self, may_be_local: bool, accrues: bool, runtime: Runtime) -> Vec<Shape> {
        let spline = Shape::spline(&self.plain).weighted(LOG_WEIGHT_ROUGH);
        let stationary = |&(kernel, scale, stretch): &(Kernel, f64, bool)| {
            Shape::stationary(if stretch { &self.stretched } else { &self.plain }, kernel, scale)
        };
        let everywhere = || match self.is_cyclic {
            true => CYCLIC_KERNELS.map(|(kernel, scale)| self.process(kernel, scale)).into(),
            false => {
                once(spline.clone()).chain(STATIONARY_KERNELS[1..].iter().map(stationary)).collect()
            }
        };
        let local = || match (may_be_local, self.is_cyclic) {
            (false, _) => Vec::new(),
            (true, true) => self.seasons().collect(),
            (true, false) => self.local_shapes(&spline, accrues),
        };
        let detrended =
            |shapes: Vec<Shape>| Vec::from_iter(shapes.into_iter().map(|it| self.detrended(it)));
        let (mut shapes, more) = runtime.join(|| detrended(everywhere()), || detrended(local()));
        shapes.extend(more);
        shapes
    }

    fn process(&self, kernel: Kernel, scale: f64) -> Shape {
        (if self.is_cyclic { Shape::periodic } else { Shape::stationary })(
            &self.plain,
            kernel,
            scale,
        )
    }

    /// Cyclic shapes that change fastest in one season. A Möbius map magnifies the circle there.
    fn seasons(&self) -> impl Iterator<Item = Shape> {
        let (zoom, count, scale) = SEASONS;
        (0..count).map(move |step| {
            let magnify = |at: &f64| {
                let (sin, cos) = (PI * (at - f64::from(step) / f64::from(count))).sin_cos();
                (zoom * sin).atan2(cos) / PI
            };
            let positions: Vec<f64> = self.plain.iter().map(magnify).collect();
            Shape::periodic(&positions, Kernel::SquaredExponential, scale)
                .weighted(LOG_WEIGHT_CENTRED)
        })
    }

    /// Shapes that bend most in one place, as a hormone does at puberty.
    fn local_shapes(&self, spline: &Shape, accrues: bool) -> Vec<Shape> {
        let (plain, mut shapes) = (&self.plain, Vec::new());
        let centres =
            |count: u8| (0..count).map(move |step| f64::from(step) / f64::from(count - 1));
        let warped = |warp: &dyn Fn(f64) -> f64, scale: f64| {
            let unit = warp(1.0) - warp(0.0);
            let positions: Vec<f64> = plain.iter().map(|&at| warp(at) / unit).collect();
            Shape::stationary(&positions, Kernel::SquaredExponential, scale)
        };
        // A spline whose stiffness gives way around a centre.
        for (width, count) in SOFT_SPOTS {
            for centre in centres(count) {
                let rate = |at: f64| STIFF_RATE + (-0.5 * ((at - centre) / width).powi(2)).exp();
                shapes.push(spline.bending(plain, rate).weighted(LOG_WEIGHT_CENTRED));
            }
        }
        // A smooth process on an axis that is stretched around a centre.
        let (width, count, scale) = STRETCHES;
        for centre in centres(count) {
            let shape = warped(&|at| ((at - centre) / width).asinh(), scale);
            shapes.push(shape.weighted(LOG_WEIGHT_CENTRED));
        }
        // The same on a logarithmic axis, for a curve that changes fastest where x starts.
        let weight = if accrues { LOG_WEIGHT_ACCRUING } else { 0.0 };
        for offset in LOG_OFFSETS {
            for scale in LOG_SCALES {
                shapes.push(warped(&|at| (at - plain[0] + offset).ln(), scale).weighted(weight));
            }
        }
        shapes
    }

    /// The shapes of an interaction between two axes: what a surface adds to a curve in each and
    /// to the product of their lines. The first is rough along both.
    fn interactions(&self, other: &Self) -> Vec<Shape> {
        // Each axis gives its line and its bends, as parts of one process with the level taken out.
        let parts = |margin: &Self| {
            MARGINAL_KERNELS.map(|(kernel, scale)| {
                let whole = margin.process(kernel, scale);
                let line = match margin.trends.get(1) {
                    Some((line, measure)) => line * whole.factor.tr_mul(measure).norm(),
                    None => DVector::zeros(margin.plain.len()),
                };
                (line, principal_columns(&margin.detrended(whole).factor))
            })
        };
        let (first, second) = (parts(self), parts(other));
        let shape = |(a, b): (usize, usize)| {
            let with_line = |(line, bends): &(DVector<f64>, DMatrix<f64>)| {
                let mut both = bends.clone().insert_column(0, 0.0);
                both.set_column(0, line);
                both
            };
            let factor = with_line(&first[a]).kronecker(&with_line(&second[b])).remove_column(0);
            Shape::new(factor, if a == b { LOG_WEIGHT_ISOTROPIC } else { 0.0 })
        };
        KERNEL_PAIRS.map(shape).into()
    }
}

/// A factor with the same F F', but for the directions whose variance is negligible.
fn principal_columns(factor: &DMatrix<f64>) -> DMatrix<f64> {
    let covariance = factor * factor.transpose();
    let largest = covariance.diagonal().max();
    let relative = |a: usize, b: usize| covariance[(a, b)] / largest;
    pivoted_cholesky(factor.nrows(), 1e-8, relative) * largest.sqrt()
}
