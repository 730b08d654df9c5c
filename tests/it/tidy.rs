//! Checks of the source tree: how modules refer to each other, and how Markdown pages are wrapped.

mod cycles;
mod paths;

use std::fs;
use std::path::{Path, PathBuf};

use xtask::workspace::{entries, root};

const WIDTH: usize = 100;

/// The path and the content of one text file in the source tree.
struct SourceTreeFile {
    /// The file's path, relative to the directory that was searched.
    path: PathBuf,
    text: String,
}

/// Returns the files with `extension` at any depth below `directory`, except hidden files and
/// anything under `target`.
fn sources(directory: &Path, extension: &str) -> Vec<SourceTreeFile> {
    let mut found = Vec::new();
    let mut unseen = entries(directory);
    while let Some(path) = unseen.pop() {
        let name = path.file_name().unwrap().to_string_lossy();
        if name.starts_with('.') || name == "target" {
            continue;
        }
        if path.is_dir() {
            unseen.extend(entries(&path));
        } else if path.extension().is_some_and(|own| own == extension) {
            found.push(SourceTreeFile {
                text: fs::read_to_string(&path).unwrap(),
                path: path.strip_prefix(directory).unwrap().into(),
            });
        }
    }
    assert!(
        !found.is_empty(),
        "{} contains no such file",
        directory.display()
    );
    found
}

#[track_caller]
fn assert_none(offences: &[String]) {
    assert!(offences.is_empty(), "\n{}\n", offences.join("\n"));
}

#[test]
fn no_path_uses_super_twice() {
    let mut offences = Vec::new();
    for source in sources(root(), "rs") {
        if paths::uses_super_twice(&source.text) {
            offences.push(source.path.display().to_string());
        }
    }
    assert_none(&offences);
}

#[test]
fn no_sibling_modules_form_a_cycle() {
    let mut offences = Vec::new();
    for directory in ["launcher/src", "sysinit/src", "xtask/src"] {
        for link in cycles::find(&sources(&root().join(directory), "rs")) {
            offences.push(format!("{directory}/{link}"));
        }
    }
    assert_none(&offences);
}

#[test]
fn prose_is_wrapped() {
    let mut offences = Vec::new();
    for page in sources(root(), "md") {
        for number in long_lines(&page.text) {
            offences.push(format!("{}:{number}", page.path.display()));
        }
    }
    assert_none(&offences);
}

/// Returns the numbers of the lines in `page` that are too long and could be wrapped.
fn long_lines(page: &str) -> Vec<usize> {
    let mut numbers = Vec::new();
    let mut is_code = false;
    for (number, line) in (1..).zip(page.lines()) {
        let content = line.trim_start();
        if content.starts_with("```") {
            is_code = !is_code;
        }
        let is_prose = !is_code && !content.starts_with('|') && !is_lone_link(content);
        if is_prose && line.chars().count() > WIDTH {
            numbers.push(number);
        }
    }
    numbers
}

/// Returns whether `line` is only `[TEXT](ADDRESS)` or `[LABEL]: ADDRESS`, optionally after a
/// bullet.
fn is_lone_link(line: &str) -> bool {
    let line = line.trim_start_matches("- ");
    match line.split_once(']') {
        Some((text, address)) => {
            text.starts_with('[') && !address.trim_start_matches(": ").contains(' ')
        }
        None => false,
    }
}

#[test]
fn a_long_line_is_found_only_in_prose() {
    let long = "word ".repeat(21);
    let page = format!("```\n{long}\n```\n| {long} |\n- [{long}](a.md).\n{long}\n[a](b) {long}\n");
    assert_eq!(long_lines(&page), [6, 7]);
}

#[test]
fn a_double_super_is_found_in_code_but_not_in_comments() {
    assert!(paths::uses_super_twice("use super::{a, super::b};"));
    assert!(paths::uses_super_twice("fn f() { super::super::g() }"));
    assert!(!paths::uses_super_twice("use super::a; // super::super::b"));
}

#[test]
fn a_cycle_is_found_at_any_level_and_through_a_reexport() {
    let cycles_with = |last_file: &str| {
        let files = [
            ("lib.rs", "mod a; mod z;"),
            ("z.rs", "fn f() { crate::a::B::new(); }"),
            ("a/mod.rs", "mod b; mod c; mod d; pub use b::B;"),
            ("a/b.rs", "use super::{c::{self, C}};"),
            ("a/c.rs", "use crate::a::d::D as Other;"),
            ("a/d.rs", last_file),
        ];
        cycles::find(&files.map(|(path, text)| SourceTreeFile {
            path: path.into(),
            text: text.into(),
        }))
    };
    assert_none(&cycles_with("mod tests { use crate::z; }"));
    assert_eq!(
        cycles_with("use super::B;"),
        [
            "a/b.rs: a::b uses a::c",
            "a/c.rs: a::c uses a::d",
            "a/d.rs: a::d uses a::b"
        ]
    );
    assert_eq!(
        cycles_with("const N: u8 = crate::z::N;"),
        ["a/d.rs: a uses z", "z.rs: z uses a"]
    );
}
