//! First use of the project: `cargo xtask`, and installing the launcher from packages or from git.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

use xtask::workspace::{self, cargo, command, read, root};

use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig, probe};

fn xtask_command(arguments: &str) -> Command {
    let mut xtask = command(COMMANDS.join("xtask"));
    xtask
        .args(arguments.split(' '))
        .env("LAUNCHER_CACHE", workspace::cache())
        .env("LAUNCHER_ARGS", "-nokvm")
        .env_remove("QEMU_KERNEL")
        .env("SYSINIT_COMMANDS", &*COMMANDS);
    xtask
}

fn xtask(arguments: &str) -> String {
    xtask_command(arguments).run().ok()
}

#[test]
fn xtask_runs_a_demonstration_a_command_and_an_example() {
    assert!(xtask("run").contains("its parent 1 is the init"));
    assert!(xtask("run uname -a").contains("Debian 6.12"));
    assert_eq!(xtask("run --arch riscv64 -env A=1 uname -m"), "riscv64\n");
    assert_eq!(
        xtask("example ebpf --arch=arm64"),
        "the eBPF program counted 3 packets\n"
    );
}

#[test]
fn xtask_runs_the_harness_example() {
    let ran = xtask_command("example harness --arch arm64 --bare").run();
    assert!(
        ran.status != 0 && ran.out().contains("2 passed; 2 failed; 1 ignored"),
        "{ran:?}"
    );
}

#[test]
fn xtask_explains_its_tasks_and_passes_other_arguments_on() {
    for arguments in ["help", "-h", "--help"] {
        assert!(xtask(arguments).contains("soak"));
    }
    assert!(xtask("help test").contains("--quick"));
    assert!(xtask("run --help").contains("Usage: launcher"));
    for (arguments, cause) in [
        ("soak sloow", "slow"),
        ("run --arch", "--arch"),
        ("lost", "lost"),
    ] {
        xtask_command(arguments)
            .run()
            .ends(255, &["xtask: ", cause]);
    }
    let mut run = xtask_command("run --arch=amd64");
    run.arg(probe(Arch::Amd64)).args(["args", "--arch", "help"]);
    let ran = run.arg(OsStr::from_bytes(b"\xff")).run();
    assert!(ran.stdout.ends_with(b"\0--arch\0help\0\xff\0"), "{ran:?}");
}

/// Runs `cargo install SOURCE` into the test's directory, and asserts that the installed launcher
/// can run an arm64 program.
fn assert_installs(rig: &TestRig, source: &[&str]) {
    let mut cargo = cargo();
    cargo.args(["install", "--debug", "--force", "--root=installed"]);
    cargo
        .arg("--target-dir")
        .arg(workspace::target("installed"));
    // Build without optimisation. An optimised build would take several times as long, and the
    // installed launcher runs only once.
    cargo.env("CARGO_PROFILE_DEV_OPT_LEVEL", "0");
    cargo.env("CARGO_PROFILE_DEV_DEBUG", "false");
    read(cargo.args(source).current_dir(rig.dir())).unwrap();

    let mut installed = workspace::launcher(&rig.path("installed/bin"));
    installed
        .arg(probe(Arch::Arm64))
        .args(["print", "installed"]);
    assert_eq!(installed.current_dir(rig.dir()).run().ok(), "installed");
}

#[test]
fn the_launcher_installs_from_its_packages() {
    let rig = TestRig::new();
    let mut package = cargo();
    package.args(["package", "--allow-dirty", "--no-verify"]);
    package.args(["--package=sysinit", "--package=sysinit-launcher"]);
    read(package.arg("--target-dir").arg(rig.dir())).unwrap();
    rig.shell("for crate in package/*.crate; do tar xf $crate; done");

    let version = env!("CARGO_PKG_VERSION");
    let sysinit = rig.path(&format!("sysinit-{version}"));
    let patch = format!(
        "--config=patch.crates-io.sysinit.path='{}'",
        sysinit.display()
    );
    assert_installs(
        &rig,
        &[&patch, &format!("--path=sysinit-launcher-{version}")],
    );
}

#[test]
#[ignore = "it builds the launcher once more; `cargo xtask soak slow` runs it"]
fn the_launcher_installs_from_git() {
    let repository = format!("--git=file://{}", root().display());
    assert_installs(&TestRig::new(), &[&repository, "sysinit-launcher"]);
}
