//! The one clock that deadlines and waits go by. It is the runtime's, so a test can stop it and turn it.

use jiff::{SignedDuration, Timestamp};
use tokio::runtime::{Handle, RuntimeFlavor};
pub use tokio::time::Instant;

/// The time of day on that clock.
pub fn now() -> Timestamp {
    let (own, real) = (Instant::now().into_std(), std::time::Instant::now());
    let ahead = SignedDuration::try_from(own.saturating_duration_since(real)).unwrap_or_default();
    Timestamp::now() + ahead
}

/// A stopped clock jumps ahead whenever its runtime is idle. This keeps it standing while another thread works, until it is dropped.
/// Only a runtime on one thread can have such a clock, and the program's has several.
pub fn hold() -> impl Send + 'static {
    let (held, released) = std::sync::mpsc::channel::<()>();
    if Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread {
        tokio::task::spawn_blocking(move || released.recv());
    }
    held
}
