//! The normal equations of a model: its flat coefficients first, then each of its curves.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

/// A weighted least squares problem.
#[derive(Debug, Clone)]
pub(crate) struct NormalEquations {
    /// X'WX
    pub gram: DMatrix<f64>,
    /// X'Wz
    pub results: DVector<f64>,
    /// z'Wz
    pub squares: f64,
}

impl NormalEquations {
    /// The problem for z - Xb, where b is given in some columns.
    pub fn subtract(&mut self, columns: Range<usize>, coefficients: &DVector<f64>) {
        let image = self.gram.columns_range(columns.clone()) * coefficients;
        self.subtract_image(columns, coefficients, image);
    }

    /// The same, given X'WXb.
    pub(in crate::gam) fn subtract_image(
        &mut self,
        columns: Range<usize>,
        coefficients: &DVector<f64>,
        image: DVector<f64>,
    ) {
        let own = image.rows_range(columns.clone()) - 2.0 * self.results.rows_range(columns);
        self.squares += coefficients.dot(&own);
        self.results -= image;
    }

    /// A bound on the rounding error in a quadratic form of some columns, at a vector of ones.
    pub(in crate::gam) fn rounding(&self, columns: Range<usize>) -> f64 {
        1e-14
            * self
                .gram
                .view_range(columns.clone(), columns)
                .iter()
                .map(|entry| entry.abs())
                .sum::<f64>()
    }
}
