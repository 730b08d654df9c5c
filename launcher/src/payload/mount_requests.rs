//! Collecting the host directories to mount in the guest: those that flags name, and those that
//! `go test` or cargo needs.

use std::path::{Path, PathBuf};

use super::guest_fs::{
    KERNEL_DIRECTORIES, MountImportance, MountRequest, MountRequests, MountRole, MountSupport,
    normalize,
};
use crate::error::{Context, Error, Result};
use crate::inspect::runner::TestToolRequirements;
use crate::settings::{Access, FileSpec, Share};
use crate::sources::RootFs;
use crate::tree::{FileTree, TreeFormat};

/// The guest's system directories. The launcher never mounts a host directory on one of these paths
/// unless the user asks for that.
pub const SYSTEM_DIRECTORIES: [&str; 7] =
    ["/", "/dev", "/proc", "/sys", "/run", "/tmp", "/.sysinit"];

/// The host directories that one run mounts in the guest, and its working directory. Symbolic links
/// in the host paths are resolved.
pub struct HostDirectories {
    pub requests: MountRequests,
    /// The paths that the user typed for mounted directories, where symbolic links make them differ
    /// from the canonical paths. The guest gets a link for each.
    pub aliases: Vec<PathAlias>,
    /// The canonical host path of the program's working directory.
    pub working_dir: PathBuf,
    /// How error messages refer to the working directory, such as `-workdir src`.
    pub working_dir_setting: String,
}

/// A second path of a mounted host directory, which leads there through a symbolic link. The guest
/// gets a link from `name` to `target`, so that the path works there too.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct PathAlias {
    pub name: PathBuf,
    /// The canonical path of the directory.
    pub target: PathBuf,
}

impl HostDirectories {
    /// Collects the host directories to mount. `root` is the file system that `-root` names, and
    /// `current_dir` is the launcher's working directory.
    ///
    /// Fails if a directory is missing or unreadable.
    pub fn new(
        spec: &FileSpec,
        root: Option<&RootFs>,
        runner: &TestToolRequirements,
        current_dir: &Path,
        support: MountSupport,
    ) -> Result<Self> {
        let mut directories = Self {
            requests: MountRequests {
                support,
                ..MountRequests::default()
            },
            aliases: Vec::new(),
            working_dir: current_dir.into(),
            working_dir_setting: format!("the current directory {}", current_dir.display()),
        };
        if let Some(root) = root {
            directories.set_root(format!("-root {}", root.name), root.tree.clone());
        } else if spec.host_root {
            directories.set_root("-hostRoot".into(), FileTree::of_host());
        }
        if let Some(workdir) = &spec.workdir {
            let setting = format!("-workdir {}", workdir.display());
            directories.working_dir = readable_directory(workdir)?;
            directories.working_dir_setting = setting.clone();
            directories.add_overlay(workdir, setting, MountImportance::Required)?;
        }
        for (path, demand) in guessed_overlays(spec, runner, current_dir) {
            directories.add_overlay(&path, format!("the directory {}", path.display()), demand)?;
        }
        for share in &spec.shares {
            directories.add_share(share)?;
        }
        // Sort the aliases so that parents come first. The link for `/a` must exist in the guest
        // before `/a/b` is resolved.
        directories.aliases.sort();
        Ok(directories)
    }

    /// Returns the first host directory that can only be mounted over 9p and not be copied: a root
    /// file system, or a writable `-share` directory.
    pub fn first_needing_9p(&self) -> Option<&Path> {
        let shares = self.requests.directories.iter();
        let writable = shares.filter(|request| request.role == MountRole::WritableShare);
        let request = self.requests.root.iter().chain(writable).next()?;
        Some(&request.source.top)
    }

    fn set_root(&mut self, setting: String, source: FileTree) {
        self.requests.root = Some(MountRequest {
            setting,
            source,
            guest: "/".into(),
            role: MountRole::Root,
            demand: MountImportance::Required,
        });
    }

    /// Requests the host's `path` at the same guest path, with the guest's writes discarded.
    fn add_overlay(&mut self, path: &Path, setting: String, demand: MountImportance) -> Result<()> {
        let host = readable_directory(path)?;
        if is_one_of(&host, &KERNEL_DIRECTORIES) {
            let cause = "the guest needs its own";
            return Err(Error::new("share", path.display(), cause));
        }
        self.add_alias(path, &host)?;
        if host.parent().is_some() {
            self.requests.directories.push(MountRequest {
                setting,
                source: FileTree::new(&host, TreeFormat::Plain),
                guest: host,
                role: MountRole::Overlay,
                demand,
            });
        } else if self.requests.root.is_none() {
            self.set_root(setting, FileTree::of_host());
        }
        Ok(())
    }

    fn add_share(&mut self, share: &Share) -> Result<()> {
        let host = readable_directory(&share.host)?;
        let mut setting = format!("-share {}", share.host.display());
        let guest = match &share.guest {
            Some(guest) => {
                setting += &format!(":{}", guest.display());
                normalize(guest)
            }
            None => {
                self.add_alias(&share.host, &host)?;
                host.clone()
            }
        };
        let role = match share.access {
            Access::ReadOnly => MountRole::ReadOnlyShare,
            Access::ReadWrite => {
                setting += ":rw";
                MountRole::WritableShare
            }
        };
        if guest.parent().is_none() {
            let error = Error::new("use", setting, "the guest needs its own /");
            return Err(error.with_remedy("name another path with HOST:GUEST, or use -hostRoot"));
        }
        self.requests.directories.push(MountRequest {
            setting,
            source: FileTree::new(host, TreeFormat::Plain),
            guest,
            role,
            demand: MountImportance::Required,
        });
        Ok(())
    }

    /// Records that the path as the user `typed` it should resolve to `target` in the guest too.
    fn add_alias(&mut self, typed: &Path, target: &Path) -> Result<()> {
        let name = normalize(&std::path::absolute(typed).context("share", typed.display())?);
        // Check that `name` still leads to `target`. `normalize` removes `..` textually, which
        // changes the meaning of a path if a symbolic link precedes the `..`.
        if !target.starts_with(&name) && name.canonicalize().is_ok_and(|real| real == target) {
            let target = target.into();
            self.aliases.push(PathAlias { name, target });
        }
        Ok(())
    }
}

/// Returns the host directories that the program probably expects to see, although the user did not
/// ask for them with a flag.
fn guessed_overlays(
    spec: &FileSpec,
    runner: &TestToolRequirements,
    here: &Path,
) -> Vec<(PathBuf, MountImportance)> {
    let mut overlays: Vec<(PathBuf, MountImportance)> = Vec::new();
    if spec.host_root {
        let tools = tool_directories_below_tmp_and_run().into_iter();
        overlays.extend(tools.map(|directory| (directory, MountImportance::Optional)));
    }
    if let Some(package) = &runner.package {
        overlays.push((package.clone(), MountImportance::Expected));
    }
    for directory in &runner.directories {
        if !is_one_of(directory, &SYSTEM_DIRECTORIES) {
            overlays.push((directory.clone(), MountImportance::Optional));
        }
    }
    let expects_here = spec.host_root || runner.package.is_some();
    if expects_here && !is_one_of(here, &SYSTEM_DIRECTORIES) && !is_in(here, &KERNEL_DIRECTORIES) {
        let is_in_host_root = runner.package.is_none() && !is_in(here, &SYSTEM_DIRECTORIES[1..]);
        let demand = if spec.workdir.is_some() || is_in_host_root {
            MountImportance::Optional
        } else {
            MountImportance::Expected
        };
        overlays.push((here.into(), demand));
    }
    overlays
}

/// Finds the entries of `PATH` that are below `/tmp` or `/run`, and returns their ancestors at the
/// first level: `/tmp/tool` for `/tmp/tool/bin`. The ancestor is returned because a tool's other
/// files are usually near its executables.
fn tool_directories_below_tmp_and_run() -> Vec<PathBuf> {
    let mut directories = Vec::new();
    for entry in std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()) {
        let outermost = entry.ancestors().find(|ancestor| {
            ancestor
                .parent()
                .is_some_and(|parent| is_one_of(parent, &["/tmp", "/run"]))
        });
        if let Some(outermost) = outermost
            && entry.is_dir()
            && outermost.read_dir().is_ok()
        {
            directories.push(outermost.into());
        }
    }
    directories
}

/// Returns the canonical path of `directory`. Fails unless the directory can be listed.
fn readable_directory(directory: &Path) -> Result<PathBuf> {
    let canonical = directory
        .canonicalize()
        .context("share", directory.display())?;
    canonical.read_dir().context("share", directory.display())?;
    Ok(canonical)
}

/// Whether `path` equals one of the paths in `names`.
pub fn is_one_of(path: &Path, names: &[&str]) -> bool {
    names.iter().any(|name| path == Path::new(name))
}

fn is_in(path: &Path, directories: &[&str]) -> bool {
    directories
        .iter()
        .any(|directory| path.starts_with(directory))
}
