//! Inspects the file to boot: its format, its architecture, and whether cargo built it as a test.

mod cargo_layout;
mod kind;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

pub use kind::{ExecutableKind, MultibootVersion};

use crate::arch::Arch;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::formats::elf::{ElfFile, ElfSource};

/// The ELF section in which `bootloader_api` stores a kernel's boot configuration.
pub const API_SECTION: &str = ".bootloader-config";
/// The ELF section in which sysinit's `no_std` test harness lists its tests. An executable that has
/// this section is built on that harness.
pub const HARNESS_SECTION: &str = "sysinit_tests";

/// The kernel, UEFI application or ready-made image that image-runner is asked to boot.
#[derive(Debug)]
pub struct Executable {
    pub path: PathBuf,
    pub name: String,
    pub kind: ExecutableKind,
    /// The architecture in the file's header. `None` if the file's format records no architecture,
    /// or records an unknown one.
    pub arch: Option<Arch>,
    file: File,
    /// The first bytes of the file, in which signatures are searched.
    head: Vec<u8>,
}

impl Executable {
    pub fn open(path: &Path) -> Result<Self> {
        let refuse = |cause: &str| Error::new("boot", path.display(), cause);
        let metadata = path
            .metadata()
            .context("boot", path.display())
            .map_err(|error| error.with_kind(ErrorKind::NotFound))?;
        if !metadata.is_file() {
            return Err(refuse("it is not a file"));
        }
        if metadata.len() == 0 {
            return Err(refuse("it is empty"));
        }
        let file = File::open(path).context("read", path.display())?;
        let mut head = Vec::new();
        (&file)
            .take(kind::HEAD_SIZE)
            .read_to_end(&mut head)
            .context("read", path.display())?;
        let kind = ExecutableKind::of(&head);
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

    /// Returns the file's name without an extension such as `.efi`.
    pub fn stem(&self) -> &str {
        self.path
            .file_stem()
            .and_then(|stem| stem.to_str())
            .unwrap_or(&self.name)
    }

    /// Returns whether cargo or rustdoc built the file as a test.
    pub fn is_test(&self) -> bool {
        cargo_layout::is_test(&self.path)
    }

    /// Returns whether the file's header names an architecture other than amd64, arm64 and riscv64.
    pub fn is_foreign(&self) -> bool {
        self.arch.is_none()
            && matches!(
                self.kind,
                ExecutableKind::Elf | ExecutableKind::UefiApplication
            )
    }

    /// Returns the newest Multiboot version for which the file has a header.
    pub fn multiboot(&self) -> Option<MultibootVersion> {
        MultibootVersion::of(&self.head)
    }

    /// Returns whether the file has the PVH note, through which QEMU starts a 64-bit ELF kernel.
    pub fn has_pvh_entry(&self) -> bool {
        self.elf().is_some_and(|elf| elf.has_pvh_entry())
    }

    /// Returns the content of the ELF section `name`. A damaged section counts as absent.
    pub fn section(&self, name: &str) -> Option<Vec<u8>> {
        self.elf()?.section(name).ok()?
    }

    /// Returns the error "cannot boot FILE", with this `cause` and `remedy`.
    pub fn unbootable(&self, cause: &str, remedy: &str) -> Error {
        Error::new("boot", self.path.display(), cause).with_remedy(remedy)
    }

    fn elf(&self) -> Option<ElfFile<'_>> {
        ElfFile::parse(ElfSource::File(&self.file)).ok()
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
    fn tests_are_detected_by_directory_or_hash() {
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
        let mut intact = std::fs::read("/bin/sh").unwrap();
        assert!(open("k", &intact).unwrap().section(".text").is_some());
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let index = random.usize(4..200);
            let old = std::mem::replace(&mut intact[index], random.u8(..));
            let cut = if random.bool() {
                intact.len()
            } else {
                random.usize(1..400)
            };
            if let Ok(executable) = open("k", &intact[..cut]) {
                assert!(!executable.has_pvh_entry() && executable.section(".absent").is_none());
            }
            intact[index] = old;
        }
    }
}
