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
    copy_of: Vec<Option<u16>>,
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

    /// For a block with one axis, each copy's cubic in each stretch.
    pub fn cubics(&self, coefficients: &[f64]) -> Vec<(f64, [f64; 4])> {
        let [basis] = self.bases.as_slice() else { return Vec::new() };
        let of_copy = |columns: Range<usize>| {
            basis.stencils.iter().map(move |stencil| stencil.cubic(&coefficients[columns.clone()]))
        };
        self.copies().flat_map(of_copy).collect()
    }

    /// Writes each row's copy, and 1, 0 or NaN as it has that copy, none, or a missing level.
    #[inline(always)]
    fn find_copies(&self, inputs: &[&[f64]], copies: &mut [u32], out: &mut [f64]) {
        copies.fill(0);
        out.fill(1.0);
        for Category { input, levels } in &self.block.categories {
            let (first, count) = (levels.start as u32, levels.len() as u32);
            for ((copy, out), &level) in copies.iter_mut().zip(&mut *out).zip(inputs[*input]) {
                let own = (level as u32).wrapping_sub(first);
                *copy = *copy * count + own.min(count - 1);
                *out *= f64::from(own < count) + 0.0 * level;
            }
        }
        if !self.block.omitted.is_empty() {
            for (copy, out) in copies.iter_mut().zip(out) {
                let own = self.copy_of[*copy as usize];
                (*copy, *out) = (own.map_or(0, u32::from), *out * f64::from(own.is_some()));
            }
        }
    }

    /// Writes the block's part of each row's predictor. It is the sum over [`Self::entries`], in
    /// loops that each do one thing. A curve is NaN beyond its nodes. `copies` is working memory.
    #[inline(always)]
    pub fn values(
        &self,
        inputs: &[&[f64]],
        coefficients: &[f64],
        cubics: &[(f64, [f64; 4])],
        copies: &mut [u32],
        out: &mut [f64],
    ) {
        let has_copies = !self.block.categories.is_empty();
        if has_copies {
            self.find_copies(inputs, copies, out);
        }
        let own = &coefficients[self.columns.clone()];
        match (self.bases.as_slice(), self.block.axes.as_slice()) {
            ([], _) if has_copies => {
                out.iter_mut().zip(copies).for_each(|(out, copy)| *out *= own[*copy as usize]);
            }
            ([], _) => out.fill(own[0]),
            ([basis], [axis]) => {
                let wrapped: Vec<f64>;
                let mut x = inputs[axis.input];
                if axis.is_cyclic {
                    wrapped = x.iter().map(|&x| axis.place(x)).collect();
                    x = &wrapped;
                }
                let at = |x: f64, cubics: &[(f64, [f64; 4])]| {
                    let (origin, [a, b, c, d]) = cubics[basis.stretch_of(x)];
                    let s = x - origin;
                    (a + s * b) + s * s * (c + s * d)
                };
                if has_copies {
                    for ((out, &x), copy) in out.iter_mut().zip(x).zip(copies) {
                        *out *= at(x, &cubics[*copy as usize * (self.size - 1)..]);
                    }
                } else {
                    out.iter_mut().zip(x).for_each(|(out, &x)| *out = at(x, cubics));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_the_sums_of_entries() {
        let axis = Axis { input: 2, nodes: vec![1.0, 2.0, 3.0, 4.0, 5.0], is_cyclic: true };
        let categories =
            vec![Category { input: 0, levels: 1..3 }, Category { input: 1, levels: 0..3 }];
        let flat = Block { categories, omitted: vec![1, 5], ..Block::line(2, 1.0, 2.0) };
        let smooth = Block { axes: vec![axis], prior: Prior::Smooth, ..flat.clone() };
        let column = |value: fn(f64) -> f64| Vec::from_iter((0..9).map(f64::from).map(value));
        let columns =
            [column(|k| (k / 3.0).floor()), column(|k| k % 3.0), column(|k| 1.7 * k - 4.0)];
        let inputs = columns.each_ref().map(Vec::as_slice);
        let coefficients = Vec::from_iter((0..20).map(|k| f64::from(k + 1).sqrt()));
        for block in [flat, smooth] {
            let (placed, mut out) = (Placed::new(block, 0, 3).unwrap(), [0.0; 9]);
            let cubics = placed.cubics(&coefficients);
            placed.values(&inputs, &coefficients, &cubics, &mut [0; 9], &mut out);
            for (row, value) in out.into_iter().enumerate() {
                let mut sum = 0.0;
                placed.entries(&inputs, row, |column, entry| sum += entry * coefficients[column]);
                assert!((sum - value).abs() < 1e-12);
                assert_eq!(value != 0.0, [3, 5, 6, 7].contains(&row));
            }
        }
    }
}
