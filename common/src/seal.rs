//! A folder that is kept as a record: a list of its files' hashes, and the coordinator's signature of that list.
//!
//! The list is in the format of `sha256sum`. The *seal* is the list's own hash, in hexadecimal, and that text is signed.

use std::path::Path;

use crate::digest::sha256;
use crate::output::Files;
use crate::revision::Signature;

const LIST_FILE: &str = "SHA256SUMS";
const SIGNATURE_FILE: &str = "seal.sig";
const CERTIFICATE_FILE: &str = "coordinator.crt";
const AUTHORITIES_FILE: &str = "ca.crt";
const SIGNER_FILE: &str = "signer.txt";

/// Who must have signed a folder. That is sealed with it, so that a signature which is missing or another's shows.
#[derive(Debug, Clone)]
pub struct Trust {
    /// In PEM.
    pub authorities: Vec<u8>,
    /// A name in the signer's certificate.
    pub signer: String,
}

impl Trust {
    pub fn add_to(self, files: &mut Files) {
        files.add(AUTHORITIES_FILE, self.authorities);
        files.add(SIGNER_FILE, self.signer.into_bytes());
    }

    pub fn read(folder: &Path) -> Option<Self> {
        let signer = std::fs::read_to_string(folder.join(SIGNER_FILE)).unwrap_or_default();
        Some(Self { authorities: std::fs::read(folder.join(AUTHORITIES_FILE)).ok()?, signer })
    }
}

/// Adds the list, and returns the seal.
pub fn apply(files: &mut Files) -> String {
    let line = |(name, contents): &(std::path::PathBuf, Vec<u8>)| format!("{}  {}\n", sha256(contents), name.display());
    let list: String = files.0.iter().map(line).collect();
    let seal = sha256(list.as_bytes());
    files.add(LIST_FILE, list.into_bytes());
    seal
}

pub fn read(folder: &Path) -> Option<String> {
    std::fs::read(folder.join(LIST_FILE)).ok().map(|list| sha256(&list))
}

/// The listed files that are missing or have changed.
pub fn altered_files(folder: &Path) -> Vec<String> {
    let list = std::fs::read(folder.join(LIST_FILE)).unwrap_or_default();
    let is_intact = |hash: &str, name: &str| std::fs::read(folder.join(name)).is_ok_and(|bytes| sha256(&bytes) == hash);
    let altered = |line: &str| match line.split_once("  ") {
        Some((hash, name)) => (!is_intact(hash, name)).then(|| name.to_owned()),
        None => Some(LIST_FILE.to_owned()),
    };
    String::from_utf8_lossy(&list).lines().filter_map(altered).collect()
}

impl Signature {
    pub fn into_files(self) -> Files {
        Files(vec![(CERTIFICATE_FILE.into(), self.certificate.into_bytes()), (SIGNATURE_FILE.into(), self.value)])
    }

    /// `None` if neither of its files is there.
    pub fn read(folder: &Path) -> Option<Self> {
        let certificate = std::fs::read_to_string(folder.join(CERTIFICATE_FILE)).ok();
        let value = std::fs::read(folder.join(SIGNATURE_FILE)).ok();
        (certificate.is_some() || value.is_some())
            .then(|| Self { value: value.unwrap_or_default(), certificate: certificate.unwrap_or_default() })
    }
}
