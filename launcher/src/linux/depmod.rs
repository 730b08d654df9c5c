//! The files that `depmod` would write, and that `modprobe` and `modinfo` read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::index::{Index, LoadOrder, Module, Necessity};
use super::trie::Trie;

/// Writes them into `directory`. `paths` has each module's place below that, by its name.
pub fn write(directory: &Path, index: &Index, paths: &BTreeMap<String, PathBuf>) -> io::Result<()> {
    let mut dependencies = Table::default();
    let mut aliases = Table::default();
    let mut soft = String::new();
    for (name, module) in &index.modules {
        let mut line = format!("{}:", paths[name].display());
        for needed in needed_by(module, index) {
            line += &format!(" {}", paths[&needed].display());
        }
        dependencies.trie.add(name, &line);
        dependencies.text += &format!("{line}\n");
        for alias in &module.info.aliases {
            aliases.trie.add(&normal_alias(alias), name);
            aliases.text += &format!("alias {alias} {name}\n");
        }
        if !module.info.wishes.is_empty() {
            soft += &format!("softdep {name} pre: {}\n", module.info.wishes.join(" "));
        }
    }
    let mut built_in = Trie::default();
    for name in &index.built_in {
        built_in.add(name, "");
    }
    dependencies.write(directory, "modules.dep")?;
    aliases.write(directory, "modules.alias")?;
    Table::default().write(directory, "modules.symbols")?;
    fs::write(directory.join("modules.softdep"), soft)?;
    fs::write(directory.join("modules.builtin.bin"), built_in.bytes())?;
    fs::write(
        directory.join("modules.builtin.alias.bin"),
        Trie::default().bytes(),
    )
}

/// kmod reads the one form, and busybox the other.
#[derive(Default)]
struct Table {
    trie: Trie,
    text: String,
}

impl Table {
    fn write(&self, directory: &Path, name: &str) -> io::Result<()> {
        fs::write(directory.join(name), &self.text)?;
        fs::write(directory.join(format!("{name}.bin")), self.trie.bytes())
    }
}

/// The names of all that `module` depends on. The last is loaded first.
fn needed_by(module: &Module, index: &Index) -> Vec<String> {
    let mut order = LoadOrder::without_wishes();
    order.add(index, module, Necessity::Required);
    let names = order.loads.into_iter().map(|load| load.module.info.name);
    names.rev().skip(1).collect()
}

/// A hyphen is an underscore, except in a range such as `[0-9]`.
fn normal_alias(alias: &str) -> String {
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
