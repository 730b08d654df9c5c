//! The macros that declare tests and make a crate run them.

/// Declares tests, as `#[test]` does with `std`.
///
/// A test returns `()`, or a `Result<(), E>` where `E` implements `Debug`. A test may have the
/// attributes `ignore`, `ignore = "reason"`, `cfg_attr(CONDITION, ignore)`, `should_panic` and
/// `should_panic(expected = "text")`, as well as any attribute that a function may have.
///
/// ```
/// sysinit::harness::tests! {
///     fn parses() -> Result<(), core::num::ParseIntError> {
///         "7".parse::<u8>().map(|number| assert_eq!(number, 7))
///     }
///
///     #[should_panic(expected = "InvalidDigit")]
///     fn refuses_letters() {
///         "x".parse::<u8>().unwrap();
///     }
/// }
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_tests {
    ($($(#[$($attribute:tt)*])* fn $name:ident() $(-> $result:ty)? $body:block)*) => {
        $($crate::__harness_test!([$([$($attribute)*])*] [] [] $name [$($result)?] $body);)*
    };
}

/// Processes one test's attributes, one per recursive expansion, and then defines the test.
///
/// The input is `[unprocessed attributes] [attributes that stay on the function] [builder calls on
/// the TestCase] name [return type] body`.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_test {
    // A `#[test]` attribute is redundant, and is dropped.
    ([[test] $($more:tt)*] $($rest:tt)*) => {
        $crate::__harness_test!([$($more)*] $($rest)*);
    };
    // A plain `#[ignore]` is rewritten to `cfg_attr` with a condition that is always true, which
    // the next rule handles.
    ([[ignore $(= $why:literal)?] $($more:tt)*] $($rest:tt)*) => {
        $crate::__harness_test!([[cfg_attr(all(), ignore $(= $why)?)] $($more)*] $($rest)*);
    };
    (
        [[cfg_attr($when:meta, ignore $(= $why:literal)?)] $($more:tt)*]
        $kept:tt [$($call:tt)*] $($rest:tt)*
    ) => {
        $crate::__harness_test!(
            [$($more)*]
            $kept [$($call)* .ignore(::core::cfg!($when), ::core::concat!($($why)?))] $($rest)*
        );
    };
    // `should_panic(expected = "text")` is rewritten to `should_panic = "text"`, which the next
    // rule handles.
    ([[should_panic(expected = $text:literal)] $($more:tt)*] $($rest:tt)*) => {
        $crate::__harness_test!([[should_panic = $text] $($more)*] $($rest)*);
    };
    (
        [[should_panic $(= $text:literal)?] $($more:tt)*]
        $kept:tt [$($call:tt)*] $name:ident [] $body:block
    ) => {
        $crate::__harness_test!(
            [$($more)*]
            $kept [$($call)* .should_panic(::core::concat!($($text)?))] $name [] $body
        );
    };
    ([[should_panic $($other:tt)*] $($more:tt)*] $($rest:tt)*) => {
        ::core::compile_error!(
            "`should_panic` takes only `expected = \"text\"`, and its test must return nothing"
        );
    };
    // Any other attribute stays on the function.
    ([[$($other:tt)*] $($more:tt)*] [$($kept:tt)*] $($rest:tt)*) => {
        $crate::__harness_test!([$($more)*] [$($kept)* #[$($other)*]] $($rest)*);
    };
    // All attributes are processed, so define the test.
    ([] [$($kept:tt)*] [$($call:tt)*] $name:ident [$($result:ty)?] $body:block) => {
        $($kept)*
        fn $name() $(-> $result)? {
            // The static is inside the function so that the function's `cfg` applies to the static
            // too. It is mutable so that the harness can sort the tests in place, within their
            // linker section.
            #[used]
            #[allow(unsafe_code)]
            #[unsafe(link_section = "sysinit_tests")]
            static mut __TEST: $crate::harness::__private::TestCase =
                $crate::harness::__private::TestCase::new(
                    ::core::concat!(::core::module_path!(), "::", ::core::stringify!($name)),
                    ::core::concat!(::core::file!(), ":", ::core::line!()),
                    || $crate::harness::__private::TestReturnValue::check($name()),
                )$($call)*;
            $body
        }
    };
}

/// Defines the entry point and the panic handler of a `#![no_std]`, `#![no_main]` crate, and runs
/// the crate's tests.
///
/// The optional argument is a [`Suite`](crate::harness::Suite), whose hooks receive a
/// [`Boot`](crate::harness::Boot). By default, the test group is named after the crate.
///
/// ```no_run
/// #![no_std]
/// #![no_main]
///
/// use sysinit::harness::{self, Suite};
///
/// harness::main!(Suite::new("drivers").before(|boot| harness::println!("{boot:?}")));
/// ```
///
/// On Linux, the binary is linked as for [`entry!`](crate::entry). On bare metal, the binary is a
/// kernel for QEMU's `-kernel`, in which a CPU fault fails only the test that caused it.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_main {
    () => {
        $crate::__harness_main!($crate::harness::Suite::new(::core::module_path!()));
    };
    ($suite:expr $(,)?) => {
        extern "C" fn __sysinit_test_main(address: usize) -> ! {
            $crate::harness::Suite::run($suite, $crate::harness::__private::boot(address))
        }

        $crate::__harness_entry! {
            __sysinit_test_main,
            #[panic_handler]
            fn __sysinit_test_panic(info: &::core::panic::PanicInfo<'_>) -> ! {
                $crate::harness::panicked(info)
            }
        }
    };
}

/// Prints a line from a test or a hook: to stdout on Linux, and to the serial port on bare metal.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_println {
    () => {
        $crate::__harness_println!("")
    };
    ($($format:tt)+) => {
        $crate::harness::__private::print_line(::core::format_args!($($format)+))
    };
}

/// Makes a static array of this many bytes the global allocator, so that tests can use `alloc`.
///
/// ```
/// sysinit::harness::heap!(1 << 20);
/// # fn main() { assert!(Vec::<u8>::new().try_reserve(2 << 20).is_err()) }
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_heap {
    ($bytes:expr) => {
        #[global_allocator]
        static __SYSINIT_TEST_HEAP: $crate::harness::__private::Heap<{ $bytes }> =
            $crate::harness::__private::Heap::new();
    };
}
