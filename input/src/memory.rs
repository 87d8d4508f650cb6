//! How much memory this process can have, so that what cannot fit is refused before it is tried.

use std::sync::OnceLock;

/// The least of what the machine has, what its container allows, and the limit on its address space.
pub fn limit_bytes() -> u64 {
    static LIMIT: OnceLock<u64> = OnceLock::new();
    *LIMIT.get_or_init(|| {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        let limits =
            [Some(system.total_memory()), system.cgroup_limits().map(|limits| limits.total_memory), address_space()];
        limits.into_iter().flatten().filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX)
    })
}

#[cfg(unix)]
fn address_space() -> Option<u64> {
    use nix::sys::resource::{Resource, getrlimit};
    getrlimit(Resource::RLIMIT_AS).ok().map(|(soft, _)| soft)
}

#[cfg(not(unix))]
fn address_space() -> Option<u64> {
    None
}

/// What one file may come to once it is read: a third of that.
pub fn file_bytes() -> usize {
    usize::try_from(limit_bytes() / 3).unwrap_or(usize::MAX)
}

/// The cause for refusing a file that comes to more.
pub fn too_large_file() -> String {
    format!("would take more than {} MiB once it is read, a third of the memory that there is", file_bytes() >> 20)
}
