//! Builds the launcher's built-in init for each of the three architectures. The binaries are
//! committed to git in `launcher/inits`, so this module also detects when they are older than their
//! sources.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use super::cross;
use crate::workspace::{cargo, read, root, run};

/// Returns the directory of the prebuilt init binaries, which are committed to git and embedded in
/// the launcher.
fn directory() -> PathBuf {
    root().join("launcher/inits")
}

/// Returns the path of the prebuilt init binary for `arch`, which is committed to git.
pub fn committed(arch: Arch) -> PathBuf {
    directory().join(format!("init-{arch}"))
}

/// Fails if the init binaries that are committed to git were not built from the current sources.
pub fn check() -> Result<()> {
    let recorded = fs::read_to_string(directory().join("sources.blake3"))?;
    ensure!(
        recorded == fingerprint()?,
        "the committed inits are stale; run `cargo xtask init`"
    );
    Ok(())
}

/// Builds the launcher's built-in init from source, and returns the binary's path.
pub fn build(arch: Arch) -> Result<PathBuf> {
    run(cross::guest_cargo(&["build", "--quiet", "--package", "init-bin"], arch)?.arg("--locked"))?;
    Ok(cross::guest_output_dir(arch).join("init"))
}

/// Rebuilds the init binaries that are committed to git, and records a hash of the sources that
/// they were built from.
pub fn update() -> Result<()> {
    for &arch in Arch::ALL {
        let size = fs::copy(build(arch)?, committed(arch))?;
        println!("init-{arch}: {size} bytes");
    }
    Ok(fs::write(
        directory().join("sources.blake3"),
        fingerprint()?,
    )?)
}

/// Returns what the file `sources.blake3` should contain: one hash of the init's sources, cargo
/// profile and locked dependencies, followed by a hash of each prebuilt init binary.
fn fingerprint() -> Result<String> {
    let mut hasher = blake3::Hasher::new();
    for file in source_files()? {
        hasher.update(file.strip_prefix(root())?.as_os_str().as_encoded_bytes());
        hasher.update(&fs::read(&file)?);
    }
    hasher.update(profiles()?.as_bytes());
    hasher.update(dependencies()?.as_bytes());

    let mut text = format!("{}  sources\n", hasher.finalize());
    for &arch in Arch::ALL {
        let hash = blake3::hash(&fs::read(committed(arch))?);
        text += &format!("{hash}  init-{arch}\n");
    }
    Ok(text)
}

fn source_files() -> Result<BTreeSet<PathBuf>> {
    let mut files = BTreeSet::new();
    for name in [
        "xtask/src/build/cross.rs",
        "init-bin/Cargo.toml",
        "init-bin/src",
        "sysinit/src",
    ] {
        add_files(&root().join(name), &mut files)?;
    }
    Ok(files)
}

fn add_files(path: &Path, files: &mut BTreeSet<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        files.insert(path.to_owned());
    } else if !path.ends_with("harness") {
        // The `harness` directory is skipped, because the launcher's built-in init is compiled
        // without the test harness.
        for item in fs::read_dir(path)? {
            add_files(&item?.path(), files)?;
        }
    }
    Ok(())
}

/// Returns the end of the workspace's `Cargo.toml`, which defines the cargo profiles `release` and
/// `guest`.
fn profiles() -> Result<String> {
    let manifest = fs::read_to_string(root().join("Cargo.toml"))?;
    let (_, profiles) = manifest
        .split_once("[profile.release]")
        .context("no release profile")?;
    Ok(profiles.into())
}

/// Returns the features, name and version of each crate that is compiled into the init.
fn dependencies() -> Result<String> {
    let mut tree = cargo();
    tree.args(["tree", "--locked", "--package=init-bin", "--edges=normal"])
        .args(["--prefix=none", "--format={f}|{p}"])
        .args(["--target", cross::guest_target(Arch::Amd64)]);
    // `cargo tree` prints a path after each of the workspace's own packages. Remove the path, so
    // that the result does not depend on where the checkout is.
    let without_path = |line: &str| line.split(" (").next().unwrap_or(line).to_owned();
    Ok(read(&mut tree)?.lines().map(without_path).collect())
}
