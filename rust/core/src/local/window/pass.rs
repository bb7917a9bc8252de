//! Adding up the moments of consecutive sources, four sources at a time.

use std::ops::Range;

use crate::numeric::elementary::exp;
use crate::numeric::simd::*;

/// The most moments of the commonest shapes, which are kept in registers.
const FEW: usize = 20;

/// How a source's C stored numbers become its vector of W numbers.
pub(crate) trait Shape<const C: usize, const W: usize> {
    /// `s` is the distance from the origin. Stored zeros must give a vector of zeros.
    fn vectors<S: Simd>(stored: [f64x4<S>; C], s: f64x4<S>) -> [f64x4<S>; W];
}

pub(crate) struct Pass<'a> {
    pub range: Range<usize>,
    pub origin: f64,
    pub powers: usize,
    pub kind: PassKind,
    pub out: &'a mut [f64],
    pub spare: &'a mut Vec<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum PassKind {
    /// Adds to one set of moments.
    Total,
    /// The same, with each source weighted by exp(rate s^2).
    Gaussian { rate: f64 },
    /// Starts from the first row of `out`, and writes the running total after each source. Rows are
    /// padded to a multiple of four numbers, and there must be three to spare.
    Forward,
    /// The same, from the last source to the first.
    Backward,
}

impl Pass<'_> {
    pub fn run<T: Shape<C, W>, const C: usize, const W: usize>(
        self,
        x: &[f64],
        columns: [&[f64]; C],
    ) {
        let (x, columns) =
            (&x[self.range.clone()], columns.map(|column| &column[self.range.clone()]));
        if const { W == 2 } {
            match self.powers {
                5 => return self.run_as::<T, C, W, 5>(x, columns),
                7 => return self.run_as::<T, C, W, 7>(x, columns),
                9 => return self.run_as::<T, C, W, 9>(x, columns),
                _ => {}
            }
        } else if const { W == 5 } {
            let 3 = self.powers else { return self.run_as::<T, C, W, 0>(x, columns) };
            return self.run_as::<T, C, W, 3>(x, columns);
        }
        self.run_as::<T, C, W, 0>(x, columns);
    }

    /// K is the number of powers, or zero for any number.
    fn run_as<T: Shape<C, W>, const C: usize, const W: usize, const K: usize>(
        mut self,
        x: &[f64],
        columns: [&[f64]; C],
    ) {
        if K == 0 {
            self.spare.clear();
            self.spare.resize(4 * (self.powers * W).next_multiple_of(4), 0.0);
        }
        if matches!(self.kind, PassKind::Forward | PassKind::Backward) {
            with_simd!(simd => self.running::<_, T, C, W, K>(simd, x, columns));
        } else {
            with_simd!(simd => self.total::<_, T, C, W, K>(simd, x, columns));
        }
    }

    #[inline(always)]
    fn total<S: Simd, T: Shape<C, W>, const C: usize, const W: usize, const K: usize>(
        &mut self,
        simd: S,
        x: &[f64],
        columns: [&[f64]; C],
    ) {
        let columns = columns.map(|column| &column[..x.len()]);
        let (origin, kind, mut few) = (self.origin, self.kind, [[0.0; 4]; FEW]);
        let (sums, powers) =
            if K == 0 { (self.spare.as_chunks_mut().0, self.powers) } else { (&mut few[..], K) };
        let sums = &mut sums.as_chunks_mut::<W>().0[..powers];
        for done in (0..x.len()).step_by(4) {
            let (stored, s) = load(simd, x, columns, origin, done, false);
            let mut summands = T::vectors(stored, s);
            if let (0, PassKind::Gaussian { rate }) = (K, kind) {
                let weights = exp(simd, s * s * rate);
                for summand in &mut summands {
                    *summand *= weights;
                }
            }
            for sums in sums.iter_mut() {
                for column in 0..W {
                    add_four(&mut sums[column], summands[column]);
                    summands[column] *= s;
                }
            }
        }
        for (total, &sum) in self.out[..powers * W].iter_mut().zip(sums.as_flattened()) {
            *total += f64x4::load_array(simd, sum).reduce_sum();
        }
    }

    #[inline(always)]
    fn running<S: Simd, T: Shape<C, W>, const C: usize, const W: usize, const K: usize>(
        &mut self,
        simd: S,
        x: &[f64],
        columns: [&[f64]; C],
    ) {
        let (origin, is_backward) = (self.origin, self.kind == PassKind::Backward);
        let (columns, mut few) = (columns.map(|column| &column[..x.len()]), [[0.0; 4]; FEW]);
        let (moments, powers) =
            if K == 0 { (self.spare.as_chunks_mut().0, self.powers) } else { (&mut few[..], K) };
        let (vectors, out) = ((powers * W).div_ceil(4), self.out.as_chunks_mut::<4>().0);
        for done in (0..x.len()).step_by(4) {
            let (stored, s) = load(simd, x, columns, origin, done, is_backward);
            let mut summands = T::vectors(stored, s);
            for moments in &mut moments.as_chunks_mut::<W>().0[..powers] {
                for column in 0..W {
                    summands[column].store_array(&mut moments[column]);
                    summands[column] *= s;
                }
            }
            let rows = &mut out[done * vectors..][..5 * vectors];
            for (vector, four) in moments.as_chunks::<4>().0[..vectors].iter().enumerate() {
                let mut total = f64x4::load_array(simd, rows[vector]);
                let mut square = [total; 4];
                for moment in 0..4 {
                    square[moment] = f64x4::load_array(simd, four[moment]);
                }
                for (source, summand) in transpose(square).into_iter().enumerate() {
                    total += summand;
                    total.store_array(&mut rows[(source + 1) * vectors + vector]);
                }
            }
        }
    }
}

/// The stored numbers and distances of the four sources after the first `done`. Past the last
/// source they are zero.
#[inline(always)]
fn load<S: Simd, const C: usize>(
    simd: S,
    x: &[f64],
    columns: [&[f64]; C],
    origin: f64,
    done: usize,
    is_backward: bool,
) -> ([f64x4<S>; C], f64x4<S>) {
    let (length, zero) = (x.len(), f64x4::splat(simd, 0.0));
    let (mut stored, mut places) = ([zero; C], f64x4::splat(simd, origin));
    if done + 4 <= length {
        let first = if is_backward { length - done - 4 } else { done };
        places = f64x4::from_slice(simd, &x[first..first + 4]);
        for column in 0..C {
            stored[column] = f64x4::from_slice(simd, &columns[column][first..first + 4]);
        }
        if is_backward {
            places = places.reverse();
            for column in &mut stored {
                *column = column.reverse();
            }
        }
    } else {
        let rest = |column: &[f64], filler: f64| {
            let at = |step: usize| match step < length {
                true => column[if is_backward { length - 1 - step } else { step }],
                false => filler,
            };
            [at(done), at(done + 1), at(done + 2), filler]
        };
        places = f64x4::load_array(simd, rest(x, places[0]));
        for column in 0..C {
            stored[column] = f64x4::load_array(simd, rest(columns[column], 0.0));
        }
    }
    (stored, places - origin)
}
