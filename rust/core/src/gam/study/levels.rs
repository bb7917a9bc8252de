//! The levels of a model's random effects, and which of them share a pool.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Row, Rows, State};
use crate::error::{Error, Result, ensure};
use crate::gam::terms::Grouping;
use crate::numeric::runtime::Runtime;
use crate::numeric::sparse::Pattern;
use crate::numeric::sums::add_multiple;
use crate::pooling::Pooling;

/// The most multiplications in one factorisation, of which a fit makes a few hundred. It allows
/// about 1,400 levels that are all linked to each other.
const MOST_WORK: f64 = 5e8;
/// The most pairs of levels, summed over the pools.
const MOST_PAIRS: usize = 50_000_000;
/// The most levels times coefficients. A few tables of that size are held at once.
const MOST_BORDER: usize = 40_000_000;
/// A level that no pool informs keeps this much of its prior, so that its effect is zero.
const LEAST_IMPORTANCE: f64 = 1e-9;

/// All the terms' levels, numbered in the order of their elimination.
#[derive(Debug)]
pub(in crate::gam) struct Levels {
    /// That of Z'WZ, where Z has a column for each level.
    pub pattern: Arc<Pattern>,
    pub n_terms: usize,
    pub term_of: Vec<u8>,
    /// The number here of each of the caller's levels, term after term.
    pub places: Vec<u32>,
    /// Each row's level in each term.
    of_rows: Vec<u32>,
}

/// The levels' part of a Gram matrix.
#[derive(Debug, Clone)]
pub(in crate::gam) struct LevelGram {
    /// X'WZ
    pub border: DMatrix<f64>,
    /// Z'WZ
    pub own: Vec<f64>,
}

impl Levels {
    /// `rows` are the study's rows that the pooling has, and `size` the number of coefficients.
    pub(super) fn new(
        groupings: &[Grouping],
        rows: &[u32],
        pooling: &Pooling,
        size: usize,
    ) -> Result<Self> {
        let (n_terms, count) = (groupings.len(), groupings.iter().map(|each| each.count).sum());
        ensure(n_terms < 256, "The model has too many random effects.")?;
        if size.saturating_mul(count) > MOST_BORDER {
            return Err(Error::Invalid(format!(
                "The random effects have {count} levels beside {size} coefficients, but the product \
                 of the two may be at most 40 million. Use fewer curves, or merge levels."
            )));
        }
        let (mut of_rows, mut terms) = (vec![0; rows.len() * n_terms], Vec::new());
        for (term, grouping) in groupings.iter().enumerate() {
            for (out, &row) in of_rows[term..].iter_mut().step_by(n_terms).zip(rows) {
                let level = grouping.levels.get(row as usize).map_or(usize::MAX, |&it| it as usize);
                ensure(level < grouping.count, "Each row needs a level of each random effect.")?;
                *out = (terms.len() + level) as u32;
            }
            terms.resize(terms.len() + grouping.count, term as u8);
        }

        // The levels with the fewest links go first. So nested terms cause no fill, and of crossed
        // terms only the smaller ones become dense.
        let (pairs, mut links) = (shared_pools(&of_rows, n_terms, pooling)?, vec![0; count]);
        pairs.iter().flatten().for_each(|&level| links[level as usize] += 1);
        let (mut order, mut places) = (Vec::from_iter(0..count), vec![0; count]);
        order.sort_by_key(|&level| links[level]);
        (0..).zip(&order).for_each(|(place, &level)| places[level] = place);
        let mut below = vec![Vec::new(); count];
        for [a, b] in pairs.into_iter().map(|pair| pair.map(|level| places[level as usize])) {
            below[a.min(b) as usize].push(a.max(b));
        }
        of_rows.iter_mut().for_each(|level| *level = places[*level as usize]);
        Ok(Self {
            pattern: Arc::new(Pattern::new(below, MOST_WORK).ok_or_else(too_linked)?),
            n_terms,
            term_of: order.iter().map(|&level| terms[level]).collect(),
            places,
            of_rows,
        })
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    #[inline(always)]
    pub fn of(&self, person: usize) -> &[u32] {
        &self.of_rows[person * self.n_terms..][..self.n_terms]
    }

    /// Sums something over each term's levels.
    pub fn totals(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.n_terms];
        (0..self.len()).for_each(|level| totals[usize::from(self.term_of[level])] += value(level));
        totals
    }

    /// Each level's mean of its pools' importance w, times its term's design effect within levels.
    ///
    /// It weights the level's prior, or else sampling weights would act only within a site and never
    /// between sites. The design effect, from each level's sum(w^2) / sum(w), makes the pools count
    /// as their effective number, so that the noise of uneven weights does not pass for a site's
    /// effect. Each level's own would tilt the mean toward the sites whose weights are uneven.
    pub fn importance(&self, pooling: &Pooling, of_pools: &[f64]) -> Vec<f64> {
        let mut sums = vec![[1e-300, 0.0, 0.0]; self.len()];
        for (person, (&pool, share)) in pooling.pool_of.iter().zip(&*pooling.share).enumerate() {
            let weight = of_pools[pool as usize];
            for &level in self.of(person) {
                add_multiple(&mut sums[level as usize], *share, &[1.0, weight, weight * weight]);
            }
        }
        let ratio = |level: usize, power: usize| {
            (sums[level][power] / sums[level][power - 1]).max(LEAST_IMPORTANCE)
        };
        let [plain, weighted] = [1, 2].map(|power| self.totals(|level| ratio(level, power)));
        let terms = self.term_of.iter().map(|&term| usize::from(term)).enumerate();
        terms.map(|(level, term)| ratio(level, 1) * (weighted[term] / plain[term])).collect()
    }

    /// Each level's unit, given each row's, if every level of its term lies within one.
    pub fn within(&self, unit_of: impl Fn(usize) -> u32) -> Vec<Option<u32>> {
        let (mut units, mut is_nested) = (vec![None; self.len()], vec![true; self.n_terms]);
        for (person, levels) in self.of_rows.chunks(self.n_terms).enumerate() {
            let unit = unit_of(person);
            for (&level, is_nested) in levels.iter().zip(&mut is_nested) {
                *is_nested &= *units[level as usize].get_or_insert(unit) == unit;
            }
        }
        let kept =
            |(unit, &term): (Option<u32>, &u8)| unit.filter(|_| is_nested[usize::from(term)]);
        units.into_iter().zip(&self.term_of).map(kept).collect()
    }

    /// X'WZ and Z'WZ.
    pub fn gram(
        &self,
        rows: &Rows,
        state: &State,
        weights: &[f64],
        runtime: Runtime,
    ) -> Result<LevelGram> {
        let (mut border, mut own) = (DMatrix::zeros(rows.size, self.len()), self.pattern.zeros());
        let mut row = Row::new(rows.size);
        for pool in (0..rows.n_pools()).filter(|&pool| weights[pool] != 0.0) {
            runtime.check()?;
            rows.fill_dense_row(state, pool, &mut row);
            for (place, &(level, value)) in row.levels.iter().enumerate() {
                let (weight, start) = (weights[pool] * value, level as usize * rows.size);
                add_multiple(
                    &mut border.as_mut_slice()[start..start + rows.size],
                    weight,
                    &row.dense,
                );
                for &(other, value) in &row.levels[place..] {
                    own[self.pattern.find(level, other)] += weight * value;
                }
            }
        }
        Ok(LevelGram { border, own })
    }
}

/// Numbers some runs of pools, and gives each pool its run's number.
pub(in crate::gam) fn run_of_each(runs: &[Range<usize>]) -> Vec<u32> {
    (0..).zip(runs).flat_map(|(number, pools)| std::iter::repeat_n(number, pools.len())).collect()
}

fn too_linked() -> Error {
    Error::Invalid(
        "Too many levels of the random effects are linked to each other, by pools that span levels \
         or by crossed terms. The limit is about 1,400, not counting the largest term if no pool \
         spans its levels. Leave out a random effect, or merge levels."
            .into(),
    )
}

/// The distinct pairs of levels that are in one pool.
fn shared_pools(of_rows: &[u32], n_terms: usize, pooling: &Pooling) -> Result<Vec<[u32; 2]>> {
    let (mut pairs, mut own, mut last) = (Vec::new(), Vec::new(), Vec::new());
    for people in (0..pooling.n_pools()).map(|pool| pooling.places_of(pool)) {
        own.clear();
        own.extend(&of_rows[people.start * n_terms..people.end * n_terms]);
        own.sort_unstable();
        own.dedup();
        if own != last {
            if pairs.len() + own.len() * own.len() / 2 > MOST_PAIRS {
                return Err(too_linked());
            }
            for (place, &level) in own.iter().enumerate() {
                pairs.extend(own[place + 1..].iter().map(|&other| [level, other]));
            }
            std::mem::swap(&mut own, &mut last);
        }
    }
    pairs.sort_unstable();
    pairs.dedup();
    Ok(pairs)
}
