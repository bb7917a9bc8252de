//! Choosing the bandwidth of a curve, by its method's own search.

use std::sync::Arc;

use crate::backfit::{self, Noise, Pools};
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::paper;
use crate::pooling::Counts;
use crate::sample::Sample;
use crate::search::{Search, Selection};
use crate::settings::{Method, Settings};

/// Scores the given bandwidths, or searches for the best if there are none.
pub fn cross_validate(
    sample: &Arc<Sample>,
    settings: Settings,
    search: Search,
    bandwidths: Option<&[f64]>,
    noise: Option<Arc<Noise>>,
    runtime: Runtime,
) -> Result<Selection> {
    settings.check()?;
    ensure(bandwidths.is_none_or(|given| !given.is_empty()), "There are no bandwidths to score.")?;
    let scale = |given: &[f64]| {
        given.iter().map(|&h| sample.scaled_bandwidth(h)).collect::<Result<Vec<_>>>()
    };
    let scaled = bandwidths.map(scale).transpose()?;
    let found =
        select(sample, settings, search, scaled.as_deref(), noise, &Counts::default(), runtime)?;
    Ok(Selection { bandwidths: bandwidths.map_or(found.bandwidths, <[f64]>::to_vec), ..found })
}

/// The same on counted pools, with the bandwidths in the core's units.
pub(crate) fn select(
    sample: &Arc<Sample>,
    settings: Settings,
    search: Search,
    bandwidths: Option<&[f64]>,
    noise: Option<Arc<Noise>>,
    counts: &Counts,
    runtime: Runtime,
) -> Result<Selection> {
    if settings.method == Method::Backfit {
        let mut pools = Pools::with_noise(sample, counts.clone(), noise, runtime)?;
        backfit::remove_terms(&mut pools, settings, runtime)?;
        return backfit::select(&pools, settings, search, bandwidths, runtime);
    }
    paper::select(sample, settings, search, bandwidths, counts, runtime)
}
