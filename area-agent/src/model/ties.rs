//! Kirchhoff's voltage law across ties, and the flows whose loss other members must withstand.
//!
//! A tie's flow is an injection at its terminal, so a member's own grid gives all its flows and its angles up to a constant.
//! Where ties form loops, both ends of each also agree on its angle. That closes the power flow of the whole grid.

use std::collections::BTreeMap;

use good_lp::{Expression, Variable};
use tieline_common::border::Kind;
use tieline_common::exchange::Limit;

use super::grid::{AreaGrid, NEGLIGIBLE};
use super::{Draft, LimitRow};

/// An equation on the injections of one period, whose dual is part of the prices.
#[derive(Debug)]
pub(crate) struct TieRow {
    pub row: usize,
    pub period: usize,
    /// By node.
    pub factors: Vec<f64>,
}

/// `supply` is by node.
pub(super) fn add(draft: &mut Draft, grid: Option<&AreaGrid>, supply: &[Expression], t: usize) -> Vec<TieRow> {
    let mut rows = close_loops(draft, grid, supply, t);
    rows.extend(grid.into_iter().flat_map(|grid| bound_outage_flows(draft, grid, supply, t)));
    rows
}

fn equate(draft: &mut Draft, supply: &[Expression], mut factors: Vec<f64>, other: Expression, period: usize) -> TieRow {
    factors.iter_mut().filter(|factor| factor.abs() < NEGLIGIBLE).for_each(|factor| *factor = 0.0);
    let moving = supply.iter().zip(&factors).filter(|(_, factor)| **factor != 0.0);
    let row = draft.builder.require(moving.map(|(mw, &factor)| factor * mw.clone()).sum::<Expression>().eq(other));
    draft.limits.extend([1.0, -1.0].map(|sign| LimitRow { row, limit: Limit::Ties, period, sign }));
    TieRow { row, period, factors }
}

/// Among the ties with one reference, each differs in angle from the first as their terms do.
fn close_loops(draft: &mut Draft, grid: Option<&AreaGrid>, supply: &[Expression], t: usize) -> Vec<TieRow> {
    let (day, area) = (draft.day, draft.area);
    let (mut firsts, mut offsets, mut rows) = (BTreeMap::new(), BTreeMap::<usize, Variable>::new(), Vec::new());
    for (&link, &bus) in &area.terminals {
        let (spec, node) = (&day.market.links[link], area.node(bus));
        let angle = spec.tie.as_ref().and_then(|tie| tie.angle.as_ref());
        let Some((angle, mw_per_deg)) = angle.zip(spec.mw_per_deg()) else { continue };
        let agreed_deg = term_or_agreed(draft, Kind::Angle { link }, t) / mw_per_deg;
        let Some((first, first_deg)) = firsts.get(&angle.reference).cloned() else {
            firsts.insert(&angle.reference, (node, agreed_deg));
            continue;
        };
        let mut difference_deg: Expression = agreed_deg - first_deg;
        let (idle_rad, factors) =
            grid.map_or((0.0, vec![0.0; supply.len()]), |grid| grid.power_flow(t).angle_between(node, first));
        let islands = grid.map_or([0; 2], |grid| [node, first].map(|node| grid.islands(t)[node]));
        for (island, sign) in islands.into_iter().zip([-1.0, 1.0]).filter(|_| islands[0] != islands[1]) {
            let free = || draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
            difference_deg += sign * *offsets.entry(island).or_insert_with(free);
        }
        let factors = factors.into_iter().map(|rad| mw_per_deg * rad.to_degrees()).collect();
        rows.push(equate(draft, supply, factors, mw_per_deg * (difference_deg - idle_rad.to_degrees()), t));
    }
    rows
}

/// The least and the most that `line` of the common grid carries, as the member `watcher` is told.
pub(super) fn outage_flow(draft: &Draft, line: usize, watcher: usize, t: usize) -> [Expression; 2] {
    [false, true].map(|is_upper| term_or_agreed(draft, Kind::OutageFlow { line, watcher, is_upper }, t))
}

/// There is no term where the other holder is lost.
fn term_or_agreed(draft: &Draft, kind: Kind, t: usize) -> Expression {
    draft.terms.find(draft.day, kind, t).map_or_else(|| draft.day.agreed_on_loop(kind, t).into(), Into::into)
}

fn bound_outage_flows(draft: &mut Draft, grid: &AreaGrid, supply: &[Expression], t: usize) -> Vec<TieRow> {
    let (Some(common), mut rows) = (&grid.common, Vec::new()) else { return Vec::new() };
    for (line, own, watchers) in &common.watched_by_others {
        let (flow, (idle_mw, factors)) =
            (draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY), grid.intact_flow(t, *own));
        rows.push(equate(draft, supply, factors, flow - idle_mw, t));
        for &watcher in watchers {
            let [least, most] = outage_flow(draft, *line, watcher, t);
            draft.builder.require(least.leq(flow));
            draft.builder.require(most.geq(flow));
        }
    }
    rows
}
