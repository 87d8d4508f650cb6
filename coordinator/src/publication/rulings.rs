//! The decisions of the commit protocol, as functions of what is known. Nothing here calls an agent, writes a file or reads a clock.
//!
//! A schedule is final once any agent has published it. An agent publishes only what all have prepared, and nothing that it has
//! undertaken to withhold, unless that is final elsewhere.

use std::collections::BTreeMap;

use tieline_common::revision::{Holdings, Revision};
use tieline_results::ClearError;

use super::journal::DayEntry;

/// By area, for the agents that are there.
pub(super) type Survey = BTreeMap<String, Holdings>;
/// By area, why it has not confirmed a decision.
pub(super) type Failures = BTreeMap<String, ClearError>;

/// What has become of a schedule that some agent has prepared.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Fate {
    Final,
    /// It can never become final.
    Void,
    /// It may be final in an area that is not there.
    Unknown,
}

/// Whether the journal's `entry` for its run has decided on this schedule.
pub(super) fn has_decided(entry: &DayEntry, doubt: &Revision) -> bool {
    entry.attempt == doubt.attempt && entry.decision.as_ref().is_some_and(|decision| decision.id == doubt.schedule)
}

/// `entry` is the journal's, if the schedule is of one of this coordinator's own runs. `areas` are those of the market. Only
/// [`Fate::Final`] holds before the surveyed agents have undertaken to withhold the schedule.
pub(super) fn fate(doubt: &Revision, entry: Option<&DayEntry>, survey: &Survey, areas: &[String]) -> Fate {
    let is_confirmed = entry.is_some_and(|entry| has_decided(entry, doubt) && entry.final_decision().is_some());
    if is_confirmed || survey.values().any(|holdings| holdings.has_published(doubt)) {
        return Fate::Final;
    }
    let was_never_decided = entry.is_some_and(|entry| {
        entry.attempt >= doubt.attempt && !has_decided(entry, doubt) && !entry.lapsed.contains(&doubt.attempt)
    });
    let has_not_prepared = |area: &String| survey.get(area).is_some_and(|own| own.awaiting(doubt).is_none());
    let all_withhold = areas.iter().filter(|area| doubt.may_include(area)).all(|area| survey.contains_key(area));
    if was_never_decided || doubt.areas.iter().any(has_not_prepared) || all_withhold {
        Fate::Void
    } else {
        Fate::Unknown
    }
}

/// Which schedule is final for a day.
pub(super) enum InForce<'a> {
    /// One that agents hold, and that the journal has yet to take in.
    Held(&'a Revision),
    /// The journal's, with its run.
    Noted(&'a (String, DayEntry)),
    None,
}

/// `noted` is the journal's latest final decision. What an area has cleared by itself ends the day only if it `is_alone`.
pub(super) fn in_force<'a>(survey: &'a Survey, noted: Option<&'a (String, DayEntry)>, is_alone: bool) -> InForce<'a> {
    let held = survey.values().filter_map(Holdings::in_force).filter(|held| held.areas.len() != 1 || is_alone);
    match (held.max_by_key(|held| held.number), noted) {
        (Some(held), noted) if !noted.is_some_and(|noted| is_as_recent(noted, held)) => InForce::Held(held),
        (_, Some(noted)) => InForce::Noted(noted),
        (_, None) => InForce::None,
    }
}

/// Whether a decision in the journal is the revision that an agent holds, or outranks it: by its number, or
/// by having more areas than one.
fn is_as_recent((run, entry): &(String, DayEntry), held: &Revision) -> bool {
    entry.decision.as_ref().is_some_and(|noted| {
        let is_same = (run, &noted.id) == (&held.run, &held.schedule);
        is_same || noted.revision > Some(held.number) || (held.areas.len() == 1 && noted.areas().len() > 1)
    })
}

/// Whether an agent has answered that it will not publish, rather than not answered.
pub(super) fn is_refusal(failure: &ClearError) -> bool {
    matches!(failure, ClearError::Restart { .. } | ClearError::Agent { .. })
}

/// Whether a later run might get through.
pub(super) fn is_owed(failures: &Failures) -> bool {
    !failures.values().all(is_refusal)
}

/// Whether an agent is asked to publish once more. One that has withheld a schedule for another coordinator takes it once that
/// `has_become_final`.
pub(super) fn is_asked_again(failure: Option<&ClearError>, has_become_final: bool) -> bool {
    has_become_final && matches!(failure, Some(ClearError::Restart { .. }))
}

#[cfg(test)]
mod tests {
    use super::{DayEntry, Fate, Holdings, InForce, Revision, Survey, fate, in_force};

    #[derive(Debug, Clone, Copy, PartialEq)]
    enum Kept {
        Missing,
        Prepared,
        Published,
    }

    fn areas() -> Vec<String> {
        ["a", "b", "c"].map(String::from).into()
    }

    fn revision(number: u32, areas: Vec<String>) -> Revision {
        Revision {
            number,
            schedule: format!("s{number}"),
            run: "r".into(),
            attempt: 1,
            areas,
            inputs: None,
            seal: None,
        }
    }

    fn holding(copy: Kept, revision: &Revision) -> Holdings {
        let kept = |when: Kept| Vec::from_iter((copy == when).then(|| revision.clone()));
        Holdings { revisions: kept(Kept::Published), undecided: kept(Kept::Prepared), ..Holdings::default() }
    }

    /// Every state that three agents can be in, and every set of them that a coordinator can reach.
    #[test]
    fn a_fate_is_never_contradicted_by_an_area_that_is_away() {
        let doubt = revision(1, areas());
        for state in 0..27 {
            let copies = [1, 3, 9].map(|place| [Kept::Missing, Kept::Prepared, Kept::Published][state / place % 3]);
            let (is_published, all_prepared) = (copies.contains(&Kept::Published), !copies.contains(&Kept::Missing));
            if is_published && !all_prepared {
                continue;
            }
            for present in 1..8 {
                let there = areas().into_iter().zip(copies).enumerate().filter(|(at, _)| present >> at & 1 == 1);
                let survey: Survey = there.map(|(_, (area, copy))| (area, holding(copy, &doubt))).collect();
                let may_become_final = is_published || (all_prepared && survey.len() < 3);
                match fate(&doubt, None, &survey, &areas()) {
                    Fate::Final => assert!(is_published, "{copies:?}, {present}"),
                    Fate::Void => assert!(!may_become_final, "{copies:?}, {present}"),
                    Fate::Unknown => assert!(survey.len() < 3, "{copies:?}"),
                }
            }
        }
    }

    #[test]
    fn a_coordinator_knows_what_it_has_never_decided() {
        let doubt = revision(1, areas());
        let survey = Survey::from([("a".into(), holding(Kept::Prepared, &doubt))]);
        let mut entry = DayEntry { attempt: 2, ..DayEntry::default() };
        assert_eq!(fate(&doubt, Some(&entry), &survey, &areas()), Fate::Void);
        entry.lapsed.insert(1);
        assert_eq!(fate(&doubt, Some(&entry), &survey, &areas()), Fate::Unknown);
    }

    #[test]
    fn an_island_ends_the_day_only_for_itself() {
        let (island, coupled) = (revision(2, vec!["a".into()]), revision(1, areas()));
        let mut survey = Survey::from([("a".into(), holding(Kept::Published, &island))]);
        assert!(matches!(in_force(&survey, None, false), InForce::None));
        assert!(matches!(in_force(&survey, None, true), InForce::Held(held) if *held == island));
        survey.insert("b".into(), holding(Kept::Published, &coupled));
        assert!(matches!(in_force(&survey, None, false), InForce::Held(held) if *held == coupled));
    }
}
