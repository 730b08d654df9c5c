//! Reads the settings in a project's `Cargo.toml` files.

use super::bootimage;
use super::layer::Config;
use crate::error::Result;
use crate::image::project::CargoProject;

/// Whether a command uses image-runner's own defaults, or imitates the `bootimage` tool.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum ConfigDialect {
    /// Use image-runner's defaults. A manifest's `metadata.bootimage` table applies only if there
    /// is no `metadata.image-runner` table.
    #[default]
    Native,
    /// Always apply the `bootimage` tool's defaults and the manifest's `metadata.bootimage` table.
    /// A `metadata.image-runner` table overrides both.
    Bootimage,
}

/// Returns the settings from the workspace's `Cargo.toml`, overridden by the settings from the
/// package's `Cargo.toml`.
pub fn from_manifests(project: &CargoProject, dialect: ConfigDialect) -> Result<Config> {
    let own_tables = project.metadata("image-runner")?;
    let bootimage_tables = project.metadata("bootimage")?;
    let has_only_bootimage_tables = own_tables.is_empty() && !bootimage_tables.is_empty();
    let mut config = Config::default();
    if dialect == ConfigDialect::Bootimage || has_only_bootimage_tables {
        config = bootimage::defaults();
        for metadata in bootimage_tables {
            config.overlay(bootimage::translate(metadata.table, &metadata.origin)?);
        }
    }
    for metadata in own_tables {
        config.overlay(Config::from_table(metadata.table, &metadata.origin)?);
    }
    Ok(config)
}
