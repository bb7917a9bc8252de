//! A product of margins: splines, numbers, and the indicators of categories. The intercept is the
//! empty product.

use std::ops::Range;

use super::Basis;
use crate::error::{Result, ensure};
use crate::numeric::scale::is_moderate;

pub(super) const MAX_COEFFICIENTS: usize = 4096;
const MAX_COMBINATIONS: usize = 1 << 20;

/// A spline in one input, whose coefficients are its values at the nodes.
#[derive(Debug, Clone)]
pub struct Axis {
    /// The input's position.
    pub input: usize,
    /// Ascending.
    pub nodes: Vec<f64>,
    /// Whether the curve repeats. Its last node is then one period after its first.
    pub is_cyclic: bool,
}

impl Axis {
    /// The number of powers of the input, from zero up, that the priors leave to flat blocks.
    pub(super) fn null_space(&self) -> i32 {
        if self.is_cyclic { 1 } else { 2 }
    }

    /// Where a value lies among the nodes.
    #[inline(always)]
    pub(super) fn place(&self, x: f64) -> f64 {
        if !self.is_cyclic {
            return x;
        }
        let (first, last) = (self.nodes[0], self.nodes[self.nodes.len() - 1]);
        first + (x - first).rem_euclid(last - first)
    }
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

/// An input that holds levels, counted from zero.
#[derive(Debug, Clone)]
pub struct Category {
    /// The input's position.
    pub input: usize,
    /// Someone at another level has zeros throughout the block.
    pub levels: Range<usize>,
}

/// What is believed of a block's coefficients beforehand.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Prior {
    /// Nothing.
    #[default]
    Flat,
    /// Each copy is an average over smooth processes on the axes, without their null space.
    Smooth,
    /// Each has this value, as an offset's has.
    Known(f64),
}

impl Prior {
    /// Blocks are listed in this order.
    pub(super) fn rank(self) -> u8 {
        match self {
            Self::Flat => 0,
            Self::Smooth => 1,
            Self::Known(_) => 2,
        }
    }
}

/// Consecutive columns of the model matrix.
#[derive(Debug, Clone, Default)]
pub struct Block {
    /// At most two. The last varies fastest among the coefficients.
    pub axes: Vec<Axis>,
    /// What multiplies the whole block.
    pub factors: Vec<Factor>,
    /// The block has a copy for each combination of their levels. The last varies fastest.
    pub categories: Vec<Category>,
    /// The positions of the combinations that have no copy, ascending.
    pub omitted: Vec<usize>,
    /// The prior of its coefficients.
    pub prior: Prior,
}

impl Block {
    /// A straight line.
    pub(crate) fn line(input: usize, centre: f64, scale: f64) -> Self {
        Self { factors: vec![Factor { input, centre, scale }], ..Self::default() }
    }

    /// What a smooth adds to its null space.
    pub(crate) fn curve(axis: Axis) -> Self {
        Self { axes: vec![axis], prior: Prior::Smooth, ..Self::default() }
    }

    pub(super) fn inputs(&self) -> impl Iterator<Item = usize> {
        (self.axes.iter().map(|axis| axis.input))
            .chain(self.factors.iter().map(|factor| factor.input))
            .chain(self.categories.iter().map(|category| category.input))
    }
}

/// A checked block, with its place among the coefficients.
#[derive(Debug)]
pub(in crate::gam) struct Placed {
    pub block: Block,
    pub bases: Vec<Basis>,
    pub columns: Range<usize>,
    /// The number of coefficients in each copy.
    size: usize,
    /// Each combination's copy, if it has one.
    pub(super) copy_of: Vec<Option<u16>>,
}

impl Placed {
    pub fn new(block: Block, start: usize, n_inputs: usize) -> Result<Self> {
        let is_sound = |Axis { nodes, .. }: &Axis| {
            (3..=MAX_COEFFICIENTS).contains(&nodes.len())
                && is_moderate(nodes)
                && nodes.is_sorted_by(|a, b| a < b)
        };
        let is_finite = |factor: &Factor| factor.centre.is_finite() && factor.scale.is_normal();
        let combinations =
            block.categories.iter().fold(1usize, |all, each| all.saturating_mul(each.levels.len()));
        ensure(
            block.inputs().all(|input| input < n_inputs)
                && block.axes.len() <= 2
                && block.axes.iter().all(is_sound)
                && block.factors.iter().all(is_finite)
                && (block.prior == Prior::Smooth) != block.axes.is_empty()
                && (block.omitted.len() + 1..=MAX_COMBINATIONS).contains(&combinations)
                && block.omitted.is_sorted_by(|a, b| a < b)
                && block.omitted.iter().all(|&each| each < combinations),
            "A block of the model is malformed.",
        )?;
        let size: usize = block.axes.iter().map(|axis| axis.nodes.len()).product();
        let columns = start..start + (combinations - block.omitted.len()) * size;
        ensure(columns.end <= MAX_COEFFICIENTS, "The model has too many coefficients.")?;
        let copy_of = (0..combinations)
            .map(|at| block.omitted.binary_search(&at).err().map(|before| (at - before) as u16))
            .collect();
        let bases = block.axes.iter().map(|axis| Basis::on(axis.nodes.clone())).collect();
        Ok(Self { block, bases, columns, size, copy_of })
    }

    /// Each copy's columns.
    pub fn copies(&self) -> impl Iterator<Item = Range<usize>> {
        self.columns.clone().step_by(self.size).map(|start| start..start + self.size)
    }

    /// The number of entries that it has in each row.
    pub fn width(&self) -> usize {
        1 << (2 * self.bases.len())
    }

    /// Calls `visit(column, value)` the same number of times for everyone. A missing input gives NaN.
    #[inline(always)]
    pub fn entries(&self, inputs: &[&[f64]], row: usize, mut visit: impl FnMut(usize, f64)) {
        let (mut combination, mut multiplier) = (0, 1.0);
        for factor in &self.block.factors {
            multiplier *= (inputs[factor.input][row] - factor.centre) / factor.scale;
        }
        for Category { input, levels } in &self.block.categories {
            let level = inputs[*input][row];
            combination *= levels.len();
            if levels.contains(&(level as usize)) {
                combination += level as usize - levels.start;
            } else {
                multiplier *= 0.0;
            }
            multiplier += 0.0 * level;
        }
        let copy = self.copy_of[combination];
        let start = self.columns.start + copy.map_or(0, usize::from) * self.size;
        multiplier *= f64::from(copy.is_some());
        let at = |which: usize| {
            let axis = &self.block.axes[which];
            self.bases[which].at(axis.place(inputs[axis.input][row]))
        };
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
