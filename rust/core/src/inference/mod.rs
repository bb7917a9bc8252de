//! The uncertainty of a fit.

mod bootstrap;
mod interval;

pub use interval::{Pointwise, critical_values};
