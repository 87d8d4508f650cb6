//! Signing a seal with the key of a party's identity, and checking that later.

use rustls::SignatureScheme;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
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
        Some(Signature { value, certificate: pem::encode(&pem::Pem::new("CERTIFICATE", self.certificate.to_vec())) })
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
