//! The size of the local polynomial.

/// The highest degree of a fit.
pub const MAX_DEGREE: usize = 5;

/// The most regressors of a local polynomial. Bias correction raises degree 5 to 6.
pub(crate) const MAX_REGRESSORS: usize = MAX_DEGREE + 2;

/// Evaluates an expression with the constant `P` bound to a number of regressors, so that the
/// small loops inside it are unrolled.
macro_rules! with_regressors {
    ($n_regressors:expr, $p:ident => $body:expr) => {
        $crate::local::with_regressors!(@arms $n_regressors, $p, $body, 1 2 3 4 5 6)
    };
    (@arms $n_regressors:expr, $p:ident, $body:expr, $($n:literal)*) => {
        match $n_regressors {
            $($n => {
                const $p: usize = $n;
                $body
            })*
            _ => {
                const $p: usize = $crate::local::MAX_REGRESSORS;
                $body
            }
        }
    };
}
pub(crate) use with_regressors;
