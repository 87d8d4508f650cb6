//! How many solvers may run at once, and work that spreads over the cores that are idle.

use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const POLL: Duration = Duration::from_millis(5);

/// Agents in one process share this.
#[derive(Debug, Clone)]
pub struct Cores {
    count: usize,
    pub(crate) searching: Arc<Semaphore>,
    /// The second worker leaves the first a core, so that a long proof never holds up the search for schedules.
    pub(crate) second_worker: Arc<Semaphore>,
    /// Plans are worked on between searches, or beside one that is slow to stop at its deadline.
    pub(crate) planning: Arc<Semaphore>,
}

impl Cores {
    /// By default, as many as the machine has.
    pub fn new(count: Option<NonZero<usize>>) -> Self {
        let count = count.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get);
        let count = count.min(Semaphore::MAX_PERMITS);
        Self {
            count,
            searching: Semaphore::new(count).into(),
            second_worker: Semaphore::new((count - 1).max(1)).into(),
            planning: Semaphore::new(count).into(),
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn busy(&self) -> usize {
        self.count - self.searching.available_permits()
    }

    /// Holds a core until the result is dropped, if one is idle and nobody waits for it.
    pub fn occupy(&self) -> Option<OwnedSemaphorePermit> {
        self.searching.clone().try_acquire_owned().ok()
    }

    /// Does `work` on each item: in this thread, and in others while they find a core idle.
    pub(crate) fn map<T: Sync, R: Send>(&self, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
        let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::with_capacity(items.len())));
        let is_left = || next.load(Ordering::Relaxed) < items.len();
        let take_one = || {
            let at = next.fetch_add(1, Ordering::Relaxed);
            let outcome = items.get(at).map(|item| (at, work(item)));
            done.lock().extend(outcome);
        };
        let help = || {
            while is_left() {
                match self.occupy() {
                    Some(_core) => take_one(),
                    None => std::thread::sleep(POLL),
                }
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..self.count.min(items.len()) {
                // Without a helper the work only takes longer.
                drop(std::thread::Builder::new().name("helper".into()).stack_size(16 << 20).spawn_scoped(scope, help));
            }
            while is_left() {
                take_one();
            }
        });
        let mut done = std::mem::take(&mut *done.lock());
        done.sort_by_key(|outcome| outcome.0);
        done.into_iter().map(|outcome| outcome.1).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Cores;

    #[test]
    fn outcomes_keep_their_order_and_occupied_cores_are_left_alone() {
        let (cores, items) = (Cores::new(std::num::NonZero::new(2)), (0..200).collect::<Vec<usize>>());
        assert_eq!(cores.map(&items, |item| 2 * item), items.iter().map(|item| 2 * item).collect::<Vec<_>>());
        let _both = [cores.occupy(), cores.occupy()];
        let here = std::thread::current().id();
        assert!(cores.map(&items, |_| std::thread::current().id()).into_iter().all(|thread| thread == here));
    }
}
