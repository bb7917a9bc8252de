//! Blocks with their coefficients, reduced to tables of levels and of cubics.
//!
//! A curve takes in the lines and levels that vary with nothing more than it does, so that
//! `s(age, by=sex)` is one look-up and one cubic for each row.

use super::block::{Category, Factor, Placed};
use super::stretches::{Stretches, whole};
use crate::numeric::simd::*;

/// The most rows that are evaluated together. Their working memory fits the first-level cache.
pub(in crate::gam) const PIECE: usize = 256;
/// The rows that one thread takes at a time.
pub(in crate::gam) const TASK: usize = 64 * PIECE;

/// Coefficients, from the lowest power.
type Cubic = [f64; 4];

/// What some blocks add to a row's predictor.
#[derive(Debug)]
pub(in crate::gam) struct Compiled {
    constant: f64,
    parts: Vec<Part>,
}

/// One block, with any that it has taken in. After its copies comes one for the rows that have none.
#[derive(Debug)]
struct Part {
    categories: Vec<Category>,
    /// Each combination's copy, if any is omitted.
    copy_of: Vec<u32>,
    factors: Vec<Factor>,
    table: Table,
}

/// Values, copy after copy. Beyond an axis's nodes they are NaN.
#[derive(Debug)]
enum Table {
    Levels(Vec<f64>),
    Curves(Stretches, Vec<Cubic>),
    /// For each pair of stretches and each power of the second axis, a cubic in the first.
    Surfaces([Stretches; 2], Vec<[Cubic; 4]>),
}

/// Working memory for a piece.
pub(in crate::gam) struct Scratch {
    copies: [u32; PIECE],
    stretches: [u32; PIECE],
    offsets: [[f64; PIECE]; 2],
    values: [f64; PIECE],
}

impl Scratch {
    pub fn new() -> Self {
        let (whole, real) = ([0; PIECE], [0.0; PIECE]);
        Self { copies: whole, stretches: whole, offsets: [real; 2], values: real }
    }
}

impl Compiled {
    pub fn new(blocks: &[&Placed], coefficients: &[f64]) -> Self {
        let mut compiled = Self { constant: 0.0, parts: Vec::new() };
        let (curved, flat): (Vec<&Placed>, Vec<_>) =
            blocks.iter().partition(|placed| !placed.bases.is_empty());
        for placed in curved.into_iter().chain(flat) {
            let own = &coefficients[placed.columns.clone()];
            if placed.block.inputs().next().is_none() {
                compiled.constant += own[0];
            } else if !compiled.parts.iter_mut().any(|part| part.take_in(placed, own)) {
                compiled.parts.push(Part::new(placed, own));
            }
        }
        compiled
    }

    /// Writes the sum for at most [`PIECE`] rows. `input` gives each input's values in those rows.
    pub fn evaluate<'a>(
        &self,
        input: &dyn Fn(usize) -> &'a [f64],
        scratch: &mut Scratch,
        out: &mut [f64],
    ) {
        with_simd!(simd => {
            out.fill(self.constant);
            for part in &self.parts {
                part.add(simd, input, scratch, out);
            }
        });
    }
}

impl Part {
    fn new(placed: &Placed, coefficients: &[f64]) -> Self {
        let (block, n_copies) = (&placed.block, placed.copies().count());
        let size = coefficients.len() / n_copies;
        let none = vec![0.0; size];
        let copies = coefficients.chunks(size).chain([none.as_slice()]);
        let cubics = |axis: usize, at_nodes: &[f64]| -> Vec<Cubic> {
            let inner = placed.bases[axis].stencils.iter().map(|each| each.cubic(at_nodes).1);
            [[f64::NAN; 4]].into_iter().chain(inner).chain([[f64::NAN; 4]]).collect()
        };
        let table = match block.axes.as_slice() {
            [] => Table::Levels(copies.flatten().copied().collect()),
            [axis] => {
                Table::Curves(Stretches::new(axis), copies.flat_map(|own| cubics(0, own)).collect())
            }
            axes => {
                let axes = [Stretches::new(&axes[0]), Stretches::new(&axes[1])];
                let (down, across) = (axes[0].len(), axes[1].len());
                let mut patches = vec![[[0.0; 4]; 4]; (n_copies + 1) * down * across];
                for (own, patches) in copies.zip(patches.chunks_mut(down * across)) {
                    let rows = own.chunks(placed.bases[1].len()).map(|row| cubics(1, row));
                    let rows: Vec<_> = rows.collect();
                    for (stretch, power) in (0..4 * across).map(|at| (at / 4, at % 4)) {
                        let at_nodes = Vec::from_iter(rows.iter().map(|row| row[stretch][power]));
                        for (first, cubic) in cubics(0, &at_nodes).into_iter().enumerate() {
                            patches[first * across + stretch][power] = cubic;
                        }
                    }
                }
                Table::Surfaces(axes, patches)
            }
        };
        let copy_of = match block.omitted.is_empty() {
            true => Vec::new(),
            false => (placed.copy_of.iter().chain([&None]))
                .map(|copy| copy.map_or(n_copies as u32, u32::from))
                .collect(),
        };
        Self {
            categories: block.categories.clone(),
            copy_of,
            factors: block.factors.clone(),
            table,
        }
    }

    /// Adds a flat block to the curves, if it is a level or a line for each of them.
    fn take_in(&mut self, placed: &Placed, coefficients: &[f64]) -> bool {
        let (Table::Curves(axis, cubics), block) = (&mut self.table, &placed.block) else {
            return false;
        };
        let line = match block.factors.as_slice() {
            [] => None,
            [factor] if factor.input == axis.input && !axis.is_cyclic() => Some(factor),
            _ => return false,
        };
        let first_copy = match (block.categories.as_slice(), self.categories.as_slice()) {
            ([], _) => None,
            ([own], [host])
                if own.input == host.input
                    && host.levels.start <= own.levels.start
                    && own.levels.end <= host.levels.end
                    && block.omitted.is_empty()
                    && self.copy_of.is_empty() =>
            {
                Some(own.levels.start - host.levels.start)
            }
            _ => return false,
        };
        if !(block.axes.is_empty() && self.factors.is_empty()) {
            return false;
        }
        for (copy, cubics) in cubics.chunks_mut(axis.len()).enumerate() {
            let place = first_copy.map_or(0, |first| copy.wrapping_sub(first));
            let Some(coefficient) = coefficients.get(place) else { continue };
            for (cubic, origin) in cubics.iter_mut().zip(axis.origins()) {
                match line {
                    None => cubic[0] += coefficient,
                    Some(Factor { centre, scale, .. }) => {
                        cubic[0] += coefficient * ((origin - centre) / scale);
                        cubic[1] += coefficient / scale;
                    }
                }
            }
        }
        true
    }

    /// Writes each row's copy. A missing level makes the row's sum NaN.
    #[inline(always)]
    fn find_copies<'a>(
        &self,
        input: &dyn Fn(usize) -> &'a [f64],
        copies: &mut [u32],
        sums: &mut [f64],
    ) {
        copies.fill(0);
        let mut combinations = 1;
        for Category { input: place, levels } in &self.categories {
            let (first, count) = (levels.start as u32, levels.len() as u32);
            combinations *= count;
            for ((copy, sum), &level) in copies.iter_mut().zip(&mut *sums).zip(input(*place)) {
                let own = whole(level).wrapping_sub(first);
                *copy = if own < count { *copy * count + own } else { combinations };
                *copy = combinations.min(*copy);
                *sum += 0.0 * level;
            }
        }
        if !self.copy_of.is_empty() {
            copies.iter_mut().for_each(|copy| *copy = self.copy_of[*copy as usize]);
        }
    }

    #[inline(always)]
    fn add<'a, S: Simd>(
        &self,
        simd: S,
        input: &dyn Fn(usize) -> &'a [f64],
        scratch: &mut Scratch,
        sums: &mut [f64],
    ) {
        let (rows, Scratch { copies: places, stretches, offsets, values }) = (sums.len(), scratch);
        self.find_copies(input, &mut places[..rows], sums);
        let axes = match &self.table {
            Table::Levels(_) => &[],
            Table::Curves(axis, _) => std::slice::from_ref(axis),
            Table::Surfaces(axes, _) => axes.as_slice(),
        };
        for (axis, offsets) in axes.iter().zip(&mut *offsets) {
            axis.locate(input(axis.input), &mut stretches[..rows], &mut offsets[..rows]);
            let (count, found) = (axis.len() as u32, &stretches[..rows]);
            places.iter_mut().zip(found).for_each(|(place, own)| *place = *place * count + own);
        }
        match &self.table {
            Table::Levels(levels) => {
                let found = places[..rows].iter().map(|&place| levels[place as usize]);
                values.iter_mut().zip(found).for_each(|(value, level)| *value = level);
            }
            Table::Curves(_, cubics) => {
                let padded = rows.next_multiple_of(4);
                places[rows..padded].fill(0);
                let fours = places[..padded].as_chunks::<4>().0.iter();
                for ((&[a, b, c, d], x), out) in
                    fours.zip(offsets[0].as_chunks().0).zip(values.as_chunks_mut().0)
                {
                    let four = [a as usize, b as usize, c as usize, d as usize];
                    let own = [cubics[four[0]], cubics[four[1]], cubics[four[2]], cubics[four[3]]];
                    four_cubics(simd, &own, f64x4::load_array(simd, *x)).store_array(out);
                }
            }
            Table::Surfaces(_, patches) => {
                for row in 0..rows {
                    let (x, y) = (f64x4::splat(simd, offsets[0][row]), offsets[1][row]);
                    let across = four_cubics(simd, &patches[places[row] as usize], x).to_array();
                    values[row] = (across[0] + y * across[1]) + y * y * (across[2] + y * across[3]);
                }
            }
        }
        for &Factor { input: place, centre, scale } in &self.factors {
            let (given, inverse) = (input(place), scale.recip());
            values.iter_mut().zip(given).for_each(|(value, x)| *value *= (x - centre) * inverse);
        }
        sums.iter_mut().zip(&*values).for_each(|(sum, value)| *sum += value);
    }
}

/// Four cubics, each at its own lane of `x`.
#[inline(always)]
fn four_cubics<S: Simd>(simd: S, cubics: &[Cubic; 4], x: f64x4<S>) -> f64x4<S> {
    let [a, b, c, d] = transpose([
        f64x4::load_array(simd, cubics[0]),
        f64x4::load_array(simd, cubics[1]),
        f64x4::load_array(simd, cubics[2]),
        f64x4::load_array(simd, cubics[3]),
    ]);
    (a + x * b) + x * x * (c + x * d)
}

#[cfg(test)]
mod tests {
    use super::super::{Axis, Block, Predictor, Prior};
    use super::*;
    use crate::numeric::runtime::Runtime;
    use crate::testing::Draws;

    #[test]
    fn any_choice_of_blocks_gives_the_sum_of_their_entries() {
        let axis = |input, nodes: &[f64], is_cyclic| Axis { input, nodes: nodes.into(), is_cyclic };
        let crowded = axis(2, &[0.0, 1e-4, 2e-4, 3e-4, 0.3, 0.7, 1.0], false);
        let cyclic = axis(3, &[0.1, 0.2, 0.3, 0.45], true);
        let by = |input, levels| Category { input, levels };
        let flat = |categories| Block { categories, ..Block::default() };
        let smooth = |axes, of: Block| Block { axes, prior: Prior::Smooth, ..of };
        let crossed = Block { omitted: vec![1, 5], ..flat(vec![by(0, 1..3), by(1, 0..3)]) };
        let blocks = vec![
            Block::default(),
            flat(vec![by(0, 1..3)]),
            Block::line(2, 0.4, 2.0),
            Block { categories: vec![by(0, 1..2)], ..Block::line(2, 0.4, 2.0) },
            Block { factors: Block::line(3, 1.0, 2.0).factors, ..crossed.clone() },
            Block::line(3, 0.5, 0.1),
            smooth(vec![crowded.clone()], flat(vec![by(0, 0..2)])),
            smooth(vec![crowded.clone()], flat(vec![by(0, 0..3)])),
            smooth(vec![cyclic.clone()], crossed),
            smooth(vec![crowded, cyclic], flat(vec![by(1, 1..3)])),
        ];
        let (count, predictor) = (blocks.len(), Predictor::new(blocks, 4).unwrap());
        let (mut draws, rows) = (Draws::new(1), PIECE + 3);
        let mut column =
            |rows, of: fn(f64) -> f64| Vec::from_iter((0..rows).map(|_| of(draws.next())));
        let coefficients = column(predictor.size(), |u| u - 0.5);
        let level = |u: f64| (3.0 * u).floor();
        let mut columns =
            [level, level, |u: f64| u.powi(6), |u: f64| 4.0 * u - 2.0].map(|of| column(rows, of));
        (0..4).for_each(|input| columns[input][input] = f64::NAN);
        columns[2][4..6].copy_from_slice(&[0.0, 1.0]);
        let inputs = columns.each_ref().map(Vec::as_slice);
        for choice in 0..1 << count {
            let chosen = Vec::from_iter((0..count).filter(|block| choice >> block & 1 == 1));
            let mut out = vec![0.0; rows];
            (predictor.evaluate(&chosen, &inputs, &coefficients, None, &mut out, Runtime::INLINE))
                .unwrap();
            for (row, value) in out.into_iter().enumerate() {
                let mut sum = 0.0;
                for placed in chosen.iter().map(|&block| &predictor.blocks[block]) {
                    placed.entries(&inputs, row, |at, entry| sum += entry * coefficients[at]);
                }
                let is_missing = row < 4 && sum.is_nan() && value.is_nan();
                assert!(is_missing || (sum - value).abs() < 1e-9 * (1.0 + sum.abs()), "{chosen:?}");
            }
        }
    }
}
