//! `average`: the average-weighted estimator, equation (2.2). It minimises
//!
//!   sum over pools of  u_j (sum of v_i K_i) (Z_j - sum of v_i f(X_i))^2,
//!
//! where the inner sums run over the pool's members. The symbols are in [`super`]. One near member
//! gives a pool weight, though f says little about its far ones, so the estimator is consistent
//! under homogeneous pooling but not under random pooling (Theorems 4.1 and 4.2).
//!
//! The weight is a sum over people, so each person is a source that carries their pool's row.

use std::sync::Arc;

use super::CarriedRow;
use crate::error::Result;
use crate::local::window::{Cursor, Pass, Shape, Sources, WindowSums, shift_powers};
use crate::local::{
    Estimator, LeaveOut, Mates, Row, Systems, Triangle, entries, entry, products, shift_moments,
    with_regressors,
};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;
use crate::numeric::sorted::window;
use crate::pooling::{Counts, Pooling};
use crate::sample::{Member, Sample};
use crate::settings::Settings;

#[derive(Debug)]
struct PoolRows {
    sample: Arc<Sample>,
    counts: Counts,
    n_regressors: usize,
    /// `n_regressors` columns: each person's weight, then their pool's means of (x - own x)^l.
    columns: Vec<Arc<Vec<f64>>>,
}

#[derive(Debug)]
pub(crate) struct Average(WindowSums<PoolRows>);

impl Average {
    /// Each member carries the pool's row, with the weight v_i u_j.
    pub fn carried_row(pooling: &Pooling, person: usize) -> CarriedRow {
        CarriedRow::pooled(
            pooling.share[person] * pooling.mean_weight(pooling.pool_of[person] as usize),
        )
    }

    pub fn new(
        sample: Arc<Sample>,
        settings: Settings,
        counts: Counts,
        runtime: Runtime,
    ) -> Result<Self> {
        let n_regressors = settings.n_regressors();
        let weight = |(&pool, share): (&u32, &f64)| {
            counts.of(pool as usize) * sample.mean_weight(pool as usize) * share
        };
        let mut columns = vec![match sample.has_weights || counts.0.is_some() {
            true => Arc::new(sample.pool_of.iter().zip(&*sample.share).map(weight).collect()),
            false => Arc::clone(&sample.share),
        }];
        columns.extend(
            with_regressors!(n_regressors, P => pool_moments::<P>(&sample, runtime))?
                .into_iter()
                .map(Arc::new),
        );
        Ok(Self(WindowSums::new(
            PoolRows { sample, counts, n_regressors, columns },
            settings.kernel,
            runtime,
        )?))
    }

    /// Visits each nearby person's part of their pool's row, with the pool's number.
    pub fn pool_rows<const P: usize>(
        &self,
        point: f64,
        bandwidth: f64,
        mut visit: impl FnMut(usize, Row<P>),
    ) {
        let (kernel, rows) = (self.0.kernel, &self.0.sources);
        for person in window(rows.positions(), point, kernel.support() * bandwidth) {
            let distance = rows.positions()[person] - point;
            let mut row = rows.row(person, distance);
            row.weight *= kernel.weight(distance, bandwidth);
            visit(rows.sample.pool_of[person] as usize, row);
        }
    }
}

/// For each power from 1 to P - 1, each person's pool's mean of (x - own x)^power.
fn pool_moments<const P: usize>(sample: &Sample, runtime: Runtime) -> Result<Vec<Vec<f64>>> {
    const PIECE: usize = 1 << 13;
    let mut columns: Vec<Vec<f64>> = (1..P).map(|_| vec![0.0; sample.x.len()]).collect();
    let mut chunks: Vec<_> = columns.iter_mut().map(|column| column.chunks_mut(PIECE)).collect();
    let piece = |_| chunks.iter_mut().filter_map(Iterator::next).collect();
    let mut pieces: Vec<Vec<&mut [f64]>> = (0..sample.x.len().div_ceil(PIECE)).map(piece).collect();
    runtime.for_pieces(&mut pieces, 1, |number, piece| {
        let people = number * PIECE..sample.x.len().min((number + 1) * PIECE);
        let (x, pools) = (&sample.x[people.clone()], &sample.pool_of[people]);
        let mut columns = piece[0].iter_mut().map(|column| &mut column[..x.len()]);
        let mut out: [&mut [f64]; P] = std::array::from_fn(|_| columns.next().unwrap_or_default());
        let mut write = |place: usize, moments: [f64; P]| {
            (1..P).for_each(|power| out[power - 1][place] = moments[power])
        };
        let (people, pairs) = (x.iter().zip(pools).enumerate(), sample.members.as_chunks::<2>().0);
        if sample.is_paired() {
            people.for_each(|(place, (&x, &pool))| {
                write(place, Member::moments(&pairs[pool as usize], x))
            });
        } else {
            people.for_each(|(place, (&x, &pool))| {
                write(place, sample.pool_moments(pool as usize, x))
            });
        }
        Ok(())
    })?;
    Ok(columns)
}

/// The rows of a polynomial with P coefficients, from the columns of [`PoolRows`] and the results.
struct Polynomial<const P: usize>;

impl<const P: usize, const C: usize, const W: usize> Shape<C, W> for Polynomial<P> {
    #[inline(always)]
    fn vectors<S: Simd>(stored: [f64x4<S>; C], s: f64x4<S>) -> [f64x4<S>; W] {
        let (mut regressors, mut vectors) = ([f64x4::splat(s.simd, 1.0); P], [s; W]);
        regressors[1..].copy_from_slice(&stored[1..P]);
        shift_moments(&mut regressors, s);
        products(
            stored[0],
            regressors,
            stored[P],
            #[inline(always)]
            |entry, product| vectors[entry] = product,
        );
        vectors
    }
}

/// Moves sums of products of regressors to a new origin, one factor at a time.
fn shift_products<const P: usize, const W: usize>(moments: &mut [f64], shift: f64) {
    for vector in moments.as_chunks_mut::<W>().0 {
        let mut columns = [[0.0; P]; P];
        for (b, column) in columns.iter_mut().enumerate() {
            *column = std::array::from_fn(|a| vector[entry(P, a.min(b), a.max(b))]);
            shift_moments(column, shift);
        }
        let mut responses: [f64; P] = std::array::from_fn(|a| vector[entry(P, a, P)]);
        shift_moments(&mut responses, shift);
        for a in 0..P {
            let mut row: [f64; P] = std::array::from_fn(|b| columns[b][a]);
            shift_moments(&mut row, shift);
            (a..P).for_each(|b| vector[entry(P, a, b)] = row[b]);
            vector[entry(P, a, P)] = responses[a];
        }
    }
    shift_powers::<W>(moments, shift);
}

impl Sources for PoolRows {
    fn positions(&self) -> &[f64] {
        &self.sample.x
    }

    fn n_regressors(&self) -> usize {
        self.n_regressors
    }

    fn width(&self) -> usize {
        entries(self.n_regressors)
    }

    fn regressor_powers(&self) -> usize {
        0
    }

    fn slot(&self, a: usize, b: usize) -> usize {
        entry(self.n_regressors, a, b)
    }

    fn weights(&self) -> &[f64] {
        &self.columns[0]
    }

    #[inline(always)]
    fn row<const P: usize>(&self, person: usize, s: f64) -> Row<P> {
        let mut regressors: [f64; P] = std::array::from_fn(|power| self.columns[power][person]);
        let weight = std::mem::replace(&mut regressors[0], 1.0);
        shift_moments(&mut regressors, s);
        Row::new(weight, regressors, self.sample.z[person])
    }

    fn accumulate(&self, pass: Pass) {
        let Self { n_regressors, .. } = *self;
        with_regressors!(n_regressors, P => pass.run::<Polynomial<P>, { P + 1 }, { entries(P) }>(
            self.positions(),
            std::array::from_fn(|column| self.columns.get(column).map_or(&self.sample.z[..], |column| column)),
        ));
    }

    fn shift(&self, moments: &mut [f64], shift: f64) {
        with_regressors!(self.n_regressors, P => {
            shift_products::<P, { entries(P) }>(moments, shift)
        });
    }
}

impl Estimator for Average {
    type Cursor = Cursor;

    fn fill(
        &self,
        cursor: &mut Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    ) {
        self.0.fill(cursor, points, bandwidth, retry, systems);
    }

    fn can_retry(&self) -> bool {
        self.0.can_retry()
    }

    fn factorise<const P: usize>(&self, _: &mut Cursor, point: f64, bandwidth: f64) -> Triangle<P> {
        self.0.factorise(point, bandwidth)
    }
}

impl LeaveOut for Average {
    fn mates(&self, _: bool) -> Option<Mates> {
        Some(Mates::Averaged)
    }

    #[inline(always)]
    fn own_rows<const P: usize>(
        &self,
        person: usize,
        _: bool,
        origin: f64,
        bandwidth: f64,
        mut visit: impl FnMut(Row<P>),
    ) {
        let (kernel, rows) = (self.0.kernel, &self.0.sources);
        let (point, pool) = (rows.positions()[person], rows.sample.pool_of[person] as usize);
        let mut closeness = 0.0;
        for mate in rows.sample.members_of(pool) {
            closeness += mate.share * kernel.weight(mate.x - point, bandwidth);
        }
        let mut row = rows.row(person, point - origin);
        row.weight = rows.counts.of(pool) * rows.sample.mean_weight(pool) * closeness;
        visit(row);
    }

    fn other_rows<const P: usize>(
        &self,
        person: usize,
        _: bool,
        bandwidth: f64,
        mut visit: impl FnMut(Row<P>),
    ) {
        let sample = &self.0.sources.sample;
        self.pool_rows(sample.x[person], bandwidth, |pool, row| {
            if pool != sample.pool_of[person] as usize {
                visit(row);
            }
        });
    }
}
