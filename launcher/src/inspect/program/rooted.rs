//! Finding programs and their libraries when `-root` gives the guest another root file system, such
//! as a container image. In this file, "the root" is that file system.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::dependency::Dependency;
use super::executable::{MAX_SCRIPT_DEPTH, Program, ProgramOrigin, refusal};
use super::loader;
use crate::arch::Arch;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::elf::{ElfSource, GuestElf};
use crate::sources::RootFs;
use crate::tree::FileTree;

/// The guest directory into which the host's dynamic loader and libraries are copied, if the glibc
/// in the `-root` file system cannot run the program.
const HOST_LIBRARIES: &str = "/.sysinit/lib";

impl Program {
    /// Finds and inspects the program `name`. If the guest's root file system `root` has a command
    /// of that name, that command is used rather than the host's.
    pub fn find(name: &Path, root: Option<&RootFs>) -> Result<Self> {
        let Some(root) = root else {
            return Self::open(&Self::locate(name)?);
        };
        if let Some(path) = root.command(name) {
            let arch = arch_in(&root.tree, &path, 0)?;
            return Ok(Self::without_dependencies(&path, ProgramOrigin::Root, arch));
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
            return Ok(Self::without_dependencies(&path, ProgramOrigin::Host, arch));
        }
        Self::open(&path)?.fit_into(root)
    }

    /// Inspects the program at `path` in `tree`, the archive that the kernel came in. Its libraries
    /// come from the host or from `root`. Returns `None` if there is no such file.
    pub fn of_kernel(tree: &FileTree, path: &Path, root: Option<&RootFs>) -> Option<Result<Self>> {
        let found = Self::find(&tree.file(path)?, root);
        Some(found.map(|program| Self {
            path: path.into(),
            origin: ProgramOrigin::Kernel,
            ..program
        }))
    }

    /// Decides which of this host program's libraries are copied into the guest, given that the
    /// guest's root file system is `root`, such as a container image.
    ///
    /// The programs in `root` must keep working, so no library in `root` is replaced. As in a
    /// container, the host program uses the libraries in `root`, and only the missing libraries are
    /// copied from the host.
    pub fn fit_into(mut self, root: &RootFs) -> Result<Self> {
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
                .is_some_and(|root_glibc| root_glibc < self.newest_glibc || !has_loader)
        {
            self.use_host_libraries();
        } else if !has_loader {
            // The guest's root file system has a different C library, so its own programs could
            // break if they loaded one of these host libraries. To make that less likely, add each
            // library at only one guest path.
            for dependency in &mut self.dependencies {
                dependency.paths.truncate(1);
            }
        } else {
            let arch = self.arch;
            let is_there = |path: &PathBuf| {
                library(tree, path.file_name().unwrap_or_default(), arch).is_some()
            };
            self.dependencies
                .retain(|dependency| !dependency.paths.iter().any(is_there));
        }
        for dependency in &mut self.dependencies {
            dependency.paths.retain(|path| !tree.has(path));
        }
        self.dependencies
            .retain(|dependency| !dependency.paths.is_empty());
        Ok(self)
    }

    /// Puts all of the program's libraries into the guest directory [`HOST_LIBRARIES`]. The program
    /// is then started through a copy of the host's dynamic loader, which is told to search that
    /// directory.
    fn use_host_libraries(&mut self) {
        for Dependency { paths, .. } in &mut self.dependencies {
            *paths = vec![Path::new(HOST_LIBRARIES).join(paths[0].file_name().unwrap_or_default())];
        }
        let loader = self.dependencies[0].paths[0].clone();
        self.loader_command = vec![
            loader.into(),
            "--library-path".into(),
            HOST_LIBRARIES.into(),
        ];
    }
}

/// Returns the architecture of the program at `path` in `tree`. For a script, that is the
/// architecture of its interpreter. `depth` counts the `#!` lines that were followed to reach
/// `path`.
fn arch_in(tree: &FileTree, path: &Path, depth: usize) -> Result<Arch> {
    let Some(file) = tree.file(path) else {
        return Err(refusal(path, "the root does not have it").with_kind(ErrorKind::NotFound));
    };
    if let Some(interpreter) = interpreter_of(&file).filter(|_| depth < MAX_SCRIPT_DEPTH) {
        return arch_in(tree, &interpreter, depth + 1);
    }
    let opened = File::open(&file).map_err(|cause| refusal(path, cause))?;
    Ok(GuestElf::parse(ElfSource::File(&opened))
        .map_err(|cause| refusal(path, cause))?
        .arch)
}

/// Returns the interpreter in the `#!` line of the host file `script`, if it has such a line.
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

/// Returns the host path of the library `name` for `arch`, if `tree` has it in a directory that
/// loaders search by default.
fn library(tree: &FileTree, name: &OsStr, arch: Arch) -> Option<PathBuf> {
    let own = format!("lib/{}", arch.multiarch());
    let directories = ["/", "/usr"]
        .into_iter()
        .flat_map(|prefix| [&*own, "lib64", "lib"].map(|lib| Path::new(prefix).join(lib)));
    directories
        .filter_map(|directory| tree.file(directory.join(name)))
        .find(|file| loader::read(file, arch).is_some())
}

/// Returns N if the C library in `tree` is glibc 2.N.
fn glibc_of(tree: &FileTree, arch: Arch) -> Option<u32> {
    Some(loader::read(&library(tree, "libc.so.6".as_ref(), arch)?, arch)?.newest_glibc)
}
