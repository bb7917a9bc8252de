//! How far each of some estimates can fall and rise.

use nalgebra::{DMatrix, DVector};

use super::Profile;
use super::search::{Bound, Search};
use super::target::Target;
use crate::error::{Result, ensure};
use crate::numeric::normal;
use crate::numeric::runtime::Runtime;

/// Parts stand for an estimate if the logarithms of their errors differ by less than this. At twice
/// as much, the usual limits stand.
const ALIKE: f64 = 0.5;

/// Some estimates, each with a column or an entry.
pub struct Estimates<'a> {
    /// By the coefficients.
    pub gradients: DMatrix<f64>,
    /// Those of the usual limits, which are also the answer if D is normal.
    pub errors: &'a [f64],
    /// How many of those errors the usual limits lie from the estimate.
    pub critical_values: &'a [f64],
    /// Downward and upward. A limit further than this from its estimate is infinite.
    pub furthest: &'a [[f64; 2]],
    /// The parts' rows of the model matrix, as columns, for one estimate after another. They need
    /// only be near to the estimate, since it is the shape of their limits that is used.
    pub rows: DMatrix<f64>,
    /// See `target.rs`.
    pub shares: &'a [f64],
    /// Likewise.
    pub rooms: &'a [f64],
    /// Each estimate's first part, and then the number of them all.
    pub starts: &'a [usize],
    /// Whether they are differences of means, and not of logarithms.
    pub are_differences: bool,
}

/// How far an estimate can move one way.
#[derive(Debug, Clone, Copy)]
pub struct Reach {
    /// From the estimate to the limit.
    pub distance: f64,
    /// The margin of a normal D that would be as steep there.
    pub local: f64,
}

impl Profile {
    /// Each estimate's reach, downward and upward.
    pub fn reaches(&self, all: &Estimates, runtime: Runtime) -> Result<Vec<[Reach; 2]>> {
        let (size, count) = (self.whitening.ncols(), all.errors.len());
        ensure(
            all.gradients.shape() == (size, count)
                && all.rows.shape() == (size, all.shares.len())
                && [all.critical_values.len(), all.furthest.len()] == [count; 2]
                && all.rooms.len() == all.shares.len()
                && all.starts.len() == count + 1
                && all.starts.is_sorted()
                && all.starts[count] == all.shares.len(),
            "The estimates do not belong to the model.",
        )?;
        let (white, rows) = (&self.whitening * &all.gradients, &self.whitening * &all.rows);
        runtime.map(count, |place| {
            let (own, critical) =
                (all.starts[place]..all.starts[place + 1], all.critical_values[place]);
            let shares = DVector::from_column_slice(&all.shares[own.clone()]);
            let (parts, rooms) = (&rows.columns_range(own.clone()).into_owned(), &all.rooms[own]);
            let (error, of_parts) = (white.column(place).norm(), (parts * &shares).norm());
            // Clusters and weights may make an estimate less sure than its likelihood says.
            let inflation = (all.errors[place] / error).powi(2);
            let margin = critical * all.errors[place];
            let trust = (2.0 - (error / of_parts).ln().abs() / ALIKE).clamp(0.0, 1.0);
            let mut found = [Reach { distance: margin, local: margin }; 2];
            if !(inflation.is_finite() && inflation > 1e-6 && trust > 0.0) {
                return Ok(found);
            }
            let normal = 0.5 * critical * critical * inflation;
            let bound = Bound { normal, exact: -normal::log_cdf(-critical), inflation };
            for (side, sign) in [-1.0, 1.0].into_iter().enumerate() {
                let (shares, is_difference) = (&shares * (sign / of_parts), all.are_differences);
                let search = Search::new(self, Target { parts, shares, rooms, is_difference });
                let [theta, local] =
                    search.run(bound, all.furthest[place][side] / of_parts, runtime)?;
                let trusted = |own: f64| margin + trust * (own - margin);
                found[side] = match theta.is_finite() {
                    true => Reach {
                        distance: trusted(theta * of_parts + theta.min(local) * (error - of_parts)),
                        local: trusted(local * error),
                    },
                    false => Reach { distance: theta, local: margin },
                };
            }
            Ok(found)
        })
    }
}
