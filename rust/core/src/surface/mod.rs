//! Two or three covariates: product kernels, a bandwidth for each, and degrees 0 and 1.

mod backfit;
mod cloud;
mod local;
mod search;
mod smoother;

use std::sync::Arc;

use ndarray::ArrayView2;

pub use cloud::{Cloud, MAX_DIMENSIONS};
pub use search::cross_validate_surface;
pub(crate) use search::select;

use crate::error::{Result, ensure};
use crate::local::{Lanes, Systems};
use crate::numeric::runtime::Runtime;
use crate::paper::PseudoResponses;
use crate::pooling::Counts;
use crate::settings::{Method, Settings};
use backfit::{Equation, identified_pools};
use cloud::Point;
use local::{Rows, Without, in_lanes};
use smoother::{Places, Smoother};

/// Parallel work takes the points in pieces of this length.
const PIECE: usize = 64;

/// An estimator on a cloud, at one set of bandwidths.
#[derive(Debug)]
pub struct Surface {
    rows: Rows,
    bandwidths: Point,
    responses: Vec<Lanes>,
}

impl Surface {
    /// Fits a surface.
    pub fn new(
        cloud: &Arc<Cloud>,
        settings: Settings,
        bandwidths: &[f64],
        runtime: Runtime,
    ) -> Result<Self> {
        check(cloud, settings)?;
        Self::counted(cloud, settings, bandwidths, Counts::default(), runtime)
    }

    /// Fits counted pools.
    pub(crate) fn counted(
        cloud: &Arc<Cloud>,
        settings: Settings,
        bandwidths: &[f64],
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let bandwidths = cloud.bandwidths(bandwidths)?;
        let rows = Rows::new(cloud, settings, &counts);
        let responses = if settings.method == Method::Backfit {
            let pools = identified_pools(cloud, settings, counts)?;
            let places = Places::new(cloud, &pools);
            let smoother = Smoother::new((&rows, &places), bandwidths, false, runtime)?;
            Equation { pools: &pools, smoother }.solve(runtime)?
        } else {
            paper_responses(cloud, settings, &counts)
        };
        Ok(Self { rows, bandwidths, responses })
    }

    /// The data behind the surface.
    pub fn cloud(&self) -> &Arc<Cloud> {
        &self.rows.cloud
    }

    /// The surface at each row of `x`. It is NaN where undefined, and outside the data's box.
    pub fn predict(&self, x: ArrayView2<f64>, runtime: Runtime) -> Result<Vec<f64>> {
        let points = self.cloud().locate(x)?;
        let values =
            self.rows.at(points.len(), self.bandwidths, &self.responses, runtime, |index| {
                Some((points[index]?, Without::Nobody))
            })?;
        Ok(values.into_iter().map(|value| self.cloud().pooling.scale.restore(value)).collect())
    }

    pub(crate) fn settings(&self) -> Settings {
        self.rows.settings
    }

    pub(crate) fn bandwidths(&self) -> &[f64] {
        &self.bandwidths[..self.cloud().dimensions]
    }
}

impl Cloud {
    fn bandwidths(&self, given: &[f64]) -> Result<Point> {
        ensure(
            given.len() == self.dimensions
                && given.iter().all(|&bandwidth| bandwidth > 0.0 && bandwidth.is_finite()),
            "bandwidth must have one positive number for each covariate.",
        )?;
        Ok(std::array::from_fn(|axis| {
            given.get(axis).map_or(1.0, |bandwidth| bandwidth.clamp(1e-300, 1e300))
        }))
    }
}

impl Rows {
    /// The estimates at `count` points, and NaN where `request` gives none.
    fn at(
        &self,
        count: usize,
        bandwidths: Point,
        responses: &[Lanes],
        runtime: Runtime,
        request: impl Fn(usize) -> Option<(Point, Without)> + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![f64::NAN; count];
        runtime.for_pieces(&mut values, PIECE, |offset, values| {
            let mut systems = Systems::default();
            for (index, value) in (offset..).zip(values) {
                runtime.check()?;
                if let Some((point, without)) = request(index) {
                    *value = self.estimate(point, bandwidths, responses, without, &mut systems);
                }
            }
            Ok(())
        })?;
        Ok(values)
    }
}

fn check(cloud: &Cloud, settings: Settings) -> Result<()> {
    ensure(settings.degree <= 1, "With several covariates, degree must be 0 or 1.")?;
    ensure(
        settings.method != Method::Backfit || cloud.dimensions == 2,
        "backfit takes at most two covariates.",
    )?;
    settings.check_pools(&cloud.pooling)
}

fn paper_responses(cloud: &Cloud, settings: Settings, counts: &Counts) -> Vec<Lanes> {
    let pseudo = PseudoResponses::new(&cloud.pooling, counts);
    let response = |person| {
        if settings.method == Method::Marginal {
            pseudo.response(person)
        } else {
            cloud.pooling.z[person]
        }
    };
    in_lanes((0..cloud.points.len()).map(response))
}
