//! Fisher scoring, with an average over each curve's priors. Nothing here names a family.

mod dispersion;
mod eliminated;
mod evidence;
mod linearised;
mod model;
mod pilot;
mod posterior;
mod revisit;
mod scoring;
mod smoothing;
mod steps;
mod system;
mod together;
mod variances;
mod winsorise;

pub(super) use dispersion::Dispersion;
pub(super) use eliminated::Eliminated;
pub(super) use linearised::Linearised;
pub use model::{Model, Solution};
pub(crate) use pilot::posterior_mean;
pub use posterior::CurvePrior;
pub(super) use posterior::Posterior;
pub(super) use revisit::{Revisited, revisit};
pub(super) use scoring::{Choices, converge_on, solve};
pub use scoring::{Converged, converge};
pub(super) use system::System;
pub(super) use together::Together;
pub(super) use variances::{Chosen, Criterion, LARGEST_THETA, LevelWeights, Trial};
