//! Fisher scoring, with an average over each curve's priors. Nothing here names a family.

mod dispersion;
mod evidence;
mod linearised;
mod model;
mod pilot;
mod posterior;
mod scoring;
mod smoothing;
mod steps;
mod winsorise;

pub(super) use dispersion::Dispersion;
pub(super) use linearised::Linearised;
pub use model::{Model, Solution};
pub(crate) use pilot::posterior_mean;
pub use posterior::CurvePrior;
pub(super) use posterior::Posterior;
pub(super) use scoring::{Choices, converge_on, solve};
pub use scoring::{Converged, converge};
