//! Identifying a file system by its superblock.

use super::uuid::UuidText;
use crate::linux::buffer::Buffer;

/// A function that fills a buffer from a byte offset of a disk. It returns `None` on a read error
/// or a short read.
pub type ReadAt<'a> = &'a dyn Fn(u64, &mut [u8]) -> Option<()>;

/// The offset of one file system type's superblock on the disk, and the offsets of the fields
/// within that superblock.
struct SuperblockLayout {
    /// The file system type to pass to `mount`.
    kind: &'static str,
    start: u32,
    magic: &'static [u8],
    magic_offset: u16,
    uuid: FieldRange,
    label: FieldRange,
}

/// The offset and length of a field within a superblock.
struct FieldRange {
    offset: u16,
    length: u16,
}

const ABSENT: FieldRange = FieldRange {
    offset: 0,
    length: 0,
};

const LAYOUTS: &[SuperblockLayout] = &[
    SuperblockLayout {
        kind: "xfs",
        start: 0,
        magic: b"XFSB",
        magic_offset: 0,
        uuid: FieldRange {
            offset: 32,
            length: 16,
        },
        label: FieldRange {
            offset: 108,
            length: 12,
        },
    },
    SuperblockLayout {
        kind: "squashfs",
        start: 0,
        magic: b"hsqs",
        magic_offset: 0,
        uuid: ABSENT,
        label: ABSENT,
    },
    SuperblockLayout {
        kind: "erofs",
        start: 1024,
        magic: b"\xe2\xe1\xf5\xe0",
        magic_offset: 0,
        uuid: FieldRange {
            offset: 48,
            length: 16,
        },
        label: FieldRange {
            offset: 64,
            length: 16,
        },
    },
    // The ext4 driver also mounts ext2 and ext3, which have the same magic number.
    SuperblockLayout {
        kind: "ext4",
        start: 1024,
        magic: b"\x53\xef",
        magic_offset: 56,
        uuid: FieldRange {
            offset: 104,
            length: 16,
        },
        label: FieldRange {
            offset: 120,
            length: 16,
        },
    },
    SuperblockLayout {
        kind: "btrfs",
        start: 64 << 10,
        magic: b"_BHRfS_M",
        magic_offset: 64,
        uuid: FieldRange {
            offset: 32,
            length: 16,
        },
        label: FieldRange {
            offset: 299,
            length: 256,
        },
    },
];

/// The type, UUID and label that were read from a superblock. All are empty for an unknown file
/// system.
pub struct FileSystemInfo {
    pub kind: Option<&'static str>,
    pub uuid: UuidText,
    pub label: Buffer<[u8; 256]>,
}

impl FileSystemInfo {
    pub const UNKNOWN: Self = Self {
        kind: None,
        uuid: UuidText::NONE,
        label: Buffer::new([0; _]),
    };

    /// Fills in the type, UUID and label from the disk's superblock. For an unknown file system,
    /// `self` is left unchanged.
    pub fn identify(&mut self, read_at: ReadAt<'_>) {
        let mut block = [0; 1024];
        for layout in LAYOUTS {
            if read_at(layout.start.into(), &mut block).is_some() && layout.has_magic(&block) {
                self.kind = Some(layout.kind);
                self.uuid = UuidText::new(layout.uuid.of(&block));
                // This cannot fail: the buffer fits the longest label of any supported file system.
                let _ = self.label.extend(&[up_to_nul(layout.label.of(&block))]);
                return;
            }
        }
    }
}

impl SuperblockLayout {
    fn has_magic(&self, block: &[u8]) -> bool {
        let rest = block.get(self.magic_offset.into()..).unwrap_or_default();
        rest.starts_with(self.magic)
    }
}

impl FieldRange {
    fn of<'a>(&self, block: &'a [u8]) -> &'a [u8] {
        let rest = block.get(self.offset.into()..).unwrap_or_default();
        rest.get(..self.length.into()).unwrap_or_default()
    }
}

fn up_to_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec;

    use super::*;

    #[test]
    fn noise_around_a_magic_gives_that_file_system_and_whole_fields() {
        let mut random = fastrand::Rng::with_seed(10);
        let mut disk = vec![0; 66 << 10];
        for layout in LAYOUTS.iter().cycle().take(200) {
            random.fill(&mut disk);
            let start = layout.start as usize;
            disk[start + usize::from(layout.magic_offset)..][..layout.magic.len()]
                .copy_from_slice(layout.magic);
            let identify_first = |length: usize| {
                let mut found = FileSystemInfo::UNKNOWN;
                found.identify(&|offset, buffer| {
                    let rest = disk[..length].get(offset as usize..)?;
                    buffer.copy_from_slice(rest.get(..buffer.len())?);
                    Some(())
                });
                found
            };
            let found = identify_first(disk.len());
            assert_eq!(found.kind, Some(layout.kind));
            assert_eq!(found.uuid.text().len() == 36, layout.uuid.length > 0);
            let label = found.label.bytes();
            assert!(layout.label.of(&disk[start..]).starts_with(label) && !label.contains(&0));
            assert_eq!(identify_first(start + random.usize(..1024)).kind, None);
        }
    }
}
