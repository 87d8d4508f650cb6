//! Which buses form an area: those that lines join, and those that a market's link could not.

use std::collections::BTreeSet;

use tieline_common::first_connected;
use tieline_common::market::Market;

use crate::Options;
use crate::system::{Converter, Link, System};

pub(crate) struct Areas {
    pub names: Vec<String>,
    /// By bus; `None` for one that has nothing on it and is joined to nothing.
    pub of_bus: Vec<Option<usize>>,
    /// By bus, whether it is outside its area's own AC network.
    pub is_side: Vec<bool>,
}

/// The most that a market's link may lose.
const MOST_LOSS: f64 = 0.5;

impl Converter {
    fn pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        self.outputs.iter().map(|output| [self.from, output.0])
    }

    /// Whether a market's link can stand for it at all.
    fn resembles_link(&self, system: &System) -> bool {
        let is_electric = |bus: usize| ["AC", "DC"].contains(&system.buses[bus].carrier.as_str());
        let [(to, efficiency)] = &self.outputs[..] else { return false };
        is_electric(self.from)
            && is_electric(*to)
            && efficiency.mw().all(|share| (1.0 - MOST_LOSS..=1.0).contains(&share))
    }

    /// What such a link would change.
    fn unlike_link(&self) -> Vec<&'static str> {
        let ([least, most], efficiency) = (&self.span_mw, &self.outputs[0].1);
        let changes = [
            (efficiency.varies(), "a link's efficiency became its mean"),
            (
                efficiency.least() < 1.0 && least.least() < 0.0,
                "a link loses power in reverse too, where the source's gains it",
            ),
            (least.most() > 0.0 || most.least() < 0.0, "a link's least flow or set point was left out"),
            (!self.cost.is_always(0.0), "a link's cost was left out"),
        ];
        changes.into_iter().filter(|change| change.0).map(|change| change.1).collect()
    }

    fn into_link(self, system: &mut System) -> Link {
        let ramps =
            (self.ramps_mw[0] != self.ramps_mw[1]).then_some("the lower of a link's ramp limits holds both ways");
        self.unlike_link().into_iter().chain(ramps).for_each(|change| system.notes.differ_in(change, &self.name));
        let ([least, most], (to, efficiency)) = (&self.span_mw, &self.outputs[0]);
        let loss = 1.0 - efficiency.mw().sum::<f64>() / system.periods as f64;
        Link {
            ends: [self.from, *to],
            capacity: [most.map(|mw| mw.max(0.0) + 0.0), least.map(|mw| (-mw).max(0.0) + 0.0)],
            loss: (loss * 1e12).round() / 1e12 + 0.0,
            is_lcc: false,
            ramp_mw_per_h: self.ramps_mw.into_iter().flatten().reduce(f64::min),
            name: self.name,
        }
    }

    /// For one within an area. The sources that have links of this kind give them no losses.
    fn of_link(Link { name, ends, capacity: [forward, reverse], ramp_mw_per_h, .. }: Link, system: &System) -> Self {
        let (outputs, span_mw) = (vec![(ends[1], system.constant(1.0))], [reverse.times(-1.0), forward]);
        Self { name, from: ends[0], outputs, span_mw, cost: system.constant(0.0), ramps_mw: [ramp_mw_per_h; 2] }
    }
}

/// Leaves the system with links between areas, and converters within them.
pub(crate) fn split(system: &mut System, options: &Options) -> Result<Areas, String> {
    if options.asynchronous {
        cut_ties(system)?;
    }
    let plate = (1..system.buses.len()).filter(|_| system.is_copper_plate).map(|bus| [0, bus]);
    let networks = first_connected(system.buses.len(), system.lines.iter().map(|line| line.ends).chain(plate));
    let used: BTreeSet<usize> = (system.units.iter().map(|one| one.bus))
        .chain(system.stores.iter().map(|one| one.bus))
        .chain(system.loads.iter().chain(&system.renewables).map(|one| one.bus))
        .chain(
            system
                .links
                .iter()
                .map(|link| link.ends)
                .chain(system.converters.iter().flat_map(Converter::pairs))
                .flatten(),
        )
        .collect();
    let firsts = join(system, &networks, &used, options);
    let (mut names, mut of_first) = (Vec::new(), vec![None; firsts.len()]);
    for &bus in &used {
        if of_first[firsts[bus]].is_none() {
            of_first[firsts[bus]] = Some(names.len());
            names.push(name(system, bus, &names, options.asynchronous));
        }
    }
    if let [only] = &mut names[..] {
        *only = "system".into();
    }
    let of_bus: Vec<Option<usize>> = firsts.iter().map(|&first| of_first[first]).collect();
    for (bus, _) in system.buses.iter().zip(&of_bus).filter(|(_, area)| area.is_none()) {
        system
            .notes
            .remark_on("buses that are cut off from every unit and load were left out, with their lines", &bus.name);
    }
    sort_branches(system, &of_bus);
    if names.len() > 1 && !system.reserves.is_empty() {
        return Err("has reserves for a network that falls into several parts, which no area of a case can hold".into());
    } else if names.is_empty() {
        return Err("has no unit and no load".into());
    }
    Ok(Areas { is_side: side_buses(system, &networks, &of_bus), names, of_bus })
}

/// By bus, the first bus of its area.
fn join(system: &mut System, networks: &[usize], used: &BTreeSet<usize>, options: &Options) -> Vec<usize> {
    let keeps_areas = options.keep_areas || options.asynchronous;
    let (mut joining, mut approximable) = (Vec::new(), Vec::new());
    for converter in system.converters.iter().filter(|one| one.pairs().any(|[from, to]| networks[from] != networks[to]))
    {
        let resembles_link = converter.resembles_link(system);
        if !resembles_link || !(keeps_areas || converter.unlike_link().is_empty()) {
            joining.extend(converter.pairs());
            approximable.extend(resembles_link.then(|| converter.name.clone()));
        }
    }
    let note =
        "networks became one area, since no link between areas is quite like these; --keep-areas takes the nearest";
    approximable.iter().for_each(|name| system.notes.remark_on(note, name));
    let own = || networks.iter().enumerate().map(|(bus, &first)| [bus, first]);
    let firsts = first_connected(networks.len(), own().chain(joining));
    let links = system.converters.iter().filter(|one| one.pairs().any(|[from, to]| firsts[from] != firsts[to])).count();
    if used.iter().map(|&bus| firsts[bus]).collect::<BTreeSet<_>>().len() <= Market::MOST_AREAS
        && links <= Market::MOST_LINKS
    {
        return firsts;
    }
    system.notes.remark("all networks became one area, since a market cannot have so many areas or links");
    first_connected(networks.len(), own().chain(used.iter().zip(used.iter().skip(1)).map(|(&one, &next)| [one, next])))
}

fn sort_branches(system: &mut System, of_bus: &[Option<usize>]) {
    let within: Vec<Link> = system.links.extract_if(.., |link| of_bus[link.ends[0]] == of_bus[link.ends[1]]).collect();
    let between: Vec<Converter> =
        system.converters.extract_if(.., |one| of_bus[one.from] != of_bus[one.outputs[0].0]).collect();
    for converter in between {
        let link = converter.into_link(system);
        system.origins.move_to_links(&link.name);
        system.links.push(link);
    }
    for link in within {
        let converter = Converter::of_link(link, system);
        system.converters.push(converter);
    }
    for converter in system.converters.iter().filter(|one| one.ramps_mw != [None; 2]) {
        system.notes.differ_in("the ramp limits of links within an area were left out", &converter.name);
    }
}

/// An area's own network is the AC one with the most demand.
fn side_buses(system: &System, networks: &[usize], of_bus: &[Option<usize>]) -> Vec<bool> {
    let mut demand = vec![0.0; networks.len()];
    system.loads.iter().for_each(|load| demand[networks[load.bus]] += load.power.mw().sum::<f64>());
    let (rank, mut mains) =
        (|first: usize| (system.buses[first].carrier == "AC", demand[first]), vec![None; networks.len()]);
    for (&network, area) in networks.iter().zip(of_bus).filter_map(|(network, area)| Some((network, (*area)?))) {
        if mains[area].is_none_or(|main| rank(network) > rank(main)) {
            mains[area] = Some(network);
        }
    }
    networks.iter().zip(of_bus).map(|(&network, area)| area.is_some_and(|area| mains[area] != Some(network))).collect()
}

/// An area is named after its region, or else after a bus.
fn name(system: &System, bus: usize, taken: &[String], by_region: bool) -> String {
    let bus = &system.buses[bus];
    let wanted = if by_region { format!("region-{}", bus.region) } else { bus.name.clone() };
    let plain: String =
        wanted.chars().take(60).map(|c| if c.is_alphanumeric() || c == '_' { c } else { '-' }).collect();
    let numbered = (2..).map(|count| format!("{plain}-{count}"));
    let free =
        |name: &String| !name.is_empty() && taken.iter().all(|other| other.to_lowercase() != name.to_lowercase());
    [plain.clone()].into_iter().chain(numbered).find(free).unwrap_or_default()
}

fn cut_ties(system: &mut System) -> Result<(), String> {
    let buses = &system.buses;
    if buses.iter().all(|bus| bus.region == buses[0].region) {
        return Err("has no two regions for --asynchronous to part".into());
    }
    let ties: Vec<_> =
        system.lines.extract_if(.., |line| buses[line.ends[0]].region != buses[line.ends[1]].region).collect();
    for tie in ties {
        let capacity_mw =
            tie.capacity_mw.ok_or_else(|| format!("tie {} has no rating, so it cannot become a link", tie.name))?;
        system.notes.differ_as_asked("AC ties between regions became lossless VSC links of the same rating", &tie.name);
        let capacity = [(); 2].map(|()| system.constant(capacity_mw));
        system.links.push(Link {
            name: tie.name,
            ends: tie.ends,
            capacity,
            loss: 0.0,
            is_lcc: false,
            ramp_mw_per_h: None,
        });
    }
    Ok(())
}
