//! Fetches glibc versions older than 2.34, and links test programs against them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use super::guests;
use crate::tools::debian;
use crate::workspace::{self, command, read};

const CONDA_CLIENTS: [&str; 3] = ["micromamba", "mamba", "conda"];

/// An old version of glibc, unpacked in its own directory tree.
pub struct OldGlibc {
    arch: Arch,
    /// The directory into which glibc's packages were unpacked.
    pub root: PathBuf,
    /// The directory of the shared libraries.
    shared: PathBuf,
    /// The directory of the C start-up objects, such as `crti.o`.
    objects: PathBuf,
}

impl OldGlibc {
    /// Fetches Debian 11's glibc 2.31.
    pub fn of_bullseye(arch: Arch) -> Result<Self> {
        let root = debian::unpack("bullseye", arch, "libc6-dev", |name| name == "libc6")?;
        let triple = format!("{}-linux-gnu", machine(arch));
        Ok(Self {
            arch,
            shared: root.join("lib").join(&triple),
            objects: root.join("usr/lib").join(&triple),
            root,
        })
    }

    /// Fetches RHEL 8's glibc 2.28, which conda-forge packages as a sysroot.
    pub fn of_rhel(arch: Arch) -> Result<Self> {
        let name = format!("rhel-glibc-{arch}");
        let directory = workspace::tools().join(&name);
        let root = directory.join(format!("{}-conda-linux-gnu/sysroot", machine(arch)));
        let _fetching = workspace::lock(&name)?;
        if !directory.join("whole").exists() {
            let platform = machine(arch).replace("x86_64", "64");
            conda_create(&directory, &format!("sysroot_linux-{platform}=2.28"))?;
            fs::write(directory.join("whole"), "")?;
        }
        Ok(Self {
            arch,
            shared: root.join("lib64"),
            objects: root.join("usr/lib64"),
            root,
        })
    }

    /// Builds `tests/guest/NAME.c` against this glibc. If the program is for another architecture
    /// than the host's, the launcher finds this glibc only through the variable `QEMU_LD_PREFIX`.
    pub fn build(&self, name: &str) -> Result<PathBuf> {
        let shared = self.shared.display();
        let objects = self.objects.display();
        let mut flags = vec![
            "-nostdlib".into(),
            "-Wl,--allow-shlib-undefined".into(),
            format!("{objects}/Scrt1.o"),
            format!("{objects}/crti.o"),
            format!("{shared}/libc.so.6"),
            format!("{objects}/libc_nonshared.a"),
            format!("{objects}/crtn.o"),
        ];
        if self.arch == Arch::Amd64 {
            flags.push(format!("-Wl,-I,{shared}/ld-linux-x86-64.so.2"));
            flags.push(format!("-Wl,-rpath,{shared}"));
        }
        let flags: Vec<&str> = flags.iter().map(String::as_str).collect();
        guests::build(name, self.arch, &flags)
    }
}

fn machine(arch: Arch) -> &'static str {
    match arch {
        Arch::Amd64 => "x86_64",
        Arch::Arm64 => "aarch64",
        _ => unimplemented!("an old glibc for {arch}"),
    }
}

fn conda_create(directory: &Path, package: &str) -> Result<()> {
    let client = CONDA_CLIENTS.into_iter().find_map(workspace::which);
    let client = client.context("RHEL's glibc needs one of micromamba, mamba and conda")?;
    let _ = fs::remove_dir_all(directory);
    let mut create = command(client);
    create.args([
        "create",
        "--yes",
        "--override-channels",
        "--channel=conda-forge",
    ]);
    read(create.arg("--prefix").arg(directory).arg(package))?;
    Ok(())
}
