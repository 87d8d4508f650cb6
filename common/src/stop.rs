//! Deadlines and cancellation.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::clock::Instant;

/// When work must end: at a deadline, or once anyone who holds a copy cancels it.
#[derive(Debug, Clone, Default)]
pub struct Stop {
    deadline: Option<Instant>,
    token: CancellationToken,
}

impl Stop {
    /// The same stop, but no later than `seconds` from now.
    pub fn within(&self, seconds: f64) -> Self {
        let wait = Duration::try_from_secs_f64(seconds.min(self.seconds_left()).max(0.0)).ok();
        Self { deadline: wait.and_then(|wait| Instant::now().checked_add(wait)), ..self.clone() }
    }

    /// A stop that follows this one, but can also be cancelled by itself.
    pub fn child(&self) -> Self {
        Self { deadline: self.deadline, token: self.token.child_token() }
    }

    pub fn cancel(&self) {
        self.token.cancel();
    }

    pub fn is_cancelled(&self) -> bool {
        self.token.is_cancelled()
    }

    /// Waits until somebody cancels it.
    pub async fn cancelled(&self) {
        self.token.cancelled().await;
    }

    /// Without a deadline, that is the longest time that there is.
    pub fn time_left(&self) -> Duration {
        self.deadline.map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()))
    }

    pub fn seconds_left(&self) -> f64 {
        self.deadline.map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    pub fn is_due(&self) -> bool {
        self.is_cancelled() || self.seconds_left() <= 0.0
    }
}
