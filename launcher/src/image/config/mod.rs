//! Merges manifests, files, profiles and environment variables into one [`ImageSettings`].
//!
//! Each source becomes a [`Config`], and a later source overrides an earlier one. The merged values
//! are then converted to the typed fields that `schema.rs` lists.

mod bootimage;
mod environment;
mod layer;
mod manifests;
mod schema;
mod table;
mod value;

pub(super) use environment::EnvOverrides;
pub use layer::Config;
pub(super) use manifests::{ConfigDialect, from_manifests};
pub(super) use schema::ImageSettings;
pub use value::BootType;
pub(super) use value::{BootloaderKind, ConfiguredCommand, ImageFormatKind, SerialMode};

#[cfg(test)]
mod tests;
