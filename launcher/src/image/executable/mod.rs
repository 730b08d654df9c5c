//! What kind of file is to be booted, and whether cargo built it as a test.

mod cargo_layout;
mod kind;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

pub use kind::{Kind, Multiboot};

use crate::arch::Arch;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::formats::elf::{ElfFile, Source};

/// The ELF section in which `bootloader_api` keeps a kernel's wishes.
pub const API_SECTION: &str = ".bootloader-config";
/// The ELF section in which sysinit's harness keeps its tests.
pub const HARNESS_SECTION: &str = "sysinit_tests";

/// The file that is to be booted.
#[derive(Debug)]
pub struct Executable {
    pub path: PathBuf,
    pub name: String,
    pub kind: Kind,
    /// `None` if the file does not say.
    pub arch: Option<Arch>,
    file: File,
    head: Vec<u8>,
}

impl Executable {
    pub fn open(path: &Path) -> Result<Self> {
        let refuse = |cause: &str| Error::new("boot", path.display(), cause);
        let found = path
            .metadata()
            .context("boot", path.display())
            .map_err(|error| error.with_kind(ErrorKind::NotFound))?;
        if !found.is_file() {
            return Err(refuse("it is not a file"));
        }
        if found.len() == 0 {
            return Err(refuse("it is empty"));
        }
        let file = File::open(path).context("read", path.display())?;
        let mut head = Vec::new();
        (&file)
            .take(kind::HEAD_SIZE)
            .read_to_end(&mut head)
            .context("read", path.display())?;
        let kind = Kind::of(&head);
        let arch = kind.arch(&head).map_err(refuse)?;
        let name = path.file_name().unwrap_or_default();
        Ok(Self {
            path: std::path::absolute(path).context("find", path.display())?,
            name: name.to_string_lossy().into_owned(),
            kind,
            arch,
            file,
            head,
        })
    }

    /// The name without an extension such as `.efi`.
    pub fn stem(&self) -> &str {
        self.path
            .file_stem()
            .and_then(|stem| stem.to_str())
            .unwrap_or(&self.name)
    }

    /// Whether cargo or rustdoc built it as a test.
    pub fn is_test(&self) -> bool {
        cargo_layout::is_test(&self.path)
    }

    /// Whether it says that it is for an architecture that is not an [`Arch`].
    pub fn is_foreign(&self) -> bool {
        self.arch.is_none() && matches!(self.kind, Kind::Elf | Kind::UefiApplication)
    }

    /// The newest version of Multiboot for which it has a header.
    pub fn multiboot(&self) -> Option<Multiboot> {
        Multiboot::of(&self.head)
    }

    /// Whether it has Xen's note with a 32-bit entry point, through which QEMU starts a 64-bit ELF
    /// file.
    pub fn has_pvh_entry(&self) -> bool {
        self.elf().is_some_and(|elf| elf.has_pvh_entry())
    }

    /// The content of an ELF section.
    pub fn section(&self, name: &str) -> Option<Vec<u8>> {
        self.elf()?.section(name).ok()?
    }

    /// The error that says why it cannot be booted.
    pub fn unbootable(&self, cause: &str, remedy: &str) -> Error {
        Error::new("boot", self.path.display(), cause).with_remedy(remedy)
    }

    fn elf(&self) -> Option<ElfFile<'_>> {
        ElfFile::parse(Source::File(&self.file)).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(path: &str, content: &[u8]) -> Result<Executable> {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        Executable::open(&path)
    }

    #[test]
    fn tests_are_told_by_directory_or_hash() {
        for path in [
            "deps/k",
            "rustdoctestAb1/rust_out",
            "k-0123456789abcdef",
            "my-k-0123456789abcdef.efi",
            "build/examples/0123456789abcdef/out/k-0123456789abcdef",
        ] {
            assert!(open(path, b"x").unwrap().is_test(), "{path}");
        }
        for path in [
            "debug/k",
            "debug/my-cafe",
            "deps/debug/k",
            "examples/k-0123456789abcdef",
            "build/k/0123456789abcdef/out/uefi.img",
        ] {
            assert!(!open(path, b"x").unwrap().is_test(), "{path}");
        }
    }

    #[test]
    fn damaged_elf_files_never_panic() {
        let mut sound = std::fs::read("/bin/sh").unwrap();
        assert!(open("k", &sound).unwrap().section(".text").is_some());
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let index = random.usize(4..200);
            let old = std::mem::replace(&mut sound[index], random.u8(..));
            let cut = if random.bool() {
                sound.len()
            } else {
                random.usize(1..400)
            };
            if let Ok(executable) = open("k", &sound[..cut]) {
                assert!(!executable.has_pvh_entry() && executable.section(".absent").is_none());
            }
            sound[index] = old;
        }
    }
}
