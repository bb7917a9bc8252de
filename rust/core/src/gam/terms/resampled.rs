//! Weighted sums of means, at the coefficients of many resamples.

use super::Predictor;
use crate::error::{Result, ensure};
use crate::gam::link::Link;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// The rows whose entries are held at once.
const ROWS: usize = 1 << 14;
/// The rows whose means are found at once, in the first-level cache.
const RUN: usize = 256;
/// The resamples in one task.
const TASK: usize = 4 * LANES;

/// Some rows of a model matrix, in groups.
pub struct GroupedRows<'a> {
    /// Lists of blocks, each with the inputs that they are to have.
    pub parts: Vec<(Vec<usize>, Vec<&'a [f64]>)>,
    /// Each row's.
    pub weights: &'a [f64],
    /// Each row's, counted from zero.
    pub groups: &'a [i64],
    /// How many there are.
    pub n_groups: usize,
}

impl Predictor {
    /// For each resample in turn, each group's sum of weight times mean. No resample's result
    /// depends on another.
    ///
    /// `coefficients` has those of each resample in turn. So has `offsets`, with numbers that are
    /// added to the rows' predictors in a cycle.
    pub fn resampled_sums(
        &self,
        GroupedRows { parts, weights, groups, n_groups }: GroupedRows,
        link: Link,
        (coefficients, offsets): (&[f64], &[f64]),
        runtime: Runtime,
    ) -> Result<Vec<f64>> {
        let (size, count) = (self.size(), coefficients.len() / self.size());
        let cycle = offsets.len() / count.max(1);
        ensure(
            count * size == coefficients.len()
                && cycle > 0
                && cycle * count == offsets.len()
                && groups.len() == weights.len()
                && groups.iter().all(|group| (0..n_groups as i64).contains(group)),
            "Each resample needs its coefficients, and each row a weight and a group.",
        )?;
        let mut blocks = Vec::new();
        for (own, inputs) in &parts {
            blocks.extend(
                self.chosen(own, inputs, weights.len())?.into_iter().map(|it| (it, inputs)),
            );
        }
        let mut sums = vec![0.0; count * n_groups];
        for first in (0..weights.len()).step_by(ROWS) {
            let (mut entries, mut ends) = (Vec::new(), vec![0]);
            for row in first..weights.len().min(first + ROWS) {
                for (placed, inputs) in &blocks {
                    placed.entries(inputs, row, |column, value| entries.push((column, value)));
                }
                ends.push(entries.len());
            }
            runtime.for_pieces(&mut sums, TASK * n_groups, |start, sums| {
                for (at, sums) in (start / n_groups..).step_by(LANES).zip(sums.chunks_mut(LANES * n_groups)) {
                    let own = in_lanes(&coefficients[at * size..], size);
                    let (offsets, mut totals) = (in_lanes(&offsets[at * cycle..], cycle), in_lanes(sums, n_groups));
                    let (mut means, mut offsets) = ([[0.0; LANES]; RUN], offsets.iter().cycle().skip(first % cycle));
                    with_wide_simd!(simd => for start in (0..ends.len() - 1).step_by(RUN) {
                        let means = &mut means[..RUN.min(ends.len() - 1 - start)];
                        for ((out, ends), offset) in means.iter_mut().zip(ends[start..].windows(2)).zip(&mut offsets) {
                            let mut eta = load(simd, offset);
                            for &(column, value) in &entries[ends[0]..ends[1]] {
                                eta += load(simd, &own[column]) * value;
                            }
                            eta.store_array(out);
                        }
                        link.means(means.as_flattened_mut());
                        for (row, mean) in (first + start..).zip(&*means) {
                            let total = &mut totals[groups[row] as usize];
                            (load(simd, total) + load(simd, mean) * weights[row]).store_array(total);
                        }
                    });
                    for (lane, sums) in sums.chunks_mut(n_groups).enumerate() {
                        sums.iter_mut().zip(&*totals).for_each(|(sum, total)| *sum = total[lane]);
                    }
                }
                Ok(())
            })?;
        }
        Ok(sums)
    }
}

/// Gives each of the first few runs of some length a lane.
fn in_lanes(values: &[f64], length: usize) -> Aligned {
    let mut table = Aligned::zeros(length);
    for (lane, own) in values.chunks(length).take(LANES).enumerate() {
        set_lane(&mut table, lane, own);
    }
    table
}
