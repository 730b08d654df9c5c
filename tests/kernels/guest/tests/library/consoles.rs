//! The host gives consoles 0 to 2, and reads the last as a file.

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
            write!(console::Stdout, "{}", 1 + 1).and(write!(console::Stderr, "b")).unwrap();
        };
        assert_eq!(output(print), ["a2", "b"]);
    }

    fn connect_links_each_console_and_makes_the_first_stdout() {
        ["/dev/virtrun1", "/dev/virtrun2"].into_iter().try_for_each(rustix::fs::unlink).unwrap();
        assert_eq!(device("/proc/self/fd/1"), 0);
        console::connect().unwrap();
        assert_eq!([device("/proc/self/fd/1"), device("/dev/virtrun2") - 1], [device("/dev/virtrun1"); 2]);
        assert!(!exists("/dev/virtrun0") && !exists("/dev/virtrun3"));
    }

    fn every_byte_passes_a_console_unchanged() {
        let (console, bytes) = (console::open(2).unwrap(), core::array::from_fn::<_, 256, _>(|byte| byte as u8));
        assert_eq!(rustix::io::write(&console, &bytes), Ok(256));
        rustix::termios::tcdrain(&console).unwrap();
    }

    fn a_missing_console_is_named() {
        assert!(console::open(99).unwrap_err().object().ends_with(b"99"));
    }
}
