//! Fake kernels that consist only of headers. They are enough for tests that use the launcher's
//! `-check`, which finds and reads a kernel as a run would, but does not boot it.

use std::process::Command;

use xtask::fuzz::samples::{compressed, elf, kernel};

use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig};

/// Writes a fake kernel to the path `image`, and one module for that kernel below the directory
/// `modules`. `release` is the kernel's version, such as `6.6.1`.
pub fn write(rig: &TestRig, image: &str, modules: &str, release: &str) {
    rig.write(
        image,
        compressed::by("gzip -n", &kernel::vmlinux(release)).unwrap(),
    );
    add_module(rig, modules, release, "first");
}

pub fn add_module(rig: &TestRig, modules: &str, release: &str, name: &str) {
    let info = format!("name={name}\0vermagic={release} SMP\0");
    let module = elf::file(Arch::Amd64, &[], info.as_bytes());
    rig.write(&format!("{modules}/{release}/kernel/{name}.ko"), module);
}

/// Writes `NAME.tar`, an archive of a fake kernel in the usual layout, and returns its bytes.
pub fn archive(rig: &TestRig, name: &str, release: &str) -> Vec<u8> {
    write(
        rig,
        &format!("{name}/boot/vmlinuz"),
        &format!("{name}/lib/modules"),
        release,
    );
    rig.shell(&format!("tar -C {name} -cf {name}.tar ."));
    std::fs::read(rig.path(&format!("{name}.tar"))).unwrap()
}

/// Returns a launcher command with a cache and a Docker configuration that are private to this
/// test, and with no proxy variables.
pub fn launcher(rig: &TestRig, flags: &str) -> Command {
    let mut launcher = rig.launcher(&format!("-nokvm {flags}"));
    launcher
        .env("LAUNCHER_CACHE", rig.path("cache"))
        .env("DOCKER_CONFIG", rig.path("docker"));
    for name in ["https_proxy", "all_proxy", "no_proxy"] {
        launcher.env_remove(name).env_remove(name.to_uppercase());
    }
    launcher
}

pub fn check(rig: &TestRig, flags: &str) -> Command {
    launcher(rig, &format!("-check {flags}"))
}

/// Returns the value in one row of the table that the launcher's `-check` has printed. `name` is
/// the row's label.
#[track_caller]
pub fn row(ran: &CommandOutput, name: &str) -> String {
    let findings = ran.ok();
    let row = findings
        .lines()
        .find_map(|line| line.trim().strip_prefix(&format!("{name} ")));
    row.unwrap_or_else(|| panic!("no {name} in {findings}"))
        .trim()
        .into()
}

/// Runs the `-check` command, and returns the kernel release and the number of modules that it
/// reports, as in `6.6.1 1`.
#[track_caller]
pub fn release_and_module_count(check: &mut Command) -> String {
    let ran = check.run();
    let first_word = |name| row(&ran, name).split([' ', ',']).next().unwrap().to_owned();
    format!("{} {}", first_word("release"), first_word("modules"))
}

/// Runs the launcher with `flags`, which the caller expects it to refuse before any guest boots.
pub fn run_refused(rig: &TestRig, flags: &str) -> CommandOutput {
    launcher(rig, &format!("{flags} /bin/true")).run()
}

/// Lists the entries in this test's private launcher cache that hold a download or an unpacked
/// archive.
pub fn cached_sources(rig: &TestRig) -> String {
    rig.shell("ls cache/* | grep -E '^(tree|name|download|launcher)-[^.]*$' || true")
}
