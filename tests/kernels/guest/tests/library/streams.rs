//! Reopening the standard streams, and writing to the kernel's log.

use alloc::format;

use rustix::fd::{FromRawFd, OwnedFd};
use sysinit::fs;
use sysinit::kmsg::{self, Level};
use sysinit::stdio::{self, Stream};
use sysinit::{Errno, Status};

use crate::observe::{errno, kernel_log, link, text};
use crate::roles::role;

sysinit::harness::tests! {
    fn a_reopened_stream_is_inherited_by_children() {
        for (stream, path) in [
            (Stream::Stdin, "/in"),
            (Stream::Stdout, "/out"),
            (Stream::Stderr, "/err"),
        ] {
            fs::write(path, path).unwrap();
            stream.reopen(path).unwrap();
        }
        assert_eq!(errno(Stream::Stdout.reopen("/absent")), Errno::NOENT);
        assert_eq!(role(&["copy"]).run(), Ok(Status::SUCCESS));
        assert_eq!(["/out", "/err"].map(text), ["/out/in", "/errcopying"]);
    }

    fn streams_that_are_closed_are_opened_on_a_device() {
        for number in 0..3 {
            // SAFETY: nothing uses descriptors 0 to 2 until `stdio::reopen` below has opened them
            // again.
            drop(unsafe { OwnedFd::from_raw_fd(number) });
        }
        stdio::reopen("/dev/null").unwrap();
        let child = role(&["sleep"]).spawn().unwrap();
        for number in 0..3 {
            assert_eq!(
                link(&format!("/proc/{}/fd/{number}", child.id())),
                "/dev/null"
            );
        }
        assert_eq!(rustix::io::read(Stream::Stdin.fd(), &mut [0; 1]), Ok(0));
        assert_eq!(rustix::io::write(Stream::Stderr.fd(), b"x"), Ok(1));
    }

    fn each_message_is_one_record_of_the_kernels_log_however_many_come() {
        let records = kernel_log(|| {
            for number in 0..20 {
                kmsg::log_fmt(Level::Debug, format_args!("number {number}")).unwrap();
            }
            kmsg::log(Level::Info, [b'x'; 960]).unwrap();
        });
        // Each kernel log record starts with its priority, which is the log level plus 8 for a
        // message from user space. So `Debug` (7) appears as 15, and `Info` (6) as 14.
        for number in 0..20 {
            assert!(
                records.contains(&format!("15 number {number}")),
                "{records:?}"
            );
        }
        assert!(records.contains(&format!("14 {}", "x".repeat(960))));
        assert_eq!(errno(kmsg::log(Level::Info, [b'x'; 961])), Errno::TOOBIG);
        assert_eq!(
            errno(kmsg::log_fmt(Level::Info, format_args!("{:961}", 0))),
            Errno::TOOBIG
        );
    }
}
