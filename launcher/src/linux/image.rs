//! Analysing kernel images, and extracting the form that QEMU boots fastest.

use std::borrow::Cow;

use memchr::memmem;
use serde::{Deserialize, Serialize};

use super::drivers::Driver;
use crate::arch::Arch;
use crate::formats::compression;
use crate::formats::elf::{ElfSource, GuestElf};
use crate::limits;

/// A value read from a kernel image, or the reason why the image is not valid.
type ImageResult<T> = Result<T, String>;

const TRUNCATED: &str = "it is truncated";

/// The file offsets of fields in a bzImage's setup header, which the x86 boot protocol defines.
mod setup {
    pub const SECTORS: usize = 0x1f1;
    pub const PARAGRAPHS: usize = 0x1f4;
    /// The start of the image's second sector. The field at [`RELEASE`] holds the position of the
    /// kernel's version string, counted from this offset.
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

/// Offsets in the flat `Image` format of arm64 and riscv64, in a PE header, and in a PE section
/// header.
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

/// The properties of a kernel that can be read from its image. The cache stores this type as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KernelImageInfo {
    #[serde(with = "crate::arch::by_name")]
    pub arch: Arch,
    /// The kernel release, as `uname -r` prints it.
    pub release: String,
    /// The drivers whose signature strings the image contains, and which are therefore built in.
    /// `None` if the image is compressed in an unknown format.
    pub drivers: Option<Vec<Driver>>,
    pub features: KernelFeatures,
}

/// The features other than device drivers that are built into a kernel, judging by the strings in
/// its image.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct KernelFeatures {
    pub initramfs: bool,
    pub autofs: bool,
    /// Whether the kernel can mount ext2, with either the ext2 or the ext4 driver.
    pub ext2: bool,
}

/// The result of analysing a kernel image.
pub struct ImageAnalysis {
    pub info: KernelImageInfo,
    /// The kernel that was extracted from a compressed or wrapped image, to be booted in place of
    /// that image. `None` if QEMU should boot the original file.
    pub unpacked: Option<Vec<u8>>,
}

/// Identifies the kernel in `image`. Fails if the image is truncated, or is not a kernel that QEMU
/// can boot.
pub fn analyse(image: &[u8]) -> ImageResult<ImageAnalysis> {
    let image = extract_kernel(image)?;
    let info = if image.is_empty() {
        return Err("it is empty".into());
    } else if image.starts_with(GuestElf::MAGIC) {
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
        analysis.info
    } else {
        return Err("it is not a Linux kernel image".into());
    };
    let unpacked = match image {
        Cow::Owned(unwrapped) => Some(unwrapped),
        Cow::Borrowed(_) => None,
    };
    Ok(ImageAnalysis { info, unpacked })
}

/// Whether a file that begins with `start` is an x86 bzImage. The first KiB is enough.
pub fn is_bz_image(start: &[u8]) -> bool {
    has_at(start, setup::MAGIC, b"HdrS")
}

/// The format of a possible kernel image, as far as the first KiB of the file shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KernelImageFormat {
    /// A bzImage or a flat `Image` for this architecture.
    Bootable(Arch),
    /// A compressed file or an EFI executable, which may contain a kernel.
    Wrapped,
    /// An ELF file, which may be a `vmlinux`.
    Elf,
    Other,
}

/// Detects the format of a file that begins with `start`. The first KiB is enough.
pub fn detect_format(start: &[u8]) -> KernelImageFormat {
    if has_at(start, flat::MAGIC, b"ARM\x64") {
        KernelImageFormat::Bootable(Arch::Arm64)
    } else if has_at(start, flat::MAGIC, b"RSC\x05") {
        KernelImageFormat::Bootable(Arch::Riscv64)
    } else if is_bz_image(start) {
        KernelImageFormat::Bootable(Arch::Amd64)
    } else if start.starts_with(b"MZ") || compression::is_compressed(start) {
        KernelImageFormat::Wrapped
    } else if start.starts_with(GuestElf::MAGIC) {
        KernelImageFormat::Elf
    } else {
        KernelImageFormat::Other
    }
}

/// Extracts the kernel from a unified kernel image, an EFI zboot image or a compressed file. One
/// image may nest all three.
fn extract_kernel(image: &[u8]) -> ImageResult<Cow<'_, [u8]>> {
    let mut image = Cow::Borrowed(image);
    for _ in 0..3 {
        let unified = pe_sections(&image).find(|section| section.name == b".linux\0\0");
        if let Some(PeSection { offset, length, .. }) = unified {
            image = slice_at(&image, offset, length)?.to_vec().into();
        } else if image.starts_with(b"MZ") && has_at(&image, zboot::MAGIC, b"zimg") {
            let payload = slice_at(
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

/// Analyses an x86 bzImage. Also extracts the `vmlinux` inside it, if the `vmlinux` has a PVH entry
/// point through which QEMU can boot it directly.
fn bz_image(image: &[u8]) -> ImageResult<ImageAnalysis> {
    let setup_sectors = match image[setup::SECTORS] {
        0 => 4,
        count => usize::from(count),
    };
    let code = 512 * (1 + setup_sectors);
    // Check that the file is not truncated. The header gives the size of the kernel's code in units
    // of 16 bytes, rounded up, so the code may be up to 15 bytes shorter.
    slice_at(
        image,
        code,
        (16 * u32_at(image, setup::PARAGRAPHS)).saturating_sub(15),
    )?;
    if u32_at(image, setup::LOAD_FLAGS) & 1 == 0 {
        return Err("it is not a 64-bit Linux kernel".into());
    }
    let payload = slice_at(
        image,
        code + u32_at(image, setup::PAYLOAD_OFFSET),
        u32_at(image, setup::PAYLOAD_LENGTH),
    )?;
    if !compression::is_compressed(payload) {
        let banner = image
            .get(setup::BASE + u16_at(image, setup::RELEASE)..)
            .unwrap_or_default();
        let release = release_at(banner).ok_or("it names no release")?;
        return Ok(ImageAnalysis {
            info: KernelImageInfo {
                arch: Arch::Amd64,
                release,
                drivers: None,
                features: KernelFeatures::default(),
            },
            unpacked: None,
        });
    }
    // Booting the inner ELF file through its PVH entry point skips decompression in the guest,
    // which takes a second under emulation.
    let inner = expand(payload)?;
    let has_entry = GuestElf::parse(ElfSource::Bytes(&inner))?
        .file
        .has_pvh_entry();
    Ok(ImageAnalysis {
        info: scan_code(&inner, Arch::Amd64)?,
        unpacked: has_entry.then_some(inner),
    })
}

/// Analyses an ELF kernel, which QEMU can boot only on amd64 and through a PVH entry point.
fn vmlinux(image: &[u8]) -> ImageResult<KernelImageInfo> {
    let elf = GuestElf::parse(ElfSource::Bytes(image))?;
    let info = scan_code(image, elf.arch).map_err(|_| "it is an ELF file, but no Linux kernel")?;
    if elf.arch != Arch::Amd64 || !elf.file.has_pvh_entry() {
        let bootable = elf.arch.traits().built_image;
        return Err(format!(
            "QEMU cannot start this ELF file; a kernel's build tree has {bootable}"
        ));
    }
    Ok(info)
}

/// Analyses an `Image` of arm64 or riscv64. Truncation is detected only if the image has a PE
/// header, since nothing else states the file's length.
fn flat_image(image: &[u8], arch: Arch) -> ImageResult<KernelImageInfo> {
    if image.starts_with(b"MZ") {
        slice_at(image, u32_at(image, flat::PE_HEADER), 4)?;
    }
    for section in pe_sections(image) {
        slice_at(image, section.offset, section.length)?;
    }
    scan_code(image, arch)
}

/// The name of a section in a PE (EFI) executable, and its position in the file.
struct PeSection<'a> {
    name: &'a [u8],
    offset: usize,
    length: usize,
}

/// Returns the sections of `image`, or none if it is not a PE (EFI) executable.
fn pe_sections(image: &[u8]) -> std::vec::IntoIter<PeSection<'_>> {
    let header = u32_at(image, flat::PE_HEADER);
    let mut sections = Vec::new();
    if image.starts_with(b"MZ") && has_at(image, header, b"PE\0\0") {
        let table =
            header + flat::OPTIONAL_HEADER + u16_at(image, header + flat::OPTIONAL_HEADER_LENGTH);
        for index in 0..u16_at(image, header + flat::SECTION_COUNT) {
            let start = table + index * flat::SECTION_BYTES;
            sections.push(PeSection {
                name: slice_at(image, start, flat::SECTION_NAME_BYTES).unwrap_or_default(),
                offset: u32_at(image, start + flat::SECTION_OFFSET),
                length: u32_at(image, start + flat::SECTION_LENGTH),
            });
        }
    }
    sections.into_iter()
}

/// Searches the decompressed kernel `code` for its release, its built-in drivers and its features.
fn scan_code(code: &[u8], arch: Arch) -> ImageResult<KernelImageInfo> {
    const BANNER: &[u8] = b"Linux version ";
    let release =
        memmem::find_iter(code, BANNER).find_map(|at| release_at(&code[at + BANNER.len()..]));
    let release = release.ok_or("it is truncated, or is not Linux")?;
    let contains = |signature: &[u8]| memmem::find(code, signature).is_some();
    let is_built_in = |driver: &Driver| contains(driver.signature());
    Ok(KernelImageInfo {
        arch,
        release,
        drivers: Some(Driver::ALL.into_iter().filter(is_built_in).collect()),
        features: KernelFeatures {
            initramfs: contains(b"retain_initrd\0"),
            autofs: contains(b"minproto\0") || contains(b"minproto=%"),
            ext2: contains(b"ext2_inode_cache\0") || contains(b"ext4_inode_cache\0"),
        },
    })
}

/// Returns the kernel release at the start of `text`, if it is plausible and safe to use in a path.
fn release_at(text: &[u8]) -> Option<String> {
    let word = text
        .iter()
        .take(64)
        .take_while(|byte| byte.is_ascii_graphic());
    let release: String = word.map(|&byte| char::from(byte)).collect();
    (release.starts_with(|c: char| c.is_ascii_digit()) && !release.contains('/')).then_some(release)
}

fn expand(bytes: &[u8]) -> ImageResult<Vec<u8>> {
    compression::expand(bytes, limits::KERNEL_BYTES)
        .map_err(|cause| format!("it does not decompress: {cause}"))
}

fn has_at(bytes: &[u8], at: usize, magic: &[u8]) -> bool {
    bytes.get(at..).is_some_and(|rest| rest.starts_with(magic))
}

/// Reads the little-endian `u32` at the offset `at`. Returns 0 if `bytes` is too short to hold it.
fn u32_at(bytes: &[u8], at: usize) -> usize {
    let number = bytes.get(at..).and_then(|rest| rest.first_chunk());
    number.map_or(0, |number| u32::from_le_bytes(*number) as usize)
}

fn u16_at(bytes: &[u8], at: usize) -> usize {
    u32_at(bytes, at) & 0xffff
}

/// Returns `length` bytes from the offset `start`, or the error that the image is truncated.
fn slice_at(bytes: &[u8], start: usize, length: usize) -> ImageResult<&[u8]> {
    bytes
        .get(start..start + length)
        .ok_or_else(|| TRUNCATED.into())
}
