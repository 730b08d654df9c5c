//! The crate's ELF reader. It reads only the tables and sections that a caller asks for, because a
//! kernel or a program with debug information is large.
//!
//! [`ElfFile`] accepts a file for any machine, because the `image-runner` command boots arbitrary
//! kernels. [`GuestElf`] accepts only a file that a Linux guest can use, and also reads the file's
//! dynamic linking information.

use std::ffi::{CStr, OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::{Header, ProgramHeader, SectionHeader, dynamic, header, program_header};

use crate::arch::Arch;
use crate::limits;

/// A parsed value, or a description of what is wrong with the ELF file.
type ElfResult<T> = Result<T, String>;

/// The largest table, segment or section that is read into memory, in bytes.
const MAX_READ_SIZE: u64 = 64 << 20;
/// The most segments of one type that are read. The limit protects against a crafted file that
/// lists thousands of large segments.
const MAX_SEGMENTS_PER_TYPE: usize = 16;
/// The longest library name or interpreter path. Many dynamic entries can point at the same string,
/// so this limit bounds the memory that their copies take.
const MAX_PATH_LENGTH: usize = libc::PATH_MAX as usize;
/// The longest `DT_SONAME`, `DT_RPATH` or `DT_RUNPATH` string.
const MAX_PATH_LIST_LENGTH: usize = 1 << 16;
/// The bytes that identify the ELF note with a PVH entry point: the note type
/// `XEN_ELFNOTE_PHYS32_ENTRY`, directly followed by the note name `Xen`.
const PVH_NOTE: &[u8] = b"\x12\0\0\0Xen\0";

/// Where the bytes of an ELF file are read from.
#[derive(Clone, Copy)]
pub enum ElfSource<'a> {
    File(&'a File),
    Bytes(&'a [u8]),
}

impl ElfSource<'_> {
    fn size(self) -> u64 {
        match self {
            ElfSource::File(file) => file.metadata().map_or(0, |metadata| metadata.len()),
            ElfSource::Bytes(bytes) => bytes.len() as u64,
        }
    }

    /// Reads `length` bytes at `offset`. Fails if the range is too large or ends past the file.
    fn read(self, offset: u64, length: u64) -> ElfResult<Vec<u8>> {
        if length > MAX_READ_SIZE
            || offset
                .checked_add(length)
                .is_none_or(|end| end > self.size())
        {
            return Err("the ELF file is truncated or damaged".into());
        }
        match self {
            ElfSource::Bytes(bytes) => Ok(bytes[offset as usize..][..length as usize].into()),
            ElfSource::File(file) => {
                let mut buffer = vec![0; length as usize];
                file.read_exact_at(&mut buffer, offset)
                    .map_err(|cause| cause.to_string())?;
                Ok(buffer)
            }
        }
    }
}

/// An ELF file for any machine: 32-bit or 64-bit, in either byte order.
pub struct ElfFile<'a> {
    source: ElfSource<'a>,
    header: Header,
    /// The file's word size and byte order.
    encoding: Ctx,
}

impl<'a> ElfFile<'a> {
    /// Reads the ELF header. The other parts of the file are read on demand.
    pub fn parse(source: ElfSource<'a>) -> ElfResult<Self> {
        let header_size = match source.read(header::EI_CLASS as u64, 1)?[0] {
            header::ELFCLASS32 => header::header32::SIZEOF_EHDR,
            _ => header::header64::SIZEOF_EHDR,
        };
        let not_elf = |_| "it is not an ELF file";
        let header = goblin::elf::Elf::parse_header(&source.read(0, header_size as u64)?)
            .map_err(not_elf)?;
        let encoding = Ctx::new(
            header.container().map_err(not_elf)?,
            header.endianness().map_err(not_elf)?,
        );
        Ok(Self {
            source,
            header,
            encoding,
        })
    }

    /// Returns the architecture whose QEMU can boot this file as a kernel. An amd64 machine also
    /// boots i386 kernels.
    #[cfg(feature = "image")]
    pub fn boot_arch(&self) -> Option<Arch> {
        match self.header.e_machine {
            header::EM_386 => Some(Arch::Amd64),
            machine => Arch::from_elf(machine),
        }
    }

    /// Returns whether the file has Xen's PVH note, which holds the 32-bit entry point through
    /// which QEMU starts a 64-bit kernel.
    pub fn has_pvh_entry(&self) -> bool {
        let segments = self.program_headers().unwrap_or_default();
        // Linkers pad notes to 4 or to 8 bytes, so search for the note instead of walking the list.
        self.read_segments(&segments, program_header::PT_NOTE)
            .flatten()
            .any(|notes| memchr::memmem::find(&notes, PVH_NOTE).is_some())
    }

    /// Returns the content of the section called `name`, or `None` if there is no such section.
    pub fn section(&self, name: &str) -> ElfResult<Option<Vec<u8>>> {
        let sections = self.section_headers()?;
        let content =
            |section: &SectionHeader| self.source.read(section.sh_offset, section.sh_size);
        let Some(string_table) = sections.get(usize::from(self.header.e_shstrndx)) else {
            return Ok(None);
        };
        let strings = content(string_table)?;
        let name = [name.as_bytes(), b"\0"].concat();
        let has_name = |section: &&SectionHeader| {
            strings
                .get(section.sh_name..)
                .is_some_and(|rest| rest.starts_with(&name))
        };
        sections.iter().find(has_name).map(content).transpose()
    }

    fn program_headers(&self) -> ElfResult<Vec<ProgramHeader>> {
        let count = usize::from(self.header.e_phnum);
        let size = count * ProgramHeader::size(self.encoding);
        let table = self.source.read(self.header.e_phoff, size as u64)?;
        ProgramHeader::parse(&table, 0, count, self.encoding).map_err(|cause| cause.to_string())
    }

    fn section_headers(&self) -> ElfResult<Vec<SectionHeader>> {
        let count = usize::from(self.header.e_shnum);
        if count == 0 || self.header.e_shoff == 0 {
            return Ok(Vec::new());
        }
        // Read one extra byte before the section header table, so that the table is at offset 1 of
        // the buffer. The `goblin` parser takes offset 0 to mean that there is no table.
        let size = 1 + count * SectionHeader::size(self.encoding);
        let table = self.source.read(self.header.e_shoff - 1, size as u64)?;
        SectionHeader::parse(&table, 1, count, self.encoding).map_err(|cause| cause.to_string())
    }

    /// Reads the content of each of `segments` that has the type `p_type`.
    fn read_segments(
        &self,
        segments: &[ProgramHeader],
        p_type: u32,
    ) -> impl Iterator<Item = ElfResult<Vec<u8>>> {
        segments
            .iter()
            .filter(move |segment| segment.p_type == p_type)
            .take(MAX_SEGMENTS_PER_TYPE)
            .map(|segment| self.source.read(segment.p_offset, segment.p_filesz))
    }
}

/// What a program or a shared library needs from the dynamic loader.
#[derive(Clone, Debug, Default)]
pub struct DynamicLinkInfo {
    /// The path of the dynamic loader (`PT_INTERP`).
    pub interpreter: Option<OsString>,
    /// The library's own name (`DT_SONAME`).
    pub name: Option<OsString>,
    /// The names of the libraries that the file links to (`DT_NEEDED`).
    pub needed: Vec<OsString>,
    pub rpath: Option<OsString>,
    pub runpath: Option<OsString>,
    /// Whether the file calls a function for which glibc loads libgcc_s at run time.
    pub unwinds: bool,
    /// Whether the file names the symbol version `GLIBC_2.34`. Since that version, glibc has its
    /// basic NSS modules built in.
    pub knows_glibc_2_34: bool,
    /// The highest N among the symbol versions `GLIBC_2.N` that the file needs or defines, or 0.
    pub newest_glibc: u32,
}

/// A program, library, module or kernel that a Linux guest can use: a 64-bit, little-endian ELF
/// file for one of the guest architectures, whose segments are all complete.
pub struct GuestElf<'a> {
    pub arch: Arch,
    pub file: ElfFile<'a>,
    segments: Vec<ProgramHeader>,
}

impl<'a> GuestElf<'a> {
    /// The first bytes of every ELF file.
    pub const MAGIC: &'static [u8] = header::ELFMAG;

    /// Reads the ELF header and the program headers. Fails if the file is for another machine, or
    /// is truncated.
    pub fn parse(source: ElfSource<'a>) -> ElfResult<Self> {
        let file = ElfFile::parse(source)?;
        let arch = match Arch::from_elf(file.header.e_machine) {
            Some(arch) if file.encoding == Ctx::new(Container::Big, Endian::Little) => arch,
            _ => {
                let machine = header::machine_to_str(file.header.e_machine);
                return Err(format!(
                    "it is built for {machine}, and guests are 64-bit amd64, arm64 or riscv64"
                ));
            }
        };
        let segments = file.program_headers()?;
        let size = source.size();
        let is_truncated = |segment: &ProgramHeader| {
            segment.p_filesz > 0 && segment.p_offset.saturating_add(segment.p_filesz) > size
        };
        if segments.iter().any(is_truncated) {
            return Err("the ELF file is truncated".into());
        }
        Ok(Self {
            arch,
            file,
            segments,
        })
    }

    /// Returns whether `execve` accepts the file's ELF type, which rules out object files and core
    /// dumps.
    pub fn is_executable(&self) -> bool {
        [header::ET_EXEC, header::ET_DYN].contains(&self.file.header.e_type)
    }

    pub fn is_position_independent(&self) -> bool {
        self.file.header.e_type == header::ET_DYN
    }

    /// Reads what the file needs from the dynamic loader. A static program needs nothing.
    pub fn linking(&self) -> ElfResult<DynamicLinkInfo> {
        let mut linking = DynamicLinkInfo::default();
        if let Some(path) = self.first_segment(program_header::PT_INTERP)? {
            linking.interpreter = Some(string_at(&path, 0, MAX_PATH_LENGTH)?);
        }
        let table = self.dynamic_table()?;
        let Some(strings) = self.dynamic_strings(&table)? else {
            return Ok(linking);
        };
        let first = |tag: u64| {
            table
                .first(tag)
                .map(|offset| string_at(&strings, offset, MAX_PATH_LIST_LENGTH))
                .transpose()
        };
        linking.name = first(dynamic::DT_SONAME)?;
        linking.rpath = first(dynamic::DT_RPATH)?;
        linking.runpath = first(dynamic::DT_RUNPATH)?;
        for offset in table.all(dynamic::DT_NEEDED) {
            let library = string_at(&strings, offset, MAX_PATH_LENGTH)?;
            linking.needed.push(library);
        }
        let mentions =
            |name: &str| memchr::memmem::find(&strings, format!("\0{name}\0").as_bytes()).is_some();
        linking.unwinds = ["pthread_cancel", "pthread_exit", "backtrace"]
            .into_iter()
            .any(mentions);
        linking.knows_glibc_2_34 = mentions("GLIBC_2.34");
        linking.newest_glibc = newest_glibc(&strings);
        Ok(linking)
    }

    fn first_segment(&self, p_type: u32) -> ElfResult<Option<Vec<u8>>> {
        let mut contents = self.file.read_segments(&self.segments, p_type);
        contents.next().transpose()
    }

    fn dynamic_table(&self) -> ElfResult<DynamicTable> {
        let mut table = DynamicTable(Vec::new());
        let Some(segment) = self.first_segment(program_header::PT_DYNAMIC)? else {
            return Ok(table);
        };
        let (numbers, _) = segment.as_chunks::<8>();
        for pair in numbers.chunks_exact(2).take(2 * limits::LIBRARIES) {
            let entry = dynamic::Dyn {
                d_tag: u64::from_le_bytes(pair[0]),
                d_val: u64::from_le_bytes(pair[1]),
            };
            if entry.d_tag == dynamic::DT_NULL {
                break;
            }
            table.0.push(entry);
        }
        let hit_entry_limit = table.0.len() == 2 * limits::LIBRARIES;
        if hit_entry_limit || table.all(dynamic::DT_NEEDED).count() > limits::LIBRARIES {
            return Err(format!("it needs over {} libraries", limits::LIBRARIES));
        }
        Ok(table)
    }

    /// Reads the string table (`DT_STRTAB`) that the entries of `table` point into.
    fn dynamic_strings(&self, table: &DynamicTable) -> ElfResult<Option<Vec<u8>>> {
        let (Some(address), Some(size)) = (
            table.first(dynamic::DT_STRTAB),
            table.first(dynamic::DT_STRSZ),
        ) else {
            return Ok(None);
        };
        for segment in &self.segments {
            if segment.p_type == program_header::PT_LOAD
                && let Some(offset_in_segment) = address.checked_sub(segment.p_vaddr)
                && offset_in_segment < segment.p_filesz
            {
                let offset = segment.p_offset + offset_in_segment;
                return Ok(Some(self.file.source.read(offset, size)?));
            }
        }
        Err("the ELF file's string table is outside its segments".into())
    }
}

/// The entries of an ELF file's `PT_DYNAMIC` segment.
struct DynamicTable(Vec<dynamic::Dyn>);

impl DynamicTable {
    /// Returns the value of every entry that has this `tag`.
    fn all(&self, tag: u64) -> impl Iterator<Item = u64> {
        self.0
            .iter()
            .filter(move |entry| entry.d_tag == tag)
            .map(|entry| entry.d_val)
    }

    fn first(&self, tag: u64) -> Option<u64> {
        self.all(tag).next()
    }
}

/// Returns the highest N among the strings `GLIBC_2.N` in a string table, or 0 if there are none.
fn newest_glibc(strings: &[u8]) -> u32 {
    let minor = |name: &[u8]| {
        str::from_utf8(name.strip_prefix(b"GLIBC_2.")?)
            .ok()?
            .parse()
            .ok()
    };
    strings
        .split(|&byte| byte == 0)
        .filter_map(minor)
        .max()
        .unwrap_or(0)
}

/// Returns the NUL-terminated string at `offset` in a string table.
fn string_at(strings: &[u8], offset: u64, max_length: usize) -> ElfResult<OsString> {
    let rest = usize::try_from(offset)
        .ok()
        .and_then(|offset| strings.get(offset..))
        .unwrap_or_default();
    let string = CStr::from_bytes_until_nul(&rest[..rest.len().min(max_length)])
        .map_err(|_| "a name in the ELF file is damaged")?;
    Ok(OsStr::from_bytes(string.to_bytes()).into())
}

#[cfg(test)]
mod tests;
