//! The paper's estimators and their cross-validation. Equation numbers are the paper's.
//!
//! Each estimator is a weighted least squares fit of a polynomial about a point x. It is stated at
//! the head of its file:
//!
//! | File | Equation | A row for each | Weighted by |
//! |---|---|---|---|
//! | [`individual`] | (2.1) | person | their kernel weight |
//! | [`average`] | (2.2) | pool | the mean of its members' kernel weights |
//! | [`product`] | (2.3) | pool | the product of its members' kernel weights |
//! | [`marginal`] | (2.5) | person, with a pseudo response | their kernel weight |
//!
//! The statements share these symbols.
//!
//! - Pool j has c_j members and the result Z_j.
//! - Person i has the covariate X_i, the share v_i of their pool, and the sampling weight w_i.
//!   u_j is the mean of w_i in pool j.
//! - K_i = K((X_i - x) / h) is their kernel weight, at the bandwidth h.
//! - f(X) = b_0 + b_1 (X - x) + ... + b_p (X - x)^p is the polynomial. The fit chooses b, and then
//!   l! b_l estimates the curve's derivative of order l at x.
//!
//! The paper has v_i = 1 / c_j and w_i = 1. In a resample, a pool's rows are also weighted by its
//! count. With several covariates, K_i is a product over them and f is a constant or a plane.

mod average;
mod criteria;
mod individual;
mod marginal;
mod product;
mod selection;

use std::sync::Arc;

pub(crate) use average::Average;
pub(crate) use criteria::Scoring;
pub(crate) use individual::Ordinary;
pub(crate) use marginal::{Marginal, PseudoResponses};
pub(crate) use product::Product;
pub(crate) use selection::select;

use crate::error::{Error, Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;
use crate::sample::Sample;
use crate::settings::{Method, Settings};

/// What one person brings to a fit that is summed person by person, as a surface is.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CarriedRow {
    /// The row's weight, before the kernel's and the pool's count.
    pub weight: f64,
    /// Whether the regressors are the pool's means, and not the person's own.
    pub is_pooled: bool,
}

impl CarriedRow {
    pub fn own(weight: f64) -> Self {
        Self { weight, is_pooled: false }
    }

    fn pooled(weight: f64) -> Self {
        Self { weight, is_pooled: true }
    }
}

/// One of the paper's estimators, ready for many bandwidths.
#[derive(Debug)]
pub(crate) enum Smoother {
    /// Also `individual`, which is `marginal` on pools of one.
    Marginal(Marginal),
    Average(Average),
    Product(Product),
}

impl Smoother {
    /// It serves bandwidths up to `widest`, which may be infinite.
    pub fn new(
        sample: &Arc<Sample>,
        settings: Settings,
        counts: Counts,
        widest: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        let sample = Arc::clone(sample);
        ensure(sample.terms.is_empty(), "Only backfit takes terms to adjust for.")?;
        settings.check_pools(&sample)?;
        Ok(match settings.method {
            Method::Backfit => {
                return Err(Error::Invalid("The method backfit has no leave-out score.".into()));
            }
            Method::Individual | Method::Marginal => {
                Self::Marginal(Marginal::new(sample, settings, counts, runtime)?)
            }
            Method::Average => Self::Average(Average::new(sample, settings, counts, runtime)?),
            Method::Product(scaling) => {
                Self::Product(Product::new(sample, settings, scaling, counts, widest, runtime)?)
            }
        })
    }
}

/// Evaluates an expression with a name bound to the estimator inside a [`Smoother`].
macro_rules! with_estimator {
    ($smoother:expr, $estimator:ident => $body:expr) => {
        match $smoother {
            $crate::paper::Smoother::Marginal($estimator) => $body,
            $crate::paper::Smoother::Average($estimator) => $body,
            $crate::paper::Smoother::Product($estimator) => $body,
        }
    };
}
pub(crate) use with_estimator;
