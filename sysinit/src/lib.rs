//! Write a Linux init (PID 1) in ten lines: `no_std`, with no libc and no allocator.
//!
//! # A first init
//!
//! An init is a list of named steps that you pass to [`run`]. This program is complete:
//!
//! ```no_run
//! #![no_std]
//! #![no_main]
//!
//! use sysinit::{mount, net, process::Command, step};
//!
//! sysinit::entry!(main);
//!
//! fn main() -> ! {
//!     sysinit::run((
//!         step("mount", mount::system),
//!         step("loopback", net::loopback),
//!         step("main", || Command::new("/main").run()),
//!     ))
//! }
//! ```
//!
//! [`entry!`] defines the entry point and the panic handler. The first step mounts `/dev`, `/proc`,
//! `/sys` and the other pseudo file systems, and the second brings `lo` up. The third runs `/main`,
//! and meanwhile reaps orphans and forwards signals. [`run`] then prints the exit status of `/main`
//! as `VIRTRUN_EXIT_CODE: N`, and powers the machine off.
//!
//! The repository's `sysinit/template` is a cargo project with the linker flags that such a program
//! needs. `cargo run` there boots the init in QEMU.
//!
//! # Your own steps, and their errors
//!
//! A step is any function or closure that returns a [`Result`]. This one mounts a disk, registers
//! a clean-up with [`defer`], and checks what is on the disk:
//!
//! ```no_run
//! use core::time::Duration;
//!
//! use sysinit::mount::{self, Mount};
//! use sysinit::{Error, Result, defer, disk, fs, module, step};
//!
//! fn mount_data() -> Result {
//!     let disk = disk::wait_for("LABEL=data", Duration::from_secs(10))?;
//!     Mount::new("ext4", "/data").source(disk.path()).mount()?;
//!     defer(|| mount::unmount("/data"))?;
//!     if !fs::exists("/data/config") {
//!         return Err(Error::new("find", "/data/config"));
//!     }
//!     Ok(())
//! }
//!
//! sysinit::run((
//!     step("mount", mount::essential),
//!     step("drivers", || module::load_dir("/lib/modules")),
//!     step("data", mount_data),
//! ))
//! ```
//!
//! If a step returns an error, panics or crashes, the later steps are skipped, the clean-ups run,
//! and the machine shuts down without a kernel panic. The console shows the cause:
//!
//! ```text
//! sysinit: step "data": cannot find LABEL=data: ETIMEDOUT (110)
//! ```
//!
//! Every function also works on its own, without [`run`]. An [`Error`] names the action, its object
//! and the errno, which you can test for:
//!
//! ```
//! use sysinit::{Errno, fs};
//!
//! let error = fs::read("/no/such/file", &mut [0; 64]).unwrap_err();
//! assert!(error.is(Errno::NOENT));
//! assert_eq!(error.to_string(), "cannot open /no/such/file: ENOENT (2)");
//! ```
//!
//! # An init for a container
//!
//! PID 1 of a container must exit instead of powering off. This init restarts a failing server up
//! to three times, and then terminates any processes that remain:
//!
//! ```no_run
//! use core::time::Duration;
//!
//! use sysinit::process::{self, Command, Supervisor};
//! use sysinit::signal::Signals;
//! use sysinit::{Ending, Result, Status, step};
//!
//! fn serve() -> Result<Status> {
//!     let signals = Signals::block()?;
//!     let server = Command::new("/server").arg("--port=8080").user(1000, 1000);
//!     let status = Supervisor::new(&signals).restarts(3).run(&server)?;
//!     process::terminate_all(Duration::from_secs(5))?;
//!     Ok(status)
//! }
//!
//! sysinit::end_with(Ending::Exit);
//! sysinit::run(step("serve", serve))
//! ```
//!
//! # Where to look
//!
//! An init contains the code of only the functions that it calls.
//!
//! | To | See |
//! |---|---|
//! | Mount file systems, or leave the initramfs | [`mount`], [`switch_root`] |
//! | Find disks and load drivers | [`disk`], [`device`], [`verity`], [`module`] |
//! | Skip a step, or continue after a failure | [`when`], [`warn_on_failure`] |
//! | Clean up, and shut a machine down | [`defer_with`], [`on_failure`], [`mount::unmount_all`], [`system`] |
//! | Start and supervise programs | [`process`], [`signal`], [`terminal`] |
//! | Read arguments and variables | [`mod@env`], [`cmdline`] |
//! | Use files, consoles and the kernel log | [`fs`], [`stdio`], [`console`], [`kmsg`] |
//! | Configure the network, or talk to the host | [`net`], [`vsock`] |
//! | Set the host name, sysctls, clock or entropy | [`system`], [`time`], [`random`] |
//! | Run the program that `launcher` sends | [`job`] |
//! | Make any other system call | [`rustix`], [`Context`] |
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `alloc` | A global allocator, which [`entry!`] installs. `String` and `Vec<u8>` as arguments, `fs::read_to_vec`, `fs::read_to_string`, `env::var`, and no fixed capacity for arguments and variables |
//! | `std` | All of `alloc`, `Path` arguments, conversion to `std::io::Error`, and `std_step` for closures that use `?` on any error. The init is then an ordinary program, and needs no [`entry!`] |
//! | `harness` | The module `harness`, which runs tests without `std`, on Linux or on bare metal |
//!
//! # Capacities
//!
//! Without an allocator, buffers have fixed sizes. Exceeding one is an [`Error`], and never a
//! silent truncation. For variables, arguments, messages and clean-ups, that error starts with
//! `cannot exceed sysinit's capacity`, so you can distinguish it from an error about a kernel
//! limit.
//!
//! In addition to the errors that it lists, a function that passes a path to the kernel fails with
//! `ENAMETOOLONG` if the path is too long, and with `EINVAL` if the path contains a NUL.
//!
//! | What | At most |
//! |---|---|
//! | A path or any other single string | 4,095 bytes |
//! | The environment once it is changed, or an [`env::Environment`] | 32 KiB, without `alloc` |
//! | The arguments of a [`process::Command`] | 16 KiB, without `alloc` or [`reserve`](process::Command::reserve) |
//! | A message for [`kmsg`] | 960 bytes |
//! | Clean-ups | 16 |
//! | Steps in one tuple (tuples nest) | 16 |
//! | Directory depth in [`switch_root`] | 64 |
#![no_std]
#![warn(clippy::missing_errors_doc)]

#[cfg(target_pointer_width = "32")]
compile_error!("sysinit does not support 32-bit targets: build for x86_64, aarch64 or riscv64");

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

// Compile the modules below only for 64-bit targets. On a 32-bit target, they would cause many
// errors, which would hide the `compile_error!` above.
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
