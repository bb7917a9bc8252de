//! The least squares problem of one step of Fisher scoring.

use nalgebra::DMatrix;

use super::Model;
use super::winsorise::{give_back, winsorise};
use crate::error::Result;
use crate::gam::families::Working;
use crate::gam::study::{NormalEquations, State};
use crate::numeric::runtime::Runtime;

/// The family's residuals and weights at a state, with the far residuals winsorised.
pub(in crate::gam) struct Linearised {
    pub working: Working,
    /// None if no residual is far.
    winsorised: Option<Vec<f64>>,
}

impl Linearised {
    pub fn new(model: &Model, working: Working, importance: &[f64]) -> Self {
        Self { winsorised: winsorise(model, &working, importance), working }
    }

    /// The residuals that the curves see.
    pub fn winsorised(&self) -> &[f64] {
        self.winsorised.as_ref().unwrap_or(&self.working.residuals)
    }

    /// The problem for the next coefficients. A Gram matrix that is given changes the step, but not
    /// the fixed point.
    pub fn equations(
        &self,
        model: &Model,
        state: &State,
        gram: Option<DMatrix<f64>>,
        runtime: Runtime,
    ) -> Result<NormalEquations> {
        let (rows, seen) = (&model.rows, self.winsorised());
        let Working { weights, residuals, unseen, .. } = &self.working;
        let mut equations = match gram {
            Some(gram) => NormalEquations {
                gram,
                results: rows.row_sum(state, runtime, |pool| weights[pool] * seen[pool])?,
                squares: weights.iter().zip(seen).map(|(weight, each)| weight * each * each).sum(),
            },
            None => rows.equations(state, weights, seen, runtime)?,
        };
        equations.squares += unseen;
        let mut origin = state.coefficients.clone();
        if self.winsorised.is_some() {
            let excess = |pool: usize| weights[pool] * (residuals[pool] - seen[pool]);
            origin += give_back(model, &equations.gram, &rows.row_sum(state, runtime, excess)?)?;
        }
        equations.subtract(0..origin.len(), &-origin);
        Ok(equations)
    }
}
