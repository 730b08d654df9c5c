//! Installs the tools and downloads the kernels that the tasks and the tests need.

mod apt;
pub mod compiler;
pub mod debian;
pub mod go;
pub mod nextest;
pub mod packages;
pub mod qemu;
mod wrapper;

use anyhow::Result;
use compiler::CCompilerPackages;
use packages::DebianPackage;
use sysinit_launcher::Arch;

/// The packages that make and boot the images in `image-runner`'s tests.
pub const FOR_IMAGES: &[DebianPackage] = &[
    DebianPackage::qemu(Arch::Amd64),
    DebianPackage::qemu(Arch::Arm64),
    DebianPackage::qemu(Arch::Riscv64),
    DebianPackage::new("gcc", "cc"),
    DebianPackage::new("git", "git"),
    DebianPackage::new("grub-common", "grub-mkimage"),
    DebianPackage::new("grub-efi-amd64-bin", "/usr/lib/grub/x86_64-efi/kernel.img"),
    DebianPackage::new("grub-pc-bin", "/usr/lib/grub/i386-pc/kernel.img"),
    DebianPackage::new("llvm", "llvm-mc"),
    DebianPackage::new("mtools", "mtype"),
    DebianPackage::new("ovmf", "/usr/share/OVMF"),
    DebianPackage::new("xorriso", "xorriso"),
];

/// The Debian packages that are needed to build a kernel module.
pub const FOR_MODULES: &[DebianPackage] = &[
    DebianPackage::new("make", "make"),
    DebianPackage::new("libelf-dev", "/usr/include/libelf.h"),
];

/// The Debian packages of the remaining programs that the end-to-end tests run.
const FOR_TESTS: &[DebianPackage] = &[
    debian::KEYRING,
    DebianPackage::new("apache2-utils", "htpasswd"),
    DebianPackage::new("btrfs-progs", "mkfs.btrfs"),
    DebianPackage::new("bzip2", "bzip2"),
    DebianPackage::new("cpio", "cpio"),
    DebianPackage::new("cryptsetup-bin", "veritysetup"),
    DebianPackage::new("docker-registry", "docker-registry"),
    DebianPackage::new("e2fsprogs", "mke2fs"),
    DebianPackage::new("erofs-utils", "mkfs.erofs"),
    DebianPackage::new("f2fs-tools", "mkfs.f2fs"),
    DebianPackage::new("fdisk", "sfdisk"),
    DebianPackage::new("gdb", "gdb"),
    DebianPackage::new("iproute2", "ip"),
    DebianPackage::new("kmod", "depmod"),
    DebianPackage::new("musl-tools", "musl-gcc"),
    DebianPackage::new("openssl", "openssl"),
    DebianPackage::new("qemu-utils", "qemu-img"),
    DebianPackage::new("skopeo", "skopeo"),
    DebianPackage::new("squashfs-tools", "mksquashfs"),
    DebianPackage::new("strace", "strace"),
    DebianPackage::new("tini", "/usr/bin/tini"),
    DebianPackage::new("umoci", "umoci"),
    DebianPackage::new("xfsprogs", "mkfs.xfs"),
    DebianPackage::new("xz-utils", "xz"),
    DebianPackage::new("zstd", "zstd"),
];

/// Installs everything that the tests need and that is missing.
pub fn install() -> Result<()> {
    let mut wanted = [FOR_TESTS, FOR_IMAGES, FOR_MODULES, go::PACKAGES].concat();
    for &arch in Arch::ALL {
        wanted.extend(CCompilerPackages::of(arch).packages());
    }
    packages::install(&wanted)?;
    go::install()?;
    nextest::install()
}
