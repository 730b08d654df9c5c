//! A minimal kernel that boots through the `bootloader_api` crate (bootloader 0.11).
#![no_std]
#![no_main]

bootloader_api::entry_point!(start);

fn start(info: &'static mut bootloader_api::BootInfo) -> ! {
    assert!(!info.memory_regions.is_empty());
    pc::pass(format_args!(
        "started by bootloader 0.{}",
        info.api_version.version_minor()
    ))
}
