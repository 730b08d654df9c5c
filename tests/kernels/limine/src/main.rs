//! sysinit's test harness, running in a kernel that the Limine boot loader starts.
#![no_std]
#![no_main]

use core::sync::atomic::{AtomicU64, Ordering};

use sysinit::harness::{self, Suite};

/// Limine's base revision tag: two magic numbers, and the protocol revision that the kernel
/// requests. Limine overwrites the revision with 0 if it supports that revision.
static REVISION: [AtomicU64; 3] = [
    AtomicU64::new(0xf956_2b2d_5c95_a6c8),
    AtomicU64::new(0x6a7b_3849_4453_6bdc),
    AtomicU64::new(2),
];

#[unsafe(no_mangle)]
extern "C" fn _start() -> ! {
    Suite::new("kernel").run(())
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

    fn limine_supports_the_requested_revision() {
        assert_eq!(core::hint::black_box(&REVISION)[2].load(Ordering::Relaxed), 0);
    }
}
