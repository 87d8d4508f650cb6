//! An area's border schedules and prices as ENTSO-E documents (IEC 62325-451-2 and -3).

use std::io;
use std::ops::Range;

use jiff::Timestamp;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use tieline_common::digest::sha256;
use tieline_common::output::Files;
use tieline_input::{Fault, Faults, Findings};
use tieline_verify::Results;

const SCHEDULE: (&str, &str) = ("Schedule_MarketDocument", "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2");
const PRICES: (&str, &str) = ("Publication_MarketDocument", "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3");

/// From ENTSO-E's code lists.
mod code {
    pub const EIC: &str = "A01";
    pub const CROSS_BORDER_SCHEDULE: &str = "A30";
    pub const PRICE_DOCUMENT: &str = "A44";
    pub const DAY_AHEAD: &str = "A01";
    pub const DETAILED: &str = "A01";
    pub const SYSTEM_OPERATOR: &str = "A04";
    pub const REGIONAL_COORDINATOR: &str = "A44";
    pub const IMPLICIT_EXTERNAL_TRADE: &str = "A06";
    pub const SPOT_PRICE: &str = "A62";
    pub const ACTIVE_POWER: &str = "8716867000016";
    pub const BY_AREA: &str = "A01";
    pub const DAILY: &str = "A01";
    pub const EVERY_POINT: &str = "A01";
    pub const CURRENCIES: &str =
        "BAM BGN CHF CZK DKK EUR GBP HRK HUF ISK LEK LTL MKD NOK PLN RON RSD SAR SEK SKK TRY UAH USD";
}

/// The EIC codes that one area's documents need.
struct Parties<'a> {
    area: &'a str,
    operator: &'a str,
    coordinator: &'a str,
    /// Each of its links, with the code of the area at the far end.
    borders: Vec<(usize, &'a str)>,
}

impl<'a> Parties<'a> {
    fn of(results: &'a Results, area: usize) -> Result<Self, Faults> {
        let (market, codes) = (&results.market, &results.market.codes);
        Findings::collect(|findings| {
            let fault = |cause: String| findings.add(Fault::in_file(&results.case.file, cause));
            let required = |code: Option<&'a String>, what: String| {
                code.map(String::as_str).or_else(|| {
                    fault(format!("has no {what}, which ENTSO-E documents need"));
                    None
                })
            };
            let of_area = |area: usize| {
                required(codes.areas.get(&market.areas[area]), format!("eic for area {:?}", market.areas[area]))
            };
            if !code::CURRENCIES.split(' ').any(|known| known == market.currency) {
                fault(format!("currency {:?} is none of ENTSO-E's: {}", market.currency, code::CURRENCIES));
            }
            let name = &market.areas[area];
            let operator = required(codes.operators.get(name), format!("operator_eic for area {name:?}"));
            let (own, coordinator) = (of_area(area), required(codes.coordinator.as_ref(), "coordinator_eic".into()));
            let far: Vec<_> = market
                .terminals_in(area)
                .map(|(_, link)| link.lands_in[0] + link.lands_in[1] - area)
                .collect::<std::collections::BTreeSet<_>>()
                .into_iter()
                .map(|other| (other, of_area(other)))
                .collect();
            let border = |(at, link): (usize, &tieline_common::market::Link)| {
                Some((at, far.iter().find(|far| link.lands_in.contains(&far.0))?.1?))
            };
            let borders = market.terminals_in(area).map(border).collect::<Option<_>>()?;
            Some(Self { area: own?, operator: operator?, coordinator: coordinator?, borders })
        })
    }
}

struct Xml(Writer<Vec<u8>>);

impl Xml {
    fn document((root, namespace): (&str, &str), body: impl FnOnce(&mut Self) -> io::Result<()>) -> Vec<u8> {
        let mut xml = Self(Writer::new_with_indent(Vec::new(), b' ', 2));
        let declared = xml.0.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)));
        declared
            .and_then(|()| xml.element(root, &[("xmlns", namespace)], body))
            .expect("a writer to memory cannot fail");
        [xml.0.into_inner(), b"\n".to_vec()].concat()
    }

    fn element(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        body: impl FnOnce(&mut Self) -> io::Result<()>,
    ) -> io::Result<()> {
        let start = quick_xml::events::BytesStart::new(name).with_attributes(attributes.iter().copied());
        self.0.write_event(Event::Start(start.borrow()))?;
        body(self)?;
        self.0.write_event(Event::End(start.to_end()))
    }

    fn texts(&mut self, fields: &[(&str, &str)]) -> io::Result<()> {
        fields.iter().try_for_each(|&(name, text)| {
            self.0.create_element(name).write_text_content(BytesText::new(text)).map(drop)
        })
    }

    fn eic(&mut self, name: &str, eic: &str) -> io::Result<()> {
        self.0
            .create_element(name)
            .with_attribute(("codingScheme", code::EIC))
            .write_text_content(BytesText::new(eic))
            .map(drop)
    }

    fn interval(&mut self, name: &str, span: &Range<Timestamp>) -> io::Result<()> {
        let [start, end] = [span.start, span.end].map(|time| time.strftime("%Y-%m-%dT%H:%MZ").to_string());
        self.element(name, &[], |xml| xml.texts(&[("start", &start), ("end", &end)]))
    }
}

/// One area on one day.
struct Day<'a> {
    results: &'a Results,
    parties: &'a Parties<'a>,
    area: usize,
    day: usize,
    periods: Range<usize>,
}

impl Day<'_> {
    /// A document keeps its id through the day's revisions.
    fn identify(&self, xml: &mut Xml, kind: &str) -> io::Result<()> {
        let stated = &self.results.summary.days[self.day];
        let id = sha256(format!("{kind} {} {}", self.parties.area, stated.day).as_bytes());
        let revision = stated.revision.unwrap_or(1).clamp(1, 999).to_string();
        xml.texts(&[("mRID", &id[..32]), ("revisionNumber", &revision), ("type", kind)])
    }

    fn address(&self, xml: &mut Xml, interval: &str) -> io::Result<()> {
        xml.eic("sender_MarketParticipant.mRID", self.parties.operator)?;
        xml.texts(&[("sender_MarketParticipant.marketRole.type", code::SYSTEM_OPERATOR)])?;
        xml.eic("receiver_MarketParticipant.mRID", self.parties.coordinator)?;
        let now = Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
        xml.texts(&[
            ("receiver_MarketParticipant.marketRole.type", code::REGIONAL_COORDINATOR),
            ("createdDateTime", &now),
        ])?;
        xml.interval(interval, &self.results.days[self.day].span())?;
        xml.eic("domain.mRID", self.parties.area)
    }

    fn points(&self, xml: &mut Xml, field: &str, value: impl Fn(usize) -> String) -> io::Result<()> {
        xml.texts(&[("curveType", code::EVERY_POINT)])?;
        xml.element("Period", &[], |xml| {
            xml.interval("timeInterval", &self.results.days[self.day].span())?;
            xml.texts(&[("resolution", &format!("PT{}M", self.results.market.period_minutes))])?;
            let point = |(position, period): (usize, usize)| {
                xml.element("Point", &[], |xml| {
                    xml.texts(&[("position", &position.to_string()), (field, &value(period))])
                })
            };
            (1..).zip(self.periods.clone()).try_for_each(point)
        })
    }

    /// A series for each link and direction, with what is sent.
    fn schedule(&self, xml: &mut Xml) -> io::Result<()> {
        self.identify(xml, code::CROSS_BORDER_SCHEDULE)?;
        xml.texts(&[("process.processType", code::DAY_AHEAD), ("process.classificationType", code::DETAILED)])?;
        self.address(xml, "schedule_Time_Period.timeInterval")?;
        let (market, own) = (&self.results.market, self.parties.area);
        let directions =
            self.parties.borders.iter().flat_map(|&(link, far)| [(link, 1.0, own, far), (link, -1.0, far, own)]);
        let version = self.results.summary.days[self.day].revision.unwrap_or(1).clamp(1, 999).to_string();
        for (number, (at, inward, into, out_of)) in (1_usize..).zip(directions) {
            let link = &market.links[at];
            xml.element("TimeSeries", &[], |xml| {
                xml.texts(&[
                    ("mRID", &number.to_string()),
                    ("version", &version),
                    ("businessType", code::IMPLICIT_EXTERNAL_TRADE),
                ])?;
                xml.texts(&[("product", code::ACTIVE_POWER), ("objectAggregation", code::BY_AREA)])?;
                xml.eic("in_Domain.mRID", into)?;
                xml.eic("out_Domain.mRID", out_of)?;
                xml.texts(&[("marketAgreement.type", code::DAILY)])?;
                market
                    .codes
                    .links
                    .get(&link.name)
                    .map_or(Ok(()), |eic| xml.eic("connectingLine_RegisteredResource.mRID", eic))?;
                xml.texts(&[("measurement_Unit.name", "MAW")])?;
                let sent_mw =
                    |period: usize| inward * link.sign(self.area) * self.results.links[period][at].state.flow_mw;
                self.points(xml, "quantity", |period| format!("{:.3}", sent_mw(period).max(0.0) + 0.0))
            })?;
        }
        Ok(())
    }

    /// The mean of the buses' prices, weighted by their demand.
    fn price(&self, period: usize) -> f64 {
        let (area, prices) = (&self.results.case.areas[self.area], &self.results.areas[self.area].prices[period]);
        let loads =
            area.loads.iter().map(|load| (self.results.power_mw(area, load, period).max(0.0), prices[load.bus]));
        let (demand_mw, paid) = loads.fold((0.0, 0.0), |sum, (mw, price)| (sum.0 + mw, sum.1 + mw * price));
        if demand_mw > 0.0 { paid / demand_mw } else { prices.iter().sum::<f64>() / prices.len().max(1) as f64 }
    }

    fn prices(&self, xml: &mut Xml) -> io::Result<()> {
        self.identify(xml, code::PRICE_DOCUMENT)?;
        self.address(xml, "period.timeInterval")?;
        xml.element("TimeSeries", &[], |xml| {
            xml.texts(&[("mRID", "1"), ("businessType", code::SPOT_PRICE)])?;
            ["in_Domain.mRID", "out_Domain.mRID"].iter().try_for_each(|name| xml.eic(name, self.parties.area))?;
            xml.texts(&[
                ("contract_MarketAgreement.type", code::DAILY),
                ("currency_Unit.name", &self.results.market.currency),
            ])?;
            xml.texts(&[("price_Measure_Unit.name", "MWH")])?;
            self.points(xml, "price.amount", |period| {
                format!("{:.2}", (100.0 * self.price(period)).round() / 100.0 + 0.0)
            })
        })
    }
}

/// `AREA-DAY-schedule.xml` and `AREA-DAY-prices.xml`, for each area whose data is at hand and each day in which it took part.
pub fn entsoe_documents(results: &Results) -> Result<Files, Faults> {
    let mut files = Files::default();
    for area in results.case.known_areas() {
        let parties = Parties::of(results, area.index)?;
        for first in results.periods_of(area.index).filter(|&period| results.periods[period].1 == 0) {
            let (at, horizon) = (results.periods[first].0, results.when(first).0);
            let day = Day {
                results,
                parties: &parties,
                area: area.index,
                day: at,
                periods: first..first + horizon.periods(),
            };
            files.add(
                format!("{}-{}-schedule.xml", area.name, horizon.day()),
                Xml::document(SCHEDULE, |xml| day.schedule(xml)),
            );
            files.add(
                format!("{}-{}-prices.xml", area.name, horizon.day()),
                Xml::document(PRICES, |xml| day.prices(xml)),
            );
        }
    }
    Ok(files)
}
