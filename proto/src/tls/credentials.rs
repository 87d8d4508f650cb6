//! A party's certificate, its key, and the authorities that it trusts.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use rustls::client::WebPkiServerVerifier;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::SigningKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tieline_input::{Fault, decode};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};
use x509_parser::extensions::GeneralName;
use x509_parser::x509::X509Version;

use super::identity::Expecting;

#[derive(Debug, Clone)]
pub struct PemFiles {
    /// The authorities that may have signed the other side's certificate.
    pub ca: PathBuf,
    /// The party's own certificate, followed by any intermediate ones.
    pub cert: PathBuf,
    pub key: PathBuf,
    /// The authorities' lists of revoked certificates.
    pub revoked: Revoked,
}

#[derive(Debug, Clone)]
pub enum Revoked {
    None,
    /// It counts whenever it is there.
    IfPresent(PathBuf),
    In(PathBuf),
}

impl PemFiles {
    /// The names are those of a Kubernetes TLS secret.
    pub fn in_folder(folder: &Path) -> Self {
        Self {
            ca: folder.join("ca.crt"),
            cert: folder.join("tls.crt"),
            key: folder.join("tls.key"),
            revoked: Revoked::IfPresent(folder.join("ca.crl")),
        }
    }
}

/// Checked [`PemFiles`], ready for either end of a connection.
#[derive(Clone)]
pub struct Credentials {
    server: Arc<ServerConfig>,
    client: ClientConfig,
    of_servers: Arc<WebPkiServerVerifier>,
    /// In PEM.
    pub authorities: Vec<u8>,
    pub(super) chain: Vec<CertificateDer<'static>>,
    pub(super) key: Arc<dyn SigningKey>,
    /// When the first certificate of the party's chain expires, and when the last of its authorities does.
    pub expiries: [Timestamp; 2],
}

/// In UTF-8, however it was saved. It may be a pipe from a store of secrets.
fn read(path: &Path) -> Result<Vec<u8>, Fault> {
    let bytes = std::fs::read(path).map_err(|error| Fault::in_file(path, format!("cannot be read: {error}")))?;
    Ok(decode(&bytes).into_bytes())
}

fn certificates(path: &Path, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    if all.is_empty() || all.iter().any(|one| x509_parser::parse_x509_certificate(one).is_err()) {
        return Err(Fault::in_file(path, "is not a certificate in PEM form"));
    }
    Ok(all)
}

/// In PEM or in DER.
fn revocation_lists(revoked: &Revoked) -> Result<Vec<CertificateRevocationListDer<'static>>, Fault> {
    let path = match revoked {
        Revoked::In(path) => path,
        Revoked::IfPresent(path) if path.exists() => path,
        _ => return Ok(Vec::new()),
    };
    let bytes = std::fs::read(path).map_err(|error| Fault::in_file(path, format!("cannot be read: {error}")))?;
    let mut lists: Vec<_> = CertificateRevocationListDer::pem_slice_iter(decode(&bytes).as_bytes()).flatten().collect();
    if lists.is_empty() {
        lists.push(bytes.into());
    }
    match lists.iter().find_map(|list| webpki::OwnedCertRevocationList::from_der(list).err()) {
        Some(error) => Err(Fault::in_file(path, format!("is no revocation list of version 2 with a number ({error})"))),
        None => Ok(lists),
    }
}

impl Credentials {
    pub fn read(files: &PemFiles) -> Result<Self, Fault> {
        let (ca_pem, cert_pem, key_pem) = (read(&files.ca)?, read(&files.cert)?, read(&files.key)?);
        let no_authority =
            |error: &dyn std::error::Error| Fault::in_file(&files.ca, format!("cannot be trusted as a CA: {error}"));
        let mut roots = RootCertStore::empty();
        let authorities = certificates(&files.ca, &ca_pem)?;
        for authority in authorities.iter().cloned() {
            roots.add(authority).map_err(|error| no_authority(&error))?;
        }
        let (roots, chain) = (Arc::new(roots), certificates(&files.cert, &cert_pem)?);
        if x509_parser::parse_x509_certificate(&chain[0]).is_ok_and(|(_, own)| own.version() != X509Version::V3) {
            return Err(Fault::in_file(
                &files.cert,
                "is a certificate of version 1; issue it again with a subjectAltName",
            ));
        }
        let key = PrivateKeyDer::from_pem_slice(&key_pem)
            .map_err(|_| Fault::in_file(&files.key, "is not a private key in PEM form without a password"))?;
        let unfit =
            |error| Fault::in_file(&files.key, format!("cannot be used with {}: {error}", files.cert.display()));

        #[allow(
            deprecated,
            reason = "ring has no post-quantum exchange, but is the provider that the gRPC client uses"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let signing_key = provider.key_provider.load_private_key(key.clone_key()).map_err(|_| {
            Fault::in_file(&files.key, format!("is a kind of key that cannot be used; {}", super::refusal::USABLE_KEYS))
        })?;
        let expiries = [chain.iter().filter_map(expiry).min(), authorities.iter().filter_map(expiry).max()];
        let revoked = revocation_lists(&files.revoked)?;
        // An authority that has published no list has revoked nothing.
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let verifier = verifier.with_crls(revoked.clone()).allow_unknown_revocation_status().build();
        let verifier = verifier.map_err(|error| no_authority(&error))?;
        let of_servers = WebPkiServerVerifier::builder_with_provider(roots.clone(), provider.clone());
        let of_servers = of_servers.with_crls(revoked).allow_unknown_revocation_status().build();
        let server = ServerConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions();
        let server = server.map_err(unfit)?.with_client_cert_verifier(verifier);
        let mut server = server.with_single_cert(chain.clone(), key.clone_key()).map_err(unfit)?;
        server.alpn_protocols = vec![b"h2".to_vec()];
        let client = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let client = client.map_err(unfit)?.with_root_certificates(roots);
        let mut client = client.with_client_auth_cert(chain.clone(), key).map_err(unfit)?;
        client.alpn_protocols.clone_from(&server.alpn_protocols);
        Ok(Self {
            server: Arc::new(server),
            client,
            of_servers: of_servers.map_err(|error| no_authority(&error))?,
            authorities: ca_pem,
            chain,
            key: signing_key,
            expiries: expiries.map(|time| time.unwrap_or(Timestamp::MAX)),
        })
    }

    /// Accepts only clients whose certificate a trusted authority has signed.
    pub fn acceptor(&self) -> TlsAcceptor {
        TlsAcceptor::from(self.server.clone())
    }

    /// Accepts only a server whose certificate holds `identity`. A front door routes by the name that is asked for, so that is
    /// the `host` unless this is a number.
    pub async fn shake_hands(&self, stream: TcpStream, host: &str, identity: &str) -> io::Result<TlsStream<TcpStream>> {
        let identity = ServerName::try_from(identity.to_owned()).map_err(io::Error::other)?;
        let asked = ServerName::try_from(host.to_owned()).ok().filter(|name| matches!(name, ServerName::DnsName(_)));
        let (asked, mut client) = (asked.unwrap_or_else(|| identity.clone()), self.client.clone());
        client.dangerous().set_certificate_verifier(Arc::new(Expecting { identity, usual: self.of_servers.clone() }));
        // A session that was resumed would skip the check of the identity.
        client.resumption = rustls::client::Resumption::disabled();
        TlsConnector::from(Arc::new(client)).connect(asked, stream).await
    }

    /// The names in its own certificate.
    pub fn names(&self) -> Vec<String> {
        names_in(&self.chain[0])
    }
}

pub(super) fn expiry(certificate: &CertificateDer) -> Option<Timestamp> {
    let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
    Timestamp::from_second(certificate.validity().not_after.timestamp()).ok()
}

/// The DNS names and URIs of a certificate, or its common name if it has none.
pub fn names_in(certificate: &[u8]) -> Vec<String> {
    let Ok((_, certificate)) = x509_parser::parse_x509_certificate(certificate) else { return Vec::new() };
    let text = |name: &GeneralName| match name {
        GeneralName::DNSName(text) | GeneralName::URI(text) => Some((*text).to_owned()),
        _ => None,
    };
    let alternatives = certificate.subject_alternative_name().ok().flatten();
    let names: Vec<String> = alternatives.iter().flat_map(|all| &all.value.general_names).filter_map(text).collect();
    if !names.is_empty() {
        return names;
    }
    certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok()).map(str::to_owned).collect()
}
