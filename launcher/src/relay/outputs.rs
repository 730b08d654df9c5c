//! Receiving the outputs that the host asked for. The guest picks one by its number, and names only
//! what lies below.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sysinit::wire::{self, ToHost};

use super::output_name;
use crate::boot::GuestFailure;
use crate::error::{Error, printable};
use crate::host::{AtomicFile, PinnedPath, resolve_existing};
use crate::journal::Journal;
use crate::limits;
use crate::payload::{Content, Item, Job, Output, text};

/// A file, link or directory that is arriving.
struct Entry {
    output: usize,
    /// Below that output.
    name: PathBuf,
    state: FileState,
    body: Body,
}

enum Body {
    File(AtomicFile),
    Link(Vec<u8>),
    Directory,
    Skipped,
}

/// What tells whether the guest has changed a file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct FileState {
    size: u64,
    permissions: u32,
    seconds: u64,
    nanoseconds: u32,
}

pub struct Receiver<'a> {
    outputs: Vec<Output>,
    /// What the launcher has put into the guest.
    placed: HashMap<&'a Path, FileState>,
    current: Option<Entry>,
    count: usize,
    size: u64,
    /// The first output that could not be written. The others are still taken.
    pub failure: Option<Error>,
    journal: &'a Journal,
}

impl<'a> Receiver<'a> {
    pub fn new(job: &'a Job, journal: &'a Journal) -> Self {
        let anchored = |output: &Output| Output {
            host: resolve_existing(&output.host),
            ..output.clone()
        };
        Self {
            outputs: job.outputs.iter().map(anchored).collect(),
            placed: if job.outputs.is_empty() {
                HashMap::new()
            } else {
                placed_by(job)
            },
            current: None,
            count: 0,
            size: 0,
            failure: None,
            journal,
        }
    }

    /// Adds an output that can only be one file. The directory of `host` must come from
    /// [`resolve_existing`].
    pub fn add_single(&mut self, guest: PathBuf, host: PathBuf) {
        self.outputs.push(Output {
            changes: guest.clone(),
            guest,
            original: host.clone(),
            host,
            // Only the output itself has an empty name.
            pattern: Some(String::new()),
        });
    }

    /// The frames that ask for each output.
    pub fn requests(&self) -> impl Iterator<Item = Item> {
        self.outputs.iter().enumerate().map(|(number, output)| {
            Item::frame(wire::Collect {
                output: number as u32,
                path: text(&output.guest),
                changes: text(&output.changes),
            })
        })
    }

    pub fn is_between_files(&self) -> bool {
        self.current.is_none()
    }

    pub fn take(&mut self, frame: ToHost<'_>) -> Result<(), GuestFailure> {
        self.current = match (frame, self.current.take()) {
            (ToHost::Entry(entry), None) => Some(self.begin(entry)?),
            (ToHost::Data(data), Some(entry)) if !data.bytes.is_empty() => {
                Some(self.append(entry, data)?)
            }
            (ToHost::Complete(_), Some(mut entry)) => {
                if let Err(cause) = self.complete(&mut entry) {
                    self.give_up(&mut entry, cause);
                }
                None
            }
            _ => return Err(GuestFailure::unexpected(frame.kind())),
        };
        Ok(())
    }

    fn begin(&mut self, frame: wire::Entry<'_>) -> Result<Entry, GuestFailure> {
        let name = frame.name.as_bytes();
        if frame.output as usize >= self.outputs.len() || output_name::parts(name).is_none() {
            let start = name[..name.len().min(200)].escape_ascii();
            return Err(GuestFailure::ProtocolViolation(format!(
                "an output that lies outside what was asked for: \"{start}\""
            )));
        }
        self.count += 1;
        if self.count > limits::FILES {
            return Err(GuestFailure::ProtocolViolation(format!(
                "more than {} output files",
                limits::FILES
            )));
        }
        let mut entry = Entry {
            output: frame.output as usize,
            name: OsStr::from_bytes(name).into(),
            state: FileState {
                size: 0,
                permissions: frame.mode & 0o777,
                seconds: frame.seconds,
                nanoseconds: frame.nanoseconds,
            },
            body: Body::Skipped,
        };
        match self.body_for(&entry, frame.mode) {
            Ok(body) => entry.body = body,
            Err(cause) => self.give_up(&mut entry, cause),
        }
        Ok(entry)
    }

    fn body_for(&self, entry: &Entry, mode: u32) -> io::Result<Body> {
        if let Some(pattern) = &self.outputs[entry.output].pattern
            && !wildmatch::WildMatch::new(pattern).matches(&entry.name.to_string_lossy())
        {
            return Ok(Body::Skipped);
        }
        Ok(match mode & libc::S_IFMT {
            libc::S_IFREG => Body::File(self.place(entry)?.begin()?),
            libc::S_IFLNK => Body::Link(Vec::new()),
            libc::S_IFDIR => Body::Directory,
            _ => Body::Skipped,
        })
    }

    fn append(&mut self, mut entry: Entry, data: wire::Data<'_>) -> Result<Entry, GuestFailure> {
        self.size += data.bytes.len() as u64;
        if self.size > limits::OUTPUT_BYTES {
            return Err(GuestFailure::ProtocolViolation(format!(
                "more than {} GiB of outputs",
                limits::OUTPUT_BYTES >> 30
            )));
        }
        entry.state.size += data.bytes.len() as u64;
        match &mut entry.body {
            Body::File(draft) => {
                if let Err(cause) = draft.file.write_all(data.bytes) {
                    self.give_up(&mut entry, cause);
                }
            }
            Body::Link(target) if entry.state.size <= libc::PATH_MAX as u64 => {
                target.extend_from_slice(data.bytes)
            }
            Body::Skipped => {}
            Body::Link(_) | Body::Directory => {
                return Err(GuestFailure::unexpected(ToHost::Data(data).kind()));
            }
        }
        Ok(entry)
    }

    fn complete(&self, entry: &mut Entry) -> io::Result<()> {
        let original = entry.below(&self.outputs[entry.output].original);
        match std::mem::replace(&mut entry.body, Body::Skipped) {
            Body::File(draft) if !self.is_unchanged(entry, &original) => {
                draft.finish(entry.state.permissions)
            }
            Body::Directory if !original.is_dir() => self.place(entry)?.make_directory(),
            Body::Link(target) => {
                self.complete_link(entry, &original, OsStr::from_bytes(&target).as_ref())
            }
            _ => Ok(()),
        }
    }

    fn complete_link(&self, entry: &Entry, original: &Path, target: &Path) -> io::Result<()> {
        let is_the_hosts = original.read_link().is_ok_and(|known| known == target);
        let is_the_launchers = target.is_absolute() && self.as_placed(entry).is_some();
        if is_the_hosts || is_the_launchers {
            return Ok(());
        }
        if self.stays_inside(entry, target) {
            return self.place(entry)?.link(target);
        }
        let name = printable(&original.to_string_lossy());
        self.journal.notice(format_args!(
            "the link {name} is not brought back, since it leads out of the output"
        ));
        Ok(())
    }

    fn stays_inside(&self, link: &Entry, target: &Path) -> bool {
        let Some(depth) = link.name.iter().count().checked_sub(1) else {
            return false;
        };
        // The host's own links may lead out of the directory.
        let top = &self.outputs[link.output].host;
        let destination = link.below(top).with_file_name("").join(target);
        let real = destination
            .ancestors()
            .find_map(|path| path.canonicalize().ok());
        let leaves_by_a_link = match (real, top.canonicalize()) {
            (Some(real), Ok(top)) => !real.starts_with(top),
            _ => false,
        };
        output_name::stays_inside(target, depth) && !leaves_by_a_link
    }

    /// Skips the rest of `entry`, and keeps the `cause` for the end of the run.
    fn give_up(&mut self, entry: &mut Entry, cause: io::Error) {
        entry.body = Body::Skipped;
        if self.failure.is_none() {
            let path = entry.below(&self.outputs[entry.output].host);
            self.failure = Some(Error::new(
                "write the output",
                printable(&path.to_string_lossy()),
                cause,
            ));
        }
    }

    fn place(&self, entry: &Entry) -> io::Result<PinnedPath> {
        PinnedPath::new(&entry.below(&self.outputs[entry.output].host))
    }

    /// How the launcher put it into the guest, if it did.
    fn as_placed(&self, entry: &Entry) -> Option<FileState> {
        self.placed
            .get(&*entry.below(&self.outputs[entry.output].guest))
            .copied()
    }

    /// Whether this is still the file that the host showed or copied to the guest.
    fn is_unchanged(&self, entry: &Entry, original: &Path) -> bool {
        let as_shown = original.symlink_metadata().ok().map(|found| FileState {
            size: found.len(),
            permissions: found.mode() & 0o777,
            seconds: found.mtime() as u64,
            nanoseconds: found.mtime_nsec() as u32,
        });
        self.as_placed(entry) == Some(entry.state) || as_shown == Some(entry.state)
    }
}

impl Entry {
    /// Its path, where its output lies at `top`.
    fn below(&self, top: &Path) -> PathBuf {
        if self.name.as_os_str().is_empty() {
            top.into()
        } else {
            top.join(&self.name)
        }
    }
}

fn placed_by(job: &Job) -> HashMap<&Path, FileState> {
    let mut placed: HashMap<&Path, FileState> = HashMap::new();
    for item in job.plain.iter().chain(&job.rest) {
        match item {
            Item::File {
                path,
                mode,
                modified,
                content: Content::Host { size, .. },
            } => {
                placed.insert(
                    path,
                    FileState {
                        size: *size,
                        permissions: *mode,
                        seconds: *modified,
                        nanoseconds: 0,
                    },
                );
            }
            // The launcher's own stand-ins and links.
            Item::File { path, .. } | Item::Link { path, .. } => {
                placed.insert(path, FileState::default());
            }
            _ => {}
        }
    }
    placed
}
