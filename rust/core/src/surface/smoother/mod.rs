//! The smoother of two covariates at the people themselves, which `backfit` applies many times.
//!
//! Summing each window in turn would take a time that grows as the square of the number of people.
//! So layers serve all the places that they safely can at once, and only the rest are summed so.

mod gaussian;
mod grid;
mod places;
mod quadrants;
mod sparse;

use nalgebra::{Matrix3, Vector3};

pub(super) use places::Places;

use super::cloud::{Point, padded};
use super::local::{Rows, WIDENING, Without, is_enough, reader};
use crate::error::Result;
use crate::local::Lanes;
use crate::local::kernel::Kernel;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::window;
use gaussian::Lattice;
use grid::Grid;
use quadrants::Quadrants;
use sparse::SparseRows;

/// With so many people to a place, exact sums are as quick as a grid.
const CROWDED: usize = 8;

/// Kernel-weighted sums over the places, at some targets. The regressors are 1, u and v, which are
/// the distances from the target in some units.
trait WindowSums: Send + Sync {
    /// Each comes with the size of what was summed into it.
    fn normal_matrices(
        &self,
        weights: &[f64],
        runtime: Runtime,
    ) -> Result<Vec<(Matrix3<f64>, f64)>>;

    /// The right-hand sides, given each place's weighted response.
    fn sums(&self, values: &[f64], runtime: Runtime) -> Result<Vec<Vector3<f64>>>;
}

enum Layer<'a> {
    Approximate(Grid),
    Sparse(SparseRows),
    /// For each target that is served: its place, and what takes its sums to its fit.
    Exact(Box<dyn WindowSums + 'a>, Vec<Option<(u32, Vector3<f64>)>>),
}

pub(super) struct Smoother<'a> {
    rows: &'a Rows,
    places: &'a Places,
    bandwidths: Point,
    layers: Vec<Layer<'a>>,
    /// The places that no layer serves.
    others: Vec<u32>,
}

impl<'a> Smoother<'a> {
    /// It is exact, unless it `may_approximate`.
    pub fn new(
        (rows, places): (&'a Rows, &'a Places),
        bandwidths: Point,
        may_approximate: bool,
        runtime: Runtime,
    ) -> Result<Self> {
        let mut smoother =
            Self { rows, places, bandwidths, layers: Vec::new(), others: Vec::new() };
        let (kernel, mut widths) = (rows.settings.kernel, [bandwidths[0], bandwidths[1]]);
        let on_grid = may_approximate && CROWDED * places.points.len() > places.of_people.len();
        let mut waiting = Vec::from_iter(0..places.points.len() as u32);
        waiting.retain(|&place| places.weights[place as usize] > 0.0);
        while !waiting.is_empty() {
            runtime.check()?;
            // A window with just one value of a covariate has no slope, and is sure to be widened.
            let is_flat = |&place: &u32| {
                let gaps = places.gaps[place as usize];
                rows.settings.degree > 0
                    && (0..2).any(|axis| gaps[axis] >= widths[axis] * kernel.support())
            };
            let mut targets: Vec<u32>;
            (waiting, targets) = waiting.into_iter().partition(is_flat);
            if on_grid && smoother.cost(&targets, widths) > GRID_COST {
                let grid = Grid::new(rows, places, widths, &mut targets);
                smoother.layers.extend(grid.map(Layer::Approximate));
            }
            if smoother.cost(&targets, widths) > exact_cost(kernel) {
                smoother.add_exact(widths, &mut targets, runtime)?;
            }
            smoother.others.append(&mut targets);
            widths = widths.map(|width| WIDENING * width);
        }
        let least = if may_approximate { 1e-5 } else { 1e-20 };
        let sparse =
            SparseRows::new((rows, places), (bandwidths, least), &mut smoother.others, runtime)?;
        smoother.layers.extend(sparse.into_iter().map(Layer::Sparse));
        Ok(smoother)
    }

    /// About how many people some targets' windows hold in all, for each place that there is.
    fn cost(&self, targets: &[u32], widths: [f64; 2]) -> f64 {
        let (margins, kernel) = (&self.rows.cloud.margins, self.rows.settings.kernel);
        let held = |&place: &u32| {
            let point = self.places.points[place as usize];
            let along = |axis: usize| {
                window(&margins[axis], point[axis], widths[axis] * kernel.rough_support()).len()
            };
            along(0).min(along(1)) as f64 + WINDOW_COST
        };
        let step = targets.len().div_ceil(256).max(1);
        let total = targets.iter().step_by(step).map(held).sum::<f64>() * step as f64;
        total / self.places.points.len() as f64
    }

    /// Takes those that it serves out of the targets.
    fn add_exact(
        &mut self,
        widths: [f64; 2],
        targets: &mut Vec<u32>,
        runtime: Runtime,
    ) -> Result<()> {
        let (Places { points, weights, pools_held, .. }, settings) =
            (self.places, self.rows.settings);
        let (kernel, size) = (settings.kernel, 1 + 2 * settings.degree);
        let sums: Box<dyn WindowSums> = match kernel {
            Kernel::Gaussian => {
                match Lattice::new(points, &self.rows.cloud.margins, targets, widths) {
                    Some(lattice) => Box::new(lattice),
                    None => return Ok(()),
                }
            }
            _ => Box::new(Quadrants::new((points, weights), targets, (kernel, widths), runtime)?),
        };
        let inner =
            (Kernel::Epanechnikov, widths.map(|width| kernel.half_width() / WIDENING * width));
        let held = Quadrants::new((points, weights), targets, inner, runtime)?
            .totals(pools_held, runtime)?;
        let matrices = sums.normal_matrices(weights, runtime)?;
        let serve = |((&place, held), (matrix, magnitude)): ((&u32, f64), (Matrix3<f64>, f64))| {
            let own = reader(size, |a, b| matrix[(a, b)], |_| magnitude)?;
            is_enough(held, size).then(|| (place, own.into()))
        };
        let readers = Vec::from_iter(targets.iter().zip(held).zip(matrices).map(serve));
        let mut is_left = readers.iter().map(Option::is_none);
        targets.retain(|_| is_left.next() == Some(true));
        if readers.iter().any(Option::is_some) {
            self.layers.push(Layer::Exact(sums, readers));
        }
        Ok(())
    }

    /// The fit at each person who has a weight, given each one's weighted response. `responses`
    /// gives the same without the weights.
    pub fn smooth(
        &self,
        sums: &[f64],
        responses: impl FnOnce() -> Vec<Lanes>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let (places, mut fits) = (self.places, vec![0.0; self.places.points.len()]);
        let has_ties = fits.len() < sums.len();
        let totals = has_ties.then(|| places.totals(sums));
        let totals = totals.as_deref().unwrap_or(sums);
        for layer in &self.layers {
            match layer {
                Layer::Approximate(grid) => grid.smooth(totals, &mut fits),
                Layer::Sparse(rows) => rows.smooth(sums, &mut fits),
                Layer::Exact(windows, readers) => {
                    for (reader, own) in readers.iter().zip(windows.sums(totals, runtime)?) {
                        reader.inspect(|(place, reader)| fits[*place as usize] = reader.dot(&own));
                    }
                }
            }
        }
        if !self.others.is_empty() {
            let point =
                |index: usize| padded(places.points[self.others[index] as usize].into_iter());
            let found = self.rows.at(
                self.others.len(),
                self.bandwidths,
                &responses(),
                runtime,
                |index| Some((point(index), Without::Nobody)),
            )?;
            self.others.iter().zip(found).for_each(|(&place, fit)| fits[place as usize] = fit);
        }
        Ok(match has_ties {
            true => places.of_people.iter().map(|&place| fits[place as usize]).collect(),
            false => fits,
        })
    }
}

/// The costs of finding a window, and of a place on a grid or in exact sums. Their unit is one
/// person in a window.
const WINDOW_COST: f64 = 200.0;
const GRID_COST: f64 = 30.0;

fn exact_cost(kernel: Kernel) -> f64 {
    match kernel {
        Kernel::Epanechnikov | Kernel::Gaussian => 500.0,
        Kernel::Tricube => 10_000.0,
        _ => 1500.0,
    }
}
