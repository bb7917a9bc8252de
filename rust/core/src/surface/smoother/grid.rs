//! A stand-in for the smoother of two covariates, with which bandwidths are searched.
//!
//! The plane is cut into cells, a few to a bandwidth. Everyone in a cell gets the kernel weight of
//! its centre, but keeps their own regressors. So planes are still reproduced exactly, and a sweep
//! is two short convolutions. Where a window holds few people, the exact fit is cheap, and is used.

use nalgebra::{Matrix3, Vector3};

use super::places::Places;
use crate::numeric::simd::*;
use crate::numeric::sums::add_multiple;
use crate::surface::local::Rows;

const CELLS_PER_HALF_WIDTH: f64 = 6.5;
/// A window that covers everyone still needs cells in which the surface is nearly a plane.
const FEWEST_CELLS: f64 = 16.0;
/// The most cells, or three for each place if that is more.
const MOST_CELLS: usize = 160 * 160;
/// A window with fewer pools than this is fitted exactly.
const FEWEST_POOLS: f64 = 20.0;

pub(super) struct Grid {
    shape: [usize; 2],
    /// The kernel's weight at each distance in cells, along each axis.
    taps: [Vec<f64>; 2],
    /// Each place's cell, and its coordinates in cells.
    places: Vec<(u32, [f64; 2])>,
    /// For each place that is served: its number, its cell, and what takes the cell's sums to its fit.
    readers: Vec<([u32; 2], Vector3<f64>)>,
}

impl Grid {
    /// Takes those that it serves out of the targets. Returns nothing for a local constant, or if
    /// the windows are so narrow that exact fits are the quicker.
    pub fn new(
        rows: &Rows,
        places: &Places,
        bandwidths: [f64; 2],
        targets: &mut Vec<u32>,
    ) -> Option<Self> {
        let most = MOST_CELLS.max(3 * places.points.len());
        let (cloud, kernel) = (&rows.cloud, rows.settings.kernel);
        let (mut starts, mut widths, mut shape) = ([0.0; 2], [0.0; 2], [0; 2]);
        let taps = [0, 1].map(|axis| {
            let (sorted, bandwidth) = (&cloud.margins[axis], bandwidths[axis]);
            let (tail, reach) = (sorted.len() / 200, bandwidth * kernel.support().min(6.0));
            let (low, high) = (sorted[tail], sorted[sorted.len() - 1 - tail]);
            let width = (bandwidth * kernel.half_width() / CELLS_PER_HALF_WIDTH)
                .min((high - low) / FEWEST_CELLS);
            let (first, last) =
                (sorted[0].max(low - reach), sorted[sorted.len() - 1].min(high + reach));
            (starts[axis], widths[axis]) = (first, width);
            shape[axis] = (((last - first) / width) as usize).min(most) + 1;
            let count = ((reach / width) as usize).min(shape[axis] - 1);
            (0..=count).map(|step| kernel.weight(step as f64 * width, bandwidth)).collect()
        });
        if rows.settings.degree == 0
            || shape.contains(&1)
            || shape[0].saturating_mul(shape[1]) > most
        {
            return None;
        }
        // Outliers beyond the grid go in one more cell, which no window takes in.
        let outside = shape[0] * shape[1];
        let place = |point: &[f64; 2]| {
            let [a, b] = [0, 1].map(|axis| (point[axis] - starts[axis]) / widths[axis]);
            let is_inside = a.min(b) >= 0.0 && (a as usize) < shape[0] && (b as usize) < shape[1];
            let cell = if is_inside { a as usize * shape[1] + b as usize } else { outside };
            (cell as u32, [a, b])
        };
        let located = places.points.iter().map(place).collect();
        let mut grid = Self { shape, taps, places: located, readers: Vec::new() };

        let [one, a, b] =
            grid.sums(|place, [a, b]| [1.0, a, b].map(|own| own * places.weights[place]));
        let [aa, ab, bb] =
            grid.sums(|place, [a, b]| [a * a, a * b, b * b].map(|own| own * places.weights[place]));
        let [held] = grid.sums(|place, _| [places.pools_held[place]]);
        let mut inverses = vec![None; outside];
        let inverse = |cell: usize| {
            let [one, a, b, aa, ab, bb] = [&one, &a, &b, &aa, &ab, &bb].map(|sums| sums[cell]);
            let matrix = Matrix3::new(one, a, b, a, aa, ab, b, ab, bb);
            // The people must spread over at least a part of a cell, in every direction.
            let is_spread = matrix.determinant() > 0.01 * one.powi(3);
            (held[cell] > FEWEST_POOLS && is_spread).then(|| matrix.try_inverse())?
        };
        targets.retain(|&place| {
            let (cell, [a, b]) = grid.places[place as usize];
            let own = inverses.get_mut(cell as usize);
            let own = own.and_then(|own| *own.get_or_insert_with(|| inverse(cell as usize)));
            grid.readers.extend(own.map(|own| ([place, cell], own * Vector3::new(1.0, a, b))));
            own.is_none()
        });
        (!grid.readers.is_empty()).then_some(grid)
    }

    /// The kernel-weighted sums of a few numbers for each place, around each cell.
    fn sums<const N: usize>(&self, value: impl Fn(usize, [f64; 2]) -> [f64; N]) -> [Vec<f64>; N] {
        let length = self.shape[0] * self.shape[1];
        let mut cells = vec![[0.0; N]; length + 1];
        for (place, &(cell, coordinates)) in self.places.iter().enumerate() {
            add_multiple(&mut cells[cell as usize], 1.0, &value(place, coordinates));
        }
        std::array::from_fn(|k| {
            // Each convolution is between whole rows, and each transposition undoes the other.
            let [height, width] = self.shape;
            let turned = transposed(height, width, |cell| cells[cell][k]);
            let turned = convolved(&turned, height, &self.taps[1]);
            convolved(&transposed(width, height, |cell| turned[cell]), width, &self.taps[0])
        })
    }

    /// Writes the fits at the places that it serves, given each place's weighted response.
    pub fn smooth(&self, sums: &[f64], out: &mut [f64]) {
        let [one, a, b] = self.sums(|place, [a, b]| [1.0, a, b].map(|own| own * sums[place]));
        for &([place, cell], reader) in &self.readers {
            let cell = cell as usize;
            out[place as usize] = reader[0] * one[cell] + reader[1] * a[cell] + reader[2] * b[cell];
        }
    }
}

fn transposed(height: usize, width: usize, entry: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut turned = Vec::with_capacity(height * width);
    for column in 0..width {
        turned.extend((0..height).map(|row| entry(row * width + column)));
    }
    turned
}

/// Each row of a table, plus the rows on both sides of it times their taps.
fn convolved(table: &[f64], width: usize, taps: &[f64]) -> Vec<f64> {
    let mut sums = table.to_vec();
    with_simd!(_simd => for (step, &tap) in taps.iter().enumerate().skip(1) {
        add_multiple(&mut sums[step * width..], tap, table);
        add_multiple(&mut sums, tap, &table[step * width..]);
    });
    sums
}
