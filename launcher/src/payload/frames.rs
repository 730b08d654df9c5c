//! Encoding [`PayloadItem`]s as frames, the binary messages that the launcher sends to the guest's init.
//! Each frame is encoded only when it is needed, so sending large files takes little memory.

use std::collections::VecDeque;
use std::time::SystemTime;

use sysinit::wire::{self, Frame};

use super::content::ContentReader;
use super::item::{PayloadItem, text};
use crate::error::Result;

/// A queue of files and instructions for the guest's init. It encodes them on demand, one protocol
/// message (frame) at a time.
#[derive(Default)]
pub struct FrameQueue {
    items: VecDeque<PayloadItem>,
    /// The file whose content is being sent. Its `Data` frames come before the next item.
    file: Option<ContentReader>,
    count: u64,
}

impl FrameQueue {
    pub fn extend(&mut self, items: impl IntoIterator<Item = PayloadItem>) {
        self.items.extend(items);
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.file.is_none()
    }

    /// Returns how often [`Self::write_next`] has been called.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Appends the next frame to `buffer`. Appends nothing if the queue is empty.
    pub fn write_next(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        self.count += 1;
        if let Some(file) = &mut self.file {
            buffer.extend(wire::Data::header(file.piece()));
            file.read_piece(buffer)?;
        } else if let Some(item) = self.items.pop_front() {
            self.write_first_frame(item, buffer)?;
        }
        if self.file.as_ref().is_some_and(|file| file.left == 0) {
            self.file = None;
        }
        Ok(())
    }

    fn write_first_frame(&mut self, item: PayloadItem, buffer: &mut Vec<u8>) -> Result<()> {
        match item {
            PayloadItem::Frame(frame) => buffer.extend(frame),
            PayloadItem::Link { path, target } => wire::Link {
                target: text(&target),
                path: text(&path),
            }
            .append_to(buffer),
            PayloadItem::Directory(path) => wire::Node {
                mode: libc::S_IFDIR,
                device: 0,
                path: text(&path),
            }
            .append_to(buffer),
            PayloadItem::Special { path, mode, device } => wire::Node {
                mode,
                device: device as u32,
                path: text(&path),
            }
            .append_to(buffer),
            PayloadItem::File {
                path,
                mode,
                modified,
                content,
            } => {
                self.file = Some(content.open()?);
                wire::File {
                    mode,
                    modified,
                    path: text(&path),
                }
                .append_to(buffer);
            }
            PayloadItem::Clock => {
                let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
                wire::Clock {
                    seconds: now.as_secs(),
                    nanoseconds: now.subsec_nanos(),
                }
                .append_to(buffer);
            }
        }
        Ok(())
    }
}

/// Returns a guest file at `path` whose content is `items`, encoded as protocol messages. The
/// guest's init executes such a file like a script.
pub fn script(path: impl Into<std::path::PathBuf>, items: Vec<PayloadItem>) -> Result<PayloadItem> {
    Ok(PayloadItem::file(path, 0o600, bytes(items)?))
}

/// Encodes all `items` as frames, in one buffer.
pub fn bytes(items: Vec<PayloadItem>) -> Result<Vec<u8>> {
    let mut frames = FrameQueue::default();
    frames.extend(items);
    let mut bytes = Vec::new();
    while !frames.is_empty() {
        frames.write_next(&mut bytes)?;
    }
    Ok(bytes)
}
