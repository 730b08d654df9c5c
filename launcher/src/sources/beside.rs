//! What lies beside a kernel's image: its modules, its configuration and its symbols.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::cache::Key;
use crate::tree::{Tree, TreeFormat};

/// Where the directory of a release's modules may lie, seen from the directory of its image.
const MODULE_PLACES: [&str; 6] = [
    "../lib/modules",
    "../usr/lib/modules",
    "lib/modules",
    "usr/lib/modules",
    // NixOS.
    "kernel-modules/lib/modules",
    // Fedora and Arch keep the image among the modules.
    "..",
];
/// An archive holds only what belongs to its kernel.
const PLACES_IN_ARCHIVE: [&str; 5] = [
    "/lib/modules",
    "/usr/lib/modules",
    "modules",
    "/modules",
    "/",
];

/// An image in its tree, which is the host's or an unpacked one.
pub struct KernelTree {
    pub tree: Tree,
    pub image: PathBuf,
    /// Stands for the content of an unpacked tree.
    pub key: Key,
}

impl KernelTree {
    pub fn is_unpacked(&self) -> bool {
        self.tree.form == TreeFormat::Mapped
    }

    /// The directory of the modules of this `release`, in the tree.
    pub fn modules(&self, release: &str) -> Option<PathBuf> {
        let more: &[&str] = if self.is_unpacked() {
            &PLACES_IN_ARCHIVE
        } else {
            &[]
        };
        self.directories().find_map(|directory| {
            let mut places = MODULE_PLACES.iter().chain(more);
            let built = self.build_tree(&directory);
            built
                .filter(|top| self.tree.has(top.join("modules.order")))
                .or_else(|| {
                    places
                        .find_map(|place| self.tree.directory(directory.join(place).join(release)))
                })
        })
    }

    /// The host's path of the configuration.
    pub fn config(&self, release: &str) -> Option<PathBuf> {
        // Many things are called `config`.
        let is_a_kernels = |file: &PathBuf| {
            let mut start = Vec::new();
            let _ = File::open(file).and_then(|file| file.take(4096).read_to_end(&mut start));
            memchr::memmem::find(&start, b"CONFIG_").is_some()
        };
        let mut unnamed = ["config", ".config"]
            .into_iter()
            .filter_map(|name| self.file(name));
        self.file(&format!("config-{release}"))
            .or_else(|| unnamed.find(is_a_kernels))
    }

    /// The host's path of `System.map` or `vmlinux`.
    pub fn of_release(&self, name: &str, release: &str) -> Option<PathBuf> {
        self.file(&format!("{name}-{release}"))
            .or_else(|| self.file(name))
    }

    fn file(&self, name: &str) -> Option<PathBuf> {
        let mut directories: Vec<PathBuf> = Vec::new();
        for directory in self.directories() {
            directories.extend(self.build_tree(&directory));
            directories.push(directory);
        }
        if self.is_unpacked() {
            directories.extend(["/boot", "/", "/usr/lib/debug/boot"].map(PathBuf::from));
        }
        directories
            .iter()
            .find_map(|directory| self.tree.file(directory.join(name)))
    }

    /// The image's directory by its name as given, and then by its real one.
    fn directories(&self) -> impl Iterator<Item = PathBuf> + use<> {
        let mut images = vec![self.image.clone()];
        images.extend(self.tree.resolve(&self.image));
        images.dedup();
        images
            .into_iter()
            .filter_map(|image| Some(image.parent()?.into()))
    }

    /// An image lies as deep as `arch/x86/boot` in a build tree.
    fn build_tree(&self, directory: &Path) -> Option<PathBuf> {
        let is_build_tree = |top: &&Path| {
            let is_built = ["modules.order", ".config"]
                .iter()
                .any(|name| self.tree.has(top.join(name)));
            self.tree.has(top.join("Makefile"))
                && is_built
                && self.tree.directory(top.join("arch")).is_some()
        };
        self.tree
            .directory(directory.ancestors().take(4).find(is_build_tree)?)
    }
}
