//! People in cells, whose predictors move all but together under the posterior.
//!
//! A season of 40,000 pools has only some hundreds of distinct rows. Where there are more, near
//! ones share a cell. That touches only what the likelihood has beyond its second derivative.

use std::collections::BinaryHeap;

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::error::{Error, Result};
use crate::gam::study::{PIECE, Rows};
use crate::numeric::runtime::Runtime;

const DRAWS: usize = 8;
/// Cells are split until there are so many, and then up to so many while any is loose.
pub(super) const COUNTS: (usize, usize) = (512, 768);
/// A cell is loose if its members differ by more than this share of their predictors' error, or of
/// `LEAST_ERROR`. These were set against the exact profile, as `tests/gam/test_few_positives.py` finds it.
const LOOSE: f32 = 0.2;
const LEAST_ERROR: f32 = 0.5;
/// Members who differ by less than this share differ by rounding.
const SAME: f32 = 1e-5;

/// The error of someone's predictor, in some draws from the posterior.
pub(super) type Sketch = [f32; DRAWS];

/// The standard deviation that a sketch shows.
fn error(sketch: &Sketch) -> f32 {
    (sketch.iter().map(|each| each * each).sum::<f32>() / DRAWS as f32).sqrt()
}

/// Sketches everyone. `root` is the coefficients' R, and `loadings` the levels' K.
pub(super) fn sketches(
    rows: &Rows,
    root: &DMatrix<f64>,
    loadings: Option<&DMatrix<f64>>,
    runtime: Runtime,
) -> Result<Vec<Sketch>> {
    // Unlike R, this factor does not jump where rounding changes the order of some pivots.
    let mut covariance = root * root.transpose();
    (0..rows.size).for_each(|k| covariance[(k, k)] = covariance[(k, k)] * (1.0 + 1e-9) + 1e-30);
    let factor = covariance.cholesky().ok_or(Error::NotIdentified)?.unpack();
    let mut rng = SplitMix64::seed_from_u64(0);
    let draws = DMatrix::from_fn(DRAWS, rows.size, |_, _| rng.random_range(-1.0..1.0) * 1.732);
    let draws = draws * factor.transpose();
    let of_levels = loadings.map_or_else(|| DMatrix::zeros(0, 0), |own| -(&draws * own));
    let [draws, of_levels] = [&draws, &of_levels].map(|it| it.as_slice().as_chunks::<DRAWS>().0);

    let mut all = vec![[0.0; DRAWS]; rows.pooling.n_people()];
    runtime.for_pieces(&mut all, PIECE, |offset, all| {
        for (person, sketch) in (offset..).zip(all) {
            let levels = rows.levels.iter().flat_map(|levels| levels.of(person));
            let own = rows.entries(person).map(|(column, value)| (&draws[column], value));
            let mut sums = [0.0; DRAWS];
            for (draws, value) in own.chain(levels.map(|&at| (&of_levels[at as usize], 1.0))) {
                (0..DRAWS).for_each(|k| sums[k] += value * draws[k]);
            }
            *sketch = sums.map(|sum| sum as f32);
        }
        Ok(())
    })?;
    Ok(all)
}

/// A run of people, with where to cut it in two. The loosest comes first in a heap.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cell {
    /// The bits of a number that is not negative, which sort as it does.
    looseness: u32,
    start: usize,
    end: usize,
    axis: usize,
    middle: u32,
}

impl Cell {
    fn new(people: &[(Sketch, u32)], start: usize, end: usize) -> Self {
        let (mut low, mut high) = ([f32::MAX; DRAWS], [f32::MIN; DRAWS]);
        for (sketch, _) in &people[start..end] {
            (0..DRAWS)
                .for_each(|k| (low[k], high[k]) = (low[k].min(sketch[k]), high[k].max(sketch[k])));
        }
        let widths: Sketch = std::array::from_fn(|k| high[k] - low[k]);
        let centre: Sketch = std::array::from_fn(|k| low[k].midpoint(high[k]));
        let axis = (1..DRAWS).fold(0, |best, k| if widths[k] > widths[best] { k } else { best });
        let looseness = (error(&widths) / error(&centre).hypot(LEAST_ERROR)).max(0.0).to_bits();
        // A little off the middle, where a member of an even grid would lie.
        let middle = (low[axis] + 0.493 * widths[axis]).to_bits();
        Self { looseness, start, end, axis, middle }
    }
}

/// Puts some people in cells, by halving the loosest. Returns everyone's cell, and their number.
pub(super) fn assign(
    sketches: &[Sketch],
    chosen: impl Iterator<Item = usize>,
    (fewest, most): (usize, usize),
    runtime: Runtime,
) -> Result<(Vec<u32>, usize)> {
    let mut people = Vec::from_iter(chosen.map(|person| (sketches[person], person as u32)));
    let mut cells = BinaryHeap::new();
    cells.extend((!people.is_empty()).then(|| Cell::new(&people, 0, people.len())));
    while let Some(&Cell { looseness, start, end, axis, middle }) = cells.peek() {
        let least = if cells.len() < fewest { SAME } else { LOOSE };
        if cells.len() >= most || f32::from_bits(looseness) < least {
            break;
        }
        runtime.check()?;
        let mut cut = start;
        for place in start..end {
            if people[place].0[axis] <= f32::from_bits(middle) {
                people.swap(cut, place);
                cut += 1;
            }
        }
        if cut == start || cut == end {
            break;
        }
        cells.pop();
        cells.extend([Cell::new(&people, start, cut), Cell::new(&people, cut, end)]);
    }
    let (mut codes, count) = (vec![0; sketches.len()], cells.len());
    for (code, cell) in (0..).zip(cells) {
        people[cell.start..cell.end].iter().for_each(|&(_, person)| codes[person as usize] = code);
    }
    Ok((codes, count))
}

/// Numbers the cells by their members' greatest mean. The draws differ with the reference level of a
/// category, and would otherwise decide which pools are sampled.
pub(super) fn number_by_mean(
    codes: &mut [u32],
    count: usize,
    chosen: impl Iterator<Item = usize> + Clone,
    means: &[f64],
) {
    let (mut most, mut order) = (vec![0f64; count], Vec::from_iter(0..count));
    for person in chosen.clone() {
        most[codes[person] as usize] = most[codes[person] as usize].max(means[person]);
    }
    order.sort_by(|&a, &b| most[a].total_cmp(&most[b]));
    let mut numbers = vec![0; count];
    (0..).zip(order).for_each(|(number, cell)| numbers[cell] = number);
    chosen.for_each(|person| codes[person] = numbers[codes[person] as usize]);
}

/// Puts people in at most so many classes, from the errors of their predictors in eight draws.
pub fn classes(errors: &[[f64; DRAWS]], most: usize, runtime: Runtime) -> Result<Vec<u32>> {
    let sketches = Vec::from_iter(errors.iter().map(|own| own.map(|error| error as f32)));
    Ok(assign(&sketches, 0..sketches.len(), (most / 2, most), runtime)?.0)
}
