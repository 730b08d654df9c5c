//! Builds a Debian root file system with systemd for amd64, and the initramfs images that Debian's
//! tools generate in it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sysinit_launcher::{__private, Arch};

use super::drivers::{self, RootDiskModuleTree, SUITE};
use crate::tools::debian;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, command, read};

/// The UUID of the root file system.
pub const UUID: &str = "0a1b2c3d-0000-4000-8000-000000000002";

const PACKAGES: &str = "systemd-sysv,udev,initramfs-tools-core,tiny-initramfs-core,zstd";

/// A systemd unit that waits for the boot to finish, prints the system's state, and powers off.
const REPORT: &str = r#"[Service]
ExecStart=sh -c 'echo "state: $$(systemctl is-system-running --wait)"; systemctl --failed; \
    echo "PID 1: $$(cat /proc/1/comm)"; echo "root: $$(findmnt -no UUID /)"; systemctl poweroff'
StandardOutput=file:/dev/ttyS0

[Install]
WantedBy=multi-user.target
"#;

/// The hook that mmdebstrap runs after it has installed the packages in the directory `$1`.
const FINISH: &str = r#"
cp -r --no-preserve=ownership "$FILES"/. "$1"
chroot "$1" systemctl enable report.service
chroot "$1" systemctl mask serial-getty@ttyS0.service
chroot "$1" mkinitramfs -o /boot/initramfs-tools.img "$RELEASE"
chroot "$1" mktirfs -o /boot/tiny-initramfs.img --auto-modules=no --microcode=no \
    --include-modules="$MODULES" "$RELEASE"
"#;

/// The paths of a Debian system's disk image and of its two initramfs images. The files are built
/// once, and then cached.
pub struct DebianRoot {
    /// The root file system, as an ext4 image.
    pub disk: PathBuf,
    /// The initramfs that initramfs-tools generates with `MODULES=list`, where the list has only
    /// the drivers for an ext4 root on a virtio disk.
    pub initramfs_tools: PathBuf,
    /// The initramfs that tiny-initramfs generates for the same drivers.
    pub tiny_initramfs: PathBuf,
}

/// Returns the Debian root. The first call builds it, which takes a few minutes.
pub fn get() -> Result<DebianRoot> {
    let drivers = RootDiskModuleTree::of(Arch::Amd64)?;
    let recipe = [&drivers.release, PACKAGES, REPORT, FINISH].concat();
    let name = format!(
        "debian-root-{:.8}",
        blake3::hash(recipe.as_bytes()).to_hex()
    );
    let directory = workspace::tools().join(&name);
    let _making = workspace::lock(&name)?;
    if !directory.exists() {
        eprintln!("xtask: making a Debian root with mmdebstrap");
        let temporary = tempfile::tempdir_in(workspace::tools())?;
        make(&drivers, temporary.path())?;
        fs::rename(temporary.keep(), &directory)?;
    }
    Ok(DebianRoot {
        disk: directory.join("root.img"),
        initramfs_tools: directory.join("initramfs-tools.img"),
        tiny_initramfs: directory.join("tiny-initramfs.img"),
    })
}

fn make(drivers: &RootDiskModuleTree, directory: &Path) -> Result<()> {
    packages::install(&[
        debian::KEYRING,
        DebianPackage::new("e2fsprogs", "mke2fs"),
        DebianPackage::new("fakeroot", "fakeroot"),
        DebianPackage::new("mmdebstrap", "mmdebstrap"),
        DebianPackage::new("uidmap", "newuidmap"),
    ])?;
    let scratch = tempfile::tempdir()?;
    let files = scratch.path().join("files");
    write_files(drivers, &files)?;
    // Make the files readable by everyone: when mmdebstrap is not run by root, it runs its hooks as
    // another user.
    read(command("chmod").args(["-R", "a+rX"]).arg(scratch.path()))?;

    let mut mmdebstrap = command("mmdebstrap");
    mmdebstrap
        .args([
            "--variant=essential",
            "--architectures=amd64",
            "--include",
            PACKAGES,
        ])
        .arg(format!("--customize-hook=set -e{FINISH}"))
        .args([SUITE, "root.tar", &__private::debian_mirror()?])
        .env("FILES", files)
        .env("RELEASE", &drivers.release)
        .env("MODULES", drivers::NAMES.join(","));
    read(mmdebstrap.current_dir(&scratch))?;

    let to_image = format!(
        r#"mkdir tree; tar -xf root.tar -C tree; mv tree/boot/*.img "$0"
        mke2fs -qF -t ext4 -U {UUID} -d tree "$0/root.img" 512M"#
    );
    let mut fakeroot = command("fakeroot");
    read(
        fakeroot
            .args(["sh", "-ec", &to_image])
            .arg(directory)
            .current_dir(&scratch),
    )?;
    Ok(())
}

/// Writes, below the directory `tree`, the extra files that are later copied into the Debian root.
fn write_files(drivers: &RootDiskModuleTree, tree: &Path) -> Result<()> {
    let write = |path: &str, content: &[u8]| -> Result<()> {
        let file = tree.join(path);
        fs::create_dir_all(file.parent().context("no directory")?)?;
        Ok(fs::write(file, content)?)
    };
    let config = format!("config-{}", drivers.release);
    let kernel = debian::kernel(SUITE, Arch::Amd64)?.image;
    write(
        &format!("boot/{config}"),
        &fs::read(kernel.with_file_name(&config))?,
    )?;
    write(
        "etc/fstab",
        format!("UUID={UUID} / ext4 defaults 0 0\n").as_bytes(),
    )?;
    write(
        "etc/initramfs-tools/conf.d/few",
        b"MODULES=list\nRESUME=none\nFSTYPE=ext4\n",
    )?;
    write(
        "etc/initramfs-tools/modules",
        (drivers::NAMES.join("\n") + "\n").as_bytes(),
    )?;
    write("etc/systemd/system/report.service", REPORT.as_bytes())?;
    let modules = tree.join("usr/lib/modules");
    fs::create_dir_all(&modules)?;
    read(
        command("cp")
            .arg("-r")
            .arg(drivers.directory())
            .arg(modules),
    )?;
    Ok(())
}
