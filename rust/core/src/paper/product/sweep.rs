//! The sliding window for `product`.
//!
//! A pool's weight is a power series in t, the point's distance from an origin in bandwidths. It
//! is a polynomial for a polynomial kernel, between the places where the pool enters and leaves the
//! window. These series depend on the bandwidth, so no tree can hold them. The window adds and
//! subtracts them instead, keeps count of how much it has subtracted, and starts again at a new
//! origin before the series lose accuracy.

use super::changes::Plan;
use super::eight_pools::{self, EightPools};
use super::{Product, gaussian};
use crate::local::kernel::Kernel;
use crate::local::{MAX_REGRESSORS, Orthogonal, Systems, TINY, entries, with_regressors};
use crate::numeric::simd::*;
use crate::numeric::sorted::{Sieve, origin_ahead};

/// The estimator at one bandwidth.
pub(super) struct Sweep<'a> {
    pub product: &'a Product,
    pub bandwidth: f64,
    pub inverse: f64,
    pub log_member_factor: f64,
    /// The radius of a fresh window, and its origin unless the sweep is to choose.
    pub radius: f64,
    pub origin: Option<f64>,
    /// What replaces the powers of x - origin as regressors.
    pub basis: Option<&'a Orthogonal>,
}

/// Where the series are taken, and how far from there they hold.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Frame {
    pub origin: f64,
    pub radius: f64,
}

/// The sums of the window at one point.
#[derive(Debug, Clone, Default)]
pub(super) struct Window {
    pub point: f64,
    pub frame: Frame,
    /// The weights are relative to exp(log_scale + log_slope t). Only a second look has a slope.
    pub log_scale: f64,
    pub log_slope: f64,
    /// The normal equations' coefficients of t^0, then of t^1, and so on, each padded to whole
    /// vectors. Empty when the window must start afresh.
    pub sums: Vec<[f64; 4]>,
    /// The size of everything that was ever added to each diagonal entry.
    pub magnitudes: [f64; MAX_REGRESSORS],
    /// The size of the responses that are in the sums, and of those that were taken out.
    pub held: f64,
    pub removed: f64,
    /// The next pool to enter, the next pool to leave, and the next person to be passed.
    pub next: [usize; 3],
}

#[derive(Debug, Default)]
pub(crate) struct Cursor {
    pub(super) window: Window,
    pub(super) plan: Plan,
    pub(super) gathered: EightPools,
    /// The pools that a fresh window starts with.
    pub(super) listed: Sieve<u32>,
    pub(super) parts: Vec<[f64; 4]>,
    /// What a step's entering pools will add to the window's sums. Zero between steps.
    pub(super) incoming: Vec<[f64; 4]>,
}

/// The number of vectors that hold so many entries.
pub(super) const fn vectors(entries: usize) -> usize {
    entries.div_ceil(4)
}

impl Window {
    pub fn reaches(&self, point: f64) -> bool {
        let Frame { origin, radius } = self.frame;
        !self.sums.is_empty() && point >= self.point && (point - origin).abs() <= radius
    }
}

impl Product {
    pub(super) fn at(&self, bandwidth: f64) -> Sweep<'_> {
        // A product of more, or steeper, kernels changes faster, so its series holds less far.
        let size = self.sample.largest_pool as f64;
        let radius = match self.kernel {
            Kernel::Gaussian => gaussian::RADIUS / size.sqrt(),
            // A line's equations are so well-conditioned that they can spare some digits.
            Kernel::Epanechnikov if self.n_regressors <= 2 && size <= 8.0 => (2.0 / size).min(1.0),
            kernel => (2.0 / (size * (1.0 + kernel.coefficients().len() as f64 / 3.0))).min(0.5),
        };
        Sweep {
            product: self,
            bandwidth,
            inverse: 1.0 / bandwidth,
            log_member_factor: self.log_member_factor(bandwidth),
            radius: radius * bandwidth,
            origin: None,
            basis: None,
        }
    }
}

impl Sweep<'_> {
    /// Fills in the normal equations at sorted points.
    pub fn run(&self, cursor: &mut Cursor, points: &[f64], systems: &mut Systems) {
        let (product, radius) = (self.product, self.radius);
        let (mut index, mut has_failed) = (0, false);
        while index < points.len() {
            let (window, first) = (&mut cursor.window, points[index]);
            if has_failed || (self.basis.is_none() && product.restore(window, first)) {
                // The next step is to a single point, at which a fresh window cannot fail.
                cursor.plan.is_dense = false;
            }
            let is_fresh = has_failed || !window.reaches(first);
            if is_fresh {
                let origin =
                    self.origin.unwrap_or_else(|| origin_ahead(&product.sample.x, first, radius));
                self.empty(window, first, Frame { origin, radius });
            }
            (index, has_failed) = with_regressors!(product.n_regressors, P => with_simd!(simd => {
                match (is_fresh, product.kernel) {
                    (true, Kernel::Gaussian) => self.sum_gaussian::<_, P, { entries(P) }>(simd, cursor),
                    (true, _) => self.sum_polynomial::<_, P, { entries(P) }>(simd, cursor),
                    (false, _) => {}
                }
                self.plan(&mut cursor.window, &mut cursor.plan, points, index, is_fresh);
                self.take_steps::<_, P, { entries(P) }>(simd, cursor, points, systems)
            }));
        }
    }

    /// The length of the window's series.
    pub fn order(&self) -> usize {
        let size = self.product.sample.largest_pool;
        match self.product.kernel {
            Kernel::Gaussian => gaussian::ORDER,
            kernel => eight_pools::ORDER.min(size * (kernel.coefficients().len() - 1) + 1),
        }
    }

    fn empty(&self, window: &mut Window, point: f64, frame: Frame) {
        let mut sums = std::mem::take(&mut window.sums);
        sums.clear();
        sums.resize(self.order() * vectors(entries(self.product.n_regressors)), [0.0; 4]);
        *window =
            Window { point, frame, sums, magnitudes: [TINY; MAX_REGRESSORS], ..Window::default() };
    }
}
