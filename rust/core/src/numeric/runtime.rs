//! Threads and cancellation.
//!
//! Every supervised job gets a thread pool of its own. Rayon's global pool is never touched: its
//! threads do not survive a fork, and it would ignore later changes to the CPU affinity.
//!
//! Tasks reach rayon as trait objects. Otherwise its scheduler would be compiled again for each of
//! about a hundred closures.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rayon::prelude::*;

use crate::error::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(25);
static NEVER: AtomicBool = AtomicBool::new(false);

/// Where a computation runs. Work is split in the same way on any number of threads, so results
/// are the same to the last bit.
#[derive(Debug, Clone, Copy)]
pub struct Runtime<'a> {
    parallel: bool,
    cancelled: &'a AtomicBool,
}

impl Runtime<'_> {
    /// Runs on the calling thread, to the end.
    pub const INLINE: Runtime<'static> = Runtime { parallel: false, cancelled: &NEVER };

    /// Runs `job` on `threads` new threads, and cancels it once `should_stop` returns true.
    /// `should_stop` is called every few milliseconds, on the calling thread.
    pub fn supervise<T: Send>(
        threads: usize,
        mut should_stop: impl FnMut() -> bool,
        job: impl FnOnce(Runtime<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let (mut job, mut outcome) = (Some(job), Err(Error::Interrupted));
        Self::watch(threads, &mut should_stop, &mut |runtime| {
            if let Some(job) = job.take() {
                outcome = job(runtime);
            }
        })?;
        outcome
    }

    fn watch(
        threads: usize,
        should_stop: &mut dyn FnMut() -> bool,
        job: &mut (dyn FnMut(Runtime<'_>) + Send),
    ) -> Result<()> {
        let cancelled = AtomicBool::new(false);
        let runtime = Runtime { parallel: threads > 1, cancelled: &cancelled };
        let watch = |pool: &rayon::ThreadPool| {
            let (sender, receiver) = mpsc::channel::<()>();
            pool.in_place_scope(|scope| {
                // The sender is dropped when the job ends or panics. The scope passes a panic on.
                scope.spawn(move |_| {
                    let _running = sender;
                    job(runtime);
                });
                while receiver.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    if runtime.check().is_ok() && should_stop() {
                        cancelled.store(true, Ordering::Relaxed);
                    }
                }
            });
        };
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.max(1))
            .build_scoped(rayon::ThreadBuilder::run, watch)
            .map_err(|error| Error::Invalid(format!("Could not start threads: {error}.")))
    }

    /// The same runtime for work inside a parallel loop, which should stay on its thread.
    pub(crate) fn serial(self) -> Self {
        Self { parallel: false, ..self }
    }

    /// How many there are. Only work whose results do not depend on its split may ask.
    pub(crate) fn threads(self) -> usize {
        if self.parallel { rayon::current_num_threads() } else { 1 }
    }

    /// Fails if the computation has been cancelled.
    pub(crate) fn check(self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Computes two things, side by side if there are threads.
    pub(crate) fn join<A: Send, B: Send>(
        self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
        self.both(&mut || a = first.take().map(|task| task()), &mut || {
            b = second.take().map(|task| task());
        });
        a.zip(b).expect("both tasks have run")
    }

    fn both(self, first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
        if self.parallel {
            rayon::join(first, second);
        } else {
            first();
            second();
        }
    }

    fn each(self, count: usize, task: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
        let run = |index| self.check().and_then(|()| task(index));
        if self.parallel && count > 1 {
            (0..count).into_par_iter().with_max_len(count.div_ceil(256)).try_for_each(run)
        } else {
            (0..count).try_for_each(run)
        }
    }

    /// Computes `task(0)` to `task(count - 1)`.
    pub(crate) fn map<T: Send>(
        self,
        count: usize,
        task: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut slots: Vec<Option<T>> = std::iter::repeat_with(|| None).take(count).collect();
        self.for_pieces(&mut slots, 1, |index, slot| task(index).map(|done| slot[0] = Some(done)))?;
        Ok(slots.into_iter().flatten().collect())
    }

    /// Maps each of many items, by work so quick that it needs no cancelling on the way.
    pub(crate) fn map_each<A: Sync, B: Send>(
        self,
        items: &[A],
        map: impl Fn(&A) -> B + Sync + Send,
    ) -> Result<Vec<B>> {
        self.check()?;
        Ok(if self.parallel {
            items.par_iter().with_min_len(1 << 12).map(map).collect()
        } else {
            items.iter().map(map).collect()
        })
    }

    /// Calls `task(offset, piece)` on consecutive pieces of `items`.
    pub(crate) fn for_pieces<T: Send>(
        self,
        items: &mut [T],
        size: usize,
        task: impl Fn(usize, &mut [T]) -> Result<()> + Sync,
    ) -> Result<()> {
        let pieces: Vec<_> = items.chunks_mut(size).map(Mutex::new).collect();
        self.each(pieces.len(), &|index| {
            task(index * size, &mut pieces[index].lock().expect("each piece is locked once"))
        })
    }
}
