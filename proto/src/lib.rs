//! The gRPC contract, and the checked conversions between its messages and the domain's types.

#![forbid(unsafe_code)]

mod bidding;
mod offers;
mod plant;
mod results;
mod revisions;
mod session;
mod solving;
pub mod tls;

/// The code generated from `tieline/v1/agent.proto`.
#[allow(clippy::doc_overindented_list_items, clippy::doc_lazy_continuation)]
pub mod v1 {
    tonic::include_proto!("tieline.v1");
}

pub use bidding::read_rules;
pub use offers::{read_offers, write_offers};
pub use plant::read_exposure;
pub use results::{read_surroundings, write_surroundings};
pub use revisions::{read_day, read_prices, read_seal, write_prices};
pub use session::{read_look_ahead, read_session, write_opening};
pub use solving::{check_answer, check_offers, check_values, read_plan, write_question};

/// The version of the protocol that this program speaks.
pub const PROTOCOL: u32 = 2;
/// The largest message that either side accepts.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// The metadata by which an agent knows the repeats of one call.
pub const TICKET: &str = "tieline-ticket";
/// The contract as a descriptor set, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// How far rounding may put a value beyond its limit.
const TOLERANCE: f64 = 1e-4;

/// A message that breaks the contract.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub String);

impl From<Malformed> for tonic::Status {
    fn from(malformed: Malformed) -> Self {
        Self::invalid_argument(malformed.0)
    }
}

impl Malformed {
    pub fn unless(holds: bool, cause: impl FnOnce() -> String) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self(cause())) }
    }

    pub fn unless_length(field: &str, found: usize, expected: usize) -> Result<(), Self> {
        Self::unless(found == expected, || format!("{field} has {found} entries instead of {expected}"))
    }

    /// Beyond this size the solver would take a number for infinite.
    pub fn unless_finite<'a>(field: &str, values: impl IntoIterator<Item = &'a f64>) -> Result<(), Self> {
        let wild = values.into_iter().find(|value| value.is_nan() || value.abs() > 1e18);
        wild.map_or(Ok(()), |value| Err(Self(format!("{field} holds {value}, which is not a usable number"))))
    }
}

fn required<T>(field: &str, value: Option<T>) -> Result<T, Malformed> {
    value.ok_or_else(|| Malformed(format!("{field} is missing")))
}

fn non_negative<'a>(field: &str, values: impl IntoIterator<Item = &'a f64> + Clone) -> Result<(), Malformed> {
    Malformed::unless_finite(field, values.clone())?;
    Malformed::unless(values.into_iter().all(|&value| value >= 0.0), || format!("{field} holds a negative number"))
}

fn parsed<T: std::str::FromStr<Err: std::fmt::Display>>(field: &str, text: &str) -> Result<T, Malformed> {
    text.parse().map_err(|error| Malformed(format!("{field}: {error}")))
}

pub fn read_id(field: &str, id: &str) -> Result<String, Malformed> {
    tieline_common::exchange::SessionKey::check_id(id).map_err(|cause| Malformed(format!("{field}: {cause}")))
}
