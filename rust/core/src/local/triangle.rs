//! Least squares one row at a time, by Givens rotations without square roots (Gentleman's method).

use super::{Row, SINGULAR, TINY, falling_factorial};

/// The normal matrix as R' D R, with R unit upper triangular.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Triangle<const P: usize> {
    pivots: [f64; P],
    upper: [[f64; P]; P],
    rotated: [f64; P],
    /// The diagonal of the normal matrix.
    squares: [f64; P],
    /// All weights are held relative to the exponential of this.
    log_scale: f64,
}

impl<const P: usize> Triangle<P> {
    pub fn new() -> Self {
        Self {
            pivots: [0.0; P],
            upper: [[0.0; P]; P],
            rotated: [0.0; P],
            squares: [0.0; P],
            log_scale: f64::NEG_INFINITY,
        }
    }

    #[inline]
    pub fn add(&mut self, row: &Row<P>) {
        if row.weight == 0.0 {
            return;
        }
        if row.log_scale > self.log_scale {
            let factor = (self.log_scale - row.log_scale).exp();
            self.pivots.iter_mut().chain(&mut self.squares).for_each(|sum| *sum *= factor);
            self.log_scale = row.log_scale;
        }
        self.rotate(self.weight_of(row), row);
    }

    /// Takes out a row that was added. Returns false if too little remains for that to be accurate.
    pub fn remove(&mut self, row: &Row<P>) -> bool {
        let before = self.pivots;
        self.rotate(-self.weight_of(row), row);
        (0..P).all(|a| self.pivots[a] > 0.05 * before[a] && self.pivots[a] <= before[a])
    }

    /// A row's weight, on the scale of this factorisation.
    #[inline(always)]
    fn weight_of(&self, row: &Row<P>) -> f64 {
        if row.log_scale == self.log_scale || row.weight == 0.0 {
            row.weight
        } else {
            row.weight * (row.log_scale - self.log_scale).exp()
        }
    }

    #[inline(always)]
    fn rotate(&mut self, mut weight: f64, row: &Row<P>) {
        let (mut regressors, mut response) = (row.regressors, row.response);
        for a in 0..P {
            self.squares[a] += weight * regressors[a] * regressors[a];
        }
        for a in 0..P {
            let lead = regressors[a];
            let gain = weight * lead * lead;
            if gain.abs() < f64::MIN_POSITIVE {
                continue;
            }
            let pivot = self.pivots[a] + gain;
            let (kept, taken) = (self.pivots[a] / pivot, weight * lead / pivot);
            self.pivots[a] = pivot;
            weight *= kept;
            for b in a + 1..P {
                let old = self.upper[a][b];
                self.upper[a][b] = kept * old + taken * regressors[b];
                regressors[b] -= lead * old;
            }
            let old = self.rotated[a];
            self.rotated[a] = kept * old + taken * response;
            response -= lead * old;
        }
    }

    pub fn is_defined(&self) -> bool {
        self.rank() == P
    }

    /// How many of the regressors come before the first that the lower ones explain.
    pub fn rank(&self) -> usize {
        (0..P).take_while(|&a| self.pivots[a] > SINGULAR * self.squares[a] + TINY).count()
    }

    /// Whether rows with at most these sums of squares could change nothing.
    pub fn dwarfs(&self, squares: [f64; P]) -> bool {
        (0..P).all(|a| squares[a] < 1e-25 * self.pivots[a])
    }

    /// A row of R. Taking these multiples of a regressor from the higher ones makes them
    /// orthogonal.
    pub fn multiples(&self, a: usize) -> &[f64; P] {
        &self.upper[a]
    }

    /// A derivative of the fitted polynomial at the regressors' origin, or NaN.
    pub fn estimate(&self, derivative: usize) -> f64 {
        let value = self.back_substitute(self.rotated)[derivative];
        if self.is_defined() { value * falling_factorial(derivative, derivative) } else { f64::NAN }
    }

    /// The coefficients of the polynomial that [`Self::share_of`] takes.
    pub fn equivalent_kernel(&self, derivative: usize) -> [f64; P] {
        let mut vector = [0.0; P];
        vector[derivative] = falling_factorial(derivative, derivative);
        for a in 0..P {
            for b in a + 1..P {
                vector[b] -= self.upper[a][b] * vector[a];
            }
            vector[a] /= self.pivots[a];
        }
        self.back_substitute(vector)
    }

    /// The derivative of the estimate with respect to a row's response.
    #[inline(always)]
    pub fn share_of(&self, row: &Row<P>, equivalent_kernel: &[f64; P]) -> f64 {
        self.weight_of(row) * (0..P).map(|a| equivalent_kernel[a] * row.regressors[a]).sum::<f64>()
    }

    fn back_substitute(&self, mut vector: [f64; P]) -> [f64; P] {
        for a in (0..P).rev() {
            for b in a + 1..P {
                vector[a] -= self.upper[a][b] * vector[b];
            }
        }
        vector
    }
}
