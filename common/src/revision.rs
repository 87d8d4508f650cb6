//! The revisions of a delivery day, as agents hold them and tell of them. `docs/operation.md` has the rules.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZero;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::exchange::SessionKey;
use crate::market::Flows;

/// An area's price at its end of each link, by the link's name and the period.
pub type TerminalPrices = BTreeMap<String, Vec<f64>>;

/// One schedule for a day, final or only prepared.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Revision {
    /// From 1.
    pub number: u32,
    pub schedule: String,
    pub run: String,
    pub attempt: u32,
    /// The areas that take part. Empty if the first release has stored it and there are several.
    pub areas: Vec<String>,
    /// The digest of this area's data for the day.
    pub inputs: Option<String>,
    /// The digest of all files that the agent keeps of it.
    pub seal: Option<String>,
}

impl Revision {
    /// Whether the two are copies of one schedule, at whichever agents.
    pub fn is(&self, other: &Self) -> bool {
        (&self.run, &self.schedule) == (&other.run, &other.schedule)
    }

    pub fn may_include(&self, area: &str) -> bool {
        self.areas.is_empty() || self.areas.iter().any(|own| own == area)
    }

    pub fn key(&self, day: Date) -> SessionKey {
        SessionKey { run: self.run.clone(), day, attempt: self.attempt }
    }
}

/// What one agent holds for one day.
#[derive(Debug, Clone, Default)]
pub struct Holdings {
    /// The final ones, each after the one that it replaces.
    pub revisions: Vec<Revision>,
    /// Those that it has prepared without hearing what became of them.
    pub undecided: Vec<Revision>,
    /// What the coordinator has left with the one in force.
    pub decision: Vec<u8>,
    pub prices: TerminalPrices,
    /// Whether the next day is final, and starts from the end of this one.
    pub is_built_on: bool,
}

impl Holdings {
    pub fn in_force(&self) -> Option<&Revision> {
        self.revisions.last()
    }

    pub fn has_published(&self, revision: &Revision) -> bool {
        self.revisions.iter().any(|own| own.is(revision))
    }

    /// Its own copy of a revision that is undecided.
    pub fn awaiting(&self, revision: &Revision) -> Option<&Revision> {
        self.undecided.iter().find(|own| own.is(revision))
    }
}

/// Where a new schedule stands among a day's revisions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Succession {
    pub number: u32,
    /// What the agent must hold.
    pub replaces: Option<Revision>,
    /// The run's first day, from which on the agent shows its days together.
    pub first_day: Date,
}

/// The earliest of the `held` days that a party keeps once `published` is final, if it keeps only so many.
///
/// A day that is cleared far ahead does not make the present old. So one after a gap does not count, and nor do those beyond
/// tomorrow.
pub fn first_day_kept(held: &BTreeSet<Date>, published: Date, days: Option<NonZero<u16>>, today: Date) -> Option<Date> {
    let last = if held.contains(&today) { published.min(today.tomorrow().ok()?) } else { published };
    let follows = held.contains(&last.yesterday().ok()?);
    held.range(..last).nth_back(usize::from(days?.get()).checked_sub(1 + usize::from(follows))?).copied()
}

/// What an area would clear a day from.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Readiness {
    /// As in a [`Revision`].
    pub inputs: String,
    pub midnight_mw: Flows,
    /// Whether it starts from stored results.
    pub is_continued: bool,
    /// Those of the schedule that it holds for the day.
    pub undertakings: crate::border::Undertakings,
}

/// A coordinator's signature of a seal.
#[derive(Debug, Clone)]
pub struct Signature {
    pub value: Vec<u8>,
    /// The signer's, and any intermediate ones, in PEM.
    pub certificate: String,
}

#[cfg(test)]
mod tests {
    use super::{NonZero, first_day_kept};

    #[test]
    fn a_far_day_does_not_make_the_present_old() {
        let day = |number: i8| jiff::civil::date(2030, 1, number);
        let first = |held: &[i8], today: i8| {
            let (all, last) = (held.iter().copied().map(day).collect(), day(held[held.len() - 1]));
            first_day_kept(&all, last, NonZero::new(2), day(today)).map(|first| first.day())
        };
        assert_eq!(first(&[1, 2, 3, 4], 3), Some(3));
        assert_eq!(first(&[1, 2, 3, 4], 31), Some(3));
        assert_eq!(first(&[3, 4, 20], 31), Some(3));
        assert_eq!(first(&[3, 4, 20, 21], 3), Some(3));
        assert_eq!(first(&[2, 3, 4, 5, 6, 7], 3), Some(3));
    }
}
