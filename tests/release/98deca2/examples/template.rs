#![no_std]
#![no_main]

use sysinit::{console, mount, step};

sysinit::entry!(main);

fn main() -> ! {
    sysinit::run((
        step("mount", mount::hardened::system),
        step("consoles", console::connect),
        step("greet", || console::print("hello from PID 1\n")),
    ))
}
