//! How the program is started: its path, its arguments and its environment.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use sysinit::wire;

use super::guest_fs::GuestFs;
use super::item::PayloadItem;
use super::program_files::guest_path_of;
use crate::error::{Error, ErrorKind, Result};
use crate::inspect::InspectedPrograms;
use crate::settings::{ProgramSpec, Variable};

/// The bytes that `execve` counts for each argument and variable, in addition to its text.
const POINTER_BYTES: usize = 8;

/// The path and the arguments that the guest passes to `execve`.
#[derive(Default)]
pub struct Invocation {
    pub path: PathBuf,
    /// All arguments, starting with `argv[0]`.
    pub arguments: Vec<OsString>,
}

impl Invocation {
    /// Returns how to execute a host program in the guest. `typed` is its name as the user typed
    /// it, and `found` is its absolute host path. The executed path and `argv[0]` stay as typed,
    /// provided that they resolve to the same program in the guest.
    pub fn of_host_program(
        typed: &Path,
        found: &Path,
        args: Vec<OsString>,
        fs: &GuestFs,
        working_dir: &Path,
    ) -> Self {
        let absolute = guest_path_of(found);
        let is_bare = !typed.as_os_str().as_bytes().contains(&b'/');
        let is_same_file = !is_bare
            && fs.resolve_parent(&working_dir.join(typed)).ok()
                == fs.resolve_parent(&absolute).ok();
        let name = if is_same_file || is_bare {
            typed
        } else {
            &absolute
        };
        let path = if is_same_file && !has_detour(typed) {
            typed
        } else {
            &absolute
        };
        Self {
            path: path.into(),
            arguments: [vec![name.into()], args].concat(),
        }
    }

    /// Returns how to execute a program that comes from the `-root` file system or from the
    /// kernel's archive. `path` is its guest path, and `typed`, the name that the user typed,
    /// becomes `argv[0]`.
    pub fn of_guest_program(typed: &Path, path: PathBuf, args: Vec<OsString>) -> Self {
        Self {
            path,
            arguments: [vec![typed.into()], args].concat(),
        }
    }

    /// Returns an invocation that starts the program through `loader_command`, such as a dynamic
    /// loader and its options. An empty `loader_command` changes nothing.
    pub fn through(self, loader_command: &[OsString]) -> Self {
        match loader_command.first() {
            Some(path) => Self {
                path: path.into(),
                arguments: [loader_command, &self.command()].concat(),
            },
            None => self,
        }
    }

    /// Returns the command line that runs the program from a shell.
    pub fn command(&self) -> Vec<OsString> {
        let mut words = self.arguments.clone();
        if let Some(name) = words.first_mut() {
            *name = self.path.clone().into();
        }
        words
    }
}

/// Whether `path` has a `..` after a directory name, as in `a/../b`. Such a path may fail in the
/// guest, where the directory `a` may not exist.
fn has_detour(path: &Path) -> bool {
    path.components()
        .skip_while(|part| !matches!(part, Component::Normal(_)))
        .any(|part| part == Component::ParentDir)
}

/// The environment variables that the program gets, in addition to those that it inherits from the
/// guest's init. If two have the same name, the later one is used.
#[derive(Default)]
pub struct ProgramEnvironment(Vec<(OsString, OsString)>);

impl ProgramEnvironment {
    /// Collects the program's environment. `of_guest` has the defaults that result from `-root` and
    /// `-user`, such as `PATH` and `HOME`. The variables that `go test` or cargo needs override
    /// those defaults, and `-env` overrides both.
    pub fn new(
        program: &ProgramSpec,
        programs: &InspectedPrograms,
        of_guest: Vec<(OsString, OsString)>,
    ) -> Self {
        let mut environment = Self(of_guest);
        if program.shell {
            environment.pass("TERM".as_ref());
        }
        for Variable { name, value } in programs.runner.variables.iter().chain(&program.env) {
            match value {
                Some(value) => environment.0.push((name.clone(), value.clone())),
                None => environment.pass(name),
            }
        }
        let mut seen: HashSet<OsString> = HashSet::new();
        environment.0.reverse();
        environment.0.retain(|(name, _)| seen.insert(name.clone()));
        environment.0.reverse();
        environment
    }

    /// Copies the environment variable `name` from the host, if the host has it.
    fn pass(&mut self, name: &OsStr) {
        if let Some(value) = std::env::var_os(name) {
            self.0.push((name.into(), value));
        }
    }
}

/// Returns the protocol messages that give the program's arguments and environment to the guest's
/// init. Fails if `execve` would refuse them.
pub fn frames(
    arguments: &[OsString],
    environment: &ProgramEnvironment,
) -> Result<Vec<PayloadItem>> {
    check_size(arguments, environment)?;
    let joined = joined(arguments)?;
    let mut frames: Vec<PayloadItem> = joined
        .chunks(wire::MAX_PAYLOAD)
        .map(|bytes| PayloadItem::frame(wire::Arguments { bytes }))
        .collect();
    if !environment.0.is_empty() {
        frames.push(PayloadItem::frame(wire::DistinctVariables {}));
    }
    for (name, value) in &environment.0 {
        frames.push(PayloadItem::frame(wire::Variable {
            name: without_nul(name)?.into(),
            value: without_nul(value)?,
        }));
    }
    Ok(frames)
}

/// Concatenates the arguments, with a NUL byte after each.
pub fn joined(arguments: &[OsString]) -> Result<Vec<u8>> {
    let mut joined: Vec<u8> = Vec::new();
    for argument in arguments {
        joined.extend(without_nul(argument)?);
        joined.push(0);
    }
    Ok(joined)
}

fn check_size(arguments: &[OsString], environment: &ProgramEnvironment) -> Result<()> {
    // Each string ends in a NUL byte, and a variable also contains `=`.
    let mut lengths: Vec<usize> = arguments.iter().map(|text| text.len() + 1).collect();
    lengths.extend(
        environment
            .0
            .iter()
            .map(|(name, value)| name.len() + value.len() + 2),
    );
    let total: usize = lengths.iter().map(|length| length + POINTER_BYTES).sum();
    if total > wire::MAX_STRINGS || lengths.iter().any(|&length| length > wire::MAX_PAYLOAD) {
        let cause = "Linux takes at most 128 KiB each, and 2 MiB in all";
        let error = Error::new("pass", "the arguments and variables", cause);
        return Err(error.with_kind(ErrorKind::NotExecutable));
    }
    Ok(())
}

fn without_nul(text: &OsStr) -> Result<&[u8]> {
    if text.as_bytes().contains(&0) {
        return Err(Error::new(
            "pass",
            format_args!("{text:?}"),
            "it holds a NUL byte",
        ));
    }
    Ok(text.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn environment(assignments: &[(&str, &str)]) -> ProgramEnvironment {
        let variable = |&(name, value): &(&str, &str)| Variable {
            name: name.into(),
            value: Some(value.into()),
        };
        let program = ProgramSpec {
            env: assignments.iter().map(variable).collect(),
            ..ProgramSpec::default()
        };
        let of_guest = vec![("HOME".into(), "/home".into())];
        ProgramEnvironment::new(&program, &InspectedPrograms::default(), of_guest)
    }

    #[test]
    fn each_variable_is_sent_once_with_its_last_value() {
        let sent = environment(&[("A", "1"), ("B", "2"), ("HOME", "/"), ("A", "3")]);
        assert_eq!(
            format!("{:?}", sent.0),
            r#"[("B", "2"), ("HOME", "/"), ("A", "3")]"#
        );
    }

    #[test]
    fn strings_that_linux_would_refuse_give_status_126() {
        let long = "x".repeat(wire::MAX_PAYLOAD);
        let error = frames(&[], &environment(&[("A", &long)])).unwrap_err();
        assert_eq!(error.status(), 126);
        assert!(frames(&[], &environment(&[("A", &long[3..])])).is_ok());
    }

    #[test]
    fn only_a_path_that_leaves_a_directory_again_has_a_detour() {
        for (path, expected) in [("../a", false), ("./a/b", false), ("a/../b", true)] {
            assert_eq!(has_detour(path.as_ref()), expected, "{path}");
        }
    }
}
