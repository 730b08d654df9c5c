//! Deciding which module files a name stands for, and in which order they are loaded.

use rustix::io::Errno;

use super::index::{DepmodIndex, SoftDependencyOrder, name_of};
use super::pattern::is_same_name;
use crate::linux::cmdline::Cmdline;
use crate::linux::error::{Error, Result};
use crate::linux::table::ByteSplitter;

/// The destination of the module files that a [`ModuleResolver`] selects: either the running
/// kernel, which loads the files, or a dry run, which only lists them.
pub trait ModuleSink {
    fn is_loaded(&self, name: &[u8]) -> bool;

    /// Loads `file`, whose path is relative to the module directory.
    fn insert(&self, file: &[u8], parameters: &[u8]) -> Result;
}

/// Resolves names and aliases as `modprobe` does, and passes the files to a [`ModuleSink`].
pub struct ModuleResolver<'a> {
    pub index: DepmodIndex<'a>,
    pub cmdline: Cmdline<'a>,
    pub sink: &'a dyn ModuleSink,
}

/// The state of the walk from one requested module through its dependencies.
#[derive(Clone, Copy)]
struct DependencyWalk<'a> {
    /// The name of the module that the caller asked for. The walk recognizes that module by name,
    /// because it may be loaded early, as a soft dependency of one of its own dependencies.
    requested: &'a [u8],
    /// The parameters of the requested module.
    parameters: &'a [u8],
    /// The modules whose soft dependencies are being loaded. The list serves to detect a cycle of
    /// soft dependencies.
    ancestors: Option<&'a AncestorModule<'a>>,
}

/// A module whose soft dependencies are being loaded: one node of the linked list
/// [`DependencyWalk::ancestors`].
struct AncestorModule<'a> {
    name: &'a [u8],
    next: Option<&'a AncestorModule<'a>>,
}

impl ModuleResolver<'_> {
    /// Loads the module `name`, or else each module with that alias. Succeeds if one of them loads,
    /// or if the kernel has `name` built in.
    pub fn load(&self, name: &[u8], parameters: &[u8]) -> Result {
        let mut result = Err(Error::os("load the module", name, Errno::NOENT));
        let mut is_module = false;
        self.each_match(name, &mut |files| {
            let requested = name_of(files.rest());
            is_module = is_same_name(requested, name);
            let loaded = if is_module || !self.is_blacklisted(requested) {
                let walk = DependencyWalk {
                    requested,
                    parameters,
                    ancestors: None,
                };
                self.load_files(files, walk)
            } else {
                Ok(())
            };
            if result.is_err() {
                result = loaded;
            }
        });
        if result.is_err() && !is_module && self.index.is_built_in(name) {
            return Ok(());
        }
        result
    }

    /// If `name` is a module, calls `visit` with the paths of that module and its dependencies.
    /// Otherwise treats `name` as an alias, and does the same for each module with that alias.
    fn each_match(&self, name: &[u8], visit: &mut dyn FnMut(ByteSplitter<'_>)) {
        if let Some(files) = self.index.files(name) {
            return visit(files);
        }
        self.index.each_with_alias(name, &mut |module| {
            if let Some(files) = self.index.files(module) {
                visit(files);
            }
        });
    }

    fn is_blacklisted(&self, name: &[u8]) -> bool {
        self.cmdline.parameters().any(|(key, list)| {
            key == b"modprobe.blacklist"
                && ByteSplitter::new(list, b',').any(|listed| is_same_name(listed, name))
        })
    }

    /// Loads the module `files` in reverse order, so that dependencies come first.
    fn load_files(&self, mut files: ByteSplitter<'_>, walk: DependencyWalk<'_>) -> Result {
        let Some(first) = files.next() else {
            return Ok(());
        };
        self.load_files(files, walk)?;
        let file = first.strip_suffix(b":").unwrap_or(first);
        let name = name_of(file);
        if self.sink.is_loaded(name) {
            return Ok(());
        }
        self.load_soft_dependencies(name, SoftDependencyOrder::Before, walk);
        let is_requested = name == walk.requested;
        self.sink
            .insert(file, if is_requested { walk.parameters } else { b"" })?;
        self.load_soft_dependencies(name, SoftDependencyOrder::After, walk);
        Ok(())
    }

    fn load_soft_dependencies(
        &self,
        name: &[u8],
        order: SoftDependencyOrder,
        walk: DependencyWalk<'_>,
    ) {
        let mut ancestors = core::iter::successors(walk.ancestors, |ancestor| ancestor.next);
        if ancestors.any(|ancestor| ancestor.name == name) {
            return;
        }
        let ancestor = AncestorModule {
            name,
            next: walk.ancestors,
        };
        let walk = DependencyWalk {
            ancestors: Some(&ancestor),
            ..walk
        };
        self.index
            .each_soft_dependency(name, order, &mut |dependency| {
                self.each_match(dependency, &mut |files| {
                    let _ = self.load_files(files, walk);
                });
            });
    }
}
