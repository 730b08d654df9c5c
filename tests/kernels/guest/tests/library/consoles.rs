//! Consoles. The host attaches consoles 0 to 2, and saves the output of console 2 as a file.

use core::fmt::Write;

use sysinit::console;

use crate::observe::{exists, output};

fn device(path: &str) -> u64 {
    rustix::fs::stat(path).unwrap().st_rdev
}

sysinit::harness::tests! {
    fn text_goes_to_its_stream() {
        let print = || {
            console::print(b"a").unwrap();
            write!(console::Stdout, "{}", 1 + 1).unwrap();
            write!(console::Stderr, "b").unwrap();
        };
        assert_eq!(output(print), ["a2", "b"]);
    }

    fn connect_links_each_console_and_makes_the_first_stdout() {
        rustix::fs::unlink("/dev/virtrun1").unwrap();
        rustix::fs::unlink("/dev/virtrun2").unwrap();
        assert_eq!(device("/proc/self/fd/1"), 0);
        console::connect().unwrap();
        assert_eq!(device("/proc/self/fd/1"), device("/dev/virtrun1"));
        assert_eq!(device("/dev/virtrun2"), device("/dev/virtrun1") + 1);
        assert!(!exists("/dev/virtrun0") && !exists("/dev/virtrun3"));
    }

    fn every_byte_passes_a_console_unchanged() {
        let console = console::open(2).unwrap();
        let bytes: [u8; 256] = core::array::from_fn(|byte| byte as u8);
        assert_eq!(rustix::io::write(&console, &bytes), Ok(256));
        rustix::termios::tcdrain(&console).unwrap();
    }

    fn a_missing_console_is_named() {
        assert!(console::open(99).unwrap_err().object().ends_with(b"99"));
    }
}
