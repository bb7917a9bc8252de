//! A study laid out for a model, and the passes over its people.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::family::Family;
use super::lognormal::Side;
use super::nodes::ascending;
use super::noise::noise_floor;
use super::predictor::Predictor;
use super::priors::{Margin, Shape};
use super::system::NormalEquations;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::is_moderate;
use crate::numeric::simd::*;
use crate::numeric::sums::add_multiple;
use crate::pooling::{Pooling, Scale, Study};

pub(super) const PIECE: usize = 1 << 12;

/// One copy of a block that has axes.
#[derive(Debug)]
pub(super) struct Curve {
    pub block: usize,
    pub columns: Range<usize>,
    pub shapes: Arc<Vec<Shape>>,
}

/// A study's people in rows of a model matrix, pool by pool and cluster by cluster.
#[derive(Debug)]
pub struct Model {
    pub(super) predictor: Arc<Predictor>,
    pub(super) family: Family,
    pub(super) pooling: Pooling,
    pub(super) curves: Vec<Curve>,
    /// The results, which `scale` takes to the caller's units.
    pub(super) z: Vec<f64>,
    pub(super) scale: Scale,
    /// See [`noise_floor`].
    pub(super) floor: f64,
    /// What sampling weights multiply each pool's precision by: its total weight times sum v^2.
    pub(super) importance: Vec<f64>,
    /// What is known of each result. Empty if all are measured.
    pub(super) sides: Vec<Side>,
    /// The variance that the assay adds to the logarithm of a result.
    pub(super) assay_variance: f64,
    /// What each pool's variance is known to be multiplied by, if anything.
    pub(super) known_noise: Option<Vec<f64>>,
    /// False if it only serves `backfit`, which has its own allowance for bias and needs no spread.
    pub(super) stands_alone: bool,
    /// The pools of each cluster, if there are clusters.
    pub(super) clusters: Option<Vec<Range<usize>>>,
    /// Each person's entries, `width` at a time.
    columns: Vec<u16>,
    values: Vec<f64>,
    width: usize,
}

/// The model at some coefficients.
#[derive(Debug, Clone)]
pub(super) struct State {
    pub coefficients: DVector<f64>,
    /// Each person's mean.
    pub means: Vec<f64>,
    /// Each pool's mean.
    pub fitted: Vec<f64>,
}

/// A sparse row, with working memory for building it.
pub(super) struct Row {
    pub dense: Vec<f64>,
    columns: Vec<u16>,
    count: usize,
}

impl Row {
    pub fn new(size: usize) -> Self {
        Self { dense: vec![0.0; size], columns: vec![0; size + 1], count: 0 }
    }

    /// The columns that are not zero, ascending, with their values.
    #[inline(always)]
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.columns[..self.count]
            .iter()
            .map(|&column| (usize::from(column), self.dense[usize::from(column)]))
    }

    #[inline(always)]
    pub fn dot(&self, vector: &[f64]) -> f64 {
        self.entries().map(|(column, value)| value * vector[column]).sum()
    }

    /// x'Mx, for a symmetric matrix.
    pub fn form(&self, matrix: &DMatrix<f64>) -> f64 {
        let (size, mut rest, mut sum) = (self.dense.len(), self.entries(), 0.0);
        while let Some((a, own)) = rest.next() {
            let column = &matrix.as_slice()[a * size..][..size];
            sum += own
                * (own * column[a]
                    + 2.0 * rest.clone().map(|(b, value)| value * column[b]).sum::<f64>());
        }
        sum
    }

    /// Adds weight xx' to the lower triangle of a matrix.
    #[inline(always)]
    fn add_square(&self, weight: f64, lower: &mut [f64]) {
        let (size, mut rest) = (self.dense.len(), self.entries());
        let is_dense = 4 * self.count > size;
        while let Some((a, own)) = rest.next() {
            let (column, scaled) = (&mut lower[a * size..][..size], weight * own);
            if is_dense {
                add_multiple(&mut column[a..], scaled, &self.dense[a..]);
            } else {
                column[a] += scaled * own;
                rest.clone().for_each(|(b, value)| column[b] += scaled * value);
            }
        }
    }
}

impl Model {
    /// `inputs` have a value for each of the study's people, and `clusters` one for each pool.
    pub fn new(
        predictor: Arc<Predictor>,
        family: Family,
        inputs: &[&[f64]],
        study: Study,
        clusters: Option<&[i64]>,
        runtime: Runtime,
    ) -> Result<Self> {
        let blocks: Vec<usize> = (0..predictor.blocks.len()).collect();
        predictor.chosen(&blocks, inputs, study.pools.len())?;
        ensure(
            inputs.iter().all(|input| is_moderate(input)),
            "A covariate must lie between -1e300 and 1e300.",
        )?;
        ensure(
            clusters.is_none_or(|clusters| clusters.len() == study.z.len()),
            "Each pool needs a cluster.",
        )?;
        let rows = study.rows_by_pool(clusters)?;
        let pooling = Pooling::new(study, &rows, runtime)?;

        let width = predictor.width();
        let (mut columns, mut values) =
            (vec![0; rows.len() * width], vec![0.0; rows.len() * width]);
        let mut pieces: Vec<_> =
            columns.chunks_mut(PIECE * width).zip(values.chunks_mut(PIECE * width)).collect();
        runtime.for_pieces(&mut pieces, 1, |piece, pieces| {
            // Gathering first keeps many jumps in memory under way at once.
            let rows = &rows[piece * PIECE..rows.len().min((piece + 1) * PIECE)];
            let gather = |input: &&[f64]| {
                rows.iter().filter_map(|&row| input.get(row as usize).copied()).collect()
            };
            let gathered: Vec<Vec<f64>> = inputs.iter().map(gather).collect();
            let inputs: Vec<&[f64]> = gathered.iter().map(Vec::as_slice).collect();
            let ((columns, values), mut at) = (&mut pieces[0], 0);
            for row in 0..rows.len() {
                predictor.entries(&inputs, row, |column, value| {
                    (columns[at], values[at], at) = (column as u16, value, at + 1);
                });
            }
            Ok(())
        })?;

        let given: Vec<f64> = pooling.labels.iter().map(|&label| study.z[label as usize]).collect();
        let scale = match family {
            Family::Gaussian => pooling.scale,
            Family::Concentration => Scale {
                centre: 0.0,
                unit: given.iter().map(|z| z.abs() / given.len() as f64).sum(),
            },
        };
        ensure(scale.unit > 0.0, "Every result is zero.")?;
        let importance = (0..given.len()).map(|pool| match pooling.has_weights {
            true => pooling.pools[pool].weight * pooling.mean(pool, |person| pooling.share[person]),
            false => 1.0,
        });
        let clusters = clusters.map(|clusters| {
            let mut end = 0;
            let runs =
                pooling.labels.chunk_by(|&a, &b| clusters[a as usize] == clusters[b as usize]);
            runs.map(|run| (end..end + run.len(), end += run.len()).0).collect()
        });
        let z: Vec<f64> = given.iter().map(|z| (z - scale.centre) / scale.unit).collect();
        Ok(Self {
            curves: curves(&predictor, inputs, &rows, runtime)?,
            floor: noise_floor(&z),
            z,
            importance: importance.collect(),
            sides: Vec::new(),
            assay_variance: 0.0,
            known_noise: None,
            stands_alone: true,
            predictor,
            family,
            pooling,
            scale,
            clusters,
            columns,
            values,
            width,
        })
    }

    /// Says which of the study's results are limits, if any, and gives the assay's coefficient of
    /// variation. Both are for concentrations alone.
    pub fn with_assay(mut self, sides: &[Side], cv: f64) -> Result<Self> {
        ensure(
            (0.0..=10.0).contains(&cv)
                && (!self.family.is_linear() || (cv == 0.0 && sides.is_empty())),
            "Limits and assay error are for concentrations.",
        )?;
        self.assay_variance = (cv * cv).ln_1p();
        if !sides.is_empty() {
            self.sides = self
                .pooling
                .labels
                .iter()
                .filter_map(|&label| sides.get(label as usize).copied())
                .collect();
            ensure(
                self.sides.len() == self.z.len()
                    && self.sides.contains(&Side::Measured)
                    && self
                        .sides
                        .iter()
                        .zip(&self.z)
                        .all(|(&side, &z)| side == Side::Measured || z > 0.0),
                "Limits must be positive, and some results must be measured.",
            )?;
        }
        Ok(self)
    }

    pub(super) fn side(&self, pool: usize) -> Side {
        self.sides.get(pool).copied().unwrap_or(Side::Measured)
    }

    /// The pools.
    pub fn pooling(&self) -> &Pooling {
        &self.pooling
    }

    #[inline(always)]
    pub(super) fn entries(&self, person: usize) -> impl Iterator<Item = (usize, f64)> {
        let own = person * self.width..(person + 1) * self.width;
        self.columns[own.clone()]
            .iter()
            .map(|&column| usize::from(column))
            .zip(self.values[own].iter().copied())
    }

    /// Computes something for each pool.
    pub(super) fn by_pool(
        &self,
        runtime: Runtime,
        value: impl Fn(usize) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.z.len()];
        runtime.for_pieces(&mut values, PIECE, |offset, values| {
            (offset..).zip(values).for_each(|(pool, out)| *out = value(pool));
            Ok(())
        })?;
        Ok(values)
    }

    /// The same from each pool's row.
    pub(super) fn by_row(
        &self,
        state: &State,
        runtime: Runtime,
        value: impl Fn(usize, &Row) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.z.len()];
        runtime.for_pieces(&mut values, PIECE / 8, |offset, values| {
            let mut row = Row::new(self.predictor.size());
            for (pool, out) in (offset..).zip(values) {
                self.fill_row(state, pool, &mut row);
                *out = value(pool, &row);
            }
            Ok(())
        })?;
        Ok(values)
    }

    pub(super) fn state(&self, coefficients: DVector<f64>, runtime: Runtime) -> Result<State> {
        let (mut means, at) = (vec![0.0; self.pooling.n_people()], coefficients.as_slice());
        runtime.for_pieces(&mut means, PIECE, |offset, means| {
            for (person, mean) in (offset..).zip(means) {
                *mean = self
                    .family
                    .mean(self.entries(person).map(|(column, value)| value * at[column]).sum());
            }
            Ok(())
        })?;
        let fitted =
            self.by_pool(runtime, |pool| self.pooling.mean(pool, |person| means[person]))?;
        Ok(State { coefficients, means, fitted })
    }

    /// The derivative of a pool's mean with respect to the coefficients.
    #[inline(always)]
    pub(super) fn fill_row(&self, state: &State, pool: usize, row: &mut Row) {
        row.dense.fill(0.0);
        for person in self.pooling.places_of(pool) {
            let weight = self.pooling.share[person] * self.family.slope(state.means[person]);
            self.entries(person).for_each(|(column, value)| row.dense[column] += weight * value);
        }
        let mut count = 0;
        for (column, &value) in (0..).zip(&row.dense) {
            row.columns[count] = column;
            count += usize::from(value != 0.0);
        }
        row.count = count;
    }

    /// The least squares problem for a change in the coefficients.
    pub(super) fn equations(
        &self,
        state: &State,
        weights: &[f64],
        residuals: &[f64],
        runtime: Runtime,
    ) -> Result<NormalEquations> {
        let (size, n_pools) = (self.predictor.size(), self.z.len());
        let count =
            (self.pooling.n_people() * self.width).div_ceil(1 << 15).min(8).next_power_of_two();
        let parts = runtime.map(count, |part| {
            let (mut lower, mut results, mut squares) = (DMatrix::zeros(size, size), DVector::zeros(size), 0.0);
            let mut row = Row::new(size);
            let pools = (n_pools * part / count..n_pools * (part + 1) / count).filter(|&pool| weights[pool] != 0.0);
            with_simd!(_simd => pools.take_while(|_| runtime.check().is_ok()).for_each(#[inline(always)] |pool| {
                self.fill_row(state, pool, &mut row);
                row.add_square(weights[pool], lower.as_mut_slice());
                let score = weights[pool] * residuals[pool];
                row.entries().for_each(|(column, value)| results[column] += score * value);
                squares += score * residuals[pool];
            }));
            runtime.check().map(|()| (lower, results, squares))
        })?;
        let zero = (DMatrix::zeros(size, size), DVector::zeros(size), 0.0);
        let (mut gram, results, squares) =
            parts.into_iter().fold(zero, |a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2));
        gram.fill_upper_triangle_with_lower_triangle();
        Ok(NormalEquations { gram, results, squares })
    }
}

fn curves(
    predictor: &Predictor,
    inputs: &[&[f64]],
    rows: &[u32],
    runtime: Runtime,
) -> Result<Vec<Curve>> {
    let by_block = runtime.map(predictor.blocks.len(), |block| {
        let placed = &predictor.blocks[block];
        let margins = placed.block.axes.iter().zip(&placed.bases).map(|(axis, basis)| {
            // Only the people who inform the fit are spread over the axis.
            let input = inputs[axis.input];
            let people = match rows.len() == input.len() {
                true => ascending(input.iter().copied(), runtime)?,
                false => ascending(rows.iter().map(|&row| input[row as usize]), runtime)?,
            };
            ensure(people.first() < people.last(), "A curve needs a covariate that varies.")?;
            Ok(Margin::new(basis, &people))
        });
        let shapes = Arc::new(match margins.collect::<Result<Vec<_>>>()?.as_slice() {
            // A varying coefficient is seen too dimly for the search for a local bend to pay.
            [only] => only.shapes(placed.block.factors.is_empty()),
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
