//! Local polynomial regression for pooled responses.
//!
//! A [`Study`] says who is in which pool. Sorted by one covariate it is a [`Sample`], on which
//! [`cross_validate`] chooses a bandwidth and a [`Curve`] evaluates the fit. With several it is a
//! [`Cloud`], which carries a [`Surface`]. Both rest on a [`Pooling`], which knows no covariate.
//! `tests/layers.rs` lists the modules from the lowest to the highest.
//!
//! ```
//! use std::sync::Arc;
//! use poolrs_core::{Curve, Kernel, Method, Runtime, Sample, Settings, Study};
//!
//! // Three pools of two people, whose responses are twice their covariates.
//! let (x, pools, z) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [0, 0, 1, 1, 2, 2], [3.0, 7.0, 11.0]);
//! let study = Study { pools: &pools, z: &z, volumes: None, weights: None };
//! let sample = Arc::new(Sample::new(&x, study, &[], Runtime::INLINE)?);
//! let settings = Settings { method: Method::Average, degree: 1, kernel: Kernel::Epanechnikov };
//! let mut fit = [0.0];
//! let curve = Curve::new(&sample, settings, 3.0, None, Runtime::INLINE)?;
//! curve.predict(&[2.5], 0, &mut fit, Runtime::INLINE)?;
//! assert!((fit[0] - 5.0).abs() < 1e-12);
//! # Ok::<(), poolrs_core::Error>(())
//! ```

mod backfit;
mod curve;
mod error;
pub mod gam;
mod inference;
mod local;
mod numeric;
mod paper;
mod pooling;
pub mod prevalence;
mod sample;
pub mod scorer;
mod search;
mod settings;
mod surface;
#[cfg(test)]
mod testing;

pub use backfit::Noise;
pub use curve::{Curve, cross_validate};
pub use error::{Error, Result};
pub use inference::{LeftOut, Limits, Pointwise, critical_values};
pub use local::MAX_DEGREE;
pub use local::kernel::Kernel;
pub use numeric::runtime::Runtime;
pub use pooling::{Pooling, Resamples, Study};
pub use sample::{Design, Sample};
pub use search::{Criterion, Search, Selection};
pub use settings::{Method, ProductScaling, Settings};
pub use surface::{Cloud, MAX_DIMENSIONS, Surface, cross_validate_surface};
