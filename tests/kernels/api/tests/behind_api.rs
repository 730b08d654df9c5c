//! The test harness in a kernel that boots through the `bootloader_api` crate.
#![no_std]
#![no_main]

use core::sync::atomic::{AtomicUsize, Ordering};

use bootloader_api::BootInfo;
use sysinit::harness::{self, Suite};

static REGIONS: AtomicUsize = AtomicUsize::new(0);

bootloader_api::entry_point!(start);

fn start(info: &'static mut BootInfo) -> ! {
    Suite::new("kernel").before(count_regions).run(&*info)
}

fn count_regions(info: &'static BootInfo) {
    REGIONS.store(info.memory_regions.len(), Ordering::Relaxed);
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

    fn has_a_memory_map() {
        assert!(REGIONS.load(Ordering::Relaxed) > 0);
    }
}
