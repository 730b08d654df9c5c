//! What a tool adds to the user's settings.

use std::path::PathBuf;

use crate::settings::Variable;

#[derive(Debug, Default)]
pub struct Runner {
    /// The package's directory. Where there is no 9p, the others are copied only if they are small.
    pub package: Option<PathBuf>,
    /// Further directories to show, such as the workspace.
    pub directories: Vec<PathBuf>,
    /// Directories that tests expect to find, though not with any content.
    pub scratch: Vec<PathBuf>,
    pub variables: Vec<Variable>,
    /// Programs that tests may start.
    pub programs: Vec<PathBuf>,
    pub outputs: Vec<OutputRequest>,
}

impl Runner {
    /// Passes the host's variables whose names are `wanted`, in the order of their names.
    pub(super) fn pass_variables(&mut self, wanted: impl Fn(&str) -> bool) {
        for (name, value) in std::env::vars_os() {
            if name.to_str().is_some_and(&wanted) {
                self.variables.push(Variable {
                    name,
                    value: Some(value),
                });
            }
        }
        self.variables.sort_by(|a, b| a.name.cmp(&b.name));
    }
}

/// A file or directory to bring back.
#[derive(Clone, Debug, Default)]
pub struct OutputRequest {
    pub path: PathBuf,
    /// In a directory, only the files that match.
    pub pattern: Option<String>,
    pub argument: Option<PathArgument>,
    /// The tool names it whether or not anything is written there, so it is no error if it cannot
    /// come back.
    pub is_optional: bool,
}

/// The program's argument that holds a path.
#[derive(Clone, Debug)]
pub struct PathArgument {
    pub index: usize,
    /// What stands before the path in that argument, such as `-test.trace=`.
    pub prefix: String,
}

impl OutputRequest {
    pub fn at(path: PathBuf) -> Self {
        Self {
            path,
            ..Self::default()
        }
    }

    pub fn optional(path: PathBuf) -> Self {
        Self {
            is_optional: true,
            ..Self::at(path)
        }
    }
}

/// Whether `text` is a hash with this many hexadecimal `digits`, as tools put in names.
pub fn is_hash(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}
