//! The cache's directory: finding it, making it, and standing in for it.

use std::fs;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::names::{self, MARK};
use crate::settings::units;

use crate::error::{Context, Error, Result};
use crate::host::ScratchDir;

/// The version of the layout and of every format in it. Another version has another directory.
const VERSION: u32 = 1;
const DEFAULT_LIMIT: u64 = 4 << 30;
const MARK_TEXT: &str =
    "Signature: 8a477f597d28d172789f06886806bc55\n# Made by sysinit's launcher. Safe to delete.\n";

/// The user's cache, or a temporary stand-in for one that cannot be written.
pub struct Cache {
    pub(super) root: PathBuf,
    /// In bytes.
    pub(super) limit: u64,
    stand_in: Option<StandIn>,
    /// The user's cache, where a stand-in may still read it.
    pub(super) readable: Option<PathBuf>,
}

struct StandIn {
    /// What is wrong with the user's cache.
    reason: Error,
    _directory: ScratchDir,
}

impl Cache {
    /// Opens the cache in `parent`, or by default in `LAUNCHER_CACHE` or the XDG cache directory.
    pub fn open(parent: Option<&Path>) -> Result<Self> {
        let limit = limit()?;
        match Self::directory(parent).and_then(|root| prepare(&root).map(|()| root)) {
            Ok(root) => Ok(Self {
                root,
                limit,
                stand_in: None,
                readable: None,
            }),
            Err(reason) => Self::temporary(parent, reason),
        }
    }

    /// A cache for this run alone, because of `reason`.
    pub fn temporary(parent: Option<&Path>, reason: Error) -> Result<Self> {
        let readable = Self::directory(parent)
            .ok()
            .filter(|root| is_own_directory(root));
        let scratch = ScratchDir::new()?;
        Ok(Self {
            root: scratch.path().into(),
            limit: u64::MAX,
            stand_in: Some(StandIn {
                reason,
                _directory: scratch,
            }),
            readable,
        })
    }

    /// The marked subdirectory. Each user has one, so that users can share `LAUNCHER_CACHE`.
    pub fn directory(parent: Option<&Path>) -> Result<PathBuf> {
        let parent = match parent {
            Some(parent) => parent.into(),
            None => default_parent()?,
        };
        let name = format!(
            "launcher-v{VERSION}-{}",
            rustix::process::geteuid().as_raw()
        );
        std::path::absolute(parent.join(name)).context("find the cache", parent.display())
    }

    /// Where the cache is.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Why nothing is kept beyond this run, if that is so.
    pub fn unusable(&self) -> Option<&Error> {
        self.stand_in.as_ref().map(|stand_in| &stand_in.reason)
    }

    /// Whether the cache lies in memory, as on a tmpfs.
    pub fn is_in_memory(&self) -> bool {
        const TMPFS: rustix::fs::FsWord = 0x0102_1994;
        rustix::fs::statfs(&self.root).is_ok_and(|disk| disk.f_type == TMPFS)
    }

    /// How many more bytes the cache's disk takes.
    pub fn free_space(&self) -> u64 {
        rustix::fs::statvfs(&self.root)
            .map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }
}

fn default_parent() -> Result<PathBuf> {
    let variable = |name: &str| PathBuf::from(std::env::var_os(name).unwrap_or_default());
    let named = variable("LAUNCHER_CACHE");
    if !named.as_os_str().is_empty() {
        return Ok(named);
    }
    let xdg = variable("XDG_CACHE_HOME");
    if xdg.is_absolute() {
        return Ok(xdg.join("sysinit"));
    }
    match std::env::home_dir() {
        Some(home) => Ok(home.join(".cache/sysinit")),
        None => Err(Error::new(
            "find",
            "the cache",
            "neither LAUNCHER_CACHE nor HOME is set",
        )),
    }
}

/// The size that `LAUNCHER_CACHE_SIZE` allows.
fn limit() -> Result<u64> {
    match std::env::var("LAUNCHER_CACHE_SIZE") {
        Ok(text) if !text.is_empty() => units::size(&text).context("use", "LAUNCHER_CACHE_SIZE"),
        _ => Ok(DEFAULT_LIMIT),
    }
}

fn is_own_directory(path: &Path) -> bool {
    fs::symlink_metadata(path)
        .is_ok_and(|found| found.is_dir() && found.uid() == rustix::process::geteuid().as_raw())
}

/// Makes the subdirectory, or checks that the one that is there is ours.
fn prepare(root: &Path) -> Result<()> {
    let refuse = |cause: &str| Err(Error::new("use the cache", root.display(), cause));
    if let Some(parent) = root.parent() {
        fs::create_dir_all(parent).context("make the cache", parent.display())?;
    }
    match fs::DirBuilder::new().mode(0o700).create(root) {
        Err(cause) if cause.kind() != std::io::ErrorKind::AlreadyExists => {
            return Err(Error::new("use the cache", root.display(), cause));
        }
        _ => {}
    }
    let found = fs::symlink_metadata(root).context("use the cache", root.display())?;
    if !is_own_directory(root) {
        return refuse("it is not a directory that this user owns");
    }
    rustix::fs::access(root, rustix::fs::Access::WRITE_OK)
        .context("write to the cache", root.display())?;
    if found.mode() & 0o077 != 0 {
        fs::set_permissions(root, fs::Permissions::from_mode(0o700))
            .context("protect the cache", root.display())?;
    }
    if !fs::read(root.join(MARK)).is_ok_and(|text| text == MARK_TEXT.as_bytes()) {
        // Another launcher may be just ahead of this one, so only names that no launcher makes
        // count as foreign.
        let mut items = fs::read_dir(root)
            .context("read the cache", root.display())?
            .flatten();
        if !root.join(MARK).exists() && items.any(|item| !names::is_ours(&item.file_name())) {
            return refuse("it holds files that the launcher did not make");
        }
        fs::write(root.join(MARK), MARK_TEXT).context("write to the cache", root.display())?;
    }
    Ok(())
}
