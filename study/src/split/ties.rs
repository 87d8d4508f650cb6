//! The ties that take the place of an area's lines between operators, or of its copper plate.
//!
//! A line is cut in the middle, at an X-node. The operator at its start keeps its name, its ratings and its phase shift.

use std::collections::BTreeSet;

use tieline_area_agent::data::Line;
use tieline_common::market::calendar::rfc3339;
use tieline_common::market::first_in_loops;
use tieline_input::Fault;
use toml::{Table, Value};

use super::{Division, table};

/// The power on which the common grid's reactances are stated.
const COMMON_BASE_MVA: f64 = 100.0;

pub(super) struct Tie {
    pub name: String,
    /// The operators at its two ends, and the buses there.
    pub ends: [usize; 2],
    pub terminals: [String; 2],
    /// The line that it cuts.
    pub line: Option<usize>,
    capacities_mw: [f64; 2],
}

pub(super) struct Cut {
    pub ties: Vec<Tie>,
    /// What no line of the area can carry more than.
    most_mw: f64,
}

pub(super) fn x_node(line: &str) -> String {
    format!("X {line}")
}

pub(super) fn far_half(line: &str) -> String {
    format!("{line} far")
}

impl Division<'_> {
    /// The most that these buses can send, and the most that they can take.
    fn reach_mw(&self, is_among: impl Fn(usize) -> bool) -> [f64; 2] {
        let (area, market) = (self.area, &self.case.market);
        let sum = |all: &mut dyn Iterator<Item = (usize, f64)>| {
            all.filter(|one| is_among(one.0)).map(|one| one.1).sum::<f64>()
        };
        let profiled =
            |all: &[tieline_area_agent::data::Profiled]| sum(&mut all.iter().map(|one| (one.bus, area.peak_mw(one))));
        let links = sum(&mut area.terminals.iter().map(|(&link, &bus)| (bus, market.links[link].capacity_mw)));
        let dc_lines = area
            .dc_lines
            .iter()
            .flat_map(|one| [one.from, one.to].map(|bus| (bus, one.forward_mw.max(one.reverse_mw))));
        let either = links + sum(&mut dc_lines.chain(area.two_way_mw()));
        let units = sum(&mut area.generators.iter().map(|unit| (unit.bus, unit.max_mw)));
        [units + profiled(&area.renewables) + either, profiled(&area.loads) + either]
    }
}

impl Cut {
    pub fn new(division: &Division) -> Result<Self, Fault> {
        let (area, of_bus) = (division.area, &division.operators.of_bus);
        let [supply_mw, demand_mw] = division.reach_mw(|_| true);
        let shifted = area
            .lines
            .iter()
            .map(|line| area.network().base_mva * line.phase_shift_deg.to_radians() / line.reactance_pu);
        // A series capacitor may drive more round a loop than is sent through it.
        let looping = if area.lines.iter().any(|line| line.reactance_pu < 0.0) { 4.0 } else { 1.0 };
        let most_mw = (looping * (supply_mw.min(demand_mw) + shifted.map(f64::abs).sum::<f64>())).ceil().max(1.0);
        let mut cut = Self { ties: Vec::new(), most_mw };
        for (at, line) in area.lines.iter().enumerate().filter(|(_, line)| of_bus[line.from] != of_bus[line.to]) {
            let (node, name) = (x_node(&line.name), &line.name);
            if area.network().side_buses.contains(&line.from) {
                return Err(division.refusal(format!("line {name:?} joins two operators outside the AC grid")));
            } else if area.buses.contains(&node) || area.lines.iter().any(|other| other.name == far_half(name)) {
                return Err(
                    division.refusal(format!("line {name:?} needs the names {node:?} and {:?}", far_half(name)))
                );
            } else if area
                .line_outages()
                .any(|(.., cut_off)| cut_off.contains(&line.from) || cut_off.contains(&line.to))
            {
                return Err(division.refusal(format!("a planned outage cuts an end of line {name:?} off")));
            }
            let (ends, capacities_mw) = ([line.from, line.to].map(|bus| of_bus[bus]), [cut.most_on_mw(line); 2]);
            cut.add(
                division,
                Tie { name: name.clone(), ends, terminals: [node.clone(), node], line: Some(at), capacities_mw },
            );
        }
        for line in area.dc_lines.iter().filter(|line| of_bus[line.from] != of_bus[line.to]) {
            if line.loss > 0.0 || line.profile.is_some() {
                let cause = format!("DC line {:?} joins two operators, and a tie has no loss or profile", line.name);
                return Err(division.refusal(cause));
            }
            let (buses, capacities_mw) = ([line.from, line.to], [line.forward_mw, line.reverse_mw]);
            let (ends, terminals) = (buses.map(|bus| of_bus[bus]), buses.map(|bus| area.buses[bus].clone()));
            cut.add(division, Tie { name: line.name.clone(), ends, terminals, line: None, capacities_mw });
        }
        if area.lines.is_empty() {
            cut.join_plates(division)?;
        }
        Ok(cut)
    }

    fn add(&mut self, division: &Division, tie: Tie) {
        let others = division.case.areas.iter().filter(|other| other.index != division.area.index);
        let lines = others.flat_map(|other| {
            other.lines.iter().map(|one| &one.name).chain(other.dc_lines.iter().map(|one| &one.name))
        });
        let mut taken = lines
            .chain(division.case.market.links.iter().map(|link| &link.name))
            .chain(self.ties.iter().map(|one| &one.name));
        let name =
            if taken.any(|name| *name == tie.name) { format!("{}-{}", division.area.name, tie.name) } else { tie.name };
        self.ties.push(Tie { name, ..tie });
    }

    /// Each operator gets a tie to the largest that is too wide ever to bind.
    fn join_plates(&mut self, division: &Division) -> Result<(), Fault> {
        let (area, operators) = (division.area, &division.operators);
        let terminal = |operator: usize| {
            let bus = (0..area.buses.len()).find(|&bus| operators.of_bus[bus] == operator && area.node(bus) == 0);
            let lacking = || division.refusal(format!("operator {:?} has no AC bus", operators.names[operator]));
            bus.map(|bus| area.buses[bus].clone()).ok_or_else(lacking)
        };
        let hub = self.members_in_order(division)[0];
        for operator in (0..operators.names.len()).filter(|&operator| operator != hub) {
            let capacities_mw = division.reach_mw(|bus| operators.of_bus[bus] == operator).map(|mw| mw.ceil() + 1.0);
            let (name, terminals) = (
                format!("{}-{}", operators.names[operator], operators.names[hub]),
                [terminal(operator)?, terminal(hub)?],
            );
            self.add(division, Tie { name, ends: [operator, hub], terminals, line: None, capacities_mw });
        }
        Ok(())
    }

    fn most_on_mw(&self, line: &Line) -> f64 {
        let is_firm = line.overload_cost.is_none() && line.ratings[0].profile.is_none();
        if is_firm { line.ratings[0].mw.min(self.most_mw) } else { self.most_mw }
    }

    /// The one with the most ties comes first, or else the largest, since it will be the monitor.
    pub fn members_in_order(&self, division: &Division) -> Vec<usize> {
        let key = |&operator: &usize| {
            let size_mw = division.reach_mw(|bus| division.operators.of_bus[bus] == operator)[0];
            std::cmp::Reverse((self.ties.iter().filter(|tie| tie.ends.contains(&operator)).count(), size_mw as u64))
        };
        let mut order: Vec<usize> = (0..division.operators.names.len()).collect();
        order.sort_by_cached_key(key);
        order
    }

    /// The most that the angle at each bus differs from that in the middle of `reference`, over lines that are never out.
    fn spread_deg(&self, division: &Division, reference: usize) -> (Vec<f64>, impl Fn(&Line) -> f64) {
        let (area, base_mva) = (division.area, division.area.network().base_mva);
        let across = move |line: &Line| {
            (self.most_on_mw(line) * line.reactance_pu / base_mva).abs().to_degrees() + line.phase_shift_deg.abs()
        };
        let out: BTreeSet<usize> = area.line_outages().flat_map(|(_, lines, _)| lines).copied().collect();
        let (mut spread, first) = (vec![area.lines.iter().map(across).sum(); area.buses.len()], &area.lines[reference]);
        spread[first.to] = across(first);
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (_, line) in area.lines.iter().enumerate().filter(|(at, _)| !out.contains(at)) {
                for [near, far] in [[line.from, line.to], [line.to, line.from]] {
                    let through: f64 = spread[near] + across(line);
                    has_changed |= through < spread[far];
                    spread[far] = through.min(spread[far]);
                }
            }
        }
        (spread, across)
    }

    /// The `[[tie]]` tables.
    pub fn entries(&self, division: &Division) -> Vec<Value> {
        let mut lines: Vec<(&Tie, usize)> = self.ties.iter().filter_map(|tie| Some((tie, tie.line?))).collect();
        lines.sort_by_key(|(tie, _)| &tie.name);
        let firsts = first_in_loops(&lines.iter().map(|(tie, _)| tie.ends).collect::<Vec<_>>());
        let most_deg = |tie: &Tie| {
            let at = lines.iter().position(|(one, _)| one.name == tie.name)?;
            let ((spread, across), line) =
                (self.spread_deg(division, lines[firsts[at]?].1), &division.area.lines[lines[at].1]);
            Some((spread[line.to] + across(line)).ceil().max(1.0))
        };
        let entry = |tie: &Tie| {
            let [forward_mw, reverse_mw] = tie.capacities_mw;
            // The reverse capacity is never the larger.
            let ends = if reverse_mw > forward_mw { [tie.ends[1], tie.ends[0]] } else { tie.ends };
            let [from, to] = ends.map(|end| division.operators.names[end].as_str().into());
            let (kind, capacity_mw) =
                (if tie.line.is_some() { "line" } else { "capacity" }, forward_mw.max(reverse_mw));
            let mut entry = table([
                ("name", tie.name.as_str().into()),
                ("from", from),
                ("to", to),
                ("kind", kind.into()),
                ("capacity_mw", capacity_mw.into()),
            ]);
            entry.extend(
                (forward_mw != reverse_mw).then(|| ("reverse_capacity_mw".into(), forward_mw.min(reverse_mw).into())),
            );
            entry.extend(most_deg(tie).map(|deg| ("max_angle_deg".into(), deg.into())));
            Value::Table(entry)
        };
        self.ties.iter().map(entry).collect()
    }

    /// The `line` and `contingency` tables of the synchronous area, if it is run under N-1.
    pub fn common_grid(&self, division: &Division) -> Table {
        let (area, zone, mut lines) = (division.area, &division.case.market.timezone, Vec::new());
        if area.contingencies.is_empty() {
            return Table::new();
        }
        for (at, line) in area.lines.iter().enumerate() {
            let (is_cut, most_mw) = (self.ties.iter().any(|tie| tie.line == Some(at)), self.most_on_mw(line));
            let reactance_pu =
                line.reactance_pu * COMMON_BASE_MVA / area.network().base_mva / if is_cut { 2.0 } else { 1.0 };
            let agreed_mw = if is_cut { 0.0 } else { most_mw.min(line.ratings[0].mw) };
            let entry = |name: &str, owner: usize, ends: [&str; 2]| {
                table([
                    ("name", name.into()),
                    ("area", division.operator_of(owner).into()),
                    ("from_bus", ends[0].into()),
                    ("to_bus", ends[1].into()),
                    ("reactance_pu", reactance_pu.into()),
                    ("max_mw", most_mw.into()),
                    ("agreed_mw", agreed_mw.into()),
                ])
            };
            let (from, middle, to) = (area.buses[line.from].as_str(), x_node(&line.name), area.buses[line.to].as_str());
            let mut near = entry(&line.name, line.from, [from, if is_cut { &middle } else { to }]);
            let outage = |(during, ..): (&std::ops::Range<jiff::Timestamp>, _, _)| {
                let [start, end] = [during.start, during.end].map(|time| rfc3339(&time.to_zoned(zone.clone())).into());
                table([("start", start), ("end", end)])
            };
            let outages: Vec<Table> = area.line_outages().filter(|(_, out, _)| out.contains(&at)).map(outage).collect();
            near.extend((!outages.is_empty()).then(|| ("outage".into(), outages.into())));
            lines.push(near);
            lines.extend(is_cut.then(|| entry(&far_half(&line.name), line.to, [&middle, to])));
        }
        let contingencies = area.contingencies.iter().map(|one| {
            let lost: Vec<&str> = one.lines.iter().map(|&line| area.lines[line].name.as_str()).collect();
            table([("name", one.name.as_str().into()), ("lines", lost.into())])
        });
        table([("line", lines.into()), ("contingency", contingencies.collect::<Vec<_>>().into())])
    }
}
