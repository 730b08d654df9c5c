//! Refusing to write a result, such as a report, over one of the run's input files.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io::{BufReader, Read};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::formats::compression::{self, StreamsToDecompress};
use crate::host::resolve_existing;
use crate::linux::image::{self, KernelImageFormat};
use crate::linux::modinfo;
use crate::settings::{Source, Spec};

/// Fails if the file that `-kernelLog`, `-report` or `-pack` would write is an input of the run.
///
/// An input is any file that an option names, even if the two paths differ because of links. The
/// launcher also finds inputs by itself: programs in `PATH`, libraries, and the image and modules
/// in a kernel's directory. This check runs before those are known, so it refuses to overwrite any
/// program, library, kernel or module.
pub fn check_destinations(spec: &Spec) -> Result<()> {
    let destinations = [
        ("-pack", &spec.command.pack),
        ("-kernelLog", &spec.console.log),
        ("-report", &spec.command.report),
    ];
    for (flag, path) in destinations {
        let Some(path) = path else { continue };
        if let Some(tree) = added_tree_containing(path, spec) {
            let object = format!("{} with {flag}", path.display());
            let cause = format!("it is inside {}, which -addFile copies", tree.display());
            let error = Error::new("write", object, cause);
            return Err(error.with_remedy("write it outside that directory"));
        }
        let Some(metadata) = path.metadata().ok().filter(holds_data) else {
            continue;
        };
        let is_same_file = |input: &Path| {
            let input = input.metadata();
            input.is_ok_and(|input| (input.dev(), input.ino()) == (metadata.dev(), metadata.ino()))
        };
        let mut inputs = named_inputs(spec).into_iter();
        let cause = match inputs.find(|(_, input)| is_same_file(input)) {
            Some((role, _)) => format!("it is one of the inputs, {role}"),
            None if metadata.is_file() && is_executable_code(path) => {
                "it is a program, a library, a kernel or a module, and may be one of the inputs"
                    .into()
            }
            None => continue,
        };
        // Show the usage, because the usual mistake is to omit the flag's value. The flag then
        // takes the program's name as the file to write.
        let remedy = format!("usage: launcher {flag} FILE [flags] PROGRAM [arguments...]");
        let object = format!("{} with {flag}", path.display());
        return Err(Error::new("replace", object, cause).with_remedy(remedy));
    }
    Ok(())
}

/// If `path` is inside a host directory that `-addFile` copies, returns that directory. A file
/// written there would be copied into the guest, by this run or by the next one.
fn added_tree_containing<'a>(path: &Path, spec: &'a Spec) -> Option<&'a Path> {
    let path = resolve_existing(&std::path::absolute(path).ok()?);
    let mut hosts = spec.files.added.iter().map(|file| &*file.host);
    hosts.find(|host| host.is_dir() && host.canonicalize().is_ok_and(|top| path.starts_with(top)))
}

/// Whether writing to the file would destroy data, unlike writing to a terminal or a pipe.
fn holds_data(metadata: &Metadata) -> bool {
    metadata.is_file() || metadata.file_type().is_block_device()
}

/// Returns each file that a setting names as an input, with a description for messages.
fn named_inputs(spec: &Spec) -> Vec<(&'static str, PathBuf)> {
    let mut inputs: Vec<(&'static str, PathBuf)> = Vec::new();
    let mut add = |role: &'static str, path: &OsStr| inputs.push((role, path.into()));
    let paths = [
        ("the program", spec.program.path.as_slice()),
        ("the file of -init", spec.init.custom.as_slice()),
        ("the file of -qemuBin", spec.machine.qemu.as_slice()),
        ("an args file", &spec.command.args_files),
    ];
    for (role, paths) in paths {
        paths.iter().for_each(|path| add(role, path.as_ref()));
    }
    let sources = [
        ("the file of -kernel", spec.kernel.source.as_slice()),
        ("a kernel of -matrix", &spec.command.matrix),
        ("the file of -modules", spec.kernel.modules.as_slice()),
        ("a file of -addModule", &spec.kernel.added_modules),
        ("the file of -root", spec.files.root.as_slice()),
    ];
    for (role, names) in sources {
        let paths = names.iter().filter(|name| Source::is_path(name));
        paths.for_each(|path| add(role, path));
    }
    for file in &spec.files.added {
        add("a file of -addFile", file.host.as_ref());
    }
    for disk in &spec.machine.disks {
        add("an image of -disk", disk.path.as_ref());
    }
    inputs
}

/// Whether the regular file at `path` is an ELF file, a script, a kernel, a kernel module or a
/// Debian package.
fn is_executable_code(path: &Path) -> bool {
    let mut start = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(1024).read_to_end(&mut start));
    let canonical = path.canonicalize().unwrap_or_default();
    let name = canonical.file_name().unwrap_or_default().to_string_lossy();
    match image::detect_format(&start) {
        KernelImageFormat::Bootable(_) | KernelImageFormat::Elf => true,
        // A compressed file may be a kernel, a module, or an initramfs that `-pack` wrote earlier.
        // Only the last may be overwritten, so tell them apart by the name and the content.
        KernelImageFormat::Wrapped => {
            let is_named_as_kernel = ["vmlinu", "Image", "bzImage"]
                .iter()
                .any(|prefix| name.starts_with(prefix));
            (is_named_as_kernel && !is_compressed_initramfs(path))
                || start.starts_with(b"MZ")
                || modinfo::name_of(&canonical).is_some()
        }
        KernelImageFormat::Other => start.starts_with(b"#!") || start.starts_with(b"!<arch>\n"),
    }
}

/// Whether the file at `path` decompresses to a cpio archive, as a result of `-pack` does.
fn is_compressed_initramfs(path: &Path) -> bool {
    let mut magic = [0; 6];
    let read = File::open(path).and_then(|file| {
        compression::reader(BufReader::new(file), StreamsToDecompress::First)?
            .read_exact(&mut magic)
    });
    read.is_ok() && &magic == b"070701"
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::settings::{Access, AddedFile, DiskImage};

    /// A function that stores a path as the value of one flag.
    type PathSetter = fn(&mut Spec, PathBuf);

    const DESTINATIONS: [(&str, PathSetter); 3] = [
        ("-pack", |spec, path| spec.command.pack = Some(path)),
        ("-report", |spec, path| spec.command.report = Some(path)),
        ("-kernelLog", |spec, path| spec.console.log = Some(path)),
    ];

    #[test]
    fn no_destination_may_be_a_named_input_under_any_of_its_names() {
        let inputs: [PathSetter; 11] = [
            |spec, path| spec.program.path = Some(path),
            |spec, path| spec.init.custom = Some(path),
            |spec, path| spec.machine.qemu = Some(path),
            |spec, host| spec.files.added.push(AddedFile { host, guest: None }),
            |spec, path| spec.command.args_files.push(path),
            |spec, path| spec.kernel.source = Some(path.into()),
            |spec, path| spec.command.matrix.push(path.into()),
            |spec, path| spec.kernel.modules = Some(path.into()),
            |spec, path| spec.kernel.added_modules.push(path.into()),
            |spec, path| spec.files.root = Some(path.into()),
            |spec, path| {
                let access = Access::ReadOnly;
                spec.machine.disks.push(DiskImage { path, access });
            },
        ];
        let directory = tempfile::tempdir().unwrap();
        let path = |name: &str| directory.path().join(name);
        fs::write(path("input"), "data").unwrap();
        fs::write(path("other"), "data").unwrap();
        fs::hard_link(path("input"), path("hard")).unwrap();
        std::os::unix::fs::symlink("input", path("soft")).unwrap();
        for set_input in inputs {
            for (flag, set_destination) in DESTINATIONS {
                for name in ["input", "hard", "soft", "other", "missing"] {
                    let mut spec = Spec::default();
                    set_input(&mut spec, path("input"));
                    set_destination(&mut spec, path(name));
                    let refusal = check_destinations(&spec).err().map(|e| e.to_string());
                    let is_input = !["other", "missing"].contains(&name);
                    assert_eq!(refusal.is_some(), is_input, "{spec:?}");
                    assert!(refusal.is_none_or(|text| text.contains(flag)));
                }
            }
        }
    }

    #[test]
    fn code_is_protected_and_earlier_results_are_not() {
        let directory = tempfile::tempdir().unwrap();
        for (name, content, is_protected) in [
            ("libc.so", &b"\x7fELF\x02"[..], true),
            ("script", b"#!/bin/sh", true),
            ("Image.gz", b"\x1f\x8b\x08", true),
            ("dummy.ko.gz", b"\x1f\x8b\x08", true),
            ("modules.deb", b"!<arch>\n", true),
            ("image.gz", b"\x1f\x8b\x08", false),
            ("report.json", b"{}", false),
            ("empty", b"", false),
        ] {
            let path = directory.path().join(name);
            fs::write(&path, content).unwrap();
            assert_eq!(is_executable_code(&path), is_protected, "{name}");
        }
    }
}
