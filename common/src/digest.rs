//! Short names for contents, the same on every machine and in every version.

/// The SHA-256 hash of `bytes` in hexadecimal.
pub fn sha256(bytes: &[u8]) -> String {
    hash(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The first 64 bits of that hash.
pub fn number(bytes: &[u8]) -> u64 {
    hash(bytes)[..8].iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn hash(bytes: &[u8]) -> Vec<u8> {
    ring::digest::digest(&ring::digest::SHA256, bytes).as_ref().to_vec()
}
