//! One area in one period as the simulator needs it: what holds its frequency, and what each fault inside it would take away.
//!
//! It is made of plain figures, from a solution or from result files.

use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::Machine;
use tieline_common::dynamics::product::FastReserve;
use tieline_common::dynamics::response::Cover;
use tieline_common::dynamics::simulator::{Governor, Mass};
use tieline_common::market::Security;
use tieline_common::market::calendar::Horizon;

use crate::data::{Area, Trip};
use crate::model::Criterion;

/// A loss of supply is mild if it takes less than this share of the incident. The rest allows for the swings of a real response.
const MILD: f64 = 0.8;
/// Less is the solver's rounding.
const LEAST_LOSS_MW: f64 = 1e-4;

/// A unit that is online.
#[derive(Debug, Clone, Copy)]
pub struct Running {
    pub output_mw: f64,
    /// By deviation; `None` if it does not respond.
    pub reserve_mw: Option<[f64; 2]>,
}

/// Each list follows the area's table of its kind.
pub struct Dispatch<'a> {
    pub units: Vec<Option<Running>>,
    /// What each store gives, less what it takes.
    pub stores_mw: Vec<f64>,
    /// As for a unit.
    pub inverter_reserves_mw: Vec<Option<[f64; 2]>>,
    pub shed_mw: &'a [f64],
    pub curtailed_mw: &'a [f64],
    pub dc_flows_mw: &'a [f64],
    pub converted_mw: &'a [f64],
    /// What each of its terminals brings.
    pub arrivals_mw: Vec<f64>,
    pub fast_mw: Vec<f64>,
}

/// A plant that holds the frequency.
#[derive(Debug, Clone)]
struct Holder {
    /// `None` for the fast reserves that belong to no store.
    plant: Option<(Trip, usize)>,
    inertia: f64,
    /// With all the room that it has.
    machine: Option<Machine>,
    reserve_mw: [f64; 2],
    products: Vec<FastReserve>,
}

/// What one fault takes.
#[derive(Debug, Clone)]
pub struct Loss {
    pub trip: Trip,
    /// Negative for a loss of demand.
    pub mw: f64,
    /// `None` for what is cut off.
    pub bus: Option<usize>,
    /// The links that are cut off.
    pub links: Vec<usize>,
    /// The holders that it takes this share of.
    holders: Vec<usize>,
    share: f64,
}

#[derive(Debug, Clone)]
pub struct OperatingPoint {
    frequency: Frequency,
    holders: Vec<Holder>,
    /// In the order of their trips.
    pub losses: Vec<Loss>,
}

impl Dispatch<'_> {
    /// Each thing that gives power to a bus, with what it gives there.
    fn supplies(&self, area: &Area, horizon: &Horizon, t: usize) -> Vec<(Trip, usize, f64)> {
        let mut all = Vec::new();
        for (i, (unit, now)) in area.generators.iter().zip(&self.units).enumerate() {
            all.extend(now.map(|now| (Trip::Unit(i), unit.bus, now.output_mw)));
        }
        for (at, (store, &mw)) in area.stores.iter().zip(&self.stores_mw).enumerate() {
            all.push((Trip::Store(at), store.bus, mw));
        }
        for (at, (one, curtailed_mw)) in area.renewables.iter().zip(self.curtailed_mw).enumerate() {
            all.push((Trip::Renewable(at), one.bus, area.power_mw(one, horizon, t) - curtailed_mw));
        }
        for (at, (load, shed_mw)) in area.loads.iter().zip(self.shed_mw).enumerate() {
            all.push((Trip::Load(at), load.bus, shed_mw - area.power_mw(load, horizon, t)));
        }
        for (at, (converter, mw)) in area.converters.iter().zip(self.converted_mw).enumerate() {
            let gains = area.converter_in(converter, horizon, t).gains_at(*mw);
            all.extend(gains.into_iter().map(|(bus, gain)| (Trip::Converter(at), bus, gain * mw)));
        }
        for (at, (line, &mw)) in area.dc_lines.iter().zip(self.dc_flows_mw).enumerate() {
            let (sender, receiver) = if mw >= 0.0 { (line.from, line.to) } else { (line.to, line.from) };
            all.extend([
                (Trip::DcLine(at), sender, -mw.abs()),
                (Trip::DcLine(at), receiver, (1.0 - line.loss) * mw.abs()),
            ]);
        }
        all.retain(|&(_, bus, _)| area.is_ac(bus));
        all
    }

    fn holders(&self, area: &Area, frequency: &Frequency, horizon: &Horizon, t: usize) -> Vec<Holder> {
        let (hz, mut all) = (frequency.nominal_hz, Vec::new());
        for (i, (unit, now)) in area.generators.iter().zip(&self.units).enumerate() {
            let Some(Running { output_mw, reserve_mw }) = *now else { continue };
            all.push(Holder {
                plant: Some((Trip::Unit(i), unit.bus)),
                inertia: unit.inertia(hz),
                machine: reserve_mw.map(|_| unit.machine(frequency, output_mw, area.range_mw(unit, horizon, t))),
                reserve_mw: reserve_mw.unwrap_or_default(),
                products: Vec::new(),
            });
        }
        let products = |store: Option<usize>| -> Vec<FastReserve> {
            let bought =
                area.fast_offers.iter().zip(&self.fast_mw).filter(|&(offer, &mw)| offer.store == store && mw > 0.0);
            bought.map(|(offer, &mw)| offer.product(mw)).collect()
        };
        for (at, (inverter, bus)) in area.inverters().zip(area.inverter_buses()).enumerate() {
            let trip = at.checked_sub(area.stores.len()).map_or(Trip::Store(at), Trip::Renewable);
            let reserve_mw = self.inverter_reserves_mw[at];
            all.push(Holder {
                plant: Some((trip, bus)),
                inertia: 0.0,
                machine: reserve_mw.map(|mw| Machine::inverter(inverter.gain(hz), mw)),
                reserve_mw: reserve_mw.unwrap_or_default(),
                products: products(Some(at)),
            });
        }
        all.push(Holder { plant: None, inertia: 0.0, machine: None, reserve_mw: [0.0; 2], products: products(None) });
        all
    }
}

impl Holder {
    /// Its machine with only the room that it holds as reserve.
    fn held_machine(&self) -> Option<Machine> {
        let [room_up_mw, room_down_mw] = self.reserve_mw.map(|mw| mw.max(0.0));
        Some(Machine { room_up_mw, room_down_mw, ..self.machine? })
    }

    fn held_worth_mw(&self, criterion: &Criterion) -> f64 {
        let governor_mw = self.held_machine().map_or(0.0, |machine| criterion.of_machine(&machine));
        let products_mw: f64 = self.products.iter().map(|product| criterion.of_product(product)).sum();
        self.inertia * criterion.of_inertia() + governor_mw + products_mw
    }
}

impl OperatingPoint {
    /// `None` for an area without frequency limits.
    pub fn new(area: &Area, horizon: &Horizon, t: usize, dispatch: &Dispatch) -> Option<Self> {
        let frequency = area.frequency?;
        let (holders, supplies) = (dispatch.holders(area, &frequency, horizon, t), dispatch.supplies(area, horizon, t));
        let holder = |trip: Trip| {
            let plants = &holders[..holders.len() - 1];
            plants.binary_search_by_key(&Some(trip), |holder| holder.plant.map(|plant| plant.0)).ok()
        };
        let mut losses = Vec::new();
        for plant in area.plants().into_iter().filter(|plant| plant.trip_mw > 0.0) {
            let from_first = supplies[supplies.partition_point(|supply| supply.0 < plant.trip)..].iter();
            let mw: f64 = from_first.take_while(|supply| supply.0 == plant.trip).map(|supply| supply.2).sum();
            losses.push(Loss {
                trip: plant.trip,
                mw: mw.clamp(-plant.trip_mw, plant.trip_mw),
                bus: Some(plant.bus),
                links: Vec::new(),
                holders: holder(plant.trip).into_iter().collect(),
                share: plant.lost_share(),
            });
        }
        let mut by_bus = vec![0.0; area.buses.len()];
        supplies.iter().for_each(|&(_, bus, mw)| by_bus[bus] += mw);
        area.terminals.values().zip(&dispatch.arrivals_mw).for_each(|(&bus, mw)| by_bus[bus] += mw);
        for pocket in area.pockets(horizon, t) {
            let landing = area.terminals.iter().filter(|(_, bus)| pocket.buses.binary_search(bus).is_ok());
            losses.push(Loss {
                trip: Trip::Lines(pocket.contingency),
                mw: pocket.buses.iter().map(|&bus| by_bus[bus]).sum(),
                bus: None,
                links: landing.map(|(&link, _)| link).collect(),
                holders: pocket.plants.iter().filter_map(|&trip| holder(trip)).collect(),
                share: 1.0,
            });
        }
        losses.retain(|loss| loss.mw.abs() > LEAST_LOSS_MW);
        Some(Self { frequency, holders, losses })
    }

    pub fn loss(&self, trip: Trip) -> Option<&Loss> {
        self.losses.binary_search_by_key(&trip, |loss| loss.trip).ok().map(|at| &self.losses[at])
    }

    /// Each holder with the share of it that is left.
    fn left(&self, after: Option<&Loss>) -> impl Iterator<Item = (&Holder, f64)> {
        let lost = move |at: usize| after.filter(|loss| loss.holders.contains(&at)).map_or(0.0, |loss| loss.share);
        self.holders.iter().enumerate().map(move |(at, holder)| (holder, 1.0 - lost(at))).filter(|one| one.1 > 0.0)
    }

    /// What is left `after` a loss, with the governors of a level of security.
    pub fn mass(&self, security: Security, after: Option<&Loss>) -> Mass {
        let inertia = self.left(after).map(|(holder, share)| share * holder.inertia).sum();
        let machines = self.left(after).filter_map(|(holder, share)| Some(holder.machine?.times(share)));
        if security == Security::Paper {
            return Mass::new(&self.frequency, inertia, machines.map(Governor::ideal).collect());
        }
        let products = self.left(after).flat_map(|(holder, share)| {
            holder.products.iter().map(move |&one| FastReserve { volume_mw: share * one.volume_mw, ..one })
        });
        Mass::real(&self.frequency, inertia, machines, products.collect())
    }

    /// What a holder's fast reserves and its machine give at the steady-state limit, with the room that `room_mw` leaves it.
    fn steady_mw(&self, holder: &Holder, deviation: Deviation, room_mw: f64) -> f64 {
        let dip_hz = deviation.sign() * self.frequency.steady_state_limit_hz;
        let of_machine = holder.machine.map_or(0.0, |machine| machine.steady_mw(dip_hz).abs().min(room_mw));
        of_machine + holder.products.iter().map(|product| product.steady_mw(dip_hz).abs()).sum::<f64>()
    }

    /// What is left `after` a loss gives at the steady-state limit, out of the reserve that it holds.
    pub fn held_response_mw(&self, deviation: Deviation, after: Option<&Loss>) -> f64 {
        self.left(after).map(|(holder, share)| share * self.held_mw(holder, deviation)).sum()
    }

    /// The same of one holder.
    fn held_mw(&self, holder: &Holder, deviation: Deviation) -> f64 {
        self.steady_mw(holder, deviation, holder.reserve_mw[deviation as usize])
    }

    /// A holder's reserve, with its fast reserves that last.
    fn lasting_mw(&self, holder: &Holder, deviation: Deviation) -> f64 {
        holder.reserve_mw[deviation as usize] + self.steady_mw(holder, deviation, 0.0)
    }

    /// That of each holder, with its bus if it has one.
    pub fn reserves_mw(&self, deviation: Deviation) -> impl Iterator<Item = (Option<usize>, f64)> {
        self.holders.iter().map(move |holder| (holder.plant.map(|plant| plant.1), self.lasting_mw(holder, deviation)))
    }

    /// The sum of a figure over what a loss takes.
    fn taken(&self, loss: &Loss, figure: impl Fn(&Holder) -> f64) -> f64 {
        loss.share * loss.holders.iter().map(|&at| figure(&self.holders[at])).sum::<f64>()
    }

    pub fn lost_reserve_mw(&self, loss: &Loss) -> f64 {
        self.taken(loss, |holder| self.lasting_mw(holder, Deviation::after(loss.mw)))
    }

    /// The plain losses that are as bad as this one at the limit on RoCoF, and at that on the steady state.
    pub fn as_plain_mw(&self, loss: &Loss) -> [f64; 2] {
        let rotor_mw = self.taken(loss, |holder| holder.inertia) * self.frequency.rocof_limit_hz_per_s;
        let steady_mw = self.taken(loss, |holder| self.steady_mw(holder, Deviation::after(loss.mw), f64::INFINITY));
        [loss.mw.abs() + rotor_mw, loss.mw.abs() + steady_mw]
    }

    /// What other members count on. `severest` are the trips that may be worst for the nadir.
    pub(crate) fn cover(&self, severest: &[&Loss], planes: &[Criterion]) -> Cover {
        let held = self.holders.iter().filter_map(Holder::held_machine);
        let mut cover =
            Cover { machines: Mass::real(&self.frequency, 0.0, held, Vec::new()).machines, ..Cover::default() };
        for loss in &self.losses {
            let deviation = Deviation::after(loss.mw);
            let worst_mw = &mut cover.steady_state_trips_mw[deviation as usize];
            *worst_mw = worst_mw.max(loss.mw.abs() + self.taken(loss, |holder| self.held_mw(holder, deviation)));
        }
        for loss in severest {
            for plane in planes.iter().filter(|plane| plane.deviation == Deviation::after(loss.mw)) {
                let worst_mw = &mut cover.nadir_trips_mw[plane.deviation as usize];
                *worst_mw = worst_mw.max(loss.mw.abs() + self.taken(loss, |holder| holder.held_worth_mw(plane)));
            }
        }
        cover
    }

    /// Whether it is clearly milder than the loss of `incident_mw`. While the limits hold, rotors and governors can give only
    /// so much, and it takes no more than that beside its size.
    pub fn is_mild(&self, loss: &Loss, incident_mw: f64) -> bool {
        let Frequency { rocof_limit_hz_per_s, nadir_limit_hz, steady_state_limit_hz, .. } = self.frequency;
        let most_mw = |holder: &Holder| {
            let governor_mw =
                holder.machine.map_or(0.0, |one| one.steady_mw(nadir_limit_hz.max(steady_state_limit_hz)));
            let products_mw: f64 = holder.products.iter().map(|product| product.volume_mw).sum();
            holder.inertia * rocof_limit_hz_per_s + governor_mw + products_mw
        };
        loss.mw > 0.0 && loss.links.is_empty() && loss.mw + self.taken(loss, most_mw) < MILD * incident_mw
    }

    /// The figures that each make a loss worse: its size, the rotors that it takes, and how much and how soon the lost
    /// response would have given.
    pub fn severity(&self, loss: &Loss) -> [f64; 12] {
        let (deviation, limit_hz) = (Deviation::after(loss.mw), self.frequency.nadir_limit_hz);
        let of_machines = |figure: &dyn Fn(Machine) -> f64| self.taken(loss, |one| one.machine.map_or(0.0, figure));
        let machines = || loss.holders.iter().filter_map(|&at| self.holders[at].machine);
        let quickest = |figure: fn(Machine) -> f64| -machines().map(figure).fold(f64::INFINITY, f64::min);
        [
            loss.mw.abs(),
            self.taken(loss, |holder| holder.inertia),
            of_machines(&|one| one.gain),
            of_machines(&|one| one.steady_mw(deviation.sign() * limit_hz).abs()),
            of_machines(&|one| one.gain * one.drive.fraction),
            quickest(|one| one.drive.deadband_hz),
            quickest(|one| one.drive.lag_s),
            quickest(|one| one.drive.turbine_s),
            quickest(|one| one.drive.water_s),
            self.as_plain_mw(loss)[1],
            self.taken(loss, |holder| holder.products.iter().map(|product| product.volume_mw).sum()),
            loss.links.len() as f64,
        ]
    }

    /// Of some losses, each with its [severity](Self::severity), those that no other one outdoes in every figure. Of equal ones
    /// the first stands for all.
    pub fn severest<T>(mut losses: Vec<(T, Deviation, [f64; 12])>) -> Vec<T> {
        losses.sort_by(|a, b| b.2.partial_cmp(&a.2).unwrap_or(std::cmp::Ordering::Equal));
        let mut kept: Vec<(T, Deviation, [f64; 12])> = Vec::new();
        for loss in losses {
            if !kept.iter().any(|one| one.1 == loss.1 && one.2.iter().zip(&loss.2).all(|(a, b)| a >= b)) {
                kept.push(loss);
            }
        }
        kept.into_iter().map(|loss| loss.0).collect()
    }
}
