//! The frames (protocol messages) that the launcher and the init exchange. `docs/protocol.md` is
//! their specification.
//!
//! The format is stable. This module is public only so that the launcher can use it, and is not
//! part of the API.
//!
//! Each frame is a struct, which `frames.rs` defines once for both sides. The sender builds and
//! encodes the struct, and the receiver matches on [`ToGuest`] or [`ToHost`]:
//!
//! ```
//! use sysinit::wire::{self, Frame, ToGuest};
//!
//! let link = wire::Link {
//!     target: "/proc/self/fd".into(),
//!     path: "/dev/fd".into(),
//! };
//! let mut bytes = Vec::new();
//! link.append_to(&mut bytes);
//!
//! let wire::UndecodedFrame { kind, payload } = wire::split(&bytes).unwrap().unwrap();
//! assert_eq!(ToGuest::read(kind, payload), ToGuest::Link(link));
//! ```

mod constants;
mod define;
mod field;
mod frames;
mod framing;
#[cfg(all(test, target_env = "gnu"))]
mod tests;
mod values;

pub use constants::*;
#[cfg(target_os = "linux")]
pub(crate) use field::Field;
pub use field::{Sink, Text};
pub use frames::*;
pub use framing::{
    FIRST_OPTIONAL, Frame, HEADER, MAX_PAYLOAD, OversizedFrame, UndecodedFrame, header, split,
};
pub use values::{ModuleFlags, StartFlags, Stream, Target, TerminalSize};
