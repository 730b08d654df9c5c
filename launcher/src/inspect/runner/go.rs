//! Detecting that the launcher is the `-exec` program of `go test` or `go run`, and collecting what
//! Go's tests need in the guest.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::requirements::{OutputRequest, PathArgument, TestToolRequirements, is_hash};
use crate::settings::ProgramSpec;

/// The `-test.*` flags whose value is a profile file that the test writes. If the user has given no
/// `-test.outputdir`, `go test` inserts one before these flags.
const PROFILES: [&str; 5] = [
    "cpuprofile",
    "memprofile",
    "blockprofile",
    "mutexprofile",
    "trace",
];
/// The environment variables that are passed to the guest.
const VARIABLES: [&str; 8] = [
    "GOCOVERDIR",
    "GODEBUG",
    "GOGC",
    "GOMAXPROCS",
    "GOMEMLIMIT",
    "GORACE",
    "GOTRACEBACK",
    "PWD",
];

/// Returns what the Go executable `program` needs in the guest. `workdir` is the directory that
/// `-workdir` names.
pub fn runner(spec: &ProgramSpec, workdir: Option<&Path>, program: &Path) -> TestToolRequirements {
    let mut runner = TestToolRequirements::default();
    let Ok(cwd) = std::env::current_dir() else {
        return runner;
    };
    if is_in_go_build_directory(program) || spec.args.iter().any(|arg| arg == "-test.paniconexit0")
    {
        add_package(&cwd, &mut runner);
    }
    if !spec.no_go_flags {
        let cwd = match workdir {
            Some(directory) => cwd.join(directory),
            None => cwd,
        };
        add_outputs(&TestFlags(&spec.args), &cwd, &mut runner);
    }
    runner
}

/// Returns the path to which the arguments in `spec` make a Go test write its coverage profile.
pub fn coverage_profile(spec: &ProgramSpec, workdir: Option<&Path>) -> Option<PathBuf> {
    let flags = TestFlags(&spec.args);
    let mut path = std::env::current_dir().ok()?;
    path.extend(workdir);
    path.extend(flags.get("outputdir").map(|flag| flag.value));
    (!spec.no_go_flags).then_some(path.join(flags.get("coverprofile")?.value))
}

/// Whether `program` is in a directory of the `go` command. Go links into `go-buildNUMBER/bNUMBER`,
/// and `go run` keeps the result in a directory `HASH-d` of its cache.
fn is_in_go_build_directory(program: &Path) -> bool {
    let directories = || {
        program
            .ancestors()
            .skip(1)
            .filter_map(|directory| directory.file_name()?.to_str())
    };
    let is_temporary = |name: &str| {
        name.strip_prefix("go-build")
            .is_some_and(|number| number.parse::<u64>().is_ok())
    };
    let is_cached = |name: &str| {
        name.strip_suffix("-d")
            .is_some_and(|hash| is_hash(hash, 64))
    };
    directories().take(3).any(is_temporary) || directories().next().is_some_and(is_cached)
}

/// Adds to `runner` what a Go test expects in the guest: the package directory `cwd`, the enclosing
/// module and workspace directories, and Go's environment variables.
fn add_package(cwd: &Path, runner: &mut TestToolRequirements) {
    for marker in ["go.work", "go.mod"] {
        if let Some(root) = cwd
            .ancestors()
            .find(|directory| directory.join(marker).is_file())
        {
            runner.directories.push(root.into());
        }
    }
    runner.pass_variables(|name| VARIABLES.contains(&name));
    if let Some(directory) = std::env::var_os("GOCOVERDIR")
        && !directory.is_empty()
    {
        runner
            .outputs
            .push(OutputRequest::optional(cwd.join(directory)));
    }
    // Go sets `PWD` to the package's directory as the user reached it, possibly through symbolic
    // links. Prefer that path to `cwd`, so that it works in the guest too.
    let logical = PathBuf::from(std::env::var_os("PWD").unwrap_or_default());
    let resolves_here = logical.canonicalize().is_ok_and(|real| real == cwd);
    runner.package = Some(if resolves_here { logical } else { cwd.into() });
}

/// Requests that the files which `flags` name, such as `-test.coverprofile`, are copied to the host
/// after the test. `cwd` is the test's working directory.
fn add_outputs(flags: &TestFlags<'_>, cwd: &Path, runner: &mut TestToolRequirements) {
    let output_dir = match flags.get("outputdir") {
        Some(flag) => cwd.join(flag.value),
        None => cwd.into(),
    };
    let mut add_output = |name: &str, base: &Path| {
        if let Some(flag) = flags.get(name) {
            runner.outputs.push(OutputRequest {
                argument: Some(flag.argument),
                ..OutputRequest::at(base.join(flag.value))
            });
        }
    };
    add_output("coverprofile", &output_dir);
    for name in PROFILES {
        add_output(name, &output_dir);
    }
    for name in ["testlogfile", "gocoverdir", "fuzzcachedir"] {
        add_output(name, cwd);
    }

    // Fuzzing continues from the inputs that earlier runs found, so the guest needs that cache.
    if let Some(cache) = flags.get("fuzzcachedir")
        && cwd.join(cache.value).is_dir()
    {
        runner.directories.push(cwd.join(cache.value));
    }
    if flags.get("fuzz").is_some() {
        runner
            .outputs
            .push(OutputRequest::optional(cwd.join("testdata/fuzz")));
    }
    if flags.is_on("artifacts") {
        runner.outputs.push(OutputRequest {
            pattern: Some("*".into()),
            ..OutputRequest::at(output_dir.join("_artifacts"))
        });
    }
    if is_output_dir_explicit(flags, &output_dir, cwd) {
        runner.outputs.push(OutputRequest::optional(output_dir));
    }
}

/// Whether the user passed `-test.outputdir`, as opposed to `go test` adding the flag by itself.
/// When `go test` adds the flag, its value is the directory in which `go test` was started. That
/// directory must not be copied back to the host, since files that tests write into their package
/// are meant to be discarded.
fn is_output_dir_explicit(flags: &TestFlags<'_>, output_dir: &Path, cwd: &Path) -> bool {
    let Some(flag) = flags.get("outputdir") else {
        return false;
    };
    let follows = |name: &&str| {
        flags
            .get(name)
            .is_some_and(|other| other.argument.index > flag.argument.index)
    };
    let may_be_added_by_go = PROFILES.iter().chain(&["artifacts"]).any(follows);
    let holds_package = output_dir
        .canonicalize()
        .is_ok_and(|directory| cwd.starts_with(directory));
    !(may_be_added_by_go && holds_package)
}

/// The command-line arguments of a Go test binary.
struct TestFlags<'a>(&'a [OsString]);

/// The value of one `-test.*` flag of a Go test binary, and its position among the arguments.
struct TestFlag<'a> {
    argument: PathArgument,
    value: &'a OsStr,
}

impl<'a> TestFlags<'a> {
    /// Returns the last occurrence of `-test.NAME`, unless its value is empty.
    fn get(&self, name: &str) -> Option<TestFlag<'a>> {
        let flag = (0..self.0.len())
            .rev()
            .find_map(|index| self.at(index, name))?;
        (!flag.value.is_empty()).then_some(flag)
    }

    /// Whether the boolean flag `-test.NAME` is set to true.
    fn is_on(&self, name: &str) -> bool {
        let is_off = |value: &OsStr| {
            ["false", "f", "0"]
                .iter()
                .any(|off| value.eq_ignore_ascii_case(off))
        };
        self.get(name).is_some_and(|flag| !is_off(flag.value))
    }

    /// Parses the argument at `index` as `-test.NAME`, if it is that flag.
    fn at(&self, index: usize, name: &str) -> Option<TestFlag<'a>> {
        let word = self.0[index].as_bytes();
        let word = word
            .strip_prefix(b"--test.")
            .or(word.strip_prefix(b"-test."))?;
        let flag = |index: usize, prefix: String, value: &'a OsStr| {
            Some(TestFlag {
                argument: PathArgument { index, prefix },
                value,
            })
        };
        match word.strip_prefix(name.as_bytes())? {
            [b'=', value @ ..] => flag(index, format!("-test.{name}="), OsStr::from_bytes(value)),
            // `-test.artifacts` is boolean, so the next argument is not its value. All other flags
            // that the launcher reads take a value.
            [] if name == "artifacts" => flag(index, String::new(), "true".as_ref()),
            [] => flag(index + 1, String::new(), self.0.get(index + 1)?),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outputs(arguments: &str, cwd: &Path) -> Vec<OutputRequest> {
        let arguments: Vec<OsString> = arguments.split(' ').map(OsString::from).collect();
        let mut runner = TestToolRequirements::default();
        add_outputs(&TestFlags(&arguments), cwd, &mut runner);
        runner.outputs
    }

    fn output_paths(arguments: &str, cwd: &Path) -> Vec<PathBuf> {
        let outputs = outputs(arguments, cwd).into_iter();
        outputs.map(|output| output.path).collect()
    }

    #[test]
    fn go_is_detected_by_its_build_and_cache_directories() {
        let cached = format!("/cache/ab/{}-d/main", "a".repeat(64));
        for (path, expected) in [
            ("/tmp/go-build123/b001/pkg.test", true),
            ("/tmp/go-build123/b001/exe/main", true),
            (&cached, true),
            ("/tmp/go-build123/a/b/c/main", false),
            ("/home/go-builder/b001/pkg.test", false),
            ("/cache/abc-d/main", false),
        ] {
            assert_eq!(is_in_go_build_directory(path.as_ref()), expected, "{path}");
        }
    }

    #[test]
    fn the_last_occurrence_of_a_flag_counts_in_each_of_gos_spellings() {
        for (arguments, index, prefix) in [
            ("-test.trace=old -test.trace=t", 1, "-test.trace="),
            ("--test.trace=t -test.tracer=x", 0, "-test.trace="),
            ("-test.v -test.trace t", 2, ""),
        ] {
            let [output] = &outputs(arguments, "/pkg".as_ref())[..] else {
                panic!("{arguments}");
            };
            assert_eq!(output.path, Path::new("/pkg/t"));
            let argument = output.argument.as_ref().unwrap();
            assert_eq!((argument.index, &*argument.prefix), (index, prefix));
        }
        assert!(outputs("-test.trace=t -test.trace=", "/pkg".as_ref()).is_empty());
    }

    #[test]
    fn profiles_are_relative_to_the_output_directory_and_the_test_log_is_not() {
        let arguments = "-test.outputdir=/out -test.coverprofile=c -test.testlogfile=log";
        assert_eq!(
            output_paths(arguments, "/pkg".as_ref()),
            ["/out/c", "/pkg/log", "/out"].map(PathBuf::from)
        );
    }

    #[test]
    fn an_output_directory_that_go_may_have_added_is_not_copied_back() {
        let directory = tempfile::tempdir().unwrap();
        let module = directory.path().canonicalize().unwrap();
        let is_output = |before: &str, after: &str| {
            let arguments = format!("{before} -test.outputdir={} {after}", module.display());
            output_paths(&arguments, &module.join("pkg")).contains(&module)
        };
        assert!(!is_output("-test.v", "-test.cpuprofile=cpu"));
        assert!(is_output("-test.cpuprofile=cpu", "-test.v"));
    }

    #[test]
    fn fuzzing_and_artifacts_add_their_directories() {
        let paths = |arguments| output_paths(arguments, "/pkg".as_ref());
        assert_eq!(paths("-test.fuzz=F"), [Path::new("/pkg/testdata/fuzz")]);
        assert_eq!(paths("-test.artifacts x"), [Path::new("/pkg/_artifacts")]);
        assert!(paths("-test.artifacts=false").is_empty());
    }
}
