//! A study as the caller holds it.

use crate::error::{Result, ensure};
use crate::numeric::scale::is_moderate;

/// People in any order, with their pools and results. A person's position here is their row.
#[derive(Debug, Clone, Copy)]
pub struct Study<'a> {
    /// Each person's pool, as a position in `z`.
    pub pools: &'a [i64],
    /// Each pool's result.
    pub z: &'a [f64],
    /// Each person's volume. People with none are not in their pool.
    pub volumes: Option<&'a [f64]>,
    /// Each person's sampling weight. Pools with none are left out.
    pub weights: Option<&'a [f64]>,
}

impl Study<'_> {
    fn check(&self) -> Result<()> {
        let n = self.pools.len();
        ensure(n > 0 && n < 1 << 31, "A study needs between 1 and 2^31 people.")?;
        ensure(self.z.len() < 1 << 31, "A study needs fewer than 2^31 pools.")?;
        let known = 0..self.z.len() as i64;
        ensure(self.pools.iter().all(|pool| known.contains(pool)), "A pool has no result.")?;
        ensure(is_moderate(self.z), "z must lie between -1e300 and 1e300.")?;
        [self.volumes, self.weights].into_iter().flatten().try_for_each(|column| {
            ensure(
                column.len() == n && column.iter().all(|value| (0.0..=f64::MAX).contains(value)),
                "volumes and weights need a finite value, zero or more, for each person.",
            )
        })
    }

    /// The rows of the people who inform a fit, ascending. They have a volume, in a pool that has
    /// a weight.
    pub fn informative_rows(&self) -> Result<Vec<u32>> {
        self.informative_people(|row| row as u32)
    }

    /// The same rows, pool by pool. If each pool has a cluster, the pools go cluster by cluster.
    pub(crate) fn rows_by_pool(&self, clusters: Option<&[i64]>) -> Result<Vec<u32>> {
        let rows = self.informative_rows()?;
        let mut places = vec![0u32; self.z.len()];
        rows.iter().for_each(|&row| places[self.pools[row as usize] as usize] += 1);
        let (mut order, mut end) = (Vec::from_iter(0..places.len()), 0);
        if let Some(clusters) = clusters {
            order.sort_by_key(|&pool| clusters[pool]);
        }
        order.into_iter().for_each(|pool| (places[pool], end) = (end, end + places[pool]));
        let mut ordered = vec![0; rows.len()];
        for row in rows {
            let place = &mut places[self.pools[row as usize] as usize];
            (ordered[*place as usize], *place) = (row, *place + 1);
        }
        Ok(ordered)
    }

    /// Checks the study, and makes a record from each of [`Self::informative_rows`].
    pub(crate) fn informative_people<T>(&self, record: impl Fn(usize) -> T) -> Result<Vec<T>> {
        self.check()?;
        let present = |row: usize| self.volumes.is_none_or(|volumes| volumes[row] > 0.0);
        let rows = 0..self.pools.len();
        let weighted = self.weights.map(|weights| {
            let mut weighted = vec![false; self.z.len()];
            for row in rows.clone().filter(|&row| present(row) && weights[row] > 0.0) {
                weighted[self.pools[row] as usize] = true;
            }
            weighted
        });
        let counts = |row: usize| weighted.as_ref().is_none_or(|w| w[self.pools[row] as usize]);
        let mut people = Vec::with_capacity(self.pools.len());
        people.extend(rows.filter(|&row| present(row) && counts(row)).map(record));
        ensure(!people.is_empty(), "Nobody has both a positive volume and a positive weight.")?;
        Ok(people)
    }

    /// What a [`Draft`](super::Draft) needs to know of a person. Without volumes or weights that
    /// is just their pool, which spares a jump in memory for each person once they are reordered.
    #[inline(always)]
    pub(crate) fn tag(&self, row: usize) -> u32 {
        if self.tags_are_rows() { row as u32 } else { self.pools[row] as u32 }
    }

    /// The pool of the person with this tag.
    #[inline(always)]
    pub(super) fn label(&self, tag: u32) -> u32 {
        if self.tags_are_rows() { self.pools[tag as usize] as u32 } else { tag }
    }

    #[inline(always)]
    fn tags_are_rows(&self) -> bool {
        self.volumes.is_some() || self.weights.is_some()
    }
}
