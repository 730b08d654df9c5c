//! The directories of the checkout, its build output, its tools and its cache.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// Returns the root of the checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask is in the workspace")
}

/// Returns the directory `target/NAME`, and creates it if it is missing.
pub fn target(name: &str) -> PathBuf {
    let directory = root().join("target").join(name);
    let _ = fs::create_dir_all(&directory);
    directory
}

/// Returns the directory for tools that xtask downloads and unpacks, instead of installing them on
/// the host. Several checkouts can share one such directory through `SYSINIT_TOOLS`.
pub fn tools() -> PathBuf {
    std::env::var_os("SYSINIT_TOOLS").map_or_else(|| target("tools"), PathBuf::from)
}

/// Returns the launcher's cache for tests and benchmarks: `LAUNCHER_CACHE`, or else `target/cache`.
pub fn cache() -> PathBuf {
    std::env::var_os("LAUNCHER_CACHE").map_or_else(|| target("cache"), PathBuf::from)
}

/// Returns cargo's home directory, which holds its installed commands and downloads.
pub fn cargo_home() -> Option<PathBuf> {
    match std::env::var_os("CARGO_HOME") {
        Some(home) => Some(home.into()),
        None => Some(std::env::home_dir()?.join(".cargo")),
    }
}

/// Returns the sorted paths of the entries in `directory`. An unreadable directory counts as empty.
pub fn entries(directory: &Path) -> Vec<PathBuf> {
    let Ok(items) = directory.read_dir() else {
        return Vec::new();
    };
    let mut paths: Vec<PathBuf> = items.flatten().map(|item| item.path()).collect();
    paths.sort();
    paths
}

/// Takes the exclusive lock called `name`, across threads and processes. Dropping the returned file
/// releases the lock.
pub fn lock(name: &str) -> Result<File> {
    fs::create_dir_all(tools())?;
    let path = tools().join(format!("{name}.lock"));
    // Open an existing lock file read-only. It may belong to another user who shares the tools
    // directory, and `flock` needs no write permission.
    let file = File::open(&path)
        .or_else(|_| File::create(&path))
        .with_context(|| format!("cannot create {}", path.display()))?;
    file.lock()?;
    Ok(file)
}
