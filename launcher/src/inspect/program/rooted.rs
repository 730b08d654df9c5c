//! Programs in a guest whose root is not the host's.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::dependency::Dependency;
use super::executable::{MOST_SCRIPTS, Program, ProgramOrigin, refusal};
use super::loader;
use crate::arch::Arch;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::elf::{Elf, Source};
use crate::sources::Root;
use crate::tree::Tree;

/// Where the host's libraries go if the root's are too old.
const OWN_LIBRARIES: &str = "/.sysinit/lib";

impl Program {
    /// The `root`'s own command of that name, or else the host's.
    pub fn find(name: &Path, root: Option<&Root>) -> Result<Self> {
        let Some(root) = root else {
            return Self::open(&Self::locate(name)?);
        };
        if let Some(path) = root.command(name) {
            let arch = arch_in(&root.tree, &path, 0)?;
            return Ok(Self::alone(&path, ProgramOrigin::Root, arch));
        }
        let Some(path) = Self::locate(name).ok().filter(|path| path.exists()) else {
            let error = Error::new(
                "find",
                name.display(),
                format!("neither {} nor the host has it", root.name),
            );
            return Err(error.with_kind(ErrorKind::NotFound));
        };
        if let Some(interpreter) = interpreter_of(&path)
            && let Ok(arch) = arch_in(&root.tree, &interpreter, 1)
        {
            return Ok(Self::alone(&path, ProgramOrigin::Host, arch));
        }
        Self::open(&path)?.fit_into(root)
    }

    /// The program at `path` in what the kernel came in. Its libraries are the host's or the
    /// `root`'s.
    pub fn of_kernel(tree: &Tree, path: &Path, root: Option<&Root>) -> Option<Result<Self>> {
        let found = Self::find(&tree.file(path)?, root);
        Some(found.map(|program| Self {
            path: path.into(),
            place: ProgramOrigin::Kernel,
            ..program
        }))
    }

    /// The root's own programs must go on working, so none of its libraries is replaced. As in a
    /// container, the host's program uses those, and brings only what is missing.
    pub fn fit_into(mut self, root: &Root) -> Result<Self> {
        let tree = &root.tree;
        if let Ok(own) = arch_in(tree, "/bin/sh".as_ref(), 0)
            && own != self.arch
        {
            let cause = format!(
                "it is for {}, and the root {} is for {own}",
                self.arch, root.name
            );
            return Err(Error::new("run", self.path.display(), cause));
        }
        let Some(loader) = self.dependencies.first() else {
            return Ok(self);
        };
        let has_loader = tree.file(&loader.paths[0]).is_some();
        let is_glibc = self.newest_glibc > 0;
        if is_glibc
            && glibc_of(tree, self.arch)
                .is_some_and(|theirs| theirs < self.newest_glibc || !has_loader)
        {
            self.use_own_libraries();
        } else if !has_loader {
            // Its C library is another, whose programs must not come across these files.
            for need in &mut self.dependencies {
                need.paths.truncate(1);
            }
        } else {
            let arch = self.arch;
            let is_there = |path: &PathBuf| {
                library(tree, path.file_name().unwrap_or_default(), arch).is_some()
            };
            self.dependencies
                .retain(|need| !need.paths.iter().any(is_there));
        }
        for need in &mut self.dependencies {
            need.paths.retain(|path| !tree.has(path));
        }
        self.dependencies.retain(|need| !need.paths.is_empty());
        Ok(self)
    }

    /// Has the host's loader start it.
    fn use_own_libraries(&mut self) {
        for Dependency { paths, .. } in &mut self.dependencies {
            *paths = vec![Path::new(OWN_LIBRARIES).join(paths[0].file_name().unwrap_or_default())];
        }
        let loader = self.dependencies[0].paths[0].clone();
        self.starter = vec![loader.into(), "--library-path".into(), OWN_LIBRARIES.into()];
    }
}

/// The architecture of the program at `path`. `depth` counts the scripts that led here.
fn arch_in(tree: &Tree, path: &Path, depth: usize) -> Result<Arch> {
    let Some(file) = tree.file(path) else {
        return Err(refusal(path, "the root does not have it").with_kind(ErrorKind::NotFound));
    };
    if let Some(interpreter) = interpreter_of(&file).filter(|_| depth < MOST_SCRIPTS) {
        return arch_in(tree, &interpreter, depth + 1);
    }
    let opened = File::open(&file).map_err(|cause| refusal(path, cause))?;
    Ok(Elf::parse(Source::File(&opened))
        .map_err(|cause| refusal(path, cause))?
        .arch)
}

fn interpreter_of(script: &Path) -> Option<PathBuf> {
    let mut start = [0; 256];
    let length = File::open(script.canonicalize().ok().filter(|real| real.is_file())?)
        .ok()?
        .read_at(&mut start, 0)
        .ok()?;
    let mut words = start[..length]
        .strip_prefix(b"#!")?
        .split(|byte| b" \t\n".contains(byte));
    Some(OsStr::from_bytes(words.find(|word| !word.is_empty())?).into())
}

/// The host's path of the library `name`, if it is where a loader looks by itself.
fn library(tree: &Tree, name: &OsStr, arch: Arch) -> Option<PathBuf> {
    let own = format!("lib/{}", arch.multiarch());
    let directories = ["/", "/usr"]
        .into_iter()
        .flat_map(|top| [&*own, "lib64", "lib"].map(|lib| Path::new(top).join(lib)));
    directories
        .filter_map(|directory| tree.file(directory.join(name)))
        .find(|file| loader::read(file, arch).is_some())
}

fn glibc_of(tree: &Tree, arch: Arch) -> Option<u32> {
    Some(loader::read(&library(tree, "libc.so.6".as_ref(), arch)?, arch)?.newest_glibc)
}
