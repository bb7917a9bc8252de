//! Simulated annealing within a few neighbouring pools.
//!
//! A pool of n costs the sum of the squared distances d between its members, over n. Let R(P, i) be
//! the sum of d from person i to the members of pool P. Exchanging a in P for b in Q changes it by
//!
//!   (R(P, b) - R(P, a) - d(a, b)) / n_P + (R(Q, a) - R(Q, b) - d(a, b)) / n_Q,
//!
//! which takes a few operations whatever the model. So each person in turn weighs every partner at
//! once, and takes the best after Gumbel noise, which is a draw from Boltzmann's distribution.

use std::ops::Range;

use fearless_simd::f32x8;
use nalgebra::DMatrix;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::metric::Metric;
use super::split::dot;
use crate::numeric::simd::*;

/// Only so many of a pool's members may move in one round, which bounds the table of distances.
pub(super) const MOST_MOVERS: usize = 64;
/// The people whose distances to the movers are found together.
const RUN: usize = 256;
/// A gain of less than this share of a person's cost may be rounding.
const ROUNDING: f32 = 1e-4;

/// Some neighbouring pools. Their *movers* are numbered pool by pool, as they were at the start.
pub(super) struct Neighbourhood {
    movers: Vec<u32>,
    /// The length of each row below. It is padded to whole vectors.
    width: usize,
    /// d, with a row for each mover.
    distances: Vec<f32>,
    /// R, with a row for each pool.
    sums: Vec<f32>,
    /// Each mover's pool, and 1 / n and R for that pool.
    pool_of: Vec<u16>,
    shares: Vec<f32>,
    own_sums: Vec<f32>,
    /// The movers, pool by pool, and each pool's part of that list.
    seats: Vec<u16>,
    seats_of: Vec<Range<usize>>,
}

impl Neighbourhood {
    pub fn new(metric: &Metric, pools: &[&[u32]]) -> Self {
        let (mut movers, mut pool_of, mut shares) = (Vec::new(), Vec::new(), Vec::new());
        let mut seats_of = Vec::new();
        for (pool, members) in (0..).zip(pools) {
            let first = movers.len();
            movers.extend(members.iter().take(MOST_MOVERS));
            pool_of.resize(movers.len(), pool);
            shares.resize(movers.len(), (members.len() as f32).recip());
            seats_of.push(first..movers.len());
        }
        let (count, width) = (movers.len(), movers.len().next_multiple_of(LANES));
        let mut padded = movers.clone();
        padded.resize(width, movers[0]);
        let table = Distances::to(metric, &padded);
        let (distances, mut sums) = (table.from(&movers), vec![0.0; pools.len() * width]);
        for ((members, seats), sum) in pools.iter().zip(&seats_of).zip(sums.chunks_mut(width)) {
            let mut add = |rows: &[f32]| {
                for row in rows.chunks(width) {
                    sum.iter_mut().zip(row).for_each(|(sum, distance)| *sum += distance);
                }
            };
            add(&distances[seats.start * width..seats.end * width]);
            members[seats.len()..].chunks(RUN).for_each(|others| add(&table.from(others)));
        }
        let own_sum = |at: usize| sums[usize::from(pool_of[at]) * width + at];
        let mut own_sums = Vec::from_iter((0..count).map(own_sum));
        // Any exchange with the padding then has an infinite cost.
        own_sums.resize(width, f32::NEG_INFINITY);
        shares.resize(width, 1.0);
        let seats = (0..count as u16).collect();
        Self { movers, width, distances, sums, pool_of, shares, own_sums, seats, seats_of }
    }

    /// The mean of the movers' parts of the cost.
    pub fn cost(&self) -> f32 {
        let count = self.movers.len();
        0.5 * dot(&self.own_sums[..count], &self.shares[..count]) / count as f32
    }

    /// Gives everyone a turn, and says whether anybody moved. `noise` has Gumbel draws.
    pub fn sweep(&mut self, temperature: f32, noise: &[f32], rng: &mut Xoshiro256PlusPlus) -> bool {
        let (width, least) = (self.width, ROUNDING * self.cost().max(0.0) + 1e-6);
        let (mut to_theirs, mut changes, mut has_moved) =
            (vec![0.0; width], vec![0.0; width], false);
        let mut to_pools = vec![0.0; self.seats_of.len()];
        with_simd!(simd => for a in 0..self.movers.len() {
            let pool = usize::from(self.pool_of[a]);
            (to_pools.iter_mut().zip(self.sums[a..].iter().step_by(width))).for_each(|(out, sum)| *out = *sum);
            to_pools[pool] = f32::INFINITY;
            for (out, &theirs) in to_theirs.iter_mut().zip(&self.pool_of) {
                *out = to_pools[usize::from(theirs)];
            }
            let noise = &noise[rng.random_range(0..(noise.len() - width) as u32) as usize..];
            let (own_sum, share) = (self.own_sums[a], self.shares[a]);
            let rows = [
                &self.distances[a * width..],
                &self.sums[pool * width..],
                &to_theirs[..],
                &self.own_sums[..],
                &self.shares[..],
                noise,
            ];
            let [apart, to_mine, to_theirs, theirs, shares, draws] =
                rows.map(|row| row[..width].as_chunks::<LANES>().0);
            let mut lowest = f32x8::splat(simd, f32::INFINITY);
            for (at, out) in changes.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                let apart = f32x8::load_array(simd, apart[at]);
                let here = f32x8::load_array(simd, to_mine[at]) - apart - own_sum;
                let there =
                    f32x8::load_array(simd, to_theirs[at]) - apart - f32x8::load_array(simd, theirs[at]);
                let change = here * share + there * f32x8::load_array(simd, shares[at])
                    - f32x8::load_array(simd, draws[at]) * temperature;
                change.store_array(out);
                lowest = lowest.min(change);
            }
            let lowest = lowest.to_array().into_iter().fold(f32::INFINITY, f32::min);
            if lowest < -temperature * noise[width] - least
                && let Some(b) = changes.iter().position(|&change| change == lowest)
            {
                self.exchange(a, b);
                has_moved = true;
            }
        });
        has_moved
    }

    #[inline(always)]
    fn exchange(&mut self, a: usize, b: usize) {
        let width = self.width;
        for (leaving, joining) in [(a, b), (b, a)] {
            let pool = usize::from(self.pool_of[leaving]);
            let sums = &mut self.sums[pool * width..][..width];
            let [lost, gained] =
                [leaving, joining].map(|at| &self.distances[at * width..][..width]);
            for ((sum, lost), gained) in sums.iter_mut().zip(lost).zip(gained) {
                *sum += gained - lost;
            }
            for seat in &mut self.seats[self.seats_of[pool].clone()] {
                *seat = if usize::from(*seat) == leaving { joining as u16 } else { *seat };
                self.own_sums[usize::from(*seat)] = sums[usize::from(*seat)];
            }
        }
        self.pool_of.swap(a, b);
        self.shares.swap(a, b);
    }

    /// Each pool's movers now, one pool after another.
    pub fn seated(&self) -> Vec<u32> {
        self.seats.iter().map(|&mover| self.movers[usize::from(mover)]).collect()
    }
}

/// Squared distances to some people.
struct Distances<'a> {
    metric: &'a Metric<'a>,
    origin: u32,
    /// A row for each of them, times -2.
    places: DMatrix<f32>,
    squares: Vec<f32>,
    /// For each random effect, each one's level and its part of a distance.
    levels: Vec<(Vec<u32>, Vec<f32>)>,
}

impl<'a> Distances<'a> {
    fn to(metric: &'a Metric<'a>, people: &[u32]) -> Self {
        let places = metric.places(people, people[0]);
        let levels = metric.levels.iter().map(|levels| {
            let own = people.iter().map(|&person| levels.of_people[person as usize] as u32);
            own.map(|level| (level, levels.distances[level as usize])).unzip()
        });
        Self {
            metric,
            origin: people[0],
            squares: places.as_slice().chunks(places.nrows()).map(|own| dot(own, own)).collect(),
            places: places.transpose() * -2.0,
            levels: levels.collect(),
        }
    }

    /// A row for each of some others.
    fn from(&self, others: &[u32]) -> Vec<f32> {
        let places = self.metric.places(others, self.origin);
        let mut table: Vec<f32> = (&self.places * &places).data.into();
        let each = others.iter().zip(places.as_slice().chunks(places.nrows()));
        with_simd!(_simd => for (row, (&person, place)) in table.chunks_mut(self.squares.len()).zip(each) {
            let square = dot(place, place);
            row.iter_mut().zip(&self.squares).for_each(|(out, theirs)| *out += square + theirs);
            for (term, (levels, parts)) in self.metric.levels.iter().zip(&self.levels) {
                let own = term.of_people[person as usize] as u32;
                let own_part = term.distances[own as usize];
                for ((out, &level), part) in row.iter_mut().zip(levels).zip(parts) {
                    *out += if level == own { 0.0 } else { own_part + part };
                }
            }
        });
        table
    }
}
