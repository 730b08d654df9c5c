//! Finds the cargo package and workspace that contain a kernel. This module reads the manifests
//! directly, because running cargo is slow.

use std::path::{Path, PathBuf};

use toml::{Table, Value};

use super::print::log;
use super::spelling::edit_distance;
use super::text::read_toml;
use crate::error::{Context, Error, Result};

/// A cargo package and the workspace that contains it. One `Cargo.toml` may define both.
#[derive(Clone, Debug)]
pub struct CargoProject {
    package: CargoManifest,
    workspace: CargoManifest,
}

/// A parsed `Cargo.toml`, and the directory that contains it.
#[derive(Clone, Debug)]
struct CargoManifest {
    directory: PathBuf,
    table: Table,
}

/// One tool's table in a manifest, such as `[package.metadata.image-runner]`.
pub struct MetadataTable<'a> {
    pub table: &'a Table,
    /// The table's name and the path of its `Cargo.toml`, as shown in error messages.
    pub origin: String,
}

impl CargoProject {
    /// Returns the package that cargo is running, or else the package that contains the working
    /// directory.
    pub fn current() -> Result<Self> {
        match std::env::var_os("CARGO_MANIFEST_DIR") {
            Some(directory) if !directory.is_empty() => Self::around(Path::new(&directory)),
            _ => Self::around(Path::new(".")),
        }
    }

    /// Returns the nearest package at or above `directory`. If there is none, `directory` is
    /// treated as a package without settings.
    pub fn around(directory: &Path) -> Result<Self> {
        let directory = canonical_directory(directory)?;
        let package = match directory
            .ancestors()
            .find(|directory| has_manifest(directory))
        {
            Some(found) => CargoManifest::read(found)?,
            None => CargoManifest {
                directory,
                table: Table::new(),
            },
        };
        let workspace = package.find_workspace()?;
        Ok(Self { package, workspace })
    }

    /// Replaces the workspace's directory with `root`, so that relative paths are resolved against
    /// `root`.
    pub fn rooted_at(mut self, root: &Path) -> Result<Self> {
        self.workspace.directory = canonical_directory(root)?;
        Ok(self)
    }

    /// Returns the package's directory.
    pub fn package(&self) -> &Path {
        &self.package.directory
    }

    /// Returns the workspace's directory.
    pub fn root(&self) -> &Path {
        &self.workspace.directory
    }

    /// Returns the tables `[workspace.metadata.TOOL]` and `[package.metadata.TOOL]`, in that order.
    /// A table that does not exist is left out.
    pub fn metadata(&self, tool: &str) -> Result<Vec<MetadataTable<'_>>> {
        let mut tables = self.workspace.metadata("workspace", tool)?;
        tables.extend(self.package.metadata("package", tool)?);
        Ok(tables)
    }

    /// Resolves a relative `path` from the settings against the workspace's directory. If the file
    /// exists only below the package's directory, returns that path instead.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        let in_workspace = self.root().join(path);
        let in_package = self.package().join(path);
        if !in_workspace.exists() && in_package.exists() {
            in_package
        } else {
            in_workspace
        }
    }

    /// Returns the directory `image-runner` in cargo's target directory.
    pub fn runner_dir(&self) -> PathBuf {
        self.target_dir().join("image-runner")
    }

    fn target_dir(&self) -> PathBuf {
        for variable in ["CARGO_TARGET_DIR", "CARGO_BUILD_TARGET_DIR"] {
            if let Some(named) = std::env::var_os(variable)
                && let Ok(directory) = std::path::absolute(named)
            {
                return directory;
            }
        }
        for directory in self.package().ancestors() {
            if let Ok(config) = read_toml(&directory.join(".cargo/config.toml"))
                && let Some(Value::String(named)) = lookup(&config, "build", "target-dir")
            {
                return directory.join(named);
            }
        }
        self.root().join("target")
    }
}

impl CargoManifest {
    fn read(directory: &Path) -> Result<Self> {
        Ok(Self {
            directory: directory.to_owned(),
            table: read_toml(&directory.join("Cargo.toml"))?,
        })
    }

    /// Finds the workspace of this package, by cargo's rules.
    fn find_workspace(&self) -> Result<Self> {
        if let Some(Value::String(named)) = lookup(&self.table, "package", "workspace") {
            let directory = self.directory.join(named).canonicalize();
            return Self::read(&directory.context("find the workspace", named)?);
        }
        for directory in self.directory.ancestors() {
            if directory == self.directory {
                if self.is_workspace() {
                    break;
                }
            } else if has_manifest(directory) {
                let above = Self::read(directory)?;
                if above.is_workspace() && above.includes(&self.directory) {
                    return Ok(above);
                }
            }
        }
        Ok(self.clone())
    }

    fn is_workspace(&self) -> bool {
        self.table.contains_key("workspace")
    }

    fn includes(&self, package: &Path) -> bool {
        self.lists("members", package) || !self.lists("exclude", package)
    }

    /// Returns whether an array in this manifest's `[workspace]` table names the directory
    /// `package` or one of its ancestors. `list` is the array's key, such as `exclude`.
    fn lists(&self, list: &str, package: &Path) -> bool {
        let Some(Value::Array(paths)) = lookup(&self.table, "workspace", list) else {
            return false;
        };
        let mut paths = paths.iter().filter_map(Value::as_str);
        paths.any(|path| package.starts_with(self.directory.join(path)))
    }

    /// Returns the tables `SECTION.metadata.TOOL`. The tool's name may be spelt with `-` or `_`.
    fn metadata(&self, section: &str, tool: &str) -> Result<Vec<MetadataTable<'_>>> {
        let Some(Value::Table(tools)) = lookup(&self.table, section, "metadata") else {
            return Ok(Vec::new());
        };
        let file = self.directory.join("Cargo.toml");
        let mut tables = Vec::new();
        for (name, value) in tools {
            let origin = format!("[{section}.metadata.{name}] of {}", file.display());
            let name = name.replace('_', "-");
            if name == tool {
                let Value::Table(table) = value else {
                    return Err(Error::new("use", origin, "it must be a table"));
                };
                tables.push(MetadataTable { table, origin });
            } else if edit_distance(&name, tool) == 1 {
                // The table's name is one typo away from `tool`. It could still belong to another
                // tool, so warn instead of failing.
                log(format!("ignoring {origin}; did you mean `{tool}`?"));
            }
        }
        Ok(tables)
    }
}

fn has_manifest(directory: &Path) -> bool {
    directory.join("Cargo.toml").is_file()
}

fn canonical_directory(directory: &Path) -> Result<PathBuf> {
    directory
        .canonicalize()
        .context("use the directory", directory.display())
}

fn lookup<'a>(table: &'a Table, section: &str, key: &str) -> Option<&'a Value> {
    table.get(section)?.get(key)
}
