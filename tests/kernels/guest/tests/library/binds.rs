//! Tests which mounts are affected by the flags of a bind mount. Each test has its own mount
//! namespace.

use rustix::io::Errno;
use sysinit::mount::{self, Mount, flags};

use crate::mounts::{flags_at, isolate};
use crate::observe::{create, errno, exists, text};

fn tmpfs(target: &str, flags: u32) {
    Mount::new("tmpfs", target).flags(flags).mount().unwrap();
}

fn bind(source: &str, target: &str, flags: u32) {
    Mount::bind(source, target).flags(flags).mount().unwrap();
}

sysinit::harness::tests! {
    fn a_bind_gets_its_flags_and_so_do_the_mounts_below_it() {
        isolate();
        tmpfs("/tree", 0);
        tmpfs("/tree/inner", 0);
        bind(
            "/tree",
            "/safe",
            flags::NOSUID | flags::NOEXEC | flags::NOSYMFOLLOW,
        );
        assert_eq!(
            ["/safe", "/safe/inner"].map(flags_at),
            ["rw,nosuid,noexec,relatime,nosymfollow"; 2]
        );
        assert_eq!(["/tree", "/tree/inner"].map(flags_at), ["rw,relatime"; 2]);
    }

    fn a_non_recursive_bind_leaves_the_mounts_below_its_source_out() {
        isolate();
        tmpfs("/tree", 0);
        tmpfs("/tree/inner", 0);
        create("/tree/inner/file").unwrap();
        let bind = Mount::bind("/tree", "/top").non_recursive();
        bind.flags(flags::NOSUID).read_only().mount().unwrap();
        assert!(exists("/top/inner") && !exists("/top/inner/file"));
        assert_eq!(flags_at("/top"), "ro,nosuid,relatime");
    }

    fn a_read_only_bind_refuses_writes_at_any_depth_and_nowhere_else() {
        isolate();
        tmpfs("/tree", 0);
        tmpfs("/tree/a b\\c", 0);
        tmpfs("/tree/a b\\c/deep", 0);
        tmpfs("/shut/hidden", 0);
        tmpfs("/shutter", 0);
        sysinit::fs::symlink("shut", "/way-in").unwrap();
        Mount::bind("/tree", "/way-in/")
            .read_only()
            .mount()
            .unwrap();
        assert_eq!(
            ["/shut/file", "/shut/a b\\c/file", "/shut/a b\\c/deep/file"]
                .map(|path| create(path).err()),
            [Some(Errno::ROFS); 3]
        );
        create("/tree/a b\\c/deep/file").unwrap();
        create("/shutter/file").unwrap();
        mount::unmount("/shut/a b\\c/deep").unwrap();
        mount::unmount("/shut/a b\\c").unwrap();
        mount::unmount("/shut").unwrap();
        create("/shut/hidden/file").unwrap();
    }

    fn a_bind_keeps_the_flags_of_its_source() {
        isolate();
        tmpfs("/tree", flags::NOSUID | flags::NOATIME);
        tmpfs("/tree/inner", flags::NODEV | flags::STRICTATIME);
        Mount::bind("/tree", "/shut")
            .read_only()
            .flags(flags::NODIRATIME)
            .mount()
            .unwrap();
        assert_eq!(
            ["/shut", "/shut/inner"].map(flags_at),
            ["ro,nosuid,noatime,nodiratime", "ro,nodev,nodiratime"]
        );
    }

    fn a_bind_may_change_how_access_times_are_kept() {
        isolate();
        tmpfs("/tree", 0);
        bind("/tree", "/never", flags::NOATIME);
        bind("/never", "/always", flags::STRICTATIME);
        assert_eq!(["/never", "/always"].map(flags_at), ["rw,noatime", "rw"]);
    }

    fn a_bind_of_one_mount_gets_its_flags_too() {
        isolate();
        tmpfs("/tree", 0);
        tmpfs("/tree/inner", 0);
        create("/tree/inner/file").unwrap();
        Mount::new("", "/alone")
            .source("/tree")
            .flags(flags::BIND | flags::NODEV)
            .mount()
            .unwrap();
        assert_eq!(flags_at("/alone"), "rw,nodev,relatime");
        assert!(!exists("/alone/inner/file"));
    }

    fn a_bind_gets_its_propagation() {
        isolate();
        tmpfs("/tree", 0);
        bind("/tree", "/spread", flags::SHARED);
        let table = text("/proc/self/mountinfo");
        assert!(table.contains(" /spread rw,relatime shared:"), "{table}");
    }

    fn a_flag_that_no_bind_can_have_is_refused() {
        isolate();
        tmpfs("/tree", 0);
        create("/tree/file").unwrap();
        let bind = Mount::bind("/tree", "/slow").flags(flags::SYNCHRONOUS);
        assert_eq!(errno(bind.mount()), Errno::INVAL);
        assert!(!exists("/slow/file"));
    }

    fn a_bind_needs_no_proc_for_its_flags() {
        isolate();
        tmpfs("/tree", 0);
        tmpfs("/tree/inner", 0);
        mount::unmount("/proc").unwrap();
        Mount::bind("/tree", "/shut").read_only().mount().unwrap();
        assert_eq!(create("/shut/inner/file").err(), Some(Errno::ROFS));
    }
}
