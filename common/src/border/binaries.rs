//! What follows from fixing the border's binaries.

use super::{Border, Kind};
use crate::Span;

impl Border {
    /// Each term's own limits.
    pub fn spans(&self) -> Vec<Span> {
        self.terms.iter().map(|term| term.span).collect()
    }

    /// Fixes a binary, and whatever the market's rules then leave no choice in. What an earlier value of it had
    /// ruled out is open again.
    pub fn fix_binary(&self, spans: &mut [Span], term: usize, on: bool) {
        let spec = &self.terms[term];
        spans[term] = Span::at(f64::from(on));
        let during = |kind: Kind| spec.periods.clone().filter_map(move |t| self.find(kind, t));
        match spec.kind {
            Kind::Support { supported, supporter } if on => {
                let reverse = Kind::Support { supported: supporter, supporter: supported };
                during(reverse).for_each(|reverse| spans[reverse] = Span::at(0.0));
            }
            Kind::MutualSupport { areas: [a, b] } => {
                for (supported, supporter) in [(a, b), (b, a)] {
                    for other in during(Kind::TakeBack { supported, supporter }) {
                        spans[other] = if on { self.terms[other].span } else { Span::at(0.0) };
                    }
                }
            }
            Kind::Polarity { link } => {
                for flow in during(Kind::Flow { link }) {
                    let whole = self.terms[flow].span;
                    spans[flow] = if on { Span::new(0.0, whole.upper) } else { Span::new(whole.lower, 0.0) };
                }
            }
            _ => {}
        }
    }

    /// The limits with every binary fixed as in `values`.
    pub fn with_binaries_of(&self, values: &[f64]) -> Vec<Span> {
        let mut spans = self.spans();
        for term in (0..spans.len()).filter(|&term| self.terms[term].is_binary()) {
            if !spans[term].is_point() {
                self.fix_binary(&mut spans, term, values[term] > 0.5);
            }
        }
        spans
    }
}
