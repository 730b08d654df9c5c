//! Writing the metadata of RAID members and LVM volumes into image files. The tests write it by
//! hand because the real tools work only on block devices. `references/blkid.rs` checks that
//! `blkid` accepts the result.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

const MD_MAGIC: u32 = 0xa92b_4efc;

/// A format of on-disk metadata that marks a disk as a member of a RAID array or an LVM volume
/// group.
#[derive(Clone, Copy, Debug)]
pub enum RaidOrLvmFormat {
    Md0_90,
    Md1_0,
    Md1_1,
    Md1_2,
    Intel,
    Lvm,
}

impl RaidOrLvmFormat {
    pub const ALL: [Self; 6] = [
        Self::Md0_90,
        Self::Md1_0,
        Self::Md1_1,
        Self::Md1_2,
        Self::Intel,
        Self::Lvm,
    ];

    /// Marks the whole disk image at `path` as a RAID or LVM member, by writing metadata in this
    /// format with random IDs.
    pub fn write(self, path: &Path, random: &mut fastrand::Rng) {
        let size = path.metadata().unwrap().len();
        self.write_within(path, 0, size, random);
    }

    /// Like `write`, but the member is only the `size` bytes of the image at the offset `start`.
    pub fn write_within(self, path: &Path, start: u64, size: u64, random: &mut fastrand::Rng) {
        let mut block = [0; 512];
        let offset = match self {
            Self::Md0_90 => (size & !0xffff) - 0x10000,
            Self::Md1_0 => (size & !0xfff) - 0x2000,
            Self::Md1_1 => 0,
            Self::Md1_2 => 0x1000,
            Self::Intel => size - 1024,
            Self::Lvm => random.u64(..4) * 512,
        };
        match self {
            Self::Md0_90 => md_version_0(&mut block, offset, random),
            Self::Md1_0 | Self::Md1_1 | Self::Md1_2 => md_version_1(&mut block, offset, random),
            Self::Intel => put(&mut block, 0, b"Intel Raid ISM Cfg Sig. 1.0.00"),
            Self::Lvm => lvm_label(&mut block, offset, random),
        }
        let file = File::options().write(true).open(path).unwrap();
        file.write_all_at(&block, start + offset).unwrap();
    }
}

fn put(block: &mut [u8], offset: usize, bytes: &[u8]) {
    block[offset..][..bytes.len()].copy_from_slice(bytes);
}

fn md_version_0(block: &mut [u8], offset: u64, random: &mut fastrand::Rng) {
    put(block, 0, &MD_MAGIC.to_le_bytes());
    block[8] = 90;
    random.fill(&mut block[20..24]);
    put(block, 32, &((offset >> 10) as u32).to_le_bytes());
    random.fill(&mut block[52..64]);
}

fn md_version_1(block: &mut [u8], offset: u64, random: &mut fastrand::Rng) {
    put(block, 0, &MD_MAGIC.to_le_bytes());
    block[4] = 1;
    random.fill(&mut block[16..32]);
    put(block, 32, format!("host:{}", random.u8(..)).as_bytes());
    put(block, 144, &(offset / 512).to_le_bytes());
    let words = block.as_chunks().0.iter();
    let sum: u64 = words.map(|word| u64::from(u32::from_le_bytes(*word))).sum();
    put(
        block,
        216,
        &(sum as u32).wrapping_add((sum >> 32) as u32).to_le_bytes(),
    );
}

fn lvm_label(block: &mut [u8], offset: u64, random: &mut fastrand::Rng) {
    put(block, 0, b"LABELONE");
    put(block, 8, &(offset / 512).to_le_bytes());
    put(block, 20, b"\x20\0\0\0LVM2 001");
    block[32..64].fill_with(|| random.alphanumeric() as u8);
    let mut crc: u32 = 0xf597_a6cf;
    for &byte in &block[20..] {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = if crc & 1 == 1 {
                crc >> 1 ^ 0xedb8_8320
            } else {
                crc >> 1
            };
        }
    }
    put(block, 16, &crc.to_le_bytes());
}
