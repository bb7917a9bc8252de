//! A study's people in the rows of a model matrix.

use std::ops::Range;
use std::sync::Arc;

use super::Levels;
use super::members::Members;
use super::patterns::Patterns;
use crate::error::{Result, ensure};
use crate::gam::terms::{Grouping, Predictor};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::is_moderate;
use crate::pooling::{Counts, Pooling, Study};

/// The people or pools in one task of a parallel pass.
pub(in crate::gam) const PIECE: usize = 1 << 12;

/// A study's people, pool by pool and cluster by cluster.
#[derive(Debug)]
pub struct Rows {
    pub(in crate::gam) predictor: Arc<Predictor>,
    pub(in crate::gam) pooling: Pooling,
    /// The results, as they were given.
    pub(in crate::gam) results: Vec<f64>,
    /// The number of rows that each person has. See [`Members`].
    pub(in crate::gam) quadrature_nodes: usize,
    /// The share v of its pool that one person has, for each row.
    pub(in crate::gam) own_share: Arc<Vec<f64>>,
    /// What sampling weights multiply each pool's precision by: its total weight times sum v^2.
    pub(in crate::gam) importance: Vec<f64>,
    /// The pools of each cluster, if there are clusters.
    pub(in crate::gam) clusters: Option<Vec<Range<usize>>>,
    /// What is known to be added to each row's predictor. Empty if nothing is.
    pub(in crate::gam) offsets: Vec<f64>,
    /// How often to take each of the caller's rows, for rows that are spread as the people here are.
    /// None if that is once.
    pub(in crate::gam) repeats: Option<Vec<u32>>,
    /// Those of the random effects, if there are any.
    pub(in crate::gam) levels: Option<Levels>,
    /// The number of coefficients to estimate.
    pub(in crate::gam) size: usize,
    /// If many people share their covariates.
    pub(super) patterns: Option<Patterns>,
    /// Each pattern's entries for the coefficients, or else each person's, `width` at a time.
    columns: Vec<u16>,
    values: Vec<f64>,
    pub(super) width: usize,
}

impl Rows {
    /// `inputs` have a value for each of the study's people, and `clusters` one for each pool.
    pub fn new(
        predictor: Arc<Predictor>,
        inputs: &[&[f64]],
        groupings: &[Grouping],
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

        let estimated = predictor.estimated();
        let width = estimated.iter().map(|placed| placed.width()).sum();
        let used = Vec::from_iter(predictor.estimated_inputs().map(|input| inputs[input]));
        let patterns = Patterns::find(&used, &rows, &pooling);
        let stored = patterns.as_ref().map_or(&rows, |patterns| &patterns.examples);
        let (mut columns, mut values) =
            (vec![0; stored.len() * width], vec![0.0; stored.len() * width]);
        let mut pieces: Vec<_> =
            columns.chunks_mut(PIECE * width).zip(values.chunks_mut(PIECE * width)).collect();
        runtime.for_pieces(&mut pieces, 1, |piece, pieces| {
            // Gathering first keeps many jumps in memory under way at once.
            let rows = &stored[piece * PIECE..stored.len().min((piece + 1) * PIECE)];
            let gather = |input: &&[f64]| {
                rows.iter().filter_map(|&row| input.get(row as usize).copied()).collect()
            };
            let gathered: Vec<Vec<f64>> = inputs.iter().map(gather).collect();
            let inputs: Vec<&[f64]> = gathered.iter().map(Vec::as_slice).collect();
            let ((columns, values), mut at) = (&mut pieces[0], 0);
            for row in 0..rows.len() {
                for placed in estimated {
                    placed.entries(&inputs, row, |column, value| {
                        (columns[at], values[at], at) = (column as u16, value, at + 1);
                    });
                }
            }
            Ok(())
        })?;

        let size = estimated[estimated.len() - 1].columns.end;
        let levels = (!groupings.is_empty())
            .then(|| Levels::new(groupings, &rows, &pooling, size))
            .transpose()?;
        let mut offsets = Vec::new();
        if let known @ [_, ..] = &blocks[estimated.len()..] {
            let values = Vec::from_iter(std::iter::repeat_n(0.0, size).chain(predictor.known()));
            let mut all = vec![0.0; study.pools.len()];
            predictor.evaluate(known, inputs, &values, None, &mut all, runtime)?;
            offsets.extend(rows.iter().map(|&row| all[row as usize]));
        }
        if let Some(own) = members.offsets {
            offsets.resize(rows.len(), 0.0);
            offsets.iter_mut().zip(&rows).for_each(|(offset, &row)| *offset += own[row as usize]);
        }
        ensure(is_moderate(&offsets), "An offset must be finite.")?;

        let importance = (0..pooling.n_pools()).map(|pool| match pooling.has_weights {
            true => pooling.pools[pool].weight * pooling.mean(pool, |person| own_share[person]),
            false => 1.0,
        });
        let clusters = clusters.map(|clusters| {
            let mut end = 0;
            let runs =
                pooling.labels.chunk_by(|&a, &b| clusters[a as usize] == clusters[b as usize]);
            runs.map(|run| (end..end + run.len(), end += run.len()).0).collect()
        });
        let repeats = members.repeats.map(<[u32]>::to_vec).or_else(|| {
            let mut repeats =
                (rows.len() < study.pools.len()).then(|| vec![0; study.pools.len()])?;
            rows.iter().for_each(|&row| repeats[row as usize] = 1);
            Some(repeats)
        });
        Ok(Self {
            results: pooling.labels.iter().map(|&label| study.z[label as usize]).collect(),
            quadrature_nodes: members.quadrature_nodes,
            importance: importance.collect(),
            repeats,
            own_share,
            predictor,
            pooling,
            clusters,
            offsets,
            levels,
            size,
            patterns,
            columns,
            values,
            width,
        })
    }

    pub(in crate::gam) fn n_pools(&self) -> usize {
        self.results.len()
    }

    /// The number of coefficients and effects together.
    pub(in crate::gam) fn n_unknowns(&self) -> usize {
        self.size + self.levels.as_ref().map_or(0, Levels::len)
    }

    /// Puts a value for each of the caller's pools in the order of these. No values give none.
    pub(in crate::gam) fn in_order<T: Copy>(&self, values: &[T]) -> Result<Vec<T>> {
        let labels = self.pooling.labels.iter();
        let found: Vec<T> = labels.filter_map(|&at| values.get(at as usize).copied()).collect();
        ensure(values.is_empty() || found.len() == self.n_pools(), "Each pool needs a value.")?;
        Ok(found)
    }

    /// Each pool's importance in a resample, scaled so that they add up to the effective number of
    /// pools.
    pub(in crate::gam) fn effective_importance(&self, counts: &Counts) -> Vec<f64> {
        let counted =
            || self.importance.iter().enumerate().map(|(pool, own)| own * counts.of(pool));
        let scale = counted().sum::<f64>() / counted().map(|each| each * each).sum::<f64>();
        counted().map(|each| each * scale).collect()
    }

    #[inline(always)]
    pub(super) fn offset(&self, person: usize) -> f64 {
        self.offsets.get(person).copied().unwrap_or(0.0)
    }

    /// A person's row of the model matrix.
    #[inline(always)]
    pub(in crate::gam) fn entries(&self, person: usize) -> impl Iterator<Item = (usize, f64)> {
        self.stored_entries(self.stored_at(person), self.width)
    }

    /// Visits the first entries of a pattern or a person, for a sum that each adds to its column of.
    ///
    /// A load may wait until earlier stores have their addresses, so four columns are read at once.
    #[inline(always)]
    pub(super) fn scatter(&self, place: usize, count: usize, mut visit: impl FnMut(usize, f64)) {
        let own = place * self.width..place * self.width + count;
        let (columns, last_columns) = self.columns[own.clone()].as_chunks::<4>();
        let (values, last_values) = self.values[own].as_chunks::<4>();
        for (&[a, b, c, d], &[p, q, r, s]) in columns.iter().zip(values) {
            visit(usize::from(a), p);
            visit(usize::from(b), q);
            visit(usize::from(c), r);
            visit(usize::from(d), s);
        }
        for (&column, &value) in last_columns.iter().zip(last_values) {
            visit(usize::from(column), value);
        }
    }

    /// Those at some positions among the entries.
    #[inline(always)]
    pub(super) fn some_entries(
        &self,
        person: usize,
        positions: &[usize],
    ) -> impl Iterator<Item = (usize, f64)> {
        let own = self.stored_at(person) * self.width..(self.stored_at(person) + 1) * self.width;
        let (columns, values) = (&self.columns[own.clone()], &self.values[own]);
        positions.iter().map(|&at| (usize::from(columns[at]), values[at]))
    }

    #[inline(always)]
    pub(super) fn stored_at(&self, person: usize) -> usize {
        self.patterns.as_ref().map_or(person, |own| own.of_rows[person] as usize)
    }

    /// The first entries of a pattern, or of a person if there are no patterns.
    #[inline(always)]
    pub(super) fn stored_entries(
        &self,
        place: usize,
        count: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let own = place * self.width..place * self.width + count;
        self.columns[own.clone()]
            .iter()
            .map(|&column| usize::from(column))
            .zip(self.values[own].iter().copied())
    }
}
