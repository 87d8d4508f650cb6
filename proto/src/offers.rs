//! Offers on the wire, one by one or packed into a tenth of the bytes. Most have the same limits and the same penalty but for a
//! factor, so packed those stand once.

use std::collections::HashMap;

use tieline_common::Span;
use tieline_common::exchange::{MAX_STEPS, Offer, Penalty, Step};

use crate::{Malformed, non_negative, v1};

pub fn write_offers(offers: &[Offer]) -> Vec<v1::Offer> {
    let steps = |steps: &[Step]| steps.iter().map(|&Step { width, slope }| v1::Step { width, slope }).collect();
    let penalty = |p: &Penalty| v1::Penalty { centre: p.centre, above: steps(&p.above), below: steps(&p.below) };
    let offer = |offer: &Offer| v1::Offer {
        lower: offer.span.lower,
        upper: offer.span.upper,
        price: offer.price,
        penalty: offer.penalty.as_ref().map(penalty),
    };
    offers.iter().map(offer).collect()
}

pub fn read_offers(offers: Vec<v1::Offer>) -> Result<Vec<Offer>, Malformed> {
    let offer = |wire: v1::Offer| {
        Malformed::unless_finite("an offer", &[wire.lower, wire.upper, wire.price])?;
        Malformed::unless(wire.lower <= wire.upper, || "an offer's lower limit is above its upper one".into())?;
        let penalty = wire.penalty.map(read_penalty).transpose()?;
        Ok(Offer { span: Span::new(wire.lower, wire.upper), price: wire.price, penalty })
    };
    offers.into_iter().map(offer).collect()
}

fn read_penalty(wire: v1::Penalty) -> Result<Penalty, Malformed> {
    let side = |steps: Vec<v1::Step>| {
        Malformed::unless(steps.len() <= MAX_STEPS, || format!("a penalty has more than {MAX_STEPS} steps a side"))?;
        non_negative("a penalty", steps.iter().flat_map(|step| [&step.width, &step.slope]))?;
        Malformed::unless(steps.is_sorted_by_key(|step| step.slope), || "a penalty is not convex".into())?;
        Ok::<_, Malformed>(steps.into_iter().map(|v1::Step { width, slope }| Step { width, slope }).collect())
    };
    Malformed::unless_finite("a penalty", &[wire.centre])?;
    Ok(Penalty { centre: wire.centre, above: side(wire.above)?, below: side(wire.below)? })
}

/// The offer without its price, centred on its lower limit and with its slopes times `factor`.
fn shape_of(offer: &Offer, factor: f64) -> Offer {
    let scaled = |steps: &[Step]| steps.iter().map(|step| Step { slope: factor * step.slope, ..*step }).collect();
    let penalty = |penalty: &Penalty| Penalty {
        centre: offer.span.lower,
        above: scaled(&penalty.above),
        below: scaled(&penalty.below),
    };
    Offer { span: offer.span, price: 0.0, penalty: offer.penalty.as_ref().map(penalty) }
}

/// Equal for shapes that differ by no more than rounding.
fn signature(shape: &Offer) -> Vec<u64> {
    let sides = shape.penalty.iter().flat_map(|penalty| [&penalty.above, &penalty.below]);
    let steps = |side: &Vec<Step>| {
        let numbers = side.iter().flat_map(|step| [step.width.to_bits(), (step.slope.to_bits() + 0x200) >> 10]);
        numbers.chain([u64::MAX]).collect::<Vec<_>>()
    };
    [shape.span.lower.to_bits(), shape.span.upper.to_bits()].into_iter().chain(sides.flat_map(steps)).collect()
}

pub(crate) fn pack(offers: &[Offer]) -> v1::PackedOffers {
    let (mut packed, mut shapes, mut known) = (v1::PackedOffers::default(), Vec::new(), HashMap::new());
    for offer in offers {
        let steepest =
            Some(Offer { price: 0.0, ..offer.clone() }.steepest()).filter(|&slope| slope > 0.0).unwrap_or(1.0);
        let shape = shape_of(offer, 1.0 / steepest);
        packed.choices.push(*known.entry(signature(&shape)).or_insert_with(|| {
            shapes.push(shape);
            shapes.len() as u32 - 1
        }));
        packed.prices.push(offer.price);
        if let Some(penalty) = &offer.penalty {
            packed.centres.push(penalty.centre);
            packed.factors.push(steepest);
        }
    }
    v1::PackedOffers { shapes: write_offers(&shapes), ..packed }
}

pub(crate) fn unpack(packed: v1::PackedOffers) -> Result<Vec<Offer>, Malformed> {
    let v1::PackedOffers { shapes, choices, prices, centres, factors } = packed;
    Malformed::unless_length("prices", prices.len(), choices.len())?;
    Malformed::unless_length("factors", factors.len(), centres.len())?;
    Malformed::unless_finite("packed offers", prices.iter().chain(&centres))?;
    non_negative("factors", &factors)?;
    let (shapes, mut penalties) = (read_offers(shapes)?, centres.into_iter().zip(factors));
    let offer = |(choice, price): (u32, f64)| {
        let shape = shapes.get(choice as usize)?;
        let (centre, factor) = if shape.penalty.is_some() { penalties.next()? } else { (0.0, 1.0) };
        let Offer { span, penalty, .. } = shape_of(shape, factor);
        Some(Offer { span, price, penalty: penalty.map(|penalty| Penalty { centre, ..penalty }) })
    };
    let offers: Option<Vec<Offer>> = choices.into_iter().zip(prices).map(offer).collect();
    let offers = offers.filter(|_| penalties.next().is_none());
    // The factors must not have taken a slope beyond what is usable.
    read_offers(write_offers(&offers.ok_or_else(|| Malformed("packed offers do not fit their shapes".into()))?))
}
