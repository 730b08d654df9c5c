//! Identifying what a disk contains by its superblock.

use super::block_device::BlockDevice;
use super::fields::{DiskLabel, append_utf16, crc32, has_magic, text_in};
use super::raid::{self, RaidFormat};
use super::uuid::UuidText;
use crate::linux::binary::{bytes_at, number_at};

/// How many bytes of a superblock are read. That reaches the end of the farthest field in use,
/// which is the label of F2FS.
const BLOCK_LENGTH: usize = 1152;

/// The offset of one file system type's superblock on the disk, and the offsets of the fields
/// within that superblock.
struct SuperblockLayout {
    /// The file system type to pass to `mount`.
    kind: &'static str,
    magic: &'static [u8],
    start: u32,
    magic_offset: u16,
    /// The offset of the UUID, or [`ABSENT`].
    uuid_offset: u16,
    label_offset: u16,
    label_length: u16,
}

/// The offset for a field that a file system does not have. It lies beyond the bytes that are read
/// from the superblock, so the field reads as empty.
const ABSENT: u16 = u16::MAX;

/// The superblock layouts, in the order in which they are tried. ext4's magic number is short, and
/// the data of some other types may contain it by chance, so ext4 is tried after those types.
const LAYOUTS: &[SuperblockLayout] = &[
    SuperblockLayout {
        kind: "xfs",
        magic: b"XFSB",
        start: 0,
        magic_offset: 0,
        uuid_offset: 32,
        label_offset: 108,
        label_length: 12,
    },
    SuperblockLayout {
        kind: "squashfs",
        magic: b"hsqs",
        start: 0,
        magic_offset: 0,
        uuid_offset: ABSENT,
        label_offset: ABSENT,
        label_length: 0,
    },
    SuperblockLayout {
        kind: "erofs",
        magic: b"\xe2\xe1\xf5\xe0",
        start: 1024,
        magic_offset: 0,
        uuid_offset: 48,
        label_offset: 64,
        label_length: 16,
    },
    SuperblockLayout {
        kind: "f2fs",
        magic: b"\x10\x20\xf5\xf2",
        start: 1024,
        magic_offset: 0,
        uuid_offset: 108,
        label_offset: 124,
        label_length: 1024,
    },
    // The ext4 driver also mounts ext2 and ext3, which have the same magic number.
    SuperblockLayout {
        kind: "ext4",
        magic: b"\x53\xef",
        start: 1024,
        magic_offset: 56,
        uuid_offset: 104,
        label_offset: 120,
        label_length: 16,
    },
    SuperblockLayout {
        kind: "btrfs",
        magic: b"_BHRfS_M",
        start: 64 << 10,
        magic_offset: 64,
        uuid_offset: 32,
        label_offset: 299,
        label_length: 256,
    },
];

/// What a disk contains, with the UUID and label from its superblock. All fields are empty for
/// unknown content.
pub struct SuperblockInfo {
    pub file_system: Option<&'static str>,
    /// The `TYPE` that `blkid` reports for a member of a RAID array, or an LVM or LUKS volume.
    pub container: Option<&'static str>,
    pub uuid: UuidText,
    /// The label, which may be followed by NULs or white space.
    pub label: DiskLabel,
}

impl SuperblockInfo {
    pub const UNKNOWN: Self = Self {
        file_system: None,
        container: None,
        uuid: UuidText::NONE,
        label: DiskLabel::new([0; _]),
    };

    /// Fills in `self`, which must be [`Self::UNKNOWN`], from the superblock on `device`.
    ///
    /// RAID, LVM and LUKS are checked first, since a file system inside one of them may also be
    /// visible on the device.
    pub fn identify(&mut self, device: &BlockDevice) {
        let block = &mut [0; BLOCK_LENGTH];
        let _ = self.identify_raid(device, block)
            || self.identify_lvm(device, block)
            || self.identify_luks(device, block)
            || self.identify_file_system(device, block);
    }

    fn identify_raid(&mut self, device: &BlockDevice, block: &mut [u8; BLOCK_LENGTH]) -> bool {
        let Some(format) = raid::find_metadata(device, block) else {
            return false;
        };
        self.container = Some(format.name());
        match format {
            RaidFormat::Md0 => {
                // The UUID is stored as four little-endian 32-bit words. The first word is not
                // adjacent to the other three.
                let words = [20, 52, 56, 60];
                let words = words.map(|offset| (number_at(block, offset, 4) as u32).to_be_bytes());
                self.uuid.set_binary(words.as_flattened());
            }
            RaidFormat::Md1 => {
                self.uuid.set_binary(bytes_at(block, 16, 16));
                self.set_label(bytes_at(block, 32, 32));
            }
            RaidFormat::Intel | RaidFormat::Ddf => {}
        }
        true
    }

    fn identify_lvm(&mut self, device: &BlockDevice, block: &mut [u8; BLOCK_LENGTH]) -> bool {
        const INITIAL_CRC: u32 = 0xf597_a6cf;
        // The LVM label is in one of the first four sectors. Its checksum covers the bytes after
        // the checksum field.
        for sector in 0..4 {
            device.read(sector * 512, block);
            if has_magic(block, 0, b"LABELONE")
                && number_at(block, 8, 8) == sector
                && number_at(block, 16, 4) == u64::from(crc32(INITIAL_CRC, &block[20..512]))
            {
                self.container = Some("LVM2_member");
                self.uuid.set_lvm(bytes_at(block, 32, 32));
                return true;
            }
        }
        false
    }

    fn identify_luks(&mut self, device: &BlockDevice, block: &mut [u8; BLOCK_LENGTH]) -> bool {
        device.read(0, block);
        if !has_magic(block, 0, b"LUKS\xba\xbe") {
            return false;
        }
        self.container = Some("crypto_LUKS");
        self.uuid.set_text(text_in(bytes_at(block, 168, 40)));
        // Only version 2 of LUKS has a label.
        if block[7] == 2 {
            self.set_label(bytes_at(block, 24, 48));
        }
        true
    }

    fn identify_file_system(
        &mut self,
        device: &BlockDevice,
        block: &mut [u8; BLOCK_LENGTH],
    ) -> bool {
        const EXT_INCOMPATIBLE_FEATURES: usize = 96;
        const EXT_JOURNAL_DEVICE: u8 = 8;
        for layout in LAYOUTS {
            device.read(layout.start.into(), block);
            if !has_magic(block, layout.magic_offset.into(), layout.magic) {
                continue;
            }
            // Do not report ext4's external journal device as a file system, although it has an
            // ext4 superblock.
            let is_journal =
                layout.kind == "ext4" && block[EXT_INCOMPATIBLE_FEATURES] & EXT_JOURNAL_DEVICE != 0;
            self.file_system = (!is_journal).then_some(layout.kind);
            self.uuid
                .set_binary(bytes_at(block, layout.uuid_offset.into(), 16));
            let label = bytes_at(
                block,
                layout.label_offset.into(),
                layout.label_length.into(),
            );
            if layout.kind == "f2fs" {
                append_utf16(label, &mut self.label);
            } else {
                self.set_label(label);
            }
            return true;
        }
        false
    }

    #[inline(never)]
    fn set_label(&mut self, field: &[u8]) {
        // This cannot fail: the buffer fits the longest label.
        let _ = self.label.extend(&[field]);
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::ffi::CString;
    use std::{format, vec};

    use rustix::fd::AsRawFd;
    use rustix::fs::MemfdFlags;

    use super::*;

    fn identify(bytes: &[u8]) -> SuperblockInfo {
        let file = rustix::fs::memfd_create(c"disk", MemfdFlags::CLOEXEC).unwrap();
        assert_eq!(rustix::io::write(&file, bytes), Ok(bytes.len()));
        let path = CString::new(format!("/proc/self/fd/{}", file.as_raw_fd())).unwrap();
        let mut found = SuperblockInfo::UNKNOWN;
        found.identify(&BlockDevice::open(&path).unwrap());
        found
    }

    #[test]
    fn noise_around_a_magic_gives_that_file_system_and_whole_fields() {
        let mut random = fastrand::Rng::with_seed(10);
        let mut disk = vec![0; 66 << 10];
        for layout in LAYOUTS.iter().cycle().take(200) {
            random.fill(&mut disk);
            // Clear the flag that marks an ext4 journal device.
            disk[1024 + 96] &= !8;
            let magic = layout.start as usize + usize::from(layout.magic_offset);
            disk[magic..][..layout.magic.len()].copy_from_slice(layout.magic);
            let found = identify(&disk);
            assert_eq!(found.file_system, Some(layout.kind));
            assert_eq!(found.uuid.text().len() == 36, layout.uuid_offset != ABSENT);
            assert!(found.label.bytes().len() >= usize::from(layout.label_length) / 2);
            assert_eq!(identify(&disk[..random.usize(..=magic)]).file_system, None);
        }
    }
}
