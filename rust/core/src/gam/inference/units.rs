//! The independent units of a study, which the bootstrap draws.

use nalgebra::DMatrix;

use crate::gam::solver::{CurvePrior, Eliminated, Model};
use crate::gam::study::{Levels, Rows, run_of_each};

/// A random effect with fewer levels is too coarse to be drawn, if a finer one lies within it.
const FEWEST_LEVELS: usize = 10;

/// The clusters; or else the sites, which are the levels of one random effect; or else the pools.
pub(super) struct Units {
    pub count: usize,
    /// Each pool's.
    pub of_pools: Vec<u32>,
    /// Each level's, for the random effects whose levels lie within units.
    pub of_levels: Vec<Option<u32>>,
}

impl Units {
    pub fn new(rows: &Rows) -> Self {
        let of_pools = (rows.clusters.as_deref().map(run_of_each))
            .or_else(|| sites(rows, rows.levels.as_ref()?))
            .unwrap_or_else(|| (0..rows.n_pools() as u32).collect());
        Self::of(rows, of_pools)
    }

    fn of(rows: &Rows, of_pools: Vec<u32>) -> Self {
        let unit_of = |person: usize| of_pools[rows.pooling.pool_of[person] as usize];
        Self {
            count: of_pools.iter().max().map_or(0, |&last| last as usize + 1),
            of_levels: rows.levels.as_ref().map_or_else(Vec::new, |levels| levels.within(unit_of)),
            of_pools,
        }
    }

    /// Whether a random effect's levels lie within units.
    pub fn hold(&self, levels: &Levels, term: usize) -> bool {
        let mut each = self.of_levels.iter().zip(&levels.term_of);
        each.any(|(unit, &own)| usize::from(own) == term && unit.is_some())
    }
}

/// Each pool's level in the random effect that has the most, of those that no pool spans and that
/// do not lie within another.
fn sites(rows: &Rows, levels: &Levels) -> Option<Vec<u32>> {
    let as_units = |term: usize| {
        let level = |person: usize| levels.of(person)[term];
        let of_pool = |pool: usize| {
            let mut people = rows.pooling.places_of(pool);
            let first = level(people.next()?);
            people.all(|person| level(person) == first).then_some(first)
        };
        let of_pools: Vec<u32> = (0..rows.n_pools()).map(of_pool).collect::<Option<_>>()?;
        // They are numbered in the caller's order, so that a seed draws the same sites in any model.
        let (mut numbers, mut count) = (vec![None; levels.len()], 0);
        of_pools.iter().for_each(|&level| numbers[level as usize] = Some(0));
        for &place in &levels.places {
            numbers[place as usize].iter_mut().for_each(|it| (*it, count) = (count, count + 1));
        }
        let of_pools = of_pools.iter().filter_map(|&level| numbers[level as usize]).collect();
        Some((term, Units::of(rows, of_pools)))
    };
    let whole: Vec<(usize, Units)> = (0..levels.n_terms).filter_map(as_units).collect();
    let is_outermost = |(term, own): &&(usize, Units)| {
        let holds = |other: &Units| {
            (FEWEST_LEVELS..own.count).contains(&other.count) && other.hold(levels, *term)
        };
        !whole.iter().any(|(_, other)| holds(other))
    };
    whole
        .iter()
        .filter(is_outermost)
        .max_by_key(|(_, own)| own.count)
        .map(|it| it.1.of_pools.clone())
}

/// As columns, independent errors in X'Wz from the random effects whose levels are not drawn.
pub(super) fn undrawn_scores(
    rows: &Rows,
    eliminated: &Eliminated,
    importance: &[f64],
    phi: f64,
) -> DMatrix<f64> {
    let units = Units::new(rows).of_levels;
    let variance = |level: usize| phi * eliminated.precisions[level] * importance[level];
    let covariance =
        eliminated.level_gram(|level| variance(level) * f64::from(units[level].is_none()));
    match covariance.amax() {
        0.0 => DMatrix::zeros(rows.size, 0),
        _ => CurvePrior::centred(&covariance).factor,
    }
}

/// The site of each of the caller's `count` pools, which is -1 if the pool informs nothing. Nothing
/// unless the model has a random effect that no pool spans.
pub fn sites_of_pools(model: &Model, count: usize) -> Option<Vec<i64>> {
    let (rows, mut found) = (&model.rows, vec![-1; count]);
    for (&label, site) in rows.pooling.labels.iter().zip(sites(rows, rows.levels.as_ref()?)?) {
        *found.get_mut(label as usize)? = i64::from(site);
    }
    Some(found)
}
