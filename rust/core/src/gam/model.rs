//! A study laid out for a model.

use std::ops::Range;
use std::sync::Arc;

use super::binary::Test;
use super::family::Family;
use super::lognormal::Side;
use super::members::Members;
use super::nodes::ascending;
use super::noise::noise_floor;
use super::predictor::Predictor;
use super::priors::{Margin, Shape};
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::is_moderate;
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
    /// The number of rows that each person has. See [`Members`].
    pub(super) selves: usize,
    /// The share v of its pool that one person has, for each row.
    pub(super) own_share: Arc<Vec<f64>>,
    /// The people in each pool. Empty unless the family is binary.
    pub(super) heads: Vec<f64>,
    pub(super) test: Test,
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
    pub(super) width: usize,
}

impl Model {
    /// `inputs` have a value for each of the study's people, and `clusters` one for each pool.
    pub fn new(
        predictor: Arc<Predictor>,
        family: Family,
        inputs: &[&[f64]],
        study: Study,
        members: Members,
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
        let own_share = members.own_shares(&pooling, &rows, study.pools.len())?;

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
            Family::Binary => Scale { centre: 0.0, unit: 1.0 },
            Family::Concentration => Scale {
                centre: 0.0,
                unit: given.iter().map(|z| z.abs() / given.len() as f64).sum(),
            },
        };
        ensure(scale.unit > 0.0, "Every result is zero.")?;
        let importance = (0..given.len()).map(|pool| match pooling.has_weights {
            true => pooling.pools[pool].weight * pooling.mean(pool, |person| own_share[person]),
            false => 1.0,
        });
        let clusters = clusters.map(|clusters| {
            let mut end = 0;
            let runs =
                pooling.labels.chunk_by(|&a, &b| clusters[a as usize] == clusters[b as usize]);
            runs.map(|run| (end..end + run.len(), end += run.len()).0).collect()
        });
        let z: Vec<f64> = given.iter().map(|z| (z - scale.centre) / scale.unit).collect();
        let heads = (0..if family == Family::Binary { z.len() } else { 0 })
            .map(|pool| pooling.mean(pool, |person| 1.0 / own_share[person]));
        let some_rows = (rows.len() < study.pools.len()).then_some(&rows[..]);
        Ok(Self {
            curves: curves(&predictor, family, inputs, members.typical.or(some_rows), runtime)?,
            selves: members.selves,
            heads: heads.collect(),
            importance: importance.collect(),
            own_share,
            test: Test::PERFECT,
            floor: noise_floor(&z),
            z,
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
                && (self.family == Family::Concentration || (cv == 0.0 && sides.is_empty())),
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
}

fn curves(
    predictor: &Predictor,
    family: Family,
    inputs: &[&[f64]],
    rows: Option<&[u32]>,
    runtime: Runtime,
) -> Result<Vec<Curve>> {
    let by_block = runtime.map(predictor.blocks.len(), |block| {
        let placed = &predictor.blocks[block];
        let margins = placed.block.axes.iter().zip(&placed.bases).map(|(axis, basis)| {
            // Only the people who inform the fit are spread over the axis.
            let input = inputs[axis.input];
            let people = match rows {
                Some(rows) => ascending(rows.iter().map(|&row| input[row as usize]), runtime)?,
                None => ascending(input.iter().copied(), runtime)?,
            };
            ensure(people.first() < people.last(), "A curve needs a covariate that varies.")?;
            Ok(Margin::new(basis, &people))
        });
        let shapes = Arc::new(match margins.collect::<Result<Vec<_>>>()?.as_slice() {
            // A varying coefficient is seen too dimly for the search for a local bend to pay.
            [only] => only.shapes(placed.block.factors.is_empty(), family),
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
