//! Copying a run's larger files into a standby guest over 9p, instead of over the serial port to
//! the guest's init.
//!
//! A *standby guest* is a guest that `-standby` has restored from a snapshot in advance, for a
//! later run. Its *staging directory* is a host directory that the guest can mount over 9p. The
//! guest has already run dummy programs, so QEMU has translated the kernel's 9p client, and 9p is
//! then several times faster than the serial port. The files in the guest are the same either way.

use std::path::Path;

use sysinit::wire;

use crate::error::{Context, Result};
use crate::payload::{FileContent, NinePUsage, PayloadItem, nine_p, tag, text};

/// The smallest file that is copied over 9p. A smaller file arrives sooner over the serial port.
const MIN_FILE_BYTES: u64 = 128 << 10;
/// The guest path at which the host's directory of large files is mounted during the upload. Every
/// guest has an empty directory there.
const MOUNT_POINT: &str = "/.sysinit/root";

/// A host directory and the 9p device that exports it. Large files reach a guest faster through
/// that directory than over the serial port.
#[derive(Clone, Copy)]
pub struct BulkUploadDirectory<'a> {
    /// The host directory into which the large files are copied for the guest to read.
    pub directory: &'a Path,
    /// The index of the 9p device that exports `directory`.
    pub device: usize,
}

impl BulkUploadDirectory<'_> {
    /// Copies the large files among `items` into `self.directory`. Returns a replacement for
    /// `items` that creates the same files in the guest, but tells the guest to read the large
    /// files over 9p.
    pub fn rewrite(self, items: &[PayloadItem]) -> Result<Vec<PayloadItem>> {
        let mut all = Vec::new();
        let mut is_used = false;
        for (number, item) in items.iter().enumerate() {
            match item {
                PayloadItem::File {
                    path,
                    mode,
                    modified,
                    content: FileContent::Host { path: host, size },
                } if *size >= MIN_FILE_BYTES => {
                    let name = format!("copy{number}");
                    std::fs::copy(host, self.directory.join(&name))
                        .context("copy", host.display())?;
                    all.push(PayloadItem::frame(wire::File {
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
            all.push(PayloadItem::frame(wire::Unmount {
                path: MOUNT_POINT.into(),
            }));
        }
        Ok(all)
    }
}

/// Returns a protocol message that gives content to the file which the guest's init has most
/// recently created. The init copies that content from `path`, another file in the guest.
pub fn copy_content_from(path: &Path) -> PayloadItem {
    PayloadItem::frame(wire::Content { path: text(path) })
}
