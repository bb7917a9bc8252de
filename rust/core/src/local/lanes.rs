//! Arithmetic on eight points at once, which the compiler turns into vector instructions.
//!
//! Nothing here fuses a multiplication with an addition, so every instruction set gives the same
//! bits.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use crate::error::Result;
use crate::runtime::Runtime;

#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; Self::COUNT]);

impl Lanes {
    pub const COUNT: usize = 8;
    pub const ZERO: Self = Self::splat(0.0);

    #[inline(always)]
    pub const fn splat(value: f64) -> Self {
        Self([value; Self::COUNT])
    }

    #[inline(always)]
    pub fn zip(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        Self(from_fn(
            #[inline(always)]
            |lane| operation(self.0[lane], other.0[lane]),
        ))
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl $name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..Self::COUNT {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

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

    /// The numbers of one point.
    #[inline(always)]
    pub fn point_mut(&mut self, point: usize) -> impl Iterator<Item = &mut f64> {
        let lane = point % Lanes::COUNT;
        self.group_mut(point / Lanes::COUNT).iter_mut().map(move |cell| &mut cell.0[lane])
    }
}
