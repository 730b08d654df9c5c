//! Building the instructions with which the guest's init mounts 9p directories and overlayfs.

use std::path::{Path, PathBuf};

use sysinit::wire;

use super::item::{PayloadItem, text};

/// The tmpfs options for the guest's root file system. By default a tmpfs may use half of the
/// memory, and has
/// one inode for every two pages. With these options, only memory limits the number of files.
pub const ROOT_TMPFS_LIMITS: &str = "size=90%,nr_inodes=1g";

/// How a 9p mount is used, which determines what the guest may cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NinePUsage {
    /// Read-only, and assumed not to change during the run.
    Immutable,
    /// Read-only. The host's changes become visible when a file is opened.
    ReadOnly,
    /// Writes reach the host at once.
    Writable,
}

/// Returns the instruction that mounts the 9p device `tag` at `target`.
pub fn nine_p(tag: &str, target: &Path, usage: NinePUsage) -> PayloadItem {
    let cache = match usage {
        NinePUsage::Immutable => "loose",
        NinePUsage::ReadOnly => "mmap",
        // Without `directio`, newer kernels delay writes, and some append the same bytes twice.
        NinePUsage::Writable => "mmap,directio",
    };
    let is_writable = usage == NinePUsage::Writable;
    // A writable mount needs `access=user`. Only then does QEMU learn which guest user creates a
    // file, and make that user the file's owner.
    let access = if is_writable { "user" } else { "any" };

    let options =
        format!("trans=virtio,version=9p2000.L,msize=512000,access={access},cache={cache}");
    PayloadItem::frame(wire::Mount {
        optional: false,
        flags: if is_writable {
            0
        } else {
            libc::MS_RDONLY as u32
        },
        source: tag.into(),
        target: text(target),
        file_system: "9p".into(),
        options: options.as_str().into(),
    })
}

/// The three directories of an overlayfs mount. Their paths go into the mount options, so they must
/// not contain a comma or a colon.
pub struct OverlayLayers {
    pub lower: PathBuf,
    pub upper: PathBuf,
    pub work: PathBuf,
}

impl OverlayLayers {
    /// Returns the items that create the upper and work directories and mount the overlay.
    pub fn mount(self, target: &Path) -> Vec<PayloadItem> {
        let Self { lower, upper, work } = self;
        let options = format!(
            "lowerdir={},upperdir={},workdir={},redirect_dir=on",
            lower.display(),
            upper.display(),
            work.display()
        );
        vec![
            PayloadItem::Directory(upper),
            PayloadItem::Directory(work),
            PayloadItem::frame(wire::Mount {
                optional: false,
                flags: 0,
                source: "overlay".into(),
                target: text(target),
                file_system: "overlay".into(),
                options: options.as_str().into(),
            }),
        ]
    }
}
