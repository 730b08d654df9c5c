//! Changing the root file system. Each test has its own mount namespace.

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;
use sysinit::mount::{self, Mount};
use sysinit::{change_root, fs, pivot_root};

use crate::mounts::isolate;
use crate::observe::{errno, exists, link, text};

sysinit::harness::tests! {
    fn change_root_enters_a_directory_of_the_initramfs_and_deletes_nothing() {
        isolate();
        fs::create_dir("/inside").unwrap();
        fs::write("/inside/mark", "kept").unwrap();
        Mount::bind("/inside", "/inside").mount().unwrap();
        let old = rustix::fs::open("/", OFlags::DIRECTORY, Mode::empty()).unwrap();
        change_root("/inside").unwrap();
        assert_eq!(text("/mark"), "kept");
        assert_eq!(link("/proc/self/cwd"), "/");
        assert!(exists("/dev/null") && exists("/sys/kernel") && !exists("/main"));
        rustix::fs::statat(&old, "main", AtFlags::SYMLINK_NOFOLLOW).unwrap();
    }

    fn a_new_root_that_is_no_mount_point_is_refused_before_anything_moves() {
        isolate();
        fs::create_dir("/plain").unwrap();
        assert_eq!(
            ["/plain", "/"].map(change_root).map(errno),
            [Errno::INVAL; 2]
        );
        assert_eq!(errno(change_root("/absent")), Errno::NOENT);
        assert_eq!(errno(pivot_root("/absent", "/absent/old")), Errno::NOENT);
        assert!(exists("/proc/self") && !exists("/plain/proc") && !exists("/absent"));
    }

    fn pivot_root_keeps_the_old_root_until_it_is_detached() {
        isolate();
        Mount::new("tmpfs", "/first").mount().unwrap();
        change_root("/first").unwrap();
        fs::write("/mark", "first").unwrap();
        Mount::new("tmpfs", "/second").mount().unwrap();
        rustix::process::chdir("/proc").unwrap();
        pivot_root("/second", "/second/old").unwrap();
        assert_eq!(text("old/mark"), "first");
        assert!(exists("/old/proc/self") && !exists("/mark"));
        assert_eq!(errno(mount::unmount("/old")), Errno::BUSY);
        mount::detach("/old").unwrap();
        assert!(exists("/old") && !exists("/old/mark"));
    }
}
