//! A stand-in for the smoother of two covariates, with which bandwidths are searched.
//!
//! The plane is cut into cells, a few to a bandwidth. Everyone in a cell gets the kernel weight of
//! its centre, but keeps their own regressors. So planes are still reproduced exactly, and a sweep
//! is two short convolutions. Where a window holds few people, the exact fit is cheap, and is used.

use nalgebra::{Matrix3, Vector3};

use super::cloud::Point;
use super::local::Rows;
use crate::backfit::Pools;
use crate::numeric::sums::add_multiple;
use crate::pooling::Pooling;

const CELLS_PER_HALF_WIDTH: f64 = 6.5;
/// A window that covers everyone still needs cells in which the surface is nearly a plane.
const FEWEST_CELLS: f64 = 16.0;
const MOST_CELLS: usize = 160;
/// A window with fewer pools than this is fitted exactly.
const FEWEST_POOLS: f64 = 20.0;

pub(super) struct Grid {
    shape: [usize; 2],
    /// The kernel's weight at each distance in cells, along each axis.
    taps: [Vec<f64>; 2],
    /// Each person's cell and regressors.
    people: Vec<(usize, Vector3<f64>)>,
    /// For each person, what takes their cell's sums to their fit, unless they need the exact one.
    readers: Vec<Option<Vector3<f64>>>,
}

impl Grid {
    /// Returns nothing for a local constant, or if the windows are so narrow that exact fits are
    /// the quicker.
    pub fn new(rows: &Rows, pools: &Pools<Pooling>, bandwidths: Point) -> Option<Self> {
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
            shape[axis] = (((last - first) / width) as usize).min(MOST_CELLS) + 1;
            let count = ((reach / width) as usize).min(shape[axis] - 1);
            (0..=count).map(|step| kernel.weight(step as f64 * width, bandwidth)).collect()
        });
        if rows.settings.degree == 0
            || shape.iter().any(|&count| !(2..=MOST_CELLS).contains(&count))
        {
            return None;
        }
        // Outliers beyond the grid go in one more cell, which no window takes in.
        let outside = shape[0] * shape[1];
        let place = |point: &Point| {
            let [a, b] = [0, 1].map(|axis| (point[axis] - starts[axis]) / widths[axis]);
            let is_inside = a.min(b) >= 0.0 && (a as usize) < shape[0] && (b as usize) < shape[1];
            let cell = if is_inside { a as usize * shape[1] + b as usize } else { outside };
            (cell, Vector3::new(1.0, a, b))
        };
        let people = cloud.points.iter().map(place).collect();
        let mut grid = Self { shape, taps, people, readers: Vec::new() };

        let moments = [0, 1, 2].map(|a| {
            grid.sums(|person, regressors| pools.site_weights[person] * regressors[a] * regressors)
        });
        let held = grid.sums(|person, _| {
            let pool = cloud.pooling.pool_of[person] as usize;
            Vector3::x() * cloud.pooling.pool_fraction(pool, &pools.counts)
        });
        let inverses: Vec<Option<Matrix3<f64>>> = (0..outside)
            .map(|cell| {
                let matrix = Matrix3::from_columns(&moments.each_ref().map(|each| each[cell]));
                // The people must spread over at least a part of a cell, in every direction.
                let is_spread = matrix.determinant() > 0.01 * matrix[(0, 0)].powi(3);
                (held[cell][0] > FEWEST_POOLS && is_spread).then(|| matrix.try_inverse())?
            })
            .collect();
        let reader = |&(cell, regressors): &(usize, Vector3<f64>)| {
            inverses.get(cell)?.map(|inverse| inverse * regressors)
        };
        grid.readers = grid.people.iter().map(reader).collect();
        Some(grid)
    }

    /// The kernel-weighted sums of three numbers for each person, around each cell.
    fn sums(&self, value: impl Fn(usize, Vector3<f64>) -> Vector3<f64>) -> Vec<Vector3<f64>> {
        let length = 3 * self.shape[0] * self.shape[1];
        let mut cells = vec![0.0; length + 3];
        for (person, &(cell, regressors)) in self.people.iter().enumerate() {
            add_multiple(&mut cells[3 * cell..][..3], 1.0, value(person, regressors).as_slice());
        }
        cells.truncate(length);
        let row = 3 * self.shape[1];
        for (taps, stride, run) in [(&self.taps[0], row, length), (&self.taps[1], 3, row)] {
            let mut next = vec![0.0; length];
            for (from, to) in cells.chunks(run).zip(next.chunks_mut(run)) {
                add_multiple(to, taps[0], from);
                for (step, &tap) in taps.iter().enumerate().skip(1) {
                    add_multiple(&mut to[step * stride..], tap, from);
                    add_multiple(to, tap, &from[step * stride..]);
                }
            }
            cells = next;
        }
        cells.chunks(3).map(Vector3::from_column_slice).collect()
    }

    /// Whether a person's fit comes from the grid.
    pub fn serves(&self, person: usize) -> bool {
        self.readers[person].is_some()
    }

    /// Writes the fits of the people whom it serves, given each one's weighted response.
    pub fn smooth(&self, sums: &[f64], out: &mut [f64]) {
        let around = self.sums(|person, regressors| sums[person] * regressors);
        for ((out, reader), &(cell, _)) in out.iter_mut().zip(&self.readers).zip(&self.people) {
            if let Some(reader) = reader {
                *out = reader.dot(&around[cell]);
            }
        }
    }
}
