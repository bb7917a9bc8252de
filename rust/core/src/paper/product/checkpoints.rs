//! Saved states of the window of `product`, from which a prediction has only a short way to go.

use super::Product;
use super::sweep::{Cursor, Sweep, Window};
use crate::error::Result;
use crate::local::Systems;
use crate::local::kernel::Kernel;
use crate::numeric::runtime::Runtime;

/// The number of entering, leaving or passed pools between two checkpoints.
const CHECKPOINT_SPACING: usize = 512;

impl Product {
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
            systems.reshape(1, self.n_regressors);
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
    pub(super) fn restore(&self, window: &mut Window, point: f64) -> bool {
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
