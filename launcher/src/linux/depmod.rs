//! Generating the index files that `depmod` would write, which `modprobe` and `modinfo` read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::index::{Index, LoadOrder, Module, Necessity};
use super::trie::Trie;

/// Writes the index files for the modules of `index` into `directory`. `paths` maps each module's
/// name to its path relative to that directory.
pub fn write(directory: &Path, index: &Index, paths: &BTreeMap<String, PathBuf>) -> io::Result<()> {
    let mut dependencies = DepmodIndex::default();
    let mut aliases = DepmodIndex::default();
    let mut soft = String::new();
    for (name, module) in &index.modules {
        let mut line = format!("{}:", paths[name].display());
        for needed in needed_by(module, index) {
            line += &format!(" {}", paths[&needed].display());
        }
        dependencies.trie.add(name, &line);
        dependencies.text += &format!("{line}\n");
        for alias in &module.info.aliases {
            aliases.trie.add(&normalize_alias(alias), name);
            aliases.text += &format!("alias {alias} {name}\n");
        }
        if !module.info.soft_depends.is_empty() {
            soft += &format!(
                "softdep {name} pre: {}\n",
                module.info.soft_depends.join(" ")
            );
        }
    }
    let mut built_in = Trie::default();
    for name in &index.built_in {
        built_in.add(name, "");
    }
    dependencies.write(directory, "modules.dep")?;
    aliases.write(directory, "modules.alias")?;
    DepmodIndex::default().write(directory, "modules.symbols")?;
    fs::write(directory.join("modules.softdep"), soft)?;
    fs::write(directory.join("modules.builtin.bin"), built_in.bytes())?;
    fs::write(
        directory.join("modules.builtin.alias.bin"),
        Trie::default().bytes(),
    )
}

/// One module index in both of its formats. kmod reads the binary trie, and busybox reads the text.
#[derive(Default)]
struct DepmodIndex {
    trie: Trie,
    text: String,
}

impl DepmodIndex {
    fn write(&self, directory: &Path, name: &str) -> io::Result<()> {
        fs::write(directory.join(name), &self.text)?;
        fs::write(directory.join(format!("{name}.bin")), self.trie.bytes())
    }
}

/// Returns the names of all direct and indirect dependencies of `module` in the order of
/// `modules.dep`, where the last is loaded first.
fn needed_by(module: &Module, index: &Index) -> Vec<String> {
    let mut order = LoadOrder::without_soft_depends();
    order.add(index, module, Necessity::Required);
    let names = order.loads.into_iter().map(|load| load.module.info.name);
    names.rev().skip(1).collect()
}

/// Replaces each hyphen in `alias` with an underscore, except in a character range such as `[0-9]`.
fn normalize_alias(alias: &str) -> String {
    let mut is_in_range = false;
    let mut normal = String::new();
    for character in alias.chars() {
        is_in_range = character == '[' || (is_in_range && character != ']');
        normal.push(if character == '-' && !is_in_range {
            '_'
        } else {
            character
        });
    }
    normal
}
