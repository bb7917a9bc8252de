//! What each method's rows and weights are.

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
