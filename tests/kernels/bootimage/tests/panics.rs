//! A test that fails.
#![no_std]
#![no_main]

use pc as _;

bootloader::entry_point!(start);

fn start(_: &'static bootloader::BootInfo) -> ! {
    panic!("on purpose")
}
