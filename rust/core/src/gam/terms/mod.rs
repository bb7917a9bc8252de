//! A person's row of the model matrix, and the priors of its coefficients.
//!
//! Every term is made of blocks. A block is a product of margins, and has a prior.

mod basis;
mod block;
mod nodes;
mod predictor;
mod projection;
mod shape;
mod spline;

pub(crate) use basis::Basis;
pub use block::{Axis, Block, Category, Factor, Prior};
pub use nodes::place_nodes;
pub use predictor::Predictor;
pub(super) use shape::{Kernel, STATIONARY_KERNELS, Shape, positions};
pub(super) use spline::{Curve, curves};
