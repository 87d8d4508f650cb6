//! The steps from a relaxation that is not exact to a schedule.

use tieline_common::bids::BorderRules;
use tieline_common::border::Kind;
use tieline_common::exchange::{CommitmentId, Task};
use tieline_common::{Span, Stop};
use tieline_results::Phase;

use super::area::Area;
use super::{PERIODS, assert_near, day, with_areas, without_binaries};
use crate::algorithm::consensus::{Consensus, Problem, Turns};
use crate::algorithm::projection::Projection;

/// The agreed flows, from a consensus in which every flow has this value; `None` if there is no agreement.
fn in_turns(areas: &[Area], links: &[(usize, usize, f64)], start_mw: f64) -> Option<Vec<f64>> {
    with_areas(&without_binaries(areas.len(), links), areas, false, async |worker| {
        let (coupling, mut consensus) = (worker.coupling, Consensus::new(worker.coupling));
        consensus.centres.fill(start_mw);
        let tasks = coupling.areas().into_iter().map(|area| (area, Task::Dispatch(CommitmentId(0)))).collect();
        let mut turns =
            Turns::new(coupling, consensus, Problem { phase: Phase::Commit, tasks, spans: coupling.spans() });
        let agreed = turns.take(worker).await.unwrap();
        assert_eq!(agreed.is_none(), turns.misses().is_some());
        agreed.map(|agreed| agreed.values)
    })
}

#[test]
fn a_miss_moves_on_to_the_one_area_that_can_absorb_it() {
    // All but one have a surplus of 10 MW that they cannot avoid, so the flows follow, whichever area answers last.
    for flexible in 0..4 {
        let area = |at| {
            if at == flexible { Area::new(100.0, &[(0.0, 200.0, 5.0)]) } else { Area::new(20.0, &[(30.0, 30.0, 5.0)]) }
        };
        let flows = in_turns(&[0, 1, 2, 3].map(area), &[(0, 1, 100.0), (1, 2, 100.0), (2, 3, 100.0)], 3.0).unwrap();
        for link in 0..3 {
            let expected = if link < flexible { 10.0 * (link + 1) as f64 } else { -10.0 * (3 - link) as f64 };
            flows[link * PERIODS..][..PERIODS].iter().for_each(|&flow| assert_near(flow, expected, 1e-9));
        }
    }
}

#[test]
fn turns_end_where_nobody_can() {
    let areas = [Area::new(20.0, &[(30.0, 30.0, 5.0)]), Area::new(20.0, &[(25.0, 25.0, 5.0)])];
    assert_eq!(in_turns(&areas, &[(0, 1, 100.0)], 0.0), None);
}

#[test]
fn a_rounding_that_the_ramp_forbids_gives_way_where_it_is_least_sure() {
    let rules = "scheme = \"no-limits\"";
    let day = day(2, &[(0, 1, 100.0)], rules, "technology = \"lcc\"\ndirection_hold_hours = 1");
    let at = |kind: Kind| [0, 1].map(|period| day.border.find(kind, period).unwrap());
    let (flows, forward) = (at(Kind::Flow { link: 0 }), at(Kind::Polarity { link: 0 }));
    // The link carries from 20 to 100 MW in the direction of its polarity, and ramps by 30 MW. So it cannot turn.
    let mut rows: Vec<_> =
        (0..2).map(|t| (Span::new(-100.0, -20.0), vec![(flows[t], 1.0), (forward[t], -120.0)])).collect();
    rows.push((Span::new(-30.0, 30.0), vec![(flows[0], 1.0), (flows[1], -1.0)]));
    let (spans, held) = (day.border.spans(), day.border.held_by(0));
    let projection =
        Projection::new(&day, [(&held[..], &BorderRules { spans: spans.clone(), rows, backward: Vec::new() })]);

    let mut targets = vec![0.0; spans.len()];
    (targets[flows[0]], targets[forward[0]]) = (25.0, 0.9);
    (targets[flows[1]], targets[forward[1]]) = (-5.0, 0.4);
    let whole = projection.nearest(&spans, &targets, &Stop::default());
    assert_eq!(forward.map(|term| whole[term]), [1.0, 1.0]);
    assert_eq!(flows.map(|term| whole[term].round()), [25.0, 20.0]);
}
