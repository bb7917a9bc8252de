//! The choices that define an estimator, apart from its bandwidth.

use std::str::FromStr;

use crate::error::{Error, Result, ensure, parse};
use crate::local::MAX_DEGREE;
use crate::local::kernel::Kernel;
use crate::pooling::Pooling;

/// How pooled results become a curve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// A row per person, whose pool mates are replaced by the curve itself.
    Backfit,
    /// Ordinary local polynomial regression, for pools of one: the paper's equation (2.1).
    Individual,
    /// The average-weighted estimator, equation (2.2).
    Average,
    /// The product-weighted estimator, equation (2.3).
    Product(ProductScaling),
    /// The marginal-integration estimator, equation (2.5).
    Marginal,
}

/// How the product weights of pools of different sizes compare.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProductScaling {
    /// Each member contributes K(u) / K(0).
    UnitFree,
    /// Each member contributes K(u) / h, so the curve depends on the units of x.
    Paper,
}

impl FromStr for ProductScaling {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        parse("product_scaling", name, &[("unit-free", Self::UnitFree), ("paper", Self::Paper)])
    }
}

impl Method {
    /// The method of this name. Only `product` uses the scaling.
    pub fn named(name: &str, scaling: ProductScaling) -> Result<Self> {
        let methods = [
            ("backfit", Self::Backfit),
            ("individual", Self::Individual),
            ("average", Self::Average),
            ("product", Self::Product(scaling)),
            ("marginal", Self::Marginal),
        ];
        parse("The method", name, &methods)
    }
}

/// A method with its degree and kernel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    /// The estimator.
    pub method: Method,
    /// The degree of the local polynomial.
    pub degree: usize,
    /// The kernel.
    pub kernel: Kernel,
}

impl Settings {
    pub(crate) fn check(self) -> Result<()> {
        ensure(self.degree <= MAX_DEGREE, "degree must be from 0 to 5.")
    }

    pub(crate) fn check_pools(self, pooling: &Pooling) -> Result<()> {
        ensure(
            self.method != Method::Individual || pooling.largest_pool == 1,
            "The method individual needs pools of one.",
        )
    }

    /// The number of powers in the local polynomial.
    pub(crate) fn n_regressors(self) -> usize {
        self.degree + 1
    }
}
