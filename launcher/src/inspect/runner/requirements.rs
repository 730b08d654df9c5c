//! The directories, environment variables and output files that `go test` or cargo needs in the
//! guest, in addition to what the user's flags ask for.

use std::path::PathBuf;

use crate::settings::Variable;

/// What the guest must provide when `go test` or cargo runs a program through the launcher.
#[derive(Debug, Default)]
pub struct TestToolRequirements {
    /// The directory of the package under test. The guest always gets this directory, as a copy if
    /// 9p is unavailable. The other directories are copied only if they are small.
    pub package: Option<PathBuf>,
    /// Further host directories to share with the guest, such as the workspace.
    pub directories: Vec<PathBuf>,
    /// Directories that must exist in the guest, but may be empty.
    pub temporary_dirs: Vec<PathBuf>,
    /// The environment variables to set in the guest.
    pub variables: Vec<Variable>,
    /// Other host programs that the tests may start.
    pub programs: Vec<PathBuf>,
    /// The files that the tool expects on the host after the run.
    pub outputs: Vec<OutputRequest>,
}

impl TestToolRequirements {
    /// Adds the host's environment variables whose names `wanted` accepts, sorted by name.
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

/// A file or directory that a test tool expects to be copied from the guest to the host.
#[derive(Clone, Debug, Default)]
pub struct OutputRequest {
    pub path: PathBuf,
    /// A wildcard pattern. If it is set, only the matching files in the directory `path` are
    /// copied.
    pub pattern: Option<String>,
    /// The program's argument that names `path`, if one does.
    pub argument: Option<PathArgument>,
    /// Whether the run goes ahead even if this path cannot be copied to the host. It is true for a
    /// path that `go test` or cargo names, but to which the test may never write.
    pub is_optional: bool,
}

/// The position of a path among the program's command-line arguments.
#[derive(Clone, Debug)]
pub struct PathArgument {
    /// The index of the argument that contains the path.
    pub index: usize,
    /// The text before the path in that argument, such as `-test.trace=`.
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

/// Whether `text` consists of exactly `digits` hexadecimal digits, like the hashes that build tools
/// put into file names.
pub fn is_hash(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}
