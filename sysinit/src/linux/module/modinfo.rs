//! Reading the metadata in the `.modinfo` section of a module's file.

use rustix::fd::BorrowedFd;

use crate::linux::binary::number_at;
use crate::linux::sys::AnonymousMapping;
use crate::linux::table::ByteSplitter;

/// The offsets of the fields in a 64-bit ELF header and section header.
mod offset {
    pub const SECTION_HEADERS: usize = 40;
    pub const SECTION_COUNT: usize = 60;
    pub const INDEX_OF_SECTION_NAMES: usize = 62;
    pub const SECTION_NAME: usize = 0;
    pub const SECTION_START: usize = 24;
    pub const SECTION_SIZE: usize = 32;
}

/// The length of a 64-bit ELF header, which is also the length of a section header.
const HEADER_LENGTH: usize = 64;

/// The entries of a module's `.modinfo` section, such as `name=dummy`. Each ends in NUL.
pub struct ModInfoSection(AnonymousMapping);

impl ModInfoSection {
    /// Reads the `.modinfo` section of `file`. Returns `None` if `file` is compressed, or is not a
    /// kernel module.
    pub fn read(file: BorrowedFd<'_>) -> Option<Self> {
        let elf = read_at(file, 0);
        if !elf.starts_with(b"\x7fELF") {
            return None;
        }
        let first_section = number_at(&elf, offset::SECTION_HEADERS, 8);
        let section = |index: u64| {
            read_at(
                file,
                first_section.wrapping_add(index * HEADER_LENGTH as u64),
            )
        };
        let names = section(number_at(&elf, offset::INDEX_OF_SECTION_NAMES, 2));
        let names = number_at(&names, offset::SECTION_START, 8);
        for index in 0..number_at(&elf, offset::SECTION_COUNT, 2) {
            let header = section(index);
            let name = names.wrapping_add(number_at(&header, offset::SECTION_NAME, 4));
            if read_at(file, name).starts_with(b".modinfo\0") {
                let size = number_at(&header, offset::SECTION_SIZE, 8) as usize;
                let mut memory = AnonymousMapping::new(size).ok()?;
                let start = number_at(&header, offset::SECTION_START, 8);
                rustix::io::pread(file, &mut *memory, start).ok()?;
                return Some(Self(memory));
            }
        }
        None
    }

    /// Returns the rest of the first entry that starts with `key`, such as `name=`.
    #[inline(never)]
    pub fn value(&self, key: &[u8]) -> Option<&[u8]> {
        ByteSplitter::new(&self.0, 0).find_map(|entry| entry.strip_prefix(key))
    }
}

/// Returns the bytes at `offset`, with zeros for those that cannot be read.
#[inline(never)]
fn read_at(file: BorrowedFd<'_>, offset: u64) -> [u8; HEADER_LENGTH] {
    let mut bytes = [0; _];
    let _ = rustix::io::pread(file, &mut bytes[..], offset);
    bytes
}
