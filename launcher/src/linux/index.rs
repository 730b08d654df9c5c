//! The index of a kernel's modules by name and alias, and the order in which modules are loaded.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};
use sysinit::module::__private::alias_matches;

use super::built_in::BuiltInModuleMetadata;
use super::modinfo::{ModInfo, ModuleBytesLocation, ModuleFile, normal};
use crate::cache::CacheKey;
use crate::host::{map_in_parallel, processor};

/// The maximum number of threads that read module files. The number is limited because each thread
/// holds a whole module in memory.
const MAX_THREADS: usize = 8;

/// A kernel module: the location of its file, and its metadata.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Module {
    pub stored: ModuleBytesLocation,
    pub info: ModInfo,
}

/// A table of all loadable and built-in modules of one kernel, in which a module can be looked up
/// by name or alias. The cache stores this type as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ModuleIndex {
    /// The loadable modules, by name.
    pub modules: BTreeMap<String, Module>,
    /// The names of the modules that are built into the kernel.
    pub built_in: BTreeSet<String>,
    /// The alias patterns of the built-in modules, by module name.
    #[serde(default)]
    pub built_in_aliases: BTreeMap<String, Vec<String>>,
}

/// A node in `/dev` that a module declares, such as `net/tun`. Opening the node makes the kernel
/// request that module.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceNode {
    /// The node's path relative to `/dev`.
    pub name: String,
    pub is_block: bool,
    /// The major and minor device number. This is a tuple rather than a struct because existing
    /// cache files store the two as a JSON array.
    pub number: (u32, u32),
}

impl ModuleIndex {
    /// Reads the module files `files` in parallel. Their paths are relative to the directory
    /// `base`. Returns an index of the modules, and a hash of the files' content. If two modules
    /// have the same name, the module that is later in `files` wins.
    ///
    /// A module that cannot be read is indexed without metadata, so that it causes an error only in
    /// a run that loads it.
    pub fn build(
        base: &Path,
        files: &[ModuleFile],
        built_in: &BuiltInModuleMetadata,
    ) -> (Self, String) {
        let threads = processor::cores().min(MAX_THREADS);
        let contents = map_in_parallel(files, threads, |file| {
            let stored = file.stored.below(base);
            let raw = stored.raw().unwrap_or_default();
            let digest = CacheKey::default().with(&raw).hex();
            let module = stored.expand(raw).unwrap_or_default();
            (digest, ModInfo::parse(&module).unwrap_or_default())
        });

        let mut key = CacheKey::default().with(&built_in.list);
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
        let index = Self {
            modules,
            built_in: built_in.names(),
            built_in_aliases: built_in.aliases(),
        };
        (index, key.hex())
    }

    /// Returns the module called `request`, or else all modules with an alias that matches
    /// `request`.
    pub fn lookup(&self, request: &str) -> Vec<&Module> {
        let request = normal(request);
        if let Some(module) = self.modules.get(&request) {
            return vec![module];
        }
        let has_matching_alias = |module: &&Module| any_matches(&module.info.aliases, &request);
        self.modules.values().filter(has_matching_alias).collect()
    }

    /// Returns the direct dependencies of `module` that are in this index.
    fn dependencies<'a>(&'a self, module: &'a Module) -> impl Iterator<Item = &'a Module> {
        module
            .info
            .depends
            .iter()
            .filter_map(|name| self.modules.get(name))
    }

    /// Returns all direct and indirect dependencies of `module` in load order, and then `module`.
    /// Soft dependencies are left out.
    pub fn with_dependencies<'a>(&'a self, module: &'a Module) -> Vec<&'a Module> {
        let mut order = Vec::new();
        let mut seen = BTreeSet::from([&module.info.name]);
        let mut path = vec![(module, self.dependencies(module))];
        while let Some((current, dependencies)) = path.last_mut() {
            match dependencies.find(|needed| seen.insert(&needed.info.name)) {
                Some(needed) => path.push((needed, self.dependencies(needed))),
                None => {
                    order.push(*current);
                    path.pop();
                }
            }
        }
        order
    }

    /// Whether `request` is the name or an alias of a module that is built into the kernel.
    pub fn is_built_in(&self, request: &str) -> bool {
        self.built_in.contains(&normal(request))
            || self
                .built_in_aliases
                .values()
                .any(|aliases| any_matches(aliases, request))
    }

    /// Returns the device nodes that the modules declare in their aliases.
    pub fn nodes(&self) -> Vec<DeviceNode> {
        self.modules
            .values()
            .filter_map(|module| node_of(&module.info.aliases))
            .collect()
    }
}

fn any_matches(aliases: &[String], request: &str) -> bool {
    aliases
        .iter()
        .any(|alias| alias_matches(alias.as_bytes(), request.as_bytes()))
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
pub enum ModuleLoadRequirement {
    Required,
    Optional,
}

/// One kernel module to load, and whether a failure to load it is an error.
pub struct ScheduledModule {
    pub module: Module,
    pub need: ModuleLoadRequirement,
}

/// A list of kernel modules to load, in which each module appears once, after its dependencies.
#[derive(Default)]
pub struct LoadOrder {
    pub loads: Vec<ScheduledModule>,
    /// The position in `loads` of each module that is in the list, by name.
    positions: BTreeMap<String, usize>,
    /// The names of the modules whose soft dependencies (`softdep`) `add` has already queued.
    expanded: BTreeSet<String>,
}

impl LoadOrder {
    /// Appends those dependencies of `module` that are not in the list yet, and then `module`
    /// itself. Soft dependencies are appended too, as optional modules: `pre:` ones before the
    /// module that declares them, and `post:` ones after it.
    pub fn add(&mut self, index: &ModuleIndex, module: &Module, need: ModuleLoadRequirement) {
        /// A pending step of the depth-first walk through module dependencies.
        enum WalkStep<'a> {
            /// Queue an `Expand` step for each of the module's dependencies, and then for the
            /// module.
            Visit(&'a Module),
            /// Queue the module's `pre:` soft dependencies, then the module, and then its `post:`
            /// soft dependencies.
            Expand(&'a Module),
            /// Append the module to the list. Its dependencies are already in the list.
            Append(&'a Module),
        }
        let soft = |requests: &[String]| -> Vec<WalkStep<'_>> {
            let modules = requests.iter().flat_map(|request| index.lookup(request));
            modules.rev().map(WalkStep::Visit).collect()
        };
        // Use an explicit stack, since a chain of dependencies may be too long for recursion.
        let mut steps = vec![WalkStep::Visit(module)];
        let mut visited = BTreeSet::new();
        while let Some(step) = steps.pop() {
            match step {
                WalkStep::Visit(module) => {
                    if visited.insert(&module.info.name) {
                        let all = index.with_dependencies(module).into_iter();
                        steps.extend(all.rev().map(WalkStep::Expand));
                    }
                }
                WalkStep::Expand(module) if self.expanded.insert(module.info.name.clone()) => {
                    steps.extend(soft(&module.info.soft_depends_after));
                    steps.push(WalkStep::Append(module));
                    steps.extend(soft(&module.info.soft_depends));
                }
                // An `Expand` step reaches this arm if the module has been expanded before. That
                // happens in a cycle: for example, A has the soft dependency B, and B depends on A.
                // Append A now, so that A is loaded before B.
                WalkStep::Expand(module) | WalkStep::Append(module) => {
                    self.append(module);
                }
            }
        }
        // So far every module was appended as optional. Mark a required module and its hard
        // dependencies as required, even those that were first added as soft dependencies.
        if need == ModuleLoadRequirement::Required {
            for needed in index.with_dependencies(module) {
                let position = self.append(needed);
                self.loads[position].need = need;
            }
        }
    }

    /// Appends `module` as an optional module, unless it is already in the list. Either way,
    /// returns the module's position in the list.
    fn append(&mut self, module: &Module) -> usize {
        *self
            .positions
            .entry(module.info.name.clone())
            .or_insert_with(|| {
                self.loads.push(ScheduledModule {
                    module: module.clone(),
                    need: ModuleLoadRequirement::Optional,
                });
                self.loads.len() - 1
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn index(modules: &[(&str, &[&str], &[&str])]) -> ModuleIndex {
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
                    stored: ModuleBytesLocation {
                        path: name.into(),
                        range: None,
                    },
                    info,
                },
            )
        };
        ModuleIndex {
            modules: modules.iter().map(module).collect(),
            ..ModuleIndex::default()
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
        order.add(&index, &index.modules["a"], ModuleLoadRequirement::Required);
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
    fn soft_dependencies_may_be_aliases_and_are_optional_unless_they_are_named() {
        let mut index = index(&[
            ("fs", &["hard"], &[]),
            ("hard", &[], &[]),
            ("crc", &["lib"], &["crypto-crc"]),
            ("lib", &[], &[]),
            ("late", &["fs"], &[]),
        ]);
        index.modules.get_mut("fs").unwrap().info.soft_depends =
            vec!["crypto-crc".into(), "gone".into()];
        index.modules.get_mut("fs").unwrap().info.soft_depends_after = vec!["late".into()];
        let loads = |names: &[&str]| {
            let mut order = LoadOrder::default();
            for &name in names {
                order.add(
                    &index,
                    &index.modules[name],
                    ModuleLoadRequirement::Required,
                );
            }
            let describe =
                |load: &ScheduledModule| format!("{} {:?}", load.module.info.name, load.need);
            order
                .loads
                .iter()
                .map(describe)
                .collect::<Vec<_>>()
                .join(", ")
        };
        assert_eq!(
            loads(&["fs"]),
            "hard Required, lib Optional, crc Optional, fs Required, late Optional"
        );
        assert_eq!(
            loads(&["fs", "crc"]),
            "hard Required, lib Required, crc Required, fs Required, late Optional"
        );
    }

    #[test]
    fn a_module_that_two_others_need_is_loaded_once() {
        let index = index(&[("a", &["c"], &[]), ("b", &["c"], &[]), ("c", &[], &[])]);
        let mut order = LoadOrder::default();
        for name in ["a", "b", "a"] {
            order.add(
                &index,
                &index.modules[name],
                ModuleLoadRequirement::Required,
            );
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
