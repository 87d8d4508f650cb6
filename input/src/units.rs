//! Units of measure as people write them, and the one that each column's name implies.

/// A multiple of powers of MW, hours, money, Hz, degrees and tonnes.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Unit {
    factor: f64,
    powers: [i32; 6],
}

const NUMBER: [i32; 6] = [0; 6];
const POWER: [i32; 6] = [1, 0, 0, 0, 0, 0];
const ENERGY: [i32; 6] = [1, 1, 0, 0, 0, 0];
const TIME: [i32; 6] = [0, 1, 0, 0, 0, 0];
const MONEY: [i32; 6] = [0, 0, 1, 0, 0, 0];
const FREQUENCY: [i32; 6] = [0, 0, 0, 1, 0, 0];
const ANGLE: [i32; 6] = [0, 0, 0, 0, 1, 0];
const MASS: [i32; 6] = [0, 0, 0, 0, 0, 1];

const CURRENCIES: [(&str, &str); 16] = [
    ("eur", "EUR"),
    ("euro", "EUR"),
    ("€", "EUR"),
    ("gbp", "GBP"),
    ("£", "GBP"),
    ("usd", "USD"),
    ("$", "USD"),
    ("dkk", "DKK"),
    ("nok", "NOK"),
    ("sek", "SEK"),
    ("chf", "CHF"),
    ("pln", "PLN"),
    ("czk", "CZK"),
    ("aud", "AUD"),
    ("cad", "CAD"),
    ("jpy", "JPY"),
];

fn currency(word: &str) -> Option<&'static str> {
    CURRENCIES.iter().find(|known| known.0 == word).map(|known| known.1)
}

fn word(text: &str) -> Option<Unit> {
    let (factor, powers) = match text.trim_end_matches("_th").trim_end_matches("_el") {
        "-" | "–" | "1" | "pu" | "p.u." | "start" | "stop" | "event" | "co2" | "co₂" => (1.0, NUMBER),
        "%" => (0.01, NUMBER),
        "kw" | "kva" => (1e-3, POWER),
        "mw" | "mva" | "maw" => (1.0, POWER),
        "gw" | "gva" => (1e3, POWER),
        "kwh" => (1e-3, ENERGY),
        "mwh" | "mwhth" => (1.0, ENERGY),
        "gwh" => (1e3, ENERGY),
        "mws" => (1.0 / 3600.0, ENERGY),
        "kj" => (1e-6 / 3.6, ENERGY),
        "gj" => (1.0 / 3.6, ENERGY),
        "btu" => (0.293_071_07e-6, ENERGY),
        "mmbtu" => (0.293_071_07, ENERGY),
        "ms" => (1e-3 / 3600.0, TIME),
        "s" | "sec" | "seconds" => (1.0 / 3600.0, TIME),
        "min" | "minutes" => (1.0 / 60.0, TIME),
        "h" | "hr" | "hrs" | "hour" | "hours" => (1.0, TIME),
        "d" | "days" => (24.0, TIME),
        "mhz" => (1e-3, FREQUENCY),
        "hz" => (1.0, FREQUENCY),
        "°" | "deg" | "degrees" => (1.0, ANGLE),
        "rad" => (1.0_f64.to_degrees(), ANGLE),
        "g" => (1e-6, MASS),
        "kg" => (1e-3, MASS),
        "t" | "tco2" => (1.0, MASS),
        "ct" | "cent" => (0.01, MONEY),
        money if money == "currency" || currency(money).is_some() => (1.0, MONEY),
        thousands if thousands.strip_prefix('k').and_then(currency).is_some() => (1e3, MONEY),
        _ => return None,
    };
    Some(Unit { factor, powers })
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', '·', '*', '(', ')', '[', ']']).filter(|word| !word.is_empty())
}

impl Unit {
    fn parse(text: &str) -> Option<Self> {
        let (text, mut unit) = (text.to_lowercase().replace(" per ", "/"), Self { factor: 1.0, powers: NUMBER });
        for (at, part) in text.split('/').enumerate() {
            words(part).next()?;
            for one in words(part).map(word) {
                let (one, sign) = (one?, if at == 0 { 1 } else { -1 });
                unit.factor *= one.factor.powi(sign);
                unit.powers.iter_mut().zip(one.powers).for_each(|(power, by)| *power += sign * by);
            }
        }
        Some(unit)
    }
}

pub(crate) fn is_unit(text: &str) -> bool {
    Unit::parse(text).is_some()
}

/// The code of the currency that a unit names.
pub(crate) fn currency_in(unit: &str) -> Option<&'static str> {
    let unit = unit.to_lowercase().replace('/', " ");
    words(&unit).find_map(|word| currency(word).or_else(|| currency(word.strip_prefix('k')?)))
}

/// The endings of columns' names that state a unit.
const ENDINGS: [(&str, &[&str]); 11] = [
    ("_mw_per_h", &["MW/h"]),
    ("_hz_per_s", &["Hz/s"]),
    ("_mwh", &["MWh"]),
    ("_mw", &["MW"]),
    ("_mva", &["MVA"]),
    ("_h", &["h"]),
    ("_minutes", &["min"]),
    ("_s", &["s"]),
    ("_hz", &["Hz"]),
    ("_deg", &["deg"]),
    ("_pu", &["pu"]),
];

/// A column's name without the unit at its end.
pub(crate) fn stem(column: &str) -> Option<&str> {
    ENDINGS.iter().find_map(|(ending, _)| column.strip_suffix(ending))
}

/// The unit of a column, and any other spelling that is usual for the same figure.
fn expected(column: &str) -> &'static [&'static str] {
    match column {
        "mw" => &["MW"],
        "startup_cost" | "shutdown_cost" | "amount" => &["currency"],
        "no_load_cost" => &["currency/h", "currency"],
        "reserve_cost" | "overload_cost" | "shortfall_cost" | "price" => &["currency/MWh", "currency/MW", "currency"],
        "co2_price" => &["currency/t"],
        "emission_factor" => &["t/MWh"],
        _ if ["fuel_price", "final_value"].contains(&column) || column.ends_with("_cost") => {
            &["currency/MWh", "currency"]
        }
        _ => ENDINGS.iter().find(|(ending, _)| column.ends_with(ending)).map_or(&["pu"], |known| known.1),
    }
}

/// The factor that turns a figure in `unit` into one of `column`.
pub fn conversion(unit: &str, column: &str) -> Result<f64, String> {
    let (given, wanted) = (Unit::parse(unit), expected(column));
    let factor = wanted.iter().filter_map(|one| Unit::parse(one)).find_map(|wanted| {
        given.filter(|given| given.powers == wanted.powers).map(|given| given.factor / wanted.factor)
    });
    // A dash says that no unit is stated.
    factor.or(["-", "–"].contains(&unit).then_some(1.0)).ok_or_else(|| match wanted[0] {
        "pu" => format!("{column} is a plain number or a per cent, and cannot be in {unit:?}"),
        wanted => format!("{column} is in {wanted}, and {unit:?} cannot be turned into that"),
    })
}

#[cfg(test)]
mod tests {
    use super::conversion;

    #[test]
    fn units_are_turned_into_the_columns_own() {
        for (unit, column, factor) in [
            ("GW", "max_mw", 1000.0),
            ("MW/min", "ramp_up_mw_per_h", 60.0),
            ("ct/kWh", "energy_cost", 10.0),
            ("k€", "startup_cost", 1000.0),
            ("€", "energy_cost", 1.0),
            ("EUR/MW/h", "reserve_cost", 1.0),
            ("EUR/GJ", "fuel_price", 3.6),
            ("GJ/MWh", "heat_rate", 1.0 / 3.6),
            ("kg/MWh", "emission_factor", 0.001),
            ("mHz", "deadband_hz", 0.001),
            ("%", "droop", 0.01),
        ] {
            assert!((conversion(unit, column).unwrap() / factor - 1.0).abs() < 1e-12, "{unit}");
        }
    }

    #[test]
    fn a_unit_of_another_kind_is_refused() {
        for (unit, column) in
            [("%", "min_mw"), ("MWs", "inertia_s"), ("ohm", "reactance_pu"), ("%/min", "ramp_mw_per_h")]
        {
            assert!(conversion(unit, column).unwrap_err().contains(unit));
        }
    }
}
