//! What `-root` names, as a tree.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::download::FetchContext;
use super::unpack::{self, UnpackedTree};
use crate::error::{Context, Error, Result};
use crate::settings::Source;
use crate::tree::{Tree, TreeFormat};

const USUAL_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

pub struct Root {
    /// What messages call it.
    pub name: String,
    pub tree: Tree,
    /// An image's, as names and values.
    pub variables: Vec<(String, String)>,
}

pub fn root(name: &OsStr, context: FetchContext<'_>) -> Result<Root> {
    let sources = Source::list(name);
    let name = Source::shown(name);
    let refuse = |cause: &str| Err(Error::new("use the root", &name, cause));
    match &sources[0] {
        Source::Package(_) => {
            return refuse("it is not a directory, an archive, a URL or oci:REFERENCE");
        }
        Source::Path(path) => {
            let real = path.canonicalize().context("use the root", &name)?;
            if real.is_dir() {
                real.read_dir().context("use the root", &name)?;
                return Ok(Root {
                    name,
                    tree: Tree::new(real, TreeFormat::Plain),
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
    Ok(Root {
        name,
        tree,
        variables,
    })
}

impl Root {
    /// Its `PATH`.
    pub fn search_path(&self) -> &str {
        let own = self.variables.iter().rfind(|(name, _)| name == "PATH");
        own.map_or(USUAL_PATH, |(_, value)| value)
    }

    /// The path of its own command `name`. A relative path is never one of those.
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
