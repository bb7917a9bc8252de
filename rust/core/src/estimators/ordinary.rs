//! Ordinary local polynomial regression, with the people at each distinct x merged into one row.

use std::sync::Arc;

use crate::error::Result;
use crate::local::{Estimator, Row, Systems, powers};
use crate::runtime::Runtime;
use crate::sample::Sample;
use crate::settings::Settings;
use crate::simd::*;
use crate::sorted::window;
use crate::window::{Cursor, Pass, Shape, Sources, WindowSums, shift_powers};

#[derive(Debug)]
struct Values {
    sample: Arc<Sample>,
    terms: usize,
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
        let values = Values { sample, terms: settings.terms(), weights, sums };
        Ok(Self(WindowSums::new(values, settings.kernel, runtime)?))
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

    fn terms(&self) -> usize {
        self.terms
    }

    fn width(&self) -> usize {
        2
    }

    fn regressor_powers(&self) -> usize {
        2 * (self.terms - 1)
    }

    fn slot(&self, a: usize, b: usize) -> usize {
        if b == self.terms { 2 * a + 1 } else { 2 * (a + b) }
    }

    fn weights(&self) -> &[f64] {
        &self.weights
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

    fn rows<const P: usize>(&self, point: f64, bandwidth: f64, mut visit: impl FnMut(Row<P>)) {
        let (kernel, x) = (self.0.kernel, self.0.sources.positions());
        let Values { weights, sums, .. } = &self.0.sources;
        for value in window(x, point, kernel.support() * bandwidth) {
            let (weight, distance) = (weights[value], x[value] - point);
            if weight > 0.0 {
                visit(Row::new(
                    weight * kernel.weight(distance, bandwidth),
                    powers(distance),
                    sums[value] / weight,
                ));
            }
        }
    }
}
