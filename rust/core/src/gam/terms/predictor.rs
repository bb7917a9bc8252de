//! The blocks of a model, side by side.

use super::block::{Block, Placed, Prior};
use super::compiled::{Compiled, PIECE, Scratch, TASK};
use crate::error::{Result, ensure};
use crate::gam::link::Link;
use crate::numeric::runtime::Runtime;

/// The blocks of a model, in the order of their priors: flat, smooth, known.
#[derive(Debug)]
pub struct Predictor {
    pub(in crate::gam) blocks: Vec<Placed>,
    n_inputs: usize,
}

impl Predictor {
    /// Checks the blocks, and numbers their columns.
    pub fn new(blocks: Vec<Block>, n_inputs: usize) -> Result<Self> {
        ensure(
            blocks.is_sorted_by_key(|block| block.prior.rank())
                && blocks.first().is_some_and(|block| block.prior == Prior::Flat),
            "The blocks must be in the order flat, smooth, known.",
        )?;
        let mut placed: Vec<Placed> = Vec::new();
        for block in blocks {
            let start = placed.last().map_or(0, |last| last.columns.end);
            placed.push(Placed::new(block, start, n_inputs)?);
        }
        Ok(Self { blocks: placed, n_inputs })
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.blocks[self.blocks.len() - 1].columns.end
    }

    /// The number of coefficients that have a flat prior.
    pub(in crate::gam) fn n_flat(&self) -> usize {
        let flat = self.blocks.iter().filter(|placed| placed.block.prior == Prior::Flat);
        flat.map(|placed| placed.columns.len()).sum()
    }

    /// The entries that those have in each row, which come first.
    pub(in crate::gam) fn flat_width(&self) -> usize {
        self.blocks.partition_point(|placed| placed.block.prior == Prior::Flat)
    }

    /// The positions of the inputs that the estimated blocks use.
    pub(in crate::gam) fn estimated_inputs(&self) -> impl Iterator<Item = usize> {
        let uses = |placed: &Placed, input: usize| placed.block.inputs().any(|own| own == input);
        (0..self.n_inputs).filter(move |&at| self.estimated().iter().any(|own| uses(own, at)))
    }

    /// The blocks whose coefficients are to be estimated.
    pub(in crate::gam) fn estimated(&self) -> &[Placed] {
        let is_estimated = |placed: &Placed| !matches!(placed.block.prior, Prior::Known(_));
        &self.blocks[..self.blocks.partition_point(is_estimated)]
    }

    /// The values of the known coefficients, which come last.
    pub(in crate::gam) fn known(&self) -> impl Iterator<Item = f64> {
        self.blocks.iter().flat_map(|placed| match placed.block.prior {
            Prior::Known(value) => std::iter::repeat_n(value, placed.columns.len()),
            _ => std::iter::repeat_n(0.0, 0),
        })
    }

    /// Finds some blocks by their positions, and checks that their inputs have `rows` values.
    pub(in crate::gam) fn chosen(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        rows: usize,
    ) -> Result<Vec<&Placed>> {
        let chosen: Vec<&Placed> =
            blocks.iter().filter_map(|&block| self.blocks.get(block)).collect();
        let mut used = chosen.iter().flat_map(|placed| placed.block.inputs());
        ensure(
            chosen.len() == blocks.len()
                && inputs.len() == self.n_inputs
                && used.all(|input| inputs[input].len() == rows),
            "Each block needs its inputs, with a value in every row.",
        )?;
        Ok(chosen)
    }

    /// Compiles the blocks that [`Self::chosen`] finds.
    pub(in crate::gam) fn compile(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        rows: usize,
        coefficients: &[f64],
    ) -> Result<Compiled> {
        ensure(coefficients.len() == self.size(), "There must be a coefficient for each column.")?;
        Ok(Compiled::new(&self.chosen(blocks, inputs, rows)?, coefficients))
    }

    /// Writes what some blocks add to each row's predictor. With a link and an offset, it writes
    /// the mean instead.
    pub fn evaluate(
        &self,
        blocks: &[usize],
        inputs: &[&[f64]],
        coefficients: &[f64],
        mean: Option<(Link, f64)>,
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<()> {
        let compiled = self.compile(blocks, inputs, out.len(), coefficients)?;
        runtime.for_pieces(out, TASK, |start, out| {
            let mut scratch = Scratch::new();
            for (first, out) in (start..).step_by(PIECE).zip(out.chunks_mut(PIECE)) {
                let rows = first..first + out.len();
                compiled.evaluate(&|input| &inputs[input][rows.clone()], &mut scratch, out);
            }
            if let Some((link, offset)) = mean {
                out.iter_mut().for_each(|eta| *eta += offset);
                link.means(out);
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
