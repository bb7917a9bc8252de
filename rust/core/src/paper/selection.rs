//! Choosing the bandwidth of the paper's estimators: a grid, then refinement around its best point.

use std::sync::Arc;

use super::criteria::CrossValidation;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::pooling::Counts;
use crate::sample::Sample;
use crate::search::{Search, Selection, best, log_spaced, refine};
use crate::settings::Settings;

/// The size of the first grid. A large study's score is smooth enough for a coarser one.
const fn grid_points(people: usize) -> usize {
    if people < 50_000 { 32 } else { 14 }
}

const EXTENSION_POINTS: usize = 8;
const REFINEMENTS: usize = 2;

/// Scores the given bandwidths, in the core's units, or searches for the best if there are none.
pub(crate) fn select(
    sample: &Arc<Sample>,
    settings: Settings,
    search: Search,
    bandwidths: Option<&[f64]>,
    counts: &Counts,
    runtime: Runtime,
) -> Result<Selection> {
    let validation =
        CrossValidation::new(sample, settings, search.criterion, search.trim, counts, runtime)?;
    let score_all = |bandwidths: &[f64]| {
        runtime.map(bandwidths.len(), |index| {
            Ok((bandwidths[index], validation.score(bandwidths[index], runtime)?))
        })
    };
    if let Some(bandwidths) = bandwidths {
        return Ok(Selection::of_curve(sample.units, settings.degree, &score_all(bandwidths)?));
    }

    let limits = Limits::new(sample, settings.kernel.half_width())?;
    let points = grid_points(sample.x.len());
    let mut scored = score_all(&log_spaced(limits.low, limits.high, points))?;
    if best(&scored).is_none_or(|best| best == points - 1) && limits.highest > 1.5 * limits.high {
        scored.extend(score_all(
            &log_spaced(limits.high, limits.highest, EXTENSION_POINTS + 1)[1..],
        )?);
    }
    if best(&scored) == Some(0) && limits.lowest < limits.low / 1.1 {
        scored.splice(
            ..0,
            score_all(
                &log_spaced(limits.lowest, limits.low, EXTENSION_POINTS + 1)[..EXTENSION_POINTS],
            )?,
        );
    }
    refine(&mut scored, REFINEMENTS, score_all)?;
    Ok(Selection::of_curve(sample.units, settings.degree, &scored))
}

/// The bandwidths to try: usually `low` to `high`, and never beyond the other two.
struct Limits {
    lowest: f64,
    low: f64,
    high: f64,
    highest: f64,
}

impl Limits {
    pub fn new(sample: &Sample, half_width: f64) -> Result<Self> {
        let values = &sample.values;
        ensure(values.len() > 1, "x is constant.")?;
        let range = values[values.len() - 1] - values[0];
        // The span of the bulk, which neither outliers nor one very common value distorts.
        let cut = values.len().div_ceil(100).min((values.len() - 2) / 4);
        let span = range.min(1.5 * (values[values.len() - 1 - cut] - values[cut]));
        // Windows narrower than the gaps between tied values all hold the same people.
        let gap = values.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        let low = (span * (sample.x.len() as f64).powf(-0.75)).max(0.7 * gap);
        let lowest = (low / 16.0).max(0.7 * gap);
        let [lowest, low, high, highest] =
            [lowest, low, 2.0 * span, 2.0 * range].map(|width| width / half_width);
        Ok(Self { lowest, low, high, highest })
    }
}
