//! From bytes on disk to text.

use std::path::Path;

use chardetng::EncodingDetector;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Fault, Faults, Findings};

const MAX_BYTES: u64 = 256 << 20;

/// Reads a text file in UTF-8, in UTF-16 with its mark, or in a legacy encoding, and ends every line with `\n`.
pub fn read_text(path: &Path) -> Result<String, Faults> {
    Findings::collect(|findings| read(path, findings))
}

/// Reads a file that is not too large.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Faults> {
    Findings::collect(|findings| bytes(path, findings))
}

pub(crate) fn bytes(path: &Path, findings: &Findings) -> Option<Vec<u8>> {
    let refuse = |cause: String| findings.add(Fault::in_file(path, cause));
    match std::fs::metadata(path) {
        Ok(file) if file.len() > MAX_BYTES => refuse(format!("is larger than the limit of {} MiB", MAX_BYTES >> 20)),
        // A pipe or a device may never end.
        Ok(file) if !file.is_file() => refuse("is not a file".into()),
        _ => return std::fs::read(path).map_err(|error| refuse(format!("cannot be read: {error}"))).ok(),
    }
    None
}

pub(crate) fn read(path: &Path, findings: &Findings) -> Option<String> {
    let (bytes, refuse) = (bytes(path, findings)?, |cause: String| findings.add(Fault::in_file(path, cause)));
    // `decode` lets a byte-order mark overrule the guess.
    let (text, encoding, malformed) = guess_encoding(&bytes).decode(&bytes);
    if malformed || text.contains('\0') {
        refuse("is not text, or is UTF-16 without a byte-order mark; save it as UTF-8".into());
        return None;
    }
    if ![UTF_8, UTF_16BE, UTF_16LE].contains(&encoding) {
        findings.warn(Fault::in_file(
            path,
            format!("is not UTF-8, and was read as {}; check the names in it", encoding.name()),
        ));
    }
    Some(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The text in `bytes`, without a byte-order mark. What is no text becomes replacement characters.
pub fn decode(bytes: &[u8]) -> String {
    guess_encoding(bytes).decode(bytes).0.into_owned()
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new();
    detector.feed(bytes, true);
    detector.guess(None, true)
}
