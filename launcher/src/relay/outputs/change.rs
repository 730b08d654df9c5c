//! Deciding whether the program changed a file that the guest sends back to the host. Only changed
//! files are written on the host.
//!
//! The guest sends every file that may have changed. That includes the launcher's own files, and
//! files that overlayfs copied up only because the program opened them for writing.

use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use crate::host::ModePolicy;
use crate::payload::{Baseline, Content, ContentReader, Item};
use crate::tree::FileKind;

/// The mode of a file that a program in the guest creates without choosing a mode.
const DEFAULT_FILE_MODE: u32 = 0o644;
/// How far the guest's clock may run ahead of the host's.
const MAX_CLOCK_SKEW: Duration = Duration::from_secs(60);

/// The permissions and the modification time of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileAttributes {
    pub mode: u32,
    /// The modification time, since the Unix epoch.
    pub modified: Duration,
}

/// A regular file as it was in the guest when the program started. The file that the guest later
/// sends back from the same path is compared with it.
pub struct OriginalFile {
    mode: u32,
    /// The modification time since the Unix epoch. `None` if the launcher did not set one, so that
    /// the file was dated when the guest created it.
    modified: Option<Duration>,
    content: Content,
    state: OriginalState,
}

/// How much the launcher still knows about a file's state at the start of the run. The guest's file
/// came from a host file, which may have been edited since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OriginalState {
    /// The host's file is as it was when the run started.
    Intact,
    /// The file has changed on the host, so its original content is lost. The launcher had copied
    /// it into the guest, and still knows the mode and time of that copy.
    OnlyAttributes,
    /// The file has changed on the host, and its original content, mode and time are all lost. The
    /// guest read it through a mount, so the launcher recorded nothing.
    Lost,
}

/// Whether to write a regular file on the host, after the guest has sent it back at the end of a
/// run.
#[derive(Debug, PartialEq, Eq)]
pub enum FileDecision {
    /// Write the file, because the program created or changed it.
    Write,
    /// Compare the content with the original, and write the file only if it differs. The mode and
    /// modification time are unchanged, so they do not show whether the program wrote to it.
    Compare,
    /// Do not write the file, because the program did not change it.
    Skip,
    /// Keep the host's file and tell the user. The file changed on the host during the run, and the
    /// program did not change the guest's copy.
    KeepHostEdit,
}

impl OriginalFile {
    /// Describes the original file from `baseline`, which says what the guest had at some path
    /// before the program ran. Returns `None` unless that was a regular file. `start` is when the
    /// run began.
    pub fn of(baseline: &Baseline<'_>, start: SystemTime) -> Option<Self> {
        match baseline {
            Baseline::Added(Item::File {
                mode,
                modified,
                content,
                ..
            }) => {
                let has_changed = matches!(content, Content::Host { path, .. }
                    if *modified != 0 && has_changed_since(path, start));
                Some(Self {
                    mode: mode & 0o777,
                    modified: (*modified != 0).then(|| Duration::from_secs(*modified)),
                    content: content.clone(),
                    state: if has_changed {
                        OriginalState::OnlyAttributes
                    } else {
                        OriginalState::Intact
                    },
                })
            }
            Baseline::Mounted {
                kind: FileKind::File,
                tree,
                path,
            } => {
                let host = tree.on_host(path);
                let metadata = host.symlink_metadata().ok()?;
                Some(Self {
                    mode: tree.permissions(path)? & 0o777,
                    modified: Some(since_1970(
                        metadata.mtime() as u64,
                        metadata.mtime_nsec() as u32,
                    )),
                    state: if has_changed_since(&host, start) {
                        OriginalState::Lost
                    } else {
                        OriginalState::Intact
                    },
                    content: Content::Host {
                        path: host,
                        size: metadata.len(),
                    },
                })
            }
            _ => None,
        }
    }
}

/// Converts a timestamp that the guest sent into a duration since the Unix epoch. An out-of-range
/// `nanoseconds` is clamped, so that no value can cause a panic.
pub fn since_1970(seconds: u64, nanoseconds: u32) -> Duration {
    Duration::new(seconds, nanoseconds.min(999_999_999))
}

/// Whether the host's file at `path` is gone, or has a change time of `start` or later.
pub fn has_changed_since(path: &Path, start: SystemTime) -> bool {
    let start = start
        .duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default();
    !path.symlink_metadata().is_ok_and(|metadata| {
        since_1970(metadata.ctime() as u64, metadata.ctime_nsec() as u32) < start
    })
}

/// Decides whether to write a file that the guest sends with `attributes`. `original` is the file
/// that the guest had at that path before the run, which lasted from `start` to `end`.
pub fn decide(
    attributes: FileAttributes,
    original: Option<&OriginalFile>,
    start: SystemTime,
    end: SystemTime,
) -> FileDecision {
    let Some(original) = original else {
        return FileDecision::Write;
    };
    let has_same_attributes = original.mode == attributes.mode
        && original
            .modified
            .is_none_or(|time| time == attributes.modified);
    let modified = SystemTime::UNIX_EPOCH.checked_add(attributes.modified);
    let was_written = modified.is_some_and(|time| (start..end + MAX_CLOCK_SKEW).contains(&time));
    match original.state {
        OriginalState::Lost if was_written && !has_same_attributes => FileDecision::Write,
        OriginalState::Lost => FileDecision::KeepHostEdit,
        _ if !has_same_attributes => FileDecision::Write,
        OriginalState::OnlyAttributes => FileDecision::Skip,
        OriginalState::Intact => FileDecision::Compare,
    }
}

/// Returns whether a file that arrives with `mode` may be more accessible than the host's file that
/// it replaces. That is allowed only if the program chose the mode.
pub fn mode_policy(mode: u32, original: Option<&OriginalFile>) -> ModePolicy {
    let was_chosen = match original {
        Some(original) => original.state != OriginalState::Lost && original.mode != mode,
        None => mode != DEFAULT_FILE_MODE,
    };
    if was_chosen {
        ModePolicy::Exact
    } else {
        ModePolicy::NoWiderThanExisting
    }
}

/// A running comparison of a file that is arriving from the guest with that file's content before
/// the run. It proceeds piece by piece, so that nothing is written on the host for a file that
/// turns out to be unchanged.
pub struct Comparison {
    original: Content,
    reader: ContentReader,
    /// The hash and the length of the bytes that have matched so far.
    matched: Box<blake3::Hasher>,
}

impl Comparison {
    /// Returns `None` if the original cannot be read.
    pub fn new(original: OriginalFile) -> Option<Self> {
        Some(Self {
            reader: original.content.clone().open().ok()?,
            original: original.content,
            matched: Box::default(),
        })
    }

    /// Returns whether `bytes` are the next bytes of the original.
    pub fn matches(&mut self, bytes: &[u8]) -> bool {
        let mut expected = vec![0; bytes.len()];
        let is_same = self.reader.read_exact(&mut expected).is_ok() && expected == bytes;
        if is_same {
            self.matched.update(bytes);
        }
        is_same
    }

    /// Whether all of the original has matched.
    pub fn is_complete(&self) -> bool {
        self.reader.left == 0
    }

    /// Writes the bytes that have matched so far to `file`, by reading the original again.
    pub fn write_matched(self, file: &mut impl Write) -> io::Result<()> {
        let reader = self.original.open().map_err(io::Error::other)?;
        let mut reader = reader.take(self.matched.count());
        let mut written = blake3::Hasher::new();
        let mut buffer = vec![0; 1 << 16];
        while let count @ 1.. = reader.read(&mut buffer)? {
            written.update(&buffer[..count]);
            file.write_all(&buffer[..count])?;
        }
        if written.finalize() != self.matched.finalize() {
            return Err(io::Error::other("the host's file changed during the copy"));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::FileDecision::{Compare, KeepHostEdit, Skip, Write};
    use super::OriginalState::{Intact, Lost, OnlyAttributes};
    use super::*;

    fn original(state: OriginalState, content: &'static [u8]) -> OriginalFile {
        OriginalFile {
            mode: 0o600,
            modified: Some(Duration::from_secs(100)),
            content: Content::Bytes(content.into()),
            state,
        }
    }

    #[test]
    fn a_file_is_written_only_if_the_program_changed_it() {
        let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        for (state, mode, modified, expected) in [
            (None, 0o600, 100, Write),
            (Some(Intact), 0o600, 100, Compare),
            (Some(Intact), 0o644, 100, Write),
            (Some(Intact), 0o600, 50, Write),
            (Some(OnlyAttributes), 0o600, 100, Skip),
            (Some(OnlyAttributes), 0o600, 1005, Write),
            (Some(Lost), 0o600, 1005, Write),
            (Some(Lost), 0o600, 50, KeepHostEdit),
            (Some(Lost), 0o600, u64::MAX, KeepHostEdit),
        ] {
            let modified = Duration::from_secs(modified);
            let original = state.map(|state| original(state, b""));
            let arrived = FileAttributes { mode, modified };
            let decision = decide(arrived, original.as_ref(), at(1000), at(1010));
            assert_eq!(decision, expected, "{state:?} {arrived:?}");
        }
    }

    #[test]
    fn only_a_mode_that_the_program_chose_may_widen_access() {
        for (state, mode, expected) in [
            (None, 0o644, ModePolicy::NoWiderThanExisting),
            (None, 0o664, ModePolicy::Exact),
            (Some(Intact), 0o600, ModePolicy::NoWiderThanExisting),
            (Some(Intact), 0o644, ModePolicy::Exact),
            (Some(Lost), 0o644, ModePolicy::NoWiderThanExisting),
        ] {
            let original = state.map(|state| original(state, b""));
            assert_eq!(mode_policy(mode, original.as_ref()), expected, "{state:?}");
        }
    }

    #[test]
    fn a_comparison_that_fails_midway_restores_the_matching_prefix() {
        let mut comparison = Comparison::new(original(Intact, b"abcdef")).unwrap();
        assert!(comparison.matches(b"ab") && comparison.matches(b"c"));
        assert!(!comparison.is_complete() && !comparison.matches(b"dxf"));
        let mut file = Vec::new();
        comparison.write_matched(&mut file).unwrap();
        assert_eq!(file, b"abc");
    }

    #[test]
    fn a_longer_file_does_not_match() {
        let mut comparison = Comparison::new(original(Intact, b"ab")).unwrap();
        assert!(comparison.matches(b"ab") && comparison.is_complete());
        assert!(!comparison.matches(b"c"));
    }
}
