//! Bringing a job's files into a guest that was waiting.
//!
//! Its QEMU has already translated the kernel's 9p client, and the kernel copies from there several
//! times faster than the init does from the channel. The files end up the same.

use std::path::Path;

use sysinit::wire;

use crate::error::{Context, Result};
use crate::payload::{Content, Item, Use, nine_p, tag, text};

/// A smaller file is quicker over the channel.
const MIN_FILE_BYTES: u64 = 128 << 10;
/// An empty directory that every guest has.
const MOUNT_POINT: &str = "/.sysinit/root";

/// A directory of the host's, which the guest sees through the 9p device of this number.
#[derive(Clone, Copy)]
pub struct BulkUpload<'a> {
    pub directory: &'a Path,
    pub device: usize,
}

impl BulkUpload<'_> {
    /// What has the same effect as `items`. It copies their larger files into the directory.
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
                nine_p(&tag(self.device), MOUNT_POINT.as_ref(), Use::Frozen),
            );
            all.push(Item::frame(wire::Unmount {
                path: MOUNT_POINT.into(),
            }));
        }
        Ok(all)
    }
}

/// Fills the file that has just been created.
pub fn copy_content_from(path: &Path) -> Item {
    Item::frame(wire::Content { path: text(path) })
}
