//! `backfit`: the curve m that solves m = S[m(X) + Z - pool mean of m], with S the ordinary local
//! polynomial smoother.

mod adjustment;
mod coarse;
mod equation;
mod fixed_point;
mod gram;
mod lack_of_fit;
mod noise;
mod pilot;
mod pools;
mod selection;
mod together;
mod widening;
mod windows;

pub(crate) use adjustment::{Adjustment, remove_terms};
pub(crate) use coarse::Coarse;
pub use noise::Noise;
pub(crate) use pools::{Pools, SparseRow, pool_weight};
pub(crate) use selection::select;
pub(crate) use together::Together;
pub(crate) use widening::Widening;

use crate::error::Result;
use crate::numeric::runtime::Runtime;
use crate::paper::Ordinary;
use crate::settings::Settings;
use equation::Equation;
pub(crate) use fixed_point::FixedPoint;
use windows::Windows;

/// The fixed point, held as the smoother of its own pseudo responses.
#[derive(Debug)]
pub(crate) struct Backfit {
    pub smoother: Ordinary,
    pub windows: Windows,
    pub adjustment: Option<Adjustment>,
}

impl Backfit {
    /// Fits the curve, beside the sample's linear terms if it has any.
    pub fn new(
        pools: &Pools,
        settings: Settings,
        bandwidth: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let equation = Equation::new(pools, settings, bandwidth, runtime)?;
        let adjustment = Adjustment::new(pools, &equation, runtime)?;
        let results = adjustment.as_ref().map(|adjustment| adjustment.remainder(pools));
        let smoother = equation.solve(results.as_ref().unwrap_or(&pools.results), runtime)?;
        Ok(Self { smoother, windows: equation.windows, adjustment })
    }

    /// Fits the curve alone to the pools' results.
    pub fn unadjusted(
        pools: &Pools,
        settings: Settings,
        bandwidth: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let equation = Equation::new(pools, settings, bandwidth, runtime)?;
        Ok(Self {
            smoother: equation.solve(&pools.results, runtime)?,
            windows: equation.windows,
            adjustment: None,
        })
    }

    /// The curve at sorted points.
    fn at(&self, points: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        let mut values = vec![0.0; points.len()];
        runtime.for_pieces(&mut values, pools::PIECE, |offset, out| {
            self.windows.smooth(&self.smoother, &points[offset..][..out.len()], 0, out, runtime)
        })?;
        Ok(values)
    }
}
