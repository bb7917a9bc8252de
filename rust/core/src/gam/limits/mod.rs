//! Confidence limits from the penalised likelihood itself, where that is far from normal.
//!
//! Let the coefficients move from the fit by R u, where R R' is their posterior covariance under
//! the cautious priors. Pool i's mean then grows by the factor exp(t_i), and the penalised log
//! likelihood falls by
//!
//!   D(u) = u'Q u / 2 + sum of divergence_i(t_i).
//!
//! Q holds the priors, and the pools whose likelihood is as good as normal. Near the fit D is
//! u'u / 2, which gives the usual symmetric limits. A limit here is the furthest that an estimate
//! can move before D reaches a bound, with everything else at its likeliest (Venzon and
//! Moolgavkar, 1988). The effects of levels follow the coefficients, as in `solver/eliminated.rs`.

mod cells;
mod divergence;
mod pieces;
mod profile;
mod reach;
mod search;
mod target;

pub use cells::classes;
pub use divergence::Noise;
pub use profile::Profile;
pub use reach::{Estimates, Reach};
