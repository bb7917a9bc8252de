//! People as log-normal about their mean, which detection limits and percentiles rest on.

mod joint;
mod lognormal;
mod mixture;
mod spread;

pub(super) use joint::MeanFit;
pub(super) use lognormal::Expected;
pub use lognormal::Side;
pub use mixture::Mixtures;
pub use spread::{Individuals, Spread};
pub(super) use spread::{Pools, Results};
