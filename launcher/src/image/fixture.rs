//! Builds an [`ImageContext`] for unit tests, without QEMU or a real kernel.

use std::fs;

use goblin::elf::header;
use tempfile::TempDir;

use super::config::Config;
use super::context::ImageContext;
use super::executable::Executable;
use super::project::CargoProject;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::formats::elf::GuestElf;

/// A unit test's [`ImageContext`], together with the temporary project that it refers to. The
/// project has its own cache and target directory.
pub struct ContextFixture {
    pub context: ImageContext,
    pub directory: TempDir,
}

impl ContextFixture {
    /// Creates the context for booting an ELF kernel for `arch` as an ordinary program, not as a
    /// test. `settings` is TOML.
    pub fn program(arch: Arch, settings: &str) -> Self {
        let mut elf = [
            GuestElf::MAGIC,
            &[header::ELFCLASS64, header::ELFDATA2LSB, 1],
        ]
        .concat();
        elf.resize(header::SIZEOF_IDENT, 0);
        elf.extend(header::ET_EXEC.to_le_bytes());
        elf.extend(arch.traits().elf_machine.to_le_bytes());
        elf.resize(header::header64::SIZEOF_EHDR, 0);
        Self::with_executable(&elf, settings)
    }

    /// Like [`Self::program`], but the run is a test.
    pub fn test(arch: Arch, settings: &str) -> Self {
        let mut fixture = Self::program(arch, settings);
        fixture.context.is_test = true;
        fixture
    }

    /// Creates the context for booting a file that is called `kernel` and has this `content`.
    /// `settings` is TOML.
    pub fn with_executable(content: &[u8], settings: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let root = directory.path();
        fs::write(root.join("Cargo.toml"), "[workspace]").unwrap();
        fs::write(root.join("kernel"), content).unwrap();
        let mut context = ImageContext::new(
            Config::from_toml_str(settings).unwrap().settings().unwrap(),
            CargoProject::around(root).unwrap(),
            Executable::open(&root.join("kernel")).unwrap(),
            Cache::open(Some(&root.join("cache"))).unwrap(),
        )
        .unwrap();
        context.runner_dir = root.join("target");
        Self { context, directory }
    }
}
