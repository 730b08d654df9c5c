//! Looking up modules in the index files that
//! [`depmod(8)`](https://man7.org/linux/man-pages/man8/depmod.8.html) writes.

use super::pattern::matches;
use crate::linux::table::{ByteSplitter, columns, rows};

/// The contents of `depmod`'s index files. A missing file is represented by an empty slice.
pub struct DepmodIndex<'a> {
    /// The content of `modules.dep`: each module's file, and the files of its dependencies.
    pub dependencies: &'a [u8],
    /// The content of `modules.alias`: alias patterns, and the module for each.
    pub aliases: &'a [u8],
    /// The content of `modules.softdep`: each module's optional dependencies.
    pub soft_dependencies: &'a [u8],
    /// The content of `modules.builtin`: the modules that are built into the kernel.
    pub built_in: &'a [u8],
    /// The content of `modules.builtin.modinfo`: entries such as `ipv6.alias=net-pf-10`, each of
    /// which ends in NUL.
    pub built_in_info: &'a [u8],
}

/// Whether a soft (optional) dependency is loaded before or after the module that declares it.
#[derive(Clone, Copy, PartialEq)]
pub enum SoftDependencyOrder {
    Before,
    After,
}

impl<'a> DepmodIndex<'a> {
    /// Returns the path of the module `name`, followed by the paths of all its dependencies. The
    /// files must be loaded in reverse order.
    pub fn files(&self, name: &[u8]) -> Option<ByteSplitter<'a>> {
        let row = rows(self.dependencies).find(|row| matches(name_of(row), name))?;
        Some(columns(row))
    }

    /// Returns whether `name` is the name or an alias of a module that is built into the kernel.
    pub fn is_built_in(&self, name: &[u8]) -> bool {
        let is_matching_alias = |entry| {
            let mut parts = ByteSplitter::new(entry, b'.');
            let _module = parts.next();
            let pattern = parts.rest().strip_prefix(b"alias=");
            pattern.is_some_and(|pattern| matches(pattern, name))
        };
        rows(self.built_in).any(|file| matches(name_of(file), name))
            || ByteSplitter::new(self.built_in_info, 0).any(is_matching_alias)
    }

    /// Calls `visit` with the name of each module that has an alias pattern matching `alias`.
    pub fn each_with_alias(&self, alias: &[u8], visit: &mut dyn FnMut(&[u8])) {
        for row in rows(self.aliases) {
            let mut words = columns(row);
            if words.next() == Some(b"alias")
                && words.next().is_some_and(|pattern| matches(pattern, alias))
                && let Some(name) = words.next()
            {
                visit(name);
            }
        }
    }

    /// Calls `visit` with the soft (optional) dependencies of the module `name`. `order` selects
    /// either those that load before the module, or those that load after it. A row of
    /// `modules.softdep` reads `softdep NAME pre: A B post: C`.
    pub fn each_soft_dependency(
        &self,
        name: &[u8],
        order: SoftDependencyOrder,
        visit: &mut dyn FnMut(&[u8]),
    ) {
        for row in rows(self.soft_dependencies) {
            let mut words = columns(row);
            if !words.nth(1).is_some_and(|module| matches(module, name)) {
                continue;
            }
            let mut section = None;
            for word in words {
                match word {
                    b"pre:" => section = Some(SoftDependencyOrder::Before),
                    b"post:" => section = Some(SoftDependencyOrder::After),
                    dependency if section == Some(order) => visit(dependency),
                    _ => {}
                }
            }
        }
    }
}

/// Returns the name of the module whose path is at the start of `text`: `ext4` for
/// `kernel/fs/ext4.ko.xz: ...`.
pub fn name_of(text: &[u8]) -> &[u8] {
    let path = columns(text).next().unwrap_or_default();
    let file = ByteSplitter::new(path, b'/').last().unwrap_or_default();
    ByteSplitter::new(file, b'.').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::format;
    use std::string::String;
    use std::vec::Vec;

    use super::*;

    #[test]
    fn each_module_is_found_by_its_own_name_alone() {
        let mut random = fastrand::Rng::with_seed(9);
        let mut names = ["a", "ab", "a-b", "b", "b_a", "kernel"];
        for _ in 0..500 {
            random.shuffle(&mut names);
            let end = random.choice([".ko", ".ko.xz", ".ko.zst"]).unwrap();
            let files = names.map(|name| format!("kernel/a.b/{name}{end}"));
            let mut text = String::new();
            for (position, file) in files.iter().enumerate().skip(1) {
                text += &format!("{file}: {}\n", files[..position].join(" "));
            }
            let index = DepmodIndex {
                dependencies: text.as_bytes(),
                aliases: b"",
                soft_dependencies: b"",
                built_in: files[0].as_bytes(),
                built_in_info: b"",
            };
            assert!(index.files(names[0].as_bytes()).is_none());
            assert!(index.is_built_in(names[0].as_bytes()));
            for (position, name) in names.iter().enumerate().skip(1) {
                let found = index.files(name.replace('-', "_").as_bytes()).unwrap();
                let found: Vec<&[u8]> = found.map(name_of).collect();
                assert_eq!(found[0], name.as_bytes());
                assert_eq!(found[1..], names.map(str::as_bytes)[..position]);
                assert!(!index.is_built_in(name.as_bytes()));
            }
        }
    }
}
