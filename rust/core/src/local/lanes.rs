//! Tables that are stored eight points at a time, ready for vector arithmetic.

use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; Self::COUNT]);

impl Lanes {
    pub const COUNT: usize = LANES;
    pub const ZERO: Self = Self([0.0; Self::COUNT]);

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> f64x8<S> {
        f64x8::load_array(simd, self.0)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, vector: f64x8<S>) {
        vector.store_array(&mut self.0);
    }

    /// Stores a vector, but for the lanes before `first`.
    #[inline(always)]
    pub fn store_from<S: Simd>(&mut self, first: usize, vector: f64x8<S>) {
        let is_kept = Self::numbers(vector.simd).simd_lt(first as f64);
        self.store(if first == 0 {
            vector
        } else {
            is_kept.select(self.load(vector.simd), vector)
        });
    }

    /// 0, 1, 2, ...
    #[inline(always)]
    pub fn numbers<S: Simd>(simd: S) -> f64x8<S> {
        f64x8::load_array(simd, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0])
    }
}

/// A table of `width` numbers for each point, stored in groups of eight points.
#[derive(Debug, Default)]
pub(crate) struct Grid {
    width: usize,
    cells: Vec<Lanes>,
}

impl Grid {
    /// Makes room for so many points. The contents are left over from earlier use.
    pub fn reshape(&mut self, points: usize, width: usize) {
        self.width = width;
        let needed = points.div_ceil(Lanes::COUNT) * width;
        if self.cells.len() < needed {
            self.cells.resize(needed, Lanes::ZERO);
        }
    }

    #[inline(always)]
    pub fn group(&self, group: usize) -> &[Lanes] {
        &self.cells[group * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn group_mut(&mut self, group: usize) -> &mut [Lanes] {
        &mut self.cells[group * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn get(&self, point: usize, column: usize) -> f64 {
        self.group(point / Lanes::COUNT)[column].0[point % Lanes::COUNT]
    }

    /// Calls `write(point, its group)` for each of so many points.
    pub fn fill(
        &mut self,
        points: usize,
        runtime: Runtime,
        write: impl Fn(usize, &mut [Lanes]) + Sync,
    ) -> Result<()> {
        let width = self.width;
        runtime.for_pieces(&mut self.cells, width << 10, |offset, cells| {
            for (group, cells) in (offset / width..).zip(cells.chunks_exact_mut(width)) {
                (group * Lanes::COUNT..points.min((group + 1) * Lanes::COUNT))
                    .for_each(|point| write(point, cells));
            }
            Ok(())
        })
    }
}
