//! Mutual TLS: who a party is, and why one is refused.

mod authority;
mod credentials;
mod identity;
mod refusal;
mod signature;

pub use authority::{Issued, issue};
pub use credentials::{Credentials, PemFiles, Revoked, names_in};
pub use identity::is_dns_name;
pub use refusal::{diagnose, explain, peer_expiry};
pub use signature::{is_issued_by, signer};

/// The name that an agent expects in its coordinator's certificate, unless it is told another.
pub const COORDINATOR: &str = "coordinator";

/// The DNS name that the certificate of an area's agent holds, unless the coordinator is told another.
///
/// It is the area's own name if that is a plain host name. Any other is spelled as nearly as one
/// can be, with a hash that keeps different areas apart.
pub fn identity_of(area: &str) -> String {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_host = area.starts_with(|c: char| c.is_ascii_lowercase())
        && area.ends_with(plain)
        && area.len() <= 63
        && area.chars().all(|c| plain(c) || c == '-');
    if is_host && ![COORDINATOR, authority::LOOPBACK[0]].contains(&area) {
        return area.to_owned();
    }
    let letters: String = area.to_lowercase().chars().filter(|&c| plain(c)).take(40).collect();
    format!("{letters}x{}.area", &tieline_common::digest::sha256(area.as_bytes())[..12])
}
