//! Kernel-weighted sums over a sliding window, in constant time per point.
//!
//! Each source i has a position x_i and a short vector b_i. With s_i = x_i - origin, the kernel
//! weight at any point near the origin is a polynomial in s_i, so the normal equations follow from
//! the moments, the sums of b_i s_i^k. The moments do not depend on the bandwidth, and a
//! [`tree::Tree`] holds them for runs of sources.

mod arms;
mod edges;
mod factorise;
mod gaussian;
mod pass;
mod piece;
mod polynomial;
mod sources;
mod tree;

pub(crate) use arms::Arm;
pub(crate) use pass::{Pass, Shape};
pub(crate) use sources::{Sources, shift_powers};

use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::local::{Systems, entries, entry};
use crate::numeric::runtime::Runtime;
use tree::Tree;

/// Sources, ready to be summed with one kernel at any point and bandwidth.
#[derive(Debug)]
pub(crate) struct WindowSums<S> {
    pub sources: S,
    pub kernel: Kernel,
    tree: Tree,
    /// For each entry of the normal equations, its moment when the kernel is constant.
    slots: Vec<usize>,
    recast: factorise::RecastNodes,
}

/// Working memory for a sweep.
#[derive(Debug, Default)]
pub(crate) struct Cursor {
    polynomial: polynomial::Scratch,
    gaussian: gaussian::Expansion,
}

impl<S: Sources> WindowSums<S> {
    pub fn new(sources: S, kernel: Kernel, runtime: Runtime) -> Result<Self> {
        let n_regressors = sources.n_regressors();
        let kernel_powers = match kernel {
            Kernel::Gaussian => gaussian::ORDER,
            _ => kernel.coefficients().len().max(3),
        };
        let tree = Tree::new(&sources, kernel_powers + sources.regressor_powers(), runtime)?;
        let mut slots = vec![0; entries(n_regressors)];
        for a in 0..n_regressors {
            (a..=n_regressors).for_each(|b| slots[entry(n_regressors, a, b)] = sources.slot(a, b));
        }
        Ok(Self { sources, kernel, tree, slots, recast: Default::default() })
    }

    /// See [`crate::local::Estimator::can_retry`]. The Gaussian sweep has no retry.
    pub fn can_retry(&self) -> bool {
        self.kernel != Kernel::Gaussian
    }

    /// See [`crate::local::Estimator::fill`].
    pub fn fill(
        &self,
        cursor: &mut Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        match self.kernel {
            Kernel::Gaussian => {
                self.fill_gaussian(&mut cursor.gaussian, points, bandwidth, systems)
            }
            _ => self.fill_polynomial(&mut cursor.polynomial, points, bandwidth, retry, systems),
        }
    }
}
