//! Detects a file's format, architecture and boot protocol from its first bytes.

use crate::arch::Arch;
use crate::formats::elf::{ElfFile, ElfSource, GuestElf};

/// How many bytes of a file are examined. Firmware, QEMU and GRUB look no further for a signature.
pub const HEAD_SIZE: u64 = 0x8800;

/// The offset of `e_lfanew`, the field of the DOS header that holds the offset of the PE header.
const PE_POINTER: usize = 0x3c;
const PE_MAGIC: &[u8] = b"PE\0\0";

const ELF: MagicBytes = MagicBytes::at(0, GuestElf::MAGIC);
const DOS_PROGRAM: MagicBytes = MagicBytes::at(0, b"MZ");
const ISO_9660: MagicBytes = MagicBytes::at(0x8001, b"CD001");
const BOOT_SECTOR: MagicBytes = MagicBytes::at(510, b"\x55\xaa");
/// The signature of an x86 Linux kernel (bzImage). Such a kernel starts with a boot sector, but
/// must not be taken for a disk image.
const BZIMAGE: MagicBytes = MagicBytes::at(0x202, b"HdrS");
const GPT: MagicBytes = MagicBytes::at(512, b"EFI PART");
const FAT_12_OR_16: MagicBytes = MagicBytes::at(54, b"FAT1");
const FAT_32: MagicBytes = MagicBytes::at(82, b"FAT32");

/// The format of the file that image-runner is asked to boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExecutableKind {
    Elf,
    /// A PE executable, which UEFI firmware starts.
    UefiApplication,
    /// A ready-made ISO image.
    Cdrom,
    /// A ready-made disk image with a GPT, or a bare FAT volume.
    UefiDisk,
    /// Any other ready-made disk image.
    BiosDisk,
    /// A file in no known format, which QEMU's `-kernel` may still be able to load.
    Flat,
}

/// A version of the Multiboot protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MultibootVersion {
    V1,
    V2,
}

/// The magic bytes that identify a file format, and their offset in the file.
struct MagicBytes {
    offset: usize,
    bytes: &'static [u8],
}

impl MagicBytes {
    const fn at(offset: usize, bytes: &'static [u8]) -> Self {
        Self { offset, bytes }
    }

    fn is_in(&self, head: &[u8]) -> bool {
        head.get(self.offset..)
            .is_some_and(|rest| rest.starts_with(self.bytes))
    }
}

impl ExecutableKind {
    /// Detects the format of the file that starts with `head`.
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

    /// Returns the architecture that is recorded in `head`, the first bytes of a file of this
    /// format. Returns `None` if the format records none, and fails if the header is damaged.
    pub fn arch(self, head: &[u8]) -> Result<Option<Arch>, &'static str> {
        match self {
            Self::Elf => match ElfFile::parse(ElfSource::Bytes(head)) {
                Ok(elf) => Ok(elf.boot_arch()),
                Err(_) => Err("its ELF header is damaged"),
            },
            Self::UefiApplication => Ok(pe_arch(head)),
            _ => Ok(None),
        }
    }
}

impl MultibootVersion {
    /// Returns the newest Multiboot version for which `head` contains a header.
    pub fn of(head: &[u8]) -> Option<Self> {
        let (chunks, _) = head.as_chunks();
        let words: Vec<u32> = chunks.iter().copied().map(u32::from_le_bytes).collect();
        [Self::V2, Self::V1]
            .into_iter()
            .find(|version| version.has_header_in(&words))
    }

    /// Searches for a Multiboot header: 32-bit words that start with the magic number and sum to
    /// zero.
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

/// Returns the bytes after the `PE\0\0` signature, if `head` is the start of a PE file.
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the first bytes of a fake file. Each of `parts` is an offset and the bytes to put
    /// there, and all other bytes are zero.
    fn head(parts: &[(usize, &[u8])]) -> Vec<u8> {
        let mut head = vec![0; HEAD_SIZE as usize];
        for &(offset, bytes) in parts {
            head[offset..][..bytes.len()].copy_from_slice(bytes);
        }
        head
    }

    #[test]
    fn a_format_is_detected_by_its_most_specific_signature() {
        let boot_sector = (510, &b"\x55\xaa"[..]);
        for (parts, expected) in [
            (vec![boot_sector], ExecutableKind::BiosDisk),
            (
                vec![boot_sector, (512, b"EFI PART")],
                ExecutableKind::UefiDisk,
            ),
            (vec![boot_sector, (82, b"FAT32")], ExecutableKind::UefiDisk),
            (vec![boot_sector, (0x8001, b"CD001")], ExecutableKind::Cdrom),
            (vec![boot_sector, (0x202, b"HdrS")], ExecutableKind::Flat),
            (vec![(0, b"MZ")], ExecutableKind::Flat),
        ] {
            assert_eq!(ExecutableKind::of(&head(&parts)), expected, "{parts:?}");
        }
    }

    #[test]
    fn a_uefi_application_names_its_architecture() {
        let head = head(&[(0, b"MZ"), (0x3c, b"\x80"), (0x80, b"PE\0\0\x64\xaa")]);
        let kind = ExecutableKind::of(&head);
        assert_eq!(kind, ExecutableKind::UefiApplication);
        assert_eq!(kind.arch(&head), Ok(Some(Arch::Arm64)));
    }

    #[test]
    fn a_multiboot_header_needs_its_checksum_and_the_newer_version_is_preferred() {
        let header = |words: &[u32]| -> Vec<u8> {
            words.iter().flat_map(|word| word.to_le_bytes()).collect()
        };
        let v1 = header(&[0x1bad_b002, 0, 0xe452_4ffe]);
        let v2 = header(&[0xe852_50d6, 0, 0, 0x17ad_af2a]);
        assert_eq!(
            MultibootVersion::of(&head(&[(64, &v1)])),
            Some(MultibootVersion::V1)
        );
        assert_eq!(
            MultibootVersion::of(&head(&[(64, &v1), (128, &v2)])),
            Some(MultibootVersion::V2)
        );
        assert_eq!(MultibootVersion::of(&head(&[(64, &v1[..8])])), None);
    }
}
