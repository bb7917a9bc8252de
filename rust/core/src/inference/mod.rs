//! The uncertainty of a fit.

mod bootstrap;
mod interval;

pub use bootstrap::Resamples;
pub use interval::{Pointwise, critical_values};
