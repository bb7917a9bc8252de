//! A few short-lived threads. No pool outlives a call, so a process may fork between calls.

use std::sync::{Mutex, OnceLock};

/// Reading is limited by memory, so more threads than this gain little.
const MOST: usize = 4;

/// How many threads to use on `size` bytes or cells.
pub(crate) fn count(size: usize) -> usize {
    if size < 1 << 16 {
        return 1;
    }
    static CORES: OnceLock<usize> = OnceLock::new(); // finding out reads several system files
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, |n| n.get().min(MOST)))
}

/// Do `work` on every item, and return the results in the items' order.
pub(crate) fn map<T: Send, R: Send>(
    items: Vec<T>,
    threads: usize,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let helpers = threads.min(items.len()).saturating_sub(1);
    let queue = Mutex::new(items.into_iter().enumerate());
    let done = Mutex::new(Vec::new());
    let drain = || {
        while let Some((index, item)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            let result = work(item);
            if let Ok(mut done) = done.lock() {
                done.push((index, result));
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..helpers {
            // If the system refuses a thread, this one does its share.
            let _ = std::thread::Builder::new().spawn_scoped(scope, drain);
        }
        drain();
    });
    let mut done = done.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner());
    done.sort_unstable_by_key(|&(index, _)| index);
    done.into_iter().map(|(_, result)| result).collect()
}
