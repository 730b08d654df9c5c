//! Builds a minimal kernel that has no initramfs support, no modules, no overlayfs and no autofs.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use sysinit_launcher::Arch;

use crate::tools::packages::{self, DebianPackage};
use crate::tools::{self, debian};
use crate::workspace::{self, command, read};

/// The Kconfig options that are enabled on top of `tinyconfig`.
const OPTIONS: &str = "64BIT PRINTK TTY SERIAL_8250 SERIAL_8250_CONSOLE BINFMT_ELF BINFMT_SCRIPT \
    DEVTMPFS PROC_FS PROC_SYSCTL SYSFS SHMEM TMPFS SIGNALFD FUTEX POSIX_TIMERS MULTIUSER NET INET \
    UNIX PCI VIRTIO_MENU VIRTIO_PCI VIRTIO_CONSOLE BLOCK BLK_DEV VIRTIO_BLK EXT2_FS NET_9P \
    NET_9P_VIRTIO NETWORK_FILESYSTEMS 9P_FS HYPERVISOR_GUEST PVH KERNEL_GZIP";

const BUILD: &str = r#"
tar -xf "$SOURCES"/usr/src/linux-source-6.1.tar.xz --strip-components=1
make -s tinyconfig
printf 'CONFIG_%s=y\n' $OPTIONS >> .config
make -s olddefconfig
make -s -j "$(nproc)" bzImage"#;

/// Returns the minimal kernel's bzImage, for amd64. The first call builds it, which takes minutes.
pub fn get() -> Result<PathBuf> {
    let name = format!(
        "tiny-kernel-{:.8}",
        blake3::hash(OPTIONS.as_bytes()).to_hex()
    );
    let image = workspace::tools().join(&name);
    let _building = workspace::lock(&name)?;
    if !image.exists() {
        packages::install(tools::FOR_MODULES)?;
        packages::install(&["bc", "bison", "flex"].map(|name| DebianPackage::new(name, name)))?;
        let sources = debian::unpack("bookworm", Arch::Amd64, "linux-source-6.1", |_| false)?;
        let tree = tempfile::tempdir_in(workspace::tools())?;
        let mut shell = command("sh");
        shell
            .args(["-ec", BUILD])
            .env("SOURCES", sources)
            .env("OPTIONS", OPTIONS);
        read(shell.current_dir(&tree))?;
        fs::rename(tree.path().join("arch/x86/boot/bzImage"), &image)?;
    }
    Ok(image)
}
