//! The sandwich, where pools come in clusters.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::df::ClusterLeverages;
use super::units::Units;
use crate::error::{Error, Result};
use crate::gam::families::At;
use crate::gam::solver::System;
use crate::gam::study::Row;
use crate::numeric::dense::pivoted_cholesky;
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::add_multiple;

/// The clusters of most leverage are listed, up to this many. The rest leave an estimate so many
/// degrees of freedom that their own leverages hardly matter.
const MOST_LISTED: usize = 100;
/// A cluster whose leverages add up to less is not listed, for the same reason.
const LEAST_LISTED: f64 = 0.02;
/// The listed directions hold at most so many numbers, which a saved model keeps.
const MOST_NUMBERS: usize = 1 << 20;

/// Satterthwaite's degrees of freedom for a mean over clusters of these sizes.
fn df_of_mean(sizes: impl Iterator<Item = f64> + Clone) -> f64 {
    sizes.clone().sum::<f64>().powi(2) / sizes.map(|size| size * size).sum::<f64>() - 1.0
}

/// A level of a random effect that lies within a cluster counts as one more row of it, as in
/// `solver/eliminated.rs`. The rows are numbered with the pools first, and then the levels.
pub(super) struct Clustered<'a> {
    at: At<'a>,
    clusters: &'a [Range<usize>],
    weights: &'a [f64],
    bread: &'a DMatrix<f64>,
    system: &'a System,
    /// Each cluster's levels.
    levels: Vec<Vec<u32>>,
    /// Whether each level lies within a cluster.
    pub holds: Vec<bool>,
}

impl<'a> Clustered<'a> {
    /// Nothing unless there are clusters.
    pub fn new(
        at: At<'a>,
        system: &'a System,
        weights: &'a [f64],
        bread: &'a DMatrix<f64>,
    ) -> Option<Self> {
        let clusters = at.rows.clusters.as_ref()?;
        let (mut levels, owners) =
            (vec![Vec::new(); clusters.len()], Units::new(at.rows).of_levels);
        for (level, owner) in (0..).zip(&owners) {
            owner.iter().for_each(|&cluster| levels[cluster as usize].push(level));
        }
        let holds = owners.iter().map(Option::is_some).collect();
        Some(Self { at, clusters, weights, bread, system, levels, holds })
    }

    /// The degrees of freedom of the overall mean.
    pub fn df(&self) -> f64 {
        df_of_mean(self.clusters.iter().map(|pools| self.at.importance[pools.clone()].iter().sum()))
    }

    /// Calls `visit(row, weight, number)` for each of a cluster's rows.
    fn each_row(&self, cluster: usize, row: &mut Row, mut visit: impl FnMut(&Row, f64, usize)) {
        for pool in self.clusters[cluster].clone() {
            self.at.rows.fill_row(self.at.state, pool, row);
            row.eliminate(self.system.loadings());
            visit(row, self.weights[pool], pool);
        }
        let Some(eliminated) = &self.system.eliminated else { return };
        for &level in &self.levels[cluster] {
            row.dense.fill(0.0);
            row.levels.push((level, 1.0));
            row.eliminate(Some(&eliminated.loadings));
            visit(row, eliminated.precisions[level as usize], self.weights.len() + level as usize);
        }
    }

    /// The sum over clusters of the square of their scores.
    pub fn meat(&self, residuals: &[f64], runtime: Runtime) -> Result<DMatrix<f64>> {
        const BATCH: usize = 512;
        let mut meat = DMatrix::zeros(self.bread.nrows(), self.bread.nrows());
        for first in (0..self.clusters.len()).step_by(BATCH) {
            let count = BATCH.min(self.clusters.len() - first);
            let scores = runtime.map(count, |index| Ok(self.score(first + index, residuals)))?;
            let scores = DMatrix::from_columns(&scores);
            meat.gemm(1.0, &scores, &scores.transpose(), 1.0);
        }
        Ok(meat)
    }

    /// X'W (I - H)^(-1/2) r over one cluster, with H its block of the hat matrix, which is Bell and
    /// McCaffrey's correction. The binomial series gives it without a matrix for the cluster.
    fn score(&self, cluster: usize, residuals: &[f64]) -> DVector<f64> {
        let size = self.bread.nrows();
        let mut row = Row::new(size);
        let mut sum = |value: &dyn Fn(usize, &Row) -> f64| {
            let mut sum = DVector::zeros(size);
            self.each_row(cluster, &mut row, |row, weight, place| {
                add_multiple(sum.as_mut_slice(), weight * value(place, row), &row.dense);
            });
            sum
        };
        let mut part = sum(&|place, _| residuals[place]);
        let mut score = part.clone();
        for order in 1..=20 {
            let change = self.bread * &part * ((f64::from(order) - 0.5) / f64::from(order));
            part = sum(&|_, row| row.dot(change.as_slice()));
            score += &part;
            if part.norm() <= 1e-3 * score.norm() {
                break;
            }
        }
        score
    }

    /// The clusters' leverages in the coordinates where the bread is the identity. `root` leads
    /// from those, and `leverages` are the pools' own.
    pub fn leverages(
        &self,
        root: &DMatrix<f64>,
        leverages: &[f64],
        runtime: Runtime,
    ) -> Result<ClusterLeverages> {
        let (eliminated, mut gram) = (&self.system.eliminated, self.system.equations.gram.clone());
        let mut ranked: Vec<(f64, usize)> = self
            .clusters
            .iter()
            .map(|pools| leverages[pools.clone()].iter().sum())
            .zip(0..)
            .collect();
        if let Some(own) = eliminated {
            let images = self.bread * &own.loadings;
            for ((trace, _), levels) in ranked.iter_mut().zip(&self.levels) {
                for level in levels.iter().map(|&level| level as usize) {
                    *trace += own.precisions[level]
                        * images.column(level).dot(&own.loadings.column(level));
                }
            }
            gram -= own.level_gram(|level| own.precisions[level] * f64::from(!self.holds[level]));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        // Clusters that tie are listed together or not at all, so that their order does not matter.
        let least = ranked.get(MOST_LISTED).map_or(0.0, |next| next.0 * (1.0 + 1e-6));
        let count = ranked.partition_point(|each| each.0 > least.max(LEAST_LISTED));
        let transposed = root.transpose();
        let found = runtime.map(count, |place| self.directions(ranked[place].1, &transposed))?;
        let mut listed: Vec<(u32, DVector<f64>)> = (0..)
            .zip(found)
            .flat_map(|(at, own)| own.into_iter().map(move |it| (at, it)))
            .collect();
        listed.sort_by(|a, b| b.1.norm_squared().total_cmp(&a.1.norm_squared()));
        listed.truncate(MOST_NUMBERS / root.ncols());
        listed.sort_by_key(|each| each.0);

        let directions = DMatrix::from_fn(root.ncols(), listed.len(), |row, k| listed[k].1[row]);
        let others = df_of_mean(ranked[count..].iter().map(|each| each.0));
        Ok(ClusterLeverages {
            rest: transposed * gram * root - &directions * directions.transpose(),
            directions,
            owners: listed.into_iter().map(|each| each.0).collect(),
            rest_df: if others.is_nan() { self.df() } else { others }.max(1.0),
        })
    }

    /// The eigenvectors of one cluster's R'X'WXR, each times the root of its eigenvalue.
    fn directions(&self, cluster: usize, transposed: &DMatrix<f64>) -> Result<Vec<DVector<f64>>> {
        let (rank, size) = transposed.shape();
        let mut row = Row::new(size);
        let hat = if self.clusters[cluster].len() > size {
            let mut gram = DMatrix::zeros(size, size);
            self.each_row(cluster, &mut row, |row, weight, _| {
                row.add_square(weight, gram.as_mut_slice());
            });
            gram.fill_upper_triangle_with_lower_triangle();
            transposed * gram * transposed.transpose()
        } else {
            let mut rows = Vec::new();
            self.each_row(cluster, &mut row, |row, weight, _| {
                rows.extend(row.dense.iter().map(|value| weight.sqrt() * value));
            });
            let white = transposed * DMatrix::from_vec(size, rows.len() / size, rows);
            &white * white.transpose()
        };
        let factor = pivoted_cholesky(rank, 1e-5, |a, b| hat[(a, b)]);
        if factor.is_empty() {
            return Ok(Vec::new());
        }
        let eigen = factor.tr_mul(&factor).try_symmetric_eigen(f64::EPSILON, 100 * size);
        let directions = factor * eigen.ok_or(Error::NotIdentified)?.eigenvectors;
        Ok(directions.column_iter().map(|column| column.into_owned()).collect())
    }
}
