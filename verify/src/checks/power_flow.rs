//! DC power flows by sparse factors. It shares only the factorisation with the clearing.
//!
//! The flows after an outage are worked out in full for every line, by the compensation method: each lost line is
//! given the injections at its ends that make it carry exactly what they bring, so that it is as good as gone.

use tieline_area_agent::data::Line;
use tieline_common::first_connected;
use tieline_grid::Factorisation;

/// A network without the lines that planned outages have taken.
pub(super) struct Topology<'a> {
    lines: &'a [Line],
    /// By line, in MW per radian; zero for one that is out of service.
    susceptances: Vec<f64>,
    /// By bus, the first bus of its island, whose angle is zero.
    pub references: Vec<usize>,
    factors: Option<Factorisation>,
}

impl<'a> Topology<'a> {
    pub fn new(nodes: usize, lines: &'a [Line], base_mva: f64, lines_out: &[usize]) -> Self {
        let susceptance =
            |(at, line): (usize, &Line)| f64::from(!lines_out.contains(&at)) * base_mva / line.reactance_pu;
        let susceptances: Vec<f64> = lines.iter().enumerate().map(susceptance).collect();
        let in_service = || lines.iter().zip(&susceptances).filter(|(_, susceptance)| **susceptance != 0.0);
        let references = first_connected(nodes, in_service().map(|(line, _)| [line.from, line.to]));
        let is_free = |bus: usize| references[bus] != bus;
        let mut entries: Vec<_> = (0..nodes).filter(|&bus| !is_free(bus)).map(|bus| (bus, bus, 1.0)).collect();
        for (line, &susceptance) in in_service() {
            for (near, far) in [(line.from, line.to), (line.to, line.from)].into_iter().filter(|ends| is_free(ends.0)) {
                entries.push((near, near, susceptance));
                entries.extend(is_free(far).then_some((near, far, -susceptance)));
            }
        }
        Self { lines, factors: Factorisation::new(nodes, &entries).ok(), susceptances, references }
    }

    /// By line, without phase shifts.
    fn carried(&self, mut injections: Vec<f64>) -> Vec<f64> {
        self.references.iter().for_each(|&bus| injections[bus] = 0.0);
        match &self.factors {
            Some(factors) => factors.solve(&mut injections),
            None => injections.fill(f64::NAN),
        }
        let lines = self.lines.iter().zip(&self.susceptances);
        lines.map(|(line, susceptance)| susceptance * (injections[line.from] - injections[line.to])).collect()
    }

    /// By line, what some injections add, each with its bus.
    pub fn carrying(&self, injections: &[(usize, f64)]) -> Vec<f64> {
        let mut by_bus = vec![0.0; self.references.len()];
        injections.iter().for_each(|&(bus, mw)| by_bus[bus] += mw);
        self.carried(by_bus)
    }

    /// By line.
    pub fn flows(&self, mut injections: Vec<f64>) -> Vec<f64> {
        let lines = self.lines.iter().zip(&self.susceptances);
        let held_back: Vec<f64> =
            lines.map(|(line, susceptance)| susceptance * line.phase_shift_deg.to_radians()).collect();
        for (line, mw) in self.lines.iter().zip(&held_back) {
            injections[line.from] += mw;
            injections[line.to] -= mw;
        }
        self.carried(injections).into_iter().zip(held_back).map(|(mw, held_back)| mw - held_back).collect()
    }

    /// `None` if none of these lines is in service, or if the rest would not hold together without them.
    pub fn outage(&self, lines: &[usize]) -> Option<Outage> {
        let lost: Vec<usize> = lines.iter().copied().filter(|&line| self.susceptances[line] != 0.0).collect();
        let rest = self.lines.iter().enumerate().filter(|&(at, _)| self.susceptances[at] != 0.0 && !lost.contains(&at));
        let ends = rest.map(|(_, line)| [line.from, line.to]);
        if lost.is_empty() || first_connected(self.references.len(), ends) != self.references {
            return None;
        }
        let across = |&line: &usize| {
            let mut injections = vec![0.0; self.references.len()];
            (injections[self.lines[line].from], injections[self.lines[line].to]) = (1.0, -1.0);
            self.carried(injections)
        };
        let transfers: Vec<Vec<f64>> = lost.iter().map(across).collect();
        let pairs = (0..lost.len()).flat_map(|row| (0..lost.len()).map(move |column| (row, column)));
        let entries: Vec<_> =
            pairs.map(|(row, column)| (row, column, f64::from(row == column) - transfers[column][lost[row]])).collect();
        Some(Outage { compensation: Factorisation::new(lost.len(), &entries).ok()?, lost, transfers })
    }
}

pub(super) struct Outage {
    pub lost: Vec<usize>,
    /// For each lost line, the flows when one MW is sent between its ends.
    transfers: Vec<Vec<f64>>,
    compensation: Factorisation,
}

impl Outage {
    /// The flow on any other line after the outage, given all flows before it.
    pub fn after<'a>(&'a self, flows: &'a [f64]) -> impl Fn(usize) -> f64 + 'a {
        let mut sent: Vec<f64> = self.lost.iter().map(|&line| flows[line]).collect();
        self.compensation.solve(&mut sent);
        move |line| {
            flows[line] + self.transfers.iter().zip(&sent).map(|(transfer, mw)| transfer[line] * mw).sum::<f64>()
        }
    }
}
