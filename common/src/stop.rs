//! Deadlines and cancellation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// When work must end: at a deadline, or once anyone who holds a copy cancels it.
#[derive(Debug, Clone, Default)]
pub struct Stop {
    deadline: Option<Instant>,
    cancelled: Arc<AtomicBool>,
    parent: Option<Arc<Stop>>,
}

impl Stop {
    /// The same stop, but no later than `seconds` from now.
    pub fn within(&self, seconds: f64) -> Self {
        let wait = std::time::Duration::try_from_secs_f64(seconds.min(self.seconds_left()).max(0.0)).ok();
        Self { deadline: wait.and_then(|wait| Instant::now().checked_add(wait)), ..self.clone() }
    }

    /// A stop that follows this one, but can also be cancelled by itself.
    pub fn child(&self) -> Self {
        Self { deadline: self.deadline, cancelled: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed) || self.parent.as_ref().is_some_and(|parent| parent.is_cancelled())
    }

    pub fn seconds_left(&self) -> f64 {
        self.deadline.map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    pub fn is_due(&self) -> bool {
        self.is_cancelled() || self.seconds_left() <= 0.0
    }
}
