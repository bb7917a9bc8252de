//! The rows that cross-validation leaves out, laid out to be subtracted eight at a time.
//!
//! On random pools, a person's mates lie anywhere in memory. Gathering them once, in the order of
//! the sweep, spares every bandwidth a cache miss for each person.

use multiversion::multiversion;

use super::{Grid, Lanes, LeaveOut, Systems, entries, entry};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::runtime::Runtime;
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
        subtract::<P>(self, first / Lanes::COUNT, bandwidth, systems);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn subtract<const P: usize>(
    rows: &OwnRows,
    first_group: usize,
    bandwidth: f64,
    systems: &mut Systems,
) {
    let one = Lanes::splat(1.0);
    for group in 0..systems.groups() {
        let (row, mates) = rows.table.group(first_group + group).split_at(P + 1);
        let mut closeness = one;
        for &[distance, share] in mates.as_chunks().0 {
            let weight = rows.kernel.weights(distance, bandwidth);
            closeness = if rows.mates == Mates::Averaged {
                closeness - share * (one - weight)
            } else {
                closeness * weight
            };
        }
        let mut regressors = [one; P];
        regressors[1..].copy_from_slice(&row[1..P]);
        let offsets = systems.group_offsets(group);
        for lowest in 1..P {
            for power in (lowest..P).rev() {
                regressors[power] = regressors[power] + offsets * regressors[power - 1];
            }
        }
        let sums = &mut systems.sums.group_mut(group)[..entries(P)];
        for a in 0..P {
            let weighted = row[0] * closeness * regressors[a];
            for b in a..P {
                sums[entry(P, a, b)] = sums[entry(P, a, b)] - weighted * regressors[b];
            }
            sums[entry(P, a, P)] = sums[entry(P, a, P)] - weighted * row[P];
        }
    }
}
