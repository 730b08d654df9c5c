//! Parsing the set-up commands that `-before` runs in the guest, and finding their executables.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::added::CheckedAddedFile;
use super::program::Program;
use crate::error::{Context, Error, Result};
use crate::settings::words;
use crate::sources::RootFs;

/// A set-up command from `-before`, which runs in the guest before the main program.
pub struct BeforeCommand {
    /// The command line as the user wrote it, for messages.
    pub line: String,
    /// The path of the command's executable in the guest.
    pub path: PathBuf,
    /// The words of the command line, including the command's name.
    pub arguments: Vec<OsString>,
    /// The command's executable, with the libraries that it needs. `None` if `-addFile` copies the
    /// executable into the guest, or if the executable exists only in the guest.
    pub program: Option<Program>,
}

impl BeforeCommand {
    /// Parses the command `line`, and finds its executable. `added` lists the files that `-addFile`
    /// copies into the guest.
    pub fn read(line: &OsStr, added: &[CheckedAddedFile], root: Option<&RootFs>) -> Result<Self> {
        let text = line.display().to_string();
        let object = format!("the set-up command `{text}`");
        let arguments = words(line).context("run", &object)?;
        let Some(name) = arguments.first().map(Path::new) else {
            return Err(Error::new("run", &object, "it is empty"));
        };
        if let Some(path) = added_command(name, added) {
            return Ok(Self {
                line: text,
                path,
                arguments,
                program: None,
            });
        }
        let (path, program) = match Program::find(name, root) {
            Ok(program) => (program.path.clone(), Some(program)),
            Err(_) if name.is_absolute() && !name.exists() => (name.into(), None),
            Err(error) => return Err(Error::new("run", &object, error)),
        };
        Ok(Self {
            line: text,
            path,
            arguments,
            program,
        })
    }
}

/// Returns the guest path of the command `name`, if `-addFile` copies the command into the guest. A
/// bare `name` matches only a file that `-addFile` names directly. An absolute guest path also
/// matches a file inside a copied directory.
fn added_command(name: &Path, added: &[CheckedAddedFile]) -> Option<PathBuf> {
    added.iter().rev().find_map(|copy| {
        if copy.guest.file_name() == Some(name.as_os_str()) && copy.host.is_file() {
            Some(copy.guest.clone())
        } else {
            copy.has_file_at(name).then(|| name.into())
        }
    })
}
