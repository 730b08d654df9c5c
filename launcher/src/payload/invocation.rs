//! How the program is started: its path, its arguments and its environment.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use sysinit::wire;

use super::item::Item;
use super::layout::Layout;
use crate::error::{Error, ErrorKind, Result};
use crate::inspect::Programs;
use crate::settings::{ProgramSpec, Variable};

/// What the kernel counts for each argument and variable besides its text.
const POINTER: usize = 8;

/// What is given to `execve`.
#[derive(Default)]
pub struct Invocation {
    pub path: PathBuf,
    /// From `argv[0]` on.
    pub arguments: Vec<OsString>,
}

impl Invocation {
    /// For the program that the user has `typed`, and that was `found` on the host. The path and
    /// `argv[0]` are as typed wherever that leads to the program in the guest.
    pub fn new(typed: &Path, found: &Path, args: Vec<OsString>, layout: &Layout) -> Self {
        let absolute = layout.resolve(found);
        let is_bare = !typed.as_os_str().as_bytes().contains(&b'/');
        let leads_there = !is_bare && layout.resolve(&layout.working_dir.join(typed)) == absolute;
        let name = if leads_there || is_bare {
            typed
        } else {
            &absolute
        };
        let path = if leads_there && !has_detour(typed) {
            typed
        } else {
            &absolute
        };
        Self {
            path: path.into(),
            arguments: [vec![name.into()], args].concat(),
        }
    }

    /// For the `program` that is at `path` in the guest, and not the host's.
    pub fn in_guest(typed: &Path, path: PathBuf, args: Vec<OsString>) -> Self {
        Self {
            path,
            arguments: [vec![typed.into()], args].concat(),
        }
    }

    /// The same, through the words of a program's `starter`.
    pub fn through(self, starter: &[OsString]) -> Self {
        match starter.first() {
            Some(path) => Self {
                path: path.into(),
                arguments: [starter, &self.command()].concat(),
            },
            None => self,
        }
    }

    /// The words that run it in a shell.
    pub fn command(&self) -> Vec<OsString> {
        let mut words = self.arguments.clone();
        if let Some(name) = words.first_mut() {
            *name = self.path.clone().into();
        }
        words
    }
}

/// Whether `path` enters a directory only to leave it again. The guest may lack that directory.
fn has_detour(path: &Path) -> bool {
    path.components()
        .skip_while(|part| !matches!(part, Component::Normal(_)))
        .any(|part| part == Component::ParentDir)
}

/// What is set on top of the init's own variables. A later one wins.
#[derive(Default)]
pub struct Environment(Vec<(OsString, OsString)>);

impl Environment {
    /// `of_guest` are those that the guest's root and user bring.
    pub fn new(
        program: &ProgramSpec,
        programs: &Programs,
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
        environment
    }

    fn pass(&mut self, name: &OsStr) {
        if let Some(value) = std::env::var_os(name) {
            self.0.push((name.into(), value));
        }
    }
}

/// The frames that carry the arguments and the variables.
pub fn frames(arguments: &[OsString], environment: &Environment) -> Result<Vec<Item>> {
    check_size(arguments, environment)?;
    let joined = joined(arguments)?;
    let mut frames: Vec<Item> = joined
        .chunks(wire::MAX_PAYLOAD)
        .map(|bytes| Item::frame(wire::Arguments { bytes }))
        .collect();
    for (name, value) in &environment.0 {
        frames.push(Item::frame(wire::Variable {
            name: without_nul(name)?.into(),
            value: without_nul(value)?,
        }));
    }
    Ok(frames)
}

/// Each argument ends in NUL.
pub fn joined(arguments: &[OsString]) -> Result<Vec<u8>> {
    let mut joined: Vec<u8> = Vec::new();
    for argument in arguments {
        joined.extend(without_nul(argument)?);
        joined.push(0);
    }
    Ok(joined)
}

fn check_size(arguments: &[OsString], environment: &Environment) -> Result<()> {
    // Each ends in NUL, and a variable holds `=`.
    let mut lengths: Vec<usize> = arguments.iter().map(|text| text.len() + 1).collect();
    lengths.extend(
        environment
            .0
            .iter()
            .map(|(name, value)| name.len() + value.len() + 2),
    );
    let total: usize = lengths.iter().map(|length| length + POINTER).sum();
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
