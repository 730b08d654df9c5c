//! Generating the index files that `depmod` would write, which `modprobe` and `modinfo` read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::index::ModuleIndex;
use super::trie::KmodTrie;

/// Writes the index files for the modules of `index` into `directory`. `paths` maps each module's
/// name to its path relative to that directory.
pub fn write(
    directory: &Path,
    index: &ModuleIndex,
    paths: &BTreeMap<String, PathBuf>,
) -> io::Result<()> {
    let mut dependencies = DepmodIndex::default();
    let mut aliases = DepmodIndex::default();
    let mut soft = String::new();
    for (name, module) in &index.modules {
        let mut line = format!("{}:", paths[name].display());
        // modprobe loads the dependencies on a line of `modules.dep` from last to first, so list
        // them in reverse load order.
        for needed in index.with_dependencies(module).iter().rev().skip(1) {
            line += &format!(" {}", paths[&needed.info.name].display());
        }
        dependencies.trie.add(name, &line);
        dependencies.text += &format!("{line}\n");
        for alias in &module.info.aliases {
            aliases.trie.add(&normalize_alias(alias), name);
            aliases.text += &format!("alias {alias} {name}\n");
        }
        let before = module.info.soft_depends.join(" ");
        let after = module.info.soft_depends_after.join(" ");
        if !before.is_empty() || !after.is_empty() {
            soft += &format!("softdep {name} pre: {before} post: {after}\n");
        }
    }
    let mut built_in = KmodTrie::default();
    for name in &index.built_in {
        built_in.add(name, "");
    }
    let mut built_in_aliases = KmodTrie::default();
    for (name, patterns) in &index.built_in_aliases {
        for alias in patterns {
            built_in_aliases.add(&normalize_alias(alias), name);
        }
    }
    dependencies.write(directory, "modules.dep")?;
    aliases.write(directory, "modules.alias")?;
    DepmodIndex::default().write(directory, "modules.symbols")?;
    fs::write(directory.join("modules.softdep"), soft)?;
    fs::write(directory.join("modules.builtin.bin"), built_in.bytes())?;
    fs::write(
        directory.join("modules.builtin.alias.bin"),
        built_in_aliases.bytes(),
    )
}

/// One of depmod's index files, such as `modules.dep`, in both of its formats. kmod reads the
/// binary trie, and busybox reads the text.
#[derive(Default)]
struct DepmodIndex {
    trie: KmodTrie,
    text: String,
}

impl DepmodIndex {
    fn write(&self, directory: &Path, name: &str) -> io::Result<()> {
        fs::write(directory.join(name), &self.text)?;
        fs::write(directory.join(format!("{name}.bin")), self.trie.bytes())
    }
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
