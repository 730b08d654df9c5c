//! Writing [`PayloadItem`]s as an initramfs: a cpio archive in the `newc` format.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use cpio::newc::Builder;

use super::content::FileContent;
use super::item::PayloadItem;
use crate::error::{Context, Result};

const ERROR_SUBJECT: &str = "the initramfs";
/// The directories that every guest has, with their modes.
pub const DIRECTORIES: [(&str, u32); 4] = [
    ("/", 0o755),
    ("/tmp", 0o1777),
    ("/var/tmp", 0o1777),
    ("/root", 0o700),
];

/// Whether `item` can be written to an initramfs. It must be a file, link or directory with a UTF-8
/// path, and smaller than 2 GiB, since cpio's size field has 32 bits.
pub fn can_hold(item: &PayloadItem) -> bool {
    item.path().is_some_and(|path| path.to_str().is_some()) && item.size() < 1 << 31
}

/// The directory modes and hard links to record in an initramfs. They are passed separately,
/// because the [`PayloadItem`]s that describe the files have no fields for them.
#[derive(Default)]
pub struct ArchiveOptions {
    /// The modes of the directories that do not have the usual mode, 0755.
    pub directory_modes: HashMap<PathBuf, u32>,
    /// The host files whose copies are hard links to each other.
    pub hard_linked: HashSet<PathBuf>,
}

/// A group of archive entries that are hard links to one file. It records how many links there are,
/// and the inode number that they share.
#[derive(Default)]
struct HardLinkGroup {
    count: u32,
    /// The inode number that all the links get. `None` until the first link has been written.
    inode: Option<u32>,
}

/// Writes an initramfs with [`DIRECTORIES`], `/dev/console` and then `items`. A later item replaces
/// an earlier item at the same path.
pub fn write(items: Vec<PayloadItem>, options: &ArchiveOptions, output: &File) -> Result<()> {
    let mut link_groups: HashMap<PathBuf, HardLinkGroup> = HashMap::new();
    let host_files = items.iter().filter_map(PayloadItem::host_file);
    for host in host_files.filter(|host| options.hard_linked.contains(*host)) {
        link_groups.entry(host.into()).or_default().count += 1;
    }
    let mut archive = CpioWriter {
        output: BufWriter::with_capacity(1 << 17, output),
        directories: HashSet::new(),
        directory_modes: &options.directory_modes,
        link_groups,
        last_inode: 0,
    };
    archive.add_standard_entries(&items)?;
    for item in items {
        archive.add_item(item)?;
    }
    cpio::newc::trailer(&mut archive.output)
        .and_then(Write::flush)
        .context("write", ERROR_SUBJECT)?;
    // Pad the archive to a whole number of pages. QEMU loads the initramfs at the highest page
    // boundary where it fits. Without padding, its end would reach into the last page of memory,
    // and overwrite the ACPI tables that `microvm` keeps there.
    let size = output.metadata().context("write", ERROR_SUBJECT)?.len();
    output
        .set_len(size.next_multiple_of(4096))
        .context("write", ERROR_SUBJECT)
}

/// Writes the entries of one cpio archive, and adds any missing parent directories.
struct CpioWriter<'a> {
    output: BufWriter<&'a File>,
    /// The directories that are already in the archive.
    directories: HashSet<PathBuf>,
    directory_modes: &'a HashMap<PathBuf, u32>,
    /// The groups of hard links. The key is the host file that provides the group's content.
    link_groups: HashMap<PathBuf, HardLinkGroup>,
    last_inode: u32,
}

impl CpioWriter<'_> {
    fn add_standard_entries(&mut self, items: &[PayloadItem]) -> Result<()> {
        for (directory, mode) in DIRECTORIES {
            // Skip a directory if the user's files have a symbolic link at or above its path, such
            // as `/var/tmp` pointing to `/tmp`.
            let directory = Path::new(directory);
            let is_link_on_path = |item: &PayloadItem| matches!(item, PayloadItem::Link { path, .. } if directory.starts_with(path));
            if !items.iter().any(is_link_on_path) {
                self.add_directory(directory, mode)?;
            }
        }
        let console = self.prepare_header("/dev/console".as_ref(), libc::S_IFCHR | 0o600)?;
        self.write_entry(console.rdev_major(5).rdev_minor(1), FileContent::EMPTY)
    }

    fn add_item(&mut self, item: PayloadItem) -> Result<()> {
        let linked = item
            .host_file()
            .filter(|host| self.link_groups.contains_key(*host));
        let linked: Option<PathBuf> = linked.map(PathBuf::from);
        match item {
            PayloadItem::File {
                path,
                mode,
                modified,
                content,
            } => {
                let file = self.prepare_header(&path, libc::S_IFREG | mode)?;
                let file = file.mtime(modified as u32);
                let Some(group) = linked.and_then(|host| self.link_groups.get_mut(&host)) else {
                    return self.write_entry(file, content);
                };
                // Entries with the same inode number are hard links. Only the first has content.
                let content = group.inode.map_or(content, |_| FileContent::EMPTY);
                let inode = *group.inode.get_or_insert(self.last_inode);
                let file = file.ino(inode).nlink(group.count);
                self.write_entry(file, content)
            }
            PayloadItem::Link { path, target } => {
                let link = self.prepare_header(&path, libc::S_IFLNK | 0o777)?;
                self.write_entry(
                    link,
                    FileContent::Bytes(target.into_os_string().into_vec().into()),
                )
            }
            PayloadItem::Directory(path) => self.add_directory(&path, 0o755),
            PayloadItem::Special { path, mode, device } => {
                let node = self.prepare_header(&path, mode)?;
                let node = node.rdev_major(rustix::fs::major(device));
                self.write_entry(
                    node.rdev_minor(rustix::fs::minor(device)),
                    FileContent::EMPTY,
                )
            }
            PayloadItem::Clock | PayloadItem::Frame(_) => {
                unreachable!("only what `can_hold` allows is archived")
            }
        }
    }

    fn add_directory(&mut self, path: &Path, mode: u32) -> Result<()> {
        if !self.directories.insert(path.into()) {
            return Ok(());
        }
        let mode = self.directory_modes.get(path).copied().unwrap_or(mode);
        let directory = self.prepare_header(path, libc::S_IFDIR | mode)?;
        self.write_entry(directory, FileContent::EMPTY)
    }

    /// Adds the missing parent directories of `path`, and returns the cpio header for `path`. The
    /// kernel makes no missing parent, and silently drops the entry instead.
    fn prepare_header(&mut self, path: &Path, mode: u32) -> Result<Builder> {
        if let Some(parent) = path.parent() {
            self.add_directory(parent, 0o755)?;
        }
        let absolute = path.to_string_lossy();
        let name = match absolute.trim_start_matches('/') {
            "" => ".",
            name => name,
        };
        self.last_inode += 1;
        Ok(Builder::new(name).ino(self.last_inode).nlink(1).mode(mode))
    }

    fn write_entry(&mut self, header: Builder, content: FileContent) -> Result<()> {
        let mut content = content.open()?;
        let mut entry = header.write(&mut self.output, content.left as u32);
        let mut piece = Vec::new();
        while content.left > 0 {
            piece.clear();
            content.read_piece(&mut piece)?;
            entry.write_all(&piece).context("write", ERROR_SUBJECT)?;
        }
        entry.finish().context("write", ERROR_SUBJECT)?;
        Ok(())
    }
}
