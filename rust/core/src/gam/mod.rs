//! Curves as a few coefficients: bases, priors on them, and the posterior.

mod basis;
mod pilot;
mod projection;

pub(crate) use basis::Basis;
pub(crate) use pilot::{NormalEquations, posterior_mean};
