//! The distance between two people: what it costs, to first order, to put them in one pool.
//!
//! In coordinates where A = I and M = diag(s), a flat direction has s = 1, and a curve's have less
//! the more its prior holds them. The loss is tr(diag(s) (I - W)^-1), and its derivative by W is T T'
//! with T = (I - W)^-1 diag(s)^(1/2). A random effect has a coordinate for each level, and is taken
//! to be independent of all else, so its part of that derivative is diagonal.

use nalgebra::{DMatrix, DVector};

use super::roster::{Roster, too_uneven};
use crate::error::Result;
use crate::gam::study::PIECE;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::add_multiple;

/// A direction is left out if its s is under this. Its part of a distance is the square of that.
const LEAST_SEEN: f64 = 0.1;
/// More people than this get no more directions. Their pool mates are so near in the coarse ones
/// that they are near in the fine ones too.
const MANY_PEOPLE: f64 = 4000.0;
/// A direction whose s is over the first counts so many times over. Lines and categories can have
/// large effects, and mates whose means differ weigh unevenly in their pool. It was tuned on the
/// analytes that `benches/designs.py` sets aside.
const FLAT: f32 = 0.9999;
const FOR_FLAT: f32 = 3.0;
/// This share of the scatter is ignored, so that a direction that the pools have lost stays finite.
const FORGIVEN: f32 = 0.02;
/// The scatter moves this share of the way to that of the latest pools. A whole step can oscillate.
const STEP: f32 = 0.3;
/// The random effects together count at most so many times as much as the fixed terms. Otherwise
/// hundreds of levels would drown the few coefficients that a study is about.
const MOST_FOR_LEVELS: f64 = 1.0;

/// One random effect.
pub(super) struct Levels<'a> {
    /// Each person's level.
    pub of_people: &'a [i64],
    /// What each level adds to the squared distance from anyone in another.
    pub distances: Vec<f32>,
    sizes: Vec<f64>,
    /// Each level's diagonal entry of W.
    scatter: Vec<f64>,
}

pub(super) struct Metric<'a> {
    /// A column for each person, times the square root of their number.
    coordinates: DMatrix<f32>,
    /// s. An offset has a further coordinate, which nothing is learnt about.
    seen: Vec<f32>,
    /// W, as a running mean over the rounds.
    scatter: DMatrix<f32>,
    /// T'
    transform: DMatrix<f32>,
    pub levels: Vec<Levels<'a>>,
    level_variance: f64,
    /// What the levels' part of the loss is multiplied by.
    for_levels: f64,
}

impl<'a> Metric<'a> {
    /// The metric of pools that lose nothing. `offsets` are the logarithms of known factors in
    /// people's means, or empty.
    pub fn new(roster: &Roster<'a>, offsets: &[f64], runtime: Runtime) -> Result<Self> {
        let (n, whitener) = (roster.n_people(), roster.whitener(roster.gram.clone())?);
        let whitened = &whitener * roster.scatter() * whitener.transpose();
        let limit = 100 * whitened.nrows();
        let eigen = whitened.try_symmetric_eigen(f64::EPSILON, limit).ok_or_else(too_uneven)?;
        let odds = LEAST_SEEN / (1.0 - LEAST_SEEN) * (n as f64 / MANY_PEOPLE).max(1.0);
        let least = odds / (1.0 + odds);
        let kept = Vec::from_iter(
            (0..eigen.eigenvalues.len()).filter(|&at| eigen.eigenvalues[at] > least),
        );
        let seen = Vec::from_iter(kept.iter().map(|&at| eigen.eigenvalues[at] as f32));
        let axes = eigen.eigenvectors.select_columns(&kept).transpose() * whitener;
        let (origin, axes) =
            (&axes * roster.centre(), axes * roster.directions.transpose() * (n as f64).sqrt());

        // Uneven means leave a pool fewer people in effect, which costs every direction alike.
        let edf = f64::from(seen.iter().sum::<f32>()).max(1.0);
        let usual = offsets.iter().sum::<f64>() / n as f64;
        let size = (seen.len() + usize::from(!offsets.is_empty())).max(1);
        let mut coordinates = DMatrix::zeros(size, n);
        runtime.for_pieces(coordinates.as_mut_slice(), PIECE * size, |offset, piece| {
            let (mut own, axes) = (vec![0.0; seen.len()], axes.as_slice());
            for (person, out) in (offset / size..).zip(piece.chunks_mut(size)) {
                own.iter_mut().zip(&origin).for_each(|(own, origin)| *own = -origin);
                for (column, value) in roster.rows.entries(person) {
                    add_multiple(&mut own, value, &axes[column * seen.len()..]);
                }
                out.iter_mut().zip(&own).for_each(|(out, own)| *out = *own as f32);
                if let Some(offset) = offsets.get(person) {
                    out[size - 1] = ((offset - usual).clamp(-10.0, 10.0) * edf.sqrt()) as f32;
                }
            }
            Ok(())
        })?;

        let levels = Vec::from_iter(roster.groupings.iter().map(|grouping| {
            let mut sizes = vec![0.0; grouping.count];
            grouping.levels.iter().for_each(|&level| sizes[level as usize] += 1.0);
            let scatter = vec![0.0; grouping.count];
            Levels { of_people: grouping.levels, distances: Vec::new(), sizes, scatter }
        }));
        let level_variance = roster.level_variance;
        let sizes = levels.iter().flat_map(|each| &each.sizes);
        let of_levels: f64 = sizes.map(|size| size / (size + level_variance.recip())).sum();
        let mut metric = Self {
            coordinates,
            scatter: DMatrix::zeros(seen.len(), seen.len()),
            transform: DMatrix::identity(size, size),
            seen,
            levels,
            level_variance,
            for_levels: (MOST_FOR_LEVELS * edf / of_levels).min(1.0),
        };
        metric.differentiate()?;
        Ok(metric)
    }

    fn differentiate(&mut self) -> Result<()> {
        let count = self.seen.len();
        let information = DMatrix::identity(count, count) - &self.scatter * (1.0 - FORGIVEN);
        let mut transform =
            Cholesky::new(information.cast()).ok_or_else(too_uneven)?.inverse().cast::<f32>();
        transform.row_iter_mut().zip(&self.seen).for_each(|(mut row, seen)| {
            row *= (seen * if *seen > FLAT { FOR_FLAT } else { 1.0 }).sqrt()
        });
        self.transform.view_mut((0, 0), (count, count)).copy_from(&transform);
        let scale = self.for_levels * self.coordinates.ncols() as f64;
        for levels in &mut self.levels {
            let distance = |(size, scatter): (&f64, &f64)| {
                (scale * size / (size - scatter + self.level_variance.recip()).powi(2)) as f32
            };
            levels.distances = levels.sizes.iter().zip(&levels.scatter).map(distance).collect();
        }
        Ok(())
    }

    /// Moves toward the metric at some pools, and returns their centres in it.
    pub fn update(&mut self, pools: &[Vec<u32>], runtime: Runtime) -> Result<DMatrix<f32>> {
        let ((size, n), count) = (self.coordinates.shape(), self.seen.len());
        let mut centres = DMatrix::zeros(size, pools.len());
        let runs = Vec::from_iter(
            (0..pools.len()).step_by(PIECE).map(|at| at..pools.len().min(at + PIECE)),
        );
        runtime.for_pieces(centres.as_mut_slice(), PIECE * size, |offset, piece| {
            let all = self.coordinates.as_slice();
            for (members, sum) in pools[offset / size..].iter().zip(piece.chunks_mut(size)) {
                let share = (members.len() as f32).recip();
                for own in members.iter().map(|&person| &all[person as usize * size..][..size]) {
                    sum.iter_mut().zip(own).for_each(|(sum, own)| *sum += share * own);
                }
            }
            Ok(())
        })?;
        let mut scatter = DMatrix::from_diagonal(&DVector::from_column_slice(&self.seen));
        for run in &runs {
            let own = centres.view_range(0..count, run.clone());
            let mut weighted = own.into_owned();
            for (mut centre, members) in weighted.column_iter_mut().zip(&pools[run.clone()]) {
                centre *= members.len() as f32 / n as f32;
            }
            scatter -= own * weighted.transpose();
            runtime.check()?;
        }
        self.scatter = &self.scatter * (1.0 - STEP) + scatter * STEP;
        self.levels.iter_mut().for_each(|levels| levels.update(pools));
        self.differentiate()?;
        runtime.for_pieces(centres.as_mut_slice(), PIECE * size, |_, piece| {
            let own = DMatrix::from_column_slice(size, piece.len() / size, piece);
            piece.copy_from_slice((&self.transform * own).as_slice());
            Ok(())
        })?;
        Ok(centres)
    }

    /// Everyone's coordinates, which are near enough to their places for a first design.
    pub fn coordinates(&self) -> &DMatrix<f32> {
        &self.coordinates
    }

    /// Some people's places, apart from their levels, as seen from one person.
    pub fn places(&self, people: &[u32], from: u32) -> DMatrix<f32> {
        let (size, all) = (self.coordinates.nrows(), self.coordinates.as_slice());
        let of = |person: u32| &all[person as usize * size..][..size];
        let mut own = Vec::with_capacity(size * people.len());
        for &person in people {
            own.extend(of(person).iter().zip(of(from)).map(|(a, b)| a - b));
        }
        &self.transform * DMatrix::from_vec(size, people.len(), own)
    }
}

impl Levels<'_> {
    fn update(&mut self, pools: &[Vec<u32>]) {
        let (mut counts, step) = (vec![0.0; self.sizes.len()], f64::from(STEP));
        self.scatter.iter_mut().for_each(|scatter| *scatter *= 1.0 - step);
        for members in pools {
            let own = || members.iter().map(|&person| self.of_people[person as usize] as usize);
            own().for_each(|level| counts[level] += 1.0);
            for level in own() {
                let count: f64 = std::mem::take(&mut counts[level]);
                self.scatter[level] += step * count * (1.0 - count / members.len() as f64);
            }
        }
    }
}
