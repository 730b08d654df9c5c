//! Tools, example kernels and the benchmark of `image-runner`.

mod bench;
pub mod kernels;

pub use bench::bench;
pub use kernels::lint;
use sysinit_launcher::Arch;

use crate::packages::Package;

/// What the tests of `image-runner` need.
pub const PACKAGES: &[Package] = &[
    Package::qemu(Arch::Amd64),
    Package::qemu(Arch::Arm64),
    Package::qemu(Arch::Riscv64),
    Package::new("gcc", "cc"),
    Package::new("git", "git"),
    Package::new("grub-common", "grub-mkimage"),
    Package::new("grub-efi-amd64-bin", "/usr/lib/grub/x86_64-efi/kernel.img"),
    Package::new("grub-pc-bin", "/usr/lib/grub/i386-pc/kernel.img"),
    Package::new("llvm", "llvm-mc"),
    Package::new("mtools", "mtype"),
    Package::new("ovmf", "/usr/share/OVMF"),
    Package::new("xorriso", "xorriso"),
];
