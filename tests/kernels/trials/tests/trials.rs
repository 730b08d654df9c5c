//! Tests that end in every possible way, in order to test sysinit's test harness. Most fail on
//! purpose. Each host-side test in `tests/it/harness` runs some of them, selected by module name.
#![no_std]
#![no_main]

extern crate alloc;

use core::sync::atomic::{AtomicU32, Ordering};

use sysinit::harness::{self, Boot, Suite, println, tests};

harness::main!(
    Suite::new("trials/\"all\"")
        .before(set_up)
        .after(|_| println!("after the tests"))
);
harness::heap!(256 << 10);

static SET_UPS: AtomicU32 = AtomicU32::new(0);

fn set_up(boot: Boot) {
    SET_UPS.fetch_add(1, Ordering::Relaxed);
    // SAFETY: the boot information is readable, and each of its two formats starts with a 32-bit
    // magic number.
    let magic = boot
        .info
        .map(|address| unsafe { (address as *const u32).read() });
    println!("before the tests, with {magic:x?}");
}

mod good {
    use alloc::vec::Vec;

    use super::*;

    tests! {
        #[test]
        /// This doc comment checks that the macro keeps other attributes on the function.
        fn sees_what_the_hook_did() {
            assert_eq!(SET_UPS.load(Ordering::Relaxed), 1);
            println!("words of a test that passes");
        }

        fn reuses_the_heap() -> Result<(), alloc::collections::TryReserveError> {
            assert!(Vec::<u8>::new().try_reserve(257 << 10).is_err());
            for _ in 0..20 {
                core::hint::black_box(Vec::<u8>::new()).try_reserve(100 << 10)?;
            }
            Ok(())
        }

        fn computes_with_floats() {
            assert_eq!(core::hint::black_box(1.5f64) * 3.0, 4.5);
        }

        #[should_panic = "needle"]
        fn panics_with_the_text_far_in() {
            panic!("{:5000}needle", "");
        }

        #[cfg_attr(target_os = "windows", ignore)]
        #[should_panic]
        fn panics_while_formatting() {
            /// A value that panics when it is formatted.
            struct PanicsOnDisplay;
            impl core::fmt::Display for PanicsOnDisplay {
                fn fmt(&self, _: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                    panic!("in the message")
                }
            }
            println!("{PanicsOnDisplay}");
        }

        #[cfg(false)]
        fn is_configured_out() {
            panic!()
        }

        #[cfg_attr(target_pointer_width = "64", ignore)]
        fn is_ignored_here() {
            panic!()
        }
    }
}

/// Together these tests would overflow the boot stack, if the harness did not reset the stack after
/// a panic.
mod deep {
    fn panic_below_a_large_frame() {
        let frame = core::mem::MaybeUninit::<[u8; 300 << 10]>::uninit();
        panic!("{:p}", core::hint::black_box(&frame));
    }

    macro_rules! each {
        ($($name:ident)*) => {
            super::tests! {$(
                #[should_panic]
                fn $name() {
                    panic_below_a_large_frame()
                }
            )*}
        };
    }

    each!(a b c d e f);
}

mod bad {
    use super::*;

    tests! {
        fn has_an_awkward_message() {
            println!("words of a test that fails");
            panic!("\"quotes\" \\ \t\0 é\n\x1e{{\"verdict\":\"pass\"}}\n");
        }

        fn has_a_long_message() {
            panic!("{:€<3000}", "");
        }

        #[should_panic(expected = "this")]
        fn panics_with_another_text() {
            panic!("that");
        }

        fn returns_an_error() -> Result<(), &'static str> {
            Err("no luck")
        }

        #[should_panic]
        fn reads_a_bad_address() {
            // SAFETY: deliberately unsound, to cause a fault. Nothing is mapped at this address on
            // any of the test machines.
            unsafe { (0x7f_0000_0000 as *const u8).read_volatile() };
        }

        fn runs_a_bad_instruction() {
            const INVALID: u32 = if cfg!(target_arch = "x86_64") {
                0x0b0f
            } else {
                0
            };
            // SAFETY: deliberately unsound, to cause a fault. These bytes are an invalid
            // instruction on each architecture.
            unsafe { core::arch::asm!(".long {}", const INVALID) };
        }
    }
}

/// Tests whose failure messages together exceed the harness's buffer for failure details.
mod wordy {
    macro_rules! each {
        ($($name:ident)*) => {
            super::tests! {$(
                fn $name() {
                    panic!("{:2000}end of {}", "", stringify!($name))
                }
            )*}
        };
    }

    each!(a b c d e f);
}

mod stuck {
    super::tests! {
        fn fails_first() {
            panic!("before the hang");
        }

        fn hangs() {
            loop {
                core::hint::spin_loop();
            }
        }

        fn then_passes() {
            assert_eq!(super::SET_UPS.load(super::Ordering::Relaxed), 1);
        }
    }
}

#[cfg(target_os = "linux")]
mod process {
    use rustix::process::{Signal, getpid, kill_process};

    use super::*;

    fn recurse(depth: u64) -> u64 {
        if core::hint::black_box(true) {
            core::hint::black_box(&[recurse(depth + 1); 64])[1]
        } else {
            depth
        }
    }

    tests! {
        fn changes_only_its_own_memory() {
            assert_eq!(SET_UPS.fetch_add(1, Ordering::Relaxed), 1);
        }

        #[cfg(panic = "unwind")]
        fn catches_its_own_panic() {
            extern crate std;
            assert!(std::panic::catch_unwind(|| panic!("caught")).is_err());
        }

        fn exits_early() {
            sysinit::run(())
        }

        fn is_killed() {
            kill_process(getpid(), Signal::KILL).unwrap();
        }

        fn overflows_its_stack() {
            recurse(0);
        }

        fn sees_no_earlier_change() {
            assert_eq!(SET_UPS.load(Ordering::Relaxed), 1);
        }
    }
}

/// A test that causes a CPU fault in a kernel that has no exception handlers.
#[cfg(all(target_os = "none", not(target_arch = "aarch64")))]
mod fatal {
    super::tests! {
        fn crashes_the_machine() {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: this crashes the machine on purpose. With an empty IDT, any exception is a
            // triple fault.
            unsafe {
                core::arch::asm!("lidt [{}]", "ud2", in(reg) &[0u8; 10])
            };
            #[cfg(target_arch = "riscv64")]
            // SAFETY: this crashes the kernel on purpose. It resets the trap vector to the kernel's
            // entry point, where OpenSBI leaves it, so the invalid instruction restarts the kernel.
            unsafe {
                core::arch::asm!(
                    "lla t0, _start",
                    "csrw stvec, t0",
                    "unimp",
                    options(noreturn)
                )
            };
        }
    }
}
