//! Reads `modules.builtin` and `modules.builtin.modinfo`, which describe the kernel's built-in
//! modules.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use super::modinfo::{self, normal};

/// The content of `modules.builtin` and `modules.builtin.modinfo`. A missing file counts as empty.
pub struct BuiltInModuleMetadata {
    /// The text of `modules.builtin`. It has a line for each built-in module, with the path that
    /// the module's file would have if the module were loadable.
    pub list: String,
    /// The bytes of `modules.builtin.modinfo`: NUL-terminated entries such as
    /// `ipv6.alias=net-pf-10`.
    pub modinfo: Vec<u8>,
}

impl BuiltInModuleMetadata {
    pub const NAMES: [&str; 2] = ["modules.builtin", "modules.builtin.modinfo"];

    pub fn read(directory: &Path) -> Self {
        let [list, modinfo] = Self::NAMES.map(|name| directory.join(name));
        Self {
            list: fs::read_to_string(list).unwrap_or_default(),
            modinfo: fs::read(modinfo).unwrap_or_default(),
        }
    }

    /// Returns the names of the built-in modules.
    pub fn names(&self) -> BTreeSet<String> {
        let lines = self.list.lines();
        lines
            .filter_map(|line| modinfo::name_of(line.as_ref()))
            .collect()
    }

    /// Returns the alias patterns of each built-in module that has any.
    pub fn aliases(&self) -> BTreeMap<String, Vec<String>> {
        let mut aliases: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for entry in String::from_utf8_lossy(&self.modinfo).split('\0') {
            if let Some((module, field)) = entry.split_once('.')
                && let Some(alias) = field.strip_prefix("alias=")
            {
                aliases
                    .entry(normal(module))
                    .or_default()
                    .push(alias.into());
            }
        }
        aliases
    }
}
