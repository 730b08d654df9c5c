//! Finding the sibling modules of a crate that depend on each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::Source;
use super::paths::{Segments, mentions};

/// One module's dependence on its sibling.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Link<'a> {
    file: &'a Path,
    from: Segments,
    to: Segments,
}

/// Each link that is part of a circle, in words. Unit tests may use what they like.
pub fn find(sources: &[Source]) -> Vec<String> {
    let links = Names::of(sources).links(sources);
    let mut found = Vec::new();
    for Link { file, from, to } in &links {
        if reaches(&links, to, from) {
            let [from, to] = [from, to].map(|module| module.join("::"));
            found.push(format!("{}: {from} uses {to}", file.display()));
        }
    }
    found
}

fn reaches(links: &BTreeSet<Link>, start: &Segments, goal: &Segments) -> bool {
    let mut seen = BTreeSet::new();
    let mut unseen = vec![start];
    while let Some(module) = unseen.pop() {
        if seen.insert(module) {
            let onward = links.iter().filter(|link| link.from == *module);
            unseen.extend(onward.map(|link| &link.to));
        }
    }
    seen.contains(goal)
}

/// What a crate's paths mean. All of these start at its root.
#[derive(Default)]
struct Names {
    modules: BTreeSet<Segments>,
    /// From the name that a `use` makes, to what it names.
    imports: BTreeMap<Segments, Segments>,
}

impl Names {
    fn of(sources: &[Source]) -> Self {
        let mut names = Self::default();
        for source in sources {
            names.modules.insert(module_of(&source.path));
        }
        let mut globs = Vec::new();
        for source in sources {
            for mention in mentions(&source.text) {
                let module = [module_of(&source.path), mention.inside].concat();
                let mut target = absolute(&module, &mention.path);
                match mention.imported_as {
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

    /// Gives `module` the names of the modules and imports in `from`.
    fn import_all(&mut self, module: &[String], from: &[String]) {
        let known = self.modules.iter().chain(self.imports.keys());
        for path in known.cloned().collect::<Vec<Segments>>() {
            if let Some(name @ [_]) = path.strip_prefix(from) {
                let imported = [module, name].concat();
                self.imports.entry(imported).or_insert(path);
            }
        }
    }

    fn links<'a>(&self, sources: &'a [Source]) -> BTreeSet<Link<'a>> {
        let mut links = BTreeSet::new();
        for source in sources {
            let user = module_of(&source.path);
            for mention in mentions(&source.text) {
                let module = [user.as_slice(), &mention.inside].concat();
                if module.iter().any(|name| name == "tests") {
                    continue;
                }
                for used in self.modules_on_the_way(absolute(&module, &mention.path)) {
                    // The two siblings are where the two paths part.
                    if let Some(level) = user.iter().zip(&used).position(|(a, b)| a != b) {
                        links.insert(Link {
                            file: &source.path,
                            from: user[..=level].into(),
                            to: used[..=level].into(),
                        });
                    }
                }
            }
        }
        links
    }

    /// The module that `path` leads into, and each that a `use` there leads on to.
    fn modules_on_the_way(&self, mut path: Segments) -> Vec<Segments> {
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

fn module_of(file: &Path) -> Segments {
    let path = file.with_extension("");
    let names = path.iter().map(|name| name.to_string_lossy().into_owned());
    names
        .filter(|name| name != "mod" && name != "lib")
        .collect()
}

/// The `path` that is written in `module`, from the crate's root.
fn absolute(module: &[String], path: &[String]) -> Segments {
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
