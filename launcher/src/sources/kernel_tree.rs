//! Finding the files that belong to a kernel image: its modules, its configuration and its symbols.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::cache::CacheKey;
use crate::tree::{FileTree, TreeFormat};

/// The places in which to look for the kernel's module directory, which is named after the kernel's
/// release. Each path is relative to the directory that holds the kernel image.
const MODULE_PARENTS: [&str; 6] = [
    "../lib/modules",
    "../usr/lib/modules",
    "lib/modules",
    "usr/lib/modules",
    // NixOS keeps the modules here.
    "kernel-modules/lib/modules",
    // Fedora and Arch keep the image in the module directory itself.
    "..",
];
/// Further places in which to look for the module directory, only if the kernel came in an archive.
/// Searching this widely is safe there, because an archive, unlike the host, holds no other
/// kernel's modules.
const MODULE_PARENTS_IN_ARCHIVE: [&str; 5] = [
    "/lib/modules",
    "/usr/lib/modules",
    "modules",
    "/modules",
    "/",
];

/// The path of a kernel image, together with the file system in which its modules and other files
/// are looked for. That file system is either the host's own or an unpacked archive.
pub struct KernelImageInTree {
    pub tree: FileTree,
    /// The path of the kernel image in `tree`.
    pub image: PathBuf,
    /// If `tree` is an unpacked archive, the cache key that identifies the archive's content. If
    /// `tree` is the host's file system, the key is empty.
    pub key: CacheKey,
}

impl KernelImageInTree {
    /// Whether the kernel came in an archive, a package or an OCI image.
    pub fn is_unpacked(&self) -> bool {
        self.tree.format == TreeFormat::Mapped
    }

    /// Returns the directory that holds the modules for the kernel version `release`, as a path
    /// inside `self.tree`.
    pub fn modules(&self, release: &str) -> Option<PathBuf> {
        let more: &[&str] = if self.is_unpacked() {
            &MODULE_PARENTS_IN_ARCHIVE
        } else {
            &[]
        };
        self.directories().find_map(|directory| {
            let mut parents = MODULE_PARENTS.iter().chain(more);
            let built = self.build_tree(&directory);
            built
                .filter(|root| self.tree.has(root.join("modules.order")))
                .or_else(|| {
                    parents.find_map(|parent| {
                        self.tree.directory(directory.join(parent).join(release))
                    })
                })
        })
    }

    /// Returns the host path of the kernel's build configuration.
    pub fn config(&self, release: &str) -> Option<PathBuf> {
        // Many unrelated files are called `config`, so check the content.
        let is_kernel_config = |file: &PathBuf| {
            let mut start = Vec::new();
            let _ = File::open(file).and_then(|file| file.take(4096).read_to_end(&mut start));
            memchr::memmem::find(&start, b"CONFIG_").is_some()
        };
        let mut unnamed = ["config", ".config"]
            .into_iter()
            .filter_map(|name| self.file(name));
        self.file(&format!("config-{release}"))
            .or_else(|| unnamed.find(is_kernel_config))
    }

    /// Looks near the kernel image for a file such as `System.map` or `vmlinux`, and returns its
    /// host path. The file may be called either `{name}-{release}` or just `{name}`.
    pub fn versioned_file(&self, name: &str, release: &str) -> Option<PathBuf> {
        self.file(&format!("{name}-{release}"))
            .or_else(|| self.file(name))
    }

    /// Looks for a file called `name`, and returns its host path. Searches the root of the kernel's
    /// build tree, and the directory of the kernel image. In an unpacked archive, also searches
    /// usual places such as `/boot`.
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

    /// Returns the directory of the kernel image. If the image's path leads through symbolic links,
    /// also returns the directory of the file that the path resolves to.
    fn directories(&self) -> impl Iterator<Item = PathBuf> + use<> {
        let mut images = vec![self.image.clone()];
        images.extend(self.tree.resolve(&self.image));
        images.dedup();
        images
            .into_iter()
            .filter_map(|image| Some(image.parent()?.into()))
    }

    /// Returns the root of the kernel build tree that contains `directory`, if there is one. It
    /// searches three levels up, since an image may be in `arch/x86/boot`.
    fn build_tree(&self, directory: &Path) -> Option<PathBuf> {
        let is_build_tree = |root: &&Path| {
            let is_built = ["modules.order", ".config"]
                .iter()
                .any(|name| self.tree.has(root.join(name)));
            self.tree.has(root.join("Makefile"))
                && is_built
                && self.tree.directory(root.join("arch")).is_some()
        };
        self.tree
            .directory(directory.ancestors().take(4).find(is_build_tree)?)
    }
}
