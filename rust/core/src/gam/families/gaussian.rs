//! Results whose mean is the predictor itself, from people of constant variance.

use super::variance::{covariate_error_shares, weights};
use super::{Assay, At, AtLanes, Family, InLanes, Power, Working, WorkingInLanes};
use crate::error::Result;
use crate::gam::link::Link;
use crate::gam::study::Rows;
use crate::numeric::runtime::Runtime;
use crate::pooling::Scale;

#[derive(Debug)]
pub(super) struct Gaussian {
    z: Vec<f64>,
    scale: Scale,
    relative_variances: Vec<f64>,
}

impl Gaussian {
    pub fn boxed(rows: &Rows, assay: &Assay) -> Result<Box<dyn Family>> {
        let scale = rows.pooling.scale;
        Ok(Box::new(Self {
            z: rows.results.iter().map(|z| (z - scale.centre) / scale.unit).collect(),
            scale,
            relative_variances: rows.in_order(assay.relative_variances)?,
        }))
    }

    /// The problem if covariates have no error.
    fn least_squares(&self, at: At, runtime: Runtime) -> Result<Working> {
        let importance =
            |pool: usize| at.importance[pool] / self.relative_variances.get(pool).unwrap_or(&1.0);
        Ok(Working {
            weights: weights(at, importance, |_| 1.0, runtime)?,
            residuals: self.z.iter().zip(&at.state.fitted).map(|(z, fitted)| z - fitted).collect(),
            ..Working::default()
        })
    }
}

impl Family for Gaussian {
    fn link(&self) -> Link {
        Link::Identity
    }

    fn scale(&self) -> Scale {
        self.scale
    }

    fn working(&self, at: At, _: Power, runtime: Runtime) -> Result<Working> {
        let mut working = self.least_squares(at, runtime)?;
        if !self.is_least_squares(at.rows) {
            let precisions = weights(at, |_| 1.0, |_| 1.0, runtime)?;
            let shares = covariate_error_shares(at, &precisions, &working.residuals, runtime)?;
            working.weights.iter_mut().zip(shares).for_each(|(each, share)| *each /= 1.0 + share);
        }
        Ok(working)
    }

    fn start(&self, at: At, runtime: Runtime) -> Result<Option<Working>> {
        self.least_squares(at, runtime).map(Some)
    }

    fn is_least_squares(&self, rows: &Rows) -> bool {
        rows.quadrature_nodes == 1
    }

    fn in_lanes(&self) -> Option<&dyn InLanes> {
        Some(self)
    }
}

impl InLanes for Gaussian {
    fn work_in_lanes(&self, at: AtLanes, _: f64, working: &mut WorkingInLanes) {
        let AtLanes { rows, state, importance } = at;
        working.resize(self.z.len(), false);
        for (pool, z) in self.z.iter().enumerate() {
            let variance = rows.pooling.mean(pool, |person| rows.own_share[person]);
            let precision = (variance * self.relative_variances.get(pool).unwrap_or(&1.0)).recip();
            working.weights[pool] = importance[pool].map(|own| own * precision);
            working.residuals[pool] = state.fitted[pool].map(|fitted| z - fitted);
        }
    }
}
