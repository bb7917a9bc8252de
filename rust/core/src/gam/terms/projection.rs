//! Products with the interpolation matrix B of sorted points, four points at a time.

use nalgebra::{DMatrix, DVector};

use super::basis::Basis;
use crate::numeric::simd::*;

impl Basis {
    /// Adds Bt to `out`, at as many of the points as it has room for.
    pub fn add_interpolant(&self, at_nodes: &[f64], x: &[f64], out: &mut [f64]) {
        let x = &x[..out.len()];
        with_simd!(simd => for (run, stencil) in self.runs(x) {
            let values = stencil.indices.map(|node| at_nodes[usize::from(node)]);
            let (x, one) = (&x[run.clone()], f64x4::splat(simd, 1.0));
            for (quad, out) in out[run].chunks_mut(4).enumerate() {
                let [a, b, c, d] = stencil.weights(load_four(simd, x, 4 * quad, x[0]), one);
                let sums = a * values[0] + b * values[1] + c * values[2] + d * values[3];
                match out.first_chunk_mut() {
                    Some(four) => add_four(four, sums),
                    None => out.iter_mut().zip(sums.to_array()).for_each(|(out, sum)| *out += sum),
                }
            }
        });
    }

    /// B'v, for a value v at each point.
    pub fn project(&self, x: &[f64], values: &[f64]) -> DVector<f64> {
        let mut projected = DVector::zeros(self.len());
        with_simd!(simd => for (run, stencil) in self.runs(x) {
            let (x, values) = (&x[run.clone()], &values[run]);
            let (mut sums, one) = ([f64x4::splat(simd, 0.0); 4], f64x4::splat(simd, 1.0));
            for first in (0..x.len()).step_by(4) {
                let row = stencil.weights(load_four(simd, x, first, x[0]), one);
                let values = load_four(simd, values, first, 0.0);
                for k in 0..4 {
                    sums[k] += row[k] * values;
                }
            }
            for k in 0..4 {
                projected[usize::from(stencil.indices[k])] += sums[k].reduce_sum();
            }
        });
        projected
    }

    /// B'WB, for a weight at each point.
    pub fn gram(&self, x: &[f64], weights: &[f64]) -> DMatrix<f64> {
        let mut gram = DMatrix::zeros(self.len(), self.len());
        with_simd!(simd => for (run, stencil) in self.runs(x) {
            let (x, weights) = (&x[run.clone()], &weights[run]);
            let (mut sums, one) = ([[f64x4::splat(simd, 0.0); 4]; 4], f64x4::splat(simd, 1.0));
            for first in (0..x.len()).step_by(4) {
                let row = stencil.weights(load_four(simd, x, first, x[0]), one);
                let weights = load_four(simd, weights, first, 0.0);
                for a in 0..4 {
                    for b in a..4 {
                        sums[a][b] += weights * row[a] * row[b];
                    }
                }
            }
            let nodes = stencil.indices.map(usize::from);
            for a in 0..4 {
                for b in 0..4 {
                    gram[(nodes[a], nodes[b])] += sums[a.min(b)][a.max(b)].reduce_sum();
                }
            }
        });
        gram
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn agrees_with_the_dense_matrix() {
        let mut draws = Draws::new(7);
        for count in [2, 3, 5, 203] {
            let mut x: Vec<f64> = (0..count).map(|_| draws.next().powi(3)).collect();
            x.sort_by(f64::total_cmp);
            let (basis, values) =
                (Basis::new(&x, 0.1, 64), DVector::from_fn(count, |_, _| draws.next()));
            let mut dense = DMatrix::zeros(count, basis.len());
            for (row, &point) in x.iter().enumerate() {
                basis.at(point).pairs().for_each(|(node, weight)| dense[(row, node)] += weight);
            }
            assert!((basis.project(&x, values.as_slice()) - dense.tr_mul(&values)).amax() < 1e-12);
            let gram = dense.transpose() * DMatrix::from_diagonal(&values) * &dense;
            assert!((basis.gram(&x, values.as_slice()) - gram).amax() < 1e-12);
        }
    }
}
