//! Telling a file's kind, architecture and boot protocol from its first bytes.

use crate::arch::Arch;
use crate::formats::elf::{Elf, ElfFile, Source};

/// As far as firmware, QEMU and GRUB look for a signature.
pub const HEAD_SIZE: u64 = 0x8800;

/// Where a PE file keeps the offset of its real header.
const PE_POINTER: usize = 0x3c;
const PE_MAGIC: &[u8] = b"PE\0\0";

const ELF: Signature = Signature::at(0, Elf::MAGIC);
const DOS_PROGRAM: Signature = Signature::at(0, b"MZ");
const ISO_9660: Signature = Signature::at(0x8001, b"CD001");
const BOOT_SECTOR: Signature = Signature::at(510, b"\x55\xaa");
/// A Linux kernel, which starts with a boot sector and is no disk.
const BZIMAGE: Signature = Signature::at(0x202, b"HdrS");
const GPT: Signature = Signature::at(512, b"EFI PART");
const FAT_12_OR_16: Signature = Signature::at(54, b"FAT1");
const FAT_32: Signature = Signature::at(82, b"FAT32");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Elf,
    /// A PE file.
    UefiApplication,
    /// A ready-made ISO image.
    Cdrom,
    /// A ready-made disk image with UEFI's kind of partition table, or a bare FAT volume.
    UefiDisk,
    /// Any other ready-made disk image.
    BiosDisk,
    /// Anything else, which QEMU may know how to load.
    Flat,
}

/// A version of the Multiboot protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Multiboot {
    V1,
    V2,
}

struct Signature {
    offset: usize,
    bytes: &'static [u8],
}

impl Signature {
    const fn at(offset: usize, bytes: &'static [u8]) -> Self {
        Self { offset, bytes }
    }

    fn is_in(&self, head: &[u8]) -> bool {
        head.get(self.offset..)
            .is_some_and(|rest| rest.starts_with(self.bytes))
    }
}

impl Kind {
    /// The kind of the file that starts with `head`.
    pub fn of(head: &[u8]) -> Self {
        if ELF.is_in(head) {
            Self::Elf
        } else if pe_header(head).is_some() {
            Self::UefiApplication
        } else if ISO_9660.is_in(head) {
            Self::Cdrom
        } else if !BOOT_SECTOR.is_in(head) || BZIMAGE.is_in(head) {
            Self::Flat
        } else if GPT.is_in(head) || FAT_12_OR_16.is_in(head) || FAT_32.is_in(head) {
            Self::UefiDisk
        } else {
            Self::BiosDisk
        }
    }

    /// The architecture that a file of this kind names in `head`, or what is wrong with the file.
    pub fn arch(self, head: &[u8]) -> Result<Option<Arch>, &'static str> {
        match self {
            Self::Elf => match ElfFile::parse(Source::Bytes(head)) {
                Ok(elf) => Ok(elf.boot_arch()),
                Err(_) => Err("its ELF header is damaged"),
            },
            Self::UefiApplication => Ok(pe_arch(head)),
            _ => Ok(None),
        }
    }
}

impl Multiboot {
    /// The newest version for which `head` holds a header.
    pub fn of(head: &[u8]) -> Option<Self> {
        let (chunks, _) = head.as_chunks();
        let words: Vec<u32> = chunks.iter().copied().map(u32::from_le_bytes).collect();
        [Self::V2, Self::V1]
            .into_iter()
            .find(|version| version.has_header_in(&words))
    }

    /// A header is a few words that start with the magic number and add up to zero.
    fn has_header_in(self, words: &[u32]) -> bool {
        words.windows(self.header_words()).any(|header| {
            header[0] == self.magic() && header.iter().copied().fold(0, u32::wrapping_add) == 0
        })
    }

    fn magic(self) -> u32 {
        match self {
            Self::V1 => 0x1bad_b002,
            Self::V2 => 0xe852_50d6,
        }
    }

    fn header_words(self) -> usize {
        match self {
            Self::V1 => 3,
            Self::V2 => 4,
        }
    }
}

/// What follows the magic number of a PE file.
fn pe_header(head: &[u8]) -> Option<&[u8]> {
    if !DOS_PROGRAM.is_in(head) {
        return None;
    }
    let offset = u32::from_le_bytes(*head.get(PE_POINTER..)?.first_chunk()?);
    head.get(offset as usize..)?.strip_prefix(PE_MAGIC)
}

fn pe_arch(head: &[u8]) -> Option<Arch> {
    let machine = u16::from_le_bytes(*pe_header(head)?.first_chunk()?);
    match machine {
        0x8664 => Some(Arch::Amd64),
        0xaa64 => Some(Arch::Arm64),
        0x5064 => Some(Arch::Riscv64),
        _ => None,
    }
}
