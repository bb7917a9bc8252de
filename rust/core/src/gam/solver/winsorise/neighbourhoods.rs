//! Where along a curve the noise is larger than the variance function says.
//!
//! Each node m has a Gaussian window, and k_jm is its mean over the members of pool j. If pool j has
//! the importance w_j and a residual of the size a_j, the score test for more noise near m is
//!
//!   z_m = sum w_j (k_jm - mean k) (a_j - mean a) / sqrt(var a  sum w_j^2 (k_jm - mean k)^2).
//!
//! It suits any design, since pools that mix near and far people vary little in k.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::gam::study::Rows;
use crate::gam::terms::Axis;
use crate::numeric::simd::each_lane;
use crate::pooling::Counts;

/// A window's standard deviation, as a share of the nodes along an axis. Results on the analytes
/// for tuning, and in `benches/local_skew.py`, hardly change between 0.07 and 0.11.
const WINDOW: f64 = 1.0 / 12.0;
/// The place of someone who has no part in a block.
const NOWHERE: u16 = u16::MAX;

/// The windows of one smooth block. A place is a node of one of its copies.
#[derive(Debug)]
pub(in crate::gam) struct Neighbourhoods {
    /// Each person's nearest place.
    places: Vec<u16>,
    /// A row for each node of a copy, and a column for each window.
    windows: DMatrix<f64>,
    /// At each place: mean k, and sqrt(sum w^2 (k - mean k)^2).
    moments: Vec<[f64; 2]>,
}

impl Neighbourhoods {
    /// Those of each block that has an axis.
    pub fn of_all(rows: &Rows) -> Vec<Self> {
        let importance = rows.effective_importance(&Counts::default());
        let smooth = rows.predictor.blocks.iter().filter(|placed| !placed.bases.is_empty());
        smooth.map(|own| Self::new(rows, &own.block.axes, &own.columns, &importance)).collect()
    }

    fn new(rows: &Rows, axes: &[Axis], columns: &Range<usize>, importance: &[f64]) -> Self {
        let places = (0..rows.pooling.n_people()).map(|at| nearest(rows, at, columns));
        let mut found =
            Self { places: places.collect(), windows: windows(axes), moments: Vec::new() };
        let (nodes, count) = (found.windows.nrows(), columns.len());
        // Sums over the pools of w s, w^2 s and w^2 s s', for their shares s at each place.
        let (mut firsts, mut seconds) = (vec![0.0; count], vec![0.0; count]);
        let (mut products, mut own) = (DMatrix::<f64>::zeros(nodes, count), Vec::new());
        for (pool, &weight) in importance.iter().enumerate() {
            found.fill_shares(rows, pool, &mut own);
            for copy in own.chunk_by(|a, b| a.0 / nodes == b.0 / nodes) {
                let start = copy[0].0 / nodes * nodes;
                for &(place, share) in copy {
                    let part = weight * weight * share;
                    firsts[place] += weight * share;
                    seconds[place] += part;
                    copy.iter()
                        .for_each(|&(at, other)| products[(at - start, place)] += part * other);
                }
            }
        }
        let total: f64 = importance.iter().sum();
        let squares: f64 = importance.iter().map(|weight| weight * weight).sum();
        let [firsts, seconds] =
            [firsts, seconds].map(|sums| found.smooth(sums.as_chunks::<1>().0).into_flattened());
        for start in (0..count).step_by(nodes) {
            let images = products.columns(start, nodes) * &found.windows;
            for (place, node) in (start..).zip(0..nodes) {
                let (mean, square) =
                    (firsts[place] / total, images.column(node).dot(&found.windows.column(node)));
                let spread = square - 2.0 * mean * seconds[place] + mean * mean * squares;
                // Where every pool has the same mix, only rounding is left.
                let is_seen = spread > 1e-9 * square;
                found.moments.push([mean, if is_seen { spread.sqrt() } else { f64::INFINITY }]);
            }
        }
        found
    }

    /// Lists the places of a pool's members, ascending, with its share at each.
    fn fill_shares(&self, rows: &Rows, pool: usize, own: &mut Vec<(usize, f64)>) {
        let people = rows.pooling.places_of(pool).filter(|&at| self.places[at] != NOWHERE);
        own.clear();
        own.extend(people.map(|at| (usize::from(self.places[at]), rows.pooling.share[at])));
        own.sort_unstable_by_key(|&(place, _)| place);
        own.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
    }

    /// Each window's weighted sum of a value for each place.
    #[inline(always)]
    fn smooth<const COUNT: usize>(&self, values: &[[f64; COUNT]]) -> Vec<[f64; COUNT]> {
        let (nodes, mut sums) = (self.windows.nrows(), vec![[0.0; COUNT]; values.len()]);
        for (sums, values) in sums.chunks_mut(nodes).zip(values.chunks(nodes)) {
            // The windows are symmetric.
            for (value, window) in values.iter().zip(self.windows.as_slice().chunks(nodes)) {
                for (sum, weight) in sums.iter_mut().zip(window) {
                    *sum = each_lane(|lane| sum[lane] + weight * value[lane]);
                }
            }
        }
        sums
    }

    /// Raises a number for each of some pools to the largest z at any member's place, without the
    /// pool's own part in it. `scores` has each pool's w (a - mean a) / sd a.
    #[inline(always)]
    pub fn raise_to_z_scores<const COUNT: usize>(
        &self,
        rows: &Rows,
        scores: &[[f64; COUNT]],
        pools: &[usize],
        largest: &mut [[f64; COUNT]],
    ) {
        let mut sums = vec![[0.0; COUNT]; self.moments.len()];
        let people = self.places.iter().zip(&rows.pooling.pool_of).zip(&*rows.pooling.share);
        for ((&place, &pool), share) in people {
            if let (Some(sum), score) = (sums.get_mut(usize::from(place)), &scores[pool as usize]) {
                *sum = each_lane(|lane| sum[lane] + share * score[lane]);
            }
        }
        let (sums, nodes, mut own) = (self.smooth(&sums), self.windows.nrows(), Vec::new());
        for (&pool, largest) in pools.iter().zip(largest) {
            self.fill_shares(rows, pool, &mut own);
            for &(place, _) in &own {
                let near = own.iter().filter(|(at, _)| at / nodes == place / nodes);
                let k: f64 =
                    near.map(|(at, s)| s * self.windows[(at % nodes, place % nodes)]).sum();
                let ([mean, spread], sum, score) =
                    (self.moments[place], &sums[place], &scores[pool]);
                let z = |lane: usize| (sum[lane] - (k - mean) * score[lane]) / spread;
                *largest = each_lane(|lane| largest[lane].max(z(lane)));
            }
        }
    }
}

/// The place, among some columns, where a person's entry is largest.
fn nearest(rows: &Rows, person: usize, columns: &Range<usize>) -> u16 {
    let (mut place, mut largest) = (NOWHERE, 0.0);
    for (column, value) in rows.entries(person).filter(|(column, _)| columns.contains(column)) {
        // The margin keeps rounding from deciding for someone who lies midway between two nodes.
        let (own, size) = ((column - columns.start) as u16, value.abs());
        if size > largest * if own < place { 1.0 - 1e-9 } else { 1.0 + 1e-9 } {
            (place, largest) = (own, size);
        }
    }
    place
}

/// The product of a window along each axis.
fn windows(axes: &[Axis]) -> DMatrix<f64> {
    let along = |count: usize| {
        let width = WINDOW * count as f64;
        let weights = Vec::from_iter((0..count).map(|k| (-0.5 * (k as f64 / width).powi(2)).exp()));
        DMatrix::from_fn(count, count, |a, b| weights[a.abs_diff(b)])
    };
    let axes = axes.iter().map(|axis| along(axis.nodes.len()));
    axes.fold(DMatrix::identity(1, 1), |product, own| product.kronecker(&own))
}
