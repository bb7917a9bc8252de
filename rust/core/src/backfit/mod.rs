//! `backfit`: the curve m that solves m = S[m(X) + Z - pool mean of m], with S the ordinary local
//! polynomial smoother.

mod basis;
mod coarse;
mod fixed_point;
mod gmres;
mod lack_of_fit;
mod pilot;
mod pools;
mod selection;
mod widening;
mod windows;

pub(crate) use basis::{Basis, bulk_span};
pub(crate) use coarse::Coarse;
pub(crate) use pools::{Pools, SparseRow};
pub(crate) use selection::select;
pub(crate) use widening::{Widening, pool_kinds};

use crate::error::Result;
use crate::estimators::Ordinary;
use crate::runtime::Runtime;
use crate::settings::Settings;
use fixed_point::Equation;
use windows::Windows;

/// The fixed point, held as the smoother of its own pseudo responses.
#[derive(Debug)]
pub(crate) struct Backfit {
    pub smoother: Ordinary,
    pub windows: Windows,
}

impl Backfit {
    pub fn new(
        pools: &Pools,
        settings: Settings,
        bandwidth: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let equation = Equation::new(pools, settings, bandwidth, runtime)?;
        Ok(Self { smoother: equation.solve(&pools.results, runtime)?, windows: equation.windows })
    }
}
