//! The smallest useful init.
#![no_std]
#![no_main]

use sysinit::{console, step};

sysinit::entry!(main);

fn main() -> ! {
    sysinit::run(step("greet", || console::print("hello from PID 1\n")))
}
