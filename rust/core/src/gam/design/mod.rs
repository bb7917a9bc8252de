//! Pools that are designed for a model, and what any pools cost its terms.
//!
//! Let X be the model matrix, M = X'X, and P the precision of the priors. Assaying everyone gives the
//! information A = M + P. Pools give A - W, where W is the scatter of the rows within pools: a pool
//! loses what its members differ in. The expected squared error of everyone's predictor is then
//!
//!   loss = tr(M (A - W)^-1),
//!
//! which is the Bayesian form of the I-criterion of optimal design. Its derivative by W is a metric,
//! in which the best pools are a k-means clustering with fixed sizes. So the search takes turns to
//! find the metric at the present pools, and to exchange people between neighbouring pools.
//!
//! | File | Holds |
//! |---|---|
//! | `roster` | The model's columns before there are results, under a typical prior |
//! | `precision` | Each term's expected squared error, for any pools |
//! | `metric` | The distance between two people |
//! | `split` | Halving a cloud of people, or of pools |
//! | `exchange` | Simulated annealing within a few neighbouring pools |
//! | `search` | The rounds |

mod exchange;
mod metric;
mod precision;
mod roster;
mod search;
mod split;

pub use precision::Assays;
pub use roster::Roster;
