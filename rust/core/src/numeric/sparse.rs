//! Sparse symmetric matrices, and their factors L D L'.
//!
//! A matrix is a slice of values on a [`Pattern`], which has room for the fill of its factor. A
//! right-hand side has `width` consecutive numbers for each row.

use std::ops::Range;

use super::sums::{add_multiple, dot};

/// The entries of a lower triangle, column by column. Each column starts at its diagonal.
#[derive(Debug)]
pub(crate) struct Pattern {
    starts: Vec<usize>,
    rows: Vec<u32>,
}

impl Pattern {
    /// `below` lists each column's rows under the diagonal. Returns nothing if a factorisation would
    /// take more than `most_work` multiplications.
    pub fn new(mut below: Vec<Vec<u32>>, most_work: f64) -> Option<Self> {
        let (mut starts, mut rows, mut work) = (vec![0], Vec::new(), 0.0);
        for column in 0..below.len() {
            let mut own = std::mem::take(&mut below[column]);
            own.sort();
            own.dedup();
            work += 0.5 * (own.len() as f64).powi(2);
            if work > most_work {
                return None;
            }
            // Eliminating a column joins all of its rows, which its first row's column inherits.
            if let [parent, others @ ..] = own.as_slice() {
                below[*parent as usize].extend(others);
            }
            rows.push(column as u32);
            rows.extend(own);
            starts.push(rows.len());
        }
        Some(Self { starts, rows })
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.rows.len()]
    }

    #[inline]
    pub fn diagonal(&self, column: usize) -> usize {
        self.starts[column]
    }

    #[inline]
    fn below(&self, column: usize) -> Range<usize> {
        self.starts[column] + 1..self.starts[column + 1]
    }

    /// The place of an entry that the pattern has.
    #[inline]
    pub fn find(&self, a: u32, b: u32) -> usize {
        let (column, row) = (a.min(b), a.max(b));
        let (start, end) = (self.starts[column as usize], self.starts[column as usize + 1]);
        let if_full = start + (row - column) as usize;
        if if_full < end && self.rows[if_full] == row {
            return if_full;
        }
        start + self.rows[start..end].partition_point(|&each| each < row)
    }

    /// The column of an entry's row, if its rows are just those from that entry up to `end`.
    #[inline]
    fn same_rows(&self, entry: usize, end: usize) -> Option<Range<usize>> {
        let column = self.rows[entry] as usize;
        Some(self.starts[column]..self.starts[column + 1]).filter(|own| own.len() == end - entry)
    }

    /// D on the diagonal and L below it, or nothing unless the matrix is positive definite.
    pub fn factor(&self, mut values: Vec<f64>) -> Option<Vec<f64>> {
        for column in 0..self.size() {
            let (pivot, below) = (values[self.diagonal(column)], self.below(column));
            if !(pivot > 0.0 && pivot.is_finite()) {
                return None;
            }
            let (done, later) = values.split_at_mut(below.end);
            for entry in below.clone() {
                let ratio = done[entry] / pivot;
                if let Some(own) = self.same_rows(entry, below.end) {
                    let target = &mut later[own.start - below.end..own.end - below.end];
                    add_multiple(target, -ratio, &done[entry..]);
                } else {
                    for other in entry..below.end {
                        let place = self.find(self.rows[entry], self.rows[other]);
                        later[place - below.end] -= ratio * done[other];
                    }
                }
                done[entry] = ratio;
            }
        }
        Some(values)
    }

    /// Multiplies by D^(-1/2) L^-1.
    pub fn whiten(&self, factor: &[f64], sides: &mut [f64], width: usize) {
        for column in 0..self.size() {
            let (done, later) = sides.split_at_mut((column + 1) * width);
            let own = &mut done[column * width..];
            for entry in self.below(column) {
                let start = (self.rows[entry] as usize - column - 1) * width;
                add_multiple(&mut later[start..start + width], -factor[entry], own);
            }
            let scale = factor[self.diagonal(column)].sqrt().recip();
            own.iter_mut().for_each(|value| *value *= scale);
        }
    }

    /// The same for one sparse vector. The result ascends. `zeros` is working memory, left as zeros.
    pub fn whiten_sparse(
        &self,
        factor: &[f64],
        entries: impl Iterator<Item = (u32, f64)>,
        zeros: &mut [f64],
    ) -> Vec<(u32, f64)> {
        let mut reached = Vec::new();
        for (row, value) in entries {
            zeros[row as usize] += value;
            let parent = |&row: &u32| self.below(row as usize).next().map(|entry| self.rows[entry]);
            reached.extend(std::iter::successors(Some(row), parent));
        }
        reached.sort();
        reached.dedup();
        let eliminate = |column: u32| {
            let own = std::mem::take(&mut zeros[column as usize]);
            for entry in self.below(column as usize) {
                zeros[self.rows[entry] as usize] -= factor[entry] * own;
            }
            (column, own / factor[self.diagonal(column as usize)].sqrt())
        };
        reached.into_iter().map(eliminate).collect()
    }

    /// Multiplies by the inverse of the matrix.
    pub fn solve(&self, factor: &[f64], sides: &mut [f64], width: usize) {
        self.whiten(factor, sides, width);
        self.colour(factor, sides, width);
    }

    /// Multiplies by the transpose of what [`Self::whiten`] does. It gives standard normal values
    /// the inverse of the matrix for their covariance.
    pub fn colour(&self, factor: &[f64], sides: &mut [f64], width: usize) {
        for column in (0..self.size()).rev() {
            let (own, later) = sides[column * width..].split_at_mut(width);
            let scale = factor[self.diagonal(column)].sqrt().recip();
            own.iter_mut().for_each(|value| *value *= scale);
            for entry in self.below(column) {
                let start = (self.rows[entry] as usize - column - 1) * width;
                add_multiple(own, -factor[entry], &later[start..start + width]);
            }
        }
    }

    /// A matrix times some right-hand sides.
    pub fn product(&self, values: &[f64], sides: &[f64], width: usize) -> Vec<f64> {
        let (mut product, at) = (vec![0.0; sides.len()], |row| row * width..(row + 1) * width);
        for column in 0..self.size() {
            add_multiple(
                &mut product[at(column)],
                values[self.diagonal(column)],
                &sides[at(column)],
            );
            for entry in self.below(column) {
                let row = self.rows[entry] as usize;
                add_multiple(&mut product[at(column)], values[entry], &sides[at(row)]);
                add_multiple(&mut product[at(row)], values[entry], &sides[at(column)]);
            }
        }
        product
    }

    /// The entries of the inverse that lie on the pattern, by Takahashi's recurrence.
    pub fn inverse(&self, factor: &[f64]) -> Vec<f64> {
        let mut inverse = self.zeros();
        for column in (0..self.size()).rev() {
            let below = self.below(column);
            let (own, later) = inverse.split_at_mut(below.end);
            for entry in below.clone() {
                if let Some(same) = self.same_rows(entry, below.end) {
                    let known = &later[same.start - below.end..same.end - below.end];
                    own[entry] -= dot(known, &factor[entry..below.end]);
                    add_multiple(&mut own[entry + 1..], -factor[entry], &known[1..]);
                    continue;
                }
                for other in entry..below.end {
                    let known = later[self.find(self.rows[entry], self.rows[other]) - below.end];
                    own[entry] -= known * factor[other];
                    own[other] -= f64::from(other > entry) * known * factor[entry];
                }
            }
            let diagonal = self.diagonal(column);
            own[diagonal] = factor[diagonal].recip() - dot(&own[below.clone()], &factor[below]);
        }
        inverse
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::testing::Draws;

    #[test]
    fn agrees_with_dense_algebra() {
        let mut draws = Draws::new(6);
        for share in [0.0, 0.04, 0.15, 1.0] {
            let (mut dense, mut below) = (DMatrix::identity(30, 30), vec![Vec::new(); 30]);
            for (a, b) in (0..30).flat_map(|a| (a + 1..30).map(move |b| (a, b))) {
                if draws.next() < share {
                    let value = draws.next();
                    [(a, a), (a, b), (b, a), (b, b)].into_iter().for_each(|at| dense[at] += value);
                    below[a].push(b as u32);
                }
            }
            let pattern = Pattern::new(below, 1e9).unwrap();
            let entries = |column| pattern.starts[column]..pattern.starts[column + 1];
            let on_pattern = |matrix: &DMatrix<f64>| {
                let places = (0..30).flat_map(|column| entries(column).map(move |at| (at, column)));
                Vec::from_iter(
                    places.map(|(at, column)| matrix[(pattern.rows[at] as usize, column)]),
                )
            };
            let agree = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-12);
            let (values, inverse) = (on_pattern(&dense), dense.clone().try_inverse().unwrap());
            let factor = pattern.factor(values.clone()).unwrap();
            assert!(agree(&pattern.inverse(&factor), &on_pattern(&inverse)));

            let sides = DMatrix::from_fn(3, 30, |_, _| draws.next());
            assert!(agree(
                &pattern.product(&values, sides.as_slice(), 3),
                (&sides * &dense).as_slice()
            ));
            let mut solved = sides.clone();
            pattern.solve(&factor, solved.as_mut_slice(), 3);
            assert!(agree(solved.as_slice(), (&sides * &inverse).as_slice()));

            let white =
                pattern.whiten_sparse(&factor, [(2, 1.0), (9, -2.0)].into_iter(), &mut [0.0; 30]);
            let form = inverse[(2, 2)] - 4.0 * inverse[(2, 9)] + 4.0 * inverse[(9, 9)];
            assert!(agree(&[white.iter().map(|each| each.1 * each.1).sum()], &[form]));
        }
    }

    #[test]
    fn refuses_too_much_fill() {
        let star = |centre_first: bool| {
            let spokes = (0..100).map(|at| match (centre_first, at) {
                (true, 0) => (1..100).collect(),
                (false, 0..99) => vec![99],
                _ => Vec::new(),
            });
            Pattern::new(spokes.collect(), 1e3)
        };
        assert!(star(true).is_none() && star(false).is_some());
    }
}
