//! The links that bind: those over which one more MW would arrive at a higher price than it left.

use super::Limit;
use crate::data::{Data, Object};

/// Less is rounding, in MW and in a price.
const ROUNDING: f64 = 0.01;

pub(super) fn binding(data: &Data) -> Vec<Limit> {
    let is_exact = data.summary.iter().flat_map(|summary| &summary.days).all(|day| day.exact_prices);
    data.links.objects.iter().flat_map(|link| [0, 1].map(|end| towards(data, link, end, is_exact))).flatten().collect()
}

/// Towards its `from` end, or with 1 its `to` end.
fn towards(data: &Data, link: &Object, end: usize, is_exact: bool) -> Vec<Limit> {
    let (of, sign) = (|column: &str| data.links.of(link, column), [-1.0, 1.0][end]);
    let [flow, direction, overload, lost] = ["flow_mw", "direction", "overload", "loss_mw"].map(of);
    let [capacity, headroom] =
        [["reverse_limit_mw", "forward_limit_mw"], ["headroom_from_mw", "headroom_to_mw"]].map(|pair| of(pair[end]));
    let [here, there] = [end, 1 - end].map(|end| of(["price_from", "price_to"][end]));
    // Results do not state a link's loss, and one that is idle throughout does not show it.
    let loss = flow.iter().zip(&lost).find(|(mw, _)| mw.abs() > 1.0).map(|(mw, lost)| lost / mw.abs());
    let in_period = |t: usize| {
        let (sent_mw, kept) = (sign * flow[t], 1.0 - loss.unwrap_or(0.0));
        let price = if sent_mw < -ROUNDING { here[t] - kept * there[t] } else { kept * here[t] - there[t] };
        let room_mw = capacity[t] * (1.0 + overload[t]) - headroom[t];
        let holds = [
            (sign * direction[t] < 0.0 && sent_mw > -ROUNDING, "polarity", 0.0),
            (sent_mw > capacity[t] - ROUNDING, "capacity", capacity[t]),
            (headroom[t] > 0.0 && sent_mw > room_mw - ROUNDING, "headroom", room_mw),
            (is_exact && loss.is_some(), "ramp_or_reserve", sent_mw),
        ];
        let (_, condition, bound) = holds.into_iter().find(|one| one.0 && price.is_finite() && price > ROUNDING)?;
        Some(Limit {
            time: data.times[t].clone(),
            area: link.labels[end].clone(),
            limit: "link".into(),
            object: link.name.clone(),
            condition: condition.into(),
            value: sent_mw + 0.0,
            bound,
            price,
        })
    };
    (0..data.times.len()).filter_map(in_period).collect()
}
