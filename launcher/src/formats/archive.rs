//! Reading the members of an untrusted tar archive.

use std::cell::Cell;
use std::io::{self, BufReader, Read};
use std::path::{Component, Path, PathBuf};

use tar::EntryType;

use super::compression::{self, StreamsToDecompress};
use crate::limits;

const BLOCK: u64 = 512;

/// One file, directory, link or device node in a tar archive, with a reader for its content.
pub struct TarMember<'a> {
    /// The member's path, made absolute from the archive's root, and without `.` or `..`.
    pub path: PathBuf,
    pub kind: TarMemberKind,
    pub user: u32,
    pub group: u32,
    pub permissions: u32,
    /// The modification time, in seconds since 1970.
    pub modified: u64,
    pub size: u64,
    pub content: &'a mut dyn Read,
}

/// The file type of a member of a tar archive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TarMemberKind {
    File,
    Directory,
    /// A symbolic link with this target.
    Link(PathBuf),
    /// A hard link to the member at this path.
    HardLink(PathBuf),
    /// A device node or a named pipe, with its `S_IF*` file type and its device number.
    Special {
        file_type: u32,
        device: u64,
    },
}

/// Whether `source`, which may be compressed, starts with a tar header that has a valid checksum.
pub fn is_archive(source: impl Read) -> bool {
    let mut start = [0; BLOCK as usize];
    let content = compression::reader(BufReader::new(source), StreamsToDecompress::All);
    if content
        .and_then(|mut content| content.read_exact(&mut start))
        .is_err()
    {
        return false;
    }
    let header = tar::Header::from_byte_slice(&start);
    let mut summed = header.clone();
    summed.set_cksum();
    header
        .cksum()
        .is_ok_and(|stated| summed.cksum().is_ok_and(|sum| sum == stated))
}

/// Calls `visit` for each member of the tar archive in `source`, which may be compressed. The
/// archive need not have an end-of-archive marker.
pub fn each_member(
    source: &mut dyn Read,
    visit: &mut dyn FnMut(TarMember<'_>) -> io::Result<()>,
) -> io::Result<()> {
    read_members(source, visit, &Cell::new(false))
}

/// Whether the tar archive in `source` is cut off before its end-of-archive marker. [`each_member`]
/// might not notice such a truncation. If the archive's compression format has a trailer, the
/// decoder will detect any truncation during unpacking, so this function returns `false` without
/// reading the archive.
#[cfg(any(feature = "fetch", test))]
pub fn is_truncated(source: &mut dyn Read) -> bool {
    use std::io::BufRead;

    let mut source = BufReader::new(source);
    if source.fill_buf().is_ok_and(compression::has_trailer) {
        return false;
    }
    let has_hit_eof = Cell::new(false);
    let _ = read_members(&mut source, &mut |_| Ok(()), &has_hit_eof);
    has_hit_eof.get()
}

/// Implements [`each_member`], and sets `has_hit_eof` if the data ends before the first block of
/// the end-of-archive marker.
fn read_members(
    source: &mut dyn Read,
    visit: &mut dyn FnMut(TarMember<'_>) -> io::Result<()>,
    has_hit_eof: &Cell<bool>,
) -> io::Result<()> {
    let remaining_bytes = Cell::new(limits::HEADER_BYTES);
    let mut archive = tar::Archive::new(LimitedReader {
        source: compression::reader(
            BufReader::with_capacity(1 << 16, source),
            StreamsToDecompress::All,
        )?,
        remaining_bytes: &remaining_bytes,
        has_hit_eof,
    });
    for entry in archive.entries()? {
        let mut entry = entry?;
        remaining_bytes.set(limits::UNPACKED_BYTES);
        visit_entry(&mut entry, visit)?;
        io::copy(&mut entry, &mut io::sink())?;
        remaining_bytes.set(limits::HEADER_BYTES);
    }
    // Read to the end, so that the decoder verifies the checksum in a compressed stream's trailer.
    let mut padding = archive.into_inner().source.take(limits::HEADER_BYTES);
    io::copy(&mut padding, &mut io::sink())?;
    Ok(())
}

fn visit_entry(
    entry: &mut tar::Entry<'_, impl Read>,
    visit: &mut dyn FnMut(TarMember<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let size = entry.size();
    let Some(kind) = kind_of(entry)? else {
        if size > limits::HEADER_BYTES {
            return Err(io::Error::other(
                "it holds a large member of an unknown kind",
            ));
        }
        return Ok(());
    };
    let header = entry.header();
    visit(TarMember {
        path: absolute_path(&entry.path()?)?,
        kind,
        user: header.uid().unwrap_or(0) as u32,
        group: header.gid().unwrap_or(0) as u32,
        permissions: header.mode()? & 0o7777,
        modified: header.mtime().unwrap_or(0),
        size,
        content: &mut ExactSizeReader(entry.take(size)),
    })
}

fn kind_of(entry: &tar::Entry<'_, impl Read>) -> io::Result<Option<TarMemberKind>> {
    let header = entry.header();
    let target = || match entry.link_name()? {
        Some(target) if target.as_os_str().len() < libc::PATH_MAX as usize => {
            Ok(target.into_owned())
        }
        _ => Err(io::Error::other(
            "it holds a link whose target is empty or too long",
        )),
    };
    let special = |file_type: u32| {
        let number = |part: io::Result<Option<u32>>| part.ok().flatten().unwrap_or(0);
        let device =
            rustix::fs::makedev(number(header.device_major()), number(header.device_minor()));
        TarMemberKind::Special { file_type, device }
    };
    Ok(Some(match header.entry_type() {
        // Archives in the old V7 format mark a directory only by a trailing slash.
        EntryType::Regular if entry.path_bytes().ends_with(b"/") => TarMemberKind::Directory,
        EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => TarMemberKind::File,
        EntryType::Directory => TarMemberKind::Directory,
        EntryType::Symlink => TarMemberKind::Link(target()?),
        EntryType::Link => TarMemberKind::HardLink(absolute_path(&target()?)?),
        EntryType::Char => special(libc::S_IFCHR),
        EntryType::Block => special(libc::S_IFBLK),
        EntryType::Fifo => special(libc::S_IFIFO),
        _ => return Ok(None),
    }))
}

/// Returns the member name `name` as an absolute path from the archive's root. Fails if the name
/// contains `..` or nests too deeply.
fn absolute_path(name: &Path) -> io::Result<PathBuf> {
    let refuse = |cause: &str| {
        let start: String = name.to_string_lossy().chars().take(200).collect();
        Err(io::Error::other(format!("the name {start:?} {cause}")))
    };
    let mut path = PathBuf::from("/");
    for (depth, part) in name.components().enumerate() {
        match part {
            Component::ParentDir => return refuse("leads outside the archive"),
            _ if depth > limits::DEPTH => {
                return refuse(&format!("nests over {} deep", limits::DEPTH));
            }
            Component::Normal(name) => path.push(name),
            _ => {}
        }
    }
    Ok(path)
}

/// A reader that fails once it has read more than `remaining_bytes`. It limits the memory use of
/// the `tar` crate, which would otherwise load a member's long name and attributes into memory
/// however large they are.
struct LimitedReader<'a> {
    source: Box<dyn Read + 'a>,
    /// The number of bytes that may still be read.
    remaining_bytes: &'a Cell<u64>,
    /// Set once a read has found the end of `source`.
    has_hit_eof: &'a Cell<bool>,
}

impl Read for LimitedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            self.has_hit_eof.set(true);
        }
        let Some(left) = self.remaining_bytes.get().checked_sub(count as u64) else {
            let max_mib = limits::HEADER_BYTES >> 20;
            return Err(io::Error::other(format!(
                "it holds a header of over {max_mib} MiB"
            )));
        };
        self.remaining_bytes.set(left);
        Ok(count)
    }
}

/// A reader of one tar member's content, which fails if the data ends before the member's stated
/// size.
struct ExactSizeReader<R>(io::Take<R>);

impl<R: Read> Read for ExactSizeReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if self.0.limit() > 0 && !buffer.is_empty() => {
                Err(io::Error::other("it is truncated"))
            }
            count => Ok(count),
        }
    }
}

#[cfg(test)]
pub mod tests {
    use std::io::Write;

    use super::*;

    /// Returns a tar archive of files with these `names`, each of which holds one block of data.
    pub fn tar_of(names: &[&str]) -> Vec<u8> {
        let mut builder = tar::Builder::new(Vec::new());
        for name in names {
            let mut header = tar::Header::new_gnu();
            header.set_size(BLOCK);
            header.set_mode(0o644);
            let content = io::repeat(0).take(BLOCK);
            builder.append_data(&mut header, name, content).unwrap();
        }
        builder.into_inner().unwrap()
    }

    fn count_members(mut bytes: &[u8]) -> io::Result<usize> {
        let mut count = 0;
        each_member(&mut bytes, &mut |_| {
            count += 1;
            Ok(())
        })?;
        Ok(count)
    }

    #[test]
    fn a_cut_anywhere_before_the_end_marker_is_a_truncation() {
        // The members' content is all zeros, like the end-of-archive marker, and must not be
        // mistaken for that marker.
        let tar = tar_of(&["a", &"long".repeat(40), "b"]);
        let marker = tar.len() - 2 * BLOCK as usize;
        for length in (0..=tar.len()).step_by(128) {
            let has_marker = length >= marker + BLOCK as usize;
            assert_eq!(is_truncated(&mut &tar[..length]), !has_marker, "{length}");
        }
    }

    #[test]
    fn an_archive_without_an_end_marker_still_unpacks() {
        let tar = tar_of(&["a", "b"]);
        assert_eq!(count_members(&tar[..4 * BLOCK as usize]).unwrap(), 2);
    }

    #[test]
    fn a_gzip_trailer_confirms_the_length_in_place_of_the_end_marker() {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&tar_of(&["a"])[..1024]).unwrap();
        let gzip = encoder.finish().unwrap();
        assert!(!is_truncated(&mut &gzip[..]));
        assert_eq!(count_members(&gzip).unwrap(), 1);
        assert!(count_members(&gzip[..gzip.len() - 8]).is_err());
    }

    #[test]
    fn an_lz4_stream_that_is_cut_between_blocks_is_a_truncation() {
        let tar = tar_of(&["a", "b"]);
        let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
        encoder.write_all(&tar[..1024]).unwrap();
        encoder.flush().unwrap();
        let cut = encoder.get_ref().clone();
        encoder.write_all(&tar[1024..]).unwrap();
        assert!(is_truncated(&mut &cut[..]));
        assert!(!is_truncated(&mut &encoder.finish().unwrap()[..]));
    }
}
