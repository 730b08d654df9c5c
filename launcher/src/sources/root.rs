//! Resolving `-root` to a directory tree on the host.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::download::FetchContext;
use super::unpack::{self, UnpackedTree};
use crate::error::{Context, Error, Result};
use crate::settings::Source;
use crate::tree::{FileTree, TreeFormat};

/// The guest's `PATH`, unless the root file system comes from an OCI image that defines its own.
const DEFAULT_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// The root file system that `-root` gives the guest: a host directory, or an unpacked archive or
/// OCI image.
pub struct RootFs {
    /// The value of `-root` without any credentials, for use in messages.
    pub name: String,
    pub tree: FileTree,
    /// The environment variables that an OCI image defines, as names and values.
    pub variables: Vec<(String, String)>,
}

/// Returns the root file system that `name`, the value of `-root`, refers to. Downloads and unpacks
/// it if necessary.
pub fn root(name: &OsStr, context: FetchContext<'_>) -> Result<RootFs> {
    let sources = Source::list(name);
    let name = Source::redacted(name);
    let refuse = |cause: &str| Err(Error::new("use the root", &name, cause));
    match &sources[0] {
        Source::Package(_) => {
            return refuse("it is not a directory, an archive, a URL or oci:REFERENCE");
        }
        Source::Path(path) => {
            let real = path.canonicalize().context("use the root", &name)?;
            if real.is_dir() {
                real.read_dir().context("use the root", &name)?;
                return Ok(RootFs {
                    name,
                    tree: FileTree::new(real, TreeFormat::Plain),
                    variables: Vec::new(),
                });
            }
            if !real.is_file() || !unpack::is_archive_or_package(&real, context.cache)? {
                return refuse("it is neither a directory nor a tar archive");
            }
        }
        Source::Url(_) | Source::Image(_) => {}
    }
    let UnpackedTree {
        tree, variables, ..
    } = unpack::unpack(&sources, context)?;
    let assignments = variables.iter().filter_map(|text| text.split_once('='));
    let variables = assignments
        .map(|(name, value)| (name.into(), value.into()))
        .collect();
    Ok(RootFs {
        name,
        tree,
        variables,
    })
}

impl RootFs {
    /// Returns the `PATH` that the root's OCI image defines, or a default.
    pub fn search_path(&self) -> &str {
        let own = self.variables.iter().rfind(|(name, _)| name == "PATH");
        own.map_or(DEFAULT_PATH, |(_, value)| value)
    }

    /// Looks up the command `name` in the `PATH` of this root file system, and returns the
    /// command's path in the guest. Returns `None` for a relative path with a slash, which always
    /// names a file on the host.
    pub fn command(&self, name: &Path) -> Option<PathBuf> {
        if name.is_relative() && name.as_os_str().as_encoded_bytes().contains(&b'/') {
            return None;
        }
        let directories = self
            .search_path()
            .split(':')
            .map(|directory| Path::new("/").join(directory));
        directories
            .map(|directory| directory.join(name))
            .find(|path| self.tree.file(path).is_some())
    }
}
