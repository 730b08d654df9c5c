//! Standby guests: guests that `-standby` restores from a snapshot in advance, so that a later run
//! starts sooner. Each is also *warmed up*: it runs dummy programs, so that QEMU has already
//! translated the kernel's code.
//!
//! Each standby guest has a *standby daemon*, a small process that owns the guest's QEMU. The
//! daemon listens on a socket in the *pool*, a private directory in the cache. A launcher whose run
//! has the same [`StandbyKey`] connects to that socket, and receives the descriptors of QEMU's
//! monitor, the serial port to the guest's init, and the kernel's console.
//!
//! | File | Job |
//! |---|---|
//! | `key.rs`, `inherited_state.rs` | Decide which standby guests a run may use |
//! | `take.rs`, `taken_guest.rs`, `bulk_upload.rs` | Take a guest from its daemon, and send the job |
//! | `pending.rs`, `warm_up.rs` | Prepare all that a new daemon needs, and start the daemon |
//! | `pool.rs` | Find, count and dismiss the daemons of one cache |
//! | `daemon.rs`, `detach.rs`, `slot.rs`, `protocol.rs` | Run in the daemon, and must not allocate |

mod bulk_upload;
mod daemon;
#[cfg(test)]
mod daemon_tests;
mod detach;
mod inherited_state;
mod key;
mod pending;
mod pool;
mod protocol;
mod slot;
mod take;
mod taken_guest;
mod warm_up;

pub use key::StandbyKey;
pub use pending::PendingStandby;
pub use pool::dismiss_standby_guests;
pub use take::take;
