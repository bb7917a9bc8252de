//! A curve as a table with constant-time look-up.
//!
//! The range is cut into equal cells, each a straight line. A cell that no line fits is cut into
//! [`BRANCHES`] again, to a bounded depth. The cuts lie on a fixed grid, never at a person's x.

mod compile;

use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::with_simd;

const BRANCHES: usize = 16;
const MAX_DEPTH: usize = 9;
/// The most cells in a table.
pub const MAX_CELLS: usize = 1 << 22;

/// The value at a cell's left end, and the rise across it. A NaN value marks a cell that is cut
/// again, where the rise is the position of its first child, or undefined, where the rise is zero.
pub type Cell = [f64; 2];

/// A floating-point type that can be scored.
pub trait Float: Copy + Send + Sync + Into<f64> {
    /// Rounds to this type.
    fn narrow(value: f64) -> Self;
}

impl Float for f64 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }
}

impl Float for f32 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }
}

/// The table.
#[derive(Debug, Clone)]
pub struct Table {
    low: f64,
    high: f64,
    top: usize,
    scale: f64,
    cells: Vec<Cell>,
}

impl Table {
    /// Checks the parts of a table. The first `top` cells span the range.
    pub fn new((low, high): (f64, f64), top: usize, cells: Vec<Cell>) -> Result<Self> {
        let scale = top as f64 / (high - low);
        ensure(scale.is_finite() && scale > 0.0, "The table's range is empty or not finite.")?;
        ensure(top <= cells.len() && cells.len() <= MAX_CELLS, "The table has the wrong size.")?;
        // Children follow in the order of their parents, which rules out loops.
        let mut depths = vec![0u8; top];
        for (index, &[value, rise]) in cells.iter().enumerate() {
            ensure(
                index < depths.len() && rise.is_finite() && !value.is_infinite(),
                "The table has a stray cell.",
            )?;
            if value.is_nan() && rise != 0.0 {
                let depth = depths[index];
                let in_order =
                    rise == depths.len() as f64 && depths.len() + BRANCHES <= cells.len();
                ensure(
                    in_order && usize::from(depth) < MAX_DEPTH,
                    "The table's cells are out of order.",
                )?;
                depths.extend([depth + 1; BRANCHES]);
            }
        }
        Ok(Self { low, high, top, scale, cells })
    }

    /// The number of cells that span the range.
    pub fn top(&self) -> usize {
        self.top
    }

    /// All cells.
    pub fn cells(&self) -> &[Cell] {
        &self.cells
    }

    /// The lowest and highest x.
    pub fn range(&self) -> (f64, f64) {
        (self.low, self.high)
    }

    /// The curve at one point. Outside the range it is NaN, or with `clip` the nearest end's value.
    #[inline]
    pub fn at(&self, x: f64, clip: bool) -> f64 {
        let x = if clip { x.clamp(self.low, self.high) } else { x };
        if !(self.low..=self.high).contains(&x) {
            return f64::NAN;
        }
        let (mut place, mut first, mut count) = ((x - self.low) * self.scale, 0, self.top);
        loop {
            let index = (place as usize).min(count - 1);
            let ([value, rise], fraction) = (self.cells[first + index], place - index as f64);
            if !value.is_nan() || rise == 0.0 {
                return value + rise * fraction;
            }
            (place, first, count) = (fraction * BRANCHES as f64, rise as usize, BRANCHES);
        }
    }

    /// Writes the curve at each point.
    pub fn score<X: Float, Y: Float>(
        &self,
        x: &[X],
        clip: bool,
        out: &mut [Y],
        runtime: Runtime,
    ) -> Result<()> {
        ensure(x.len() == out.len(), "x and out differ in length.")?;
        runtime.for_pieces(out, 1 << 18, |offset, out| {
            with_simd!(_simd => score(self, &x[offset..][..out.len()], clip, out));
            Ok(())
        })
    }
}

/// Looks up the top cells without a branch, then goes back over the points that gave NaN.
#[inline(always)]
fn score<X: Float, Y: Float>(table: &Table, x: &[X], clip: bool, out: &mut [Y]) {
    const BLOCK: usize = 128;
    // Adding this leaves a small whole number in the low bits.
    const SHIFT: f64 = (1u64 << 52) as f64;
    let (low, high, scale) = (table.low, table.high, table.scale);
    let (top, last) = (&table.cells[..table.top], (table.top - 1) as f64);
    let (mut indices, mut fractions) = ([0u64; BLOCK], [0.0; BLOCK]);
    for (x, out) in x.chunks(BLOCK).zip(out.chunks_mut(BLOCK)) {
        for ((&x, index), fraction) in x.iter().zip(&mut indices).zip(&mut fractions) {
            let x: f64 = x.into();
            let above = if x > low { x } else { low };
            let inside = if above < high { above } else { high };
            let place = (inside - low) * scale;
            let nearest = (place + SHIFT) - SHIFT;
            let whole = nearest - if nearest > place { 1.0 } else { 0.0 };
            let whole = if whole < last { whole } else { last };
            *index = (whole + SHIFT).to_bits() - SHIFT.to_bits();
            *fraction = if x == inside || (clip && !x.is_nan()) { place - whole } else { f64::NAN };
        }
        for ((out, &index), fraction) in out.iter_mut().zip(&indices).zip(&fractions) {
            let [value, rise] = top[index as usize];
            *out = Y::narrow(value + rise * fraction);
        }
        for (x, out) in x.chunks(8).zip(out.chunks_mut(8)) {
            if out.iter().fold(false, |any, &value| any | value.into().is_nan()) {
                for (&x, out) in x.iter().zip(out).filter(|(_, out)| (**out).into().is_nan()) {
                    *out = Y::narrow(table.at(x.into(), clip));
                }
            }
        }
    }
}
