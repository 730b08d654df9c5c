//! Kernels that are only headers. `-check` finds and reads one as a run would, and boots nothing.

use std::process::Command;

use xtask::fuzz::samples::{compressed, elf, kernel};

use crate::rig::{Arch, Ran, Rig, Run};

/// Writes an image of this `release`, and one module for it.
pub fn write(rig: &Rig, image: &str, modules: &str, release: &str) {
    rig.write(
        image,
        compressed::by("gzip -n", &kernel::vmlinux(release)).unwrap(),
    );
    add_module(rig, modules, release, "first");
}

pub fn add_module(rig: &Rig, modules: &str, release: &str, name: &str) {
    let info = format!("name={name}\0vermagic={release} SMP\0");
    let module = elf::file(Arch::Amd64, &[], info.as_bytes());
    rig.write(&format!("{modules}/{release}/kernel/{name}.ko"), module);
}

/// The archive `NAME.tar` of a kernel in the usual layout.
pub fn archive(rig: &Rig, name: &str, release: &str) -> Vec<u8> {
    write(
        rig,
        &format!("{name}/boot/vmlinuz"),
        &format!("{name}/lib/modules"),
        release,
    );
    rig.shell(&format!("tar -C {name} -cf {name}.tar ."));
    std::fs::read(rig.path(&format!("{name}.tar"))).unwrap()
}

/// The launcher with a cache, Docker settings and proxies of the rig's own.
pub fn launcher(rig: &Rig, flags: &str) -> Command {
    let mut launcher = rig.launcher(&format!("-nokvm {flags}"));
    launcher
        .env("LAUNCHER_CACHE", rig.path("cache"))
        .env("DOCKER_CONFIG", rig.path("docker"));
    for name in ["https_proxy", "all_proxy", "no_proxy"] {
        launcher.env_remove(name).env_remove(name.to_uppercase());
    }
    launcher
}

pub fn check(rig: &Rig, flags: &str) -> Command {
    launcher(rig, &format!("-check {flags}"))
}

/// The row `name` of what `-check` has found.
#[track_caller]
pub fn row(ran: &Ran, name: &str) -> String {
    let findings = ran.ok();
    let row = findings
        .lines()
        .find_map(|line| line.trim().strip_prefix(&format!("{name} ")));
    row.unwrap_or_else(|| panic!("no {name} in {findings}"))
        .trim()
        .into()
}

/// The release, and the number of modules.
#[track_caller]
pub fn found(check: &mut Command) -> String {
    let ran = check.run();
    let first_word = |name| row(&ran, name).split([' ', ',']).next().unwrap().to_owned();
    format!("{} {}", first_word("release"), first_word("modules"))
}

/// A run that fails before its boot.
pub fn refused(rig: &Rig, flags: &str) -> Ran {
    launcher(rig, &format!("{flags} /bin/true")).run()
}

/// The entries of the rig's cache that hold what has been fetched or unpacked.
pub fn kept(rig: &Rig) -> String {
    rig.shell("ls cache/* | grep -E '^(tree|name|download|launcher)-[^.]*$' || true")
}
