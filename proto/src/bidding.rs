//! Books of bids. They are the bulk of the traffic, so their figures travel in packed lists.

use tieline_common::Span;
use tieline_common::bids::{Bid, BidBook, Bidding, BorderRules, Sparse};

use crate::{Malformed, non_negative, v1};

/// No limit is stated beyond this, since no double is infinite.
const UNLIMITED: f64 = 1e18;

fn write_lists<'a>(lists: impl IntoIterator<Item = &'a Sparse>) -> Option<v1::SparseLists> {
    let mut wire = v1::SparseLists::default();
    for list in lists {
        wire.lengths.push(list.len() as u32);
        wire.positions.extend(list.iter().map(|entry| entry.0 as u32));
        wire.values.extend(list.iter().map(|entry| entry.1));
    }
    Some(wire)
}

/// Each position is below `size`, and stands once in its list.
fn read_lists(field: &str, wire: Option<v1::SparseLists>, size: usize) -> Result<Vec<Sparse>, Malformed> {
    let v1::SparseLists { lengths, positions, values } = wire.unwrap_or_default();
    let total = lengths.iter().map(|&length| length as usize).sum();
    Malformed::unless_length(field, positions.len(), total).and(Malformed::unless_length(
        field,
        values.len(),
        total,
    ))?;
    Malformed::unless_finite(field, &values)?;
    let mut entries = positions.into_iter().map(|position| position as usize).zip(values);
    let list = |length: u32| {
        let mut list: Sparse = entries.by_ref().take(length as usize).collect();
        list.sort_by_key(|entry| entry.0);
        let is_sound = list.is_sorted_by(|a, b| a.0 < b.0) && list.last().is_none_or(|last| last.0 < size);
        Malformed::unless(is_sound, || format!("{field} repeats a position, or has one beyond {size}")).map(|()| list)
    };
    lengths.into_iter().map(list).collect()
}

fn write_spans(spans: impl Iterator<Item = Span>) -> Option<v1::Intervals> {
    let (lower, upper) = spans.map(|span| (span.lower.max(-UNLIMITED), span.upper.min(UNLIMITED))).unzip();
    Some(v1::Intervals { lower, upper })
}

fn read_spans(field: &str, wire: Option<v1::Intervals>) -> Result<Vec<Span>, Malformed> {
    let v1::Intervals { lower, upper } = wire.unwrap_or_default();
    Malformed::unless_length(field, upper.len(), lower.len())?;
    Malformed::unless_finite(field, lower.iter().chain(&upper))?;
    Malformed::unless(lower.iter().zip(&upper).all(|(a, b)| a <= b), || {
        format!("{field} has a lower limit above its upper one")
    })?;
    let widened = |limit: f64| if limit.abs() < UNLIMITED { limit } else { limit * f64::INFINITY };
    Ok(lower.into_iter().zip(upper).map(|(lower, upper)| Span::new(widened(lower), widened(upper))).collect())
}

impl From<&Bidding> for v1::Bidding {
    fn from(bidding: &Bidding) -> Self {
        Self { round: bidding.round, accepted: write_lists([&bidding.accepted]) }
    }
}

impl TryFrom<v1::Bidding> for Bidding {
    type Error = Malformed;

    fn try_from(wire: v1::Bidding) -> Result<Self, Malformed> {
        Ok(Self { round: wire.round, accepted: read_lists("accepted", wire.accepted, usize::MAX)?.concat() })
    }
}

impl From<BorderRules> for v1::BorderRules {
    fn from(rules: BorderRules) -> Self {
        Self {
            limits: write_spans(rules.spans.into_iter()),
            rows: write_lists(rules.rows.iter().map(|row| &row.1)),
            row_limits: write_spans(rules.rows.iter().map(|row| row.0)),
            lossy_flows: rules.backward.iter().map(|pair| pair.0 as u32).collect(),
            backward_parts: rules.backward.iter().map(|pair| pair.1 as u32).collect(),
        }
    }
}

impl From<BidBook> for v1::BidBook {
    fn from(book: BidBook) -> Self {
        Self {
            changes: write_lists(book.bids.iter().map(|bid| &bid.changes)),
            costs: book.bids.iter().map(|bid| bid.cost).collect(),
            volumes: write_spans(book.bids.iter().map(|bid| bid.volume)),
            groups: write_lists(&book.groups),
            base: book.base,
            cost: book.cost,
            shed_mwh: book.shed_mwh,
            rules: book.rules.map(Into::into),
        }
    }
}

/// They must have at least `terms` coordinates.
pub fn read_rules(wire: v1::BorderRules, terms: usize) -> Result<BorderRules, Malformed> {
    let (spans, limits) = (read_spans("limits", wire.limits)?, read_spans("row_limits", wire.row_limits)?);
    let coordinates = spans.len().max(terms);
    Malformed::unless_length("limits", spans.len(), coordinates)?;
    let rows = read_lists("rows", wire.rows, coordinates)?;
    Malformed::unless_length("row_limits", limits.len(), rows.len())?;
    Malformed::unless_length("backward_parts", wire.backward_parts.len(), wire.lossy_flows.len())?;
    let backward: Vec<(usize, usize)> = wire
        .lossy_flows
        .iter()
        .zip(&wire.backward_parts)
        .map(|(&flow, &part)| (flow as usize, part as usize))
        .collect();
    Malformed::unless(backward.iter().all(|&(flow, part)| flow.max(part) < coordinates), || {
        "a lossy flow or its backward part is no coordinate".into()
    })?;
    Ok(BorderRules { spans, rows: limits.into_iter().zip(rows).collect(), backward })
}

impl TryFrom<v1::BidBook> for BidBook {
    type Error = Malformed;

    fn try_from(wire: v1::BidBook) -> Result<Self, Malformed> {
        Malformed::unless_finite("a book", wire.base.iter().chain(&wire.costs).chain([&wire.cost, &wire.shed_mwh]))?;
        let (changes, volumes) =
            (read_lists("changes", wire.changes, wire.base.len())?, read_spans("volumes", wire.volumes)?);
        Malformed::unless_length("changes", changes.len(), wire.costs.len())?;
        Malformed::unless_length("volumes", volumes.len(), wire.costs.len())?;
        Malformed::unless(volumes.iter().all(|span| span.contains(0.0, 0.0) && span.width().is_finite()), || {
            "a bid cannot be refused, or has no limit".into()
        })?;
        let groups = read_lists("groups", wire.groups, changes.len())?;
        non_negative("groups", groups.iter().flatten().map(|member| &member.1))?;
        let bids = changes.into_iter().zip(wire.costs).zip(volumes);
        Ok(Self {
            bids: bids.map(|((changes, cost), volume)| Bid { changes, cost, volume }).collect(),
            groups,
            rules: wire.rules.map(|rules| read_rules(rules, wire.base.len())).transpose()?,
            base: wire.base,
            cost: wire.cost,
            shed_mwh: wire.shed_mwh,
        })
    }
}
