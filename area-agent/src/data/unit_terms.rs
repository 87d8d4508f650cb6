//! The figures of a unit that may differ by period: its costs, its fuel, and the limits on its dispatch.

use tieline_common::market::calendar::Horizon;
use tieline_input::{Range, Row};

use super::catalogue::Catalogue;
use super::{Figure, Generator, Profiles};

/// A cost or a minimum that is a plain number is among the unit's own figures instead.
#[derive(Debug, Clone, Default)]
pub(super) struct UnitTerms {
    energy_cost: Option<Figure>,
    no_load_cost: Option<Figure>,
    fuel: Option<Fuel>,
    min_mw: Option<Figure>,
    limit_mw: Option<Figure>,
    set_mw: Option<Figure>,
}

#[derive(Debug, Clone, Copy)]
struct Fuel {
    /// Per MWh of fuel.
    price: Figure,
    co2_price: Figure,
    emission_t_per_mwh: f64,
    /// A heat rate, or an efficiency.
    conversion: Figure,
    is_efficiency: bool,
}

/// What holds for a unit in one period.
#[derive(Debug, Clone, Copy, Default)]
pub struct UnitInPeriod {
    /// On top of its energy cost, per MWh.
    pub surcharge: f64,
    /// On top of its no-load cost, per hour online.
    pub online_surcharge: f64,
    pub least_mw: f64,
    /// Unlike a loss of availability, it excuses no ramp and no minimum time.
    pub limit_mw: f64,
    pub set_mw: Option<f64>,
}

impl UnitInPeriod {
    /// Per hour online.
    pub fn extra_cost(&self, output_mw: f64) -> f64 {
        self.online_surcharge + self.surcharge * output_mw
    }
}

impl Fuel {
    fn in_row(row: &Row, profiles: &Catalogue) -> Option<Self> {
        let [price, co2_price] = ["fuel_price", "co2_price"].map(|column| profiles.figure(row, column, Range::Any));
        price.or(co2_price)?;
        let (rate, efficiency) =
            (profiles.figure(row, "heat_rate", Range::Positive), profiles.figure(row, "efficiency", Range::Positive));
        match (rate.map(|one| profiles.extremes(one).upper), efficiency.map(|one| profiles.extremes(one).upper)) {
            (None, None) => row.fault("heat_rate", "a price of fuel or CO₂ needs a heat_rate or an efficiency"),
            (Some(_), Some(_)) => row.fault("heat_rate", "says the same as efficiency; give one of the two"),
            (_, Some(most)) if most > 1.0 => row.fault("efficiency", format!("is a fraction, such as 0.4 or 40%, but is {most}")),
            (Some(most), _) if most > HIGHEST_LIKELY_HEAT_RATE => {
                row.doubt("heat_rate", format!("{most} MWh of fuel per MWh is far above any plant's; name another unit in the header, as in heat_rate (GJ/MWh)"))
            }
            _ => {}
        }
        let emission_t_per_mwh = co2_price.map_or(0.0, |_| row.number("emission_factor", Range::Any));
        let [price, co2_price, conversion] =
            [price, co2_price, rate.or(efficiency)].map(|one| one.unwrap_or(Figure::Fixed(0.0)));
        Some(Self { price, co2_price, emission_t_per_mwh, conversion, is_efficiency: efficiency.is_some() })
    }

    /// Per MWh of output.
    fn cost(&self, value: impl Fn(Figure) -> f64) -> f64 {
        let (of_fuel, conversion) =
            (value(self.price) + self.emission_t_per_mwh * value(self.co2_price), value(self.conversion));
        if self.is_efficiency { of_fuel / conversion } else { of_fuel * conversion }
    }
}

const HIGHEST_LIKELY_HEAT_RATE: f64 = 6.0;

impl UnitTerms {
    /// With the unit's energy cost, its no-load cost, and the lowest and the highest of its minimum.
    pub fn in_row(row: &Row, profiles: &Catalogue, max_mw: f64) -> (Self, [f64; 4]) {
        let fuel = Fuel::in_row(row, profiles);
        let parted = |figure: Option<Figure>| match figure {
            Some(Figure::Fixed(value)) => (value, None),
            other => (0.0, other),
        };
        if fuel.is_none() {
            row.require("energy_cost");
        }
        let [energy, no_load] =
            ["energy_cost", "no_load_cost"].map(|column| parted(profiles.figure(row, column, Range::Any)));
        let min_mw = profiles.required_figure(row, "min_mw", Range::NonNegative);
        let [limit_mw, set_mw] = ["limit_mw", "set_mw"].map(|column| profiles.figure(row, column, Range::NonNegative));
        if let Some(most_mw) = set_mw.map(|mw| profiles.extremes(mw).upper).filter(|&mw| mw > max_mw + 1e-6) {
            row.fault("set_mw", format!("{most_mw} is above max_mw {max_mw}"));
        }
        let terms = Self {
            energy_cost: energy.1,
            no_load_cost: no_load.1,
            fuel,
            min_mw: parted(Some(min_mw)).1,
            limit_mw,
            set_mw,
        };
        (terms, [energy.0, no_load.0, profiles.extremes(min_mw).lower, profiles.extremes(min_mw).upper])
    }

    pub fn has_cost_profile(&self) -> bool {
        self.energy_cost.is_some()
    }

    /// Whether being online can cost something or force an output, whatever the unit's own figures say.
    pub fn binds_when_online(&self) -> bool {
        self.no_load_cost.or(self.min_mw).is_some()
    }

    pub fn in_period(&self, unit: &Generator, profiles: &Profiles, horizon: &Horizon, period: usize) -> UnitInPeriod {
        let given = |figure| profiles.given(figure, horizon, period);
        let fuel = self.fuel.map_or(0.0, |fuel| fuel.cost(|figure| profiles.value(figure, horizon, period)));
        UnitInPeriod {
            surcharge: given(self.energy_cost).unwrap_or(0.0) + fuel,
            online_surcharge: given(self.no_load_cost).unwrap_or(0.0),
            least_mw: given(self.min_mw).map_or(unit.min_mw, |mw| mw.max(unit.min_mw)),
            limit_mw: given(self.limit_mw).unwrap_or(f64::INFINITY),
            set_mw: given(self.set_mw),
        }
    }
}
