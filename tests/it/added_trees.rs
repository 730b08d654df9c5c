//! Tests that `-addFile HOST:GUEST` copies a host directory tree faithfully, both into a running
//! guest and into an initramfs that `-pack` writes.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;
use std::process::Command;

use fastrand::Rng;
use xtask::workspace;

use crate::packing::boot;
use crate::rig::{Arch, CommandRunExt, TestRig, WARM_AND_COLD, busybox};

/// A shell script that lists the directory `$1`. It prints each name with its type and mode, each
/// link's target, and for each file a hash and the output of `stat` with the format `$2`.
const LIST: &str = r#"cd "$1"; {
    find . -exec stat -c '%a %F %N' {} +
    find . -type f -exec md5sum {} +
    find . -type f -exec stat -c "%n $2" {} +
} | sort | sed 's/^/> /'"#;

/// Creates the directory `tree`, with files, links, modes and empty directories that are chosen at
/// random from `seed`.
fn seeded_tree(rig: &TestRig, seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let mut directories = vec![rig.path("tree")];
    let mut files: Vec<PathBuf> = vec![rig.write("tree/first", "first")];
    for number in 0..60 {
        let stem = rng.choice(["a", ".b", "c d", "e,f:g", "-h"]).unwrap();
        let path = rng
            .choice(&directories)
            .unwrap()
            .join(format!("{stem}{number}"));
        let set_mode = |mode| fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        match rng.u8(..6) {
            0 | 1 => {
                fs::create_dir(&path).unwrap();
                set_mode(rng.choice([0o700, 0o750, 0o755, 0o1777, 0o2775]).unwrap());
                directories.push(path);
            }
            2 => symlink(rng.choice(["first", "..", "/etc", "gone"]).unwrap(), path).unwrap(),
            3 => fs::hard_link(rng.choice(&files).unwrap(), path).unwrap(),
            _ => {
                let content: Vec<u8> = (0..rng.usize(..5000)).map(|_| rng.u8(..)).collect();
                fs::write(&path, content).unwrap();
                set_mode(
                    rng.choice([0o400, 0o644, 0o666, 0o755, 0o4755, 0o2711])
                        .unwrap(),
                );
                files.push(path);
            }
        }
    }
}

fn native_listing(rig: &TestRig, format: &str) -> String {
    let mut shell = Command::new(busybox(Arch::Amd64));
    shell.args(["sh", "-c", LIST, "sh", "tree", format]);
    workspace::read(shell.current_dir(rig.dir()).env_clear()).unwrap()
}

fn shell(rig: &TestRig, flags: &str, script: &str) -> Command {
    let mut launcher = rig.launcher(&format!("-nokvm {flags}"));
    launcher
        .arg(busybox(Arch::Amd64))
        .args(["sh", "-c", script, "sh"]);
    launcher
}

#[test]
fn a_run_gets_the_tree_with_its_links_modes_and_times() {
    let others = ["-hostRoot", "-user 1234", "-workdir .", "-output copy"];
    for (seed, flags) in (0..).zip(WARM_AND_COLD.into_iter().chain(others)) {
        let rig = TestRig::new();
        seeded_tree(&rig, seed);
        let guest = rig.path("copy");
        let flags = format!("{flags} -addFile tree:{}", guest.display());
        let listed = shell(&rig, &flags, LIST).arg(&guest).arg("%Y").run().ok();
        assert_eq!(listed.trim_end(), native_listing(&rig, "%Y"), "{flags}");
        // The host's directory `copy` must stay empty, even with `-output copy`. The launcher put
        // the files into the guest, and only the program's own changes may be copied to the host.
        assert_eq!(workspace::entries(&guest), [] as [PathBuf; 0], "{flags}");
    }
}

#[test]
fn a_packed_image_gets_the_tree_with_its_hard_links_pipes_and_devices() {
    let rig = TestRig::new();
    seeded_tree(&rig, 10);
    rig.shell(
        "mkfifo -m 640 tree/pipe; mkdir -p root/usr/lib root/var root/tmp root/etc
         ln -s usr/lib root/lib; ln -s ../tmp root/var/tmp; echo mine > root/etc/hosts",
    );
    let flags = "-addFile tree:/opt/app -addFile /dev/zero:/opt/ -addFile root:/ -addFile /bin/id";
    let script = format!(
        "echo; stat -c 'stat: %a %t:%T %N' /opt/zero /lib /var/tmp /tmp; cat /etc/hosts
         /data/id -u; {LIST}"
    );
    for image in ["image", "again"] {
        let mut launcher = shell(&rig, &format!("-pack {image} {flags}"), &script);
        launcher.args(["/opt/app", "%h"]).run().ok();
        rig.shell("touch tree/first");
    }
    rig.shell("cmp image again");

    let console = boot(&rig, Arch::Amd64, "image", "");
    let listed: Vec<&str> = console
        .lines()
        .filter(|line| line.starts_with("> "))
        .collect();
    assert_eq!(listed.join("\n"), native_listing(&rig, "%h"), "{console}");
    let expected = "stat: 666 1:5 /opt/zero\nstat: 777 0:0 '/lib' -> 'usr/lib'\n\
        stat: 777 0:0 '/var/tmp' -> '../tmp'\nstat: 1777 0:0 /tmp\nmine\n0\n";
    assert!(console.contains(expected), "{console}");
}

#[test]
fn a_chosen_path_wins_over_generated_files_and_a_later_flag_wins_over_an_earlier() {
    let rig = TestRig::new();
    rig.shell(
        "mkdir -m 700 etc; echo tree | tee etc/passwd etc/resolv.conf > etc/note; echo later > note",
    );
    let flags = "-user 1234 -net -addFile etc:/etc -addFile note:/etc/ \
        -addFile /bin/true:/opt/bin/tool -before tool -before /opt/bin/tool";
    let script = "cat /etc/passwd /etc/resolv.conf /etc/note; stat -c %a /etc; ls /etc/hosts";
    let printed = shell(&rig, flags, script).run().ok();
    assert_eq!(printed, "tree\ntree\nlater\n755\n/etc/hosts\n");
}

#[test]
fn a_copy_that_cannot_work_is_refused() {
    let rig = TestRig::new();
    rig.shell("mkdir -p tree/sub share special; echo x > file; mkfifo special/pipe");
    let program = busybox(Arch::Amd64);
    let over_program = format!("-addFile file:{}", program.display());
    for (flags, texts) in [
        ("-addFile tree", &["HOST:GUEST"][..]),
        ("-addFile file:etc/x", &["absolute"]),
        (
            "-addFile file:/etc",
            &["-addFile file:/etc", "is a directory"],
        ),
        ("-addFile tree:/etc/passwd", &["is not a directory"]),
        ("-addFile file:/init", &["its own /init"]),
        ("-addFile file:/proc/x", &["its own /proc/x"]),
        ("-addFile tree:/.sysinit", &["its own /.sysinit"]),
        ("-addFile special:/x", &["pipe", "only -pack"]),
        (
            "-addFile tree:/mnt -share share:/mnt:rw",
            &["-addFile tree:/mnt with -share share"],
        ),
        (&over_program, &["the program", "with -addFile file"]),
        (
            "-addFile tree:/x -pack tree/image",
            &["tree/image", "-addFile"],
        ),
        (
            "-addFile file:/init -pack image",
            &["-pack with -addFile file:/init"],
        ),
    ] {
        shell(&rig, flags, "true").run().says(255, texts);
    }
    assert_eq!(
        rig.shell("ls share tree/sub/.."),
        "share:\n\ntree/sub/..:\nsub"
    );
}
