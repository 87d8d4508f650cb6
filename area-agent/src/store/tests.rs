use std::collections::BTreeMap;

use jiff::civil::{Date, date};
use tieline_common::exchange::SessionKey;
use tieline_common::output::Files;
use tieline_common::revision::Succession;

use super::{Evidence, Proposal, Store, StoreError};
use crate::results::FILES;

const DAY: Date = date(2030, 1, 1);

fn key(run: &str) -> SessionKey {
    SessionKey { run: run.into(), day: DAY, attempt: 0 }
}

/// Prepares the schedule `run`, with area `b` or with the link to it at `alone_mw`, to follow the revision `after`.
fn prepare(store: &Store, run: &str, after: Option<usize>, alone_mw: Option<f64>) -> Result<(), StoreError> {
    let replaces = after.map(|at| store.revisions(DAY).unwrap().remove(at).revision);
    let number = replaces.as_ref().map_or(1, |held| held.number + 1);
    let proposal = Proposal {
        schedule: run.into(),
        succession: Some(Succession { number, replaces, first_day: DAY }),
        areas: ["a", "b"][..if alone_mw.is_some() { 1 } else { 2 }].iter().map(|&area| area.into()).collect(),
        one_ended_mw: BTreeMap::from_iter(alone_mw.map(|mw| ("ab".into(), vec![mw]))),
        files: Files(FILES.iter().map(|(name, _)| (name.into(), Vec::new())).collect()),
        ..Proposal::default()
    };
    store.prepare(&key(run), proposal).map(drop)
}

fn publish(store: &Store, run: &str, evidence: Evidence) -> Result<bool, StoreError> {
    store.publish(&key(run), run, evidence, None)
}

fn store() -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::new(folder.path(), "a");
    (folder, store)
}

#[test]
fn a_revision_must_follow_the_one_in_force_and_come_alone() {
    let (_folder, store) = store();
    prepare(&store, "first", None, None).unwrap();
    assert!(matches!(prepare(&store, "rival", None, None), Err(StoreError::Occupied(run)) if run == "first"));
    assert!(publish(&store, "first", Evidence::Decided).unwrap());
    assert!(matches!(prepare(&store, "rival", None, None), Err(StoreError::OutOfTurn)));
    prepare(&store, "second", Some(0), None).unwrap();
    // A repeat of the first that arrives late disturbs the second neither before nor after that is final.
    assert!(!publish(&store, "first", Evidence::Decided).unwrap());
    assert!(publish(&store, "second", Evidence::Decided).unwrap());
    assert!(!publish(&store, "first", Evidence::Decided).unwrap());
    assert!(matches!(prepare(&store, "third", Some(0), None), Err(StoreError::OutOfTurn)));
    let held = store.in_force(DAY).unwrap().unwrap().revision;
    assert_eq!((held.number, held.schedule.as_str()), (2, "second"));
}

#[test]
fn a_link_changes_only_with_both_its_ends() {
    let (_folder, store) = store();
    for (run, after, alone_mw) in [("alone", None, Some(30.0)), ("again", Some(0), Some(30.0))] {
        prepare(&store, run, after, alone_mw).unwrap();
        publish(&store, run, Evidence::Decided).unwrap();
    }
    assert!(matches!(prepare(&store, "other", Some(1), Some(0.0)), Err(StoreError::OneEnded(_))));
    prepare(&store, "both", Some(1), None).unwrap();
    publish(&store, "both", Evidence::Decided).unwrap();
    assert!(matches!(prepare(&store, "other", Some(2), Some(30.0)), Err(StoreError::OneEnded(_))));
}

#[test]
fn a_withheld_schedule_is_published_only_if_it_is_final_elsewhere() {
    let (_folder, store) = store();
    prepare(&store, "first", None, None).unwrap();
    ["first", "late"].iter().for_each(|run| store.withhold(&key(run)).unwrap());
    assert!(matches!(prepare(&store, "late", None, None), Err(StoreError::TakenOver)));
    assert!(matches!(publish(&store, "first", Evidence::Decided), Err(StoreError::TakenOver)));
    assert!(publish(&store, "first", Evidence::FinalElsewhere).unwrap());
}

#[test]
fn an_agent_stays_behind_until_all_areas_of_the_undecided_schedule_have_agreed_again() {
    let (_folder, store) = store();
    prepare(&store, "first", None, None).unwrap();
    store.withhold(&key("first")).unwrap();
    prepare(&store, "alone", None, Some(0.0)).unwrap();
    publish(&store, "alone", Evidence::Decided).unwrap();
    assert!(matches!(publish(&store, "first", Evidence::FinalElsewhere), Err(StoreError::OutOfTurn)));
    store.forget_before(DAY.tomorrow().unwrap()).unwrap();
    assert_eq!(store.undecided(DAY).unwrap().len(), 1);
    prepare(&store, "both", Some(0), None).unwrap();
    publish(&store, "both", Evidence::Decided).unwrap();
    assert!(store.undecided(DAY).unwrap().is_empty());
    store.forget_before(DAY.tomorrow().unwrap()).unwrap();
    assert!(store.days().is_empty());
}
