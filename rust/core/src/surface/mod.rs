//! Two or three covariates: product kernels, a bandwidth for each, and degrees 0 and 1.

mod cloud;
mod local;
mod search;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

pub use cloud::{Cloud, MAX_DIMENSIONS};
pub use search::{SurfaceSelection, cross_validate_surface};

use crate::backfit::Pools;
use crate::error::{Error, Result, ensure};
use crate::inference::Resamples;
use crate::local::{Lanes, Row, Systems, Triangle};
use crate::numeric::gmres;
use crate::numeric::runtime::Runtime;
use crate::numeric::sums::norm;
use crate::paper::PseudoResponses;
use crate::sample::Counts;
use crate::settings::{Method, Settings};
use cloud::Point;
use local::{Rows, Without, in_lanes};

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
        Self::counted(cloud, settings, cloud.bandwidths(bandwidths)?, Counts::default(), runtime)
    }

    fn counted(
        cloud: &Arc<Cloud>,
        settings: Settings,
        bandwidths: Point,
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let rows = Rows::new(cloud, settings, &counts);
        let responses = if settings.method == Method::Backfit {
            let pools = identified_pools(cloud, settings, counts)?;
            let curve = fixed_point(&rows, &pools, bandwidths, &pools.results, 1e-12, runtime)?;
            pseudo_responses(&pools, &curve, Some(&pools.results), runtime)?
        } else {
            paper_responses(cloud, settings, counts)
        };
        Ok(Self { rows, bandwidths, responses })
    }

    /// The data behind the surface.
    pub fn cloud(&self) -> &Cloud {
        &self.rows.cloud
    }

    /// The surface at each row of `x`. It is NaN where undefined, and outside the data's box.
    pub fn predict(&self, x: ArrayView2<f64>, runtime: Runtime) -> Result<Vec<f64>> {
        let points = self.cloud().locate(x)?;
        let values =
            self.rows.at(points.len(), self.bandwidths, &self.responses, runtime, |index| {
                Some((points[index]?, Without::Nobody))
            })?;
        Ok(values.into_iter().map(|value| self.cloud().sample.units.restore(value, 0)).collect())
    }

    /// Each resample's surface at the rows of `x`, and its bandwidths.
    pub fn bootstrap(
        &self,
        x: ArrayView2<f64>,
        resamples: Resamples,
        runtime: Runtime,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let (cloud, settings) = (&self.rows.cloud, self.rows.settings);
        let choose = |search, counts: &Counts, runtime: Runtime| {
            let found = search::select(cloud, settings, search, None, counts, runtime)?;
            found.best.map(|best| found.bandwidths[best].clone()).ok_or(Error::NoBandwidth)
        };
        let refit = |bandwidths: &[f64], counts, runtime: Runtime| {
            Self::counted(cloud, settings, cloud.bandwidths(bandwidths)?, counts, runtime)?
                .predict(x, runtime)
        };
        resamples.run(
            &cloud.sample,
            &self.bandwidths[..cloud.dimensions],
            x.nrows(),
            runtime,
            choose,
            refit,
        )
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
    settings.check_pools(&cloud.sample)
}

fn paper_responses(cloud: &Cloud, settings: Settings, counts: Counts) -> Vec<Lanes> {
    let pseudo = PseudoResponses::new(Arc::clone(&cloud.sample), counts);
    let response = |person| {
        if settings.method == Method::Marginal {
            pseudo.response(person)
        } else {
            cloud.sample.z[person]
        }
    };
    in_lanes((0..cloud.points.len()).map(response))
}

/// The pools, if their mean covariates determine a plane.
fn identified_pools(cloud: &Cloud, settings: Settings, counts: Counts) -> Result<Pools> {
    let (sample, pools) = (&cloud.sample, Pools::new(&cloud.sample, counts, Runtime::INLINE)?);
    let mut triangle = Triangle::<3>::new();
    for (pool, &weight) in pools.weights.iter().enumerate() {
        // Starting from the lowest value keeps a mean that never varies from passing as noise near zero.
        let mean = |axis: usize| {
            sample
                .people_of(pool)
                .map(|person| {
                    sample.share[person] * (cloud.points[person][axis] - cloud.margins[axis][0])
                })
                .sum()
        };
        triangle.add(&Row::new(weight, [1.0, mean(0), mean(1)], 0.0));
    }
    if settings.degree == 0 || triangle.is_defined() {
        Ok(pools)
    } else {
        Err(Error::NotIdentified)
    }
}

fn pseudo_responses(
    pools: &Pools,
    curve: &[f64],
    results: Option<&[f64]>,
    runtime: Runtime,
) -> Result<Vec<Lanes>> {
    let sums = pools.pseudo_sums(curve, results, runtime)?;
    Ok(in_lanes(
        pools
            .value_weights
            .iter()
            .zip(sums)
            .map(|(&weight, sum)| if weight > 0.0 { sum / weight } else { 0.0 }),
    ))
}

/// The fixed point of `backfit` at each person, to a fraction of the results' size.
fn fixed_point(
    rows: &Rows,
    pools: &Pools,
    bandwidths: Point,
    results: &[f64],
    accuracy: f64,
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let points = &rows.cloud.points;
    let change = |curve: &[f64], results, sign: f64| {
        let counts = |person: usize| pools.value_weights[person] > 0.0;
        let responses = pseudo_responses(pools, curve, results, runtime)?;
        let smooth = rows.at(points.len(), bandwidths, &responses, runtime, |person| {
            counts(person).then_some((points[person], Without::Nobody))
        })?;
        Ok((0..points.len())
            .map(
                |person| if counts(person) { sign * (smooth[person] - curve[person]) } else { 0.0 },
            )
            .collect())
    };
    gmres::solve(
        vec![0.0; points.len()],
        accuracy * norm(results),
        |curve| change(curve, Some(results), 1.0),
        |step| change(step, None, -1.0),
        |step| Ok(step.to_vec()),
    )
}
