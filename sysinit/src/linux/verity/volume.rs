//! Opening a dm-verity volume.

use core::fmt::{self, Write};

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{FileType, OFlags, major, minor};
use rustix::io::Errno;

use super::superblock::{self, VeritySuperblock};
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CText;
use crate::linux::error::{Context, Error, Result};
use crate::linux::fs::{self, Device, File};
use crate::linux::sys::device_mapper::{self, DmCommand, DmMapping, MAX_PARAMETERS};

const ACTION: &str = "open the verity volume";

/// A dm-verity volume that [`veritysetup
/// format`](https://man7.org/linux/man-pages/man8/veritysetup.8.html) has created, with a
/// superblock. `/dev` must be mounted, and the module `dm_verity` loaded.
///
/// ```no_run
/// use sysinit::{mount::Mount, verity::Verity};
///
/// let mut buffer = [0; 4096];
/// let root_hash = sysinit::cmdline::read(&mut buffer)?.get("roothash").unwrap_or_default();
/// Verity::new("/dev/vda", "/dev/vdb", root_hash).open("root")?;
/// Mount::new("erofs", "/mnt").source("/dev/mapper/root").read_only().mount()?;
/// # Ok::<(), sysinit::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "there is no device until `open` is called"]
pub struct Verity<'a> {
    data: &'a [u8],
    hashes: &'a [u8],
    root_hash: &'a [u8],
    hash_offset: u64,
}

impl<'a> Verity<'a> {
    /// Describes a volume with the data device `data`, the hash device `hashes`, and the trusted
    /// `root_hash` in hexadecimal.
    pub fn new(
        data: &'a (impl AsBytes + ?Sized),
        hashes: &'a (impl AsBytes + ?Sized),
        root_hash: &'a (impl AsBytes + ?Sized),
    ) -> Self {
        Self {
            data: data.as_text_bytes(),
            hashes: hashes.as_text_bytes(),
            root_hash: root_hash.as_text_bytes(),
            hash_offset: 0,
        }
    }

    /// Sets the `--hash-offset` that the volume was formatted with, in bytes. An offset lets the
    /// hashes follow the data on the same device.
    pub fn hash_offset(self, hash_offset: u64) -> Self {
        Self {
            hash_offset,
            ..self
        }
    }

    /// Creates the read-only device `/dev/device_mapper/NAME` for the volume.
    ///
    /// Blocks are verified as they are read. Reading a damaged block fails with `EIO`, and so does
    /// reading any block if the root hash is wrong.
    ///
    /// # Errors
    ///
    /// Fails with `EBUSY` if `name` is in use, and with `ENOTBLK` if the data or hash device is not
    /// a block device. Fails with `EINVAL` if `name` contains a slash, the superblock is invalid,
    /// or the root hash is not hexadecimal. Also fails if a device cannot be opened or read, or if
    /// the kernel rejects the table.
    pub fn open(self, name: &str) -> Result {
        if name.as_bytes().contains(&b'/') {
            return Err(Errno::INVAL).context(ACTION, name);
        }
        let mut path = CText::new();
        let path = path.join(&[b"/dev/mapper/", name.as_bytes()])?;
        let bytes = self.read_superblock()?;
        let invalid_superblock = Error::os("find a verity header on", self.hashes, Errno::INVAL);
        let header = VeritySuperblock::parse(&bytes).ok_or(invalid_superblock)?;
        let parameters = self.parameters(&header)?;
        let mapping = DmMapping {
            name: name.as_bytes(),
            sectors: header.sectors().ok_or(invalid_superblock)?,
            target: b"verity",
            parameters: parameters.as_bytes(),
        };
        let control = fs::open(c"/dev/mapper/control", OFlags::RDWR)?;
        let number = activate(control.as_fd(), &mapping).context(ACTION, name)?;
        fs::create_device(path, Device::block(major(number), minor(number)), 0o600)
    }

    fn read_superblock(&self) -> Result<[u8; superblock::LENGTH]> {
        let mut bytes = [0; _];
        let hashes = File::open(self.hashes)?;
        hashes.seek(self.hash_offset)?;
        hashes.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn parameters(
        &self,
        header: &VeritySuperblock<'_>,
    ) -> Result<heapless::String<MAX_PARAMETERS>> {
        let bad_hash = Error::os("use the root hash", self.root_hash, Errno::INVAL);
        let root_hash = hexadecimal(self.root_hash).ok_or(bad_hash)?;
        let data = BlockDeviceNumber::at(self.data)?;
        let hashes = BlockDeviceNumber::at(self.hashes)?;
        let first_hash_block = header.first_hash_block(self.hash_offset);
        let VeritySuperblock {
            hash_format,
            algorithm,
            data_block_size,
            hash_block_size,
            data_blocks,
            salt,
        } = header;
        let mut text = heapless::String::new();
        write!(
            text,
            "{hash_format} {data} {hashes} {data_block_size} {hash_block_size} {data_blocks} \
             {first_hash_block} {algorithm} {root_hash} {salt}"
        )
        .map_err(|_| bad_hash)?;
        Ok(text)
    }
}

fn hexadecimal(text: &[u8]) -> Option<&str> {
    if text.is_empty() || !text.iter().all(u8::is_ascii_hexdigit) {
        return None;
    }
    str::from_utf8(text).ok()
}

/// Creates and activates the mapped device, and returns its device number. On failure, the
/// half-made device is removed.
fn activate(control: BorrowedFd<'_>, mapping: &DmMapping<'_>) -> rustix::io::Result<u64> {
    let send_command = |command| device_mapper::send_command(control, command, mapping);
    send_command(DmCommand::Create)?;
    let activated =
        send_command(DmCommand::LoadTable).and_then(|_| send_command(DmCommand::Resume));
    if activated.is_err() {
        let _ = send_command(DmCommand::Remove);
    }
    activated
}

/// A block device's number. It displays as `MAJOR:MINOR`, which, unlike a path, cannot contain a
/// space.
struct BlockDeviceNumber(u64);

impl BlockDeviceNumber {
    fn at(path: &[u8]) -> Result<Self> {
        let metadata = rustix::fs::stat(CText::new().set(path)?).context("open", path)?;
        if FileType::from_raw_mode(metadata.st_mode) != FileType::BlockDevice {
            return Err(Errno::NOTBLK).context("open", path);
        }
        Ok(Self(metadata.st_rdev))
    }
}

impl fmt::Display for BlockDeviceNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", major(self.0), minor(self.0))
    }
}
