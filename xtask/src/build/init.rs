//! Builds the three committed inits, and detects when they are stale.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use super::cross;
use crate::workspace::{cargo, read, root, run};

/// Returns the directory of the committed inits.
fn directory() -> PathBuf {
    root().join("launcher/inits")
}

/// Returns the path of the committed init for `arch`.
pub fn committed(arch: Arch) -> PathBuf {
    directory().join(format!("init-{arch}"))
}

/// Fails if the committed inits were not built from the current sources.
pub fn check() -> Result<()> {
    let recorded = fs::read_to_string(directory().join("sources.blake3"))?;
    ensure!(
        recorded == fingerprint()?,
        "the committed inits are stale; run `cargo xtask init`"
    );
    Ok(())
}

/// Builds the stock init, and returns its path.
pub fn build(arch: Arch) -> Result<PathBuf> {
    run(cross::guest_cargo(&["build", "--quiet", "--package", "init-bin"], arch)?.arg("--locked"))?;
    Ok(cross::guest_output_dir(arch).join("init"))
}

/// Rebuilds the committed inits, and records what they were built from.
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

/// Returns the content of `sources.blake3`: one hash of the init's sources, profile and locked
/// dependencies, followed by a hash of each committed init.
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
        // The stock init is built without the harness.
        for item in fs::read_dir(path)? {
            add_files(&item?.path(), files)?;
        }
    }
    Ok(())
}

/// Returns the end of the workspace's manifest, which holds the profiles `release` and `guest`.
fn profiles() -> Result<String> {
    let manifest = fs::read_to_string(root().join("Cargo.toml"))?;
    let (_, profiles) = manifest
        .split_once("[profile.release]")
        .context("no release profile")?;
    Ok(profiles.into())
}

/// Returns the features, name and version of each crate in the init.
fn dependencies() -> Result<String> {
    let mut tree = cargo();
    tree.args(["tree", "--locked", "--package=init-bin", "--edges=normal"])
        .args(["--prefix=none", "--format={f}|{p}"])
        .args(["--target", cross::guest_target(Arch::Amd64)]);
    // `cargo tree` prints a path after each of the workspace's own packages.
    let without_path = |line: &str| line.split(" (").next().unwrap_or(line).to_owned();
    Ok(read(&mut tree)?.lines().map(without_path).collect())
}
