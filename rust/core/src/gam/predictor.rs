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
use crate::numeric::simd::*;

const MAX_COEFFICIENTS: usize = 4096;
const PIECE: usize = 1 << 11;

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

    /// For a block with one axis, each copy's cubic in each stretch.
    fn cubics(&self, coefficients: &[f64]) -> Vec<(f64, [f64; 4])> {
        let [basis] = self.bases.as_slice() else { return Vec::new() };
        let of_copy = |columns: Range<usize>| {
            basis.stencils.iter().map(move |stencil| stencil.cubic(&coefficients[columns.clone()]))
        };
        self.copies().flat_map(of_copy).collect()
    }

    /// Writes the block's part of each row's predictor. It is the sum over [`Self::entries`], in
    /// loops that each do one thing. A curve is NaN beyond its nodes.
    #[inline(always)]
    fn values(
        &self,
        inputs: &[&[f64]],
        coefficients: &[f64],
        cubics: &[(f64, [f64; 4])],
        out: &mut [f64],
    ) {
        let category = self.block.category.as_ref().map(|each| (inputs[each.input], &each.levels));
        // A row's copy, and 1, 0 or NaN as it has that copy, none, or a missing level.
        let copy_of = |row: usize| {
            category.map_or((0, 1.0), |(values, levels)| {
                let copy = (values[row] as u32 as usize).wrapping_sub(levels.start);
                (copy.min(levels.len() - 1), f64::from(copy < levels.len()) + 0.0 * values[row])
            })
        };
        match self.bases.as_slice() {
            [] => out.iter_mut().enumerate().for_each(|(row, out)| {
                let (copy, factor) = copy_of(row);
                *out = factor * coefficients[self.columns.start + copy];
            }),
            [basis] => {
                let x = inputs[self.block.axes[0].input];
                let at = |x: f64, cubics: &[(f64, [f64; 4])]| {
                    let (origin, [a, b, c, d]) = cubics[basis.stretch_of(x)];
                    let s = x - origin;
                    (a + s * b) + s * s * (c + s * d)
                };
                if category.is_none() {
                    out.iter_mut().zip(x).for_each(|(out, &x)| *out = at(x, cubics));
                } else {
                    for (row, (out, &x)) in out.iter_mut().zip(x).enumerate() {
                        let (copy, factor) = copy_of(row);
                        *out = factor * at(x, &cubics[copy * (self.size - 1)..]);
                    }
                }
                // A logarithm of the last value can differ in its last bit on another machine.
                let (low, high) = (basis.nodes[0], basis.nodes[self.size - 1]);
                let (low, high) = (low - 5e-16 * low.abs(), high + 5e-16 * high.abs());
                for (out, &x) in out.iter_mut().zip(x) {
                    *out = if (x >= low) & (x <= high) { *out } else { f64::NAN };
                }
            }
            _ => {
                out.fill(0.0);
                return out.iter_mut().enumerate().for_each(|(row, out)| {
                    self.entries(inputs, row, |column, value| *out += value * coefficients[column]);
                });
            }
        }
        for factor in &self.block.factors {
            let (values, inverse) = (inputs[factor.input], factor.scale.recip());
            out.iter_mut().zip(values).for_each(|(out, x)| *out *= (x - factor.centre) * inverse);
        }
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

    /// Writes what some blocks add to each row's predictor, or else the exponential of that plus
    /// `exponent`.
    pub fn evaluate(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        coefficients: &[f64],
        exponent: Option<f64>,
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        ensure(coefficients.len() == self.size(), "There must be a coefficient for each column.")?;
        let chosen = self.chosen(blocks, inputs, out.len())?;
        let cubics: Vec<_> = chosen.iter().map(|placed| placed.cubics(coefficients)).collect();
        runtime.for_pieces(out, PIECE, |offset, out| {
            let inputs: Vec<&[f64]> = (inputs.iter())
                .map(|input| input.get(offset..offset + out.len()).unwrap_or_default())
                .collect();
            let mut own = vec![0.0; out.len()];
            out.fill(0.0);
            with_simd!(simd => {
                for (placed, cubics) in chosen.iter().zip(&cubics) {
                    placed.values(&inputs, coefficients, cubics, &mut own);
                    out.iter_mut().zip(&own).for_each(|(sum, own)| *sum += own);
                }
                if let Some(offset) = exponent {
                    for four in out.chunks_mut(4) {
                        let means = exp(simd, load_four(simd, four, 0, 0.0) + offset).to_array();
                        four.iter_mut().zip(means).for_each(|(out, mean)| *out = mean);
                    }
                }
            });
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
