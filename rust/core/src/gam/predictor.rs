//! A person's row of the model matrix.
//!
//! Every term is made of blocks, and every block is a product: of curves in up to two inputs, of
//! any number of plain factors, and of an indicator for each level of a category. The intercept is
//! the empty product.

use std::ops::Range;

use super::Basis;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::is_moderate;

const MAX_COEFFICIENTS: usize = 4096;
const PIECE: usize = 1 << 12;

/// A curve in one input, whose coefficients are its values at the nodes.
#[derive(Debug, Clone)]
pub struct Axis {
    /// The input's position.
    pub input: usize,
    /// Ascending.
    pub nodes: Vec<f64>,
}

/// The number (input - centre) / scale.
#[derive(Debug, Clone, Copy)]
pub struct Factor {
    /// The input's position.
    pub input: usize,
    /// What is subtracted.
    pub centre: f64,
    /// What the rest is divided by.
    pub scale: f64,
}

/// An input that holds levels, counted from zero. The block has a copy for each of `levels`.
#[derive(Debug, Clone)]
pub struct Category {
    /// The input's position.
    pub input: usize,
    /// Someone at another level has zeros throughout the block.
    pub levels: Range<usize>,
}

/// Consecutive columns of the model matrix. Without axes they have a flat prior.
#[derive(Debug, Clone, Default)]
pub struct Block {
    /// At most two. The last varies fastest among the coefficients.
    pub axes: Vec<Axis>,
    /// What multiplies the whole block.
    pub factors: Vec<Factor>,
    /// What the block is repeated for.
    pub category: Option<Category>,
}

#[derive(Debug)]
pub(super) struct Placed {
    pub block: Block,
    pub bases: Vec<Basis>,
    pub columns: Range<usize>,
    /// The number of coefficients in each copy.
    pub size: usize,
}

impl Placed {
    /// Each copy's columns.
    pub fn copies(&self) -> impl Iterator<Item = Range<usize>> {
        self.columns.clone().step_by(self.size).map(|start| start..start + self.size)
    }

    /// Calls `visit(column, value)` the same number of times for everyone. A missing input gives NaN.
    #[inline(always)]
    fn entries(&self, inputs: &[&[f64]], row: usize, mut visit: impl FnMut(usize, f64)) {
        let (mut start, mut multiplier) = (self.columns.start, 1.0);
        for factor in &self.block.factors {
            multiplier *= (inputs[factor.input][row] - factor.centre) / factor.scale;
        }
        if let Some(Category { input, levels }) = &self.block.category {
            let level = inputs[*input][row];
            if levels.contains(&(level as usize)) {
                start += (level as usize - levels.start) * self.size;
            } else {
                multiplier *= 0.0;
            }
            multiplier += 0.0 * level;
        }
        let at = |axis: usize| self.bases[axis].at(inputs[self.block.axes[axis].input][row]);
        match self.bases.len() {
            0 => visit(start, multiplier),
            1 => at(0).pairs().for_each(|(node, weight)| visit(start + node, multiplier * weight)),
            _ => {
                let (across, stride) = (at(1), self.bases[1].len());
                for (node, weight) in at(0).pairs() {
                    let (start, multiplier) = (start + node * stride, multiplier * weight);
                    across
                        .pairs()
                        .for_each(|(node, weight)| visit(start + node, multiplier * weight));
                }
            }
        }
    }
}

/// The blocks of a model, with those that have a flat prior first.
#[derive(Debug)]
pub struct Predictor {
    pub(super) blocks: Vec<Placed>,
    n_inputs: usize,
}

impl Predictor {
    /// Checks the blocks, and numbers their columns.
    pub fn new(blocks: Vec<Block>, n_inputs: usize) -> Result<Self> {
        ensure(
            blocks.is_sorted_by_key(|block| !block.axes.is_empty()) && !blocks.is_empty(),
            "The blocks without a curve must come first.",
        )?;
        let mut placed: Vec<Placed> = Vec::new();
        for block in blocks {
            let is_sound = |Axis { input, nodes }: &Axis| {
                *input < n_inputs
                    && (3..=MAX_COEFFICIENTS).contains(&nodes.len())
                    && is_moderate(nodes)
                    && nodes.is_sorted_by(|a, b| a < b)
            };
            let is_finite = |factor: &Factor| {
                factor.input < n_inputs && factor.centre.is_finite() && factor.scale.is_normal()
            };
            let copies = block.category.as_ref().map_or(1, |category| category.levels.len());
            ensure(
                block.axes.len() <= 2
                    && block.axes.iter().all(is_sound)
                    && block.factors.iter().all(is_finite)
                    && block.category.as_ref().is_none_or(|category| category.input < n_inputs)
                    && (1..=MAX_COEFFICIENTS).contains(&copies),
                "A block of the model is malformed.",
            )?;
            let size: usize = block.axes.iter().map(|axis| axis.nodes.len()).product();
            let start = placed.last().map_or(0, |last| last.columns.end);
            let columns = start..start + copies * size;
            ensure(columns.end <= MAX_COEFFICIENTS, "The model has too many coefficients.")?;
            let bases = block.axes.iter().map(|axis| Basis::on(axis.nodes.clone())).collect();
            placed.push(Placed { block, bases, columns, size });
        }
        Ok(Self { blocks: placed, n_inputs })
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.blocks[self.blocks.len() - 1].columns.end
    }

    /// The number of coefficients that have a flat prior.
    pub(super) fn n_flat(&self) -> usize {
        let flat = self.blocks.iter().filter(|placed| placed.bases.is_empty());
        flat.map(|placed| placed.columns.len()).sum()
    }

    /// The number of entries in each row.
    pub(super) fn width(&self) -> usize {
        self.blocks.iter().map(|placed| 1 << (2 * placed.bases.len())).sum()
    }

    #[inline(always)]
    pub(super) fn entries(&self, inputs: &[&[f64]], row: usize, mut visit: impl FnMut(usize, f64)) {
        self.blocks.iter().for_each(|placed| placed.entries(inputs, row, &mut visit));
    }

    /// Finds some blocks by their positions, and checks that their inputs have `rows` values.
    pub(super) fn chosen(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        rows: usize,
    ) -> Result<Vec<&Placed>> {
        let chosen: Vec<&Placed> =
            blocks.iter().filter_map(|&block| self.blocks.get(block)).collect();
        let mut used = chosen.iter().flat_map(|Placed { block, .. }| {
            (block.axes.iter().map(|axis| axis.input))
                .chain(block.factors.iter().map(|factor| factor.input))
                .chain(block.category.iter().map(|category| category.input))
        });
        ensure(
            chosen.len() == blocks.len()
                && inputs.len() == self.n_inputs
                && used.all(|input| inputs[input].len() == rows),
            "Each block needs its inputs, with a value in every row.",
        )?;
        Ok(chosen)
    }

    /// Writes what some blocks add to each row's predictor.
    pub fn evaluate(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        coefficients: &[f64],
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        ensure(coefficients.len() == self.size(), "There must be a coefficient for each column.")?;
        let chosen = self.chosen(blocks, inputs, out.len())?;
        runtime.for_pieces(out, PIECE, |offset, out| {
            out.fill(0.0);
            for placed in &chosen {
                for (row, sum) in (offset..).zip(out.iter_mut()) {
                    let mut own = 0.0;
                    placed
                        .entries(inputs, row, |column, value| own += value * coefficients[column]);
                    *sum += own;
                }
            }
            Ok(())
        })
    }

    /// For each group, the weighted sum of its rows in some blocks. The groups follow each other
    /// in the result, with a number for every coefficient.
    pub fn row_sums(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        weights: &[f64],
        (groups, n_groups): (&[i64], usize),
    ) -> Result<Vec<f64>> {
        let known = 0..n_groups as i64;
        ensure(
            groups.len() == weights.len() && groups.iter().all(|group| known.contains(group)),
            "Each row needs a weight and a group.",
        )?;
        let mut sums = vec![0.0; n_groups * self.size()];
        for placed in self.chosen(blocks, inputs, weights.len())? {
            for (row, (&group, weight)) in groups.iter().zip(weights).enumerate() {
                let sums = &mut sums[group as usize * self.size()..];
                placed.entries(inputs, row, |column, value| sums[column] += weight * value);
            }
        }
        Ok(sums)
    }
}
