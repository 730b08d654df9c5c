//! A test that passes.
#![no_std]
#![no_main]

bootloader::entry_point!(start);

fn start(info: &'static bootloader::BootInfo) -> ! {
    assert!(!info.memory_map.is_empty());
    pc::pass(format_args!("there is a memory map"))
}
