//! A member's own files against what the market file says of it.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::market::calendar::rfc3339;
use tieline_common::market::{CommonGrid, Market, Pool};
use tieline_grid::{Branch, PowerFlow, Singular};
use tieline_input::{Fault, Findings, Folder};

use super::{Area, Contingency, Generator};

/// The power on which the common grid's reactances are stated.
pub(super) const COMMON_BASE_MVA: f64 = 100.0;
/// Figures that differ by less than this share are the same.
const SAME: f64 = 1e-6;

/// Without phase shifts, which move no shares. `is_out` is by line.
pub(crate) fn common_power_flow(grid: &CommonGrid, is_out: &[bool]) -> Result<PowerFlow, Singular> {
    let (mut buses, mut branches) = (HashMap::new(), Vec::new());
    for (line, &is_out) in grid.lines.iter().zip(is_out) {
        let ends = line.ends.each_ref().map(|name| {
            let next = buses.len();
            *buses.entry(name).or_insert(next)
        });
        let susceptance = if is_out { 0.0 } else { COMMON_BASE_MVA / line.reactance_pu };
        branches.push(Branch { ends, susceptance, shift_mw: 0.0 });
    }
    PowerFlow::new(buses.len(), branches)
}

impl Generator {
    /// A pool of this unit alone.
    pub fn pool(&self, frequency: &Frequency) -> Pool {
        Pool {
            drive: self.drive(frequency),
            gain: self.gain(frequency.nominal_hz),
            agreed_gain: 0.0,
            capacity_mw: self.max_mw,
        }
    }
}

impl Area {
    /// Takes its contingencies from the common grid, if there is one.
    pub(super) fn join(&mut self, market: &Market, folder: &Folder) {
        let (findings, lines) = (folder.findings, folder.file("lines"));
        if let Some(&bus) = self.network().cut_off(&[]).first().filter(|_| !self.lines.is_empty()) {
            let cause =
                format!("bus {:?} is cut off from the others and from every tie that is a line", self.buses[bus]);
            findings.add(Fault::in_file(&lines, cause));
        }
        let Some((whole, member)) = market.membership(self.index) else { return };
        if !self.contingencies.is_empty() && (whole.members[member].is_meshed || !whole.grid.lines.is_empty()) {
            let cause = "outages here move its neighbours' flows and theirs its own, so N-1 belongs in the market file, as \
                         [[synchronous_area.contingency]]; take n_minus_1 and contingencies.csv away";
            findings.add(Fault::in_file(folder.path(), cause));
        }
        if !whole.grid.lines.is_empty() {
            let own = self.places_in(market, &whole.grid, member, &lines, findings);
            let contingency = |(name, lost): &(String, Vec<usize>)| Contingency {
                name: name.clone(),
                lines: lost.iter().filter_map(|place| own.get(place).copied()).collect(),
            };
            self.contingencies = whole.grid.contingencies.iter().map(contingency).collect();
            self.has_common_grid = true;
        }
    }

    /// By place in the common grid, its own lines, which must be there as they are here.
    fn places_in(
        &self,
        market: &Market,
        grid: &CommonGrid,
        member: usize,
        path: &Path,
        findings: &Findings,
    ) -> HashMap<usize, usize> {
        let differs = |name: &str, how: String| {
            findings.add(Fault::in_file(path, format!("line {name:?} {how} in the common grid of the market file")))
        };
        let by_name: HashMap<&String, usize> = self.lines.iter().map(|line| &line.name).zip(0..).collect();
        let mut own = HashMap::new();
        for (place, common) in grid.lines.iter().enumerate().filter(|(_, line)| line.member == member) {
            let Some(&at) = by_name.get(&common.name) else {
                differs(&common.name, "is not here, but is this area's".into());
                continue;
            };
            let (line, reactance_pu) = (&self.lines[at], self.lines[at].reactance_pu * COMMON_BASE_MVA / self.base_mva);
            if [line.from, line.to].map(|bus| &self.buses[bus]) != common.ends.each_ref() {
                differs(&line.name, "has other ends".into());
            } else if (reactance_pu / common.reactance_pu - 1.0).abs() > SAME {
                differs(
                    &line.name,
                    format!("has the reactance {reactance_pu} on 100 MVA, but {}", common.reactance_pu),
                );
            }
            own.insert(place, at);
        }
        let listed: BTreeSet<usize> = own.values().copied().collect();
        for (_, line) in self.lines.iter().enumerate().filter(|(at, _)| !listed.contains(at)) {
            differs(&line.name, "is not this area's".into());
        }

        let (span, period) = (self.profiles.span(), SignedDuration::from_mins(market.period_minutes.into()));
        let planned = grid.lines.iter().flat_map(|line| line.outages.iter().cloned());
        let planned = planned.map(|during| super::line_outages::whole_periods(market, during));
        let all = planned.chain(self.planned_outages.iter().map(|stretch| stretch.during.clone()));
        let mut changes: BTreeSet<Timestamp> = all.flat_map(|during| [during.start, during.end]).collect();
        changes.insert(span.start);
        for time in changes.into_iter().filter(|time| span.contains(time)) {
            let (interval, when) = (time..time + period, rfc3339(&time.to_zoned(market.timezone.clone())));
            let is_out: Vec<bool> = grid.lines.iter().map(|line| line.is_out(&interval)).collect();
            let stretch = self.planned_outages.iter().find(|stretch| stretch.during.contains(&time));
            for (&place, at) in &own {
                if is_out[place] != stretch.is_some_and(|stretch| stretch.lines_out.contains(at)) {
                    let how = if is_out[place] { "is in service at" } else { "is out at" };
                    differs(&grid.lines[place].name, format!("{how} {when}, but not"));
                }
            }
            if common_power_flow(grid, &is_out).is_err() {
                findings.add(Fault::in_file(path, format!("at {when}, the reactances of the common grid cancel")));
            }
        }
        own
    }

    /// What the area has that its entry in the market file keeps from counting.
    pub(super) fn remark_on_entry(&self, market: &Market) -> Option<String> {
        let ((whole, at), frequency) = market.membership(self.index).zip(self.frequency)?;
        let (member, hz) = (&whole.members[at], frequency.nominal_hz);
        let gain = self.generators.iter().map(|unit| unit.gain(hz)).chain(self.inverters().map(|one| one.gain(hz)));
        let inertia: f64 = self.generators.iter().map(|unit| unit.inertia(hz)).sum();
        let is_listed =
            |offer: &super::FastOffer| member.fast_reserves.iter().any(|one| one.is_same_product(&offer.product(0.0)));
        let beyond = [
            (inertia > (1.0 + SAME) * member.inertia, "more inertia"),
            (gain.sum::<f64>() > (1.0 + SAME) * member.sum(|pool| pool.gain), "more droop"),
            (!self.fast_offers.iter().all(is_listed), "other fast reserves"),
        ];
        let beyond: Vec<&str> = beyond.into_iter().filter(|one| one.0).map(|one| one.1).collect();
        (!beyond.is_empty()).then(|| {
            format!(
                "it has {} than its [[synchronous_area.member]] says, which may not count until it does",
                beyond.join(" and ")
            )
        })
    }
}
