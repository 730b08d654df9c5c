//! The parts of the harness that differ between Linux and bare metal.

#[cfg(not(target_os = "linux"))]
mod bare;
#[allow(unsafe_code)]
mod counter;
mod interface;
#[cfg(target_os = "linux")]
mod linux;

use core::fmt::{self, Display};
use core::panic::PanicInfo;

#[cfg(not(target_os = "linux"))]
pub use bare::BareMetal as CurrentPlatform;
pub use interface::{ArgumentList, Platform};
#[cfg(target_os = "linux")]
pub use linux::LinuxPlatform as CurrentPlatform;

use super::boot::Boot;
use super::text;

/// Handles a panic in a test binary that does not use [`main!`](super::main). Call this from the
/// binary's `#[panic_handler]`.
///
/// A panic in a test ends that test, and the remaining tests still run. Any other panic is printed,
/// and fails the run.
pub fn panicked(info: &PanicInfo<'_>) -> ! {
    CurrentPlatform::handle_panic(info.location(), &info.message())
}

/// Initializes the platform and returns the boot information. [`main!`](super::main) calls this
/// first.
pub fn boot(address: usize) -> Boot {
    CurrentPlatform::boot(address)
}

pub fn print(text: impl Display) {
    text::for_each_piece(text, CurrentPlatform::write);
}

/// Prints a line, on behalf of [`println!`](super::println).
pub fn print_line(line: fmt::Arguments<'_>) {
    print(format_args!("{line}\n"));
}
