//! A line's flow as a linear function of one variable for each node.
//!
//! Those variables are the injections where that is affordable. The network is then one balance and
//! some lazy rows, on which the solver's cuts work as well as on a copper plate. Such rows are dense,
//! so a large network, and one under N-1, uses the angles.

use nalgebra::DMatrix;

use crate::data::Area;

/// The most lines times nodes for which the variables are injections.
const MOST_FACTORS: usize = 40_000;

#[derive(Debug, Default)]
pub(crate) struct PowerFlow {
    pub by_injection: bool,
    /// By line, each node with its factor.
    pub factors: Vec<Vec<(usize, f64)>>,
}

/// By line and node, the flow when the node sends one MW to the first node.
pub(super) fn transfers(area: &Area) -> DMatrix<f64> {
    let mut incidence = DMatrix::<f64>::zeros(area.lines.len(), area.nodes());
    for (at, line) in area.lines.iter().enumerate() {
        (incidence[(at, line.from)], incidence[(at, line.to)]) = (1.0, -1.0);
    }
    let weighted = DMatrix::from_fn(area.lines.len(), area.nodes(), |at, node| {
        incidence[(at, node)] / area.lines[at].reactance_pu
    });
    // Tying the first node to the ground makes the matrix regular, and takes in what the others send.
    let mut susceptances = incidence.transpose() * &weighted;
    susceptances[(0, 0)] *= 2.0;
    weighted * susceptances.try_inverse().expect("the reader accepts only a connected network with positive reactances")
}

impl PowerFlow {
    pub(super) fn of(area: &Area) -> Self {
        if !area.lines.is_empty() && !area.rules.n_minus_1 && area.lines.len() * area.nodes() <= MOST_FACTORS {
            let transfers = transfers(area);
            let of_line = |at: usize| {
                (0..area.nodes())
                    .map(|node| (node, transfers[(at, node)]))
                    .filter(|factor| factor.1.abs() > 1e-9)
                    .collect()
            };
            return Self { by_injection: true, factors: (0..area.lines.len()).map(of_line).collect() };
        }
        // Only the ratios of reactances matter, so the mean one is scaled to one.
        let base = area.lines.iter().map(|line| line.reactance_pu).sum::<f64>() / area.lines.len().max(1) as f64;
        let of_line = |line: &crate::data::Line| {
            vec![(line.from, base / line.reactance_pu), (line.to, -base / line.reactance_pu)]
        };
        Self { by_injection: false, factors: area.lines.iter().map(of_line).collect() }
    }
}
