//! The cargo package and workspace around a kernel, found without the cost of running cargo.

use std::path::{Path, PathBuf};

use toml::{Table, Value};

use super::print::say;
use super::spelling::edits;
use super::text::read_toml;
use crate::error::{Context, Error, Result};

/// A package and its workspace, which may be one and the same.
#[derive(Clone, Debug)]
pub struct Project {
    package: Manifest,
    workspace: Manifest,
}

/// A `Cargo.toml`.
#[derive(Clone, Debug)]
struct Manifest {
    directory: PathBuf,
    table: Table,
}

/// A tool's table in a manifest's `metadata`.
pub struct Metadata<'a> {
    pub table: &'a Table,
    /// Where it is, in words for a message.
    pub origin: String,
}

impl Project {
    /// The package that cargo is running, or else the one around the working directory.
    pub fn current() -> Result<Self> {
        match std::env::var_os("CARGO_MANIFEST_DIR") {
            Some(directory) if !directory.is_empty() => Self::around(Path::new(&directory)),
            _ => Self::around(Path::new(".")),
        }
    }

    /// The nearest package at or above `directory`. With none, `directory` stands for a package
    /// without settings.
    pub fn around(directory: &Path) -> Result<Self> {
        let directory = real_directory(directory)?;
        let package = match directory
            .ancestors()
            .find(|directory| has_manifest(directory))
        {
            Some(found) => Manifest::read(found)?,
            None => Manifest {
                directory,
                table: Table::new(),
            },
        };
        let workspace = package.find_workspace()?;
        Ok(Self { package, workspace })
    }

    /// The same package, with `root` standing for its workspace.
    pub fn rooted_at(mut self, root: &Path) -> Result<Self> {
        self.workspace.directory = real_directory(root)?;
        Ok(self)
    }

    /// The package's directory.
    pub fn package(&self) -> &Path {
        &self.package.directory
    }

    /// The workspace's directory.
    pub fn root(&self) -> &Path {
        &self.workspace.directory
    }

    /// The workspace's and then the package's `metadata.TOOL` table.
    pub fn metadata(&self, tool: &str) -> Result<Vec<Metadata<'_>>> {
        let mut tables = self.workspace.metadata("workspace", tool)?;
        tables.extend(self.package.metadata("package", tool)?);
        Ok(tables)
    }

    /// A path from the settings: relative to the workspace, or to the package if only that has it.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        let in_workspace = self.root().join(path);
        let in_package = self.package().join(path);
        if !in_workspace.exists() && in_package.exists() {
            in_package
        } else {
            in_workspace
        }
    }

    /// The directory `image-runner` in cargo's target directory.
    pub fn products(&self) -> PathBuf {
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

impl Manifest {
    fn read(directory: &Path) -> Result<Self> {
        Ok(Self {
            directory: directory.to_owned(),
            table: read_toml(&directory.join("Cargo.toml"))?,
        })
    }

    /// The workspace of this package, by cargo's rules.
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
                if above.is_workspace() && above.admits(&self.directory) {
                    return Ok(above);
                }
            }
        }
        Ok(self.clone())
    }

    fn is_workspace(&self) -> bool {
        self.table.contains_key("workspace")
    }

    fn admits(&self, package: &Path) -> bool {
        self.lists("members", package) || !self.lists("exclude", package)
    }

    /// Whether `workspace.LIST` names `package`, or a directory above it.
    fn lists(&self, list: &str, package: &Path) -> bool {
        let Some(Value::Array(paths)) = lookup(&self.table, "workspace", list) else {
            return false;
        };
        let mut paths = paths.iter().filter_map(Value::as_str);
        paths.any(|path| package.starts_with(self.directory.join(path)))
    }

    /// The tables `SECTION.metadata.TOOL`, whose name may be spelt with `-` or `_`.
    fn metadata(&self, section: &str, tool: &str) -> Result<Vec<Metadata<'_>>> {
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
                tables.push(Metadata { table, origin });
            } else if edits(&name, tool) == 1 {
                // It could be another tool's table, so this is no error.
                say(format!("ignoring {origin}; did you mean `{tool}`?"));
            }
        }
        Ok(tables)
    }
}

fn has_manifest(directory: &Path) -> bool {
    directory.join("Cargo.toml").is_file()
}

fn real_directory(directory: &Path) -> Result<PathBuf> {
    directory
        .canonicalize()
        .context("use the directory", directory.display())
}

fn lookup<'a>(table: &'a Table, section: &str, key: &str) -> Option<&'a Value> {
    table.get(section)?.get(key)
}
