//! A minimal kernel that boots through version 0.9 of the `bootloader` crate.
#![no_std]
#![no_main]

bootloader::entry_point!(start);

fn start(info: &'static bootloader::BootInfo) -> ! {
    // SAFETY: with the feature `map_physical_memory`, all memory is mapped at this offset.
    let signature = unsafe { *((info.physical_memory_offset + 0x7dfe) as *const u16) };
    pc::pass(format_args!(
        "started from a boot sector that ends in {signature:#x}"
    ))
}
