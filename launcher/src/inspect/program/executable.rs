//! Inspecting a program, which is an ELF file or a script.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::dependency::Dependency;
use super::libraries;
use crate::arch::Arch;
use crate::error::{BoxedCause, Context, Error, ErrorKind, Result};
use crate::formats::elf::{ElfSource, GuestElf};
use crate::host::{search_path, search_path_with_sbin};

/// How deeply scripts may nest, when a `#!` interpreter is itself a script. Linux has the same
/// limit.
pub const MAX_SCRIPT_DEPTH: usize = 4;
/// The address at which Linux on amd64 loads a position-independent program when ASLR is off.
const AMD64_LOAD_ADDRESS: u64 = 0x5555_5555_4000;

/// The file system that a program's executable comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProgramOrigin {
    /// The host's file system.
    Host,
    /// The root file system that `-root` names.
    Root,
    /// The archive or OCI image that the kernel came in.
    Kernel,
}

/// An inspected executable that will run in the guest, with the files that it needs.
#[derive(Clone, Debug)]
pub struct Program {
    /// The executable's absolute path, with symbolic links not resolved.
    pub path: PathBuf,
    pub origin: ProgramOrigin,
    pub arch: Arch,
    /// The program's interpreters and shared libraries. For an ELF program, the dynamic loader
    /// comes first.
    pub dependencies: Vec<Dependency>,
    /// Whether the program finds its libraries relative to its own directory, through `$ORIGIN`.
    /// Such a program must have the same path in the guest as on the host.
    pub needs_its_directory: bool,
    /// A dynamic loader and its options, which the guest executes with the program's path as the
    /// next argument. Empty if the program is executed directly.
    pub loader_command: Vec<OsString>,
    /// The highest N among the symbol versions `GLIBC_2.N` that the program needs, or 0.
    pub newest_glibc: u32,
    /// Whether the Go toolchain built the program.
    pub is_go: bool,
    /// The address at which a position-independent program is loaded when ASLR is off, if that
    /// address is known.
    pub load_address: Option<u64>,
}

impl Program {
    /// Describes a program that needs no other file from the host.
    pub(super) fn without_dependencies(path: &Path, origin: ProgramOrigin, arch: Arch) -> Self {
        Self {
            path: path.into(),
            origin,
            arch,
            dependencies: Vec::new(),
            needs_its_directory: false,
            loader_command: Vec::new(),
            newest_glibc: 0,
            is_go: false,
            load_address: None,
        }
    }

    /// Returns the absolute host path of the program `name`. A name without a slash is looked up in
    /// the working directory, and then in `PATH`.
    pub(super) fn locate(name: &Path) -> Result<PathBuf> {
        let is_here = name.as_os_str().as_bytes().contains(&b'/') || name.is_file();
        let path = if is_here {
            std::path::absolute(name).ok()
        } else {
            search_path_with_sbin(name.as_os_str())
        };
        let Some(path) = path else {
            let error = Error::new(
                "find",
                name.display(),
                "it is neither in this directory nor in PATH",
            );
            return Err(error.with_kind(ErrorKind::NotFound));
        };
        Ok(path)
    }

    /// Whether the file at `path` is a script or an ELF executable, judging by its content.
    pub fn is_runnable(path: &Path) -> bool {
        if !path.is_file() {
            return false;
        }
        let Ok(file) = File::open(path) else {
            return false;
        };
        let mut start = [0; 2];
        let is_script = file.read_exact_at(&mut start, 0).is_ok() && start == *b"#!";
        is_script || GuestElf::parse(ElfSource::File(&file)).is_ok_and(|elf| elf.is_executable())
    }

    /// Inspects the host program at the absolute `path`, and finds its dependencies.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_nested(path, 0)
    }

    /// Implements [`Self::open`]. `depth` counts the `#!` lines that were followed to reach `path`.
    fn open_nested(path: &Path, depth: usize) -> Result<Self> {
        let file = open_executable(path)?;
        let mut start = [0; 256];
        let length = file
            .read_at(&mut start, 0)
            .context("read", path.display())?;
        match start[..length].strip_prefix(b"#!") {
            Some(_) if depth == MAX_SCRIPT_DEPTH => Err(refusal(path, "scripts nest too deeply")),
            Some(text) => Self::script(path, text, depth),
            None if start.starts_with(GuestElf::MAGIC) => Self::elf(path, &file),
            None => Err(refusal(
                path,
                "it is neither an ELF program nor a script that starts with #!",
            )),
        }
    }

    fn elf(path: &Path, file: &File) -> Result<Self> {
        let elf = GuestElf::parse(ElfSource::File(file)).map_err(|cause| refusal(path, cause))?;
        if !elf.is_executable() {
            return Err(refusal(path, "it is an ELF file, but no program"));
        }
        let linking = elf.linking().map_err(|cause| refusal(path, cause))?;
        let is_relocated = elf.is_position_independent() && linking.interpreter.is_some();
        let mut search_paths = linking.rpath.iter().chain(&linking.runpath);
        let needs_its_directory =
            search_paths.any(|list| list.to_string_lossy().contains("ORIGIN"));
        Ok(Self {
            needs_its_directory,
            newest_glibc: linking.newest_glibc,
            dependencies: libraries::resolve(path, elf.arch, linking)?,
            is_go: elf
                .file
                .section(".go.buildinfo")
                .is_ok_and(|section| section.is_some()),
            load_address: (is_relocated && elf.arch == Arch::Amd64).then_some(AMD64_LOAD_ADDRESS),
            ..Self::without_dependencies(path, ProgramOrigin::Host, elf.arch)
        })
    }

    /// Inspects the script at `path`. `text` is the start of the script after its `#!`.
    fn script(path: &Path, text: &[u8], depth: usize) -> Result<Self> {
        let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let mut words = line
            .split(|byte| b" \t".contains(byte))
            .filter(|word| !word.is_empty())
            .map(OsStr::from_bytes);
        let missing = |name: &OsStr| {
            let cause = format!("its interpreter {name:?} is missing");
            let error = Error::new("run", path.display(), cause).with_kind(ErrorKind::NotFound);
            if line.ends_with(b"\r") {
                error.with_remedy("save the script with Unix line ends")
            } else {
                error
            }
        };
        let name = words.next().unwrap_or_default();
        let interpreter = match std::path::absolute(name) {
            Ok(interpreter) if interpreter.exists() => interpreter,
            _ => return Err(missing(name)),
        };
        let Self {
            arch,
            mut dependencies,
            ..
        } = Self::open_nested(&interpreter, depth + 1)?;
        dependencies.push(Dependency::in_place(&interpreter));

        // For `#!/usr/bin/env COMMAND`, the guest needs COMMAND too. It is the first argument that
        // is neither an option nor a variable assignment, and is looked up in `PATH`.
        let is_command =
            |word: &&OsStr| !word.as_bytes().starts_with(b"-") && !word.as_bytes().contains(&b'=');
        if interpreter.ends_with("env")
            && let Some(command) = words.find(is_command)
        {
            let host = search_path(command).ok_or_else(|| missing(command))?;
            dependencies.extend(Self::open_nested(&host, depth + 1)?.dependencies);
            let paths = vec![host.clone(), Path::new("/data").join(command)];
            dependencies.push(Dependency { host, paths });
        }
        Ok(Self {
            dependencies,
            ..Self::without_dependencies(path, ProgramOrigin::Host, arch)
        })
    }
}

/// Returns an error which says that the program at `path` cannot be executed. This error makes the
/// launcher exit with status 126.
pub(super) fn refusal(path: &Path, cause: impl Into<BoxedCause>) -> Error {
    Error::new("run", path.display(), cause).with_kind(ErrorKind::NotExecutable)
}

fn open_executable(path: &Path) -> Result<File> {
    let metadata = path.metadata().map_err(|cause| match cause.kind() {
        io::ErrorKind::PermissionDenied => refusal(path, cause),
        _ => refusal(path, cause).with_kind(ErrorKind::NotFound),
    })?;
    if metadata.is_dir() {
        return Err(refusal(path, "it is a directory"));
    }
    if !metadata.is_file() {
        return Err(refusal(path, "it is not a regular file"));
    }
    if metadata.permissions().mode() & 0o111 == 0 {
        return Err(
            refusal(path, "it has no execute permission").with_remedy("add it with chmod +x")
        );
    }
    File::open(path).map_err(|cause| match cause.kind() {
        io::ErrorKind::PermissionDenied => refusal(
            path,
            "it has no read permission, which copying it to the guest needs",
        ),
        _ => refusal(path, cause),
    })
}
