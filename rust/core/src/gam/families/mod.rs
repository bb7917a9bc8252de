//! What a pool's result says of its mean. Each family is a file, with a line in [`FAMILIES`].

mod binary;
mod concentration;
mod gaussian;
mod logarithms;
mod variance;

use std::fmt::Debug;
use std::str::FromStr;

use nalgebra::Vector2;

use super::individuals::{Results, Side};
use super::link::Link;
use super::study::{Rows, State, StateInLanes};
use crate::error::{Error, Result, parse};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::Lanes;
use crate::pooling::Scale;

const FAMILIES: [(&str, FamilyKind); 3] = [
    ("concentration", FamilyKind(concentration::Concentration::boxed)),
    ("gaussian", FamilyKind(gaussian::Gaussian::boxed)),
    ("binary", FamilyKind(binary::Binary::boxed)),
];

/// A family, before it has seen a study.
#[derive(Debug, Clone, Copy)]
pub struct FamilyKind(pub(super) fn(&Rows, &Assay) -> Result<Box<dyn Family>>);

impl FromStr for FamilyKind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        parse("family", name, &FAMILIES)
    }
}

/// What the lab says of its results. A family reads only what it has a use for.
#[derive(Debug, Clone, Copy)]
pub struct Assay<'a> {
    /// What is known of each of the study's results. Empty if all are measured.
    pub sides: &'a [Side],
    /// What each one's variance is known to be multiplied by. Empty if nothing is.
    pub relative_variances: &'a [f64],
    /// Each one's coefficient of variation. Empty if the assay has no error.
    pub cvs: &'a [f64],
    /// How often a pool that holds a positive reads positive.
    pub sensitivity: f64,
    /// How often one that holds none reads negative.
    pub specificity: f64,
}

impl Assay<'_> {
    /// An assay that is never wrong.
    pub const PERFECT: Self =
        Self { sides: &[], relative_variances: &[], cvs: &[], sensitivity: 1.0, specificity: 1.0 };
}

/// The pools of a study or of a resample, at some coefficients.
#[derive(Clone, Copy)]
pub(super) struct At<'a> {
    pub rows: &'a Rows,
    pub state: &'a State,
    pub importance: &'a [f64],
}

/// The power of the mean that a person's variance is proportional to.
#[derive(Debug, Clone, Copy)]
pub(super) enum Power {
    Held(f64),
    /// A family that has one estimates it afresh, from residuals at this value.
    From(f64),
}

impl Power {
    fn value(self) -> f64 {
        let (Self::Held(value) | Self::From(value)) = self;
        value
    }
}

/// The weighted least squares problem of one step of Fisher scoring, by pool.
#[derive(Default)]
pub(super) struct Working {
    pub weights: Vec<f64>,
    pub residuals: Vec<f64>,
    /// The share of a measured result's information that each pool has. Its weight was multiplied
    /// by that, and its residual divided. Empty if all are measured.
    pub information: Vec<f64>,
    /// What censored pools add to the weighted sum of squares, beyond their residuals.
    pub unseen: f64,
    /// The sizes of the Pearson residuals, if the family's results have a long tail. Otherwise empty.
    pub tail: Vec<f64>,
    /// For random effects, two derivatives by each pool's predictor: that of the logarithm of its
    /// information, and the log likelihood's third over its second. Empty if both are zero.
    pub curvatures: Vec<[f64; 2]>,
    /// For random effects, unless their variances are to come from these residuals.
    pub for_variances: Option<ForVariances>,
    /// The power that the weights have.
    pub power: f64,
    /// The coefficients of people's spread, if they were needed.
    pub spread: Option<Vector2<f64>>,
}

/// Other values for the fields of a [`Working`] that have these names.
pub(super) struct ForVariances {
    pub residuals: Vec<f64>,
    pub unseen: f64,
}

impl Working {
    pub fn information(&self, pool: usize) -> f64 {
        self.information.get(pool).copied().unwrap_or(1.0)
    }
}

/// [`At`] for several resamples, each in a lane.
#[derive(Clone, Copy)]
pub(super) struct AtLanes<'a> {
    pub rows: &'a Rows,
    pub state: &'a StateInLanes,
    pub importance: &'a [Lanes],
}

/// The fields of a [`Working`] that have these names, for several resamples.
#[derive(Default)]
pub(super) struct WorkingInLanes {
    pub weights: Vec<Lanes>,
    pub residuals: Vec<Lanes>,
    pub tail: Vec<Lanes>,
}

impl WorkingInLanes {
    fn resize(&mut self, pools: usize, has_tail: bool) {
        self.weights.resize(pools, Lanes::default());
        self.residuals.resize(pools, Lanes::default());
        self.tail.resize(if has_tail { pools } else { 0 }, Lanes::default());
    }
}

/// A family in which a pool's working residual and weight follow from its own members' means.
pub(super) trait InLanes: Sync {
    /// [`Family::working`] at a held power, for a model without random effects or quadrature nodes.
    fn work_in_lanes(&self, at: AtLanes, power: f64, working: &mut WorkingInLanes);
}

/// A study's results, with their distribution about the pools' means.
pub(super) trait Family: Debug + Send + Sync {
    /// From a person's predictor to what their pool averages.
    fn link(&self) -> Link;

    /// From the model's own units to the caller's.
    fn scale(&self) -> Scale;

    /// Each pool's working residual and weight.
    fn working(&self, at: At, power: Power, runtime: Runtime) -> Result<Working>;

    /// A problem whose solution is a good start, from coefficients of zero. Without one, Fisher
    /// scoring starts there.
    fn start(&self, _at: At, _runtime: Runtime) -> Result<Option<Working>> {
        Ok(None)
    }

    /// Corrects the pools' means, if they are not the plain means of their rows.
    fn pool(&self, _rows: &Rows, _state: &mut State) {}

    /// Whether the weights are the pools' precisions, and not merely proportional to them.
    fn has_known_dispersion(&self) -> bool {
        false
    }

    /// Whether neither rows nor weights depend on the fit, so that one solve gives it.
    fn is_least_squares(&self, _rows: &Rows) -> bool {
        false
    }

    /// What lets resamples be solved together, if they can be.
    fn in_lanes(&self) -> Option<&dyn InLanes> {
        None
    }

    /// Whether a point where the steps have stopped can be the solution, given its flat
    /// coefficients, and each pool's mean and importance.
    fn is_plausible(&self, _flat: &[f64], _fitted: &[f64], _importance: &[f64]) -> bool {
        true
    }

    /// Whether the response is a risk, which may build up along a covariate.
    fn accrues(&self) -> bool {
        false
    }

    /// The results, if people can be taken as log-normal.
    fn log_normal(&self) -> Option<&Results> {
        None
    }
}
