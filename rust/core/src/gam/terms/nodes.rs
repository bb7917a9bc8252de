//! Where a model's curve has its nodes.

use std::iter::repeat_n;

use super::Basis;
use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;
use crate::numeric::scale::is_moderate;
use crate::numeric::sorted::{self, bulk_span};

/// Puts about `count` nodes across the bulk of some values, with more where they crowd and in
/// their tails. The inner nodes are rounded, so that a shared model holds nobody's own value.
/// `repeats` says how many people have each.
pub fn place_nodes(
    values: &[f64],
    repeats: Option<&[u32]>,
    count: usize,
    runtime: Runtime,
) -> Result<Vec<f64>> {
    ensure(is_moderate(values), "A covariate must lie between -1e300 and 1e300.")?;
    let x = ascending(values.iter().copied(), repeats, runtime)?;
    ensure(x.first() < x.last() && count > 1, "A curve needs a covariate that varies.")?;
    let placed = Basis::new(&x, bulk_span(&x) / count as f64, (count * 8 / 5).max(12)).nodes;
    let mut nodes = placed.clone();
    for (node, around) in nodes[1..].iter_mut().zip(placed.windows(3)) {
        let gap = (around[1] - around[0]).min(around[2] - around[1]);
        let per_unit = 10f64.powi((0.7 - gap.log10()).ceil() as i32);
        let rounded = (*node * per_unit).round() / per_unit;
        *node = if (rounded - *node).abs() < 0.25 * gap { rounded } else { *node };
    }
    Ok(nodes)
}

/// Sorts some values, each as often as `repeats` says.
pub(super) fn ascending(
    values: impl Iterator<Item = f64>,
    repeats: Option<&[u32]>,
    runtime: Runtime,
) -> Result<Vec<f64>> {
    let count = |row: usize| repeats.map_or(1, |all| all.get(row).copied().unwrap_or(0));
    let mut runs: Vec<_> =
        values.enumerate().map(|(row, value)| (value + 0.0, count(row))).collect();
    if !runs.is_sorted_by(|a, b| a.0 <= b.0) {
        runs = sorted::sort(runs, runtime)?;
    }
    let mut sorted = Vec::with_capacity(runs.iter().map(|run| run.1 as usize).sum());
    runs.into_iter().for_each(|(value, count)| sorted.extend(repeat_n(value, count as usize)));
    Ok(sorted)
}
