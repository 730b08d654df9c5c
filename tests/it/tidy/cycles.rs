//! Finds dependency cycles between the sibling modules of a crate.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::SourceTreeFile;
use super::paths::{PathSegments, path_references};

/// An edge of the module graph: code in `file` makes the module `from` depend on its sibling `to`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ModuleDependency<'a> {
    file: &'a Path,
    from: PathSegments,
    to: PathSegments,
}

/// Returns a description of each dependency that is part of a cycle. Unit tests are exempt.
pub fn find(sources: &[SourceTreeFile]) -> Vec<String> {
    let dependencies = CrateNameTable::of(sources).dependencies(sources);
    let mut found = Vec::new();
    for ModuleDependency { file, from, to } in &dependencies {
        if reaches(&dependencies, to, from) {
            let [from, to] = [from, to].map(|module| module.join("::"));
            found.push(format!("{}: {from} uses {to}", file.display()));
        }
    }
    found
}

/// Returns whether the module `start` depends on `goal`, directly or indirectly.
fn reaches(
    dependencies: &BTreeSet<ModuleDependency>,
    start: &PathSegments,
    goal: &PathSegments,
) -> bool {
    let mut seen = BTreeSet::new();
    let mut unseen = vec![start];
    while let Some(module) = unseen.pop() {
        if seen.insert(module) {
            let onward = dependencies
                .iter()
                .filter(|dependency| dependency.from == *module);
            unseen.extend(onward.map(|dependency| &dependency.to));
        }
    }
    seen.contains(goal)
}

/// The modules and imports of a crate, for resolving paths. All paths start at the crate's root.
#[derive(Default)]
struct CrateNameTable {
    modules: BTreeSet<PathSegments>,
    /// Maps each name that a `use` introduces to the item that the name refers to. Both are full
    /// paths from the crate's root.
    imports: BTreeMap<PathSegments, PathSegments>,
}

impl CrateNameTable {
    fn of(sources: &[SourceTreeFile]) -> Self {
        let mut names = Self::default();
        for source in sources {
            names.modules.insert(module_of(&source.path));
        }
        let mut globs = Vec::new();
        for source in sources {
            for reference in path_references(&source.text) {
                let module = [module_of(&source.path), reference.inside].concat();
                let mut target = absolute(&module, &reference.path);
                match reference.imported_as {
                    Some(name) if name == "*" => {
                        target.pop();
                        globs.push((module, target));
                    }
                    Some(name) => {
                        names.imports.insert([module, vec![name]].concat(), target);
                    }
                    None => {}
                }
            }
        }
        for (module, from) in globs {
            names.import_all(&module, &from);
        }
        names
    }

    /// Resolves a `use FROM::*` in `module`: records every submodule and imported name of the
    /// module `from` as imported into `module`.
    fn import_all(&mut self, module: &[String], from: &[String]) {
        let known = self.modules.iter().chain(self.imports.keys());
        for path in known.cloned().collect::<Vec<PathSegments>>() {
            if let Some(name @ [_]) = path.strip_prefix(from) {
                let imported = [module, name].concat();
                self.imports.entry(imported).or_insert(path);
            }
        }
    }

    fn dependencies<'a>(&self, sources: &'a [SourceTreeFile]) -> BTreeSet<ModuleDependency<'a>> {
        let mut dependencies = BTreeSet::new();
        for source in sources {
            let user = module_of(&source.path);
            for reference in path_references(&source.text) {
                let module = [user.as_slice(), &reference.inside].concat();
                if module.iter().any(|name| name == "tests") {
                    continue;
                }
                for used in self.modules_on_the_way(absolute(&module, &reference.path)) {
                    // Record the dependency between the two ancestor modules that are siblings. For
                    // example, if `a::b::c` uses `a::d::e`, then `a::b` depends on `a::d`.
                    if let Some(level) = user.iter().zip(&used).position(|(a, b)| a != b) {
                        dependencies.insert(ModuleDependency {
                            file: &source.path,
                            from: user[..=level].into(),
                            to: used[..=level].into(),
                        });
                    }
                }
            }
        }
        dependencies
    }

    /// Returns the module that `path` points into. If the item there is a re-export, also returns
    /// each further module on the way to the item's definition.
    fn modules_on_the_way(&self, mut path: PathSegments) -> Vec<PathSegments> {
        let mut modules = Vec::new();
        loop {
            let mut depth = 0;
            while depth < path.len() && self.modules.contains(&path[..=depth]) {
                depth += 1;
            }
            let module = path[..depth].to_vec();
            if modules.contains(&module) {
                return modules;
            }
            modules.push(module);
            match path.get(..=depth).and_then(|name| self.imports.get(name)) {
                Some(target) => path = [target, &path[depth + 1..]].concat(),
                None => return modules,
            }
        }
    }
}

fn module_of(file: &Path) -> PathSegments {
    let path = file.with_extension("");
    let names = path.iter().map(|name| name.to_string_lossy().into_owned());
    names
        .filter(|name| name != "mod" && name != "lib")
        .collect()
}

/// Resolves `path`, as written in `module`, to a path from the crate's root.
fn absolute(module: &[String], path: &[String]) -> PathSegments {
    let mut absolute = module.to_vec();
    for segment in path {
        match segment.as_str() {
            "crate" => absolute.clear(),
            "self" => {}
            "super" => absolute.truncate(absolute.len().saturating_sub(1)),
            name => absolute.push(name.into()),
        }
    }
    absolute
}
