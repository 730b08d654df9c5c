//! Mounting and unmounting. Each test has its own mount namespace.

use alloc::string::String;
use alloc::vec::Vec;

use rustix::io::Errno;
use rustix::thread::UnshareFlags;
use sysinit::Result;
use sysinit::mount::{self, Mount};

use crate::observe::{create, errno, exists, text};

/// Moves this process into a new mount namespace.
pub fn isolate() {
    // SAFETY: no descriptor is shared with another thread.
    unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWNS) }.unwrap();
}

/// One line of `/proc/self/mounts`.
struct MountEntry {
    source: String,
    kind: String,
    options: String,
}

fn mounts_at(wanted: &str) -> Vec<MountEntry> {
    let mut found = Vec::new();
    for line in text("/proc/self/mounts").lines() {
        let columns: Vec<&str> = line.split(' ').collect();
        if let [source, target, kind, options, ..] = columns[..]
            && target == wanted
        {
            found.push(MountEntry {
                source: source.into(),
                kind: kind.into(),
                options: options.into(),
            });
        }
    }
    found
}

pub fn types_at(target: &str) -> Vec<String> {
    let mounts = mounts_at(target);
    mounts.into_iter().map(|mount| mount.kind).collect()
}

/// Returns the flags of the topmost mount at `target`, without the file system's own options.
pub fn flags_at(target: &str) -> String {
    let table = text("/proc/self/mountinfo");
    for line in table.lines().rev() {
        let columns: Vec<&str> = line.split(' ').collect();
        if columns[4] == target {
            return columns[5].into();
        }
    }
    panic!("nothing is mounted at {target}")
}

sysinit::harness::tests! {
    fn a_mount_has_its_source_options_and_flags_and_makes_its_directory() -> Result {
        const MS_NOEXEC: u32 = 8;
        isolate();
        Mount::new("tmpfs", "/one/deep")
            .source("scratch")
            .options("size=64k")
            .flags(MS_NOEXEC)
            .mount()?;
        let mounts = mounts_at("/one/deep");
        let [
            MountEntry {
                source,
                kind,
                options,
            },
        ] = &mounts[..]
        else {
            panic!("expected exactly one mount")
        };
        assert_eq!([source, kind], ["scratch", "tmpfs"]);
        assert!(
            options.contains("size=64k") && options.contains("noexec"),
            "{options}"
        );
        Ok(())
    }

    fn a_read_only_mount_refuses_writes() {
        isolate();
        Mount::new("tmpfs", "/frozen").read_only().mount().unwrap();
        assert_eq!(create("/frozen/file").err(), Some(Errno::ROFS));
    }

    fn a_bind_includes_the_mounts_below_its_source() {
        isolate();
        Mount::new("tmpfs", "/source/inner").mount().unwrap();
        Mount::bind("/source", "/again").mount().unwrap();
        create("/again/inner/file").unwrap();
        assert!(exists("/source/inner/file"));
    }

    fn a_read_only_bind_leaves_its_source_writable() {
        isolate();
        Mount::new("tmpfs", "/open").mount().unwrap();
        Mount::bind("/open", "/shut").read_only().mount().unwrap();
        create("/open/file").unwrap();
        assert!(exists("/shut/file"));
        assert_eq!(create("/shut/other").err(), Some(Errno::ROFS));
    }

    fn optional_ignores_only_a_missing_file_system() {
        isolate();
        assert_eq!(
            errno(Mount::new("nosuchfs", "/maybe").mount()),
            Errno::NODEV
        );
        Mount::new("nosuchfs", "/maybe").optional().mount().unwrap();
        Mount::new("nosuchfs", "/sys/fs/nosuchfs")
            .optional()
            .mount()
            .unwrap();
        assert_eq!(
            errno(
                Mount::new("tmpfs", "/maybe")
                    .options("nonsense")
                    .optional()
                    .mount()
            ),
            Errno::INVAL
        );
        assert!(mounts_at("/maybe").is_empty());
    }

    fn unmount_uncovers_the_directory() {
        isolate();
        Mount::new("tmpfs", "/brief").mount().unwrap();
        let file = create("/brief/file").unwrap();
        assert_eq!(errno(mount::unmount("/brief")), Errno::BUSY);
        drop(file);
        mount::unmount("/brief").unwrap();
        assert!(exists("/brief") && !exists("/brief/file"));
    }

    fn essential_mounts_only_what_is_missing() {
        isolate();
        mount::unmount("/sys").unwrap();
        assert!(!exists("/sys/kernel"));
        mount::essential().unwrap();
        assert_eq!(
            ["/dev", "/proc", "/sys"].map(types_at),
            [["devtmpfs"], ["proc"], ["sysfs"]]
        );
    }

    fn system_mounts_each_once() {
        isolate();
        mount::system().unwrap();
        mount::system().unwrap();
        assert_eq!(types_at("/dev/pts"), ["devpts"]);
        assert_eq!(types_at("/dev/shm"), ["tmpfs"]);
        assert_eq!(types_at("/dev/mqueue"), ["mqueue"]);
        assert_eq!(types_at("/sys/fs/bpf"), ["bpf"]);
        assert_eq!(types_at("/sys/fs/cgroup"), ["cgroup2"]);
        assert_eq!(types_at("/sys/kernel/tracing"), ["tracefs"]);
        let _terminal = create("/dev/ptmx").unwrap();
        assert!(exists("/dev/pts/0"));
    }

    fn temporary_mounts_run_and_tmp() {
        isolate();
        mount::temporary().unwrap();
        assert_eq!(["/run", "/tmp"].map(types_at), [["tmpfs"], ["tmpfs"]]);
        assert_eq!(
            ["/run", "/tmp"].map(|path| rustix::fs::stat(path).unwrap().st_mode & 0o7777),
            [0o755, 0o1777]
        );
    }

    fn switch_root_is_refused_outside_pid_one() {
        isolate();
        Mount::new("tmpfs", "/new").mount().unwrap();
        assert_eq!(errno(sysinit::switch_root("/new")), Errno::PERM);
        assert!(exists("/main") && exists("/proc/self"));
    }

    fn long_options_are_refused() {
        isolate();
        assert_eq!(
            errno(Mount::new("tmpfs", "/long").options(&[b','; 4096]).mount()),
            Errno::NAMETOOLONG
        );
        assert!(mounts_at("/long").is_empty());
    }
}
