//! The kernel's own files in the guest: `/boot`, `/lib/modules/RELEASE`, and what else came with
//! it.
//!
//! A mount over 9p would add a sixth to a short run. So where the kernel has autofs, the directory
//! is mounted only when a program enters it.

use std::path::{Path, PathBuf};

use sysinit::wire;

use super::export::{Export, kernel_tag};
use super::frames;
use super::item::{Item, path_of, text};
use super::mounts::{Use, nine_p};
use crate::error::Result;
use crate::inspect::{KernelInstall, ModuleDirectory};
use crate::linux::Support;
use crate::settings::InitSpec;
use crate::tree::{Tree, TreeFormat};

pub struct KernelMounts<'a> {
    install: &'a KernelInstall,
    release: &'a str,
    /// A standalone init expects to find nothing mounted, and so gets none.
    directory: Option<&'a ModuleDirectory>,
    /// A custom init may be one that does not know the frame.
    pub is_on_demand: bool,
}

impl<'a> KernelMounts<'a> {
    pub fn new(install: &'a KernelInstall, release: &'a str, init: &InitSpec) -> Self {
        let directory = install.modules.as_ref().filter(|_| !init.standalone);
        let has_autofs =
            directory.is_some_and(|directory| directory.plan.autofs != Support::Missing);
        Self {
            install,
            release,
            directory,
            is_on_demand: has_autofs && init.custom.is_none(),
        }
    }

    /// The guest's path of the module directory, if it has that.
    pub fn mount_point(&self) -> Option<PathBuf> {
        self.directory
            .map(|_| Path::new("/lib/modules").join(self.release))
    }

    pub fn exports(&self) -> Vec<Export> {
        let Some(directory) = self.directory else {
            return Vec::new();
        };
        let mut exports = vec![Export::read_only(directory.on_host())];
        if let Some(Tree { top, form, .. }) = &directory.source {
            exports.push(Export {
                form: *form,
                ..Export::read_only(top)
            });
        }
        exports
    }

    /// What goes into `/boot`.
    pub fn boot(&self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        for file in &self.install.boot_files {
            let path = format!("/boot/{}-{}", file.name, self.release);
            items.push(match self.mount_point() {
                Some(directory) => Item::link(path, directory.join(file.name)),
                None => Item::copy(&file.host, path)?.undated().open_to_all(),
            });
        }
        Ok(items)
    }

    /// The frames that mount the module directory.
    pub fn mounts(&self) -> Vec<Item> {
        let (Some(directory), Some(target)) = (self.directory, self.mount_point()) else {
            return Vec::new();
        };
        let source = Tree::new(ModuleDirectory::SOURCE, TreeFormat::Plain);
        let mut items = vec![nine_p(&kernel_tag(0), &target, Use::Frozen)];
        if directory.source.is_some() {
            items.push(nine_p(&kernel_tag(1), &source.top, Use::Frozen));
        }
        for bind in &directory.plan.binds {
            items.push(Item::bind(
                source.on_host(&bind.source),
                target.join(&bind.name),
            ));
        }
        items
    }

    /// The module that mounting on demand needs, if it is not built in.
    pub fn autofs_module(&self) -> Option<&'static str> {
        (self.is_on_demand && self.directory?.plan.autofs == Support::Module).then_some("autofs4")
    }

    /// The file that has [`Self::mounts`], and the frame that has it followed on demand.
    pub fn on_demand(&self) -> Result<Option<(Item, Item)>> {
        let Some(target) = self.mount_point().filter(|_| self.is_on_demand) else {
            return Ok(None);
        };
        let script = frames::script(path_of(wire::AUTOMOUNT_SCRIPT), self.mounts())?;
        Ok(Some((
            script,
            Item::frame(wire::Automount {
                target: text(&target),
            }),
        )))
    }

    /// How the guest reaches `path` of what the kernel came in.
    pub fn way_to(&self, path: &Path) -> Option<PathBuf> {
        self.directory?
            .source
            .as_ref()
            .filter(|source| source.form == TreeFormat::Mapped)?;
        let source = self.mount_point()?.join(ModuleDirectory::TO_SOURCE);
        Some(Tree::new(source, TreeFormat::Plain).on_host(path))
    }

    /// Links that show the other files at their own paths, where the guest does not have a name
    /// that `is_taken`.
    pub fn extras(&self, is_taken: &dyn Fn(&Path) -> bool) -> Vec<Item> {
        const MOST_NAMES: usize = 32;
        let Some(ModuleDirectory {
            source: Some(source),
            plan,
            ..
        }) = self.directory
        else {
            return Vec::new();
        };
        let mut links = Vec::new();
        let mut paths = plan.extras.clone();
        while let Some(path) = paths.pop() {
            if !is_taken(&path) {
                links.extend(self.way_to(&path).map(|way| Item::link(&path, way)));
                continue;
            }
            let names = source.names(&path);
            if names.len() <= MOST_NAMES {
                paths.extend(names.iter().map(|name| path.join(name)));
            }
        }
        links
    }
}
