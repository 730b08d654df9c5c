//! The PC devices that the example kernels use: the serial port, and QEMU's `isa-debug-exit`.
#![no_std]

use core::fmt::{self, Write};

const SERIAL_PORT: u16 = 0x3f8;
const EXIT_PORT: u16 = 0xf4;
// Writing one of these values to the exit port makes QEMU exit with `2 * value + 1`.
const PASSED: u8 = 16;
const FAILED: u8 = 17;

/// The first serial port. Under QEMU, the port works without initialization.
pub struct Serial;

impl Write for Serial {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            out(SERIAL_PORT, byte);
        }
        Ok(())
    }
}

/// Prints a line, and ends QEMU with status 33.
pub fn pass(line: fmt::Arguments<'_>) -> ! {
    finish(line, PASSED)
}

#[panic_handler]
fn fail(panic: &core::panic::PanicInfo<'_>) -> ! {
    finish(format_args!("{panic}"), FAILED)
}

fn finish(line: fmt::Arguments<'_>, value: u8) -> ! {
    let _ = writeln!(Serial, "{line}");
    loop {
        out(EXIT_PORT, value);
    }
}

fn out(port: u16, value: u8) {
    // SAFETY: neither the serial port nor the exit device accesses memory.
    unsafe {
        core::arch::asm!("out dx, al", in("dx") port, in("al") value, options(nomem, nostack))
    };
}
