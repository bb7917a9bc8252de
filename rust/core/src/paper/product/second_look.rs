//! A second look at the points that the sweep of `product` doubts.
//!
//! Going back to the rows costs a pass over the window. But that factorisation also shows which
//! mixtures of the regressors are orthogonal there, and a second window, which sums those, then
//! serves the points that follow.

use super::Product;
use super::sweep::{Cursor, Sweep, Window};
use crate::local::{Condensed, NARROWEST_SWEEP, Orthogonal, Systems, Triangle, entries};

/// A window of up to so many pools is quicker row by row.
const FEW_POOLS: usize = 48;

/// The second window, and what is needed to decide when to renew it.
#[derive(Debug, Default)]
pub(crate) struct SecondLook {
    cursor: Option<Box<Cursor>>,
    systems: Systems,
    /// The basis of the second window.
    basis: Orthogonal,
    /// The basis of the last fit, if its window was long.
    latest: Option<Orthogonal>,
    /// The second window's radius is the usual one, halved so many times and twice more.
    halvings: i32,
}

impl SecondLook {
    pub(super) fn factorise<const P: usize>(
        &mut self,
        product: &Product,
        point: f64,
        bandwidth: f64,
    ) -> Triangle<P> {
        let (mut triangle, mut count) = (Triangle::new(), usize::MAX);
        match self.sweep(product, point, bandwidth) {
            Some(swept) => triangle = swept,
            None => {
                count = 0;
                product.pool_rows(point, bandwidth, |_, row| {
                    triangle.add(&row);
                    count += 1;
                });
            }
        }
        let is_long = count > FEW_POOLS && bandwidth >= NARROWEST_SWEEP;
        self.latest = is_long.then(|| Orthogonal::new(point, &triangle, triangle.rank()));
        triangle
    }

    fn sweep<const P: usize>(
        &mut self,
        product: &Product,
        point: f64,
        bandwidth: f64,
    ) -> Option<Triangle<P>> {
        let (latest, usual) = (self.latest?, product.at(bandwidth));
        let cursor = self.cursor.get_or_insert_default();
        if !cursor.window.reaches(point) {
            // The last window lasted, or there was none, so the next may be wider.
            let has_failed = cursor.window.sums.is_empty() && cursor.window.frame.radius > 0.0;
            self.halvings =
                if has_failed { self.halvings + 2 } else { self.halvings - 1 }.clamp(0, 30);
            cursor.window.frame.radius = 0.0;
            cursor.window.sums.clear();
            self.basis = latest;
        }
        let radius = usual.radius / 4.0 / 2f64.powi(self.halvings);
        if cursor.window.sums.is_empty() && (point - latest.centre).abs() > radius {
            return None;
        }
        self.systems.reshape(1, P);
        Sweep { radius, basis: Some(&self.basis), ..usual }.run(
            cursor,
            &[point],
            &mut self.systems,
        );

        let sum = |entry: usize| self.systems.sums.get(0, entry);
        let Condensed { rows, trusted } =
            Condensed::<P>::new(sum, std::array::from_fn(|a| sum(entries(P) + a)));
        let (Window { log_scale, log_slope, frame, .. }, mut triangle) =
            (&cursor.window, Triangle::new());
        for mut row in rows {
            self.basis.undo(&mut row.regressors, point);
            row.log_scale = log_scale + log_slope * (point - frame.origin) / bandwidth;
            triangle.add(&row);
        }
        // A fit that is undefined even with a pivot at its upper bound needs no more care.
        let is_singular = || rows[trusted].weight.is_finite() && triangle.rank() <= trusted;
        // Only the rows can rescale a product that nears underflow.
        let is_settled = trusted > 0 && rows[0].weight > 1e-200 && (trusted == P || is_singular());
        if !is_settled {
            cursor.window.sums.clear();
        }
        is_settled.then_some(triangle)
    }
}
