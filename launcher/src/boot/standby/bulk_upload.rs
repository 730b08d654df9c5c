//! Copying a job's larger files into a standby guest over 9p.
//!
//! The warm-up has made QEMU translate the kernel's 9p client, and the kernel then copies from 9p
//! several times faster than the init reads from the channel. The files in the guest are the same
//! either way.

use std::path::Path;

use sysinit::wire;

use crate::error::{Context, Result};
use crate::payload::{Content, Item, NinePUsage, nine_p, tag, text};

/// A file smaller than this is sent faster over the channel.
const MIN_FILE_BYTES: u64 = 128 << 10;
/// Where the staging directory is mounted during the upload: an empty directory that every guest
/// has.
const MOUNT_POINT: &str = "/.sysinit/root";

/// A way to send large files to a standby guest through its staging directory, instead of over the
/// channel.
#[derive(Clone, Copy)]
pub struct BulkUpload<'a> {
    /// The staging directory on the host.
    pub directory: &'a Path,
    /// The index of the 9p device that exports `directory`.
    pub device: usize,
}

impl BulkUpload<'_> {
    /// Copies the larger files among `items` into the staging directory. Returns items that have
    /// the same effect as `items`, but make the guest read those files from there.
    pub fn rewrite(self, items: &[Item]) -> Result<Vec<Item>> {
        let mut all = Vec::new();
        let mut is_used = false;
        for (number, item) in items.iter().enumerate() {
            match item {
                Item::File {
                    path,
                    mode,
                    modified,
                    content: Content::Host { path: host, size },
                } if *size >= MIN_FILE_BYTES => {
                    let name = format!("copy{number}");
                    std::fs::copy(host, self.directory.join(&name))
                        .context("copy", host.display())?;
                    all.push(Item::frame(wire::File {
                        mode: *mode,
                        modified: *modified,
                        path: text(path),
                    }));
                    all.push(copy_content_from(&Path::new(MOUNT_POINT).join(name)));
                    is_used = true;
                }
                other => all.push(other.clone()),
            }
        }
        if is_used {
            all.insert(
                0,
                nine_p(
                    &tag(self.device),
                    MOUNT_POINT.as_ref(),
                    NinePUsage::Immutable,
                ),
            );
            all.push(Item::frame(wire::Unmount {
                path: MOUNT_POINT.into(),
            }));
        }
        Ok(all)
    }
}

/// Returns the frame that fills the most recently created file with the content of the guest's file
/// at `path`.
pub fn copy_content_from(path: &Path) -> Item {
    Item::frame(wire::Content { path: text(path) })
}
