//! When a call is given up, whatever patience is left, because the day has no more time for it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tieline_common::Stop;
use tieline_common::clock::Instant;

const POLL: Duration = Duration::from_millis(25);
/// An agent that has been out of reach for less than this may only have lost a message.
const MOMENT: Duration = Duration::from_millis(250);
/// How long a call may still take after an interruption, if slow agents are given up at all.
const AFTER_INTERRUPTION: Duration = Duration::from_secs(10);

/// None is ever due by default.
#[derive(Debug, Clone, Default)]
pub(crate) struct Limits {
    /// From then on, an agent that is away is not waited for. An interruption cancels it.
    pub absence: Stop,
    /// From then on, a call that has lasted this long is too slow.
    pub slowness: Option<(Stop, Duration)>,
    /// No call goes on after this.
    pub end: Stop,
}

pub(crate) enum Overdue {
    Away,
    Slow,
}

/// Shared by all connections.
#[derive(Debug, Clone, Default)]
pub(crate) struct Cutoff(Arc<Mutex<Limits>>);

impl Cutoff {
    pub fn set(&self, limits: Limits) {
        *self.0.lock() = limits;
    }

    /// Ends when a call that begins now is to be given up. One that `keeps_time` by itself is never too slow.
    pub async fn passed(&self, is_away: impl Fn() -> bool, keeps_time: bool) -> Overdue {
        let (began, mut away_since, mut interrupted_at) = (Instant::now(), None, None);
        loop {
            tokio::time::sleep(POLL).await;
            let Limits { absence, slowness, end } = self.0.lock().clone();
            away_since = is_away().then(|| away_since.unwrap_or_else(Instant::now));
            interrupted_at = absence.is_cancelled().then(|| interrupted_at.unwrap_or_else(Instant::now));
            let has_lasted =
                |since: Option<Instant>, time: Duration| since.is_some_and(|since| since.elapsed() >= time);
            let is_slow = slowness.filter(|_| !keeps_time).is_some_and(|(from, long)| {
                (from.is_due() && began.elapsed() >= long) || has_lasted(interrupted_at, AFTER_INTERRUPTION)
            });
            if (absence.is_due() && has_lasted(away_since, MOMENT)) || (end.is_due() && is_away()) {
                return Overdue::Away;
            } else if is_slow || end.is_due() {
                return Overdue::Slow;
            }
        }
    }
}
