//! Detects that a test tool has started the launcher, and will read its exit status as the result
//! of tests.

use std::path::Path;

use super::cargo;
use super::cargo_layout::{self, CargoArtifact};
use super::requirements::is_hash;
use crate::settings::ProgramSpec;

/// Returns whether the launcher is running tests or benchmarks for `go test`, cargo, rustdoc or
/// nextest. `go run` and `cargo run` are not test tools.
pub fn is_started_by_test_tool(program: &ProgramSpec) -> bool {
    // Check the arguments too: if the tool is configured to run `launcher strace`, the program is
    // `strace` and the test binary is one of its arguments.
    let arguments = program.args.iter().map(Path::new);
    let mut words = program.path.as_deref().into_iter().chain(arguments);
    // `go test` passes this flag to every test binary.
    words.any(|word| word == Path::new("-test.paniconexit0") || is_cargo_test(word))
}

fn is_cargo_test(program: &Path) -> bool {
    // An example has a hash in its name only when it is built as a test.
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let has_hash = name
        .rsplit_once('-')
        .is_some_and(|(_, hash)| is_hash(hash, 16));
    cargo::package_of(program).is_some()
        && (cargo_layout::is_doctest(program)
            || CargoArtifact::at(program).is_some_and(|artifact| artifact.is_test || has_hash))
}
