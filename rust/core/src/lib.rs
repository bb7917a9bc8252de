//! Local polynomial regression for pooled responses.
//!
//! A [`Study`] is sorted once into a [`Sample`]. [`cross_validate`] chooses a bandwidth, and a
//! [`Curve`] evaluates the fit.
//!
//! ```
//! use std::sync::Arc;
//! use poolrs_core::{Curve, Kernel, Method, Runtime, Sample, Settings, Study};
//!
//! // Three pools of two people, whose responses are twice their covariates.
//! let (x, pools, z) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [0, 0, 1, 1, 2, 2], [3.0, 7.0, 11.0]);
//! let study = Study { x: &x, pools: &pools, z: &z, volumes: None, weights: None, terms: &[] };
//! let sample = Arc::new(Sample::new(study, Runtime::INLINE)?);
//! let settings = Settings { method: Method::Average, degree: 1, kernel: Kernel::Epanechnikov };
//! let mut fit = [0.0];
//! Curve::new(&sample, settings, 3.0, Runtime::INLINE)?.predict(&[2.5], 0, &mut fit, Runtime::INLINE)?;
//! assert!((fit[0] - 5.0).abs() < 1e-12);
//! # Ok::<(), poolrs_core::Error>(())
//! ```

mod backfit;
mod bootstrap;
mod cross_validation;
mod curve;
mod design;
mod error;
mod estimators;
mod interval;
mod kernel;
mod local;
mod runtime;
mod sample;
pub mod scorer;
mod search;
mod settings;
mod simd;
mod sorted;
mod surface;
#[cfg(test)]
mod testing;
mod window;

pub use bootstrap::Resamples;
pub use cross_validation::Criterion;
pub use curve::Curve;
pub use design::Design;
pub use error::{Error, Result};
pub use interval::{Pointwise, critical_values};
pub use kernel::Kernel;
pub use runtime::Runtime;
pub use sample::{Sample, Study};
pub use search::{Search, Selection, cross_validate};
pub use settings::{MAX_DEGREE, Method, ProductScaling, Settings};
pub use surface::{Cloud, MAX_DIMENSIONS, Surface, SurfaceSelection, cross_validate_surface};
