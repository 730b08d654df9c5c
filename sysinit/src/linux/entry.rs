//! The macros that define the entry point of an init program.

/// Makes `main` the entry point of a `#![no_std]`, `#![no_main]` program, and defines the program's
/// panic handler. With the feature `alloc`, it also defines the global allocator, unless `std`
/// provides one.
///
/// ```no_run
/// #![no_std]
/// #![no_main]
///
/// sysinit::entry!(main);
///
/// fn main() -> ! {
///     sysinit::run(sysinit::step("mount", sysinit::mount::system))
/// }
/// ```
///
/// With `panic = "abort"` the program needs no libc, and must be linked statically, at a fixed
/// address, and without start files. With unwinding or the feature `std`, the macro produces an
/// ordinary program instead, so that `cargo check`, `clippy` and `test` work on the host with no
/// flags.
#[macro_export]
macro_rules! entry {
    ($main:path) => {
        $crate::__start!($main);
        $crate::__freestanding! {
            #[panic_handler]
            fn panic(info: &::core::panic::PanicInfo<'_>) -> ! {
                $crate::__private::panicked(info)
            }

            $crate::__allocator!();
        }
    };
}

/// Defines the program's entry point, without a panic handler.
#[doc(hidden)]
#[macro_export]
macro_rules! __start {
    ($main:path) => {
        $crate::__freestanding! {
            #[allow(unsafe_code)]
            mod __sysinit_start {
                $crate::__start_code!(super::__sysinit_main);
            }

            #[allow(unsafe_code)]
            unsafe extern "C" fn __sysinit_main(stack: *const usize) -> ! {
                // SAFETY: `_start` passes the stack pointer that the kernel started the process
                // with.
                unsafe { $crate::__private::from_stack(stack) };
                let main: fn() -> ! = $main;
                main()
            }
        }
        $crate::__hosted! {
            #[allow(unsafe_code)]
            const _: () = {
                extern crate std;

                #[unsafe(export_name = "main")]
                unsafe extern "C" fn __sysinit_main(
                    _count: i32,
                    arguments: *const usize,
                    variables: *const usize,
                ) -> i32 {
                    // SAFETY: libc passes the `argv` and `envp` arrays that the kernel put on the
                    // stack.
                    unsafe { $crate::__private::from_libc(arguments, variables) };
                    let main: fn() -> ! = $main;
                    main()
                }
            };
        }
    };
}

// A `cfg` inside a macro is evaluated in the crate that uses the macro, but only this crate knows
// whether its feature `std` is on. So `__freestanding!` and `__hosted!` are defined conditionally
// here: one of them keeps its input, and the other drops it.
#[cfg(any(feature = "std", panic = "unwind"))]
mod hosted {
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __freestanding {
        ($($item:tt)*) => {};
    }
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __hosted { ($($item:tt)*) => { $($item)* }; }
}

#[cfg(not(any(feature = "std", panic = "unwind")))]
mod freestanding {
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __freestanding { ($($item:tt)*) => { $($item)* }; }
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __hosted {
        ($($item:tt)*) => {};
    }
}

/// Defines the global allocator.
#[cfg(feature = "alloc")]
#[doc(hidden)]
#[macro_export]
macro_rules! __allocator {
    () => {
        #[global_allocator]
        static __SYSINIT_HEAP: $crate::__private::MappedHeap = $crate::__private::MappedHeap::new();
    };
}

/// Defines no allocator, since the feature `alloc` is off.
#[cfg(not(feature = "alloc"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __allocator {
    () => {};
}

/// Makes a binary whose `main` you do not control, such as a test binary, act as its own init.
///
/// As PID 1, the binary runs the steps before `main`, then
/// [executes itself again](crate::process::rerun) as a child and reports that child's status. In
/// any other process the macro has no effect. The steps must mount `/proc`.
///
/// ```no_run
/// use sysinit::{console, mount, step};
///
/// sysinit::before_main!((step("mount", mount::system), step("consoles", console::connect)));
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! before_main {
    ($steps:expr) => {
        #[allow(unsafe_code)]
        const _: () = {
            extern "C" fn become_init() {
                if $crate::process::is_pid_one() {
                    $crate::run(($steps, $crate::step("main", $crate::process::rerun)))
                }
            }

            #[used]
            #[unsafe(link_section = ".init_array")]
            static BECOME_INIT: extern "C" fn() = become_init;
        };
    };
}
