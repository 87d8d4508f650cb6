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

    pub fn read(folder: &Path) -> Option<Self> {
        let certificate = std::fs::read_to_string(folder.join(CERTIFICATE_FILE)).unwrap_or_default();
        Some(Self { value: std::fs::read(folder.join(SIGNATURE_FILE)).ok()?, certificate })
    }
}
