//! Replacing many rows by as few as there are regressors, through their normal equations.

use super::systems::cancellation_limit;
use super::{Row, entry};

/// Rows with the same normal equations as a larger set: those of its LDL' factorisation.
pub(crate) struct Condensed<const P: usize> {
    pub rows: [Row<P>; P],
    /// How many of the rows can be trusted. The weight of the next is only an upper bound.
    pub trusted: usize,
}

impl<const P: usize> Condensed<P> {
    /// `sum(entry)` gives the normal equations, and `magnitudes` the size of what was summed into
    /// each diagonal entry.
    pub fn new(sum: impl Fn(usize) -> f64, magnitudes: [f64; P]) -> Self {
        // The limit is tight, because these rows go into fits that magnify their errors.
        let limit = cancellation_limit(P) / 100.0;
        let mut rows = [Row::new(0.0, [0.0; P], 0.0); P];
        for a in 0..P {
            // The regressor is zero in every row, or so small that no fit could rest on it.
            if magnitudes[a] < 1e-290 {
                continue;
            }
            let reduced = |b: usize| {
                let column = |row: &Row<P>| row.regressors.get(b).copied().unwrap_or(row.response);
                let explained =
                    rows[..a].iter().map(|row| row.weight * row.regressors[a] * column(row));
                sum(entry(P, a, b)) - explained.sum::<f64>()
            };
            let pivot = reduced(a);
            let mut row = Row::new(pivot, [0.0; P], reduced(P) / pivot);
            row.regressors[a] = 1.0;
            (a + 1..P).for_each(|b| row.regressors[b] = reduced(b) / pivot);
            let is_finite = (pivot + row.response + row.regressors.iter().sum::<f64>()).is_finite();
            if !(pivot * limit > magnitudes[a] && is_finite) {
                rows[a].weight = pivot.abs() + 1e-12 * magnitudes[a];
                rows[a].regressors[a] = 1.0;
                return Self { rows, trusted: a };
            }
            rows[a] = row;
        }
        Self { rows, trusted: P }
    }
}
