//! The index of a kernel's modules by name and alias, and the order in which modules are loaded.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::modinfo::{self, ModInfo, ModuleFile, Stored, normal};
use crate::cache::Key;
use crate::host::{map_in_parallel, processor};

/// The maximum number of threads that read modules. Each holds a whole module in memory.
const MAX_THREADS: usize = 8;

/// A kernel module: the location of its file, and its metadata.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Module {
    pub stored: Stored,
    pub info: ModInfo,
}

/// All modules of one kernel. The cache stores this type as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Index {
    /// The loadable modules, by name.
    pub modules: BTreeMap<String, Module>,
    /// The names of the modules that are built into the kernel.
    pub built_in: BTreeSet<String>,
}

/// A device node that makes the kernel request the device's module when the node is opened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceNode {
    /// The node's path relative to `/dev`.
    pub name: String,
    pub is_block: bool,
    /// The major and minor number. They are a tuple because the cache's format stores them so.
    pub number: (u32, u32),
}

impl Index {
    /// Reads the modules `files`, whose paths are relative to `base`, in parallel. Returns their
    /// index, and a hash of their content. If two modules have the same name, the later one wins.
    /// `built_in` is the text of `modules.builtin`.
    ///
    /// A module that cannot be read is indexed without metadata, so that it causes an error only in
    /// a run that loads it.
    pub fn build(base: &Path, files: &[ModuleFile], built_in: &str) -> (Self, String) {
        let threads = processor::cores().min(MAX_THREADS);
        let contents = map_in_parallel(files, threads, |file| {
            let stored = file.stored.below(base);
            let raw = stored.raw().unwrap_or_default();
            let digest = Key::default().with(&raw).hex();
            let module = stored.expand(raw).unwrap_or_default();
            (digest, ModInfo::parse(&module).unwrap_or_default())
        });

        let mut key = Key::default().with(built_in);
        let mut modules = BTreeMap::new();
        for (file, (digest, mut info)) in files.iter().zip(contents) {
            key = key.with(&file.name).with(digest);
            info.name = file.name.clone();
            modules.insert(
                file.name.clone(),
                Module {
                    stored: file.stored.clone(),
                    info,
                },
            );
        }
        let built_in = built_in
            .lines()
            .filter_map(|line| modinfo::name_of(line.as_ref()))
            .collect();
        (Self { modules, built_in }, key.hex())
    }

    /// Returns the module called `request`, or else all modules with an alias that matches
    /// `request`.
    pub fn lookup(&self, request: &str) -> Vec<&Module> {
        let request = normal(request);
        if let Some(module) = self.modules.get(&request) {
            return vec![module];
        }
        let has_matching_alias = |module: &&Module| {
            module
                .info
                .aliases
                .iter()
                .any(|alias| alias_matches(alias, &request))
        };
        self.modules.values().filter(has_matching_alias).collect()
    }

    /// Returns the device nodes that the modules declare in their aliases.
    pub fn nodes(&self) -> Vec<DeviceNode> {
        self.modules
            .values()
            .filter_map(|module| node_of(&module.info.aliases))
            .collect()
    }
}

fn alias_matches(alias: &str, request: &str) -> bool {
    // Nearly all aliases differ from the request before their first wildcard, which is quick to
    // check.
    let literal_prefix = alias.bytes().take_while(|byte| !b"*?".contains(byte));
    let starts_alike = literal_prefix
        .zip(request.bytes())
        .all(|(a, b)| a == b || (a == b'-' && b == b'_'));
    starts_alike && wildmatch::WildMatch::new(&normal(alias)).matches(request)
}

/// Returns the device node that aliases such as `devname:net/tun` and `char-major-10-200` declare.
/// Ignores a name that would resolve to outside `/dev`.
fn node_of(aliases: &[String]) -> Option<DeviceNode> {
    let name = aliases
        .iter()
        .find_map(|alias| alias.strip_prefix("devname:"))?;
    let is_plain = |part: &str| !["", ".", ".."].contains(&part);
    if name.split('/').count() > 8 || !name.split('/').all(is_plain) {
        return None;
    }
    aliases.iter().find_map(|alias| {
        let (kind, numbers) = alias.split_once("-major-")?;
        let (major, minor) = numbers.split_once('-')?;
        Some(DeviceNode {
            name: name.into(),
            is_block: kind == "block",
            number: (major.parse().ok()?, minor.parse().ok()?),
        })
    })
}

/// Whether it is an error if a kernel module fails to load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Necessity {
    Required,
    Optional,
}

/// One kernel module to load, and whether a failure to load it is an error.
pub struct Load {
    pub module: Module,
    pub need: Necessity,
}

/// A list of kernel modules to load, in which each module appears once, after its dependencies.
#[derive(Default)]
pub struct LoadOrder {
    pub loads: Vec<Load>,
    /// The names of the modules that are in the list, or are about to be added.
    seen: BTreeSet<String>,
    ignores_soft_depends: bool,
}

impl LoadOrder {
    /// Returns an empty list that will leave out soft dependencies.
    pub fn without_soft_depends() -> Self {
        Self {
            ignores_soft_depends: true,
            ..Self::default()
        }
    }

    /// Appends the dependencies of `module` that are not in the list yet, and then `module` itself.
    /// Soft dependencies come first, and are always optional.
    pub fn add(&mut self, index: &Index, module: &Module, need: Necessity) {
        /// A pending step of the depth-first walk through module dependencies.
        enum WalkStep<'a> {
            /// Schedule the module's dependencies, and then the module.
            Visit(&'a Module, Necessity),
            /// Append the module, whose dependencies have been appended.
            Append(&'a Module, Necessity),
        }
        // Use an explicit stack, since a chain of dependencies may be too long for recursion.
        let mut steps = vec![WalkStep::Visit(module, need)];
        while let Some(step) = steps.pop() {
            match step {
                WalkStep::Append(module, need) => self.loads.push(Load {
                    module: module.clone(),
                    need,
                }),
                WalkStep::Visit(module, need) => {
                    if !self.seen.insert(module.info.name.clone()) {
                        continue;
                    }
                    steps.push(WalkStep::Append(module, need));
                    for name in module.info.depends.iter().rev() {
                        if let Some(needed) = index.modules.get(name) {
                            steps.push(WalkStep::Visit(needed, need));
                        }
                    }
                    if self.ignores_soft_depends {
                        continue;
                    }
                    for request in module.info.soft_depends.iter().rev() {
                        for soft_dependency in index.lookup(request) {
                            steps.push(WalkStep::Visit(soft_dependency, Necessity::Optional));
                        }
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn index(modules: &[(&str, &[&str], &[&str])]) -> Index {
        let module = |(name, depends, aliases): &(&str, &[&str], &[&str])| {
            let list = |texts: &[&str]| texts.iter().map(|text| text.to_string()).collect();
            let info = ModInfo {
                name: name.to_string(),
                depends: list(depends),
                aliases: list(aliases),
                ..ModInfo::default()
            };
            (
                name.to_string(),
                Module {
                    stored: Stored {
                        path: name.into(),
                        range: None,
                    },
                    info,
                },
            )
        };
        Index {
            modules: modules.iter().map(module).collect(),
            ..Index::default()
        }
    }

    #[test]
    fn dependencies_come_first_and_once_even_in_a_cycle() {
        let index = index(&[
            ("a", &["b", "c"], &[]),
            ("b", &["c"], &[]),
            ("c", &["a", "gone"], &[]),
        ]);
        let mut order = LoadOrder::default();
        order.add(&index, &index.modules["a"], Necessity::Required);
        assert_eq!(
            order
                .loads
                .iter()
                .map(|load| &*load.module.info.name)
                .collect::<Vec<_>>(),
            ["c", "b", "a"]
        );
    }

    #[test]
    fn requests_match_names_and_aliases_in_either_spelling() {
        let index = index(&[("my_fs", &[], &["fs-mine", "block-major-7-*"])]);
        assert_eq!(
            [
                "my-fs",
                "fs-mine",
                "block-major-7-0",
                "fs-min",
                "block-major-70"
            ]
            .map(|name| index.lookup(name).len()),
            [1, 1, 1, 0, 0]
        );
    }

    #[test]
    fn soft_dependencies_come_first_are_optional_and_may_be_aliases() {
        let mut index = index(&[
            ("fs", &["hard"], &[]),
            ("hard", &[], &[]),
            ("crc", &["lib"], &["crypto-crc"]),
            ("lib", &[], &[]),
        ]);
        index.modules.get_mut("fs").unwrap().info.soft_depends =
            vec!["crypto-crc".into(), "gone".into()];
        let loads = |mut order: LoadOrder| {
            order.add(&index, &index.modules["fs"], Necessity::Required);
            let describe = |load: &Load| format!("{} {:?}", load.module.info.name, load.need);
            order.loads.iter().map(describe).collect::<Vec<_>>()
        };
        assert_eq!(
            loads(LoadOrder::default()),
            [
                "lib Optional",
                "crc Optional",
                "hard Required",
                "fs Required"
            ]
        );
        assert_eq!(
            loads(LoadOrder::without_soft_depends()),
            ["hard Required", "fs Required"]
        );
    }

    #[test]
    fn a_module_that_two_others_need_is_loaded_once() {
        let index = index(&[("a", &["c"], &[]), ("b", &["c"], &[]), ("c", &[], &[])]);
        let mut order = LoadOrder::default();
        for name in ["a", "b", "a"] {
            order.add(&index, &index.modules[name], Necessity::Required);
        }
        let names = order.loads.iter().map(|load| &*load.module.info.name);
        assert_eq!(names.collect::<Vec<_>>(), ["c", "a", "b"]);
    }

    #[test]
    fn a_device_node_needs_a_name_inside_dev_and_a_number() {
        let index = index(&[
            ("escape", &[], &["devname:../x", "char-major-1-2"]),
            ("loop", &[], &["devname:loop", "block-major-7-*"]),
            ("tun", &[], &["char-major-10-200", "devname:net/tun"]),
        ]);
        let tun = DeviceNode {
            name: "net/tun".into(),
            is_block: false,
            number: (10, 200),
        };
        assert_eq!(index.nodes(), [tun]);
    }

    #[test]
    fn the_cached_index_keeps_its_field_names() {
        let json = r#"{"stored":{"path":"a.ko","range":[1,2]},"info":{"name":"a","release":"6.1","depends":[],"wishes":["b"],"aliases":[]}}"#;
        let module: Module = serde_json::from_str(json).unwrap();
        assert_eq!(serde_json::to_string(&module).unwrap(), json);
    }
}
