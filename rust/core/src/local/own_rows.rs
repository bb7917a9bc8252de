//! The rows that cross-validation leaves out, laid out to be subtracted eight at a time.
//!
//! On random pools, a person's mates lie anywhere in memory. Gathering them once, in the order of
//! the sweep, spares every bandwidth a cache miss for each person.

use super::{Grid, Lanes, LeaveOut, Systems, entries, products, shift_moments};
use crate::error::Result;
use crate::local::kernel::Kernel;
use crate::numeric::elementary::exp;
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::sample::Sample;

/// How the kernel weights of a person's pool mates enter the one row that is left out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Mates {
    Ignored,
    Averaged,
    Multiplied,
}

/// For each person: the row's weight before the kernel, its regressors about the person's own x,
/// its response, and then each mate's distance and share.
#[derive(Debug)]
pub(crate) struct OwnRows {
    table: Grid,
    mates: Mates,
    kernel: Kernel,
}

impl OwnRows {
    /// Returns nothing where the table would be large, or the rows do not have this form.
    pub fn new<const P: usize, E: LeaveOut>(
        estimator: &E,
        sample: &Sample,
        kernel: Kernel,
        people: &[u32],
        whole_pool: bool,
        runtime: Runtime,
    ) -> Result<Option<Self>> {
        let Some(mates) = estimator.mates(whole_pool) else { return Ok(None) };
        let width = P + 1 + if mates == Mates::Ignored { 0 } else { 2 * (sample.largest_pool - 1) };
        if width > 10 && width * people.len() > 1 << 22 {
            return Ok(None);
        }
        let mut table = Grid::default();
        table.reshape(people.len(), width);
        table.fill(people.len(), runtime, |index, cells| {
            let person = people[index] as usize;
            let mut cells = cells.iter_mut();
            let mut push = |value| {
                cells.next().into_iter().for_each(|cell| cell.0[index % Lanes::COUNT] = value)
            };
            let x = sample.x[person];
            // So wide a window gives every kernel weight the value one.
            estimator.own_rows::<P>(person, whole_pool, x, 1e200, |row| {
                push(row.weight);
                row.regressors[1..].iter().for_each(|&regressor| push(regressor));
                push(row.response);
            });
            if mates != Mates::Ignored {
                // A member at the person's own x has the weight one, like the padding.
                for mate in sample
                    .members_of(sample.pool_of[person] as usize)
                    .iter()
                    .filter(|mate| mate.x != x)
                {
                    push(mate.x - x);
                    push(mate.share);
                }
            }
        })?;
        Ok(Some(Self { table, mates, kernel }))
    }

    /// Takes the rows out of the systems of the people from `first` on, a multiple of eight.
    pub fn subtract<const P: usize>(&self, first: usize, bandwidth: f64, systems: &mut Systems) {
        with_simd!(simd => subtract::<_, P>(simd, self, first / Lanes::COUNT, bandwidth, systems));
    }
}

#[inline(always)]
fn subtract<S: Simd, const P: usize>(
    simd: S,
    rows: &OwnRows,
    first_group: usize,
    bandwidth: f64,
    systems: &mut Systems,
) {
    let one = f64x8::splat(simd, 1.0);
    for group in 0..systems.groups() {
        let (row, mates) = rows.table.group(first_group + group).split_at(P + 1);
        let mates = mates.as_chunks().0;
        let mut closeness = one;
        if rows.mates == Mates::Multiplied && rows.kernel == Kernel::Gaussian {
            let mut log = -f64x8::load_array(simd, systems.log_scales.as_chunks().0[group]);
            for [distance, _] in mates {
                let u = distance.load(simd).abs() * (1.0 / bandwidth);
                log -= u.simd_lt(rows.kernel.support()).select(u * u * 0.5, one * f64::INFINITY);
            }
            closeness = exp(simd, log);
        } else {
            for [distance, share] in mates {
                let weight = rows.kernel.weights(distance.load(simd), bandwidth);
                closeness = if rows.mates == Mates::Averaged {
                    closeness - share.load(simd) * (one - weight)
                } else {
                    closeness * weight
                };
            }
        }
        let mut regressors = [one; P];
        for power in 1..P {
            regressors[power] = row[power].load(simd);
        }
        shift_moments(&mut regressors, systems.group_offsets(simd, group));
        let sums = &mut systems.sums.group_mut(group)[..entries(P)];
        let (weight, response) = (row[0].load(simd) * closeness, row[P].load(simd));
        products(
            weight,
            regressors,
            response,
            #[inline(always)]
            |entry, product| {
                let rest = sums[entry].load(simd) - product;
                sums[entry].store(rest);
            },
        );
    }
}
