//! Which host directories the guest sees, where, and what happens to its writes there.

use std::path::{Path, PathBuf};

use super::copies;
use super::directory::{Directory, Importance, Writes, normal};
use crate::error::{Context, Error, Result};
use crate::inspect::runner::Runner;
use crate::settings::{Access, FileSpec, Share};
use crate::tree::Tree;

/// The kernel's own file systems, which nothing of the host's may replace.
const KERNELS: [&str; 3] = ["/dev", "/proc", "/sys"];
/// These stay the guest's own under `-hostRoot` and `-root`.
pub const OWN: [&str; 6] = ["/dev", "/proc", "/sys", "/run", "/tmp", "/.sysinit"];

/// What the guest can mount.
#[derive(Clone, Copy)]
pub struct Means {
    pub has_9p: bool,
    pub has_overlay: bool,
}

#[derive(Default)]
pub struct Layout {
    /// The root that the first mounted directory is, if it is one.
    pub root: Option<Tree>,
    /// There is no overlay for it.
    pub is_root_read_only: bool,
    /// The directories that are mounted, each before those that lie below it. A directory's place
    /// here is the number of its 9p device.
    pub mounted: Vec<Directory>,
    pub copied: Vec<Directory>,
    pub aliases: Vec<Alias>,
    pub working_dir: PathBuf,
}

/// A name that leads to a shown directory through a symbolic link on the host.
#[derive(Debug)]
pub struct Alias {
    pub name: PathBuf,
    pub real: PathBuf,
}

impl Layout {
    /// `root` is that of `-root`.
    pub fn new(
        spec: &FileSpec,
        root: Option<&Tree>,
        runner: &Runner,
        means: Means,
    ) -> Result<Self> {
        let here = std::env::current_dir().unwrap_or_else(|_| "/".into());
        let root = root.cloned().or(spec.host_root.then(Tree::of_host));
        let mut layout = Self {
            is_root_read_only: root.is_some() && !means.has_overlay,
            root,
            ..Self::default()
        };
        let mut directories = Vec::new();
        if let Some(root) = &layout.root {
            directories.push(Directory {
                host: root.top.clone(),
                guest: "/".into(),
                writes: Writes::Vanish,
                importance: Importance::Vital,
            });
        }
        for (path, importance) in overlays(spec, runner, &here) {
            directories.push(layout.overlay(&path, importance)?);
        }
        for share in &spec.shares {
            let share = layout.share(share)?;
            // The user's word on a directory counts for more than the launcher's guess.
            directories.retain(|other| {
                let is_guess_inside =
                    other.writes == Writes::Vanish && other.guest.starts_with(&share.guest);
                !is_guess_inside && other.guest != share.guest
            });
            directories.push(share);
        }
        directories.sort_by(|a, b| a.guest.cmp(&b.guest));
        directories.dedup_by(|later, root| root.is_root() && later.is_root());
        for directory in directories {
            layout.add(directory, means);
        }
        layout.working_dir = match &spec.workdir {
            Some(directory) => directory.canonicalize().context("find", "-workdir")?,
            None => here,
        };
        Ok(layout)
    }

    fn overlay(&mut self, path: &Path, importance: Importance) -> Result<Directory> {
        let real = real_directory(path)?;
        if is_one_of(&real, &KERNELS) {
            return Err(Error::new(
                "share",
                path.display(),
                "the guest needs its own",
            ));
        }
        self.keep_name(path, &real)?;
        Ok(Directory {
            host: real.clone(),
            guest: real,
            writes: Writes::Vanish,
            importance,
        })
    }

    fn share(&mut self, share: &Share) -> Result<Directory> {
        let host = real_directory(&share.host)?;
        let guest = match &share.guest {
            Some(guest) => normal(guest),
            None => {
                self.keep_name(&share.host, &host)?;
                host.clone()
            }
        };
        if is_one_of(&guest, &KERNELS)
            || is_one_of(&guest, &["/", "/init", "/main"])
            || guest.starts_with("/.sysinit")
        {
            let cause = format!("the guest needs its own {}", guest.display());
            let error = Error::new("share", share.host.display(), cause);
            return Err(error.with_remedy("name another place with HOST:GUEST, or use -hostRoot"));
        }
        let writes = match share.access {
            Access::ReadWrite => Writes::Kept,
            Access::ReadOnly => Writes::Refused,
        };
        Ok(Directory {
            host,
            guest,
            writes,
            importance: Importance::Vital,
        })
    }

    /// Has the name that the user gave lead to the `real` directory in the guest too.
    fn keep_name(&mut self, given: &Path, real: &Path) -> Result<()> {
        let name = normal(&std::path::absolute(given).context("share", given.display())?);
        if !real.starts_with(&name) && self.resolve(&name) != real {
            self.aliases.push(Alias {
                name,
                real: real.into(),
            });
        }
        Ok(())
    }

    fn add(&mut self, directory: Directory, means: Means) {
        let is_new_root = directory.is_root() && self.root.is_some();
        if means.has_9p && (directory.writes != Writes::Vanish || means.has_overlay || is_new_root)
        {
            self.mount(directory);
        } else if means.has_9p
            && self.root.is_some()
            && directory.importance == Importance::Vital
            && !copies::fits(&directory)
        {
            self.mount(Directory {
                writes: Writes::Refused,
                ..directory
            });
        } else {
            self.copy(directory);
        }
    }

    fn mount(&mut self, directory: Directory) {
        if !self
            .holder(&directory.guest)
            .is_some_and(|outer| outer.covers(&directory))
        {
            self.mounted.push(directory);
        }
    }

    fn copy(&mut self, directory: Directory) {
        let is_covered = self.copied.iter().any(|outer| outer.covers(&directory));
        if !is_covered
            && (directory.importance == Importance::Vital || copies::is_small(&directory))
        {
            self.copied.push(directory);
        }
    }

    /// The path that an absolute `path` leads to in the guest.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        let path = normal(path);
        for alias in &self.aliases {
            if let Ok(rest) = path.strip_prefix(&alias.name) {
                return normal(&alias.real.join(rest));
            }
        }
        path
    }

    /// The mounted directory that holds the guest's `path`.
    pub fn holder(&self, path: &Path) -> Option<&Directory> {
        Some(&self.mounted[self.holder_number(path)?])
    }

    fn holder_number(&self, path: &Path) -> Option<usize> {
        let is_own = lies_in(path, &OWN);
        self.mounted.iter().rposition(|directory| {
            path.starts_with(&directory.guest) && !(is_own && directory.is_root())
        })
    }

    /// What becomes of a write to the guest's `path`.
    pub fn writes_at(&self, path: &Path) -> Writes {
        self.holder(path)
            .map_or(Writes::Vanish, |directory| directory.writes)
    }

    /// Whether the guest finds the host's own `path` there.
    pub fn shows(&self, path: &Path) -> bool {
        let is_copied = self.is_root_read_only
            && self
                .copied
                .iter()
                .any(|directory| path.starts_with(&directory.guest));
        !is_copied
            && self
                .holder(path)
                .is_some_and(|directory| directory.host == directory.guest)
    }

    /// Whether the guest has something at `path`, in a root that is not the host's.
    pub fn is_in_foreign_root(&self, path: &Path) -> bool {
        self.holder(path)
            .is_some_and(|directory| directory.is_root() && directory.host != directory.guest)
            && self.root.as_ref().is_some_and(|root| root.has(path))
    }

    /// Whether the guest has something at `path`, though the job puts nothing there.
    pub fn has(&self, path: &Path) -> bool {
        (self.shows(path) && path.symlink_metadata().is_ok()) || self.is_in_foreign_root(path)
    }

    /// Whether `path` lies in a root without an overlay.
    pub fn is_read_only_root(&self, path: &Path) -> bool {
        self.is_root_read_only && self.holder(path).is_some_and(Directory::is_root)
    }

    /// Whether a file at `path` in the initramfs would be hidden by a mount.
    pub fn hides(&self, path: &Path) -> bool {
        self.holder(path).is_some() || lies_in(path, &KERNELS)
    }

    /// Where the overlay that holds `path` keeps what has changed there, or else `path`.
    pub fn changes(&self, path: &Path) -> PathBuf {
        match self.holder_number(path) {
            _ if self.is_read_only_root(path) => path.into(),
            Some(0) if self.root.is_some() => {
                let real = self.root.as_ref().and_then(|root| root.place_of(path));
                normal(&upper(0).join(self.mounted[0].below(real.as_deref().unwrap_or(path))))
            }
            Some(number) if self.mounted[number].writes == Writes::Vanish => {
                normal(&upper(number).join(self.mounted[number].below(path)))
            }
            _ => path.into(),
        }
    }
}

/// Where the 9p device `number` is mounted, for an overlay to lie on it.
pub fn lower(number: usize) -> PathBuf {
    format!("/.sysinit/lower{number}").into()
}

/// Where the overlay on the 9p device `number` keeps its changes.
pub fn upper(number: usize) -> PathBuf {
    format!("/.sysinit/upper{number}").into()
}

/// The directories whose writes vanish.
fn overlays(spec: &FileSpec, runner: &Runner, here: &Path) -> Vec<(PathBuf, Importance)> {
    let is_own = |directory: &Path| is_one_of(directory, &OWN) || directory == Path::new("/");
    let mut overlays: Vec<(PathBuf, Importance)> = Vec::new();
    if spec.host_root {
        for directory in hidden_tools() {
            overlays.push((directory, Importance::Handy));
        }
    }
    if let Some(directory) = &spec.workdir {
        overlays.push((directory.clone(), Importance::Vital));
    }
    if let Some(directory) = &runner.package {
        overlays.push((directory.clone(), Importance::Vital));
    }
    for directory in runner
        .directories
        .iter()
        .filter(|directory| !is_own(directory))
    {
        overlays.push((directory.clone(), Importance::Handy));
    }
    let shows_here = spec.host_root || runner.package.is_some();
    if shows_here && !is_own(here) && !lies_in(here, &KERNELS) {
        // The host's root shows it anyway.
        let is_shown = runner.package.is_none() && !lies_in(here, &OWN);
        let importance = if spec.workdir.is_some() || is_shown {
            Importance::Handy
        } else {
            Importance::Vital
        };
        overlays.push((here.into(), importance));
    }
    overlays
}

/// The directories directly below `/tmp` and `/run` that hold a directory of `PATH`. A tool's other
/// files lie near it.
fn hidden_tools() -> Vec<PathBuf> {
    let mut tops = Vec::new();
    for directory in std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()) {
        let top = directory.ancestors().find(|top| {
            top.parent()
                .is_some_and(|parent| is_one_of(parent, &["/tmp", "/run"]))
        });
        if let Some(top) = top
            && directory.is_dir()
            && top.read_dir().is_ok()
        {
            tops.push(top.into());
        }
    }
    tops
}

fn real_directory(directory: &Path) -> Result<PathBuf> {
    let real = directory
        .canonicalize()
        .context("share", directory.display())?;
    real.read_dir().context("share", directory.display())?;
    Ok(real)
}

fn is_one_of(path: &Path, names: &[&str]) -> bool {
    names.iter().any(|name| path == Path::new(name))
}

fn lies_in(path: &Path, directories: &[&str]) -> bool {
    directories
        .iter()
        .any(|directory| path.starts_with(directory))
}
