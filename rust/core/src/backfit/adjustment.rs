//! Linear terms beside the curve, by Speckman's method.
//!
//! `backfit` is linear in the results. So take the smooth part out of the results and out of each
//! term's pool means, and regress what is left of the one on what is left of the others.

use nalgebra::{DMatrix, DVector};

use super::equation::Equation;
use super::pools::Pools;
use crate::error::{Error, Result};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::bulk_span;
use crate::settings::Settings;

/// A term is lost in the curve and the earlier terms if less of its variation than this is left.
const LEAST_LEFT: f64 = 1e-7;

#[derive(Debug)]
pub(crate) struct Adjustment {
    pub coefficients: DVector<f64>,
    /// The curve that is fitted to each term's pool means, at the distinct x.
    pub curves: Vec<Vec<f64>>,
    /// The terms' pool means, with their smooth part taken out. A column for each term.
    pub rough: DMatrix<f64>,
    /// W R (R'WR)^-1, for R = `rough`. Its transpose takes the rough part of the results to the
    /// coefficients.
    pub rough_effects: DMatrix<f64>,
}

impl Adjustment {
    /// Returns nothing if the sample has no terms.
    pub(super) fn new(
        pools: &Pools,
        equation: &Equation,
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let terms = &pools.sample.terms;
        if terms.is_empty() {
            return Ok(None);
        }
        let split = |values: &[f64]| {
            let curve = equation.fixed_point(values, runtime)?;
            let smooth = DVector::from_vec(pools.means(&curve, runtime)?);
            Ok((curve, DVector::from_column_slice(values) - smooth))
        };
        let (curves, columns): (_, Vec<DVector<f64>>) =
            terms.as_slice().chunks(terms.nrows()).map(split).collect::<Result<_>>()?;
        let (rough, weights) =
            (DMatrix::from_columns(&columns), DVector::from_column_slice(&pools.weights));
        let weighted = DMatrix::from_fn(rough.nrows(), rough.ncols(), |pool, term| {
            weights[pool] * rough[(pool, term)]
        });
        let gram = rough.tr_mul(&weighted);

        let least = |term: usize| {
            LEAST_LEFT * terms.column(term).component_mul(&weights).dot(&terms.column(term))
        };
        Cholesky::with_pivots_over(gram.clone(), least).map_err(Error::TermNotIdentified)?;
        let rough_effects = weighted * gram.try_inverse().ok_or(Error::TermNotIdentified(0))?;
        Ok(Some(Self {
            coefficients: rough_effects.tr_mul(&split(&pools.results)?.1),
            curves,
            rough,
            rough_effects,
        }))
    }

    /// The part of the pools' results that the curve is to explain.
    pub fn remainder(&self, pools: &Pools) -> Vec<f64> {
        let explained = &pools.sample.terms * &self.coefficients;
        pools.results.iter().zip(&explained).map(|(result, part)| result - part).collect()
    }
}

/// Takes a first estimate of the terms out of the results, so that a bandwidth can be chosen. It
/// comes from a narrow window, which leaves little of the curve for the terms to pick up.
pub(crate) fn remove_terms(pools: &mut Pools, settings: Settings, runtime: Runtime) -> Result<()> {
    if pools.sample.terms.is_empty() {
        return Ok(());
    }
    let span = bulk_span(pools.x()) / settings.kernel.half_width();
    let estimate = |degree, bandwidth| {
        Adjustment::new(
            pools,
            &Equation::new(pools, Settings { degree, ..settings }, bandwidth, runtime)?,
            runtime,
        )
    };
    let adjustment = match estimate(2, span / 5.0) {
        Err(Error::NotIdentified | Error::TermNotIdentified(_)) => {
            estimate(settings.degree.min(1), span)?
        }
        other => other?,
    };
    if let Some(adjustment) = adjustment {
        pools.results = adjustment.remainder(pools);
    }
    Ok(())
}
