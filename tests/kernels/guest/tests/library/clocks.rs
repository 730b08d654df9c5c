//! Sleep, the clocks and entropy.

use core::time::Duration;

use rustix::io::Errno;
use sysinit::{random, time};

use crate::observe::{create, errno, text};

/// Returns the kernel's uptime in whole seconds, from `/proc/uptime`.
fn uptime() -> u64 {
    text("/proc/uptime")
        .split('.')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

sysinit::harness::tests! {
    fn sleep_advances_the_boot_clock_by_its_duration() {
        let earliest = uptime();
        let start = time::since_boot();
        time::sleep(Duration::from_millis(30));
        assert!(time::since_boot() - start >= Duration::from_millis(30));
        assert!((earliest..=uptime()).contains(&start.as_secs()));
    }

    fn the_date_is_set_and_read() {
        const IN_2100: u64 = 4_102_444_800;
        let before = time::now();
        time::set(Duration::from_secs(IN_2100 + 1)).unwrap();
        let stamped = rustix::fs::fstat(create("/stamped").unwrap())
            .unwrap()
            .st_mtime;
        let read = time::now().as_secs();
        time::set(before).unwrap();
        for seconds in [stamped as u64, read] {
            assert!((IN_2100..IN_2100 + 300).contains(&seconds), "{seconds}");
        }
        assert_eq!(errno(time::set(Duration::MAX)), Errno::INVAL);
    }

    fn entropy_is_credited_and_random_bytes_fill_a_buffer() {
        random::add_entropy(&[7; 32]).unwrap();
        assert_eq!(text("/proc/sys/kernel/random/entropy_avail"), "256\n");
        let mut bytes = [0; 8192];
        random::fill(&mut bytes).unwrap();
        assert!(bytes.chunks(16).all(|chunk| chunk != [0; 16]));
        assert_ne!(bytes[..16], bytes[8176..]);
        // Anyone may write to the random device, but only root may credit entropy.
        rustix::thread::set_thread_uid(rustix::process::Uid::from_raw(1)).unwrap();
        assert_eq!(errno(random::add_entropy(&[7; 32])), Errno::PERM);
    }
}
