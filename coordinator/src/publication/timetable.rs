//! How a day's time is shared among waiting, searching, starting again without an area, and publishing.

use std::time::Duration;

use tieline_common::Stop;
use tieline_common::clock::Instant;
use tieline_results::Settings;

use crate::Decouple;
use crate::agents::cutoff::{Cutoff, Limits};
use crate::algorithm::Deadlines;
use crate::algorithm::coupling::GRACE;

/// Shares of the time that is left when a step begins.
mod share {
    /// Of meeting the agents and learning what they hold.
    pub const MEETING: f64 = 0.35;
    /// Of the search for a fallback: where a slow area would be decoupled, and elsewhere.
    pub const FALLBACK: (f64, f64) = (0.45, 0.9);
    /// By when the fallbacks are stored.
    pub const STORING: f64 = 0.6;
    /// A call that is shorter is not what holds the day up.
    pub const LONG_CALL: f64 = 0.15;
    /// Of the prices, up to these seconds.
    pub const PRICING: (f64, f64) = (0.03, 10.0);
    /// The least and the most that is kept for another attempt.
    pub const RESERVE: (f64, f64) = (0.05, 0.4);
    /// A solver's answer is waited for this long after its time.
    pub const GRACE: f64 = 0.08;
}

/// A step that was timed once is allowed this many times as long.
const MARGIN: f64 = 2.0;
/// Before a deadline, another attempt gets this long however quick the first was, since a machine may have become busy.
const LEAST_RESERVE_S: f64 = 5.0;
/// Until the deadline, a first schedule has this share of the time limit even if the day is late.
const LEAST_SHARE: f64 = 0.25;
/// A call to publish, or to end an attempt, is waited for this long even then.
const LAST_WAIT: Duration = Duration::from_secs(1);

/// Whether there is an area to go on without, should it come to that.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Slack {
    CanDecouple,
    None,
}

/// What the fallback has taken, in seconds.
pub(crate) struct Timing {
    pub whole: f64,
    /// To assess, simulate and store it.
    pub finishing: f64,
    /// Whether the search may go beyond the time limit for a first schedule.
    pub may_run_late: bool,
}

pub(crate) struct Timetable {
    pub began: Instant,
    interrupt: Stop,
    /// By when the day is meant to be published. A schedule that is later is better than none.
    end: Stop,
    /// After this nothing goes on. It is never due without a deadline, or if that has passed before the day begins.
    deadline: Stop,
    least_seconds: f64,
    drops_slow: bool,
    cutoff: Cutoff,
}

impl Timetable {
    /// For a day that begins now, of `days` that are left.
    pub fn new(settings: &Settings, days: usize, decouple: Decouple, interrupt: &Stop, cutoff: Cutoff) -> Self {
        let allowed = settings.seconds_to_deadline(days).unwrap_or(f64::INFINITY);
        Self {
            began: Instant::now(),
            interrupt: interrupt.clone(),
            end: Stop::default().within(allowed.min(settings.time_limit)),
            deadline: Stop::default().within(if allowed > 0.0 { allowed } else { f64::INFINITY }),
            least_seconds: LEAST_SHARE * settings.time_limit,
            drops_slow: decouple == Decouple::Faulty || (decouple == Decouple::Absent && settings.deadline.is_some()),
            cutoff,
        }
    }

    fn left(&self) -> f64 {
        self.end.seconds_left().max(self.least_seconds).min(self.deadline.seconds_left())
    }

    pub fn drops_slow(&self, slack: Slack) -> bool {
        self.drops_slow && slack == Slack::CanDecouple
    }

    /// An agent is given up `seconds` from now if it is away, or if its call has taken `long_call`.
    fn give_up_after(&self, seconds: f64, long_call: f64, slack: Slack) {
        let long_call = Duration::try_from_secs_f64(long_call).unwrap_or(Duration::MAX);
        self.cutoff.set(Limits {
            absence: self.interrupt.within(if slack == Slack::CanDecouple { seconds } else { f64::INFINITY }),
            slowness: self.drops_slow(slack).then(|| (Stop::default().within(seconds), long_call)),
            end: self.deadline.clone(),
        });
    }

    pub fn begin_meeting(&self, slack: Slack) {
        self.give_up_after(share::MEETING * self.left(), share::LONG_CALL * self.left(), slack);
    }

    /// Returns when the search for the fallbacks must end, which an interruption does not hasten.
    pub fn begin_fallback(&self, slack: Slack) -> Stop {
        self.give_up_after(share::STORING * self.left(), share::LONG_CALL * self.left(), slack);
        Stop::default().within(self.left() * if self.drops_slow(slack) { share::FALLBACK.0 } else { share::FALLBACK.1 })
    }

    pub fn grace(&self) -> Duration {
        let most = Duration::try_from_secs_f64(share::GRACE * self.deadline.seconds_left()).ok();
        most.map_or(GRACE, |most| most.min(GRACE))
    }

    /// The search ends early enough to price and publish its schedule, and then still to start again without an area.
    pub fn begin_search(&self, slack: Slack, fallback: &Timing) -> Deadlines {
        let left = if fallback.may_run_late { self.left() } else { self.end.seconds_left() };
        let pricing = (share::PRICING.0 * left).min(share::PRICING.1);
        if slack == Slack::None && self.deadline.seconds_left().is_infinite() {
            self.give_up_after(f64::INFINITY, 0.0, slack);
            return Deadlines {
                search: self.interrupt.within(left - pricing),
                pricing: Stop::default().within(left + 0.5),
            };
        }
        let reserve = match slack {
            Slack::CanDecouple => {
                let again = MARGIN * (fallback.whole + fallback.finishing) + share::RESERVE.0 * left.min(300.0);
                let least = if self.deadline.seconds_left().is_finite() { LEAST_RESERVE_S } else { 0.0 };
                again.max(least).min(share::RESERVE.1 * left)
            }
            Slack::None => 0.0,
        };
        let finishing = MARGIN * fallback.finishing + self.grace().as_secs_f64().min(share::GRACE * left);
        self.give_up_after(left - reserve, finishing.min(share::LONG_CALL * self.left()), slack);
        let priced = left - reserve - finishing;
        Deadlines { search: self.interrupt.within(priced - pricing), pricing: Stop::default().within(priced) }
    }

    /// From here on an agent that is lost stays part of the schedule.
    pub fn begin_publishing(&self) {
        let seconds = self.end.seconds_left().max(LAST_WAIT.as_secs_f64());
        self.cutoff.set(Limits { absence: self.interrupt.within(seconds), slowness: None, end: self.deadline.clone() });
    }

    /// How long a call that the day does not depend on is waited for.
    pub fn courtesy(&self) -> Duration {
        self.grace().min(LAST_WAIT)
    }
}

#[cfg(test)]
mod tests {
    use super::{Cutoff, Decouple, Settings, Slack, Stop, Timetable, Timing};

    #[test]
    fn a_search_that_begins_after_the_time_limit_has_time_only_if_it_may_run_late() {
        let mut settings = Settings::default();
        settings.time_limit = 1e6;
        let mut timetable = Timetable::new(&settings, 1, Decouple::Never, &Stop::default(), Cutoff::default());
        timetable.end = Stop::default().within(0.0);
        for may_run_late in [false, true] {
            let deadlines = timetable.begin_search(Slack::None, &Timing { whole: 1e6, finishing: 0.0, may_run_late });
            assert_eq!(deadlines.search.is_due(), !may_run_late);
        }
    }
}
