//! The hardened mount presets, and cgroup v1. Each test has its own mount namespace.

use alloc::format;

use rustix::io::Errno;
use sysinit::fs;
use sysinit::mount::{self, Mount, Options, hardened};

use crate::mounts::{flags_at, isolate, types_at};
use crate::observe::{create, errno, exists, text};
use crate::roles::role;

const ALL: &str = "rw,nosuid,nodev,noexec,relatime";

sysinit::harness::tests! {
    fn the_hardened_presets_restrict_old_and_new_mounts_and_leave_devices_working() {
        isolate();
        mount::unmount("/sys").unwrap();
        hardened::system().unwrap();
        hardened::temporary().unwrap();
        for target in [
            "/proc",
            "/sys",
            "/dev/shm",
            "/dev/mqueue",
            "/sys/fs/cgroup",
            "/run",
        ] {
            assert_eq!(flags_at(target), ALL, "{target}");
        }
        assert_eq!(
            ["/dev", "/dev/pts", "/tmp"].map(flags_at),
            [
                "rw,nosuid,relatime",
                "rw,nosuid,noexec,relatime",
                "rw,nosuid,nodev,relatime"
            ]
        );
        create("/dev/ptmx").unwrap();
        fs::create_device("/run/null", fs::Device::character(1, 3), 0o666).unwrap();
        assert_eq!(create("/run/null").err(), Some(Errno::ACCESS));
    }

    fn the_plain_presets_restrict_nothing() {
        isolate();
        mount::system().unwrap();
        mount::temporary().unwrap();
        assert_eq!(
            ["/dev", "/proc", "/dev/shm", "/run"].map(flags_at),
            ["rw,relatime"; 4]
        );
    }

    fn written_options_reach_the_kernel_as_flags_and_as_options() {
        isolate();
        let mut options = Options::new();
        options.add("ro,nodev,size=64k,noatime,rw").unwrap();
        let mount = Mount::new("tmpfs", "/worded").flags(options.flags());
        mount.options(options.own()).mount().unwrap();
        assert_eq!(flags_at("/worded"), "rw,nodev,noatime");
        assert_eq!(
            errno(fs::write("/worded/file", [0; 65 << 10])),
            Errno::NOSPC
        );
    }

    fn cgroup_v1_has_each_controller_once_and_limits_a_process() {
        isolate();
        mount::system().unwrap();
        mount::cgroup_v1().unwrap();
        mount::cgroup_v1().unwrap();
        assert_eq!(types_at("/sys/fs/cgroup"), ["cgroup2", "tmpfs"]);
        for row in text("/proc/cgroups").lines().skip(1) {
            let target = format!("/sys/fs/cgroup/{}", row.split('\t').next().unwrap());
            assert_eq!(exists(&format!("{target}/tasks")), exists(&target), "{row}");
        }
        for name in ["cpu", "devices", "freezer", "pids"] {
            assert_eq!(types_at(&format!("/sys/fs/cgroup/{name}")), ["cgroup"]);
        }
        assert_eq!(flags_at("/sys/fs/cgroup/pids"), ALL);
        fs::create_dir("/sys/fs/cgroup/pids/alone").unwrap();
        fs::write("/sys/fs/cgroup/pids/alone/pids.max", "1").unwrap();
        fs::write("/sys/fs/cgroup/pids/alone/tasks", "0").unwrap();
        assert_eq!(errno(role(&["exit", "0"]).run()), Errno::AGAIN);
    }
}
