//! Finding the kernel's image in a directory, an archive or an OCI image.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::arch::Arch;
use crate::cache::Cache;
use crate::linux::image::{self, Look};
use crate::tree::{FileKind, Tree, TreeFormat};

pub const IMAGE_NAMES: [&str; 4] = ["vmlinuz", "vmlinux", "bzImage", "Image"];
/// A directory of the host's may be a whole home.
const MOST_NAMES: usize = 20_000;
const DEPTH: usize = 7;

struct Candidate {
    path: PathBuf,
    file: PathBuf,
    look: Look,
}

/// The images at or below `top` of which none is the better choice.
pub fn images(tree: &Tree, top: &Path, arch: Arch, cache: &Cache) -> Vec<PathBuf> {
    let built = top.join(arch.traits().built_image);
    if tree.file(&built).is_some() {
        return tree.resolve(&built).into_iter().collect();
    }
    let mut found = Vec::new();
    if tree.form == TreeFormat::Plain {
        for directory in [top, &top.join("boot")] {
            found.extend(candidates(tree, directory, 0, MOST_NAMES));
        }
        if found.is_empty() {
            found = candidates(tree, top, DEPTH, MOST_NAMES);
        }
    } else {
        found = candidates(tree, top, DEPTH, usize::MAX);
    }
    prefer(&mut found, |image| image.look != Look::Other);
    // Sources and selftests come with the products of their own build.
    prefer(&mut found, |image| {
        !image.path.starts_with(top.join("usr/src"))
    });
    let bootable: Vec<PathBuf> = found
        .iter()
        .filter(|image| image.look != Look::Elf)
        .map(|image| image.path.clone())
        .collect();
    prefer(&mut found, |image| {
        image.look != Look::Elf
            || (tree.form == TreeFormat::Mapped && !is_symbols(&image.path, &bootable))
    });
    prefer(
        &mut found,
        |image| !matches!(image.look, Look::Bootable(other) if other != arch),
    );
    prefer(&mut found, |image| has_usual_name(&image.path));
    without_copies(found, cache)
}

/// Keeps those that are `better`, if there are any.
fn prefer(found: &mut Vec<Candidate>, better: impl Fn(&Candidate) -> bool) {
    if found.iter().any(&better) {
        found.retain(better);
    }
}

/// Whether a `vmlinux` lies where the symbols of one of the `bootable` images would.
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

fn candidates(tree: &Tree, top: &Path, depth: usize, mut most_names: usize) -> Vec<Candidate> {
    let mut found = Vec::new();
    let mut directories: VecDeque<(PathBuf, usize)> = VecDeque::new();
    directories.extend(tree.directory(top).map(|real| (real, depth)));
    while let Some((directory, levels_left)) = directories.pop_front() {
        for name in tree.names(&directory).into_iter().take(most_names) {
            most_names -= 1;
            let path = directory.join(name);
            if has_usual_name(&path) || path.extension().is_some_and(|end| end == "efi") {
                found.extend(candidate(tree, &path));
            }
            if levels_left > 0 && tree.node(&path) == Some(FileKind::Directory) {
                directories.push_back((path, levels_left - 1));
            }
        }
    }
    found
}

fn candidate(tree: &Tree, name: &Path) -> Option<Candidate> {
    let file = tree.file(name)?;
    let mut start = Vec::new();
    let _ = File::open(&file).and_then(|file| file.take(1024).read_to_end(&mut start));
    Some(Candidate {
        path: tree.resolve(name)?,
        file,
        look: image::look(&start),
    })
}

/// Leaves out a second name of an image, and `Image.gz` beside `Image`.
fn without_copies(mut found: Vec<Candidate>, cache: &Cache) -> Vec<PathBuf> {
    found.sort_by(|a, b| a.path.cmp(&b.path));
    let size = |image: &Candidate| image.file.metadata().map(|found| found.len()).ok();
    let digest = |image: &Candidate| cache.digest(&image.file).ok();
    let mut kept: Vec<Candidate> = Vec::new();
    for image in found {
        let is_compressed = image
            .path
            .extension()
            .is_some_and(|end| end == "gz" || end == "zst");
        let is_copy = |other: &Candidate| {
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

    /// Searches for an arm64 kernel among `files`, each a name and the text at the offset of an
    /// `Image`'s magic number.
    fn chosen(files: &[(&str, &[u8])]) -> Vec<String> {
        let directory = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(directory.path())).unwrap();
        let tree = Tree::new(directory.path().join("tree"), TreeFormat::Plain);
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
