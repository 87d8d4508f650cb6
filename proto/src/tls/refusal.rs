//! Why two parties cannot shake hands, in words.

use std::io;
use std::time::Duration;

use rustls::{AlertDescription as Alert, CertificateError as Flaw, Error};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Credentials;

const WAIT: Duration = Duration::from_secs(2);
const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
pub(super) const USABLE_KEYS: &str =
    "take P-256, P-384, Ed25519 or plain RSA of 2048 bits or more, and not P-521 or RSA-PSS";
/// How a TLS alert begins.
const ALERT: [u8; 2] = [0x15, 0x03];

/// The reason for a failed handshake, with the other party as "it". `None` if only the connection failed.
pub fn explain(error: &io::Error) -> Option<String> {
    let time = |unix: &rustls::pki_types::UnixTime| {
        jiff::Timestamp::from_second(unix.as_secs() as i64).unwrap_or(jiff::Timestamp::MAX)
    };
    Some(match error.get_ref()?.downcast_ref::<Error>()? {
        Error::NoCertificatesPresented => "it presented no certificate".into(),
        Error::InvalidCertificate(Flaw::UnknownIssuer | Flaw::BadSignature) => {
            "its certificate is not signed by a CA that is trusted here".into()
        }
        Error::InvalidCertificate(Flaw::ExpiredContext { not_after, .. }) => {
            format!("its certificate expired at {}", time(not_after))
        }
        Error::InvalidCertificate(Flaw::NotValidYetContext { not_before, .. }) => {
            format!("its certificate is not valid before {}", time(not_before))
        }
        Error::InvalidCertificate(Flaw::NotValidForNameContext { expected, presented }) => {
            let names: Vec<_> =
                presented.iter().filter_map(|name| name.strip_prefix("DnsName(")?.strip_suffix(')')).collect();
            let names = if names.is_empty() { "no DNS name".into() } else { names.join(" and ") };
            format!("its certificate is for {names}, not for {:?}", expected.to_str())
        }
        Error::InvalidCertificate(Flaw::Revoked) => "its certificate has been revoked".into(),
        Error::InvalidCertificate(
            Flaw::UnsupportedSignatureAlgorithmContext { .. }
            | Flaw::UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
        )
        | Error::PeerIncompatible(rustls::PeerIncompatible::NoSignatureSchemesInCommon) => {
            format!("its certificate, or its authority's, has a kind of key that cannot be used; {USABLE_KEYS}")
        }
        Error::InvalidCertificate(Flaw::Other(other)) => match other.0.downcast_ref::<webpki::Error>() {
            Some(webpki::Error::UnsupportedCertVersion) => {
                "its certificate is of version 1; issue it again with a subjectAltName".into()
            }
            Some(webpki::Error::NameConstraintViolation) => {
                "its authority's name constraints rule it out, or are on directory names, which cannot be checked"
                    .into()
            }
            _ => format!("its certificate cannot be used: {other}"),
        },
        Error::AlertReceived(Alert::CertificateRevoked) => "it says that our certificate has been revoked".into(),
        Error::AlertReceived(Alert::UnknownCA | Alert::DecryptError) => {
            "it does not trust the CA that signed our certificate".into()
        }
        Error::AlertReceived(Alert::CertificateExpired) => {
            "it says that our certificate has expired or is not yet valid".into()
        }
        Error::AlertReceived(alert) => format!("it refuses our side of the handshake with the alert {alert:?}"),
        Error::InvalidMessage(_) => "it speaks plain text, so it has no certificate".into(),
        other => other.to_string(),
    })
}

/// Connects once to find out whether the server at `address` and this client refuse each other, and why.
///
/// A server judges the client's certificate after the client has finished its handshake, so a gRPC
/// call often sees only a closed connection. This waits for the verdict.
pub async fn diagnose(address: &str, tls: Option<(&Credentials, &str)>) -> Option<String> {
    let probe = async {
        let (mut stream, mut first) = (TcpStream::connect(address).await?, [0; 2]);
        let Some((credentials, identity)) = tls else {
            stream.write_all(HTTP2_PREFACE).await?;
            stream.read_exact(&mut first).await?;
            return Ok((first == ALERT).then(|| "it requires TLS, and we have no certificate; give --tls".to_owned()));
        };
        credentials.shake_hands(stream, host(address), identity).await?.read_exact(&mut first).await.map(|_| None)
    };
    tokio::time::timeout(WAIT, probe).await.ok()?.unwrap_or_else(|error| explain(&error))
}

fn host(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |(host, _)| host)
}

/// When the first certificate in the chain of the server at `address` expires.
pub async fn peer_expiry(address: &str, credentials: &Credentials, identity: &str) -> Option<jiff::Timestamp> {
    let connect = async { credentials.shake_hands(TcpStream::connect(address).await?, host(address), identity).await };
    let stream = tokio::time::timeout(WAIT, connect).await.ok()?.ok()?;
    stream.get_ref().1.peer_certificates()?.iter().filter_map(super::credentials::expiry).min()
}
