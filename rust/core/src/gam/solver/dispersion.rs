//! The factor phi that takes the reciprocal of a pool's weight to its variance.

/// A curve must leave so many degrees of freedom, with which Student's t first has a variance. Once
/// it runs through every pool the evidence stops falling, and any amplitude would seem possible.
const FEWEST_LEFT: f64 = 3.0;

/// What is known of phi.
#[derive(Debug, Clone, Copy)]
pub(in crate::gam) enum Dispersion {
    /// It is one.
    Known,
    /// A weighted sum of squares gives it, with these degrees of freedom.
    Estimated { df: f64 },
}

impl Dispersion {
    /// Minus twice the log likelihood, up to a constant, where a fit explains part of a weighted
    /// sum of squares. An unknown phi is integrated out.
    #[inline]
    pub fn deviance(self, squares: f64, explained: f64) -> f64 {
        match self {
            Self::Known => -explained,
            Self::Estimated { df } => df * (squares - explained).max(1e-12 * squares).ln(),
        }
    }

    /// The most effective degrees of freedom that a curve may have.
    #[inline]
    pub fn most_edf(self) -> f64 {
        match self {
            Self::Known => f64::INFINITY,
            Self::Estimated { df } => df - FEWEST_LEFT,
        }
    }

    /// phi, from a weighted sum of squares. An estimate is at least `least`.
    pub fn value(self, squares: f64, least: f64) -> f64 {
        match self {
            Self::Known => 1.0,
            Self::Estimated { df } => (squares / df).max(least),
        }
    }
}
