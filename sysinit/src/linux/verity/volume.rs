//! Opening a dm-verity volume.

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{CWD, FileType, OFlags, SeekFrom, major, minor};
use rustix::io::Errno;

use super::options::{VerityNumericOption, VerityOptions, VerityTextOption};
use super::parameters::{SIGNATURE_KEY, VerityDevice, VerityDevices, VerityTargetParameters};
use super::superblock;
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Error, Result};
use crate::linux::fs::{self, Device};
use crate::linux::sys::device_mapper::{self, DmCommand, DmDeviceSpec};
use crate::linux::table::TextTable;

const ACTION: &str = "open the verity volume";

/// A dm-verity volume that [`veritysetup
/// format`](https://man7.org/linux/man-pages/man8/veritysetup.8.html) has created. `/dev` must
/// be mounted, and the module `dm_verity` loaded.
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
    options: &'a [u8],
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
            options: b"",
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

    /// Sets further parameters, as comma-separated options with the names of
    /// [`veritytab(5)`](https://man7.org/linux/man-pages/man5/veritytab.5.html) and `veritysetup`.
    /// An option overrides what the superblock says.
    ///
    /// | Option | Meaning | Without a superblock, the default is |
    /// |---|---|---|
    /// | `superblock=no` | The volume was formatted with `--no-superblock` | |
    /// | `format=` | The version of the hash format | 1 |
    /// | `hash=` | The hash algorithm | `sha256` |
    /// | `salt=` | The salt in hexadecimal, or `-` | No salt |
    /// | `data-block-size=`, `hash-block-size=` | In bytes | 4096 |
    /// | `data-blocks=` | The number of data blocks | All of the data device, or all before the hashes on it |
    /// | `hash-offset=` | As [`hash_offset`](Self::hash_offset) | |
    /// | `fec-device=`, `fec-offset=`, `fec-roots=` | Forward error correction: the device's path, the offset in bytes (0), and the parity bytes (2) | |
    /// | `root-hash-signature=` | The path of a PKCS #7 signature of the root hash, which the kernel checks | |
    /// | `ignore-corruption`, `restart-on-corruption`, `panic-on-corruption` | What a damaged block causes, in place of `EIO` | |
    /// | `restart-on-error`, `panic-on-error` | What an I/O error causes | |
    /// | `ignore-zero-blocks`, `check-at-most-once`, `use-tasklets` | Faster verification | |
    ///
    /// ```no_run
    /// # use sysinit::verity::Verity;
    /// # let root_hash = "";
    /// let options = "superblock=no,hash-offset=8388608,salt=5a17,panic-on-corruption";
    /// Verity::new("/dev/vda", "/dev/vda", root_hash).options(options).open("root")?;
    /// # Ok::<(), sysinit::Error>(())
    /// ```
    pub fn options(self, options: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            options: options.as_text_bytes(),
            ..self
        }
    }

    /// Creates the read-only device `/dev/mapper/NAME` for the volume.
    ///
    /// Blocks are verified as they are read. Reading a damaged block fails with `EIO`, and so does
    /// reading any block if the root hash is wrong.
    ///
    /// # Errors
    ///
    /// Fails with `EBUSY` if `name` is in use, and with `ENOTBLK` if one of the volume's devices is
    /// not a block device. Fails with `EINVAL` if `name` contains a slash, the superblock or an
    /// option is invalid, or the root hash is not hexadecimal. Also fails if a device or the
    /// signature cannot be opened or read, or if the kernel rejects the table or the signature.
    pub fn open(self, name: &str) -> Result {
        let name = name.as_bytes();
        let mut parameters = VerityTargetParameters(Buffer::new([0; _]));
        let sectors = self
            .prepare(&mut parameters)
            .map_err(VerityFailure::into_error)?;
        let mapping = DmDeviceSpec {
            name,
            sectors,
            target: b"verity",
            parameters: parameters.0.bytes(),
        };
        if name.contains(&b'/') {
            return Err(Errno::INVAL).context(ACTION, name);
        }
        let mut path = CStrBuffer::new();
        let path = path.join(&[b"/dev/mapper/", name])?;
        let control = fs::open(c"/dev/mapper/control", OFlags::RDWR)?;
        let number = activate(control.as_fd(), &mapping).context(ACTION, name)?;
        fs::create_device(path, Device::block(major(number), minor(number)), 0o600)
    }

    /// Writes the target's `parameters`, and gives the kernel the signature if there is one.
    /// Returns the size of the volume in 512-byte sectors.
    fn prepare(&self, parameters: &mut VerityTargetParameters) -> Result<u64, VerityFailure<'a>> {
        let invalid = |action, object| VerityFailure(action, object, Errno::INVAL);
        if self.root_hash.is_empty() || !self.root_hash.iter().all(u8::is_ascii_hexdigit) {
            return Err(invalid("use the root hash", self.root_hash));
        }
        let mut given = VerityOptions::default();
        let added = given.add(self.options);
        added.map_err(|option| invalid("use the verity option", option))?;
        let hash_offset = given.number_or(VerityNumericOption::HashOffset, self.hash_offset);

        let mut bytes = [0; superblock::LENGTH];
        let fec = given.text(VerityTextOption::FecDevice);
        let devices = VerityDevices {
            data: inspect(self.data, 0, &mut [])?,
            hashes: inspect(self.hashes, hash_offset, &mut bytes)?,
            fec: fec.map(|path| inspect(path, 0, &mut [])).transpose()?,
        };
        if let Some(path) = given.text(VerityTextOption::Signature) {
            add_signature(path).map_err(|errno| VerityFailure("use the signature", path, errno))?;
        }

        // Move the options into a new variable with a shorter lifetime, so that they can borrow
        // from the local buffers for the superblock and the salt.
        let mut salt = [0; _];
        let mut options = given;
        if options.has_superblock() == Some(true) {
            let applied = superblock::apply(&bytes, &mut salt, &mut options);
            applied.ok_or(invalid("find a verity header on", self.hashes))?;
        }
        let sectors = parameters.write(&devices, self.root_hash, &mut options);
        sectors.ok_or(invalid("use the verity parameters of", self.hashes))
    }
}

/// Why a volume could not be opened: the action, object and errno for an [`Error`]. This type is
/// much smaller than `Error`, so returning it takes less code.
struct VerityFailure<'a>(&'static str, &'a [u8], Errno);

impl VerityFailure<'_> {
    fn into_error(self) -> Error {
        Error::os(self.0, self.1, self.2)
    }
}

/// Returns the device number and the size of the block device at `path`. Also fills `bytes` with
/// the device's content, starting at `offset`.
#[inline(never)]
fn inspect<'a>(
    path: &'a [u8],
    offset: u64,
    bytes: &mut [u8],
) -> Result<VerityDevice, VerityFailure<'a>> {
    let mut inspect = || {
        let mut text = CStrBuffer::new();
        let path = text.set(path).map_err(|_| Errno::INVAL)?;
        let device = fs::open_in(CWD, path, OFlags::RDONLY | OFlags::NONBLOCK)?;
        let metadata = rustix::fs::fstat(&device)?;
        if FileType::from_raw_mode(metadata.st_mode) != FileType::BlockDevice {
            return Err(Errno::NOTBLK);
        }
        rustix::io::pread(&device, &mut *bytes, offset)?;
        Ok(VerityDevice {
            number: metadata.st_rdev,
            size: rustix::fs::seek(&device, SeekFrom::End(0))?,
        })
    };
    inspect().map_err(|errno| VerityFailure("open", path, errno))
}

fn add_signature(path: &[u8]) -> rustix::io::Result<()> {
    let mut text = CStrBuffer::new();
    let signature = TextTable::read_in(CWD, text.set(path).map_err(|_| Errno::INVAL)?)?;
    device_mapper::add_user_key(SIGNATURE_KEY, signature.text())
}

/// Creates and activates the mapped device, and returns its device number. On failure, the
/// half-made device is removed.
fn activate(control: BorrowedFd<'_>, mapping: &DmDeviceSpec<'_>) -> rustix::io::Result<u64> {
    let send_command = |command| device_mapper::send_command(control, command, mapping);
    send_command(DmCommand::Create)?;
    let activated =
        send_command(DmCommand::LoadTable).and_then(|_| send_command(DmCommand::Resume));
    if activated.is_err() {
        let _ = send_command(DmCommand::Remove);
    }
    activated
}
