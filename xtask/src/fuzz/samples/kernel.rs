//! Generates kernel images that have realistic headers and compression, but no code.

use anyhow::Result;
use fastrand::Rng;
use sysinit_launcher::Arch;

use super::{ParserSample, compressed, elf, pick, put, word};

/// Returns an amd64 `vmlinux` with a PVH entry point.
pub fn vmlinux(release: &str) -> Vec<u8> {
    let note = b"\x04\0\0\0\x04\0\0\0\x12\0\0\0Xen\0\0\0\0\x01";
    elf::file(
        Arch::Amd64,
        &[(elf::NOTE, note)],
        format!("Linux version {release} (").as_bytes(),
    )
}

/// Wraps `payload` in a bzImage. The trailing comments below give each field's name in the x86 boot
/// protocol.
fn bz_image(payload: &[u8]) -> Vec<u8> {
    let length = payload.len() as u32;
    let mut image = [&[0; 1024], payload].concat();
    put(&mut image, 0x1f1, [1]); // setup_sects
    put(&mut image, 0x1f4, length.div_ceil(16).to_le_bytes()); // syssize
    put(&mut image, 0x202, b"HdrS"); // header
    put(&mut image, 0x236, [1]); // xloadflags
    put(&mut image, 0x24c, length.to_le_bytes()); // payload_length
    image
}

/// Returns an arm64 or riscv64 `Image` with a PE header and one section.
fn flat(arch: Arch, release: &str) -> Vec<u8> {
    const PE_HEADER: u8 = 64;
    const SECTION_HEADER: usize = 88;
    const CODE: u8 = 128;
    let magic = match arch {
        Arch::Arm64 => b"ARM\x64",
        _ => b"RSC\x05",
    };
    let code = format!("Linux version {release} (");
    let mut image = [&[0; CODE as usize], code.as_bytes()].concat();
    put(&mut image, 0, b"MZ");
    put(&mut image, 0x38, magic);
    put(&mut image, 0x3c, [PE_HEADER]);
    put(&mut image, PE_HEADER.into(), b"PE\0\0\0\0\x01");
    put(&mut image, SECTION_HEADER + 16, [code.len() as u8]); // SizeOfRawData
    put(&mut image, SECTION_HEADER + 20, [CODE]); // PointerToRawData
    image
}

fn zboot(payload: &[u8]) -> Vec<u8> {
    [
        b"MZ\0\0zimg\x10\0\0\0",
        &(payload.len() as u32).to_le_bytes()[..],
        payload,
    ]
    .concat()
}

pub(super) fn sample(rng: &mut Rng) -> Result<ParserSample> {
    let arch = pick(rng, Arch::ALL);
    let release = format!("6.{}.0-{}", rng.u8(..), word(rng));
    let image = match arch {
        Arch::Amd64 if rng.bool() => vmlinux(&release),
        Arch::Amd64 => bz_image(&compressed::any(rng, &vmlinux(&release))?),
        _ => flat(arch, &release),
    };
    let bytes = match rng.usize(..4) {
        0 => compressed::any(rng, &image)?,
        1 => zboot(&compressed::any(rng, &image)?),
        _ => image,
    };
    Ok(ParserSample {
        bytes,
        expected: format!("{arch} {release}"),
    })
}
