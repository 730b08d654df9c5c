//! Builds sysinit's examples, and supplies the launcher arguments that boot each one.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, bail};
use sysinit_launcher::Arch;

use super::{artifact, cross, guests, init};
use crate::tools::compiler::CCompilerPackages;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, command, read};

/// The names of the sysinit examples for which [`arguments`] can set up a launcher command.
pub const NAMES: [&str; 6] = [
    "minimal",
    "custom",
    "test_binary",
    "switch_root",
    "endings",
    "ebpf",
];
/// The names of the example inits that build without any feature.
pub const FREESTANDING: [&str; 8] = [
    "minimal",
    "appliance",
    "boot",
    "microvm",
    "supervisor",
    "custom",
    "switch_root",
    "endings",
];

/// The init that needs the feature `alloc`.
pub const WITH_ALLOC: &str = "with_alloc";

/// Builds one of `sysinit`'s examples without `std`.
pub fn build(name: &str, arch: Arch) -> Result<PathBuf> {
    let mut cargo = cross::guest_cargo(&["build", "--package", "sysinit"], arch)?;
    if name == WITH_ALLOC {
        cargo.arg("--features=alloc");
    }
    read(cargo.args(["--example", name]))?;
    Ok(cross::guest_output_dir(arch).join("examples").join(name))
}

/// Builds one of `sysinit`'s examples with `std`, by `cargo build` or `cargo test --no-run`.
pub fn build_with_std(subcommand: &[&str], name: &str, arch: Arch) -> Result<PathBuf> {
    let linker = format!("-Clinker={}", CCompilerPackages::of(arch).install()?);
    let target = cross::guest_target(arch).replace("musl", "gnu");
    let mut cargo = cross::cargo(subcommand, &target, "std,test", &[linker])?;
    artifact::executable(cargo.args(["--package=sysinit", "--features=std", "--example", name]))
}

/// Builds the sysinit example `name`, and adds the arguments that run it to the `launcher` command.
pub fn arguments(launcher: &mut Command, name: &str, arch: Arch) -> Result<()> {
    packages::install(&[DebianPackage::qemu(arch)])?;
    let name = name.replace('-', "_");
    match name.as_str() {
        "minimal" | "endings" => {
            launcher.arg("-standalone").arg(build(&name, arch)?);
        }
        "test_binary" => {
            let tests = build_with_std(&["test", "--no-run"], &name, arch)?;
            launcher.arg("-standalone").arg(tests);
        }
        "custom" => {
            launcher.args(["-addModule", "dummy"]);
            launcher.arg("-init").arg(build(&name, arch)?);
            launcher.arg(guests::probe(arch)?);
            launcher.args(["read", "/proc/sys/kernel/hostname"]);
            launcher.args(["+", "list", "/sys/class/net"]);
            launcher.args(["+", "read", "/proc/mounts"]);
        }
        "switch_root" => {
            launcher.args(["-addModule", "ext4", "-append", "root=/dev/vda"]);
            launcher.arg("-disk").arg(root_disk(arch)?);
            launcher.arg("-standalone").arg(build(&name, arch)?);
        }
        "ebpf" => {
            launcher.arg(guests::build(&name, arch, &["-static"])?);
        }
        _ => bail!(
            "there is no example {name}; there are {}, boot, supervisor, microvm and harness",
            NAMES.join(", ")
        ),
    }
    Ok(())
}

/// Builds an ext4 disk image that contains the launcher's built-in init, and a hello-world program
/// as `/main`.
fn root_disk(arch: Arch) -> Result<PathBuf> {
    packages::install(&[DebianPackage::new("e2fsprogs", "mke2fs")])?;
    let tree = tempfile::tempdir()?;
    let install =
        |file: PathBuf, name: &str| read(command("install").arg(file).arg(tree.path().join(name)));
    fs::create_dir(tree.path().join("sbin"))?;
    install(init::committed(arch), "sbin/init")?;
    install(guests::build("hello", arch, &["-static"])?, "main")?;

    let image = workspace::target("examples").join(format!("root-{arch}.img"));
    let mut mke2fs = command("mke2fs");
    mke2fs.args(["-qF", "-t", "ext4", "-d"]).arg(tree.path());
    read(mke2fs.arg(&image).arg("8M"))?;
    Ok(image)
}
