//! A pool's row of the linearised model.

use nalgebra::DMatrix;

use crate::numeric::sums::add_multiple;

/// A sparse row, with working memory for building it.
pub(in crate::gam) struct Row {
    pub dense: Vec<f64>,
    /// The levels of random effects that the pool has, with its entry for each.
    pub levels: Vec<(u32, f64)>,
    columns: Vec<u16>,
    count: usize,
}

impl Row {
    pub fn new(size: usize) -> Self {
        Self { dense: vec![0.0; size], levels: Vec::new(), columns: vec![0; size + 1], count: 0 }
    }

    /// Notes which columns of `dense` are not zero.
    #[inline(always)]
    pub fn index(&mut self) {
        let mut count = 0;
        for (column, &value) in (0..).zip(&self.dense) {
            self.columns[count] = column;
            count += usize::from(value != 0.0);
        }
        self.count = count;
    }

    /// The columns that are not zero, ascending, with their values.
    #[inline(always)]
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.columns[..self.count]
            .iter()
            .map(|&column| (usize::from(column), self.dense[usize::from(column)]))
    }

    #[inline(always)]
    pub fn dot(&self, vector: &[f64]) -> f64 {
        self.entries().map(|(column, value)| value * vector[column]).sum()
    }

    /// z'Mz over the levels, for a symmetric matrix.
    pub fn level_form(&self, matrix: impl Fn(u32, u32) -> f64) -> f64 {
        let pairs = self.levels.iter().enumerate().map(|(place, &(a, own))| {
            let others = self.levels[..place].iter().map(|&(b, value)| value * matrix(a, b));
            own * (own * matrix(a, a) + 2.0 * others.sum::<f64>())
        });
        pairs.sum()
    }

    /// Makes it x - K z, the row that is left once the effects are eliminated.
    pub fn eliminate(&mut self, loadings: Option<&DMatrix<f64>>) {
        let Some(loadings) = loadings else { return };
        for (level, value) in self.levels.drain(..) {
            add_multiple(&mut self.dense, -value, loadings.column(level as usize).as_slice());
        }
        self.index();
    }

    /// x'Mx, for a symmetric matrix.
    pub fn form(&self, matrix: &DMatrix<f64>) -> f64 {
        let (size, mut rest, mut sum) = (self.dense.len(), self.entries(), 0.0);
        while let Some((a, own)) = rest.next() {
            let column = &matrix.as_slice()[a * size..][..size];
            sum += own
                * (own * column[a]
                    + 2.0 * rest.clone().map(|(b, value)| value * column[b]).sum::<f64>());
        }
        sum
    }

    /// Adds weight xx' to the lower triangle of a matrix.
    #[inline(always)]
    pub fn add_square(&self, weight: f64, lower: &mut [f64]) {
        let (size, mut rest) = (self.dense.len(), self.entries());
        let is_dense = 8 * self.count > size;
        while let Some((a, own)) = rest.next() {
            let (column, scaled) = (&mut lower[a * size..][..size], weight * own);
            if is_dense {
                add_multiple(&mut column[a..], scaled, &self.dense[a..]);
            } else {
                column[a] += scaled * own;
                rest.clone().for_each(|(b, value)| column[b] += scaled * value);
            }
        }
    }
}
