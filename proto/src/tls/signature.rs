//! Signing a seal with the key of a party's identity, and checking that later.

use std::time::Duration;

use rustls::SignatureScheme;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, UnixTime};
use tieline_common::revision::Signature;

use super::{Credentials, names_in};

/// One for each kind of key. `openssl dgst -verify` checks the first three, given their hash.
const SCHEMES: [SignatureScheme; 4] = [
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::RSA_PKCS1_SHA256,
    SignatureScheme::ED25519,
];

impl Credentials {
    pub fn sign(&self, seal: &str) -> Option<Signature> {
        let value = self.key.choose_scheme(&SCHEMES)?.sign(seal.as_bytes()).ok()?;
        let chain: Vec<_> = self.chain.iter().map(|one| pem::Pem::new("CERTIFICATE", one.to_vec())).collect();
        Some(Signature { value, certificate: pem::encode_many(&chain) })
    }
}

/// The names in the signer's certificate, if the signature is that certificate's of this seal.
pub fn signer(signature: &Signature, seal: &str) -> Option<Vec<String>> {
    let certificate = CertificateDer::from_pem_slice(signature.certificate.as_bytes()).ok()?;
    let key = webpki::EndEntityCert::try_from(&certificate).ok()?;
    let mut algorithms = webpki::ALL_VERIFICATION_ALGS.iter();
    let is_valid = algorithms.any(|&one| key.verify_signature(one, seal.as_bytes(), &signature.value).is_ok());
    is_valid.then(|| names_in(&certificate))
}

/// Whether one of the `authorities`, which are in PEM, has issued the signer's certificate. That may have expired since.
pub fn is_issued_by(signature: &Signature, authorities: &[u8]) -> bool {
    let read = |pem: &[u8]| CertificateDer::pem_slice_iter(pem).flatten().collect::<Vec<_>>();
    let (chain, authorities) = (read(signature.certificate.as_bytes()), read(authorities));
    let anchors: Vec<_> = authorities.iter().flat_map(webpki::anchor_from_trusted_cert).collect();
    let start =
        |one: &CertificateDer| Some(x509_parser::parse_x509_certificate(one).ok()?.1.validity().not_before.timestamp());
    let valid_since = chain.iter().filter_map(start).max().unwrap_or(0).max(0).unsigned_abs();
    let (time, usage) = (UnixTime::since_unix_epoch(Duration::from_secs(valid_since)), webpki::KeyUsage::client_auth());
    chain.first().and_then(|own| webpki::EndEntityCert::try_from(own).ok()).is_some_and(|own| {
        own.verify_for_usage(webpki::ALL_VERIFICATION_ALGS, &anchors, &chain[1..], time, usage, None, None).is_ok()
    })
}
