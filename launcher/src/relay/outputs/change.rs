//! Deciding whether the program changed a file that the guest sends as part of an output.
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
    /// The time since 1970.
    pub modified: Duration,
}

/// The regular file that the guest had at an output's path when the program started.
pub struct OriginalFile {
    mode: u32,
    /// The time since 1970, or `None` if the file got the time of its arrival in the guest.
    modified: Option<Duration>,
    content: Content,
    state: OriginalState,
}

/// How much of an [`OriginalFile`] is still known, now that the program has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OriginalState {
    /// The host's file is as it was when the run started.
    Intact,
    /// The host's file has changed, but the launcher recorded the attributes of its copy.
    OnlyAttributes,
    /// The host's file has changed, and the guest had it mounted, so nothing was recorded.
    Lost,
}

/// What to do with a regular file that the guest sends.
#[derive(Debug, PartialEq, Eq)]
pub enum FileDecision {
    /// The program created or changed the file.
    Write,
    /// The attributes are the original ones, so only the content can tell.
    Compare,
    /// The program did not change the file.
    Skip,
    /// The host's file changed during the run, and the program did not write to its version.
    KeepHostEdit,
}

impl OriginalFile {
    /// Returns the file of `baseline`, if that is a regular file, for a run that began at `start`.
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

/// Returns a time of the wire format as a duration, whatever numbers the guest sent.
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

/// Decides about a file that arrives with `attributes`, in a run that lasted from `start` to `end`.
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

/// Compares an arriving file with the original, piece by piece, so that nothing is written on the
/// host for a file that turns out to be unchanged.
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
