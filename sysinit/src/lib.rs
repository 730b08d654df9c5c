//! Write a Linux PID 1 in ten lines: `no_std`, with no libc and no allocator.
//!
//! An init is a list of named steps given to [`run`]:
//!
//! ```no_run
//! use sysinit::{mount, net, process::Command, step};
//!
//! sysinit::run((
//!     step("mount", mount::system),
//!     step("loopback", net::loopback),
//!     step("main", || Command::new("/main").run()),
//! ))
//! ```
//!
//! Whatever happens in a step, be it an error, a panic or a crash, the console says so and the
//! machine shuts down in order. Each function also works alone, without [`run`] and without the
//! launcher.
//!
//! Without `std`, [`entry!`] supplies the entry point and the panic handler. The feature `std` adds
//! `Path` arguments, conversion to `std::io::Error`, and `std_step` for closures that use `?` on
//! any error.
//!
//! # Capacities
//!
//! Going past one is an [`Error`], never a truncation.
//!
//! | What | At most |
//! |---|---|
//! | A path or other single text | 4,095 bytes |
//! | The environment, or an [`env::Environment`] | 32 KiB |
//! | The arguments of a [`process::Command`] | 16 KiB |
//! | A message for [`kmsg`] | 960 bytes |
//! | Clean-ups | 16 |
//! | Steps in one tuple (tuples nest) | 16 |
//! | Directory depth in [`switch_root`] | 64 |
#![no_std]

#[cfg(target_pointer_width = "32")]
compile_error!("sysinit does not support 32-bit targets: build for x86_64, aarch64 or riscv64");

#[cfg(feature = "std")]
extern crate std;

// On a 32-bit target, the modules below would bury the `compile_error!` above under errors of their
// own.
#[cfg(not(target_pointer_width = "32"))]
#[cfg(feature = "harness")]
pub mod harness;
#[cfg(not(target_pointer_width = "32"))]
#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_pointer_width = "32"))]
#[cfg(any(target_os = "linux", feature = "harness"))]
#[allow(unsafe_code)]
mod spin_lock;
#[cfg(not(target_pointer_width = "32"))]
#[doc(hidden)]
pub mod wire;

#[cfg(not(target_pointer_width = "32"))]
#[cfg(target_os = "linux")]
pub use linux::*;
