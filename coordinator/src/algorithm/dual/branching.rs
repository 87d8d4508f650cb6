//! Where a node is split, and into what.

use tieline_common::Span;
use tieline_common::border::Border;

use crate::algorithm::consensus::Consensus;
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::Round;
use crate::algorithm::scale::range;

/// A continuous term is not split finer than this share of its range.
const NARROWEST: f64 = 1e-4;

/// A term, and the value at which its limits are divided.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::algorithm) struct Split {
    pub term: usize,
    pub value: f64,
}

/// The term on which the blends' parts differ most, at the value that they blend to. Binaries come first.
pub(super) fn choose(coupling: &Coupling, spans: &[Span], blend: &Round, consensus: &Consensus) -> Option<Split> {
    let scored = |term: usize| {
        let (spec, span, centre) = (&coupling.terms()[term], spans[term], consensus.centres[term]);
        let parts = spec.holders.into_iter().flat_map(|area| {
            let parts = blend.answer(area).into_iter().flat_map(|answer| &answer.parts);
            parts.map(move |part| (part.weight, part.values[coupling.slot(term, area)]))
        });
        let spread: f64 = parts.map(|(weight, value)| weight * (value - centre).abs()).sum();
        let margin = 0.05 * span.width();
        let value = centre.min(span.upper - margin).max(span.lower + margin);
        let can_split = span.width().min(spread) > NARROWEST * range(spec);
        can_split.then(|| {
            (spec.is_binary() && spread > 0.05, spread * consensus.scale(coupling, term), Split { term, value })
        })
    };
    let best = (0..spans.len()).filter_map(scored).max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map(|best| best.2)
}

impl Split {
    /// Limits that together allow every choice within `spans` that the market's rules allow.
    pub fn children(self, border: &Border, spans: &[Span]) -> Vec<Vec<Span>> {
        let child = |is_upper: bool| {
            let (mut child, span) = (spans.to_vec(), spans[self.term]);
            if border.terms[self.term].is_binary() {
                border.fix_binary(&mut child, self.term, is_upper);
                child.iter_mut().zip(spans).for_each(|(span, &parent)| *span = span.meet(parent));
            } else if is_upper {
                child[self.term] = Span::new(self.value, span.upper);
            } else {
                child[self.term] = Span::new(span.lower, self.value);
            }
            child.iter().all(|span| span.lower <= span.upper).then_some(child)
        };
        [false, true].into_iter().filter_map(child).collect()
    }
}
