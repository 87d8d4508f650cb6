//! Who pays whom for a schedule, at its prices.

mod members;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use jiff::civil::Date;
use serde::Serialize;
use tieline_common::output::{Csv, Files, WriteError, require_replaceable};
use tieline_common::result_files;
use tieline_results::ClearError;

use crate::Results;
use crate::results::unit_costs;

const PAYMENTS: [&str; 7] = ["day", "schedule", "area", "role", "name", "item", "amount"];
const STATEMENTS: [&str; 5] = ["day", "area", "role", "item", "amount"];

/// `docs/settlement.md` defines each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    Load,
    Generator,
    Renewable,
    Store,
    Link,
    Grid,
    Provider,
    /// The other members of a synchronous area.
    Members,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Item {
    Energy,
    Inertia,
    Droop,
    MakeWhole,
    Uplift,
    CongestionRent,
    FastReserve,
    EmergencyPower,
}

tieline_common::spelled_as_in_files!(Role, Item);

/// What one party receives for one clearing; negative if it pays.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Payment {
    pub day: Date,
    pub area: String,
    pub role: Role,
    pub name: String,
    pub item: Item,
    pub cents: i64,
}

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Settlement {
    /// They sum to zero for each day.
    pub payments: Vec<Payment>,
    #[serde(skip)]
    schedules: BTreeMap<Date, String>,
}

fn cents(amount: f64) -> i64 {
    (100.0 * amount).round() as i64
}

fn decimal(cents: i64) -> String {
    format!("{}{}.{:02}", if cents < 0 { "-" } else { "" }, cents.unsigned_abs() / 100, cents.unsigned_abs() % 100)
}

impl Results {
    /// What a link is paid in one of its areas for what it brings there.
    fn link_sale(&self, link: usize, area: usize, period: usize) -> f64 {
        let price = self.terminal_price(link, area, period).unwrap_or(0.0);
        price * self.market.links[link].arrival_mw(area, self.links[period][link].state.flow_mw) * self.hours()
    }

    pub fn link_rent(&self, link: usize, period: usize) -> f64 {
        self.market.links[link].lands_in.iter().map(|&area| self.link_sale(link, area, period)).sum()
    }
}

/// One area's payments for one day while they are worked out.
struct Ledger<'a> {
    results: &'a Results,
    area: usize,
    periods: Range<usize>,
    entries: Vec<(Role, &'a str, Item, i64)>,
}

impl<'a> Ledger<'a> {
    /// Pays an amount per hour, and returns the payment.
    fn pay(&mut self, role: Role, name: &'a str, item: Item, rate: impl Fn(usize) -> f64) -> i64 {
        let amount = cents(self.periods.clone().map(rate).sum::<f64>() * self.results.hours());
        self.entries.push((role, name, item, amount));
        amount
    }

    fn make_whole(&mut self, role: Role, name: &'a str, cost: f64, revenue: i64) {
        self.entries.push((role, name, Item::MakeWhole, (cents(cost) - revenue).max(0)));
    }

    fn pay_producers(&mut self) {
        let (results, at) = (self.results, self.area);
        let (area, own, hours) = (&results.case.areas[at], &results.areas[at], results.hours());
        let hz = area.frequency.map_or(f64::INFINITY, |frequency| frequency.nominal_hz);
        let prices = |t: usize| own.frequency_prices[t].first().copied().unwrap_or_default();
        // Under full security, only the droop that has room for the steady-state limit is paid.
        let paid_gain = |gain: f64, deadband_hz: f64, reserve_mw: f64| match area.frequency {
            Some(limits) if results.market.is_full() && limits.steady_state_limit_hz > deadband_hz => {
                gain.min(reserve_mw / (limits.steady_state_limit_hz - deadband_hz))
            }
            _ => gain,
        };
        for (i, unit) in area.generators.iter().enumerate() {
            let (role, name, row) = (Role::Generator, unit.name.as_str(), |t: usize| own.units[t][i]);
            let revenue = self.pay(role, name, Item::Energy, |t| own.prices[t][unit.bus] * row(t).output_mw)
                + self.pay(role, name, Item::Inertia, |t| prices(t)[0] * unit.inertia(hz) * f64::from(row(t).online))
                + self.pay(role, name, Item::Droop, |t| {
                    prices(t)[1]
                        * paid_gain(unit.gain(hz), unit.deadband_hz, row(t).reserve_mw)
                        * f64::from(row(t).responding)
                });
            self.make_whole(
                role,
                name,
                self.periods.clone().map(|t| unit_costs(results, at, i, t).total()).sum(),
                revenue,
            );
        }
        let names = area.stores.iter().map(|one| (Role::Store, &one.name, one.bus));
        let names = names.chain(area.renewables.iter().map(|one| (Role::Renewable, &one.name, one.bus)));
        for (i, ((role, name, bus), inverter)) in names.zip(area.inverters()).enumerate() {
            let output_mw = |t: usize| match i.checked_sub(area.stores.len()) {
                Some(one) => results.power_mw(area, &area.renewables[one], t) - own.curtailed_mw[t][one],
                None => own.stores[t][i].discharge_mw - own.stores[t][i].charge_mw,
            };
            self.pay(role, name, Item::Energy, |t| own.prices[t][bus] * output_mw(t));
            let revenue = self.pay(role, name, Item::Droop, |t| {
                let row = own.inverters[t][i];
                prices(t)[1] * paid_gain(inverter.gain(hz), 0.0, row.reserve_mw) * f64::from(row.responding)
            });
            let cost =
                self.periods.clone().map(|t| inverter.reserve_cost * own.inverters[t][i].reserve_mw * hours).sum();
            self.make_whole(role, name, cost, revenue);
        }
    }

    /// Each is paid as it was offered.
    fn pay_fast_products(&mut self) {
        let (results, at) = (self.results, self.area);
        for (i, offer) in results.case.areas[at].fast_offers.iter().enumerate() {
            self.pay(Role::Provider, &offer.name, Item::FastReserve, |t| offer.price * results.fast_mw(at, i, t));
        }
        for (link, spec) in results.market.poles_at(at) {
            self.pay(Role::Link, &spec.name, Item::EmergencyPower, |t| results.emergency_cost_per_h(link, at, t));
        }
    }

    fn pay_members(&mut self) {
        let (name, owed) = (
            self.results.market.frequency_name(self.area),
            members::owed(self.results, self.area, self.periods.clone()),
        );
        self.entries.extend(owed.into_iter().map(|(item, cents)| (Role::Members, name, item, cents)));
    }

    /// Loads pay for their energy, and share everything beyond energy by what they consume.
    fn charge_loads(&mut self) {
        let (results, area, own) = (self.results, &self.results.case.areas[self.area], &self.results.areas[self.area]);
        let served_mw =
            |at: usize, t: usize| (results.power_mw(area, &area.loads[at], t) - own.shed_mw[t][at]).max(0.0);
        let served: Vec<f64> =
            (0..area.loads.len()).map(|at| self.periods.clone().map(|t| served_mw(at, t)).sum()).collect();
        let uplift: i64 = self.entries.iter().filter(|entry| entry.2 != Item::Energy).map(|entry| entry.3).sum();
        // Rounding the running total, not each share, leaves no cent over.
        let (total, mut so_far, mut charged) = (served.iter().sum::<f64>(), 0.0, 0);
        for (at, load) in area.loads.iter().enumerate().filter(|_| total > 0.0) {
            self.pay(Role::Load, &load.name, Item::Energy, |t| -own.prices[t][load.bus] * served_mw(at, t));
            so_far += served[at];
            let due = (uplift as f64 * (so_far / total)).round() as i64;
            self.entries.push((Role::Load, &load.name, Item::Uplift, std::mem::replace(&mut charged, due) - due));
        }
        self.entries.push((Role::Grid, "", Item::Uplift, charged - uplift));
    }

    /// What loads pay beyond what producers and links are paid is the rent of the area's own lines.
    /// The rent of a link is split evenly between its ends. If one is decoupled, the other books its own side.
    fn close(&mut self) {
        let (results, periods) = (self.results, self.periods.clone());
        let sale = |link: usize, area: usize| cents(periods.clone().map(|t| results.link_sale(link, area, t)).sum());
        let links = || results.market.terminals_in(self.area);
        let paid =
            self.entries.iter().map(|entry| entry.3).chain(links().map(|(at, _)| sale(at, self.area))).sum::<i64>();
        self.entries.push((Role::Grid, "", Item::CongestionRent, -paid));
        for (at, link) in results.market.terminals_in(self.area) {
            let [from, to] = link.lands_in;
            let rent: i64 = [from, to]
                .into_iter()
                .filter(|&end| results.takes_part(end, periods.start))
                .map(|end| sale(at, end))
                .sum();
            self.entries.push((
                Role::Link,
                &link.name,
                Item::CongestionRent,
                match results.takes_part(from + to - self.area, periods.start) {
                    true if from == self.area => rent / 2,
                    true => rent - rent / 2,
                    false => rent,
                },
            ));
        }
    }
}

/// An area that is settled alone needs the prices at the far ends of its links.
fn require_prices(results: &Results) -> Result<(), ClearError> {
    for (at, link) in results.known_links() {
        let lacks = |&(period, end): &(usize, usize)| {
            results.takes_part(end, period) && results.terminal_price(at, end, period).is_none()
        };
        let mut ends = (0..results.periods.len()).flat_map(|period| link.lands_in.map(|end| (period, end)));
        if let Some((period, end)) = ends.find(lacks) {
            return Err(ClearError::Usage(format!(
                "the rent of link {:?} needs the price in area {:?} at {}, which only the coordinator's links.csv has; \
                 put that and summary.json among the results, or settle the whole case if they are of the first release",
                link.name,
                results.market.areas[end],
                results.label(period)
            )));
        }
    }
    Ok(())
}

/// Of the areas whose data is at hand.
pub fn settle(results: &Results) -> Result<Settlement, ClearError> {
    results.require_own_case().map_err(tieline_input::Faults::from)?;
    require_prices(results)?;
    if let Some(area) = results.case.only.filter(|&area| members::is_monitor(results, area)) {
        tracing::warn!(
            "area {:?} is a monitor, so what its members pay it is an estimate at its own prices; they pay at theirs, \
             which only the whole case has",
            results.market.areas[area]
        );
    }
    let mut payments = Vec::new();
    for (at, day) in results.days.iter().enumerate() {
        let first = results.periods.partition_point(|period| period.0 < at);
        for (area, name) in
            results.market.areas.iter().enumerate().filter(|&(area, _)| results.has_cleared(area, first))
        {
            let mut ledger = Ledger { results, area, periods: first..first + day.periods(), entries: Vec::new() };
            ledger.pay_producers();
            ledger.pay_fast_products();
            ledger.pay_members();
            ledger.charge_loads();
            ledger.close();
            let payment = |(role, party, item, cents): (Role, &str, Item, i64)| Payment {
                day: day.day(),
                area: name.clone(),
                role,
                name: party.into(),
                item,
                cents,
            };
            payments.extend(ledger.entries.into_iter().filter(|entry| entry.3 != 0).map(payment));
        }
    }
    let schedules = results.summary.days.iter().map(|day| (day.day, day.schedule.clone().unwrap_or_default()));
    Ok(Settlement { payments, schedules: schedules.collect() })
}

impl Settlement {
    pub(crate) const FILE: &str = "payments.csv";

    /// The rows of `payments.csv`.
    pub(crate) fn rows(&self) -> impl Iterator<Item = [String; 7]> {
        self.payments.iter().map(|Payment { day, area, role, name, item, cents }| {
            [
                day.to_string(),
                self.schedules[day].clone(),
                area.clone(),
                role.to_string(),
                name.clone(),
                item.to_string(),
                decimal(*cents),
            ]
        })
    }

    /// Writes `payments.csv` and `statements.csv`.
    pub fn write(&self, folder: &Path) -> Result<(), WriteError> {
        require_replaceable(folder, [result_files::PAYMENTS, result_files::STATEMENTS])?;
        let (mut payments, mut statements) = (Csv::new(&PAYMENTS), Csv::new(&STATEMENTS));
        self.rows().for_each(|row| payments.row(&row));
        let mut sums = BTreeMap::<_, BTreeMap<_, i64>>::new();
        for Payment { day, area, role, item, cents, .. } in &self.payments {
            *sums.entry((day, area)).or_default().entry((role, item)).or_default() += cents;
        }
        for ((day, area), lines) in sums {
            let transfer = ("tso".to_owned(), "transfer".to_owned(), -lines.values().sum::<i64>());
            for (role, item, cents) in lines
                .into_iter()
                .map(|((role, item), cents)| (role.to_string(), item.to_string(), cents))
                .chain([transfer])
            {
                statements.row(&[day.to_string(), area.clone(), role, item, decimal(cents)]);
            }
        }
        Files(vec![("statements.csv".into(), statements.into_bytes()), (Self::FILE.into(), payments.into_bytes())])
            .write(folder)
    }
}
