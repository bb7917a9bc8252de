//! The additive model of pooled results, and the Bayesian engine that `backfit` shares with it.
//!
//! Person i has a predictor eta_i = x_i'b, a mean mu_i = link^-1(eta_i), and the share v_i of a
//! pool. The link acts on people, so that pool's result has the mean sum v_i mu_i.
//!
//! A layer imports only from those above it, which `tests/layers.rs` checks.
//!
//! | Layer | Holds |
//! |---|---|
//! | `link` | The links, for Python too |
//! | `terms` | x_i: margins, their products, and the priors of each kind |
//! | `scorer` | The mean in many rows, from their columns as they are stored |
//! | `study` | A study's rows, whom they stand for, and the passes that make the normal equations |
//! | `individuals` | People's distribution about their mean, for detection limits and percentiles |
//! | `families` | Each pool's working residual and weight, behind one trait |
//! | `solver` | Fisher scoring, and the average over each curve's priors. It names no family |
//! | `inference` | The covariance, tests, influence and the bootstrap. It names no family |
//! | `limits` | Confidence limits from the likelihood itself, where results are few |
//! | `single` | One curve for `backfit`, for its noise and its confidence intervals |
//! | `design` | Pools that are designed for a model, and what any pools cost its terms |

mod design;
mod families;
mod individuals;
mod inference;
mod limits;
mod link;
mod scorer;
mod single;
mod solver;
mod study;
mod terms;

pub use design::{Assays, Roster};
pub use families::{Assay, FamilyKind};
pub use individuals::{Individuals, Mixtures, Side, Spread};
pub use inference::{
    ClusterLeverages, Component, Influences, LevelErrors, LevelSlopes, Refitting, Satterthwaite,
    Uncertainty, assay_profile, bootstrap, conclude, hotelling, influences, log_spreads,
    normal_scores, sites_of_pools,
};
pub use limits::{Estimates, Noise, Profile, Reach, classes};
pub use link::Link;
pub use scorer::{Bounds, ByGroup, Column, Function, Numbers, Plan, Scorer};
pub(crate) use single::Single;
pub(crate) use solver::posterior_mean;
pub use solver::{Converged, CurvePrior, Model, Solution, converge};
pub(crate) use study::NormalEquations;
pub use study::{Members, Rows};
pub use terms::{
    Axis, Block, Category, Factor, GroupedRows, Grouping, Predictor, Prior, place_nodes,
};
pub(crate) use terms::{Basis, Weights};
