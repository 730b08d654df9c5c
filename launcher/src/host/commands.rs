//! Finding commands in `PATH`, and formatting command lines and signals for messages.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::fs::Access;

/// The directories with administration commands, which an ordinary user's `PATH` may lack.
const SBIN_DIRECTORIES: [&str; 2] = ["/usr/sbin", "/sbin"];

/// Returns the first executable file with this `name` in `PATH`.
pub fn search_path(name: &OsStr) -> Option<PathBuf> {
    search(&own_path(), name)
}

/// Like [`search_path`], but searches the directories of [`path_with_sbin`].
pub fn search_path_with_sbin(name: &OsStr) -> Option<PathBuf> {
    search(&path_with_sbin(), name)
}

/// Returns this process's `PATH` with `/usr/sbin` and `/sbin` added, for a program that runs as
/// root in the guest.
pub fn path_with_sbin() -> OsString {
    let mut path = own_path();
    for directory in SBIN_DIRECTORIES {
        if !std::env::split_paths(&path).any(|known| known == Path::new(directory)) {
            path.push(format!(":{directory}"));
        }
    }
    path
}

fn own_path() -> OsString {
    std::env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into())
}

fn search(path: &OsStr, name: &OsStr) -> Option<PathBuf> {
    std::env::split_paths(path)
        .filter_map(|directory| std::path::absolute(directory.join(name)).ok())
        .find(|file| file.is_file() && rustix::fs::access(file, Access::EXEC_OK).is_ok())
}

/// Returns the program and arguments of `command` as a shell command line.
pub fn quoted(command: &Command) -> String {
    quoted_words(std::iter::once(command.get_program()).chain(command.get_args()))
}

/// Joins `words` into a shell command line, with quotes where a shell needs them.
pub fn quoted_words(words: impl IntoIterator<Item: AsRef<OsStr>>) -> String {
    let words: Vec<String> = words.into_iter().map(|word| quote(word.as_ref())).collect();
    words.join(" ")
}

fn quote(word: &OsStr) -> String {
    let word = word.to_string_lossy();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "+,-./:=_@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.into_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Returns a description of `signal`, such as `signal 11 (SIGSEGV)`.
pub fn signal_name(signal: i32) -> String {
    match signal_hook::low_level::signal_name(signal) {
        Some(name) => format!("signal {signal} ({name})"),
        None => format!("signal {signal}"),
    }
}
