//! Choosing the degree and bandwidth of `backfit`, on the coarse system.

use nalgebra::{DMatrix, DVector};

use super::coarse::{Coarse, bandwidths_to_reach};
use super::lack_of_fit::has_finer_detail;
use super::pilot::{FIRST_NODES, MOST_ZOOM, ZOOMS, can_zoom, coarse_at, pilot};
use super::pools::Pools;
use super::widening::Widening;
use crate::error::{Error, Result, ensure};
use crate::local::kernel::Kernel;
use crate::numeric::runtime::Runtime;
use crate::numeric::sorted::{bulk_span, central_range};
use crate::search::{Criterion, Search, Selection, best, log_spaced, refine};
use crate::settings::Settings;

/// The ratio between neighbouring bandwidths, before refinement.
const STEP: f64 = 1.45;

type Scored = Vec<(f64, f64)>;

/// The coarse system with a rule for scoring it.
struct Judge<'a> {
    pools: &'a Pools,
    coarse: Coarse,
    kernel: Kernel,
    central: (f64, f64),
    /// The nodes with data, counting each tight cluster once.
    landmarks: Vec<f64>,
    rule: Rule,
}

enum Rule {
    /// The mean squared distance from a pilot curve.
    Pilot {
        pilot: DVector<f64>,
        metric: DMatrix<f64>,
    },
    Gcv,
}

pub(crate) fn select(
    pools: &Pools,
    settings: Settings,
    search: Search,
    bandwidths: Option<&[f64]>,
    runtime: Runtime,
) -> Result<Selection> {
    let sample = &pools.sample;
    let is_possible = |degree: &usize| {
        *degree == 1 || (*degree < sample.values.len() && 2 * degree + 2 <= sample.pools.len())
    };
    let degrees: Vec<usize> = if search.choose_degree {
        (1..=3).filter(is_possible).collect()
    } else {
        vec![settings.degree]
    };
    let (span, half_width) = (bulk_span(pools.x()), settings.kernel.half_width());
    let finest = bandwidths
        .unwrap_or_default()
        .iter()
        .copied()
        .fold(span / FIRST_NODES / MOST_ZOOM, f64::min);
    let widenings = runtime.map(degrees.len(), |index| {
        Ok(pools.widening(degrees[index] + 1, settings.kernel, finest).ok())
    })?;
    let candidates: Vec<(usize, Widening)> = degrees
        .into_iter()
        .zip(widenings)
        .filter_map(|(degree, widening)| Some((degree, widening?)))
        .collect();
    if candidates.is_empty() {
        return Err(Error::NotIdentified);
    }
    // A window at the end of the range must still hold a node for each coefficient, and one more.
    let nodes_per_bandwidth = |degree: usize| (degree.max(1) as f64 + 1.5) / half_width;
    // The position of the degree that has the lowest score. The lower degree wins a tie.
    let winner = |scored: &[Scored]| {
        let lowest: Scored = scored
            .iter()
            .enumerate()
            .map(|(index, own)| (-(index as f64), best(own).map_or(f64::INFINITY, |at| own[at].1)))
            .collect();
        best(&lowest).unwrap_or(0)
    };

    let mut scored: Vec<Scored> = Vec::new();
    if let Some(bandwidths) = bandwidths {
        let smallest = bandwidths.iter().copied().fold(f64::INFINITY, f64::min);
        let needed =
            span / FIRST_NODES * nodes_per_bandwidth(candidates[candidates.len() - 1].0) / smallest;
        let judge =
            Judge::new(pools, settings.kernel, search, needed.clamp(1.0, MOST_ZOOM), runtime)?;
        for candidate in &candidates {
            scored.push(judge.score_all(candidate, bandwidths, runtime)?);
        }
    } else {
        let mut widest = vec![4.0 * span / half_width; candidates.len()];
        // A resample starts on nodes that resolve well the bandwidth of its fit.
        let near = search.near.map(|near| near / sample.units.x);
        let resolved = 1.6 * span / FIRST_NODES * nodes_per_bandwidth(candidates[0].0);
        let first = near.map_or(1.0, |near| (resolved / near).max(1.0));
        for zoom in ZOOMS.map(|zoom| (first * zoom).min(MOST_ZOOM)) {
            let judge = Judge::new(pools, settings.kernel, search, zoom, runtime)?;
            let narrowest = |degree| judge.coarse.basis.spacing * nodes_per_bandwidth(degree);
            scored = runtime.map(candidates.len(), |index| {
                judge.descend(
                    &candidates[index],
                    (widest[index], narrowest(candidates[index].0)),
                    near,
                    runtime,
                )
            })?;
            let chosen = winner(&scored);
            let Some(at) = best(&scored[chosen]) else { break };
            let ((degree, widening), bandwidth, coarse) =
                (&candidates[chosen], scored[chosen][at].0, &judge.coarse);
            let misses_detail = || {
                // The second solve leaves an error that is small beside even slight noise.
                let improve = |curve: DVector<f64>| {
                    let (size, kernel) = (degree + 1, settings.kernel);
                    Some(coarse.departure(&curve, size, kernel, bandwidth, widening)? + curve)
                };
                let curve = improve(DVector::zeros(coarse.basis.len())).and_then(improve);
                curve.map_or(Ok(false), |curve| {
                    has_finer_detail(pools, &coarse.basis, curve.as_slice(), runtime)
                })
            };
            if !(can_zoom(pools, coarse, zoom)
                && (bandwidth < 1.2 * narrowest(*degree) || misses_detail()?))
            {
                break;
            }
            for (widest, own) in widest.iter_mut().zip(&scored) {
                *widest = best(own).map_or(*widest, |at| widest.min(3.0 * own[at].0));
            }
        }
    }
    let chosen = winner(&scored);
    Ok(Selection::of_curve(sample.units, candidates[chosen].0, &scored[chosen]))
}

impl<'a> Judge<'a> {
    fn new(
        pools: &'a Pools,
        kernel: Kernel,
        search: Search,
        zoom: f64,
        runtime: Runtime,
    ) -> Result<Self> {
        ensure(
            matches!(search.criterion, Criterion::Pilot | Criterion::Gcv),
            "The method backfit accepts only the criteria pilot and gcv.",
        )?;
        let (sample, x) = (&pools.sample, pools.x());
        let span = bulk_span(x);
        let coarse = coarse_at(pools, zoom, runtime)?;
        let central = Some(central_range(x, search.trim)?)
            .filter(|(low, high)| low < high)
            .unwrap_or((x[0], x[x.len() - 1]));

        let rule = if search.criterion == Criterion::Gcv {
            Rule::Gcv
        } else {
            let inside = sample.values.partition_point(|&x| x < central.0)
                ..sample.values.partition_point(|&x| x <= central.1);
            let weights = &pools.site_weights[inside.clone()];
            let mut metric = coarse.basis.gram(&sample.values[inside], weights);
            metric /= weights.iter().sum::<f64>();
            // A curve that swings wildly across a gap is charged for it, though nobody is there.
            let nodes = &coarse.basis.nodes;
            for probe in (0..nodes.len()).filter(|&node| {
                coarse.basis.is_probe[node] && (central.0..central.1).contains(&nodes[node])
            }) {
                metric[(probe, probe)] +=
                    0.25 * ((nodes[probe + 1] - nodes[probe - 1]) / span).min(1.0);
            }
            Rule::Pilot { pilot: pilot(pools, &coarse, zoom, runtime)?, metric }
        };
        let mut landmarks = coarse.occupied.clone();
        landmarks.dedup_by(|next, kept| *next - *kept < 0.25 * coarse.basis.spacing);
        Ok(Self { pools, coarse, kernel, central, landmarks, rule })
    }

    /// Scores ever narrower bandwidths until they are clearly past the best, and refines that.
    /// With a bandwidth that the best should be `near`, it walks downhill from there instead.
    fn descend(
        &self,
        candidate: &(usize, Widening),
        (widest, narrowest): (f64, f64),
        near: Option<f64>,
        runtime: Runtime,
    ) -> Result<Scored> {
        let widest = widest.max(STEP * narrowest);
        let steps = ((widest / narrowest).ln() / STEP.ln()).ceil() as usize;
        let (grid, mut scored) = (log_spaced(widest, narrowest, steps + 1), Scored::new());
        if let Some(near) = near {
            let middle = grid.partition_point(|&each| each > near * STEP.sqrt()).min(steps);
            let (mut first, mut end) = (middle.saturating_sub(1), (middle + 2).min(grid.len()));
            scored = self.score_all(candidate, &grid[first..end], runtime)?;
            loop {
                let at = best(&scored);
                if first > 0 && at.is_none_or(|at| at == 0) {
                    first -= 1;
                    scored.splice(0..0, self.score_all(candidate, &grid[first..=first], runtime)?);
                } else if end < grid.len() && at.is_none_or(|at| at + 1 == scored.len()) {
                    scored.extend(self.score_all(candidate, &grid[end..=end], runtime)?);
                    end += 1;
                } else {
                    break;
                }
            }
        }
        for pair in grid.chunks(2).filter(|_| near.is_none()) {
            scored.extend(self.score_all(candidate, pair, runtime)?);
            // The distance from the pilot is smooth in the bandwidth, but GCV is not.
            let is_past = |at: usize| {
                scored.len() > at + 3 && scored[scored.len() - 1].1 > 4.0 * scored[at].1
            };
            if matches!(self.rule, Rule::Pilot { .. }) && best(&scored).is_some_and(is_past) {
                break;
            }
        }
        scored.reverse();
        refine(&mut scored, 1, |bandwidths| self.score_all(candidate, bandwidths, runtime))?;
        Ok(scored)
    }

    fn score_all(
        &self,
        (degree, widening): &(usize, Widening),
        bandwidths: &[f64],
        runtime: Runtime,
    ) -> Result<Scored> {
        runtime.map(bandwidths.len(), |index| {
            Ok((bandwidths[index], self.score(degree + 1, bandwidths[index], widening)))
        })
    }

    fn score(&self, n_regressors: usize, bandwidth: f64, widening: &Widening) -> f64 {
        let coarse = &self.coarse;
        // A window with too few landmarks cannot be judged here. It would also fit its polynomial
        // to the noise within clusters, and swing wildly between them.
        let nodes = &coarse.basis.nodes;
        let central = &nodes[nodes.partition_point(|&node| node < self.central.0)
            ..nodes.partition_point(|&node| node <= self.central.1)];
        let needed = bandwidths_to_reach(&self.landmarks, central, n_regressors + 1, self.kernel);
        if needed.zip(widening.bandwidths(central, bandwidth)).any(|(needed, own)| needed > own) {
            return f64::INFINITY;
        }
        let score = match &self.rule {
            Rule::Pilot { pilot, metric } => coarse
                .departure(pilot, n_regressors, self.kernel, bandwidth, widening)
                .map(|distance| distance.dot(&(metric * &distance))),
            Rule::Gcv => {
                coarse.system(n_regressors, self.kernel, bandwidth, widening).map(|system| {
                    let curve = system.solve(&coarse.results);
                    let squares = coarse.squares
                        + curve.dot(&(&coarse.between * &curve - 2.0 * &coarse.results));
                    self.pools.gcv(
                        squares.max(1e-13 * coarse.squares),
                        system.solution_matrix().dot(&coarse.between),
                    )
                })
            }
        };
        score.filter(|score| score.is_finite()).map_or(f64::INFINITY, |score| score.max(0.0))
    }
}
