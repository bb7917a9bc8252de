//! The passes between people and their pools, for eight resamples at once.

use super::grams::Grams;
use super::nodes::interpolate;
use super::{Column, Together};
use crate::local::Lanes;
use crate::numeric::simd::*;
use crate::pooling::Counts;

/// Eight resamples' weights, and their working memory.
pub(super) struct Batch {
    /// W
    pub weights: Vec<Lanes>,
    pub site_weights: Vec<Lanes>,
    /// Bd, and the weighted sum of the pseudo responses, at each distinct x.
    shifts: Vec<Lanes>,
    pub sums: Vec<Lanes>,
}

impl Together<'_> {
    /// Spare lanes count each pool once.
    pub(super) fn batch(&self, counts: &[Counts]) -> Batch {
        let sample = &self.pools.sample;
        let mut weights = Vec::from_iter(self.pools.weights.iter().map(|&own| Lanes([own; LANES])));
        for (lane, counts) in counts.iter().enumerate() {
            weights.iter_mut().enumerate().for_each(|(pool, own)| own.0[lane] *= counts.of(pool));
        }
        let mut site_weights = vec![Lanes::ZERO; sample.values.len()];
        with_simd!(simd => for (pool, weight) in weights.iter().enumerate() {
            self.hand_out(pool, weight.load(simd), &mut site_weights);
        });
        Batch {
            weights,
            shifts: vec![Lanes::ZERO; site_weights.len()],
            sums: Vec::new(),
            site_weights,
        }
    }

    /// Adds each member's share of a number that their pool has to their distinct x.
    #[inline(always)]
    fn hand_out<S: Simd>(&self, pool: usize, value: f64x8<S>, sums: &mut [Lanes]) {
        let (sample, places) = (&self.pools.sample, self.pools.sample.places_of(pool));
        for (member, &site) in sample.members[places.clone()].iter().zip(&self.member_sites[places])
        {
            let sum = &mut sums[site as usize];
            sum.store(sum.load(value.simd) + value * member.share);
        }
    }

    /// r - ABd, for one pool.
    #[inline(always)]
    fn residual<S: Simd>(
        &self,
        simd: S,
        pool: usize,
        column: &Column,
        shifts: &[Lanes],
    ) -> f64x8<S> {
        let (sample, places) = (&self.pools.sample, self.pools.sample.places_of(pool));
        let mut residual = f64x8::splat(simd, column.residuals[pool]);
        for (member, &site) in sample.members[places.clone()].iter().zip(&self.member_sites[places])
        {
            residual -= shifts[site as usize].load(simd) * member.share;
        }
        residual
    }

    /// Fills in a batch's shifts and sums, for a shift at the nodes.
    pub(super) fn fill_sums(&self, batch: &mut Batch, column: &Column, shift: &[Lanes]) {
        let Batch { weights, site_weights, shifts, sums } = batch;
        interpolate(&self.nodes.rows, shift, shifts);
        sums.resize(shifts.len(), Lanes::ZERO);
        with_simd!(simd => {
            for ((sum, weight), (shift, &fit)) in sums.iter_mut().zip(&*site_weights).zip(shifts.iter().zip(column.fit)) {
                sum.store(weight.load(simd) * (shift.load(simd) + fit));
            }
            for (pool, weight) in weights.iter().enumerate() {
                self.hand_out(pool, weight.load(simd) * self.residual(simd, pool, column, shifts), sums);
            }
        });
    }

    /// The pools determine the curve only if they determine a polynomial of its degree.
    pub(super) fn power_grams(&self, weights: &[Lanes]) -> Grams {
        let size = self.backfit.windows.settings.n_regressors();
        let power = |pool: usize, power: usize| Lanes([self.powers[pool * size + power]; LANES]);
        with_simd!(simd => Grams::new(simd, weights, size, power))
    }

    /// Those of the columns' residuals.
    pub(super) fn rough_grams(
        &self,
        batch: &mut Batch,
        columns: &[Column],
        shifts: &[Vec<Lanes>],
    ) -> Grams {
        let mut rough = vec![vec![Lanes::ZERO; batch.weights.len()]; columns.len()];
        for ((column, shift), rough) in columns.iter().zip(shifts).zip(&mut rough) {
            interpolate(&self.nodes.rows, shift, &mut batch.shifts);
            with_simd!(simd => for (pool, own) in rough.iter_mut().enumerate() {
                own.store(self.residual(simd, pool, column, &batch.shifts));
            });
        }
        with_simd!(simd => Grams::new(simd, &batch.weights, rough.len(), |pool, term| rough[term][pool]))
    }
}
