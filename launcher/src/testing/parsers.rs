//! The parsers of untrusted input, wrapped as functions of bytes for property tests and fuzzers.
//!
//! Each function panics if an invariant of its parser does not hold. Otherwise it returns a text
//! that summarises the parsed input, or the parser's error.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use sysinit::wire::{self, ToHost};

use crate::boot::KernelConsole;
use crate::formats::compression;
use crate::formats::elf::{ElfSource, GuestElf};
use crate::journal::Journal;
use crate::limits;
use crate::linux::{
    LoadOrder, ModInfo, Module, ModuleBytesLocation, ModuleIndex, ModuleLoadRequirement, image,
};
use crate::relay::{ExitLineScanner, KernelMessageFilter, output_name};
use crate::settings::{Spec, args_file};

/// A summary of the parsed input, or the reason why the input was refused.
type ParseSummary = Result<String, String>;

fn contains(haystack: &[u8], needle: impl AsRef<[u8]>) -> bool {
    memchr::memmem::find(haystack, needle.as_ref()).is_some()
}

/// Feeds `bytes` to every parser of data that a guest can send: the parsers of protocol messages
/// (frames), of the output file names in those messages, and of console text.
pub fn parse_frames(bytes: &[u8]) -> ParseSummary {
    console_text(bytes);
    let mut rest = bytes;
    let mut seen = Vec::new();
    while let Some(wire::UndecodedFrame { kind, payload }) =
        wire::split(rest).map_err(|_| "an oversized frame")?
    {
        let (frame, after) = rest.split_at(wire::HEADER + payload.len());
        assert!(payload.len() <= wire::MAX_PAYLOAD);
        assert_eq!(
            frame,
            [&wire::header(kind, payload.len()), payload].concat()
        );
        assert_eq!(
            wire::split(&frame[..frame.len() - 1]),
            Ok(None),
            "a part of a frame counts as one"
        );
        if let ToHost::Entry(entry) = ToHost::read(kind, payload) {
            // Use the last string in the frame as the target of a symbolic link.
            let name = entry.name.as_bytes();
            let target = payload
                .rsplit(|&byte| byte == 0)
                .find(|part| !part.is_empty());
            name_and_link(name, target.unwrap_or_default());
        }
        seen.push((kind, payload.len()));
        rest = after;
    }
    if rest.is_empty() {
        Ok(format!("{seen:?}"))
    } else {
        Err("a truncated frame".into())
    }
}

/// Checks the validation of the files that a guest sends to the host. If the validation accepts the
/// file `name`, or a symbolic link from `name` to `target`, asserts that the file or link stays
/// inside the output directory.
fn name_and_link(name: &[u8], target: &[u8]) {
    let Some(parts) = output_name::parts(name) else {
        return;
    };
    let path = Path::new(OsStr::from_bytes(name));
    assert!(
        path.components()
            .eq(parts.iter().map(|part| Component::Normal(part)))
            && parts.len() <= limits::DEPTH
    );
    let target = Path::new(OsStr::from_bytes(target));
    if let Some(depth) = parts.len().checked_sub(1)
        && output_name::stays_inside(target, depth)
    {
        let step = |depth: usize, part| match part {
            Component::Normal(_) => Some(depth + 1),
            Component::CurDir => Some(depth),
            Component::ParentDir => depth.checked_sub(1),
            _ => None,
        };
        assert!(
            target.components().try_fold(depth, step).is_some(),
            "{path:?} -> {target:?}"
        );
    }
}

/// Asserts that parsing the console `text` gives the same result whether the text arrives whole or
/// in small pieces. Also asserts that the excerpt for error messages is short and has no terminal
/// control characters.
fn console_text(text: &[u8]) {
    let read = |step: usize| {
        let mut console = KernelConsole::hidden(&Journal::new(None));
        let mut kernel_lines = KernelMessageFilter::default();
        let mut scanner = ExitLineScanner::default();
        scanner.has_started = true;
        let mut passed = Vec::new();
        for piece in text.chunks(step) {
            console.feed(piece);
            passed.extend(scanner.scan(&kernel_lines.filter(piece)));
        }
        console.end_line();
        passed.extend(scanner.finish());
        assert!(passed.len() <= text.len());
        (
            console.explanation(),
            scanner.status,
            console.warnings.all().to_vec(),
        )
    };
    let (quoted, status, warnings) = read(usize::MAX);
    assert!(
        quoted.len() < 100 << 10
            && !quoted.contains(|c: char| c.is_control() && c != '\n' && c != '\t')
    );
    assert!(
        warnings
            .iter()
            .all(|warning| warning.text().contains(&warning.title))
    );
    assert_eq!((quoted, status, warnings), read(7));
}

/// Parses a kernel image, which may be compressed or wrapped in an EFI executable.
pub fn parse_kernel(bytes: &[u8]) -> ParseSummary {
    let image::ImageAnalysis { info, unpacked } = image::analyse(bytes)?;
    // The release is used in paths, so it must be a single path component.
    assert!(
        Path::new(&info.release)
            .components()
            .eq([Component::Normal(info.release.as_ref())])
    );
    if let Some(better) = unpacked {
        assert!(better.len() as u64 <= limits::KERNEL_BYTES);
        let again = image::analyse(&better)
            .expect("what is booted in its place is a kernel too")
            .info;
        assert_eq!((again.arch, &again.release), (info.arch, &info.release));
    }
    Ok(format!("{} {}", info.arch, info.release))
}

/// Parses a kernel module, which may be compressed.
pub fn parse_module(bytes: &[u8]) -> ParseSummary {
    let module =
        compression::expand(bytes, limits::MODULE_BYTES).map_err(|cause| cause.to_string())?;
    let info = ModInfo::parse(&module)?;
    assert!(
        info.aliases
            .iter()
            .chain(&info.soft_depends)
            .take(64)
            .all(|text| contains(&module, text))
    );
    load_order(&info);
    Ok(format!(
        "{} {} {:?} {:?} {:?}",
        info.name, info.release, info.depends, info.soft_depends, info.aliases
    ))
}

/// Asserts that each module is loaded exactly once whatever the dependencies are, and that the
/// modules' device nodes stay inside `/dev`.
fn load_order(info: &ModInfo) {
    // Give each dependency the same dependencies as the module itself, which creates cycles.
    let few = |list: &[String]| -> Vec<String> { list.iter().take(16).cloned().collect() };
    let mut modules = BTreeMap::new();
    for name in few(&info.depends).into_iter().chain([info.name.clone()]) {
        let info = ModInfo {
            name: name.clone(),
            depends: few(&info.depends),
            soft_depends: few(&info.soft_depends),
            aliases: few(&info.aliases),
            ..ModInfo::default()
        };
        let stored = ModuleBytesLocation::whole(&name);
        modules.insert(name, Module { stored, info });
    }
    let index = ModuleIndex {
        modules,
        ..ModuleIndex::default()
    };
    let mut order = LoadOrder::default();
    order.add(
        &index,
        &index.modules[&info.name],
        ModuleLoadRequirement::Required,
    );
    let mut names: Vec<&String> = order
        .loads
        .iter()
        .map(|load| &load.module.info.name)
        .collect();
    // The requested module must be loaded last, unless it has soft dependencies. A soft dependency
    // may itself depend on the requested module, and is then loaded after it.
    assert!(names.last() == Some(&&info.name) || !info.soft_depends.is_empty());
    names.sort();
    assert!(
        names.into_iter().eq(index.modules.keys()),
        "each is loaded once"
    );
    for node in index.nodes() {
        assert!(
            output_name::parts(node.name.as_bytes()).is_some_and(|parts| !parts.is_empty()),
            "{node:?}"
        );
    }
}

/// Parses an ELF program or shared library.
pub fn parse_elf(bytes: &[u8]) -> ParseSummary {
    let elf = GuestElf::parse(ElfSource::Bytes(bytes))?;
    assert!(!elf.file.has_pvh_entry() || contains(bytes, b"Xen\0"));
    assert!(
        elf.file
            .section(".modinfo")
            .ok()
            .flatten()
            .is_none_or(|content| contains(bytes, content))
    );
    let linking = elf.linking()?;
    let others = [
        &linking.interpreter,
        &linking.name,
        &linking.rpath,
        &linking.runpath,
    ]
    .into_iter()
    .flatten();
    assert!(
        others
            .chain(linking.needed.iter().take(64))
            .all(|name| contains(bytes, [name.as_bytes(), b"\0"].concat()))
    );
    assert!(linking.needed.len() <= limits::LIBRARIES);
    assert!(
        linking
            .needed
            .iter()
            .all(|name| name.len() < libc::PATH_MAX as usize)
    );
    Ok(format!(
        "{} {:?} {:?} {:?}",
        elf.arch, linking.interpreter, linking.needed, linking.runpath
    ))
}

/// Parses `bytes` as an args file, a file of launcher flags. Such a file may refer to environment
/// variables, and here only a variable called `SET` is defined.
pub fn parse_settings(bytes: &[u8]) -> ParseSummary {
    let read = |content: &[u8]| {
        let mut spec = Spec::default();
        let variables = |name: &OsStr| (name == "SET").then(|| OsString::from("a $b 'c'"));
        let settings = args_file::settings("args".as_ref(), content, &variables)?;
        for setting in settings {
            setting.apply(&mut spec)?;
        }
        crate::error::Result::<Spec>::Ok(spec)
    };
    let result = read(bytes).map_err(|error| error.to_string());
    if let Err(message) = &result {
        assert!(message.contains("args:"), "no file and line in {message:?}");
        assert!(
            !message.contains(|c: char| c.is_control() && c != '\n' && c != '\t'),
            "{message:?}"
        );
    }
    if let Some(text) = str::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains(['\0', '\r']))
    {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [windows.as_bytes(), &wide] {
            assert_eq!(read(saved).map_err(|error| error.to_string()), result);
        }
    }
    result.map(|spec| format!("{spec:?}"))
}
