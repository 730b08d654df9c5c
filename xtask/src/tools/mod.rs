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
use packages::Package;
use sysinit_launcher::Arch;

/// The packages that make and boot the images in `image-runner`'s tests.
pub const FOR_IMAGES: &[Package] = &[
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

/// The Debian packages that are needed to build a kernel module.
pub const FOR_MODULES: &[Package] = &[
    Package::new("make", "make"),
    Package::new("libelf-dev", "/usr/include/libelf.h"),
];

/// The Debian packages of the remaining programs that the end-to-end tests run.
const FOR_TESTS: &[Package] = &[
    debian::KEYRING,
    Package::new("apache2-utils", "htpasswd"),
    Package::new("btrfs-progs", "mkfs.btrfs"),
    Package::new("bzip2", "bzip2"),
    Package::new("cpio", "cpio"),
    Package::new("cryptsetup-bin", "veritysetup"),
    Package::new("docker-registry", "docker-registry"),
    Package::new("e2fsprogs", "mke2fs"),
    Package::new("erofs-utils", "mkfs.erofs"),
    Package::new("f2fs-tools", "mkfs.f2fs"),
    Package::new("fdisk", "sfdisk"),
    Package::new("gdb", "gdb"),
    Package::new("iproute2", "ip"),
    Package::new("kmod", "depmod"),
    Package::new("musl-tools", "musl-gcc"),
    Package::new("openssl", "openssl"),
    Package::new("qemu-utils", "qemu-img"),
    Package::new("skopeo", "skopeo"),
    Package::new("squashfs-tools", "mksquashfs"),
    Package::new("strace", "strace"),
    Package::new("tini", "/usr/bin/tini"),
    Package::new("umoci", "umoci"),
    Package::new("xfsprogs", "mkfs.xfs"),
    Package::new("xz-utils", "xz"),
    Package::new("zstd", "zstd"),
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
