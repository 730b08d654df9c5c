//! Finding the modules in a directory.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::modinfo;
use crate::error::{Context, Error, Result};
use crate::limits;
use crate::tree::is_reserved;

/// Paths below the directory that was searched.
#[derive(Default)]
pub struct Found {
    pub modules: Vec<PathBuf>,
    /// Those that were entered.
    pub directories: Vec<PathBuf>,
}

/// The modules in the directory of one release, or in a build tree, as paths below it. Of two with
/// one name, the one that counts comes later.
///
/// `directory` has no symbolic link in its name.
pub fn modules_in(directory: &Path) -> Result<Found> {
    let mut found = match std::fs::read_to_string(directory.join("modules.order")) {
        // A build tree is too large to search, and lists its modules, as `.o` files since Linux
        // 6.2.
        Ok(list) if directory.join("Makefile").exists() => Found {
            modules: list
                .lines()
                .map(|line| Path::new(line).with_extension("ko"))
                .collect(),
            directories: Vec::new(),
        },
        _ => {
            let mut search = Search {
                top: directory,
                entered: HashSet::new(),
                found: Found::default(),
            };
            search.enter(Path::new(""), directory)?;
            search.found
        }
    };
    // As in modprobe, an update takes the place of the kernel's own module.
    found
        .modules
        .sort_by(|a, b| (a.starts_with("updates"), a).cmp(&(b.starts_with("updates"), b)));
    Ok(found)
}

/// A walk that follows links to directories, since on NixOS a module directory is made of nothing
/// else.
struct Search<'a> {
    top: &'a Path,
    /// The real names of the directories that have been entered, so that none is entered twice.
    entered: HashSet<PathBuf>,
    found: Found,
}

impl Search<'_> {
    /// Searches the directory that is called `name` below the top, and really lies at `real`.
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
        // Which of two names for one directory is kept must not depend on the order of the listing.
        links.sort();
        for link in links {
            if let Some(target) = self.directory_behind(real, &link) {
                self.enter(&name.join(link), &target)?;
            }
        }
        Ok(())
    }

    /// Where the link `name` in `directory` leads, if that is a directory worth searching.
    fn directory_behind(&self, directory: &Path, name: &Path) -> Option<PathBuf> {
        // These two lead to whole source trees.
        if name == Path::new("build") || name == Path::new("source") {
            return None;
        }
        let target = directory.join(name).canonicalize().ok()?;
        // Above lie the modules of other releases. What lies inside is found by its own name.
        let leads_up = directory.starts_with(&target) || self.top.starts_with(&target);
        let leads_inside = target.starts_with(self.top);
        (!leads_up && !leads_inside && target.read_dir().is_ok()).then_some(target)
    }

    fn check_limits(&self, path: &Path) -> Result<()> {
        let count = self.found.modules.len().max(self.entered.len());
        if count > limits::FILES || path.iter().count() > limits::DEPTH {
            let cause = format!(
                "it holds over {} modules, or nests over {} deep",
                limits::FILES,
                limits::DEPTH
            );
            return Err(Error::new("read the modules in", self.top.display(), cause));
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
