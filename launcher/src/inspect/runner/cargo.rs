//! As the runner of cargo, rustdoc and nextest.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::{Runner, Wanted};

/// Whole names, since `CARGO_*` and `NEXTEST_*` also hold registry tokens and other secrets.
const VARIABLES: &str = "CARGO CARGO_BIN_NAME CARGO_CRATE_NAME CARGO_MANIFEST_DIR CARGO_MANIFEST_PATH \
    CARGO_PKG_AUTHORS CARGO_PKG_DESCRIPTION CARGO_PKG_HOMEPAGE CARGO_PKG_LICENSE CARGO_PKG_LICENSE_FILE CARGO_PKG_NAME \
    CARGO_PKG_README CARGO_PKG_REPOSITORY CARGO_PKG_RUST_VERSION CARGO_PKG_VERSION CARGO_PKG_VERSION_MAJOR \
    CARGO_PKG_VERSION_MINOR CARGO_PKG_VERSION_PATCH CARGO_PKG_VERSION_PRE CARGO_PRIMARY_PACKAGE CARGO_TARGET_TMPDIR \
    OUT_DIR NEXTEST NEXTEST_ATTEMPT NEXTEST_ATTEMPT_ID NEXTEST_BINARY_ID NEXTEST_EXECUTION_MODE NEXTEST_PROFILE \
    NEXTEST_RECOMMENDED_VERSION NEXTEST_REQUIRED_VERSION NEXTEST_RUN_ID NEXTEST_RUN_MODE NEXTEST_STRESS_CURRENT \
    NEXTEST_STRESS_TOTAL NEXTEST_TEST_GLOBAL_SLOT NEXTEST_TEST_GROUP NEXTEST_TEST_GROUP_SLOT NEXTEST_TEST_NAME \
    NEXTEST_TEST_PHASE NEXTEST_TEST_THREADS NEXTEST_TOTAL_ATTEMPTS NEXTEST_VERSION NEXTEST_WORKSPACE_ROOT \
    RUST_BACKTRACE RUST_LIB_BACKTRACE RUST_LOG RUST_MIN_STACK RUST_TEST_NOCAPTURE RUST_TEST_SHUFFLE \
    RUST_TEST_SHUFFLE_SEED RUST_TEST_THREADS RUSTDOC_DOCTEST_BIN_PATH RUSTDOC_DOCTEST_RUN_NB_TEST";

fn names_program(name: &str) -> bool {
    name.starts_with("CARGO_BIN_EXE_") || name.starts_with("NEXTEST_BIN_EXE_")
}

/// The package's folder, if cargo is running `program` through the launcher.
///
/// Every descendant of cargo has its variables, so the program must also lie where cargo builds.
pub fn package_of(program: &Path) -> Option<PathBuf> {
    let package = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR")?);
    let program = std::path::absolute(program).ok()?;
    let is_doctest = program
        .ancestors()
        .take(3)
        .filter_map(Path::file_name)
        .any(|name| name.to_string_lossy().starts_with("rustdoctest"));
    (package.is_dir() && (is_doctest || profile_folder(&program).is_some())).then_some(package)
}

/// The folder such as `target/debug` that cargo put `program` in. Cargo names its `deps` in the library path.
fn profile_folder(program: &Path) -> Option<PathBuf> {
    let folder = program.parent()?.canonicalize().ok()?;
    let nested = folder.ends_with("deps") || folder.ends_with("examples");
    let profile = if nested { folder.parent()? } else { &folder };
    let libraries = std::env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let is_ours = |path: PathBuf| path.canonicalize().is_ok_and(|path| path == profile.join("deps") || path == profile);
    let name = program.file_name()?.to_string_lossy();
    let hashed = name
        .rsplit_once('-')
        .is_some_and(|(_, hash)| hash.len() == 16 && hash.bytes().all(|digit| digit.is_ascii_hexdigit()));
    let is_built_here = profile.join("deps").is_dir() && std::env::split_paths(&libraries).any(is_ours);
    (is_built_here || (nested && hashed)).then(|| profile.into())
}

pub fn runner(program: &Path) -> Runner {
    let Some(package) = package_of(program) else { return Runner::default() };
    let mut variables = super::variables(|name| names_program(name) || VARIABLES.split(' ').any(|known| known == name));
    let named = variables.iter().filter(|(name, _)| names_program(&name.to_string_lossy()));
    let mut programs: Vec<PathBuf> = named.map(|(_, path)| path.into()).collect();
    let is_workspace = |folder: &&Path| {
        std::fs::read_to_string(folder.join("Cargo.toml")).is_ok_and(|text| text.contains("[workspace"))
    };
    let mut folders: Vec<PathBuf> = package.ancestors().find(is_workspace).map(PathBuf::from).into_iter().collect();
    if let Some(profile) = profile_folder(program) {
        // An older cargo names these programs only while it compiles.
        if programs.is_empty() && std::env::var_os("NEXTEST").is_none() {
            programs.extend(
                profile
                    .read_dir()
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|item| item.path())
                    .filter(|path| path.extension().is_none())
                    .take(64),
            );
        }
        let target = profile.ancestors().take(3).filter(|folder| folder.join("CACHEDIR.TAG").exists()).last();
        folders.push(target.unwrap_or(&profile).into());
    }
    let mut outputs = Vec::new();
    if let Some((value, wanted)) = std::env::var_os("LLVM_PROFILE_FILE").and_then(|value| coverage(&value)) {
        variables.push(("LLVM_PROFILE_FILE".into(), value));
        outputs.push(wanted);
    }
    Runner { package: Some(package), folders, variables, programs, outputs }
}

/// The value for the guest, and the files that it names.
fn coverage(value: &OsStr) -> Option<(OsString, Wanted)> {
    let path = std::path::absolute(value).ok()?;
    let Some(folder) =
        path.ancestors().find(|folder| !folder.to_string_lossy().contains('%')).filter(|folder| *folder != path)
    else {
        return Some((value.into(), Wanted::at(path)));
    };
    // All guests have the same process ids and host name, and none sees the file that another is merging into.
    let name = path.file_name()?.to_string_lossy();
    let (stem, extension) = name
        .rsplit_once('.')
        .filter(|(_, end)| !end.contains('%'))
        .map_or((&*name, String::new()), |(stem, end)| (stem, format!(".{end}")));
    let end = format!("-{}{extension}", std::process::id());
    let wanted = Wanted { path: folder.into(), pattern: Some(format!("*{end}")), argument: None };
    Some((path.with_file_name(format!("{stem}{end}")).into(), wanted))
}
