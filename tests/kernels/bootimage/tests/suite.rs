//! sysinit's test harness, running in a kernel that the `bootloader` crate starts.
#![no_std]
#![no_main]

use core::sync::atomic::{AtomicU64, Ordering};

use bootloader::BootInfo;
use sysinit::harness::{self, Suite};

static MEMORY: AtomicU64 = AtomicU64::new(0);

bootloader::entry_point!(start);

fn start(info: &'static BootInfo) -> ! {
    // The kernel's own set-up goes here.
    Suite::new("kernel").before(find_memory).run(info)
}

fn find_memory(info: &'static BootInfo) {
    MEMORY.store(info.physical_memory_offset, Ordering::Relaxed);
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    harness::panicked(info)
}

harness::tests! {
    #[should_panic(expected = "on purpose")]
    fn panics() {
        panic!("on purpose");
    }

    fn sees_the_boot_sector() {
        let signature = (MEMORY.load(Ordering::Relaxed) + 0x7dfe) as *const u16;
        // SAFETY: the bootloader has mapped all of memory there.
        assert_eq!(unsafe { signature.read() }, 0xaa55);
    }
}
