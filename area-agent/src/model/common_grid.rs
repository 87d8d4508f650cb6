//! N-1 across the borders of a synchronous area.
//!
//! After an outage, a line carries its own flow and a share of each lost one. The shares come from the common grid. Of a lost
//! line that is another member's, the area knows the least and the most that it carries, and its own lines hold for both.
//! Those two follow its nodes among the injections.

use std::collections::HashMap;

use tieline_common::bids::Sparse;
use tieline_common::border::Day;
use tieline_grid::{ContingencyAnalysis, Overflow};

use crate::data::{Area, common_power_flow};

#[derive(Debug)]
pub(super) struct CommonOutages {
    analyses: Vec<ContingencyAnalysis>,
    /// By period.
    pub topology_of: Vec<usize>,
    /// By the area's line, its place in the common grid, and the reverse.
    places: Vec<usize>,
    own: HashMap<usize, usize>,
    /// The lines of others whose loss moves the area's flows.
    pub foreign: Vec<usize>,
    /// The contingencies that take several of those.
    pub compound: Vec<usize>,
    /// Each of its lines whose loss moves others' flows: its place, the line, and those members.
    pub watched_by_others: Vec<(usize, usize, Vec<usize>)>,
    lines: usize,
}

impl CommonOutages {
    /// `None` unless the area's synchronous area has a common grid.
    pub fn new(day: &Day, area: &Area) -> Option<Self> {
        let (whole, member) = day.market.membership(area.index).filter(|(whole, _)| !whole.grid.lines.is_empty())?;
        let by_name: HashMap<&String, usize> = whole.grid.lines.iter().map(|line| &line.name).zip(0..).collect();
        let places: Vec<usize> = area.lines.iter().map(|line| by_name[&line.name]).collect();
        let contingencies: Vec<Vec<usize>> = whole.grid.contingencies.iter().map(|one| one.1.clone()).collect();
        let watched =
            || places.iter().zip(&area.lines).filter(|(_, line)| line.ratings[1].mw.is_finite()).map(|one| *one.0);
        let (mut analyses, mut positions) = (Vec::new(), HashMap::new());
        let topology_of = (0..day.horizon.periods()).map(|t| {
            let out: Vec<bool> = whole.grid.lines.iter().map(|line| line.is_out(&day.horizon.interval(t))).collect();
            *positions.entry(out).or_insert_with_key(|out| {
                let power_flow = common_power_flow(&whole.grid, out).expect("the reader has factorised every topology");
                analyses.push(ContingencyAnalysis::new(power_flow, &contingencies, watched()));
                analyses.len() - 1
            })
        });
        let (topology_of, foreign) = (topology_of.collect(), whole.watched_by(member));
        let is_compound = |&at: &usize| contingencies[at].iter().filter(|line| foreign.contains(line)).count() > 1;
        let watching: Vec<Vec<usize>> = (0..whole.members.len()).map(|other| whole.watched_by(other)).collect();
        let watchers = |(own, &place): (usize, &usize)| {
            let members = whole.members.iter().zip(&watching).filter(|(_, lines)| lines.contains(&place));
            Some((place, own, members.filter_map(|(one, _)| day.market.area(&one.name)).collect::<Vec<_>>()))
                .filter(|one| !one.2.is_empty())
        };
        Some(Self {
            analyses,
            topology_of,
            own: places.iter().copied().zip(0..).collect(),
            compound: (0..contingencies.len()).filter(is_compound).collect(),
            watched_by_others: places.iter().enumerate().filter_map(watchers).collect(),
            lines: whole.grid.lines.len(),
            foreign,
            places,
        })
    }

    /// The area's flow on `line` after a contingency, at its most in one direction: weights on the area's own lines, and on the
    /// injections beyond its nodes.
    pub fn after(&self, period: usize, line: usize, contingency: usize, forward: bool) -> Option<(Sparse, Vec<f64>)> {
        let (mut own, mut beyond) = (Vec::new(), vec![0.0; 2 * self.foreign.len()]);
        for (place, weight) in self.analyses[self.topology_of[period]].after(self.places[line], contingency)? {
            own.extend(self.own.get(&place).map(|&line| (line, weight)));
            if let Ok(at) = self.foreign.binary_search(&place) {
                beyond[2 * at + usize::from((weight > 0.0) == forward)] = weight;
            }
        }
        Some((own, beyond))
    }

    /// For each of the area's lines that an outage takes beyond `limit_mw`, the worst with the others' flows at their least, and
    /// at their most. `flows_mw` are its own, and `beyond` the injections beyond its nodes.
    pub fn overflows(
        &self,
        period: usize,
        flows_mw: &[f64],
        beyond: &[f64],
        limit_mw: impl Fn(usize) -> f64,
    ) -> Vec<Overflow> {
        let states = [0, 1].map(|side| {
            let mut all = vec![0.0; self.lines];
            self.places.iter().zip(flows_mw).for_each(|(&place, &mw)| all[place] = mw);
            self.foreign.iter().zip(beyond.chunks(2)).for_each(|(&place, ends)| all[place] = ends[side]);
            all
        });
        let found = self.analyses[self.topology_of[period]].overflows(&states, |_, place| limit_mw(self.own[&place]));
        found.into_iter().map(|one| Overflow { branch: self.own[&one.branch], ..one }).collect()
    }
}
