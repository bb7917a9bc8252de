//! Threads and cancellation.
//!
//! Every supervised job gets a thread pool of its own. Rayon's global pool is never touched: its
//! threads do not survive a fork, and it would ignore later changes to the CPU affinity.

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
        let cancelled = AtomicBool::new(false);
        let runtime = Runtime { parallel: threads > 1, cancelled: &cancelled };
        let watch = |pool: &rayon::ThreadPool| {
            let (sender, receiver) = mpsc::channel();
            pool.in_place_scope(|scope| {
                scope.spawn(move |_| drop(sender.send(job(runtime))));
                loop {
                    match receiver.recv_timeout(POLL_INTERVAL) {
                        Ok(result) => return result,
                        // The job panicked, and the scope passes the panic on.
                        Err(RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
                        Err(RecvTimeoutError::Timeout) => {
                            if runtime.check().is_ok() && should_stop() {
                                cancelled.store(true, Ordering::Relaxed);
                            }
                        }
                    }
                }
            })
        };
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.max(1))
            .build_scoped(rayon::ThreadBuilder::run, watch)
            .map_err(|error| Error::Invalid(format!("Could not start threads: {error}.")))?
    }

    /// The same runtime for work inside a parallel loop, which should stay on its thread.
    pub(crate) fn serial(self) -> Self {
        Self { parallel: false, ..self }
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
        if self.parallel { rayon::join(first, second) } else { (first(), second()) }
    }

    /// Computes `task(0)` to `task(count - 1)`.
    pub(crate) fn map<T: Send>(
        self,
        count: usize,
        task: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let run = |index| self.check().and_then(|()| task(index));
        if self.parallel {
            (0..count).into_par_iter().with_max_len(1).map(run).collect()
        } else {
            (0..count).map(run).collect()
        }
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
        let run = |(index, piece)| self.check().and_then(|()| task(index * size, piece));
        if self.parallel {
            items.par_chunks_mut(size).enumerate().try_for_each(run)
        } else {
            items.chunks_mut(size).enumerate().try_for_each(run)
        }
    }
}
