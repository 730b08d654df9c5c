//! The tests of a binary, which the linker gathers in the section `sysinit_tests`.

use core::sync::atomic::{AtomicBool, Ordering};

/// One test that `tests!` has declared.
pub struct TestCase {
    /// The test function's full path, starting with the crate name.
    pub(super) path: &'static str,
    /// Where the test is declared, as `FILE:LINE`.
    pub(super) location: &'static str,
    pub(super) body: fn(),
    /// For an ignored test, the reason, which may be empty.
    pub(super) ignored: Option<&'static str>,
    /// For a `should_panic` test, the text that the panic message must contain, which may be empty.
    pub(super) expected_panic: Option<&'static str>,
    pub(super) has_failed: AtomicBool,
}

impl TestCase {
    /// Creates a test that is not ignored, and must not panic.
    pub const fn new(path: &'static str, location: &'static str, body: fn()) -> Self {
        Self {
            path,
            location,
            body,
            ignored: None,
            expected_panic: None,
            has_failed: AtomicBool::new(false),
        }
    }

    /// Marks the test as ignored for `reason`, if `applies` is true. This implements the attribute
    /// `ignore`.
    pub const fn ignore(mut self, applies: bool, reason: &'static str) -> Self {
        if applies {
            self.ignored = Some(reason);
        }
        self
    }

    /// Requires the test to panic with a message that contains `text`. This implements the
    /// attribute `should_panic`.
    pub const fn should_panic(self, text: &'static str) -> Self {
        Self {
            expected_panic: Some(text),
            ..self
        }
    }

    /// Returns the test's name as libtest would print it: the path without the crate name.
    pub(super) fn name(&self) -> &'static str {
        self.path
            .split_once("::")
            .map_or(self.path, |(_, name)| name)
    }
}

/// A dummy test that makes the linker section `sysinit_tests` exist even in a suite without tests.
/// The dummy is not `#[used]`, so the linker drops it from a program that runs no suite.
#[unsafe(link_section = "sysinit_tests")]
static mut SENTINEL: TestCase = TestCase::new("", "", || {});

unsafe extern "C" {
    static mut __start_sysinit_tests: u8;
    static mut __stop_sysinit_tests: u8;
}

/// Returns all tests, sorted by name. Panics if it is called a second time.
pub fn take() -> &'static [TestCase] {
    static TAKEN: AtomicBool = AtomicBool::new(false);
    assert!(
        !TAKEN.swap(true, Ordering::Relaxed),
        "a suite is running already"
    );
    core::hint::black_box(&raw const SENTINEL);
    // The two linker symbols are declared as one byte each, so the compiler could assume that
    // nothing beyond that byte is accessed through them. `black_box` hides where the pointers came
    // from.
    let [start, stop] = core::hint::black_box([
        &raw mut __start_sysinit_tests,
        &raw mut __stop_sysinit_tests,
    ]);
    let count = (stop.addr() - start.addr()) / size_of::<TestCase>();
    // SAFETY: the linker puts these two symbols around the section, which is writable and contains
    // only `TestCase` statics. No code refers to those statics by name, and the check of `TAKEN`
    // ensures that this slice is created only once.
    let tests = unsafe { core::slice::from_raw_parts_mut(start.cast::<TestCase>(), count) };
    tests.sort_unstable_by_key(TestCase::name);
    // Skip `SENTINEL`, the dummy test. Its empty name sorts first.
    &tests[1..]
}
