//! The pools' part of the coarse system, in one pass over them.

use nalgebra::{DMatrix, DVector};

use super::pools::Pools;
use crate::error::Result;
use crate::gam::Basis;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// (AB)'W(AB), (AB)'WZ and Z'WZ.
pub(crate) type Gram = (DMatrix<f64>, DVector<f64>, f64);

impl Pools {
    /// `weights` are W.
    pub fn gram(&self, basis: &Basis, weights: &[f64], runtime: Runtime) -> Result<Gram> {
        let n_pools = self.weights.len();
        let count = n_pools.div_ceil(1 << 13).min(8);
        let parts = runtime.map(count, |part| {
            let pools = n_pools * part / count..n_pools * (part + 1) / count;
            with_simd!(simd => self.half_gram(simd, basis, weights, pools, runtime))
        })?;
        let zero = (DMatrix::zeros(basis.len(), basis.len()), DVector::zeros(basis.len()), 0.0);
        let (half, results, squares) =
            parts.into_iter().fold(zero, |a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2));
        Ok((half.transpose() + half, results, squares))
    }

    /// Adds each pair of members once, so that the transpose supplies the rest of the matrix.
    #[inline(always)]
    fn half_gram<S: Simd>(
        &self,
        simd: S,
        basis: &Basis,
        weights: &[f64],
        pools: std::ops::Range<usize>,
        runtime: Runtime,
    ) -> Result<Gram> {
        let size = basis.len();
        // Sums are kept by stretch, where each is a whole vector, and go to the nodes at the end.
        let mut across = vec![[0.0; 4]; size * size];
        let (mut within, mut totals) = (vec![[[0.0; 4]; 4]; size], vec![[0.0; 4]; size]);
        let (mut row, mut squares): (Vec<(usize, f64x4<S>)>, f64) = (Vec::new(), 0.0);
        for pool in pools.filter(|&pool| weights[pool] > 0.0) {
            runtime.check()?;
            let (weight, z) = (weights[pool], self.results[pool]);
            squares += weight * z * z;
            row.clear();
            // Merging the members in one stretch bounds the cost of a large pool.
            for member in self.sample.members_of(pool) {
                let stretch = basis.stretch_of(member.x);
                let weights = basis.stencils[stretch].vector(simd, member.x) * member.share;
                match row.last_mut() {
                    Some((last, sum)) if *last == stretch => *sum += weights,
                    _ => row.push((stretch, weights)),
                }
            }
            for (place, &(stretch, own)) in row.iter().enumerate() {
                let (weighted, nodes) = (own * weight, basis.stencils[stretch].indices);
                add_four(&mut totals[stretch], weighted * z);
                for k in 0..4 {
                    add_four(&mut within[stretch][k], own * weighted[k]);
                }
                for &(other, weights) in &row[place + 1..] {
                    for k in 0..4 {
                        add_four(
                            &mut across[usize::from(nodes[k]) * size + other],
                            weights * weighted[k],
                        );
                    }
                }
            }
        }

        let (mut half, mut results) = (DMatrix::zeros(size, size), DVector::zeros(size));
        for (column, sums) in
            half.as_mut_slice().chunks_exact_mut(size).zip(across.chunks_exact(size))
        {
            for (stencil, sums) in basis.stencils.iter().zip(sums) {
                (0..4).for_each(|k| column[usize::from(stencil.indices[k])] += sums[k]);
            }
        }
        for (stretch, stencil) in basis.stencils.iter().enumerate() {
            let nodes = stencil.indices.map(usize::from);
            for a in 0..4 {
                results[nodes[a]] += totals[stretch][a];
                (0..4).for_each(|b| half[(nodes[a], nodes[b])] += 0.5 * within[stretch][a][b]);
            }
        }
        Ok((half, results, squares))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::pooling::{Counts, Study};
    use crate::sample::Sample;
    use crate::testing::Draws;

    #[test]
    fn agrees_with_the_dense_matrices() {
        let mut draws = Draws::new(9);
        for (count, spacing) in [(3, 0.1), (300, 0.05), (300, 2.0)] {
            let mut column =
                || (0..count).map(|_| draws.next().powi(2) + 0.1).collect::<Vec<f64>>();
            let (x, volumes, z) = (column(), column(), column());
            let pools: Vec<i64> = (0..count as i64).map(i64::isqrt).collect();
            let study = Study { pools: &pools, z: &z, volumes: Some(&volumes), weights: None };
            let sample = Arc::new(Sample::new(&x, study, &[], Runtime::INLINE).unwrap());
            let pools = Pools::new(&sample, Counts::default(), Runtime::INLINE).unwrap();
            let basis = Basis::new(&sample.x, spacing, 200);
            let mut means: DMatrix<f64> = DMatrix::zeros(sample.pools.len(), basis.len());
            for (person, &pool) in sample.pool_of.iter().enumerate() {
                for (node, weight) in basis.at(sample.x[person]).pairs() {
                    means[(pool as usize, node)] += sample.share[person] * weight;
                }
            }
            let weighted = means.transpose()
                * DMatrix::from_diagonal(&DVector::from_column_slice(&pools.weights));
            let (between, results, _) =
                pools.gram(&basis, &pools.weights, Runtime::INLINE).unwrap();
            assert!((between - &weighted * means).amax() < 1e-12);
            assert!((results - weighted * DVector::from_vec(pools.results)).amax() < 1e-12);
        }
    }
}
