//! The equations that one step of Fisher scoring solves.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::Eliminated;
use crate::error::Result;
use crate::gam::families::{At, Working};
use crate::gam::study::NormalEquations;
use crate::numeric::runtime::Runtime;

/// A step is as strict with many effects as with so many, which is about a curve's coefficients.
const COUNTED_LEVELS: f64 = 50.0;

/// The normal equations of the coefficients themselves, with any effects eliminated.
pub(in crate::gam) struct System {
    pub equations: NormalEquations,
    pub eliminated: Option<Eliminated>,
    /// The effects that go with coefficients of zero.
    pub(super) at_zero: DVector<f64>,
}

impl System {
    pub fn loadings(&self) -> Option<&DMatrix<f64>> {
        self.eliminated.as_ref().map(|own| &own.loadings)
    }

    /// Some coefficients, followed by the effects that go with them.
    pub fn complete(&self, coefficients: DVector<f64>) -> DVector<f64> {
        let Some(eliminated) = &self.eliminated else { return coefficients };
        let mut both = eliminated.extend(&coefficients);
        both.rows_range_mut(coefficients.len()..).axpy(1.0, &self.at_zero, 1.0);
        both
    }

    /// The matrix that measures a step, times one. The effects count as `COUNTED_LEVELS` at most.
    pub(super) fn image(&self, step: &DVector<f64>) -> DVector<f64> {
        let (gram, size) = (&self.equations.gram, self.equations.results.len());
        let mut image = gram * step.rows(0, size);
        if let Some(eliminated) = &self.eliminated {
            let mut own = step.rows_range(size..) + eliminated.loadings.tr_mul(&step.rows(0, size));
            let share = (COUNTED_LEVELS / own.len() as f64).min(1.0);
            own.iter_mut()
                .enumerate()
                .for_each(|(level, it)| *it *= share * eliminated.pivot(level));
            image += &eliminated.loadings * &own;
            image.extend(own.iter().copied());
        }
        image
    }

    /// Each pool's leverage through the effects, at the weights that the system has.
    pub fn leverages(&self, at: At, weights: &[f64], runtime: Runtime) -> Result<Vec<f64>> {
        let Some(own) = &self.eliminated else { return Ok(Vec::new()) };
        own.leverages((at.rows, at.state), weights, &own.pattern.inverse(&own.factor), runtime)
    }

    /// The same if its result were measured, as a state carries them.
    pub fn carried_leverages(
        &self,
        at: At,
        working: &Working,
        runtime: Runtime,
    ) -> Result<Arc<Vec<f64>>> {
        let mut leverages = self.leverages(at, &working.weights, runtime)?;
        for (own, share) in leverages.iter_mut().zip(&working.information) {
            *own /= *own + share * (1.0 - *own).max(0.0);
        }
        Ok(Arc::new(leverages))
    }

    /// Each pool's leverage through the coefficients, whose bread is given.
    pub fn dense_leverages(
        &self,
        At { rows, state, .. }: At,
        weights: &[f64],
        bread: &DMatrix<f64>,
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let forms = match &self.eliminated {
            Some(own) => {
                let images = bread * &own.loadings;
                rows.by_row(state, runtime, |_, row| own.form(row, bread, &images))?
            }
            None => rows.forms(state, bread, runtime)?,
        };
        Ok(forms.iter().zip(weights).map(|(form, weight)| (weight * form).max(0.0)).collect())
    }
}
