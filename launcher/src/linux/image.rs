//! Kernel images: what they are, and the form in which QEMU starts them fastest.

use std::borrow::Cow;

use memchr::memmem;
use serde::{Deserialize, Serialize};

use super::drivers::Driver;
use crate::arch::Arch;
use crate::formats::compression;
use crate::formats::elf::{Elf, Source};
use crate::limits;

type Parsed<T> = Result<T, String>;

const TRUNCATED: &str = "it is truncated";

/// Offsets in the setup header of the x86 boot protocol.
mod setup {
    pub const SECTORS: usize = 0x1f1;
    pub const PARAGRAPHS: usize = 0x1f4;
    /// Where the second sector starts, from which [`RELEASE`] counts.
    pub const BASE: usize = 0x200;
    pub const MAGIC: usize = 0x202;
    pub const RELEASE: usize = 0x20e;
    pub const LOAD_FLAGS: usize = 0x236;
    pub const PAYLOAD_OFFSET: usize = 0x248;
    pub const PAYLOAD_LENGTH: usize = 0x24c;
}

/// Offsets in an EFI zboot image.
mod zboot {
    pub const MAGIC: usize = 4;
    pub const PAYLOAD_OFFSET: usize = 8;
    pub const PAYLOAD_LENGTH: usize = 12;
}

/// Offsets in the `Image` of arm64 and riscv64, and from the start of its PE header and sections.
mod flat {
    pub const MAGIC: usize = 0x38;
    pub const PE_HEADER: usize = 0x3c;
    pub const SECTION_COUNT: usize = 6;
    pub const OPTIONAL_HEADER_LENGTH: usize = 20;
    pub const OPTIONAL_HEADER: usize = 24;
    pub const SECTION_BYTES: usize = 40;
    pub const SECTION_NAME_BYTES: usize = 8;
    pub const SECTION_LENGTH: usize = 16;
    pub const SECTION_OFFSET: usize = 20;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ImageInfo {
    #[serde(with = "crate::arch::by_name")]
    pub arch: Arch,
    pub release: String,
    /// The drivers whose names the code holds. `None` if it is compressed in an unknown way.
    pub drivers: Option<Vec<Driver>>,
    pub features: Features,
}

/// What else its code shows to be built in.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Features {
    pub initramfs: bool,
    pub autofs: bool,
    /// The driver ext2 or ext4.
    pub ext2: bool,
}

pub struct Analysis {
    pub facts: ImageInfo,
    /// What to boot in the image's place, if that is quicker or the only way.
    pub unpacked: Option<Vec<u8>>,
}

pub fn analyse(image: &[u8]) -> Parsed<Analysis> {
    let image = unwrap(image)?;
    let facts = if image.is_empty() {
        return Err("it is empty".into());
    } else if image.starts_with(Elf::MAGIC) {
        vmlinux(&image)?
    } else if has_at(&image, flat::MAGIC, b"ARM\x64") {
        flat_image(&image, Arch::Arm64)?
    } else if has_at(&image, flat::MAGIC, b"RSC\x05") {
        flat_image(&image, Arch::Riscv64)?
    } else if is_bz_image(&image) {
        let analysis = bz_image(&image)?;
        if analysis.unpacked.is_some() {
            return Ok(analysis);
        }
        analysis.facts
    } else {
        return Err("it is not a Linux kernel image".into());
    };
    let unpacked = match image {
        Cow::Owned(unwrapped) => Some(unwrapped),
        Cow::Borrowed(_) => None,
    };
    Ok(Analysis { facts, unpacked })
}

/// Whether a file that has this `start` is a bzImage. 1 KiB of it tells.
pub fn is_bz_image(start: &[u8]) -> bool {
    has_at(start, setup::MAGIC, b"HdrS")
}

/// What a file that has this `start` may be. 1 KiB of it tells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Look {
    Bootable(Arch),
    /// It is compressed, or an EFI program, and may hold a kernel.
    Wrapped,
    Elf,
    Other,
}

pub fn look(start: &[u8]) -> Look {
    if has_at(start, flat::MAGIC, b"ARM\x64") {
        Look::Bootable(Arch::Arm64)
    } else if has_at(start, flat::MAGIC, b"RSC\x05") {
        Look::Bootable(Arch::Riscv64)
    } else if is_bz_image(start) {
        Look::Bootable(Arch::Amd64)
    } else if start.starts_with(b"MZ") || compression::is_compressed(start) {
        Look::Wrapped
    } else if start.starts_with(Elf::MAGIC) {
        Look::Elf
    } else {
        Look::Other
    }
}

/// Takes off the wrappings of a unified kernel image, of EFI zboot and of compression. An image may
/// have all three.
fn unwrap(image: &[u8]) -> Parsed<Cow<'_, [u8]>> {
    let mut image = Cow::Borrowed(image);
    for _ in 0..3 {
        let unified = pe_sections(&image).find(|section| section.name == b".linux\0\0");
        if let Some(Section { offset, length, .. }) = unified {
            image = part(&image, offset, length)?.to_vec().into();
        } else if image.starts_with(b"MZ") && has_at(&image, zboot::MAGIC, b"zimg") {
            let payload = part(
                &image,
                u32_at(&image, zboot::PAYLOAD_OFFSET),
                u32_at(&image, zboot::PAYLOAD_LENGTH),
            )?;
            image = expand(payload)?.into();
        } else if compression::is_compressed(&image) {
            image = expand(&image)?.into();
        }
    }
    Ok(image)
}

fn bz_image(image: &[u8]) -> Parsed<Analysis> {
    let setup_sectors = match image[setup::SECTORS] {
        0 => 4,
        count => usize::from(count),
    };
    let code = 512 * (1 + setup_sectors);
    // The length is counted in paragraphs of 16 bytes, and the last may be short.
    part(
        image,
        code,
        (16 * u32_at(image, setup::PARAGRAPHS)).saturating_sub(15),
    )?;
    if u32_at(image, setup::LOAD_FLAGS) & 1 == 0 {
        return Err("it is not a 64-bit Linux kernel".into());
    }
    let payload = part(
        image,
        code + u32_at(image, setup::PAYLOAD_OFFSET),
        u32_at(image, setup::PAYLOAD_LENGTH),
    )?;
    if !compression::is_compressed(payload) {
        let banner = image
            .get(setup::BASE + u16_at(image, setup::RELEASE)..)
            .unwrap_or_default();
        let release = release_at(banner).ok_or("it names no release")?;
        return Ok(Analysis {
            facts: ImageInfo {
                arch: Arch::Amd64,
                release,
                drivers: None,
                features: Features::default(),
            },
            unpacked: None,
        });
    }
    // Entering at the PVH point saves decompressing in the guest, which takes a second under
    // emulation.
    let inner = expand(payload)?;
    let has_entry = Elf::parse(Source::Bytes(&inner))?.file.has_pvh_entry();
    Ok(Analysis {
        facts: facts(&inner, Arch::Amd64)?,
        unpacked: has_entry.then_some(inner),
    })
}

fn vmlinux(image: &[u8]) -> Parsed<ImageInfo> {
    let elf = Elf::parse(Source::Bytes(image))?;
    let facts = facts(image, elf.arch).map_err(|_| "it is an ELF file, but no Linux kernel")?;
    if elf.arch != Arch::Amd64 || !elf.file.has_pvh_entry() {
        let bootable = elf.arch.traits().built_image;
        return Err(format!(
            "QEMU cannot start this ELF file; a kernel's build tree has {bootable}"
        ));
    }
    Ok(facts)
}

/// Only its PE header, where it has one, tells how long the file should be.
fn flat_image(image: &[u8], arch: Arch) -> Parsed<ImageInfo> {
    if image.starts_with(b"MZ") {
        part(image, u32_at(image, flat::PE_HEADER), 4)?;
    }
    for section in pe_sections(image) {
        part(image, section.offset, section.length)?;
    }
    facts(image, arch)
}

struct Section<'a> {
    name: &'a [u8],
    offset: usize,
    length: usize,
}

/// There are none unless `image` is an EFI program.
fn pe_sections(image: &[u8]) -> std::vec::IntoIter<Section<'_>> {
    let header = u32_at(image, flat::PE_HEADER);
    let mut sections = Vec::new();
    if image.starts_with(b"MZ") && has_at(image, header, b"PE\0\0") {
        let table =
            header + flat::OPTIONAL_HEADER + u16_at(image, header + flat::OPTIONAL_HEADER_LENGTH);
        for index in 0..u16_at(image, header + flat::SECTION_COUNT) {
            let start = table + index * flat::SECTION_BYTES;
            sections.push(Section {
                name: part(image, start, flat::SECTION_NAME_BYTES).unwrap_or_default(),
                offset: u32_at(image, start + flat::SECTION_OFFSET),
                length: u32_at(image, start + flat::SECTION_LENGTH),
            });
        }
    }
    sections.into_iter()
}

fn facts(code: &[u8], arch: Arch) -> Parsed<ImageInfo> {
    const BANNER: &[u8] = b"Linux version ";
    let release =
        memmem::find_iter(code, BANNER).find_map(|at| release_at(&code[at + BANNER.len()..]));
    let release = release.ok_or("it is truncated, or is not Linux")?;
    let holds = |trace: &[u8]| memmem::find(code, trace).is_some();
    let is_built_in = |driver: &Driver| holds(driver.trace());
    Ok(ImageInfo {
        arch,
        release,
        drivers: Some(Driver::ALL.into_iter().filter(is_built_in).collect()),
        features: Features {
            initramfs: holds(b"retain_initrd\0"),
            autofs: holds(b"minproto\0") || holds(b"minproto=%"),
            ext2: holds(b"ext2_inode_cache\0") || holds(b"ext4_inode_cache\0"),
        },
    })
}

fn release_at(text: &[u8]) -> Option<String> {
    let word = text
        .iter()
        .take(64)
        .take_while(|byte| byte.is_ascii_graphic());
    let release: String = word.map(|&byte| char::from(byte)).collect();
    (release.starts_with(|c: char| c.is_ascii_digit()) && !release.contains('/')).then_some(release)
}

fn expand(bytes: &[u8]) -> Parsed<Vec<u8>> {
    compression::expand(bytes, limits::KERNEL_BYTES)
        .map_err(|cause| format!("it does not decompress: {cause}"))
}

fn has_at(bytes: &[u8], at: usize, magic: &[u8]) -> bool {
    bytes.get(at..).is_some_and(|rest| rest.starts_with(magic))
}

/// Past the end, a number reads as 0.
fn u32_at(bytes: &[u8], at: usize) -> usize {
    let number = bytes.get(at..).and_then(|rest| rest.first_chunk());
    number.map_or(0, |number| u32::from_le_bytes(*number) as usize)
}

fn u16_at(bytes: &[u8], at: usize) -> usize {
    u32_at(bytes, at) & 0xffff
}

fn part(bytes: &[u8], start: usize, length: usize) -> Parsed<&[u8]> {
    bytes
        .get(start..start + length)
        .ok_or_else(|| TRUNCATED.into())
}
