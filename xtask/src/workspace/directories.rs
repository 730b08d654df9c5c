//! Where things lie.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// The checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask lies in the workspace")
}

/// A directory for build products, which is made if it is missing.
pub fn target(name: &str) -> PathBuf {
    let directory = root().join("target").join(name);
    let _ = fs::create_dir_all(&directory);
    directory
}

/// Where privately unpacked tools lie. Checkouts can share them through `SYSINIT_TOOLS`.
pub fn tools() -> PathBuf {
    std::env::var_os("SYSINIT_TOOLS").map_or_else(|| target("tools"), PathBuf::from)
}

/// The launcher's cache for tests and benchmarks: `LAUNCHER_CACHE`, or else one below `target`.
pub fn cache() -> PathBuf {
    std::env::var_os("LAUNCHER_CACHE").map_or_else(|| target("cache"), PathBuf::from)
}

/// The directory of cargo's own commands and downloads.
pub fn cargo_home() -> Option<PathBuf> {
    match std::env::var_os("CARGO_HOME") {
        Some(home) => Some(home.into()),
        None => Some(std::env::home_dir()?.join(".cargo")),
    }
}

/// What lies in `directory`, sorted. A directory that cannot be read counts as empty.
pub fn entries(directory: &Path) -> Vec<PathBuf> {
    let Ok(items) = directory.read_dir() else {
        return Vec::new();
    };
    let mut paths: Vec<PathBuf> = items.flatten().map(|item| item.path()).collect();
    paths.sort();
    paths
}

/// Keeps other threads and processes out of the work called `name`, until the file is dropped.
pub fn lock(name: &str) -> Result<File> {
    fs::create_dir_all(tools())?;
    let path = tools().join(format!("{name}.lock"));
    // The tools may be another user's, and a lock needs no right to write.
    let file = File::open(&path)
        .or_else(|_| File::create(&path))
        .with_context(|| format!("cannot create {}", path.display()))?;
    file.lock()?;
    Ok(file)
}
