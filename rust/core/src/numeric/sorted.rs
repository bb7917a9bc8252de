//! Sorting, and searching in sorted values.

use std::ops::Range;

use crate::error::{Result, ensure};
use crate::numeric::runtime::Runtime;

/// A value with the position that it came from.
pub(crate) type Ranked = (f64, u32);

const SMALL_SORT: usize = 128;

/// Sorts finite values. Ties keep their order.
///
/// Long inputs are first dealt into buckets of about equal size, which are sorted in parallel and
/// within the cache.
pub(crate) fn sort(mut items: Vec<Ranked>, runtime: Runtime) -> Result<Vec<Ranked>> {
    const CELLS: usize = 1 << 12;
    let length = items.len();
    if length < 1 << 15 {
        sort_piece(&mut items, 0);
        return Ok(items);
    }
    let (bucket_size, run_size) = ((length / 512).max(1 << 12), (length / 64).max(1 << 14));
    // A sample of the values is enough to group the cells into buckets.
    let (cell_of, stride) = (linear_cells(&items, CELLS), bucket_size / 64);
    let mut bucket_of = vec![0; CELLS];
    items.iter().step_by(stride).for_each(|item| bucket_of[cell_of(item.0)] += stride);
    let (mut last, mut filled) = (0, 0);
    for cell in &mut bucket_of {
        if filled >= bucket_size {
            (last, filled) = (last + 1, 0);
        }
        filled += std::mem::replace(cell, last);
    }
    let bucket_of = |value: f64| bucket_of[cell_of(value)];

    let runs = runtime.map(length.div_ceil(run_size), |number| {
        let run = &items[number * run_size..length.min((number + 1) * run_size)];
        let mut sizes = vec![0; last + 2];
        run.iter().for_each(|item| sizes[bucket_of(item.0)] += 1);
        Ok((deal(run, &sizes, bucket_of), offsets(sizes.iter().copied())))
    })?;
    let parts = |bucket: usize| {
        runs.iter().map(move |(dealt, starts)| {
            &dealt[starts[bucket] as usize..starts[bucket + 1] as usize]
        })
    };
    let mut rest = &mut items[..];
    let mut buckets: Vec<&mut [Ranked]> = (0..=last)
        .filter_map(|bucket| rest.split_off_mut(..parts(bucket).map(<[_]>::len).sum()))
        .collect();
    runtime.for_pieces(&mut buckets, 1, |number, bucket| {
        let mut filled = 0;
        for part in parts(number) {
            bucket[0][filled..][..part.len()].copy_from_slice(part);
            filled += part.len();
        }
        sort_piece(bucket[0], 0);
        Ok(())
    })?;
    Ok(items)
}

/// Sorts by dealing into many narrow cells. Crowded cells are dealt again, or merge-sorted.
fn sort_piece(items: &mut [Ranked], depth: usize) {
    let by_value = |a: &Ranked, b: &Ranked| a.0.total_cmp(&b.0);
    if items.is_sorted_by(|a, b| a.0 <= b.0) {
        return;
    }
    if items.len() < SMALL_SORT || depth > 2 {
        return items.sort_by(by_value);
    }
    let cell_of = linear_cells(items, items.len());
    let mut sizes = vec![0; items.len()];
    items.iter().for_each(|item| sizes[cell_of(item.0)] += 1);
    items.copy_from_slice(&deal(items, &sizes, cell_of));
    let mut start = 0;
    for size in sizes.into_iter().map(|size| size as usize) {
        if size > 16 {
            sort_piece(&mut items[start..start + size], depth + 1);
        }
        start += size;
    }
    // Only neighbours within a small cell are still out of order.
    for next in 1..items.len() {
        let (item, mut slot) = (items[next], next);
        while slot > 0 && items[slot - 1].0 > item.0 {
            items[slot] = items[slot - 1];
            slot -= 1;
        }
        items[slot] = item;
    }
}

/// A monotone map from values to cells of equal width, which outliers do not stretch.
fn linear_cells(items: &[Ranked], cells: usize) -> impl Fn(f64) -> usize + use<> {
    let mut probes: Vec<f64> = items.iter().step_by(items.len() / 64).map(|item| item.0).collect();
    probes.sort_unstable_by(f64::total_cmp);
    let (low, high) = (probes[1], probes[probes.len() - 2]);
    let margin = (high - low) / 16.0;
    let (origin, scale) = (low - margin, cells as f64 / (high - low + 2.0 * margin));
    move |value| (((value - origin) * scale) as u32 as usize).min(cells - 1)
}

fn deal(items: &[Ranked], sizes: &[u32], bucket_of: impl Fn(f64) -> usize) -> Vec<Ranked> {
    let mut next: Vec<u32> = offsets(sizes.iter().copied());
    let mut dealt = vec![(0.0, 0); items.len()];
    for &item in items {
        let slot = &mut next[bucket_of(item.0)];
        dealt[*slot as usize] = item;
        *slot += 1;
    }
    dealt
}

/// Where each of several consecutive runs starts.
pub(crate) fn offsets(sizes: impl Iterator<Item = u32>) -> Vec<u32> {
    sizes.scan(0, |total, size| Some(std::mem::replace(total, *total + size))).collect()
}

/// A list that is filtered without a branch, which random pools would defeat.
#[derive(Debug, Default)]
pub(crate) struct Sieve<T> {
    items: Vec<T>,
    length: usize,
}

impl<T> Sieve<T> {
    pub fn clear(&mut self) {
        self.length = 0;
    }

    /// Appends the items that are marked as kept, and returns how many were offered.
    #[inline(always)]
    pub fn sift(&mut self, offered: impl Iterator<Item = (T, bool)>) -> usize {
        let (mut length, mut count) = (self.length, 0);
        for (item, is_kept) in offered {
            match self.items.get_mut(length) {
                Some(place) => *place = item,
                None => self.items.push(item),
            }
            (length, count) = (length + usize::from(is_kept), count + 1);
        }
        self.length = length;
        count
    }

    pub fn into_kept(mut self) -> Vec<T> {
        self.items.truncate(self.length);
        self.items
    }

    #[inline(always)]
    pub fn kept(&self) -> &[T] {
        &self.items[..self.length]
    }
}

/// The first position from `from` on where `is_before` fails. It is quick for a short step.
#[inline(always)]
pub(crate) fn advance(x: &[f64], from: usize, is_before: impl Fn(f64) -> bool) -> usize {
    // Counting has no branch to mispredict.
    if let Some(next) = x[from..].first_chunk::<4>() {
        let passed: usize = next.iter().map(|&value| usize::from(is_before(value))).sum();
        if passed < 4 {
            return from + passed;
        }
    }
    let mut step = 8;
    while from + step < x.len() && is_before(x[from + step]) {
        step *= 4;
    }
    from + x[from..x.len().min(from + step)].partition_point(|&value| is_before(value))
}

/// An origin within `radius` ahead of a point, in the midst of the values that it will serve.
pub(crate) fn origin_ahead(x: &[f64], point: f64, radius: f64) -> f64 {
    let first = x.partition_point(|&value| value < point);
    let [near, far] =
        [radius, 2.0 * radius].map(|reach| advance(x, first, |value| value - point <= reach));
    if near == first { point } else { x[(near - 1).min(first.midpoint(far))] }
}

/// The positions of the values that lie strictly within `reach` of `point`.
///
/// Differences are compared, here and in the sweeps, because `point + reach` is rounded when the
/// origin is far away.
pub(crate) fn window(x: &[f64], point: f64, reach: f64) -> Range<usize> {
    x.partition_point(|&value| point - value >= reach)
        ..x.partition_point(|&value| value - point < reach)
}

/// The width of the central 95% of sorted values, which must not all be equal.
pub(crate) fn bulk_span(x: &[f64]) -> f64 {
    let cut = x.len() / 40;
    let span = x[x.len() - 1 - cut] - x[cut];
    if span > 0.0 { span } else { x[x.len() - 1] - x[0] }
}

/// The lowest and highest of the sorted `x` that lie between its `trim` and `1 - trim` quantiles.
pub(crate) fn central_range(x: &[f64], trim: f64) -> Result<(f64, f64)> {
    ensure((0.0..0.5).contains(&trim), "trim must be at least 0 and below 0.5.")?;
    let cut = (trim * (x.len() - 1) as f64 - 1e-9).ceil() as usize;
    Ok((x[cut], x[x.len() - 1 - cut]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Draws;

    #[test]
    fn sort_agrees_with_a_stable_sort() {
        let mut draws = Draws::new(1);
        let shapes: [fn(f64) -> f64; 5] = [
            |u| u,
            |u| (40.0 * u).floor(),
            |u| (200.0 * u).exp(),
            |u| if u < 0.99 { 1.0 } else { u },
            |u| (2.0 * u - 1.0) * f64::MAX,
        ];
        for shape in shapes {
            for count in [0, 1, 127, 128, 5000, 1 << 15, 300_000] {
                let mut items: Vec<Ranked> = (0..count).map(|i| (shape(draws.next()), i)).collect();
                let sorted = sort(items.clone(), Runtime::INLINE).unwrap();
                items.sort_by(|a, b| a.0.total_cmp(&b.0));
                assert!(sorted == items);
            }
        }
    }

    #[test]
    fn advance_agrees_with_a_binary_search() {
        let x: Vec<f64> = (0..300).map(f64::from).collect();
        for from in [0, 7, 297, 300] {
            for target in from..=300 {
                assert_eq!(advance(&x, from, |value| value < target as f64), target);
            }
        }
    }
}
