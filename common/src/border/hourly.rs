//! A day of short periods as one of hours, whose relaxation is a good start for its own and takes a fraction of the time.

use std::collections::HashMap;

use super::{Border, Day, Term};

impl Day {
    /// Its terms are those that start on the hour, in the same order. `None` if the periods are hours already, or make up none.
    pub fn in_hours(&self) -> Option<Self> {
        let (horizon, periods, fine) = (self.horizon.in_hours()?, &self.horizon, &self.border);
        let able = fine.able.iter().filter(|(.., period)| periods.begins_hour(*period));
        let mut border = Border {
            terms: Vec::new(),
            ramp_down: fine.ramp_down.on_the_hour(periods),
            loops: fine.loops.iter().map(|(label, values)| (label.clone(), periods.on_the_hour(values))).collect(),
            disclosures: fine.disclosures.clone(),
            by_period: HashMap::new(),
            able: able.map(|&(link, end, period)| (link, end, periods.hour_of(period))).collect(),
        };
        for term in fine.terms.iter().filter(|term| periods.begins_hour(term.periods.start)) {
            let hours = periods.hour_of(term.periods.start)..periods.hour_of(term.periods.end - 1) + 1;
            border.push(Term { periods: hours, ..term.clone() });
        }
        let mut market = self.market.clone();
        for member in market.synchronous_areas.iter_mut().flat_map(|whole| &mut whole.members) {
            member.undertaken = periods.on_the_hour(&member.undertaken);
        }
        Some(Self { market, horizon, border })
    }
}

#[cfg(test)]
mod tests {
    use crate::border::{Border, Day, Disclosure};
    use crate::market::Market;
    use crate::market::calendar::Horizon;

    fn day(minutes: u32, date: &str) -> Day {
        let text = format!(
            "format = 1\ntimezone = \"Europe/Oslo\"\nscheme = \"bilateral\"\nperiod_minutes = {minutes}\nreserve_block_hours = 4\n\
             [[area]]\nname = \"a\"\n[[area]]\nname = \"b\"\n\
             [[link]]\nname = \"ab\"\nfrom = \"a\"\nto = \"b\"\ncapacity_mw = 100.0\ntechnology = \"lcc\"\ndroop = 0.04\n"
        );
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let market = Market::read(file.path()).unwrap();
        let horizon = Horizon::new(&market, date.parse().unwrap()).unwrap();
        let border =
            Border::new(&market, &horizon, vec![Some(Disclosure { nominal_hz: 50.0, nadir_limit_hz: 0.8 }); 2]);
        Day { market, horizon, border }
    }

    #[test]
    fn it_is_the_day_of_the_same_market_in_hours_also_across_a_clock_change() {
        for date in ["2030-01-01", "2030-03-31", "2030-10-27"] {
            let expected = day(60, date);
            assert!(expected.in_hours().is_none());
            for found in [15, 30].map(|minutes| day(minutes, date).in_hours().unwrap()) {
                assert_eq!((&found.border.terms, &found.border.able), (&expected.border.terms, &expected.border.able));
                assert_eq!(found.horizon.span(), expected.horizon.span());
            }
        }
    }
}
