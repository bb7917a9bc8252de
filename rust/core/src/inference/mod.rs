//! The uncertainty of a fit.

mod bootstrap;
mod interval;

pub use interval::{LeftOut, Limits, Pointwise, critical_values};
