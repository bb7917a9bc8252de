//! `product`: the product-weighted estimator, equation (2.3). It minimises
//!
//!   sum over pools of  u_j (product of k K_i) (Z_j - sum of v_i f(X_i))^2,
//!
//! where the product and the inner sum run over the pool's members. The symbols are in [`super`].
//! A pool has weight only if all of its members are near x, which few random pools are.
//!
//! With K a density, the paper has k = 1 / h, and [`ProductScaling::UnitFree`] has k = 1 / K(0).
//! The factor cancels if all pools have the same size.

mod changes;
mod checkpoints;
mod eight_pools;
mod gaussian;
mod reach;
mod second_look;
mod steps;
mod sweep;
mod totals;

use std::sync::Arc;

use super::CarriedRow;
use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::local::{Estimator, LeaveOut, Mates, Row, Systems, Triangle};
use crate::numeric::runtime::Runtime;
use crate::pooling::{Counts, Pooling};
use crate::sample::Sample;
use crate::settings::{ProductScaling, Settings};
use gaussian::Spread;
use reach::{Arrivals, Extents};
use second_look::SecondLook;
use sweep::{Cursor, Window};

#[derive(Debug)]
pub(crate) struct Product {
    sample: Arc<Sample>,
    kernel: Kernel,
    n_regressors: usize,
    /// Whether pools of different sizes get different powers of the bandwidth.
    by_size: bool,
    counts: Counts,
    extents: Extents,
    /// Empty for the Gaussian kernel, whose window no pool enters.
    arrivals: Arrivals,
    /// Empty for every other kernel.
    spreads: Vec<Spread>,
    /// Saved states of the sweep at one bandwidth, so that a prediction need not sum its window.
    checkpoints: Vec<Window>,
}

impl Product {
    /// The first member carries the pool's row, with the weight u_j.
    pub fn carried_row(pooling: &Pooling, person: usize) -> CarriedRow {
        let pool = pooling.pool_of[person] as usize;
        let is_first = pooling.people_of(pool).next() == Some(person);
        CarriedRow::pooled(if is_first { pooling.mean_weight(pool) } else { 0.0 })
    }

    pub fn new(
        sample: Arc<Sample>,
        settings: Settings,
        scaling: ProductScaling,
        counts: Counts,
        widest: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let extents = Extents::new(&sample, &counts, runtime);
        let (arrivals, spreads) = match settings.kernel {
            Kernel::Gaussian => (Arrivals::default(), Spread::of_pools(&sample)),
            _ => (Arrivals::new(&sample, &counts, &extents, widest, runtime)?, Vec::new()),
        };
        Ok(Self {
            kernel: settings.kernel,
            n_regressors: settings.n_regressors(),
            by_size: scaling == ProductScaling::Paper && !sample.is_even,
            counts,
            extents,
            arrivals,
            spreads,
            checkpoints: Vec::new(),
            sample,
        })
    }

    /// The logarithm of the paper's factor K(0) / h for each member, or zero.
    fn log_member_factor(&self, bandwidth: f64) -> f64 {
        if !self.by_size {
            return 0.0;
        }
        self.kernel.density_at_zero().ln() - bandwidth.ln() - self.sample.units.x.ln()
    }

    /// A pool's row in the fit at `point`.
    #[inline(always)]
    fn row<const P: usize>(&self, pool: usize, point: f64, origin: f64, bandwidth: f64) -> Row<P> {
        let members = self.sample.members_of(pool);
        let mut row = Row::new(
            self.counts.of(pool) * self.sample.mean_weight(pool),
            self.sample.pool_moments(pool, origin),
            self.sample.pools[pool].z,
        );
        row.log_scale = members.len() as f64 * self.log_member_factor(bandwidth);
        members.iter().for_each(|member| row.multiply(self.kernel, member.x - point, bandwidth));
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
        self.extents.runs(point, reach, &mut |run| {
            for pool in run.filter(|&pool| self.extents.is_within(pool, point, reach)) {
                visit(pool, self.row(pool, point, point, bandwidth));
            }
        });
    }
}

impl Estimator for Product {
    type Cursor = (Cursor, SecondLook);

    fn fill(
        &self,
        (cursor, _): &mut Self::Cursor,
        points: &[f64],
        bandwidth: f64,
        _: bool,
        systems: &mut Systems,
    ) {
        self.at(bandwidth).run(cursor, points, systems);
    }

    fn can_retry(&self) -> bool {
        false
    }

    fn factorise<const P: usize>(
        &self,
        (_, second_look): &mut Self::Cursor,
        point: f64,
        bandwidth: f64,
    ) -> Triangle<P> {
        second_look.factorise(self, point, bandwidth)
    }
}

impl LeaveOut for Product {
    fn mates(&self, _: bool) -> Option<Mates> {
        // The table of rows has no place for a factor that depends on the bandwidth.
        (!self.by_size).then_some(Mates::Multiplied)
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
        if self.extents.is_within(pool, point, self.kernel.support() * bandwidth) {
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
}
