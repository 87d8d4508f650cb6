//! A copper plate as a subproblem in the same process.

use parking_lot::Mutex;
use tieline_common::bids::{BidBook, Bidding, BorderRules};
use tieline_common::border::{Day, Kind};
use tieline_common::exchange::{
    Answer, Assessment, CommitmentId, Costs, Offer, Part, Plan, Proposal, Question, Shortfall, Task,
};
use tieline_common::surroundings::Surroundings;
use tieline_common::{Span, Stop};
use tieline_results::Checked;
use tieline_solver::{Bidder, Column, Lp, LpOutcome, LpSolution, Program};

use crate::algorithm::subproblem::{Abilities, Exposure, Reply, Simulator, Subproblem};

/// The least and the most output, and the cost per MWh.
type Unit = (f64, f64, f64);

/// A unit that stands for shedding load.
pub(super) const SHEDDING: Unit = (0.0, 1e3, 1e4);

pub(super) struct Area {
    pub load_mw: f64,
    /// The load is this much higher in even periods, and lower in odd ones.
    pub swing_mw: f64,
    /// They always run.
    pub units: Vec<Unit>,
    /// One that is on or off all day. A commitment's number is its status.
    pub lump: Option<Unit>,
}

impl Area {
    pub fn new(load_mw: f64, units: &[Unit]) -> Self {
        Self { load_mw, swing_mw: 0.0, units: units.to_vec(), lump: None }
    }
}

/// Its first columns are its terms, and the next one is the status.
pub(super) struct Known {
    program: Program,
    terms: usize,
    rules: BorderRules,
    bids: bool,
    bidders: Mutex<[Option<Bidder>; 2]>,
}

impl Known {
    pub fn new(day: &Day, at: usize, area: &Area, bids: bool) -> Self {
        let (mut program, held) = (Program::default(), day.border.held_by(at));
        let mut balances = vec![Vec::new(); day.horizon.periods()];
        let terms = || held.iter().map(|&term| &day.border.terms[term]).enumerate();
        program.columns.extend(terms().map(|(_, term)| Column::continuous(term.span, 0.0)));
        for (column, term) in terms() {
            let Kind::Flow { link } = term.kind else { continue };
            balances[term.periods.start].push((column, if term.holders[0] == at { -1.0 } else { 1.0 }));
            if let Some((forward, _)) = terms().find(|(_, other)| other.kind == Kind::Polarity { link }) {
                program.add_row(Span::new(term.span.lower, 0.0), [(column, 1.0), (forward, term.span.lower)]);
            }
        }
        let on = program.add_column(Column::continuous(Span::new(0.0, f64::from(area.lump.is_some())), 0.0));
        for (mut balance, sign) in balances.into_iter().zip([1.0, -1.0].into_iter().cycle()) {
            for &(least, most, cost) in &area.units {
                balance.push((program.add_column(Column::continuous(Span::new(least, most), cost)), 1.0));
            }
            if let Some((least, most, cost)) = area.lump {
                let output = program.add_column(Column::continuous(Span::new(0.0, most), cost));
                program.add_row(Span::new(0.0, f64::INFINITY), [(output, 1.0), (on, -least)]);
                program.add_row(Span::new(f64::NEG_INFINITY, 0.0), [(output, 1.0), (on, -most)]);
                balance.push((output, 1.0));
            }
            program.add_row(Span::at(area.load_mw + sign * area.swing_mw), balance);
        }
        let rules = program.rules_among(&(0..held.len()).collect::<Vec<_>>());
        Self { program, terms: held.len(), rules, bids, bidders: Mutex::default() }
    }

    fn within(&self, status: Span, offers: &[Offer]) -> Program {
        let mut program = self.program.clone();
        let spans = offers.iter().map(|offer| offer.span).chain([status]);
        program.columns.iter_mut().zip(spans).for_each(|(column, span)| column.span = column.span.meet(span));
        program
    }

    /// The convex hull of these commitments, with the column of each one's weight. Its own columns follow that.
    fn hull(&self, ids: &[CommitmentId], offers: &[Offer]) -> (Program, Vec<usize>) {
        let mut hull = Program::default();
        hull.columns.resize(self.terms + 1, Column::continuous(Span::FREE, 0.0));
        let mut weights = Vec::new();
        for part in ids.iter().map(|id| self.within(Span::at(id.0 as f64), offers)) {
            let weight = hull.add_column(Column::continuous(Span::new(0.0, 1.0), 0.0));
            hull.columns.extend(part.columns.iter().map(|column| Column::continuous(Span::FREE, column.cost)));
            let limits = part.columns.iter().enumerate().map(|(at, column)| (column.span, vec![(at, 1.0)]));
            for (span, terms) in
                limits.chain(part.rows.iter().enumerate().map(|(at, &span)| (span, part.row(at).collect())))
            {
                for (limit, sign) in
                    [(span.lower, 1.0), (span.upper, -1.0)].into_iter().filter(|side| side.0.is_finite())
                {
                    let scaled = terms.iter().map(|&(at, value)| (weight + 1 + at, sign * value));
                    hull.add_row(Span::new(0.0, f64::INFINITY), scaled.chain([(weight, -sign * limit)]));
                }
            }
            weights.push(weight);
        }
        hull.add_row(Span::at(1.0), weights.iter().map(|&weight| (weight, 1.0)));
        for at in 0..=self.terms {
            hull.add_row(Span::at(0.0), weights.iter().map(|weight| (weight + 1 + at, 1.0)).chain([(at, -1.0)]));
        }
        (hull, weights)
    }

    fn shed_mwh(program: &Program, values: &[f64]) -> f64 {
        program.columns.iter().zip(values).filter(|(column, _)| column.cost == SHEDDING.2).map(|(_, mw)| mw).sum()
    }

    fn optimum(&self, own: &Program, offers: &[Offer]) -> Option<(LpSolution, Proposal)> {
        let mut program = own.clone();
        for (term, offer) in offers.iter().enumerate() {
            program.columns[term].cost = offer.price;
            let mut row = vec![(term, 1.0)];
            for (steps, sign) in
                offer.penalty.iter().flat_map(|penalty| [(&penalty.above, -1.0), (&penalty.below, 1.0)])
            {
                let columns = steps.iter().map(|step| Column::continuous(Span::new(0.0, step.width), step.slope));
                row.extend(columns.map(|column| (program.add_column(column), sign)));
            }
            program.add_row(offer.penalty.as_ref().map_or(Span::FREE, |penalty| Span::at(penalty.centre)), row);
        }
        let LpOutcome::Optimal(solution) = Lp::default().solve(&program, &Stop::default()).unwrap() else {
            return None;
        };
        let marginal = |(term, offer): (usize, &Offer)| match offer.penalty {
            Some(_) => solution.duals[own.rows.len() + term] - offer.price,
            None => solution.reduced_costs[term] - offer.price,
        };
        let proposal = Proposal {
            values: offers.iter().zip(&solution.values).map(|(offer, &value)| offer.span.nearest(value)).collect(),
            marginals: offers.iter().enumerate().map(marginal).collect(),
            cost: own.cost_of(&solution.values),
            shed_mwh: Self::shed_mwh(own, &solution.values),
            commitment: Some(CommitmentId(solution.values[self.terms].round() as u64)),
        };
        Some((solution, proposal))
    }

    fn answer(&self, Question { worker, task, offers, bidding }: &Question) -> Answer {
        let under = |status: u64| self.within(Span::at(status as f64), offers);
        let programs = match task {
            Task::Relax => vec![self.within(Span::FREE, offers)],
            Task::Dispatch(id) => vec![under(id.0)],
            Task::Blend(ids) => vec![self.hull(ids, offers).0],
            _ => vec![under(0), under(1)],
        };
        let optima = programs.iter().filter_map(|program| self.optimum(program, offers));
        let Some((solution, proposal)) = optima.min_by(|a, b| a.0.objective.total_cmp(&b.0.objective)) else {
            return Answer::bare(f64::INFINITY);
        };
        let mut answer = Answer::bare(solution.objective);
        if let Some(Bidding { round, accepted }) = bidding {
            let kept = &mut self.bidders.lock()[*worker];
            kept.take_if(|_| *round == 0);
            let new = || Bidder::new(programs[0].clone(), (0..self.terms).collect(), &solution.values);
            let bidder = kept.get_or_insert_with(new);
            assert!(bidder.accept(accepted), "what is accepted can be delivered");
            let (book, shed_mwh) = (bidder.book(&solution), Self::shed_mwh(&programs[0], bidder.base()));
            answer.book = Some(BidBook { rules: Some(bidder.rules()), shed_mwh, ..book });
        }
        if let Task::Blend(ids) = task {
            let part = |(&commitment, at): (&CommitmentId, usize)| {
                let (weight, scaled) = (solution.values[at], &solution.values[at + 1..][..self.terms]);
                (weight > 1e-6).then(|| Part {
                    commitment,
                    weight,
                    values: scaled.iter().map(|value| value / weight).collect(),
                })
            };
            answer.parts = ids.iter().zip(self.hull(ids, offers).1).filter_map(part).collect();
        }
        Answer { proposal: Some(proposal), ..answer }
    }
}

fn reply<'a, T: Send + 'a>(value: T) -> Reply<'a, T> {
    Box::pin(std::future::ready(Ok(value)))
}

impl Subproblem for Known {
    fn abilities(&self) -> Abilities {
        Abilities { bids: self.bids, is_convex: self.program.columns[self.terms].span.is_point() }
    }

    fn rules(&self) -> &BorderRules {
        &self.rules
    }

    fn solve<'a>(&'a self, question: &'a Question, _: &'a Stop) -> Reply<'a, Answer> {
        reply(self.answer(question))
    }

    fn explain<'a>(&'a self, _: &'a [Offer]) -> Reply<'a, Vec<(usize, Shortfall)>> {
        reply(Vec::new())
    }
}

impl Known {
    fn assess(&self, plan: &Plan) -> Assessment {
        let offers: Vec<Offer> = plan.values.iter().map(|&value| Offer::within(Span::at(value))).collect();
        let (_, delivered) = self
            .optimum(&self.within(Span::at(plan.commitment.0 as f64), &offers), &offers)
            .expect("a plan can be delivered");
        Assessment {
            costs: Costs { energy: delivered.cost, ..Costs::default() },
            look_ahead_cost: 0.0,
            shed_mwh: 0.0,
            curtailed_mwh: 0.0,
            response: None,
            plane_loss: None,
            assumed: Default::default(),
        }
    }
}

/// No area has frequency limits.
impl Simulator for Vec<Known> {
    fn simulate<'a>(&'a self, plans: &'a [(usize, Plan)], _: &'a [f64], _: Exposure) -> Reply<'a, Checked> {
        let assessments = plans.iter().map(|(area, plan)| self[*area].assess(plan)).collect();
        let surroundings = Surroundings { areas: vec![None; self.len()], links: Vec::new() };
        reply(Checked { assessments, surroundings, nadirs_hz: vec![Vec::new(); plans.len()] })
    }
}
