//! The paths of cargo's build artifacts, below a profile's directory such as `target/debug`.
//!
//! | Artifact | Old layout | New layout |
//! |---|---|---|
//! | A program | `NAME` | `NAME` |
//! | An example | `examples/NAME` | `examples/NAME` |
//! | A test or a benchmark | `deps/NAME-HASH` | `build/PACKAGE/HASH/out/NAME-HASH` |
//! | An example as a test | `examples/NAME-HASH` | `build/PACKAGE/HASH/out/NAME-HASH` |
//! | A build script's output | `build/PACKAGE-HASH/out/…` | `build/PACKAGE/HASH/out/…` |
//!
//! With `build.build-dir`, programs and examples are in a different directory from the rest.

use std::path::{Path, PathBuf};

use super::requirements::is_hash;

/// The number of hexadecimal digits of the hash in an artifact's name.
const HASH: usize = 16;

/// An executable that cargo has built.
pub struct CargoArtifact {
    /// The profile directory that contains the executable, such as `target/debug`.
    pub profile: PathBuf,
    /// Whether the executable is a test or a benchmark.
    pub is_test: bool,
}

impl CargoArtifact {
    /// Recognises a cargo artifact by the path `program`. Returns `None` for any other program.
    pub fn at(program: &Path) -> Option<Self> {
        let directory = program.parent()?.canonicalize().ok()?;
        let name = program.file_name()?.to_str()?;
        let hash = hash_suffix(name);
        if let Some(hash) = hash
            && let Some(profile) = profile_of_unit(&directory, hash)
        {
            return Some(Self {
                profile: profile.into(),
                is_test: true,
            });
        }
        let is_test = directory.ends_with("deps");
        let is_nested = is_test || directory.ends_with("examples");
        let profile = if is_nested {
            directory.parent()?
        } else {
            &directory
        };
        let is_built_by_cargo = (is_nested && hash.is_some()) || is_current_profile(profile);
        is_built_by_cargo.then(|| Self {
            profile: profile.into(),
            is_test,
        })
    }

    /// Returns cargo's target directory, such as `target`, which also holds the profiles of other
    /// target triples. Falls back to the profile directory.
    pub fn target_directory(&self) -> &Path {
        let marked = self
            .profile
            .ancestors()
            .take(3)
            .filter(|directory| directory.join("CACHEDIR.TAG").exists());
        marked.last().unwrap_or(&self.profile)
    }
}

/// Whether `program` is in one of the temporary directories in which rustdoc builds doctests.
pub fn is_doctest(program: &Path) -> bool {
    let mut names = program.ancestors().take(3).filter_map(Path::file_name);
    names.any(|name| name.to_string_lossy().starts_with("rustdoctest"))
}

/// Returns the directories in `LD_LIBRARY_PATH`, to which cargo adds its build directories.
pub fn library_path() -> Vec<PathBuf> {
    let list = std::env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    std::env::split_paths(&list).collect()
}

/// Returns the hash in an artifact's `name`, if the name has the form `NAME-HASH`.
pub fn hash_suffix(name: &str) -> Option<&str> {
    let (_, hash) = name.rsplit_once('-')?;
    is_hash(hash, HASH).then_some(hash)
}

/// Returns the profile directory `PROFILE`, if `directory` has the form
/// `PROFILE/build/PACKAGE/HASH/out` and `HASH` equals `hash`, the suffix of the executable's name.
/// Build scripts write files into such directories too. The names of those files have no hash, so
/// comparing the hashes excludes them.
fn profile_of_unit<'a>(directory: &'a Path, hash: &str) -> Option<&'a Path> {
    let build = directory.ancestors().nth(3)?;
    if directory.ends_with(Path::new(hash).join("out")) && build.ends_with("build") {
        build.parent()
    } else {
        None
    }
}

/// Whether `directory` is the profile directory of the running cargo command, judging by its
/// content and by `LD_LIBRARY_PATH`.
fn is_current_profile(directory: &Path) -> bool {
    const MARKERS: [&str; 3] = ["deps", ".cargo-lock", ".cargo-artifact-lock"];
    let is_in_profile = |path: &PathBuf| {
        path.canonicalize()
            .is_ok_and(|path| path == directory || path == directory.join("deps"))
    };
    MARKERS.iter().any(|marker| directory.join(marker).exists())
        && library_path().iter().any(is_in_profile)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Recognises the executable at the relative `path` as a cargo artifact. Returns its profile
    /// directory, and whether it is a test. The word `HASH` in `path` stands for a real hash.
    fn recognise(path: &str) -> Option<(PathBuf, bool)> {
        let directory = tempfile::tempdir().unwrap();
        let root = directory.path().canonicalize().unwrap();
        let program = root.join(path.replace("HASH", "0123456789abcdef"));
        fs::create_dir_all(program.parent().unwrap()).unwrap();
        let artifact = CargoArtifact::at(&program)?;
        let profile = artifact.profile.strip_prefix(root).unwrap();
        Some((profile.into(), artifact.is_test))
    }

    #[test]
    fn tests_and_examples_are_recognised_in_both_layouts() {
        for (path, is_test) in [
            ("debug/deps/name-HASH", true),
            ("debug/build/package/HASH/out/name-HASH", true),
            ("debug/examples/name-HASH", false),
        ] {
            assert_eq!(recognise(path), Some(("debug".into(), is_test)), "{path}");
        }
    }

    #[test]
    fn other_programs_are_not_taken_for_cargos() {
        for path in [
            "debug/build/package/HASH/out/helper",
            "debug/build/package-HASH/out/helper",
            "debug/deps/name-123",
            "bin/name-HASH",
            "debug/name",
        ] {
            assert_eq!(recognise(path), None, "{path}");
        }
    }

    #[test]
    fn the_target_directory_is_the_outermost_with_a_cache_tag() {
        let directory = tempfile::tempdir().unwrap();
        let target = directory.path().join("target");
        let artifact = CargoArtifact {
            profile: target.join("triple/debug"),
            is_test: true,
        };
        fs::create_dir_all(&artifact.profile).unwrap();
        assert_eq!(artifact.target_directory(), artifact.profile);
        for tag in ["CACHEDIR.TAG", "triple/CACHEDIR.TAG"] {
            fs::write(target.join(tag), "").unwrap();
        }
        assert_eq!(artifact.target_directory(), target);
    }

    #[test]
    fn a_doctest_is_recognised_by_rustdocs_temporary_directory() {
        assert!(is_doctest("/tmp/rustdoctestAbC/rust_out".as_ref()));
        assert!(!is_doctest("/rustdoctests/a/b/rust_out".as_ref()));
    }
}
