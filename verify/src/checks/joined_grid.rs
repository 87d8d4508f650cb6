//! The grid of a synchronous area, joined from its members' own lines at their ties.

use std::collections::HashMap;

use tieline_area_agent::data::Line;

use crate::Results;

/// The lines of the first member come first, so that they keep their positions.
pub(super) struct JoinedGrid {
    /// Each with its first node and its first line.
    pub members: Vec<(usize, usize, usize)>,
    /// On the first member's base.
    pub lines: Vec<Line>,
    /// By node of the members, the one that it is in the joined grid.
    pub places: Vec<usize>,
    pub contingencies: Vec<Vec<usize>>,
}

impl JoinedGrid {
    /// `area`, and those that share lines with it and whose results are at hand.
    pub fn members(results: &Results, area: usize, period: usize) -> Vec<usize> {
        let whole = results.market.membership(area).filter(|(whole, at)| whole.members[*at].is_meshed).map(|one| one.0);
        let meshed = whole.iter().flat_map(|whole| &whole.members).filter(|member| member.is_meshed);
        let others = meshed.filter_map(|member| member.area).filter(|&other| other != area);
        [area].into_iter().chain(others.filter(|&other| results.periods_of(other).contains(&period))).collect()
    }

    /// Whether `members` are all that the flows of the first depend on.
    pub fn is_whole(results: &Results, members: &[usize]) -> bool {
        let whole = results.market.membership(members[0]).filter(|(whole, at)| whole.members[*at].is_meshed);
        whole.is_none_or(|(whole, _)| whole.members.iter().filter(|member| member.is_meshed).count() == members.len())
    }

    pub fn new(results: &Results, members: &[usize]) -> Self {
        let (areas, mut grid) = (
            &results.case.areas,
            Self { members: Vec::new(), lines: Vec::new(), places: Vec::new(), contingencies: Vec::new() },
        );
        let (own, base_mva) = (&areas[members[0]], areas[members[0]].network().base_mva);
        for area in members.iter().map(|&member| &areas[member]) {
            let (first, scale) = (grid.places.len(), base_mva / area.network().base_mva);
            grid.members.push((area.index, first, grid.lines.len()));
            grid.places.extend(first..first + area.nodes());
            let moved = |line: &Line| Line {
                from: first + line.from,
                to: first + line.to,
                reactance_pu: scale * line.reactance_pu,
                ..line.clone()
            };
            grid.lines.extend(area.lines.iter().map(moved));
        }
        for (link, spec) in
            results.market.links.iter().enumerate().filter(|(_, link)| link.tie.as_ref().is_some_and(|tie| tie.is_line))
        {
            let node = |end: usize| {
                let &(_, first, _) = grid.members.iter().find(|member| member.0 == end)?;
                Some(grid.places[first + areas[end].node(areas[end].terminals[&link])])
            };
            if let [Some(kept), Some(merged)] = spec.lands_in.map(node) {
                grid.places.iter_mut().filter(|place| **place == merged).for_each(|place| *place = kept);
            }
        }
        grid.lines.iter_mut().for_each(|line| (line.from, line.to) = (grid.places[line.from], grid.places[line.to]));
        let common = results.market.membership(own.index).filter(|_| own.has_common_grid).map(|(whole, _)| &whole.grid);
        let by_name: HashMap<&String, usize> = grid.lines.iter().map(|line| &line.name).zip(0..).collect();
        grid.contingencies = match common {
            None => own.contingencies.iter().map(|one| one.lines.clone()).collect(),
            Some(common) => {
                let lost = |lines: &[usize]| {
                    lines.iter().filter_map(|&line| by_name.get(&common.lines[line].name).copied()).collect()
                };
                common.contingencies.iter().map(|(_, lines)| lost(lines)).collect()
            }
        };
        grid
    }
}
