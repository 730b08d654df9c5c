//! Items as an initramfs.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use cpio::newc::Builder;

use super::content::Content;
use super::item::Item;
use crate::error::{Context, Result};

const WHAT: &str = "the initramfs";
/// The directories that every guest has, with their modes.
pub const DIRECTORIES: [(&str, u32); 4] = [
    ("/", 0o755),
    ("/tmp", 0o1777),
    ("/var/tmp", 0o1777),
    ("/root", 0o700),
];

/// Whether an archive can hold the item. Its names are text, and its sizes have 32 bits.
pub fn can_hold(item: &Item) -> bool {
    item.path().is_some_and(|path| path.to_str().is_some()) && item.size() < 1 << 31
}

/// Writes `items` after the directories and the console that every guest has. A later item replaces
/// an earlier one.
pub fn write(items: impl IntoIterator<Item = Item>, output: &File) -> Result<()> {
    let mut archive = Archive {
        output: BufWriter::with_capacity(1 << 17, output),
        directories: HashSet::new(),
        count: 0,
    };
    archive.add_basics()?;
    for item in items {
        archive.add_item(item)?;
    }
    cpio::newc::trailer(&mut archive.output)
        .and_then(Write::flush)
        .context("write", WHAT)?;
    // QEMU puts the archive as high as a page boundary allows, even over the ACPI tables that
    // `microvm` keeps in the last page of memory. Only a size of whole pages leaves that page
    // alone.
    let size = output.metadata().context("write", WHAT)?.len();
    output
        .set_len(size.next_multiple_of(4096))
        .context("write", WHAT)
}

struct Archive<'a> {
    output: BufWriter<&'a File>,
    directories: HashSet<PathBuf>,
    count: u32,
}

impl Archive<'_> {
    fn add_basics(&mut self) -> Result<()> {
        for (directory, mode) in DIRECTORIES {
            self.add_directory(directory.as_ref(), mode)?;
        }
        let console = self.begin("/dev/console".as_ref(), libc::S_IFCHR | 0o600)?;
        self.finish(console.rdev_major(5).rdev_minor(1), Content::EMPTY)
    }

    fn add_item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::File {
                path,
                mode,
                modified,
                content,
            } => {
                let file = self.begin(&path, libc::S_IFREG | mode)?;
                self.finish(file.mtime(modified as u32), content)
            }
            Item::Link { path, target } => {
                let link = self.begin(&path, libc::S_IFLNK | 0o777)?;
                self.finish(
                    link,
                    Content::Bytes(target.into_os_string().into_vec().into()),
                )
            }
            Item::Directory(path) => self.add_directory(&path, 0o755),
            Item::Clock | Item::Frame(_) => unreachable!("only what `can_hold` allows is archived"),
        }
    }

    fn add_directory(&mut self, path: &Path, mode: u32) -> Result<()> {
        if !self.directories.insert(path.into()) {
            return Ok(());
        }
        let directory = self.begin(path, libc::S_IFDIR | mode)?;
        self.finish(directory, Content::EMPTY)
    }

    /// The header for `path`, after its parents have been added. The kernel makes no missing
    /// parent, and silently drops the entry instead.
    fn begin(&mut self, path: &Path, mode: u32) -> Result<Builder> {
        if let Some(parent) = path.parent() {
            self.add_directory(parent, 0o755)?;
        }
        let absolute = path.to_string_lossy();
        let name = match absolute.trim_start_matches('/') {
            "" => ".",
            name => name,
        };
        self.count += 1;
        Ok(Builder::new(name).ino(self.count).nlink(1).mode(mode))
    }

    fn finish(&mut self, header: Builder, content: Content) -> Result<()> {
        let mut content = content.open()?;
        let mut entry = header.write(&mut self.output, content.left as u32);
        let mut piece = Vec::new();
        while content.left > 0 {
            piece.clear();
            content.read_piece(&mut piece)?;
            entry.write_all(&piece).context("write", WHAT)?;
        }
        entry.finish().context("write", WHAT)?;
        Ok(())
    }
}
