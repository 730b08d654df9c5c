//! Guests that wait for a run.
//!
//! Each has a *keeper*: a small process that owns its QEMU, and listens on a socket in the *room*,
//! a private directory of the cache. A launcher that takes the guest gets QEMU's descriptors from
//! there. `boot/standby.rs` decides which guest fits a run.

mod daemon;
mod keeper;
mod message;
mod room;
mod taken;

pub use keeper::{DaemonConfig, Exchange, Shown};
pub use message::Ends;
pub use room::{Pool, dismiss_all};
pub use taken::{Kept, Taken};
