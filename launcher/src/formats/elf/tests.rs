use std::io::Write;

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::dynamic::{DT_NEEDED, DT_RPATH, DT_RUNPATH, DT_SONAME, DT_STRSZ, DT_STRTAB};
use goblin::elf::program_header::{PT_DYNAMIC, PT_INTERP, PT_LOAD, PT_NOTE};
use goblin::elf::{Header, ProgramHeader, SectionHeader, header};

use super::{DynamicLinkInfo, ElfFile, ElfResult, ElfSource, GuestElf, PVH_NOTE};
use crate::arch::Arch;
use crate::limits;

/// The virtual address of every segment of a [`SampleElf`].
const LOAD_ADDRESS: u64 = 0x40_0000;

/// The description of an ELF file that a test assembles in memory.
struct SampleElf {
    encoding: Ctx,
    e_type: u16,
    e_machine: u16,
    /// The type and the content of each segment.
    segments: Vec<(u32, Vec<u8>)>,
    /// The name and the content of each section.
    sections: Vec<(&'static str, Vec<u8>)>,
}

impl SampleElf {
    fn new(e_machine: u16, container: Container, endian: Endian) -> Self {
        Self {
            encoding: Ctx::new(container, endian),
            e_type: header::ET_EXEC,
            e_machine,
            segments: Vec::new(),
            sections: Vec::new(),
        }
    }

    fn amd64() -> Self {
        Self::new(header::EM_X86_64, Container::Big, Endian::Little)
    }

    /// Describes an amd64 file with these dynamic entries, whose values are strings.
    fn dynamic(entries: &[(u64, &str)], symbols: &[&str]) -> Self {
        let mut strings = vec![0];
        let mut table = Vec::new();
        for (tag, string) in entries {
            table.extend([*tag, strings.len() as u64]);
            strings.extend(format!("{string}\0").bytes());
        }
        for symbol in symbols {
            strings.extend(format!("{symbol}\0").bytes());
        }
        table.extend([DT_STRTAB, LOAD_ADDRESS, DT_STRSZ, strings.len() as u64]);
        let table = table.into_iter().flat_map(u64::to_le_bytes).collect();
        Self {
            segments: vec![(PT_LOAD, strings), (PT_DYNAMIC, table)],
            ..Self::amd64()
        }
    }

    /// Appends the `size` low bytes of each number to `out`, in the file's byte order.
    fn put(&self, out: &mut Vec<u8>, size: usize, numbers: &[u64]) {
        for number in numbers {
            match self.encoding.le {
                Endian::Little => out.extend(&number.to_le_bytes()[..size]),
                Endian::Big => out.extend(&number.to_be_bytes()[8 - size..]),
            }
        }
    }

    /// Lays out the ELF header, the program headers, the section headers and then all contents.
    fn bytes(&self) -> Vec<u8> {
        let is_64_bit = self.encoding.is_big();
        let word = self.encoding.size();
        let names: String = self.sections.iter().map(|s| format!("{}\0", s.0)).collect();
        let mut sections = self.sections.clone();
        sections.push(("", format!("{names}\0").into_bytes()));

        let header_size = Header::size(self.encoding) as u64;
        let phentsize = ProgramHeader::size(self.encoding) as u64;
        let shentsize = SectionHeader::size(self.encoding) as u64;
        let (phnum, shnum) = (self.segments.len() as u64, sections.len() as u64);
        let shoff = header_size + phnum * phentsize;
        let contents_start = shoff + shnum * shentsize;

        let mut out = GuestElf::MAGIC.to_vec();
        let is_big_endian = self.encoding.le == Endian::Big;
        out.extend([1 + u8::from(is_64_bit), 1 + u8::from(is_big_endian), 1]);
        out.resize(header::SIZEOF_IDENT, 0);
        self.put(&mut out, 2, &[self.e_type.into(), self.e_machine.into()]);
        self.put(&mut out, 4, &[1]);
        self.put(&mut out, word, &[0, header_size, shoff]);
        self.put(&mut out, 4, &[0]);
        self.put(&mut out, 2, &[header_size, phentsize, phnum]);
        self.put(&mut out, 2, &[shentsize, shnum, shnum - 1]);

        let mut contents: Vec<u8> = Vec::new();
        let mut append = |content: &[u8]| {
            let offset = contents_start + contents.len() as u64;
            contents.extend(content);
            (offset, content.len() as u64)
        };
        for (p_type, content) in &self.segments {
            let (offset, size) = append(content);
            // The position of `p_flags` differs: it comes after `p_type` in a 64-bit file, but
            // after `p_memsz` in a 32-bit file.
            self.put(&mut out, word, &[(*p_type).into()]);
            self.put(&mut out, word, &[offset, LOAD_ADDRESS, 0, size, size]);
            self.put(&mut out, 4, &[0, 0]);
        }
        let mut name_offset = 0;
        for (name, content) in &sections {
            let (offset, size) = append(content);
            self.put(&mut out, 4, &[name_offset, 1]);
            self.put(&mut out, word, &[0, 0, offset, size]);
            self.put(&mut out, 4, &[0, 0]);
            self.put(&mut out, word, &[1, 0]);
            name_offset += name.len() as u64 + 1;
        }
        assert_eq!(out.len() as u64, contents_start);
        [out, contents].concat()
    }

    fn linking(&self) -> ElfResult<DynamicLinkInfo> {
        GuestElf::parse(ElfSource::Bytes(&self.bytes()))?.linking()
    }
}

fn parse_error(bytes: &[u8]) -> String {
    GuestElf::parse(ElfSource::Bytes(bytes)).err().unwrap()
}

fn pvh_note() -> Vec<u8> {
    [b"\x04\0\0\0\x04\0\0\0", PVH_NOTE, b"\0\0\x10\0"].concat()
}

#[test]
fn each_guest_architecture_is_recognised() {
    for &arch in Arch::ALL {
        let sample = SampleElf::new(arch.traits().elf_machine, Container::Big, Endian::Little);
        let bytes = sample.bytes();
        assert_eq!(
            GuestElf::parse(ElfSource::Bytes(&bytes)).unwrap().arch,
            arch
        );
    }
}

#[test]
fn a_guest_refuses_other_machines_word_sizes_and_byte_orders() {
    for (machine, container, endian) in [
        (header::EM_386, Container::Little, Endian::Little),
        (header::EM_X86_64, Container::Little, Endian::Little),
        (header::EM_AARCH64, Container::Big, Endian::Big),
        (header::EM_PPC64, Container::Big, Endian::Little),
    ] {
        let error = parse_error(&SampleElf::new(machine, container, endian).bytes());
        let expected = format!("it is built for {},", header::machine_to_str(machine));
        assert!(error.starts_with(&expected), "{error}");
    }
    assert_eq!(parse_error(&[b'x'; 100]), "it is not an ELF file");
}

#[test]
#[cfg(feature = "image")]
fn a_32_bit_kernel_boots_on_the_64_bit_machine_of_its_family() {
    for (machine, expected) in [
        (header::EM_386, Some(Arch::Amd64)),
        (header::EM_RISCV, Some(Arch::Riscv64)),
        (header::EM_MIPS, None),
    ] {
        let bytes = SampleElf::new(machine, Container::Little, Endian::Little).bytes();
        let file = ElfFile::parse(ElfSource::Bytes(&bytes)).unwrap();
        assert_eq!(file.boot_arch(), expected);
    }
}

#[test]
fn the_elf_type_decides_whether_a_file_is_executable() {
    for (e_type, expected) in [
        (header::ET_EXEC, (true, false)),
        (header::ET_DYN, (true, true)),
        (header::ET_REL, (false, false)),
        (header::ET_CORE, (false, false)),
    ] {
        let mut sample = SampleElf::amd64();
        sample.e_type = e_type;
        let bytes = sample.bytes();
        let elf = GuestElf::parse(ElfSource::Bytes(&bytes)).unwrap();
        assert_eq!(
            (elf.is_executable(), elf.is_position_independent()),
            expected
        );
    }
}

#[test]
fn a_section_is_found_by_its_whole_name_in_every_encoding() {
    for container in [Container::Little, Container::Big] {
        for endian in [Endian::Little, Endian::Big] {
            let mut sample = SampleElf::new(header::EM_MIPS, container, endian);
            sample.sections = vec![(".data.rel", b"one".into()), (".data", b"two".into())];
            let mut on_disk = tempfile::tempfile().unwrap();
            let bytes = sample.bytes();
            on_disk.write_all(&bytes).unwrap();
            for source in [ElfSource::Bytes(&bytes), ElfSource::File(&on_disk)] {
                let file = ElfFile::parse(source).unwrap();
                assert_eq!(file.section(".data"), Ok(Some(b"two".into())));
                assert_eq!(file.section(".dat"), Ok(None));
            }
        }
    }
}

#[test]
fn the_pvh_note_counts_only_in_a_note_segment_whatever_its_padding() {
    let other_note = b"\x04\0\0\0\x04\0\0\0\x03\0\0\0GNU\0abcd".as_slice();
    for container in [Container::Little, Container::Big] {
        for (p_type, content, expected) in [
            (PT_NOTE, pvh_note(), true),
            (PT_NOTE, [other_note, &pvh_note()].concat(), true),
            (PT_NOTE, [other_note, &[0; 4], &pvh_note()].concat(), true),
            (PT_NOTE, other_note.into(), false),
            (PT_LOAD, pvh_note(), false),
        ] {
            let mut sample = SampleElf::new(header::EM_X86_64, container, Endian::Little);
            sample.segments.push((p_type, content));
            let bytes = sample.bytes();
            let file = ElfFile::parse(ElfSource::Bytes(&bytes)).unwrap();
            assert_eq!(file.has_pvh_entry(), expected, "{:?}", sample.segments);
        }
    }
}

#[test]
fn a_static_program_needs_nothing_from_the_loader() {
    let linking = SampleElf::amd64().linking().unwrap();
    assert_eq!((linking.interpreter, linking.needed), (None, Vec::new()));
}

#[test]
fn the_interpreter_libraries_and_search_paths_are_read() {
    let entries = [
        (DT_NEEDED, "libb.so"),
        (DT_SONAME, "libself.so.1"),
        (DT_NEEDED, "liba.so"),
        (DT_RPATH, "/old"),
        (DT_RUNPATH, "$ORIGIN:/new"),
    ];
    let mut sample = SampleElf::dynamic(&entries, &[]);
    sample.segments.push((PT_INTERP, b"/lib/ld.so\0".into()));
    let linking = sample.linking().unwrap();
    assert_eq!(linking.interpreter.unwrap(), "/lib/ld.so");
    assert_eq!(linking.name.unwrap(), "libself.so.1");
    assert_eq!(linking.needed, ["libb.so", "liba.so"]);
    assert_eq!(linking.rpath.unwrap(), "/old");
    assert_eq!(linking.runpath.unwrap(), "$ORIGIN:/new");
}

#[test]
fn glibc_versions_and_unwinding_are_detected_by_whole_symbol_names() {
    let detect = |symbols: &[&str]| {
        let linking = SampleElf::dynamic(&[], symbols).linking().unwrap();
        (
            linking.newest_glibc,
            linking.knows_glibc_2_34,
            linking.unwinds,
        )
    };
    assert_eq!(detect(&["GLIBC_2.9", "GLIBC_2.34"]), (34, true, false));
    assert_eq!(detect(&["GLIBC_2.17", "backtrace"]), (17, false, true));
    assert_eq!(
        detect(&["GLIBC_PRIVATE", "my_backtrace"]),
        (0, false, false)
    );
}

#[test]
fn the_number_of_libraries_and_the_length_of_their_names_are_bounded() {
    let with_libraries = |count| SampleElf::dynamic(&vec![(DT_NEEDED, "a"); count], &[]).linking();
    assert!(with_libraries(limits::LIBRARIES).is_ok());
    let error = with_libraries(limits::LIBRARIES + 1).unwrap_err();
    assert!(error.starts_with("it needs over"), "{error}");

    let long_name = "x".repeat(libc::PATH_MAX as usize);
    let sample = SampleElf::dynamic(&[(DT_NEEDED, &long_name)], &[]);
    assert!(sample.linking().unwrap_err().contains("damaged"));
}

#[test]
fn a_string_table_outside_the_loaded_segments_is_refused() {
    let mut sample = SampleElf::dynamic(&[(DT_NEEDED, "liba.so")], &[]);
    sample.segments.retain(|(p_type, _)| *p_type != PT_LOAD);
    assert!(sample.linking().unwrap_err().contains("outside"));
}

#[test]
fn a_file_that_ends_inside_a_header_or_a_segment_is_reported_as_truncated() {
    let bytes = SampleElf::dynamic(&[(DT_NEEDED, "liba.so")], &[]).bytes();
    // Stop one byte short of the whole file. The last byte is the string table of section names,
    // which is in no segment, so its loss would not count as a truncation.
    for length in 0..bytes.len() - 1 {
        let error = parse_error(&bytes[..length]);
        assert!(error.contains("truncated"), "{length}: {error}");
    }
}
