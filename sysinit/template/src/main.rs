#![cfg_attr(not(test), no_std, no_main)]

use sysinit::{console, mount, step};

#[cfg(not(test))]
sysinit::entry!(main);

fn main() -> ! {
    sysinit::run((
        step("mount", mount::hardened::system),
        step("consoles", console::connect),
        step("greet", || console::print("hello from PID 1\n")),
    ))
}

// `cargo test` boots the test binary as PID 1, and these steps run before the tests.
#[cfg(test)]
sysinit::before_main!((
    step("mount", mount::system),
    step("consoles", console::connect)
));

#[test]
fn proc_is_mounted() {
    assert!(sysinit::fs::exists("/proc/self"));
}
