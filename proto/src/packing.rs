//! Offers in a tenth of the bytes. Most have the same limits and the same penalty but for a factor, so those stand once.

use std::collections::HashMap;

use tieline_common::exchange::{Offer, Penalty, Step};

use crate::{Malformed, non_negative, read_offers, v1, write_offers};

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
