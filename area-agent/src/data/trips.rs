//! The single faults inside an area: what can trip, and what the loss of lines can cut off.

use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Market, Security};

use super::{Area, Converter, DcLine, Figure};

/// Each has a position in the area's table of its kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trip {
    Unit(usize),
    Store(usize),
    Renewable(usize),
    Load(usize),
    Converter(usize),
    /// One that has a single end on an AC bus.
    DcLine(usize),
    /// A contingency that cuts buses off.
    Lines(usize),
}

/// Something that gives power to an AC bus, or takes some from it.
#[derive(Debug, Clone, Copy)]
pub struct Plant {
    pub trip: Trip,
    pub bus: usize,
    /// The most that it ever gives, and the most that it takes. Those are its losses by deviation.
    pub most_mw: [f64; 2],
    /// The most that one fault takes of it.
    pub trip_mw: f64,
}

/// The AC buses that a contingency parts from the main system.
#[derive(Debug, Clone)]
pub struct Pocket {
    pub contingency: usize,
    /// Ascending.
    pub buses: Vec<usize>,
    /// The plants there.
    pub plants: Vec<Trip>,
    /// The most that it ever gives and takes, apart from links.
    pub most_mw: [f64; 2],
}

impl Plant {
    /// The share of its rotor and its response that a trip takes.
    pub fn lost_share(&self) -> f64 {
        let size_mw = self.most_mw[0].max(self.most_mw[1]);
        if self.trip_mw < size_mw { self.trip_mw / size_mw } else { 1.0 }
    }

    /// The largest loss that its trip can be.
    pub fn most_loss_mw(&self, deviation: Deviation) -> f64 {
        self.most_mw[deviation as usize].min(self.trip_mw)
    }
}

impl Area {
    pub fn is_ac(&self, bus: usize) -> bool {
        self.side_buses.binary_search(&bus).is_err()
    }

    /// The name of the event.
    pub fn trip_name(&self, trip: Trip) -> String {
        let name = match trip {
            Trip::Unit(at) => &self.generators[at].name,
            Trip::Store(at) => &self.stores[at].name,
            Trip::Renewable(at) => &self.renewables[at].name,
            Trip::Load(at) => &self.loads[at].name,
            Trip::Converter(at) => &self.converters[at].name,
            Trip::DcLine(at) => &self.dc_lines[at].name,
            Trip::Lines(at) => return format!("outage:{}/{}", self.name, self.contingencies[at].name),
        };
        format!("trip:{}/{name}", self.name)
    }

    /// Each of its AC buses, with the most that it gives or takes there.
    fn converter_ports(&self, converter: &Converter) -> Vec<(usize, f64)> {
        let peak = |figure: Figure| match figure {
            Figure::Fixed(value) => value.abs(),
            Figure::Profile(profile) => self.profiles.peaks[profile],
        };
        let most_mw = peak(converter.max_mw).max(peak(converter.min_mw));
        let taken_mw = |efficiency: Figure| match (converter.min_mw, converter.reverse_efficiency.unwrap_or(efficiency))
        {
            (Figure::Fixed(mw), _) if mw >= 0.0 => 0.0,
            (least, reverse) => peak(least) / peak(reverse).max(1e-3),
        };
        let outputs = converter
            .outputs
            .iter()
            .map(|&(bus, efficiency)| (bus, (peak(efficiency) * most_mw).max(taken_mw(efficiency))));
        [(converter.from, most_mw)].into_iter().chain(outputs).filter(|port| self.is_ac(port.0)).collect()
    }

    fn dc_line_ports(&self, line: &DcLine) -> Vec<(usize, f64)> {
        let most_mw = line.forward_mw.max(line.reverse_mw) * self.peak_factor(line.profile);
        [line.from, line.to].into_iter().filter(|&bus| self.is_ac(bus)).map(|bus| (bus, most_mw)).collect()
    }

    /// In the order of [`Trip`].
    pub fn plants(&self) -> Vec<Plant> {
        let mut all = Vec::new();
        let mut add = |trip, bus, most_mw, trip_mw| all.push(Plant { trip, bus, most_mw, trip_mw });
        for (at, unit) in self.generators.iter().enumerate() {
            add(Trip::Unit(at), unit.bus, [unit.max_mw, 0.0], unit.trip_mw);
        }
        for (at, store) in self.stores.iter().enumerate() {
            add(Trip::Store(at), store.bus, [store.discharge_mw, store.charge_mw], store.trip_mw);
        }
        for (at, one) in self.renewables.iter().enumerate() {
            add(Trip::Renewable(at), one.bus, [self.peak_mw(one), 0.0], one.trip_mw);
        }
        for (at, load) in self.loads.iter().enumerate() {
            add(Trip::Load(at), load.bus, [0.0, self.peak_mw(load)], load.trip_mw);
        }
        for (at, converter) in self.converters.iter().enumerate() {
            let ports = self.converter_ports(converter);
            if let Some(&(bus, _)) = ports.first() {
                add(Trip::Converter(at), bus, [ports.iter().map(|port| port.1).sum(); 2], converter.trip_mw);
            }
        }
        for (at, line) in self.dc_lines.iter().enumerate() {
            if let [(bus, most_mw)] = self.dc_line_ports(line)[..] {
                add(Trip::DcLine(at), bus, [most_mw; 2], f64::INFINITY);
            }
        }
        all.retain(|plant| self.is_ac(plant.bus));
        all
    }

    /// Those of a period's grid.
    pub fn pockets(&self, horizon: &Horizon, period: usize) -> &[Pocket] {
        match self.stretch(horizon, period) {
            Some(stretch) => stretch.pockets.get_or_init(|| self.find_pockets(&stretch.lines_out, &stretch.cut_off)),
            None => self.intact_pockets(),
        }
    }

    pub fn intact_pockets(&self) -> &[Pocket] {
        self.pockets.get_or_init(|| self.find_pockets(&[], &[]))
    }

    /// The `dead` buses are cut off already.
    fn find_pockets(&self, lines_out: &[usize], dead: &[usize]) -> Vec<Pocket> {
        let graph = self.network().graph(lines_out);
        let (plants, mut pockets) = (self.plants(), Vec::new());
        let converters = self.converters.iter().flat_map(|one| self.converter_ports(one));
        let ports: Vec<_> = converters.chain(self.dc_lines.iter().flat_map(|line| self.dc_line_ports(line))).collect();
        for (contingency, lost) in self.contingencies.iter().enumerate().filter(|(_, one)| graph.splits(&one.lines)) {
            let Some(buses) = self.weaker_side(graph.cut_off(&lost.lines), graph.islands()) else { continue };
            if !self.is_ac(buses[0]) || dead.contains(&buses[0]) {
                continue;
            }
            let is_inside = |bus: usize| buses.binary_search(&bus).is_ok();
            let ported_mw: f64 = ports.iter().filter(|port| is_inside(port.0)).map(|port| port.1).sum();
            let inside: Vec<&Plant> = plants.iter().filter(|plant| is_inside(plant.bus)).collect();
            let most_mw = [0, 1].map(|way| ported_mw + inside.iter().map(|plant| plant.most_mw[way]).sum::<f64>());
            let plants = inside.iter().map(|plant| plant.trip).collect();
            pockets.push(Pocket { contingency, buses, plants, most_mw });
        }
        pockets
    }

    /// The main system is the side with a member's ties, and otherwise the one with more inertia. `None` if both have ties.
    fn weaker_side(&self, side: Vec<usize>, islands: &[usize]) -> Option<Vec<usize>> {
        let is_inside = |bus: usize| side.binary_search(&bus).is_ok();
        let is_across = |bus: usize| islands[bus] == islands[side[0]] && !is_inside(bus);
        let is_main = if self.tied_buses.is_empty() {
            let inertia = |is_there: &dyn Fn(usize) -> bool| -> f64 {
                self.generators.iter().filter(|unit| is_there(unit.bus)).map(|unit| unit.inertia(1.0)).sum()
            };
            inertia(&is_inside) > inertia(&is_across)
        } else if !self.tied_buses.iter().any(|&bus| is_inside(bus)) {
            false
        } else if self.tied_buses.iter().any(|&bus| is_across(bus)) {
            return None;
        } else {
            true
        };
        Some(if is_main { (0..islands.len()).filter(|&bus| is_across(bus)).collect() } else { side })
    }

    /// By deviation, the largest loss that a fault inside it can be.
    pub fn most_losses_mw(&self) -> [f64; 2] {
        let plants = self.plants();
        Deviation::BOTH.map(|deviation| {
            let pockets = self.intact_pockets().iter().map(|pocket| pocket.most_mw[deviation as usize]);
            plants.iter().map(|plant| plant.most_loss_mw(deviation)).chain(pockets).fold(0.0, f64::max)
        })
    }

    /// The loss that it withstands in any case: the incident, and of demand what damping alone takes up.
    pub fn harmless_mw(&self, frequency: &Frequency, deviation: Deviation) -> f64 {
        let incident_mw = self.rules.least_incident_mw.unwrap_or(frequency.incident_mw);
        let damped_mw = frequency.damping_mw_per_hz * frequency.steady_state_limit_hz.min(frequency.nadir_limit_hz);
        if deviation == Deviation::Fall { incident_mw } else { incident_mw.min(damped_mw) }
    }

    /// The DC lines whose loss its AC lines must withstand.
    pub fn dc_contingencies(&self, security: Security) -> Vec<usize> {
        let counts = security == Security::Full && !self.contingencies.is_empty() && !self.has_common_grid;
        let joins_ac = |&at: &usize| self.dc_line_ports(&self.dc_lines[at]).len() == 2;
        (0..self.dc_lines.len()).filter(|_| counts).filter(joins_ac).collect()
    }

    /// The bus of each load on AC, with its share of their sizes.
    pub fn load_shares(&self) -> Vec<(usize, f64)> {
        let loads = || self.loads.iter().filter(|load| self.is_ac(load.bus) && load.size_mw > 0.0);
        let total_mw: f64 = loads().map(|load| load.size_mw).sum();
        loads().map(|load| (load.bus, load.size_mw / total_mw)).collect()
    }

    /// Whether its lines must be able to carry its reserve. A member does not know where the others' comes in.
    pub fn must_deliver_reserve(&self, market: &Market) -> bool {
        market.is_full()
            && self.frequency.is_some()
            && !self.contingencies.is_empty()
            && market.membership(self.index).is_none()
    }
}
