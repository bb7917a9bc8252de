//! Evaluating any estimator at sorted points: sweep, solve, and fall back where needed.

use super::{BATCH, Mates, OwnRows, Row, Systems, Triangle};
use crate::error::Result;
use crate::numeric::runtime::Runtime;

/// Bandwidths below this, in the core's units, would underflow the sweeps' moments.
pub(crate) const NARROWEST_SWEEP: f64 = 1e-9;

/// A local regression, described by its rows.
pub(crate) trait Estimator: Sync {
    /// What a sweep remembers from one batch of points to the next.
    type Cursor: Default;

    /// Fills in the normal equations at sorted points. `retry` marks points that have just been
    /// doubted, and that each need an origin of their own.
    fn fill(
        &self,
        cursor: &mut Self::Cursor,
        points: &[f64],
        bandwidth: f64,
        retry: bool,
        systems: &mut Systems,
    );

    /// Whether a retry is much cheaper than a factorisation.
    fn can_retry(&self) -> bool;

    /// The fit at a point, with the point as the regressors' origin, as accurate as from its rows.
    fn factorise<const P: usize>(
        &self,
        cursor: &mut Self::Cursor,
        point: f64,
        bandwidth: f64,
    ) -> Triangle<P>;
}

/// An estimator that can be cross-validated.
pub(crate) trait LeaveOut: Estimator {
    /// How pool mates enter the row that is left out, if there is just one such row.
    fn mates(&self, whole_pool: bool) -> Option<Mates>;

    /// Visits the rows that a person, or their whole pool, adds to the fit at that person's x.
    fn own_rows<const P: usize>(
        &self,
        person: usize,
        whole_pool: bool,
        origin: f64,
        bandwidth: f64,
        visit: impl FnMut(Row<P>),
    );

    /// Visits all other rows of that fit.
    fn other_rows<const P: usize>(
        &self,
        person: usize,
        whole_pool: bool,
        bandwidth: f64,
        visit: impl FnMut(Row<P>),
    );
}

/// What each fit of a batch leaves out.
pub(crate) trait Omission<E: Estimator>: Copy {
    /// Whether one undefined fit makes the rest of the batch pointless.
    fn stops_early(self) -> bool;

    /// Takes the rows out of a whole batch's systems, if there is a quick way. Returns whether so.
    fn subtract_all<const P: usize>(self, _: &mut Evaluator<E>) -> bool {
        false
    }

    /// Takes the rows of the batch's point `index` out of the system in `slot`.
    fn subtract<const P: usize>(self, evaluator: &mut Evaluator<E>, index: usize, slot: usize);

    /// The fit without those rows, given the fit with them.
    fn downdate<const P: usize>(
        self,
        evaluator: &Evaluator<E>,
        index: usize,
        point: f64,
        full: Triangle<P>,
    ) -> Triangle<P>;
}

/// Leaves nothing out.
#[derive(Clone, Copy)]
pub(crate) struct KeepAll;

impl<E: Estimator> Omission<E> for KeepAll {
    fn stops_early(self) -> bool {
        false
    }

    #[inline(always)]
    fn subtract<const P: usize>(self, _: &mut Evaluator<E>, _: usize, _: usize) {}

    fn downdate<const P: usize>(
        self,
        _: &Evaluator<E>,
        _: usize,
        _: f64,
        full: Triangle<P>,
    ) -> Triangle<P> {
        full
    }
}

/// Leaves out the person at each point, or that person's pool.
#[derive(Clone, Copy)]
pub(crate) struct People<'a> {
    pub people: &'a [u32],
    pub whole_pool: bool,
    pub stops_early: bool,
    /// A table of the rows, and where the batch starts in it.
    pub rows: Option<(&'a OwnRows, usize)>,
}

impl<E: LeaveOut> Omission<E> for People<'_> {
    fn stops_early(self) -> bool {
        self.stops_early
    }

    fn subtract_all<const P: usize>(self, evaluator: &mut Evaluator<E>) -> bool {
        self.rows
            .inspect(|(rows, first)| {
                rows.subtract::<P>(*first, evaluator.bandwidth, &mut evaluator.systems)
            })
            .is_some()
    }

    #[inline(always)]
    fn subtract<const P: usize>(self, evaluator: &mut Evaluator<E>, index: usize, slot: usize) {
        let Evaluator { estimator, systems, bandwidth, .. } = evaluator;
        let (person, origin) = (self.people[index] as usize, systems.origins[slot]);
        estimator.own_rows(
            person,
            self.whole_pool,
            origin,
            *bandwidth,
            #[inline(always)]
            |row: Row<P>| systems.subtract(slot, row),
        );
    }

    fn downdate<const P: usize>(
        self,
        evaluator: &Evaluator<E>,
        index: usize,
        point: f64,
        full: Triangle<P>,
    ) -> Triangle<P> {
        let Evaluator { estimator, bandwidth, .. } = *evaluator;
        let person = self.people[index] as usize;
        let (mut triangle, mut accurate) = (full, full.is_defined());
        estimator.own_rows(person, self.whole_pool, point, bandwidth, |row| {
            accurate = accurate && triangle.remove(&row);
        });
        if !accurate {
            triangle = Triangle::new();
            estimator.other_rows(person, self.whole_pool, bandwidth, |row| triangle.add(&row));
        }
        triangle
    }
}

/// An estimator at one bandwidth, with its working memory.
pub(crate) struct Evaluator<'a, E: Estimator> {
    estimator: &'a E,
    pub bandwidth: f64,
    derivative: usize,
    runtime: Runtime<'a>,
    cursor: E::Cursor,
    systems: Systems,
}

impl<'a, E: Estimator> Evaluator<'a, E> {
    pub fn new(estimator: &'a E, bandwidth: f64, derivative: usize, runtime: Runtime<'a>) -> Self {
        Self {
            estimator,
            bandwidth,
            derivative,
            runtime,
            cursor: E::Cursor::default(),
            systems: Systems::default(),
        }
    }

    /// Writes the fits at sorted points.
    pub fn evaluate<const P: usize>(&mut self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let mut batches = points.chunks(BATCH).zip(out.chunks_mut(BATCH));
        batches.try_for_each(|(points, out)| self.batch::<P, _>(points, KeepAll, out))
    }

    /// Writes the fits at up to [`BATCH`] sorted points.
    pub fn batch<const P: usize, O: Omission<E>>(
        &mut self,
        points: &[f64],
        omission: O,
        out: &mut [f64],
    ) -> Result<()> {
        self.runtime.check()?;
        let swept = self.bandwidth >= NARROWEST_SWEEP;
        if swept {
            self.sweep::<P, O>(points, 0..points.len(), omission, false, out);
            if !out.iter().fold(false, |any, value| any | value.is_nan()) {
                return Ok(());
            }
        } else {
            out.fill(f64::NAN);
        }

        let mut doubted: Vec<usize> = (0..points.len()).filter(|&at| out[at].is_nan()).collect();
        let failures = doubted.len();
        doubted.retain(|&index| !(swept && self.systems.is_surely_singular(index)));
        if doubted.is_empty() || (omission.stops_early() && doubted.len() < failures) {
            return Ok(());
        }
        let mut second = vec![f64::NAN; doubted.len()];
        let is_retried = swept && self.estimator.can_retry();
        if is_retried {
            let again: Vec<f64> = doubted.iter().map(|&index| points[index]).collect();
            self.sweep::<P, O>(&again, doubted.iter().copied(), omission, true, &mut second);
        }
        // People with the same x share one factorisation.
        let mut shared: Option<(f64, Triangle<P>)> = None;
        for (slot, &index) in doubted.iter().enumerate() {
            out[index] = second[slot];
            if out[index].is_nan() && !(is_retried && self.systems.is_surely_singular(slot)) {
                self.runtime.check()?;
                let point = points[index];
                let full = match shared {
                    Some((at, triangle)) if at == point => triangle,
                    _ => self.estimator.factorise(&mut self.cursor, point, self.bandwidth),
                };
                shared = Some((point, full));
                out[index] = omission.downdate(self, index, point, full).estimate(self.derivative);
            }
            if omission.stops_early() && out[index].is_nan() {
                break;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn sweep<const P: usize, O: Omission<E>>(
        &mut self,
        points: &[f64],
        indices: impl Iterator<Item = usize>,
        omission: O,
        retry: bool,
        out: &mut [f64],
    ) {
        self.systems.reshape(points.len(), P);
        self.estimator.fill(&mut self.cursor, points, self.bandwidth, retry, &mut self.systems);
        if retry || !omission.subtract_all::<P>(self) {
            indices.enumerate().for_each(|(slot, index)| omission.subtract::<P>(self, index, slot));
        }
        self.systems.solve::<P>(self.derivative, out);
    }
}
