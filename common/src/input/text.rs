//! From bytes on disk to text.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Fault, Faults, Findings};

const MAX_BYTES: u64 = 256 << 20;

/// Reads a text file in UTF-8, UTF-16 or Windows-1252, and ends every line with `\n`.
pub fn read_text(path: &Path) -> Result<String, Faults> {
    Findings::collect(|findings| read(path, findings))
}

/// Reads a file that is not too large.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Faults> {
    Findings::collect(|findings| bytes(path, findings))
}

pub(super) fn bytes(path: &Path, findings: &Findings) -> Option<Vec<u8>> {
    let refuse = |cause: String| findings.add(Fault::in_file(path, cause));
    match std::fs::metadata(path) {
        Ok(file) if file.len() > MAX_BYTES => refuse(format!("is larger than the limit of {} MiB", MAX_BYTES >> 20)),
        // A pipe or a device may never end.
        Ok(file) if !file.is_file() => refuse("is not a file".into()),
        _ => return std::fs::read(path).map_err(|error| refuse(format!("cannot be read: {error}"))).ok(),
    }
    None
}

pub(super) fn read(path: &Path, findings: &Findings) -> Option<String> {
    let (bytes, refuse) = (bytes(path, findings)?, |cause: String| findings.add(Fault::in_file(path, cause)));
    // `decode` lets a byte-order mark overrule the guess.
    let (text, encoding, malformed) = guess_encoding(&bytes).decode(&bytes);
    if malformed || text.contains('\0') {
        refuse(format!("is not text in {}; save it as UTF-8", encoding.name()));
        return None;
    }
    if encoding == WINDOWS_1252 {
        findings.warn(Fault::in_file(path, "is not UTF-8, and was read as Windows-1252; check the names in it"));
    }
    Some(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The text in `bytes`, without a byte-order mark. What is no text becomes replacement characters.
pub fn decode(bytes: &[u8]) -> String {
    guess_encoding(bytes).decode(bytes).0.into_owned()
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
