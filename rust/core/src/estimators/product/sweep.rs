//! The sliding window for `product`.
//!
//! A pool's weight is a power series in t, the point's distance from an origin in bandwidths. It
//! is a polynomial for a polynomial kernel, between the places where the pool enters and leaves the
//! window. These series depend on the bandwidth, so no tree can hold them. The window adds and
//! subtracts them instead, keeps count of how much it has subtracted, and starts again at a new
//! origin before the series lose accuracy.

use super::changes::Plan;
use super::octet::{self, Octet};
use super::{Product, gaussian};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::local::{Orthogonal, Systems, TINY, entries};
use crate::runtime::Runtime;
use crate::settings::{MAX_TERMS, with_terms};
use crate::simd::*;
use crate::sorted::{Sieve, origin_ahead};

/// The number of entering, leaving or passed pools between two checkpoints.
const CHECKPOINT_SPACING: usize = 512;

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
    /// The weights are relative to exp(log_scale + log_slope t). Only a closer look has a slope.
    pub log_scale: f64,
    pub log_slope: f64,
    /// The normal equations' coefficients of t^0, then of t^1, and so on, each padded to whole
    /// vectors. Empty when the window must start afresh.
    pub sums: Vec<[f64; 4]>,
    /// The size of everything that was ever added to each diagonal entry.
    pub magnitudes: [f64; MAX_TERMS],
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
    pub(super) octet: Octet,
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

    /// Saves the window at intervals, for predictions at this bandwidth alone.
    pub(crate) fn save_checkpoints(&mut self, bandwidth: f64, runtime: Runtime) -> Result<()> {
        if self.sample.pools.len() < 8 * CHECKPOINT_SPACING {
            return Ok(());
        }
        let x = &self.sample.x[..];
        let (first, last) = (x[0], x[x.len() - 1]);
        let passed =
            if self.kernel.has_two_sides() || self.kernel == Kernel::Gaussian { x } else { &[] };
        let mut places: Vec<f64> = [
            (&self.arrivals.highest[..], -bandwidth),
            (&self.extents.lowest, bandwidth),
            (passed, 0.0),
        ]
        .into_iter()
        .flat_map(|(events, lead)| {
            events.iter().step_by(CHECKPOINT_SPACING).map(move |event| event + lead)
        })
        .filter(|place| (first..=last).contains(place))
        .chain([first, last])
        .collect();
        places.sort_unstable_by(f64::total_cmp);
        places.dedup();
        let radius = self.at(bandwidth).radius;
        // Each stretch starts a fresh window, so the stretches are independent.
        let mut stretches: Vec<&[f64]> = Vec::new();
        let mut rest = &places[..];
        while rest.len() > 1 {
            let count = rest.partition_point(|place| place - rest[0] <= 1.8 * radius).max(2);
            stretches.push(&rest[..count]);
            rest = &rest[count - 1..];
        }
        let saved = runtime.map(stretches.len(), |number| {
            let places = stretches[number];
            let origin =
                places[0] + (0.9 * radius).min((places[places.len() - 1] - places[0]) / 2.0);
            let (sweep, mut cursor) =
                (Sweep { origin: Some(origin), ..self.at(bandwidth) }, Cursor::default());
            let (mut systems, mut saved) = (Systems::default(), Vec::new());
            systems.reshape(1, self.terms);
            // A Gaussian window is the same throughout its frame.
            let count = if self.kernel == Kernel::Gaussian { 1 } else { places.len() - 1 };
            for place in places[..count].chunks(1) {
                runtime.check()?;
                sweep.run(&mut cursor, place, &mut systems);
                saved.push(cursor.window.clone());
            }
            Ok(saved)
        })?;
        self.checkpoints = saved.into_iter().flatten().collect();
        Ok(())
    }

    /// Jumps to the last checkpoint before a point, unless the window is already near it. Returns
    /// whether it jumped.
    #[inline(always)]
    fn restore(&self, window: &mut Window, point: f64) -> bool {
        let saved = &self.checkpoints;
        let passed = saved.partition_point(|saved| saved.point <= point);
        if passed == 0 {
            return false;
        }
        let is_near =
            window.reaches(point) && (passed < 2 || window.point >= saved[passed - 2].point);
        let jumps = !is_near && saved[passed - 1].reaches(point);
        if jumps {
            window.clone_from(&saved[passed - 1]);
        }
        jumps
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
            (index, has_failed) = with_terms!(product.terms, P => with_simd!(simd => {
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

    /// The number of terms in the window's series.
    pub fn order(&self) -> usize {
        let size = self.product.sample.largest_pool;
        match self.product.kernel {
            Kernel::Gaussian => gaussian::ORDER,
            kernel => octet::ORDER.min(size * (kernel.coefficients().len() - 1) + 1),
        }
    }

    fn empty(&self, window: &mut Window, point: f64, frame: Frame) {
        let mut sums = std::mem::take(&mut window.sums);
        sums.clear();
        sums.resize(self.order() * vectors(entries(self.product.terms)), [0.0; 4]);
        *window = Window { point, frame, sums, magnitudes: [TINY; MAX_TERMS], ..Window::default() };
    }
}
