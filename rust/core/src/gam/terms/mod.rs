//! A person's row of the model matrix, and the priors of its coefficients.
//!
//! Every term is made of blocks. A block is a product of margins, and has a prior. A
//! random effect, whose levels are too many for a block, is a grouping.

mod basis;
mod block;
mod compiled;
mod grouping;
mod nodes;
mod predictor;
mod projection;
mod resampled;
mod shape;
mod spline;
mod stretches;

pub(crate) use basis::{Basis, Weights};
pub use block::{Axis, Block, Category, Factor, Prior};
pub(super) use compiled::{Compiled, PIECE, Scratch, TASK};
pub use grouping::Grouping;
pub use nodes::place_nodes;
pub use predictor::Predictor;
pub use resampled::GroupedRows;
pub(super) use shape::{Kernel, STATIONARY_KERNELS, Shape, mixture, positions};
pub(super) use spline::{Curve, curves};
pub(super) use stretches::whole;
