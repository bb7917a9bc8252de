//! The least squares problem of one step of Fisher scoring.

use nalgebra::{DMatrix, DVector};

use super::eliminated::{Eliminated, outer};
use super::winsorise::{give_back, winsorise};
use super::{Model, System};
use crate::error::Result;
use crate::gam::families::{At, ForVariances, Working};
use crate::gam::study::{LevelGram, NormalEquations, State};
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

    /// Whether any residual is far.
    pub fn is_winsorised(&self) -> bool {
        self.winsorised.is_some()
    }

    /// The residuals that the curves see.
    pub fn winsorised(&self) -> &[f64] {
        self.winsorised.as_ref().unwrap_or(&self.working.residuals)
    }

    /// The problem for a change from the state. A Gram matrix that is given stands in for X'WX.
    fn problem_with(
        &self,
        model: &Model,
        state: &State,
        gram: Option<DMatrix<f64>>,
        runtime: Runtime,
    ) -> Result<Problem> {
        let (rows, seen) = (&model.rows, self.winsorised());
        let Working { weights, residuals, unseen, .. } = &self.working;
        let (score, is_fresh) = (|pool: usize| weights[pool] * seen[pool], gram.is_none());
        let dense = || match gram {
            Some(gram) => {
                let sums = rows.row_sum(state, runtime, score)?;
                let squares =
                    weights.iter().zip(seen).map(|(weight, each)| weight * each * each).sum();
                let results = sums.rows(0, rows.size).into_owned();
                Ok((
                    NormalEquations { gram, results, squares },
                    sums.as_slice()[rows.size..].to_vec(),
                ))
            }
            None => {
                Ok((rows.equations(state, weights, seen, runtime)?, rows.level_sum(state, score)))
            }
        };
        let (levels, dense): (_, Result<_>) = match rows.levels.as_ref().filter(|_| is_fresh) {
            Some(levels) => {
                runtime.join(|| Some(levels.gram(rows, state, weights, runtime)), dense)
            }
            None => (None, dense()),
        };
        let (mut equations, scores) = dense?;
        equations.squares += unseen;
        let excess = |pool: usize| weights[pool] * (residuals[pool] - seen[pool]);
        let excess = self.winsorised.as_ref().map(|_| rows.row_sum(state, runtime, excess));
        Ok(Problem {
            equations,
            origin: state.coefficients.clone(),
            scores,
            levels: levels.transpose()?,
            excess: excess.transpose()?,
        })
    }

    pub fn problem(&self, model: &Model, state: &State, runtime: Runtime) -> Result<Problem> {
        self.problem_with(model, state, None, runtime)
    }

    /// The system for the next coefficients. The matrices of one that is given, from a state nearby
    /// and at the same `precisions`, change the step, but the fixed point only through [`give_back`].
    pub fn system(
        &self,
        model: &Model,
        state: &State,
        precisions: &[f64],
        kept: Option<System>,
        runtime: Runtime,
    ) -> Result<System> {
        let Some(System { equations, eliminated, .. }) = kept else {
            return self.problem(model, state, runtime)?.system(model, precisions);
        };
        let mut problem = self.problem_with(model, state, Some(equations.gram), runtime)?;
        let gram = std::mem::take(&mut problem.equations.gram);
        problem.finish(model, gram, eliminated)
    }

    /// The sum of the rows times the weighted residuals, over the coefficients and the levels, and
    /// the sum of squares, for the variance components. `problem` is this one's own.
    pub fn sums_for_variances(
        &self,
        At { rows, state, .. }: At,
        problem: &Problem,
        runtime: Runtime,
    ) -> Result<(DVector<f64>, f64)> {
        let Some(ForVariances { residuals, unseen }) = &self.working.for_variances else {
            let mut sums = problem.equations.results.clone();
            sums.extend(problem.scores.iter().copied());
            return Ok((sums, problem.equations.squares));
        };
        let score = |pool: usize| self.working.weights[pool] * residuals[pool];
        let squares: f64 = (0..residuals.len()).map(|pool| score(pool) * residuals[pool]).sum();
        Ok((rows.row_sum(state, runtime, score)?, squares + unseen))
    }

    /// For the variance components, the derivative of log det C as the weights follow the fit.
    pub fn tilt(&self, at: At, runtime: Runtime) -> Result<Option<DVector<f64>>> {
        let (At { rows, state, importance }, curvatures) = (at, &self.working.curvatures);
        let factor = |pool: usize| {
            importance[pool] * state.carried.leverage(pool) * curvatures[pool][0]
                / state.link.slope(state.fitted[pool])
        };
        let is_needed = curvatures.iter().any(|each| each[0] != 0.0);
        is_needed.then(|| rows.row_sum(state, runtime, factor)).transpose()
    }
}

/// The normal equations for a change from some coefficients and effects.
pub(in crate::gam) struct Problem {
    /// Those of the coefficients, with the effects held.
    pub(super) equations: NormalEquations,
    pub(super) origin: DVector<f64>,
    /// Z'Wr
    scores: Vec<f64>,
    pub(super) levels: Option<LevelGram>,
    /// The sum of the rows times what winsorising cut off.
    excess: Option<DVector<f64>>,
}

impl Problem {
    /// Eliminates the effects, whose priors have these precisions.
    pub fn system(&self, model: &Model, precisions: &[f64]) -> Result<System> {
        let (mut gram, mut eliminated) = (self.equations.gram.clone(), None);
        if let (Some(levels), Some(own)) = (&model.rows.levels, &self.levels) {
            let eliminated = eliminated.insert(Eliminated::new(levels, own, precisions.to_vec())?);
            gram -= outer(&own.border, &eliminated.loadings);
            gram.fill_upper_triangle_with_lower_triangle();
        }
        self.finish(model, gram, eliminated)
    }

    fn finish(
        &self,
        model: &Model,
        gram: DMatrix<f64>,
        eliminated: Option<Eliminated>,
    ) -> Result<System> {
        let (size, NormalEquations { results, squares, .. }) = (gram.nrows(), &self.equations);
        let mut equations = NormalEquations { gram, results: results.clone(), squares: *squares };
        let (mut origin, mut at_zero) = (self.origin.rows(0, size).into_owned(), DVector::zeros(0));
        let mut excess = self.excess.clone();
        if let Some(own) = &eliminated {
            let effects = self.origin.rows_range(size..);
            let pulls = effects.component_mul(&DVector::from_column_slice(&own.precisions));
            let scores = DVector::from_column_slice(&self.scores) - &pulls;
            let solved = own.solve(scores.clone());
            equations.results -= &own.loadings * &scores;
            equations.squares =
                (squares + pulls.dot(&effects) - scores.dot(&solved)).max(1e-13 * squares);
            at_zero = effects + solved + own.loadings.tr_mul(&origin);
            // The effects see the results as they are.
            if let Some(excess) = &mut excess {
                at_zero += own.solve(excess.rows_range(size..).into_owned());
                *excess = own.reduce(excess);
            }
        }
        if let Some(excess) = &excess {
            origin += give_back(model, &equations.gram, excess)?;
        }
        equations.subtract(0..size, &-origin);
        Ok(System { equations, eliminated, at_zero })
    }
}
