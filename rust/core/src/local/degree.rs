//! The size of the local polynomial.

/// The highest degree of a fit.
pub const MAX_DEGREE: usize = 5;

/// The most coefficients of a local polynomial. Bias correction raises degree 5 to 6.
pub(crate) const MAX_TERMS: usize = MAX_DEGREE + 2;

/// Evaluates an expression with the constant `P` bound to a number of coefficients, so that the
/// small loops inside it are unrolled.
macro_rules! with_terms {
    ($terms:expr, $p:ident => $body:expr) => {
        $crate::local::with_terms!(@arms $terms, $p, $body, 1 2 3 4 5 6)
    };
    (@arms $terms:expr, $p:ident, $body:expr, $($n:literal)*) => {
        match $terms {
            $($n => {
                const $p: usize = $n;
                $body
            })*
            _ => {
                const $p: usize = $crate::local::MAX_TERMS;
                $body
            }
        }
    };
}
pub(crate) use with_terms;
