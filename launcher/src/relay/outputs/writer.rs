//! Writing to the host's file system what the guest sends back after a run: the files, links and
//! directories that the program changed. An *output* is a path that was requested from the guest,
//! such as with `-output`, and an *entry* is one file, link or directory at or below that path.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use sysinit::wire;

use super::change::{self, ContentComparison, FileAttributes, FileWriteDecision, OriginalFile};
use super::directories::IncomingDirectoryStack;
use super::host_changes::{HostChangeDetector, since_1970};
use super::names;
use crate::error::{Error, printable};
use crate::host::{AtomicFile, ReplacementModePolicy};
use crate::journal::Journal;
use crate::payload::{PathBaseline, PayloadItem};
use crate::tree::FileKind;

/// The mode bits that a directory keeps: its permissions and the sticky bit.
const DIRECTORY_MODE_BITS: u32 = 0o1777;

/// The name and metadata of a file, link or directory that the guest is about to send to the host.
pub struct IncomingEntryHeader<'a> {
    /// The host path of the requested output, which is this entry or a directory above it.
    pub output: &'a Path,
    /// The entry's path relative to the output. It is empty for the output itself.
    pub name: &'a Path,
    /// The file type and the permissions, as in `st_mode`.
    pub mode: u32,
    pub attributes: FileAttributes,
    pub baseline: PathBaseline<'a>,
    /// The attributes of the original host file, as the guest saw them in the lower layer of its
    /// overlayfs. `None` if the path is not in an overlayfs, or the guest reported no such file.
    pub lower: Option<wire::LowerFile>,
    /// Whether the entry should be copied. It is false if the output has a wildcard pattern, and
    /// the entry's name does not match.
    pub is_wanted: bool,
}

/// A file, link or directory that the guest is in the middle of sending to the host.
pub struct IncomingEntry {
    output: PathBuf,
    name: PathBuf,
    content: IncomingContent,
}

/// The state that receives the bytes of one entry from the guest: a regular file, the target of a
/// link, or nothing if the bytes are discarded.
enum IncomingContent {
    File(IncomingFile),
    Link {
        target: Vec<u8>,
        /// The target that the link had before the program ran, if the link existed.
        original: Option<PathBuf>,
    },
    Discarded,
}

/// A regular file that the guest is in the middle of sending to the host.
struct IncomingFile {
    mode: u32,
    policy: ReplacementModePolicy,
    progress: FileWriteState,
}

/// What happens to the bytes of a file as they arrive from the guest. They are only compared with
/// the original file until a difference is found, and are written to the host from then on.
enum FileWriteState {
    /// All content so far equals the original's.
    Comparing(ContentComparison),
    Writing(AtomicFile),
}

/// Receives files, links and directories from the guest, and writes them to the host's file system.
/// If one cannot be written, the others are still written.
pub struct OutputWriter<'a> {
    host_changes: HostChangeDetector,
    directories: IncomingDirectoryStack,
    /// The hashes of the host paths that have already been handled. Two requested outputs may
    /// overlap, and the guest then sends the same file twice.
    handled: HashSet<u64>,
    hasher: RandomState,
    /// The error for the first file, link or directory that could not be written.
    failure: Option<Error>,
    journal: &'a Journal,
}

impl<'a> OutputWriter<'a> {
    pub fn new(start: SystemTime, journal: &'a Journal) -> Self {
        Self {
            host_changes: HostChangeDetector::since(start),
            directories: IncomingDirectoryStack::default(),
            handled: HashSet::new(),
            hasher: RandomState::new(),
            failure: None,
            journal,
        }
    }

    /// Starts an entry. Its content follows through [`Self::append`] and [`Self::complete`].
    pub fn begin(&mut self, entry: &IncomingEntryHeader<'_>) -> IncomingEntry {
        let path = join(entry.output, entry.name);
        if let Err((directory, cause)) = self.directories.close_until(Some(&path)) {
            self.record_failure(&directory, cause);
        }
        let content = self.content_for(entry, &path).unwrap_or_else(|cause| {
            self.record_failure(&path, cause);
            IncomingContent::Discarded
        });
        IncomingEntry {
            output: entry.output.into(),
            name: entry.name.into(),
            content,
        }
    }

    fn content_for(
        &mut self,
        entry: &IncomingEntryHeader<'_>,
        path: &Path,
    ) -> io::Result<IncomingContent> {
        let kind = entry.mode & libc::S_IFMT;
        if kind == libc::S_IFDIR {
            self.directories
                .open(path, entry.mode & DIRECTORY_MODE_BITS);
        }
        let is_excluded = match &entry.baseline {
            PathBaseline::Excluded => true,
            PathBaseline::Shared(host) => !self.host_changes.has_changed(host),
            _ => false,
        };
        if !entry.is_wanted || is_excluded {
            return Ok(IncomingContent::Discarded);
        }
        let key = self.hasher.hash_one((path, kind));
        if !self.handled.insert(key) {
            return Ok(IncomingContent::Discarded);
        }
        match kind {
            libc::S_IFREG => self.begin_file(entry, path),
            libc::S_IFLNK => Ok(IncomingContent::Link {
                target: Vec::new(),
                original: match &entry.baseline {
                    PathBaseline::Added(PayloadItem::Link { target, .. })
                    | PathBaseline::Mounted {
                        kind: FileKind::Link(target),
                        ..
                    } => Some(target.clone()),
                    _ => None,
                },
            }),
            libc::S_IFDIR => self
                .write_directory(entry, path)
                .map(|()| IncomingContent::Discarded),
            _ => Ok(IncomingContent::Discarded),
        }
    }

    fn begin_file(
        &mut self,
        entry: &IncomingEntryHeader<'_>,
        path: &Path,
    ) -> io::Result<IncomingContent> {
        let original = OriginalFile::of(&entry.baseline, entry.lower, &mut self.host_changes);
        let mode = entry.attributes.mode;
        let policy = change::mode_policy(mode, original.as_ref());
        let now = SystemTime::now();
        let comparison = match change::decide(
            entry.attributes,
            original.as_ref(),
            self.host_changes.start,
            now,
        ) {
            FileWriteDecision::Write => None,
            FileWriteDecision::Compare => original.and_then(ContentComparison::new),
            FileWriteDecision::Skip => return Ok(IncomingContent::Discarded),
            FileWriteDecision::KeepHostEdit => {
                self.journal.notice(format_args!(
                    "{} is not brought back: the host changed it during the run, and the \
                         guest's version is older",
                    printable(&path.to_string_lossy())
                ));
                return Ok(IncomingContent::Discarded);
            }
        };
        let progress = match comparison {
            Some(comparison) => FileWriteState::Comparing(comparison),
            None => FileWriteState::Writing(self.directories.pin(path)?.begin()?),
        };
        Ok(IncomingContent::File(IncomingFile {
            mode,
            policy,
            progress,
        }))
    }

    /// Handles a directory that the guest sends. Creates it on the host if the program created it,
    /// and changes its mode on the host if the program changed the mode.
    fn write_directory(&mut self, entry: &IncomingEntryHeader<'_>, path: &Path) -> io::Result<()> {
        let mode = entry.mode & DIRECTORY_MODE_BITS;
        let lower = entry
            .lower
            .filter(|lower| lower.mode & libc::S_IFMT == libc::S_IFDIR);
        let recorded_mode = lower.map(|lower| {
            let changed = since_1970(lower.change_seconds, lower.change_nanoseconds);
            if self.host_changes.is_before_start(changed) {
                lower.mode
            } else {
                mode
            }
        });
        let original_mode = match &entry.baseline {
            PathBaseline::Directory { mode } => *mode,
            // The directory was removed on the host during the run.
            PathBaseline::NotOnHost if lower.is_some() => return Ok(()),
            PathBaseline::Mounted {
                kind: FileKind::Directory,
                tree,
                path,
            } => {
                // Find the mode that the directory had before the run. If the directory has since
                // changed on the host, use the mode that the guest reported for its lower layer. If
                // the guest reported none, assume that the program did not change the mode.
                let is_known = !self.host_changes.has_changed(&tree.on_host(path));
                let on_host = tree.permissions(path).filter(|_| is_known);
                on_host.or(recorded_mode).unwrap_or(mode)
            }
            // The program created this directory in the guest, but the host already has a
            // directory, or a link to one, at this path. Keep its mode, as `mkdir -p` on the host
            // would have done.
            _ if path.is_dir() => return Ok(()),
            _ => return self.directories.create_innermost(),
        };
        // Ignore a new mode with the sticky bit. It usually means that the program mounted a tmpfs
        // here, and not that it changed this directory.
        let was_changed = mode != original_mode & DIRECTORY_MODE_BITS && mode & libc::S_ISVTX == 0;
        match path.symlink_metadata() {
            _ if !was_changed => Ok(()),
            Ok(host) if host.is_dir() => self.directories.change_innermost_mode(),
            Ok(_) => Ok(()),
            Err(_) => self.directories.create_innermost(),
        }
    }

    /// Takes the next piece of an entry's content.
    pub fn append(&mut self, entry: &mut IncomingEntry, bytes: &[u8]) {
        let path = join(&entry.output, &entry.name);
        entry.content = match std::mem::replace(&mut entry.content, IncomingContent::Discarded) {
            IncomingContent::File(file) => match self.append_to_file(file, &path, bytes) {
                Ok(file) => IncomingContent::File(file),
                Err(cause) => {
                    self.record_failure(&path, cause);
                    IncomingContent::Discarded
                }
            },
            IncomingContent::Link {
                mut target,
                original,
            } => {
                target.extend_from_slice(bytes);
                IncomingContent::Link { target, original }
            }
            IncomingContent::Discarded => IncomingContent::Discarded,
        };
    }

    fn append_to_file(
        &mut self,
        mut file: IncomingFile,
        path: &Path,
        bytes: &[u8],
    ) -> io::Result<IncomingFile> {
        if let FileWriteState::Comparing(comparison) = &mut file.progress
            && comparison.matches(bytes)
        {
            return Ok(file);
        }
        let mut written = self.start_writing(file.progress, path)?;
        written.file.write_all(bytes)?;
        file.progress = FileWriteState::Writing(written);
        Ok(file)
    }

    /// Returns the host file that holds all content so far, and creates that file if necessary.
    fn start_writing(&mut self, progress: FileWriteState, path: &Path) -> io::Result<AtomicFile> {
        match progress {
            FileWriteState::Writing(written) => Ok(written),
            FileWriteState::Comparing(comparison) => {
                let mut written = self.directories.pin(path)?.begin()?;
                comparison.write_matched(&mut written.file)?;
                Ok(written)
            }
        }
    }

    /// Finishes an entry whose content has fully arrived: moves the file into place on the host, or
    /// creates the link. An unchanged file or link is left alone.
    pub fn complete(&mut self, entry: IncomingEntry) {
        let path = join(&entry.output, &entry.name);
        let result = match entry.content {
            IncomingContent::File(file) => match file.progress {
                FileWriteState::Comparing(comparison) if comparison.is_complete() => Ok(()),
                progress => self
                    .start_writing(progress, &path)
                    .and_then(|written| written.replace_existing(file.mode, file.policy)),
            },
            IncomingContent::Link { target, original } => {
                let target = Path::new(OsStr::from_bytes(&target));
                let is_known = |known: Option<PathBuf>| known.is_some_and(|known| known == target);
                if is_known(original) || is_known(path.read_link().ok()) {
                    return;
                }
                self.write_link(&entry.output, &entry.name, target)
            }
            IncomingContent::Discarded => Ok(()),
        };
        if let Err(cause) = result {
            self.record_failure(&path, cause);
        }
    }

    fn write_link(&mut self, output: &Path, name: &Path, target: &Path) -> io::Result<()> {
        let path = join(output, name);
        if link_stays_inside(output, name, target) {
            return self.directories.pin(&path)?.link(target);
        }
        self.journal.notice(format_args!(
            "the link {} is not brought back, since it leads out of the output",
            printable(&path.to_string_lossy())
        ));
        Ok(())
    }

    /// Finishes the directories. Fails if any entry could not be written.
    pub fn finish(&mut self) -> Result<(), Error> {
        if let Err((directory, cause)) = self.directories.close_until(None) {
            self.record_failure(&directory, cause);
        }
        self.failure.take().map_or(Ok(()), Err)
    }

    fn record_failure(&mut self, path: &Path, cause: io::Error) {
        if self.failure.is_none() {
            let name = printable(&path.to_string_lossy());
            self.failure = Some(Error::new("write the output", name, cause));
        }
    }
}

/// Whether a link called `name` in the host directory `output` would resolve inside `output`.
fn link_stays_inside(output: &Path, name: &Path, target: &Path) -> bool {
    let Some(depth) = name.iter().count().checked_sub(1) else {
        return false;
    };
    // The target may pass through a symbolic link that already exists on the host and leads out of
    // `output`. So also resolve the part of the target that exists.
    let destination = output.join(name).with_file_name("").join(target);
    let existing = destination
        .ancestors()
        .find_map(|path| path.canonicalize().ok());
    let leaves_through_a_link = match (existing, output.canonicalize()) {
        (Some(existing), Ok(output)) => !existing.starts_with(output),
        _ => false,
    };
    names::stays_inside(target, depth) && !leaves_through_a_link
}

/// Like [`Path::join`], but an empty `name` adds no trailing slash.
pub fn join(directory: &Path, name: &Path) -> PathBuf {
    directory.iter().chain(name).collect()
}
