//! The additive model of pooled results, and the Bayesian engine that `backfit` shares with it.
//!
//! Person i has a predictor eta_i = x_i'b, a mean mu_i = link^-1(eta_i), and the share v_i of a
//! pool. The link acts on people, so that pool's result has the mean sum v_i mu_i.
//!
//! | File | Holds |
//! |---|---|
//! | `basis`, `nodes`, `projection` | A curve as its values at a few nodes |
//! | `predictor` | x_i, from the blocks that the terms are made of |
//! | `priors`, `evidence` | The shapes that a curve may take, and the average over them |
//! | `system` | The normal equations of several curves |
//! | `model`, `members` | A study's rows, and whom they stand for |
//! | `passes`, `row` | The passes over the people that make those equations |
//! | `family`, `noise`, `residuals`, `binary` | Each pool's residual and weight |
//! | `lognormal`, `spread`, `mixture` | People's distribution, for limits of detection and percentiles |
//! | `fit`, `bootstrap` | Fisher scoring, on the study and on its resamples |
//! | `covariance`, `joint`, `significance`, `influence` | What is said about a fit |
//! | `pilot`, `single` | One curve for `backfit`: to rank its bandwidths, and for its noise and limits |

mod basis;
mod binary;
mod bootstrap;
mod covariance;
mod evidence;
mod family;
mod fit;
mod influence;
mod joint;
mod lognormal;
mod members;
mod mixture;
mod model;
mod nodes;
mod noise;
mod passes;
mod pilot;
mod predictor;
mod priors;
mod projection;
mod residuals;
mod row;
mod significance;
mod single;
mod spread;
mod system;

pub(crate) use basis::Basis;
pub use binary::Test;
pub use covariance::Uncertainty;
pub use family::Family;
pub use fit::{Converged, Solution};
pub use influence::Influences;
pub use lognormal::Side;
pub use members::Members;
pub use mixture::Mixtures;
pub use model::Model;
pub use nodes::place_nodes;
pub(crate) use pilot::posterior_mean;
pub use predictor::{Axis, Block, Category, Factor, Predictor};
pub use significance::hotelling;
pub(crate) use single::Single;
pub use spread::{People, Spread};
pub(crate) use system::NormalEquations;
pub use system::Prior;
