//! Asking the guest for the *outputs*, the files and directories that are copied to the host when
//! the program ends, and checking the guest's replies.
//!
//! The guest is not trusted. It picks an output by the number that the host gave it, and can name
//! only paths below that output.

mod change;
mod directories;
mod host_changes;
pub mod names;
mod writer;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use sysinit::wire::{self, Text, ToHost};

use self::change::FileAttributes;
use self::host_changes::since_1970;
use self::writer::{IncomingEntry, IncomingEntryHeader, OutputWriter, join};
use crate::boot::GuestFailure;
use crate::error::Error;
use crate::host::resolve_existing;
use crate::journal::Journal;
use crate::limits;
use crate::payload::{GuestFs, Job, JobOutput, OutputSubtree, PathBaseline, PayloadItem, text};

/// A request to the guest to send one output file or directory, or the part of it that is in one
/// mount. The guest's replies identify the request by its index.
struct OutputTransferRequest {
    /// The file or directory to copy. Symbolic links in its host path are already resolved.
    output: JobOutput,
    part: OutputSubtree,
    /// Whether the file is the program's core dump. The dump is in `/.sysinit`, from which no other
    /// file is ever copied to the host.
    is_core: bool,
}

/// The file, link or directory that the guest is currently sending.
struct EntryBeingReceived {
    incoming: IncomingEntry,
    /// How many more bytes of content the guest may send: none for a directory, up to `PATH_MAX`
    /// for the target of a link, and any number for a regular file.
    bytes_left: u64,
}

/// Receives the files and directories that the guest sends back after the program has ended, checks
/// them, and writes them on the host.
pub struct OutputReceiver<'a> {
    fs: &'a GuestFs,
    requests: Vec<OutputTransferRequest>,
    writer: OutputWriter<'a>,
    /// The attributes of the next incoming file in the lower layer of the guest's overlayfs. The
    /// lower layer holds the file as it was before the program ran. The guest reports these
    /// attributes just before sending the file.
    lower: Option<wire::LowerFile>,
    current: Option<EntryBeingReceived>,
    entry_count: usize,
    byte_count: u64,
}

impl<'a> OutputReceiver<'a> {
    /// Creates the receiver, and resolves the host path of each output. Call this before the
    /// program starts. Otherwise the program could redirect an output, by creating a symbolic link
    /// on its host path through a writable shared directory.
    pub fn new(job: &'a Job, journal: &'a Journal) -> Self {
        let mut requests = Vec::new();
        for output in &job.outputs {
            let output = JobOutput {
                host: resolve_existing(&output.host),
                ..output.clone()
            };
            for part in job.fs.output_parts(&output.guest) {
                requests.push(OutputTransferRequest {
                    output: output.clone(),
                    part,
                    is_core: false,
                });
            }
        }
        Self {
            fs: &job.fs,
            requests,
            writer: OutputWriter::new(job.planned_at, journal),
            lower: None,
            current: None,
            entry_count: 0,
            byte_count: 0,
        }
    }

    /// Also asks for the core dump at `guest`, and returns its host path: `host`, or a numbered
    /// variant if that name is taken. The directory of `host` must come from [`resolve_existing`].
    pub fn add_core(&mut self, guest: PathBuf, host: &Path) -> PathBuf {
        let mut free = host.to_owned();
        let mut number: u32 = 0;
        while free.symlink_metadata().is_ok() {
            number += 1;
            free = host.to_owned();
            free.as_mut_os_string().push(format!(".{number}"));
        }
        self.requests.push(OutputTransferRequest {
            part: OutputSubtree {
                name: PathBuf::new(),
                changes: guest.clone(),
                lower: PathBuf::new(),
                has_inner_mounts: false,
            },
            output: JobOutput {
                guest,
                original: free.clone(),
                host: free.clone(),
                // The empty pattern matches only the requested path itself, whose relative name is
                // empty. So the guest cannot send a directory tree in place of the core file.
                pattern: Some(String::new()),
            },
            is_core: true,
        });
        free
    }

    /// Returns the frames that ask for each output.
    pub fn requests(&self) -> Vec<PayloadItem> {
        let mut items = Vec::new();
        for (index, OutputTransferRequest { output, part, .. }) in self.requests.iter().enumerate()
        {
            let mut changes = part.changes.clone();
            if part.has_inner_mounts {
                // Have the guest list a non-recursive bind mount of the directory. There each inner
                // mount appears as an empty directory, so its files are not sent.
                changes = format!("/.sysinit/changes{index}").into();
                items.push(PayloadItem::frame(wire::Mount {
                    optional: true,
                    flags: libc::MS_BIND as u32,
                    source: text(&part.changes),
                    target: text(&changes),
                    file_system: Text::default(),
                    options: Text::default(),
                }));
            }
            items.push(PayloadItem::frame(wire::Collect {
                output: index as u32,
                path: text(&join(&output.guest, &part.name)),
                changes: text(&changes),
                lower: text(&part.lower),
            }));
        }
        items
    }

    /// Whether the guest has finished every file that it began to send.
    pub fn is_between_files(&self) -> bool {
        self.current.is_none() && self.lower.is_none()
    }

    /// Handles a `LowerFile`, `Entry`, `Data` or `Complete` frame. Fails only if the guest breaks
    /// the protocol.
    pub fn receive(&mut self, frame: ToHost<'_>) -> Result<(), GuestFailure> {
        self.current = match (frame, self.current.take()) {
            (ToHost::LowerFile(lower), None) if self.lower.is_none() => {
                self.lower = Some(lower);
                None
            }
            (ToHost::Entry(entry), None) => Some(self.begin(entry)?),
            (ToHost::Data(data), Some(mut entry))
                if (1..=entry.bytes_left).contains(&(data.bytes.len() as u64)) =>
            {
                self.count_bytes(data.bytes.len() as u64)?;
                entry.bytes_left -= data.bytes.len() as u64;
                self.writer.append(&mut entry.incoming, data.bytes);
                Some(entry)
            }
            (ToHost::Complete(_), Some(entry)) => {
                self.writer.complete(entry.incoming);
                None
            }
            _ => return Err(GuestFailure::unexpected(frame.kind())),
        };
        Ok(())
    }

    /// Finishes the outputs. Fails if any entry could not be written on the host.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.writer.finish()
    }

    fn begin(&mut self, frame: wire::Entry<'_>) -> Result<EntryBeingReceived, GuestFailure> {
        let name = frame.name.as_bytes();
        let request = self.requests.get(frame.output as usize);
        let Some(request) = request.filter(|_| names::parts(name).is_some()) else {
            let start = name[..name.len().min(200)].escape_ascii();
            return Err(GuestFailure::ProtocolViolation(format!(
                "an output that lies outside what was asked for: \"{start}\""
            )));
        };
        self.entry_count += 1;
        if self.entry_count > limits::FILES {
            let cause = format!("more than {} output files", limits::FILES);
            return Err(GuestFailure::ProtocolViolation(cause));
        }

        let output = &request.output;
        let name = join(&request.part.name, OsStr::from_bytes(name).as_ref());
        let matches =
            |pattern: &String| wildmatch::WildMatch::new(pattern).matches(&name.to_string_lossy());
        let guest = join(&output.guest, &name);
        let incoming = self.writer.begin(&IncomingEntryHeader {
            output: &output.host,
            name: &name,
            mode: frame.mode,
            attributes: FileAttributes {
                mode: frame.mode & 0o777,
                modified: since_1970(frame.seconds, frame.nanoseconds),
            },
            baseline: if request.is_core {
                PathBaseline::Absent
            } else {
                self.fs.baseline(&output.guest, &guest)
            },
            lower: self.lower.take(),
            is_wanted: output.pattern.as_ref().is_none_or(matches)
                && !self
                    .requests
                    .iter()
                    .any(|other| takes_over(&other.output, output, &guest)),
        });
        let bytes_left = match frame.mode & libc::S_IFMT {
            libc::S_IFDIR => 0,
            libc::S_IFLNK => libc::PATH_MAX as u64,
            _ => u64::MAX,
        };
        Ok(EntryBeingReceived {
            incoming,
            bytes_left,
        })
    }

    fn count_bytes(&mut self, count: u64) -> Result<(), GuestFailure> {
        self.byte_count += count;
        if self.byte_count > limits::OUTPUT_BYTES {
            let cause = format!("more than {} GiB of outputs", limits::OUTPUT_BYTES >> 30);
            return Err(GuestFailure::ProtocolViolation(cause));
        }
        Ok(())
    }
}

/// Whether to skip the guest path `path` while copying the directory `outer` to the host, because a
/// second requested output, `inner`, will copy that path.
///
/// The path is skipped if the host path of `inner` passes through a symbolic link inside `outer`.
/// The guest has a real directory in the link's place. Copying `outer` never follows a link on the
/// host, so only `inner` can write those files.
fn takes_over(inner: &JobOutput, outer: &JobOutput, path: &Path) -> bool {
    path.starts_with(&inner.guest)
        && inner.pattern.is_none()
        && inner
            .guest
            .strip_prefix(&outer.guest)
            .is_ok_and(|relative| {
                !relative.as_os_str().is_empty() && outer.original.join(relative) != inner.original
            })
}
