//! The C compiler for each architecture.

use anyhow::Result;
use sysinit_launcher::Arch;

use super::packages::{self, DebianPackage};

/// The C compiler for one target architecture, described by the Debian packages of its gcc and
/// libc.
pub struct CCompilerPackages {
    gcc: DebianPackage,
    libc: DebianPackage,
}

impl CCompilerPackages {
    /// Returns the compiler that builds for `arch`.
    pub fn of(arch: Arch) -> Self {
        match arch {
            _ if Arch::host() == Some(arch) => Self {
                gcc: DebianPackage::new("gcc", "gcc"),
                libc: DebianPackage::new("libc6-dev", "/usr/include/stdio.h"),
            },
            Arch::Amd64 => Self {
                gcc: DebianPackage::new("gcc-x86-64-linux-gnu", "x86_64-linux-gnu-gcc"),
                libc: DebianPackage::new(
                    "libc6-dev-amd64-cross",
                    "/usr/x86_64-linux-gnu/lib/libc.a",
                ),
            },
            Arch::Arm64 => Self {
                gcc: DebianPackage::new("gcc-aarch64-linux-gnu", "aarch64-linux-gnu-gcc"),
                libc: DebianPackage::new(
                    "libc6-dev-arm64-cross",
                    "/usr/aarch64-linux-gnu/lib/libc.a",
                ),
            },
            Arch::Riscv64 => Self {
                gcc: DebianPackage::new("gcc-riscv64-linux-gnu", "riscv64-linux-gnu-gcc"),
                libc: DebianPackage::new(
                    "libc6-dev-riscv64-cross",
                    "/usr/riscv64-linux-gnu/lib/libc.a",
                ),
            },
            _ => unimplemented!("a C compiler for {arch}"),
        }
    }

    /// Returns the compiler's Debian packages.
    pub fn packages(&self) -> [DebianPackage; 2] {
        [self.gcc, self.libc]
    }

    /// Installs the compiler if it is missing, and returns the name of its command.
    pub fn install(&self) -> Result<&'static str> {
        packages::install(&self.packages())?;
        Ok(self.gcc.provides)
    }
}
