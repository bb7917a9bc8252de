//! `product`: a row per pool, weighted by the product of its members' kernel weights.

use std::ops::Range;
use std::sync::Arc;

use super::product_sweep::{Cursor, Window};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::local::{Estimator, LeaveOut, Mates, Row, Systems};
use crate::runtime::Runtime;
use crate::sample::{Counts, Sample};
use crate::settings::{ProductScaling, Settings, with_terms};
use crate::sorted::window;

#[derive(Debug)]
pub(crate) struct Product {
    pub(super) sample: Arc<Sample>,
    pub(super) kernel: Kernel,
    pub(super) terms: usize,
    /// Whether pools of different sizes get different powers of the bandwidth.
    by_size: bool,
    counts: Counts,
    /// Each pool's lowest and highest x. The pools are numbered in the order of the first.
    pub(super) lowest: Vec<f64>,
    pub(super) highest: Vec<f64>,
    /// The pools in the order of their highest x, and those values.
    pub(super) by_highest: Vec<u32>,
    pub(super) sorted_highest: Vec<f64>,
    /// Saved states of the sweep at one bandwidth, so that a prediction need not sum its window.
    pub(super) checkpoints: Vec<Window>,
}

impl Product {
    pub fn new(
        sample: Arc<Sample>,
        settings: Settings,
        scaling: ProductScaling,
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let n_pools = sample.pools.len();
        let ends = |pool: usize| sample.pools[pool].range();
        let lowest = (0..n_pools).map(|pool| sample.members[ends(pool).start].x).collect();
        let highest: Vec<f64> =
            (0..n_pools).map(|pool| sample.members[ends(pool).end - 1].x).collect();
        runtime.check()?;
        let mut is_last = vec![false; sample.x.len()];
        (0..n_pools)
            .for_each(|pool| is_last[sample.member_person[ends(pool).end - 1] as usize] = true);
        let (by_highest, sorted_highest) = (0..sample.x.len())
            .filter(|&person| is_last[person])
            .map(|person| (sample.pool_of[person], sample.x[person]))
            .unzip();
        Ok(Self {
            kernel: settings.kernel,
            terms: settings.terms(),
            by_size: scaling == ProductScaling::Paper
                && sample.largest_pool * n_pools != sample.x.len(),
            counts,
            lowest,
            highest,
            by_highest,
            sorted_highest,
            checkpoints: Vec::new(),
            sample,
        })
    }

    /// The part of a pool's weight that does not depend on the point.
    #[inline(always)]
    pub(super) fn prior_weight(&self, pool: usize) -> f64 {
        self.counts.of(pool) * self.sample.pools[pool].mean_weight()
    }

    /// The logarithm of the paper's factor (K(0) / h)^size, or zero.
    #[inline(always)]
    pub(super) fn log_size_factor(&self, pool: usize, bandwidth: f64) -> f64 {
        if !self.by_size {
            return 0.0;
        }
        let size = self.sample.pools[pool].range().len() as f64;
        size * (self.kernel.density_at_zero().ln() - bandwidth.ln() - self.sample.units.x.ln())
    }

    /// Whether every member of a pool is within `reach` of a point.
    #[inline(always)]
    pub(super) fn is_within(&self, pool: usize, point: f64, reach: f64) -> bool {
        point - self.lowest[pool] < reach && self.highest[pool] - point < reach
    }

    /// A run of pools that includes all those within `reach` of a point.
    pub(super) fn candidates(&self, point: f64, reach: f64) -> Range<usize> {
        window(&self.lowest, point, reach)
    }

    /// A pool's row in the fit at `point`.
    #[inline(always)]
    pub(super) fn row<const P: usize>(
        &self,
        pool: usize,
        point: f64,
        origin: f64,
        bandwidth: f64,
    ) -> Row<P> {
        let mut row = Row::new(
            self.prior_weight(pool),
            self.sample.pool_moments(pool, origin),
            self.sample.pools[pool].z,
        );
        row.log_scale = self.log_size_factor(pool, bandwidth);
        self.sample
            .members_of(pool)
            .iter()
            .for_each(|member| row.multiply(self.kernel, member.x - point, bandwidth));
        row
    }

    /// Visits the rows of the fit at a point, with their pools' numbers.
    pub fn pool_rows<const P: usize>(
        &self,
        point: f64,
        bandwidth: f64,
        mut visit: impl FnMut(usize, Row<P>),
    ) {
        let reach = self.kernel.support() * bandwidth;
        for pool in self.candidates(point, reach).filter(|&pool| self.is_within(pool, point, reach))
        {
            visit(pool, self.row(pool, point, point, bandwidth));
        }
    }
}

impl Estimator for Product {
    type Cursor = Cursor;

    fn fill(
        &self,
        cursor: &mut Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        with_terms!(self.terms, P => self.sweep::<P, { crate::local::entries(P) }>(cursor, points, bandwidth, retry, systems));
    }

    fn rows<const P: usize>(&self, point: f64, bandwidth: f64, mut visit: impl FnMut(Row<P>)) {
        self.pool_rows(point, bandwidth, |_, row| visit(row));
    }
}

impl LeaveOut for Product {
    fn mates(&self, _: bool) -> Option<Mates> {
        // Otherwise the weights need a scale of their own.
        (self.kernel != Kernel::Gaussian && !self.by_size).then_some(Mates::Multiplied)
    }

    #[inline(always)]
    fn own_rows<const P: usize>(
        &self,
        person: usize,
        _: bool,
        origin: f64,
        bandwidth: f64,
        mut visit: impl FnMut(Row<P>),
    ) {
        let (point, pool) = (self.sample.x[person], self.sample.pool_of[person] as usize);
        if self.is_within(pool, point, self.kernel.support() * bandwidth) {
            visit(self.row(pool, point, origin, bandwidth));
        }
    }

    fn other_rows<const P: usize>(
        &self,
        person: usize,
        _: bool,
        bandwidth: f64,
        mut visit: impl FnMut(Row<P>),
    ) {
        self.pool_rows(self.sample.x[person], bandwidth, |pool, row| {
            if pool != self.sample.pool_of[person] as usize {
                visit(row);
            }
        });
    }

    #[inline(always)]
    fn sweep_scale(cursor: &Cursor, index: usize, log_scale: f64) -> f64 {
        relative(log_scale, cursor.log_scales[index])
    }
}

/// exp(log_scale - reference), without the cost when the two are equal.
#[inline(always)]
pub(super) fn relative(log_scale: f64, reference: f64) -> f64 {
    if log_scale == reference { 1.0 } else { (log_scale - reference).exp() }
}
