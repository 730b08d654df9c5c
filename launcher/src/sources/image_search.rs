//! Finding the kernel image in a directory, an archive or an OCI image.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::arch::Arch;
use crate::cache::Cache;
use crate::linux::image::{self, KernelImageFormat};
use crate::tree::{FileKind, FileTree, TreeFormat};

/// The usual file names of kernel images, without a version or an extension.
pub const IMAGE_NAMES: [&str; 4] = ["vmlinuz", "vmlinux", "bzImage", "Image"];
/// The search of a host directory stops after this many file names, because the user may have named
/// a directory as large as a home directory.
const MAX_NAMES: usize = 20_000;
/// The maximum number of directory levels to descend.
const MAX_DEPTH: usize = 7;

/// A file whose name suggests that it is a kernel image.
struct ImageCandidate {
    /// The file's path in the searched tree, with symbolic links resolved.
    path: PathBuf,
    /// The file's host path.
    file: PathBuf,
    format: KernelImageFormat,
}

/// Returns the most plausible kernel images for `arch` in the directory `base` of `tree`, or below
/// it. If several images are equally plausible, all of them are returned.
pub fn images(tree: &FileTree, base: &Path, arch: Arch, cache: &Cache) -> Vec<PathBuf> {
    let built = base.join(arch.traits().built_image);
    if tree.file(&built).is_some() {
        return tree.resolve(&built).into_iter().collect();
    }
    let mut found = Vec::new();
    if tree.format == TreeFormat::Plain {
        for directory in [base, &base.join("boot")] {
            found.extend(candidates(tree, directory, 0, MAX_NAMES));
        }
        if found.is_empty() {
            found = candidates(tree, base, MAX_DEPTH, MAX_NAMES);
        }
    } else {
        found = candidates(tree, base, MAX_DEPTH, usize::MAX);
    }
    prefer(&mut found, |image| image.format != KernelImageFormat::Other);
    // Prefer images outside `usr/src`, where kernel sources and selftests may contain images left
    // over from their own build.
    prefer(&mut found, |image| {
        !image.path.starts_with(base.join("usr/src"))
    });
    let bootable: Vec<PathBuf> = found
        .iter()
        .filter(|image| image.format != KernelImageFormat::Elf)
        .map(|image| image.path.clone())
        .collect();
    prefer(&mut found, |image| {
        image.format != KernelImageFormat::Elf
            || (tree.format == TreeFormat::Mapped && !is_symbols(&image.path, &bootable))
    });
    prefer(
        &mut found,
        |image| !matches!(image.format, KernelImageFormat::Bootable(other) if other != arch),
    );
    prefer(&mut found, |image| has_usual_name(&image.path));
    without_copies(found, cache)
}

/// Keeps only the candidates for which `is_preferred` is true, unless that would leave none.
fn prefer(found: &mut Vec<ImageCandidate>, is_preferred: impl Fn(&ImageCandidate) -> bool) {
    if found.iter().any(&is_preferred) {
        found.retain(is_preferred);
    }
}

/// Whether the location of `vmlinux` suggests that it holds the debug symbols of one of the
/// `bootable` images, rather than another kernel.
fn is_symbols(vmlinux: &Path, bootable: &[PathBuf]) -> bool {
    let directory = vmlinux.parent().unwrap_or(vmlinux);
    let is_set_aside = directory
        .iter()
        .any(|name| name == "debug" || name == "modules");
    bootable
        .iter()
        .any(|image| is_set_aside || image.starts_with(directory))
}

fn has_usual_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    IMAGE_NAMES.contains(&name.split(['-', '.', '_']).next().unwrap_or_default())
}

/// Searches `base` breadth first, down to `depth` levels below it, for files that are named like
/// kernel images. Stops after examining `names_left` names.
fn candidates(
    tree: &FileTree,
    base: &Path,
    depth: usize,
    mut names_left: usize,
) -> Vec<ImageCandidate> {
    let mut found = Vec::new();
    let mut directories: VecDeque<(PathBuf, usize)> = VecDeque::new();
    directories.extend(tree.directory(base).map(|real| (real, depth)));
    while let Some((directory, levels_left)) = directories.pop_front() {
        for name in tree.names(&directory).into_iter().take(names_left) {
            names_left -= 1;
            let path = directory.join(name);
            if has_usual_name(&path) || path.extension().is_some_and(|end| end == "efi") {
                found.extend(candidate(tree, &path));
            }
            if levels_left > 0 && tree.kind(&path) == Some(FileKind::Directory) {
                directories.push_back((path, levels_left - 1));
            }
        }
    }
    found
}

fn candidate(tree: &FileTree, name: &Path) -> Option<ImageCandidate> {
    let file = tree.file(name)?;
    let mut start = Vec::new();
    let _ = File::open(&file).and_then(|file| file.take(1024).read_to_end(&mut start));
    Some(ImageCandidate {
        path: tree.resolve(name)?,
        file,
        format: image::detect_format(&start),
    })
}

/// Returns the paths of the candidates without duplicates: a second file with the same content, or
/// `Image.gz` beside `Image`.
fn without_copies(mut found: Vec<ImageCandidate>, cache: &Cache) -> Vec<PathBuf> {
    found.sort_by(|a, b| a.path.cmp(&b.path));
    let size = |image: &ImageCandidate| image.file.metadata().map(|metadata| metadata.len()).ok();
    let digest = |image: &ImageCandidate| cache.digest(&image.file).ok();
    let mut kept: Vec<ImageCandidate> = Vec::new();
    for image in found {
        let is_compressed = image
            .path
            .extension()
            .is_some_and(|end| end == "gz" || end == "zst");
        let is_copy = |other: &ImageCandidate| {
            (is_compressed && image.path.with_extension("") == other.path)
                || (size(&image) == size(other) && digest(&image) == digest(other))
        };
        if !kept.iter().any(is_copy) {
            kept.push(image);
        }
    }
    kept.into_iter().map(|image| image.path).collect()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    const ARM64: &[u8] = b"ARM\x64";
    const RISCV64: &[u8] = b"RSC\x05";
    const NOT_A_KERNEL: &[u8] = b"text";

    /// Creates `files` in a temporary directory, and returns those that the search picks as arm64
    /// kernels. Each file is given as its name, and the bytes to put where an `Image` header has
    /// its magic number.
    fn chosen(files: &[(&str, &[u8])]) -> Vec<String> {
        let directory = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(directory.path())).unwrap();
        let tree = FileTree::new(directory.path().join("tree"), TreeFormat::Plain);
        for (name, magic) in files {
            let path = tree.on_host(name.as_ref());
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, [&[0; 0x38], *magic].concat()).unwrap();
        }
        let paths = images(&tree, "/".as_ref(), Arch::Arm64, &cache);
        paths
            .iter()
            .map(|path| path.display().to_string())
            .collect()
    }

    #[test]
    fn a_bootable_image_of_the_guests_architecture_is_preferred() {
        let files = [
            ("boot/vmlinuz.txt", NOT_A_KERNEL),
            ("boot/vmlinuz-a", RISCV64),
            ("boot/vmlinuz-b", ARM64),
        ];
        assert_eq!(chosen(&files), ["/boot/vmlinuz-b"]);
    }

    #[test]
    fn copies_of_an_image_count_once_and_different_images_are_ambiguous() {
        let other = b"ARM\x64 and more";
        let files = [("Image", ARM64), ("Image.gz", other), ("vmlinuz", ARM64)];
        assert_eq!(chosen(&files), ["/Image"]);
        assert_eq!(chosen(&[("Image", ARM64), ("vmlinuz", other)]).len(), 2);
    }

    #[test]
    fn a_build_trees_own_image_wins() {
        let files = [("vmlinuz", ARM64), ("arch/arm64/boot/Image", ARM64)];
        assert_eq!(chosen(&files), ["/arch/arm64/boot/Image"]);
    }
}
