//! Finding the kernel modules in a directory.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::modinfo;
use crate::error::{Context, Error, Result};
use crate::limits;
use crate::tree::is_reserved;

/// The result of searching a directory for kernel modules. All paths are relative to that
/// directory.
#[derive(Default)]
pub struct ModulePaths {
    pub modules: Vec<PathBuf>,
    /// The directories that were searched.
    pub directories: Vec<PathBuf>,
}

/// Finds the modules in `directory`, which is the module directory of one release or a build tree.
/// If two modules have the same name, the module that takes precedence comes later.
///
/// The path `directory` must not contain a symbolic link.
pub fn modules_in(directory: &Path) -> Result<ModulePaths> {
    let mut found = match std::fs::read_to_string(directory.join("modules.order")) {
        // A kernel build tree is too large to search, so take its modules from `modules.order`.
        // Since Linux 6.2 that list names `.o` files, so replace the extension.
        Ok(list) if directory.join("Makefile").exists() => ModulePaths {
            modules: list
                .lines()
                .map(|line| Path::new(line).with_extension("ko"))
                .collect(),
            directories: Vec::new(),
        },
        _ => {
            let mut search = ModuleSearch {
                root: directory,
                entered: HashSet::new(),
                found: ModulePaths::default(),
            };
            search.enter(Path::new(""), directory)?;
            search.found
        }
    };
    // As in modprobe, a module in `updates` takes precedence over the kernel's own module.
    found
        .modules
        .sort_by(|a, b| (a.starts_with("updates"), a).cmp(&(b.starts_with("updates"), b)));
    Ok(found)
}

/// The state of a recursive search for kernel modules. The search follows symbolic links to
/// directories, since on NixOS a module directory consists of such links.
struct ModuleSearch<'a> {
    root: &'a Path,
    /// The canonical paths of the directories that have been searched, so that none is searched
    /// twice.
    entered: HashSet<PathBuf>,
    found: ModulePaths,
}

impl ModuleSearch<'_> {
    /// Searches the directory whose path relative to `root` is `name`, and whose canonical path is
    /// `real`.
    fn enter(&mut self, name: &Path, real: &Path) -> Result<()> {
        if !self.entered.insert(real.into()) {
            return Ok(());
        }
        self.found.directories.push(name.into());
        let mut links: Vec<PathBuf> = Vec::new();
        for item in real
            .read_dir()
            .context("read the modules in", real.display())?
            .flatten()
        {
            let path = name.join(item.file_name());
            self.check_limits(&path)?;
            let Ok(kind) = item.file_type() else { continue };
            if is_reserved(&item.file_name()) {
                continue;
            }
            if kind.is_dir() {
                self.enter(&path, &item.path())?;
            } else if modinfo::name_of(&path).is_some() && path.to_str().is_some() {
                self.found.modules.push(path);
            } else if kind.is_symlink() {
                links.push(item.file_name().into());
            }
        }
        // If two links resolve to the same directory, only the first is searched. Sort the links,
        // so that the resulting paths do not depend on the order of `readdir`.
        links.sort();
        for link in links {
            if let Some(target) = self.link_target(real, &link) {
                self.enter(&name.join(link), &target)?;
            }
        }
        Ok(())
    }

    /// Returns the target of the link `name` in `directory`, if the target is a directory that
    /// should be searched.
    fn link_target(&self, directory: &Path, name: &Path) -> Option<PathBuf> {
        // Skip `build` and `source`, which point to whole kernel source trees.
        if name == Path::new("build") || name == Path::new("source") {
            return None;
        }
        let target = directory.join(name).canonicalize().ok()?;
        // Skip a link to an ancestor directory, which would lead to the modules of other kernel
        // releases. Also skip a link into `root`, since its target is searched under its real name.
        let is_ancestor = directory.starts_with(&target) || self.root.starts_with(&target);
        let is_inside = target.starts_with(self.root);
        (!is_ancestor && !is_inside && target.read_dir().is_ok()).then_some(target)
    }

    fn check_limits(&self, path: &Path) -> Result<()> {
        let count = self.found.modules.len().max(self.entered.len());
        if count > limits::FILES || path.iter().count() > limits::DEPTH {
            let cause = format!(
                "it holds over {} modules, or nests over {} deep",
                limits::FILES,
                limits::DEPTH
            );
            return Err(Error::new(
                "read the modules in",
                self.root.display(),
                cause,
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    /// Creates `files` with their parents in a new temporary directory.
    fn directory_with(files: &[(&str, &str)]) -> tempfile::TempDir {
        let directory = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = directory.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        directory
    }

    fn modules(directory: &Path) -> Vec<PathBuf> {
        let found = modules_in(&directory.canonicalize().unwrap());
        found.unwrap().modules
    }

    #[test]
    fn a_module_in_updates_takes_precedence() {
        let files = ["kernel/a.ko.xz", "weak/a.ko", "updates/a.ko"];
        let directory = directory_with(&files.map(|name| (name, "")));
        assert_eq!(modules(directory.path()), files.map(PathBuf::from));
    }

    #[test]
    fn a_build_tree_is_read_from_modules_order() {
        let order = ("modules.order", "fs/a.o\nnet/b.ko\n");
        let directory = directory_with(&[("Makefile", ""), order, ("stale.ko", "")]);
        let expected = ["fs/a.ko", "net/b.ko"].map(PathBuf::from);
        assert_eq!(modules(directory.path()), expected);
    }

    #[test]
    fn links_are_followed_except_to_sources_and_to_other_releases() {
        let files = ["6.1/own.ko", "store/a.ko", "sources/b.ko", "6.2/c.ko"];
        let directory = directory_with(&files.map(|name| (name, "")));
        let release = directory.path().join("6.1");
        for (name, target) in [
            ("kernel", "../store"),
            ("build", "../sources"),
            ("up", ".."),
        ] {
            symlink(target, release.join(name)).unwrap();
        }
        let expected = ["kernel/a.ko", "own.ko"].map(PathBuf::from);
        assert_eq!(modules(&release), expected);
    }
}
