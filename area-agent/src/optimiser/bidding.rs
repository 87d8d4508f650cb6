//! The bids that go with the answer to an LP, through the rounds of one consensus.

use std::sync::Arc;

use tieline_common::bids::{Bidding, BorderRules};
use tieline_common::exchange::{Answer, Offer, Penalty, Task};
use tieline_common::{Span, Stop};
use tieline_solver::{Bidder, LpSolution, Reduction};

use super::{Margins, Optimiser, OptimiserError, WarmStarts};

/// An LP's optimum, in the terms of the program that was solved.
pub(super) struct Optimum {
    pub reduction: Arc<Reduction>,
    pub solution: LpSolution,
}

/// Where a consensus has got to.
pub(super) struct Auction {
    task: Task,
    /// The first round's, whose penalties hold the area near given values.
    opening: Vec<Offer>,
    reduction: Arc<Reduction>,
    bidder: Bidder,
    /// The column of each term.
    terms: Vec<usize>,
    /// Until they have been sent.
    rules: Option<BorderRules>,
    /// The last request and its answer, since a call may be repeated.
    answered: Option<(Bidding, Vec<Offer>, Answer)>,
}

impl Auction {
    /// The base, by column of the formulation.
    fn values(&self) -> Vec<f64> {
        self.reduction.restore(self.bidder.base())
    }

    /// The opening offers, centred on the base.
    fn holding_offers(&self) -> Vec<Offer> {
        let centred = |(offer, &column): (&Offer, &usize)| {
            let centre = offer.span.nearest(self.bidder.base()[column]);
            Offer { penalty: offer.penalty.clone().map(|penalty| Penalty { centre, ..penalty }), ..offer.clone() }
        };
        self.opening.iter().zip(&self.terms).map(centred).collect()
    }

    fn is_about(&self, optimum: &Optimum) -> bool {
        Arc::ptr_eq(&self.reduction, &optimum.reduction)
    }
}

impl Optimiser {
    /// Answers a relaxation or a dispatch with a book of bids too. Its base is the last round's with the accepted bids
    /// or, where there is none, this round's optimum.
    pub fn solve_with_bids(
        &self,
        starts: &mut WarmStarts,
        task: &Task,
        offers: &[Offer],
        bidding: &Bidding,
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        let began = std::time::Instant::now();
        let same_spans = |earlier: &[Offer]| earlier.iter().map(|one| one.span).eq(offers.iter().map(|one| one.span));
        starts.auction.take_if(|auction| auction.task != *task || !same_spans(&auction.opening));
        let last = starts.auction.as_ref().and_then(|auction| auction.answered.as_ref());
        if let Some((.., answer)) = last.filter(|last| last.0 == *bidding && last.1 == offers) {
            return Ok(answer.clone());
        }
        let follows = last.is_some_and(|last| last.0.round.checked_add(1) == Some(bidding.round));
        let mut auction = starts.auction.take().filter(|_| follows);
        if let Some(mut broken) = auction.take_if(|auction| !auction.bidder.accept(&bidding.accepted)) {
            auction = self.optimum(starts, task, &broken.holding_offers(), stop)?.1.map(|held| {
                let base = held.reduction.restore(&held.solution.values);
                if broken.is_about(&held) {
                    broken.bidder.move_to(&held.solution.values);
                    broken
                } else {
                    self.auction(task, &broken.opening, &held, &base)
                }
            });
        }

        let (mut answer, optimum) = self.optimum(starts, task, offers, stop)?;
        let Some(optimum) = optimum else { return Ok(answer) };
        let mut auction = match auction {
            Some(auction) if auction.is_about(&optimum) => auction,
            // Sifting has opened more of the fleet, so the base is still feasible.
            Some(auction) => self.auction(task, &auction.opening, &optimum, &auction.values()),
            None => self.auction(task, offers, &optimum, &optimum.reduction.restore(&optimum.solution.values)),
        };
        let mut book = auction.bidder.book(&optimum.solution);
        (book.shed_mwh, book.rules) = (self.shed_mwh(&auction.values()), auction.rules.take());
        (answer.book, answer.seconds) = (Some(book), began.elapsed().as_secs_f64());
        auction.answered = Some((bidding.clone(), offers.to_vec(), answer.clone()));
        starts.auction = Some(auction);
        Ok(answer)
    }

    fn optimum(
        &self,
        starts: &mut WarmStarts,
        task: &Task,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<(Answer, Option<Optimum>), OptimiserError> {
        match task {
            Task::Dispatch(id) => self.dispatch_in_full(starts, *id, offers, stop),
            _ => Ok(self
                .relax(starts, offers, Margins::Ignored, stop)
                .map(|relaxed| (relaxed.answer, relaxed.optimum))?),
        }
    }

    /// `base` is by column of the formulation.
    fn auction(&self, task: &Task, opening: &[Offer], optimum: &Optimum, base: &[f64]) -> Auction {
        let (reduction, mut program) = (&optimum.reduction, optimum.reduction.program.clone());
        let place = |column: usize| reduction.column(column);
        let terms: Vec<usize> = self.offered.terms.iter().filter_map(|&column| place(column)).collect();
        for (&column, offer) in terms.iter().zip(opening) {
            program.columns[column].span = program.columns[column].span.meet(offer.span);
        }
        self.fix_turns(&mut program, place, opening);
        let (mut border, mut backward) = (terms.clone(), Vec::new());
        let is_open = |&column: &usize| program.columns[column].span != Span::at(0.0);
        for (at, column) in self.backward.iter().filter_map(|&(at, column)| Some((at, place(column).filter(is_open)?)))
        {
            backward.push((at, border.len()));
            border.push(column);
        }
        let turns = self.turns.iter().filter_map(|&(_, column)| place(column));
        border.extend(turns.filter(|&column| !program.columns[column].span.is_point()));
        let bidder = Bidder::new(program, border, &reduction.reduce(base));
        Auction {
            task: task.clone(),
            opening: opening.to_vec(),
            reduction: optimum.reduction.clone(),
            rules: Some(BorderRules { backward, ..bidder.rules() }),
            bidder,
            terms,
            answered: None,
        }
    }
}
