//! Deciding whether the program changed a file that the guest sends back to the host. Only changed
//! files are written on the host.
//!
//! The guest sends every file that may have changed. That includes the launcher's own files, and
//! files that overlayfs copied up only because the program opened them for writing.

use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use sysinit::wire;

use super::host_changes::{HostChangeDetector, since_1970};
use crate::host::ReplacementModePolicy;
use crate::payload::{ContentReader, FileContent, PathBaseline, PayloadItem};
use crate::tree::FileKind;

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
    content: FileContent,
    state: OriginalFileKnowledge,
}

/// How much the launcher still knows about a file's state at the start of the run. The guest's file
/// came from a host file, which may have been edited since.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OriginalFileKnowledge {
    /// The host's file is as it was when the run started.
    Intact,
    /// The file has changed on the host, so its original content is lost. Its original mode and
    /// time are known, from the launcher's copy or from the guest's cache.
    OnlyAttributes,
    /// The file has changed on the host, and it is uncertain which version the guest started from.
    Lost,
}

/// Whether to write a regular file on the host, after the guest has sent it back at the end of a
/// run.
#[derive(Debug, PartialEq, Eq)]
pub enum FileWriteDecision {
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
    /// before the program ran. Returns `None` unless that was a regular file. `lower` is the
    /// guest's own record of the file, which matters if the file has since changed on the host.
    pub fn of(
        baseline: &PathBaseline<'_>,
        lower: Option<wire::LowerFile>,
        host_changes: &mut HostChangeDetector,
    ) -> Option<Self> {
        let recorded = lower.filter(|lower| lower.mode & libc::S_IFMT == libc::S_IFREG);
        match baseline {
            PathBaseline::Added(PayloadItem::File {
                mode,
                modified,
                content,
                ..
            }) => {
                let has_changed = matches!(content, FileContent::Host { path, .. }
                    if *modified != 0 && host_changes.has_changed(path));
                Some(Self {
                    mode: mode & 0o777,
                    modified: (*modified != 0).then(|| Duration::from_secs(*modified)),
                    content: content.clone(),
                    state: if has_changed {
                        OriginalFileKnowledge::OnlyAttributes
                    } else {
                        OriginalFileKnowledge::Intact
                    },
                })
            }
            PathBaseline::Mounted { kind, tree, path } => {
                let host = tree.on_host(path);
                let has_changed = host_changes.has_changed(&host);
                if let Some(lower) = recorded.filter(|_| has_changed) {
                    return Some(Self::from_guests_record(lower, host_changes));
                }
                let metadata = host.symlink_metadata().ok()?;
                (*kind == FileKind::File).then_some(Self {
                    mode: tree.permissions(path)? & 0o777,
                    modified: Some(since_1970(
                        metadata.mtime() as u64,
                        metadata.mtime_nsec() as u32,
                    )),
                    state: if has_changed {
                        OriginalFileKnowledge::Lost
                    } else {
                        OriginalFileKnowledge::Intact
                    },
                    content: FileContent::Host {
                        path: host,
                        size: metadata.len(),
                    },
                })
            }
            PathBaseline::NotOnHost => Some(Self::from_guests_record(recorded?, host_changes)),
            _ => None,
        }
    }

    fn from_guests_record(lower: wire::LowerFile, host_changes: &HostChangeDetector) -> Self {
        // `lower` holds the host file's attributes as the guest saw them. Trust them only if the
        // change time is before the start of the run. Otherwise the file was edited on the host
        // during the run, and the program may have opened the version from before that edit.
        let changed = since_1970(lower.change_seconds, lower.change_nanoseconds);
        Self {
            mode: lower.mode & 0o777,
            modified: Some(since_1970(lower.seconds, lower.nanoseconds)),
            content: FileContent::EMPTY,
            state: if host_changes.is_before_start(changed) {
                OriginalFileKnowledge::OnlyAttributes
            } else {
                OriginalFileKnowledge::Lost
            },
        }
    }
}

/// Decides whether to write a file that the guest sends with `attributes`. `original` is the file
/// that the guest had at that path before the run, which lasted from `start` to `end`.
pub fn decide(
    attributes: FileAttributes,
    original: Option<&OriginalFile>,
    start: SystemTime,
    end: SystemTime,
) -> FileWriteDecision {
    let Some(original) = original else {
        return FileWriteDecision::Write;
    };
    let has_same_attributes = original.mode == attributes.mode
        && original
            .modified
            .is_none_or(|time| time == attributes.modified);
    let modified = SystemTime::UNIX_EPOCH.checked_add(attributes.modified);
    let was_written = modified.is_some_and(|time| (start..end + MAX_CLOCK_SKEW).contains(&time));
    match original.state {
        OriginalFileKnowledge::Lost if was_written && !has_same_attributes => {
            FileWriteDecision::Write
        }
        OriginalFileKnowledge::Lost => FileWriteDecision::KeepHostEdit,
        _ if !has_same_attributes => FileWriteDecision::Write,
        OriginalFileKnowledge::OnlyAttributes => FileWriteDecision::Skip,
        OriginalFileKnowledge::Intact => FileWriteDecision::Compare,
    }
}

/// Decides whether a file from the guest, with the permissions `mode`, may get wider permissions
/// than the host file that it replaces. That is allowed only if the guest had the file before the
/// run and the program changed its mode. If the program created the file, `mode` may just reflect
/// the guest's umask, and a program that ran on the host would have left the existing file's mode
/// alone.
pub fn mode_policy(mode: u32, original: Option<&OriginalFile>) -> ReplacementModePolicy {
    let was_chosen = original.is_some_and(|original| {
        original.state != OriginalFileKnowledge::Lost && original.mode != mode
    });
    if was_chosen {
        ReplacementModePolicy::Exact
    } else {
        ReplacementModePolicy::NoWiderThanExisting
    }
}

/// A running comparison of a file that is arriving from the guest with that file's content before
/// the run. It proceeds piece by piece, so that nothing is written on the host for a file that
/// turns out to be unchanged.
pub struct ContentComparison {
    original: FileContent,
    reader: ContentReader,
    /// The hash and the length of the bytes that have matched so far.
    matched: Box<blake3::Hasher>,
}

impl ContentComparison {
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
    use super::FileWriteDecision::{Compare, KeepHostEdit, Skip, Write};
    use super::OriginalFileKnowledge::{Intact, Lost, OnlyAttributes};
    use super::*;

    fn original(state: OriginalFileKnowledge, content: &'static [u8]) -> OriginalFile {
        OriginalFile {
            mode: 0o600,
            modified: Some(Duration::from_secs(100)),
            content: FileContent::Bytes(content.into()),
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
            (None, 0o644, ReplacementModePolicy::NoWiderThanExisting),
            (None, 0o664, ReplacementModePolicy::NoWiderThanExisting),
            (
                Some(Intact),
                0o600,
                ReplacementModePolicy::NoWiderThanExisting,
            ),
            (Some(Intact), 0o644, ReplacementModePolicy::Exact),
            (
                Some(Lost),
                0o644,
                ReplacementModePolicy::NoWiderThanExisting,
            ),
        ] {
            let original = state.map(|state| original(state, b""));
            assert_eq!(mode_policy(mode, original.as_ref()), expected, "{state:?}");
        }
    }

    #[test]
    fn a_comparison_that_fails_midway_restores_the_matching_prefix() {
        let mut comparison = ContentComparison::new(original(Intact, b"abcdef")).unwrap();
        assert!(comparison.matches(b"ab") && comparison.matches(b"c"));
        assert!(!comparison.is_complete() && !comparison.matches(b"dxf"));
        let mut file = Vec::new();
        comparison.write_matched(&mut file).unwrap();
        assert_eq!(file, b"abc");
    }

    #[test]
    fn a_longer_file_does_not_match() {
        let mut comparison = ContentComparison::new(original(Intact, b"ab")).unwrap();
        assert!(comparison.matches(b"ab") && comparison.is_complete());
        assert!(!comparison.matches(b"c"));
    }
}
