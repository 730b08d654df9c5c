//! Finds the paths by which Rust source refers to the rest of its crate.

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A Rust path, split at each `::`.
pub type PathSegments = Vec<String>;

/// A path with which source code refers to an item: any path in a `use`, or a path elsewhere that
/// starts with `crate` or `super`.
pub struct PathReference {
    /// The inline modules that enclose the path, outermost first.
    pub inside: PathSegments,
    /// The path as it is written. A glob import ends in `*`.
    pub path: PathSegments,
    /// The name under which a `use` imports the path. `None` outside a `use`.
    pub imported_as: Option<String>,
}

pub fn path_references(source: &str) -> Vec<PathReference> {
    let mut found = Vec::new();
    scan(source.parse().unwrap(), &[], &mut found);
    found
}

pub fn uses_super_twice(source: &str) -> bool {
    path_references(source).iter().any(|reference| {
        let supers = reference.path.iter().filter(|segment| *segment == "super");
        supers.count() > 1
    })
}

fn scan(stream: TokenStream, inside: &[String], found: &mut Vec<PathReference>) {
    let tokens: Vec<TokenTree> = stream.into_iter().collect();
    let mut rest = tokens.as_slice();
    while let Some((token, after)) = rest.split_first() {
        let mut reference = |path, imported_as| {
            found.push(PathReference {
                inside: inside.into(),
                path,
                imported_as,
            });
        };
        rest = match (word(token).as_str(), after) {
            // Skip a `$crate` path in a macro. It is a dependency of the module that calls the
            // macro, not of the module that defines it.
            ("$", [name, after @ ..]) if word(name) == "crate" => after,
            ("mod", [name, TokenTree::Group(body), after @ ..]) => {
                scan(body.stream(), &[inside, &[word(name)]].concat(), found);
                after
            }
            ("use", _) => {
                let length = after.iter().take_while(|token| word(token) != ";").count();
                for (path, name) in imports(&after[..length], &[]) {
                    reference(path, Some(name));
                }
                &after[length..]
            }
            ("crate" | "super", _) => {
                let (path, after) = leading_path(rest);
                reference(path, None);
                after
            }
            _ => {
                if let TokenTree::Group(group) = token {
                    scan(group.stream(), inside, found);
                }
                after
            }
        };
    }
}

/// Splits `tokens` into the path at their start and the remaining tokens.
fn leading_path(mut tokens: &[TokenTree]) -> (PathSegments, &[TokenTree]) {
    let mut path = Vec::new();
    while let [segment, after @ ..] = tokens
        && !matches!(segment, TokenTree::Group(_))
    {
        path.push(word(segment));
        match after {
            [a, b, next @ ..] if word(a) == ":" && word(b) == ":" => tokens = next,
            _ => return (path, after),
        }
    }
    (path, tokens)
}

/// Returns each path in the `tree` of a `use`, with the name under which it is imported.
fn imports(tree: &[TokenTree], prefix: &[String]) -> Vec<(PathSegments, String)> {
    if tree.is_empty() {
        return Vec::new();
    }
    let (own, after) = leading_path(tree);
    let mut path = [prefix, &own].concat();
    if let [TokenTree::Group(list)] = after
        && list.delimiter() == Delimiter::Brace
    {
        let list: Vec<TokenTree> = list.stream().into_iter().collect();
        let branches = list.split(|token| word(token) == ",");
        return branches.flat_map(|branch| imports(branch, &path)).collect();
    }
    if !prefix.is_empty() && own == ["self"] {
        path.pop();
    }
    let name = match after {
        [_as, name] => word(name),
        _ => path.last().cloned().unwrap_or_default(),
    };
    vec![(path, name)]
}

/// Returns the text of an identifier or punctuation token, and an empty string for other tokens.
fn word(token: &TokenTree) -> String {
    match token {
        TokenTree::Group(_) | TokenTree::Literal(_) => String::new(),
        _ => token.to_string(),
    }
}
