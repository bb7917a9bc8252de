//! `individual`: ordinary local polynomial regression, equation (2.1). It minimises
//!
//!   sum over people of  w_i K_i (Y_i - f(X_i))^2,
//!
//! where Y_i is the person's own response, so it needs pools of one. The symbols are in [`super`].
//!
//! `marginal` and `backfit` apply the same smoother to pseudo responses. People at the same x are
//! merged into one row, which leaves the fit as it is.

use std::sync::Arc;

use crate::error::Result;
use crate::local::window::{Cursor, Pass, Shape, Sources, WindowSums, shift_powers};
use crate::local::{Estimator, Row, Systems, Triangle, powers};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::sample::Sample;
use crate::settings::Settings;

#[derive(Debug)]
struct Values {
    sample: Arc<Sample>,
    n_regressors: usize,
    weights: Arc<Vec<f64>>,
    sums: Vec<f64>,
}

#[derive(Debug)]
pub(crate) struct Ordinary(WindowSums<Values>);

impl Ordinary {
    /// Takes the sum of the weights, and of weight times response, at each distinct x.
    pub fn new(
        sample: Arc<Sample>,
        settings: Settings,
        weights: Arc<Vec<f64>>,
        sums: Vec<f64>,
        runtime: Runtime,
    ) -> Result<Self> {
        let values = Values { sample, n_regressors: settings.n_regressors(), weights, sums };
        Ok(Self(WindowSums::new(values, settings.kernel, runtime)?))
    }

    /// The fit at a point.
    pub fn triangle<const P: usize>(&self, point: f64, bandwidth: f64) -> Triangle<P> {
        self.0.factorise(point, bandwidth)
    }
}

impl Shape<2, 2> for Values {
    #[inline(always)]
    fn vectors<S: Simd>(stored: [f64x4<S>; 2], _: f64x4<S>) -> [f64x4<S>; 2] {
        stored
    }
}

impl Sources for Values {
    fn positions(&self) -> &[f64] {
        &self.sample.values
    }

    fn n_regressors(&self) -> usize {
        self.n_regressors
    }

    fn width(&self) -> usize {
        2
    }

    fn regressor_powers(&self) -> usize {
        2 * (self.n_regressors - 1)
    }

    fn slot(&self, a: usize, b: usize) -> usize {
        if b == self.n_regressors { 2 * a + 1 } else { 2 * (a + b) }
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    #[inline(always)]
    fn row<const P: usize>(&self, source: usize, s: f64) -> Row<P> {
        let weight = self.weights[source];
        Row::new(weight, powers(s), if weight > 0.0 { self.sums[source] / weight } else { 0.0 })
    }

    fn accumulate(&self, pass: Pass) {
        pass.run::<Self, 2, 2>(self.positions(), [&self.weights, &self.sums]);
    }

    fn shift(&self, moments: &mut [f64], shift: f64) {
        shift_powers::<2>(moments, shift);
    }
}

impl Estimator for Ordinary {
    type Cursor = Cursor;

    fn fill(
        &self,
        cursor: &mut Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        self.0.fill(cursor, points, bandwidth, retry, systems);
    }

    fn can_retry(&self) -> bool {
        self.0.can_retry()
    }

    fn factorise<const P: usize>(&self, _: &mut Cursor, point: f64, bandwidth: f64) -> Triangle<P> {
        self.triangle(point, bandwidth)
    }
}
