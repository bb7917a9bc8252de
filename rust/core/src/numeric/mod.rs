//! General numerics, which know nothing of pools or curves.

pub(crate) mod anderson;
pub(crate) mod cholesky;
pub(crate) mod dense;
pub(crate) mod elementary;
pub(crate) mod gmres;
pub(crate) mod normal;
pub(crate) mod runtime;
pub(crate) mod scale;
pub(crate) mod simd;
pub(crate) mod sorted;
pub(crate) mod sparse;
pub(crate) mod sums;
pub(crate) mod tridiagonal;
