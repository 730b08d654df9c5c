//! Tests of the `appliance` example, an init for a real machine that docs/init.md describes.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};

use xtask::{debian, example, workspace};

use crate::docs::block;
use crate::rig::{Arch, COMMANDS, CommandOutput, CommandRunExt, TestRig, await_text, busybox};

const PAGE: &str = "docs/init.md";

/// A service that exits successfully on its first start, and keeps running on its second. Only the
/// policy `Restart::Always` restarts a service after a success.
const LOGGER: &str = "#!/bin/busybox sh
[ -e /tmp/logged ] || { : > /tmp/logged; exit 0; }
: > /tmp/logged-again
exec /bin/busybox sleep 600
";
/// A service that fails on its first start. On its second start, it mounts the second disk, if the
/// guest has one. The mount point is below another mount, and has a space in its path. The service
/// also leaves behind a process that keeps a file on that disk open.
const SERVER: &str = "#!/bin/busybox sh
[ -e /tmp/served ] || { : > /tmp/served; exit 1; }
if [ -e /dev/vdb ]; then
    mkdir '/tmp/a b' && mount -t ext4 /dev/vdb '/tmp/a b'
    exec 3> '/tmp/a b/open'
    sleep 600 &
    mount -t tmpfs none '/tmp/a b'
fi
until [ -e /tmp/logged-again ]; do sleep 0.1; done
echo \"serving in $PWD\"
exec sleep 600
";

/// Builds an initramfs from the example and its services with `-pack`, as the documentation shows.
fn pack(rig: &TestRig) {
    rig.copy(&example::build("appliance", Arch::Amd64).unwrap(), "myinit");
    rig.copy(&busybox(Arch::Amd64), "root/bin/busybox");
    rig.script("root/bin/logger", LOGGER);
    rig.script("root/bin/server", SERVER);
    let mut shell = rig.launcher("").in_shell(&block(PAGE, "-addModule evdev"));
    workspace::prepend_to_path(&mut shell, &*COMMANDS).unwrap();
    shell.run().ends(0, &[]);
}

/// Returns a command that runs QEMU without the launcher, and boots the initramfs that `pack`
/// wrote. QEMU's monitor listens on the Unix socket `monitor`.
fn qemu(rig: &TestRig, arguments: &str) -> Command {
    let script = format!(
        "exec timeout 120 qemu-system-x86_64 -M q35,sata=off -nodefaults -no-reboot -m 256 \
         -cpu max -display none -serial stdio -monitor unix:monitor,server,nowait \
         -kernel '{}' -initrd image {arguments} \
         -append 'console=ttyS0 quiet panic=-1 cryptomgr.notests no_timer_check'",
        debian::kernel("trixie", Arch::Amd64)
            .unwrap()
            .image
            .display(),
    );
    rig.launcher("").in_shell(&script)
}

/// Sends `commands` to QEMU's monitor, and returns the rest of the console once QEMU has exited.
fn finish_after(rig: &TestRig, qemu: Child, commands: &str) -> String {
    let mut monitor = UnixStream::connect(rig.path("monitor")).unwrap();
    monitor.write_all(commands.as_bytes()).unwrap();
    CommandOutput::from(qemu).ends(0, &[]).out()
}

#[test]
fn the_guides_recipes_are_excerpts_of_the_examples() {
    let unindented = |text: &str| Vec::from_iter(text.lines().map(str::trim)).join("\n");
    let read = |path: &str| std::fs::read_to_string(workspace::root().join(path)).unwrap();
    let sources = [
        "examples/appliance",
        "examples/with_alloc",
        "template/src/main",
    ]
    .map(|name| unindented(&read(&format!("sysinit/{name}.rs"))));
    let page = read(PAGE);
    let recipes = Vec::from_iter(page.split("```rust,ignore\n").skip(1));
    assert!(recipes.len() > 5);
    for recipe in recipes {
        let recipe = unindented(recipe.split("```").next().unwrap());
        assert!(
            sources.iter().any(|source| source.contains(&recipe)),
            "{recipe}"
        );
    }
}

/// The init's working directory is on the first disk, so at shutdown that disk cannot be unmounted,
/// only remounted read-only.
#[test]
fn the_power_button_runs_the_clean_ups_and_leaves_each_disk_clean() {
    let rig = TestRig::new();
    pack(&rig);
    rig.shell("for disk in a b; do mke2fs -q -t ext4 $disk 8M; done");
    let disks = "-drive file=a,format=raw,if=virtio -drive file=b,format=raw,if=virtio";
    let mut qemu = qemu(&rig, disks).spawn().unwrap();
    await_text(&mut qemu, "serving in /var");
    let console = finish_after(&rig, qemu, "system_powerdown\n");
    assert!(
        console.contains("VIRTRUN_EXIT_CODE: 0") && console.contains("Power down"),
        "{console}"
    );
    for disk in ["a", "b"] {
        let header = rig.shell(&format!("dumpe2fs -h {disk} 2>&1"));
        let is_used = header.contains("Mount count:              1");
        assert!(is_used && !header.contains("needs_recovery"), "{header}");
    }
    let log = rig.shell("debugfs -R 'cat init.log' a 2>/dev/null");
    assert_eq!(log.trim_end(), "stopped with status 0");
}

/// The guest in this test has no disk. Its keyboard has a power key among its keys, and pressing a
/// different key must not power the guest off.
#[test]
fn ctrl_alt_del_runs_the_clean_ups_and_reboots() {
    let rig = TestRig::new();
    pack(&rig);
    let mut qemu = qemu(&rig, "").spawn().unwrap();
    await_text(&mut qemu, "serving in /tmp");
    let console = finish_after(&rig, qemu, "sendkey a 500\nsendkey ctrl-alt-delete\n");
    assert!(
        console.contains("VIRTRUN_EXIT_CODE: 0") && console.contains("Restarting system"),
        "{console}"
    );
}

/// This test expects a warning and then a failure from the init. The warning appears because the
/// guest has no driver for its power button. The failure occurs because the services' programs are
/// missing.
#[test]
fn a_warning_lets_the_init_continue_and_a_failure_starts_a_rescue_shell() {
    let rig = TestRig::new();
    rig.copy(&busybox(Arch::Amd64), "root/bin/busybox");
    let mut launcher = rig.launcher("-nokvm -standalone -addModule dummy -addFile root/bin:/bin");
    launcher.arg(example::build("appliance", Arch::Amd64).unwrap());
    let ran = launcher.run_with(b"echo $0 has *.log > /dev/tty; exit\n");
    let warning = block(PAGE, "sysinit: warning");
    let failure = "step \"services\": cannot execute /bin/logger: ENOENT";
    ran.ends(255, &[warning.trim_end(), failure, "sh has init.log"]);
}
