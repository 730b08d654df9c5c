//! Generates ELF files: programs, modules and kernels.

use anyhow::Result;
use fastrand::Rng;
use sysinit_launcher::Arch;

use super::{ParserSample, compressed, pick, put, word, words};

const LOAD: u32 = 1;
const DYNAMIC: u32 = 2;
const INTERPRETER: u32 = 3;
/// The segment type `PT_NOTE`.
pub const NOTE: u32 = 4;

const FILE_HEADER: usize = 64;
const SEGMENT_HEADER: usize = 56;
const SECTION_HEADER: usize = 64;

/// Returns an ELF file with these segments and this `.modinfo` section. Each segment is given as
/// its type and its content, and is loaded at address 0. The trailing comments below give each
/// field's name in `man 5 elf`.
pub fn file(arch: Arch, segments: &[(u32, &[u8])], modinfo: &[u8]) -> Vec<u8> {
    // The first section is the string table, and each section's name is an offset into it.
    let sections: [(u32, &[u8]); 2] = [(0, b"\0.modinfo\0"), (1, modinfo)];
    let section_table = FILE_HEADER + SEGMENT_HEADER * segments.len();
    let mut file = header(arch, segments.len(), section_table);
    file.resize(section_table + SECTION_HEADER * sections.len(), 0);
    for (index, (name, content)) in sections.into_iter().enumerate() {
        let header = section_table + SECTION_HEADER * index;
        let offset = file.len();
        put(&mut file, header, name.to_le_bytes()); // sh_name
        put(&mut file, header + 24, (offset as u64).to_le_bytes()); // sh_offset
        put(&mut file, header + 32, (content.len() as u64).to_le_bytes()); // sh_size
        file.extend(content);
    }
    for (index, &(kind, content)) in segments.iter().enumerate() {
        let header = FILE_HEADER + SEGMENT_HEADER * index;
        let offset = file.len();
        put(&mut file, header, kind.to_le_bytes()); // p_type
        put(&mut file, header + 8, (offset as u64).to_le_bytes()); // p_offset
        put(&mut file, header + 32, (content.len() as u64).to_le_bytes()); // p_filesz
        file.extend(content);
    }
    file
}

fn header(arch: Arch, segments: usize, section_table: usize) -> Vec<u8> {
    const SHARED_OBJECT: usize = 3;
    let machine = match arch {
        Arch::Amd64 => 62,
        Arch::Arm64 => 183,
        _ => 243,
    };
    let mut header = vec![0; FILE_HEADER];
    put(&mut header, 0, b"\x7fELF\x02\x01\x01");
    let mut set = |at: usize, value: usize| put(&mut header, at, (value as u16).to_le_bytes());
    set(16, SHARED_OBJECT); // e_type
    set(18, machine); // e_machine
    set(20, 1); // e_version
    set(32, FILE_HEADER); // e_phoff
    set(40, section_table); // e_shoff
    set(52, FILE_HEADER); // e_ehsize
    set(54, SEGMENT_HEADER); // e_phentsize
    set(56, segments); // e_phnum
    set(58, SECTION_HEADER); // e_shentsize
    set(60, 2); // e_shnum
    header
}

/// Returns a dynamically linked ELF program. `names` is its dynamic string table. `needed` and
/// `runpath` are the offsets in that table of the libraries' names and of the run path.
pub fn program(
    arch: Arch,
    interpreter: &str,
    names: &[u8],
    needed: &[usize],
    runpath: usize,
) -> Vec<u8> {
    let mut table = Vec::new();
    let mut add = |tag: u64, value: usize| {
        table.extend(tag.to_le_bytes());
        table.extend((value as u64).to_le_bytes());
    };
    add(5, 0); // DT_STRTAB
    add(10, names.len()); // DT_STRSZ
    add(29, runpath); // DT_RUNPATH
    for &name in needed {
        add(1, name); // DT_NEEDED
    }
    add(0, 0); // DT_NULL
    let interpreter = format!("{interpreter}\0");
    let segments = [
        (INTERPRETER, interpreter.as_bytes()),
        (DYNAMIC, &table),
        (LOAD, names),
    ];
    file(arch, &segments, b"")
}

pub(super) fn program_sample(rng: &mut Rng) -> Result<ParserSample> {
    let arch = pick(rng, Arch::ALL);
    let interpreter = word(rng);
    let needed = words(rng);
    let runpath = word(rng);
    let mut names = format!("{runpath}\0");
    let mut offsets = Vec::new();
    for name in &needed {
        offsets.push(names.len());
        names += &format!("{name}\0");
    }
    Ok(ParserSample {
        bytes: program(arch, &interpreter, names.as_bytes(), &offsets, 0),
        expected: format!("{arch} Some({interpreter:?}) {needed:?} Some({runpath:?})"),
    })
}

pub(super) fn module_sample(rng: &mut Rng) -> Result<ParserSample> {
    let name = word(rng);
    let depends = words(rng);
    let soft_dependencies = words(rng);
    let release = format!("6.{}.0", rng.u8(..));
    let aliases = [
        format!("devname:{}", word(rng)),
        format!("char-major-10-{}", rng.u8(..)),
        "pci:v*d?".into(),
    ];
    let mut softdep = [
        format!("pre: {}", soft_dependencies.join(" ")),
        format!("post: {}", word(rng)),
    ];
    rng.shuffle(&mut softdep);

    let mut modinfo = format!("name={name}-x\0vermagic={release} SMP\0");
    modinfo += &format!("depends={}\0", depends.join(","));
    modinfo += &format!("softdep={}\0\0", softdep.join(" "));
    for alias in &aliases {
        modinfo += &format!("alias={alias}\0");
    }
    let mut bytes = file(pick(rng, Arch::ALL), &[], modinfo.as_bytes());
    if rng.bool() {
        bytes = compressed::any(rng, &bytes)?;
    }
    Ok(ParserSample {
        bytes,
        expected: format!("{name}_x {release} {depends:?} {soft_dependencies:?} {aliases:?}"),
    })
}
