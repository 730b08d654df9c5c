//! As the `-exec` program of `go test` and `go run`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::requirements::{OutputRequest, PathArgument, Runner, is_hash};
use crate::settings::ProgramSpec;

/// Before each of these flags, Go itself adds a `-test.outputdir` where the user has given none.
const PROFILES: [&str; 5] = [
    "cpuprofile",
    "memprofile",
    "blockprofile",
    "mutexprofile",
    "trace",
];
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

/// `workdir` is the directory that `-workdir` names.
pub fn runner(spec: &ProgramSpec, workdir: Option<&Path>, program: &Path) -> Runner {
    let mut runner = Runner::default();
    let Ok(here) = std::env::current_dir() else {
        return runner;
    };
    if is_where_go_builds(program) || spec.args.iter().any(|arg| arg == "-test.paniconexit0") {
        add_package(&here, &mut runner);
    }
    if !spec.no_go_flags {
        let here = match workdir {
            Some(directory) => here.join(directory),
            None => here,
        };
        add_outputs(&TestFlags(&spec.args), &here, &mut runner);
    }
    runner
}

/// Where the arguments of a Go test have it write its coverage profile.
pub fn coverage_profile(spec: &ProgramSpec, workdir: Option<&Path>) -> Option<PathBuf> {
    let flags = TestFlags(&spec.args);
    let mut path = std::env::current_dir().ok()?;
    path.extend(workdir);
    path.extend(flags.get("outputdir").map(|flag| flag.value));
    (!spec.no_go_flags).then_some(path.join(flags.get("coverprofile")?.value))
}

/// Go links into `go-buildNUMBER/bNUMBER`, and `go run` keeps the result in a directory `HASH-d` of
/// its cache.
fn is_where_go_builds(program: &Path) -> bool {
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

fn add_package(here: &Path, runner: &mut Runner) {
    for mark in ["go.work", "go.mod"] {
        if let Some(root) = here
            .ancestors()
            .find(|directory| directory.join(mark).is_file())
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
            .push(OutputRequest::optional(here.join(directory)));
    }
    // Go names the directory as the user reached it, through any symbolic links.
    let logical = PathBuf::from(std::env::var_os("PWD").unwrap_or_default());
    let leads_here = logical.canonicalize().is_ok_and(|real| real == here);
    runner.package = Some(if leads_here { logical } else { here.into() });
}

fn add_outputs(flags: &TestFlags<'_>, here: &Path, runner: &mut Runner) {
    let output_dir = match flags.get("outputdir") {
        Some(flag) => here.join(flag.value),
        None => here.into(),
    };
    let mut bring_back = |name: &str, base: &Path| {
        if let Some(flag) = flags.get(name) {
            runner.outputs.push(OutputRequest {
                argument: Some(flag.argument),
                ..OutputRequest::at(base.join(flag.value))
            });
        }
    };
    bring_back("coverprofile", &output_dir);
    for name in PROFILES {
        bring_back(name, &output_dir);
    }
    for name in ["testlogfile", "gocoverdir", "fuzzcachedir"] {
        bring_back(name, here);
    }

    // Fuzzing goes on from what earlier runs found.
    if let Some(cache) = flags.get("fuzzcachedir")
        && here.join(cache.value).is_dir()
    {
        runner.directories.push(here.join(cache.value));
    }
    if flags.get("fuzz").is_some() {
        runner
            .outputs
            .push(OutputRequest::optional(here.join("testdata/fuzz")));
    }
    if flags.is_on("artifacts") {
        runner.outputs.push(OutputRequest {
            pattern: Some("*".into()),
            ..OutputRequest::at(output_dir.join("_artifacts"))
        });
    }
    if is_output_dir_the_users(flags, &output_dir, here) {
        runner.outputs.push(OutputRequest::optional(output_dir));
    }
}

/// The directory that Go names by itself is where it was started. What tests write into their
/// package must then still vanish.
fn is_output_dir_the_users(flags: &TestFlags<'_>, output_dir: &Path, here: &Path) -> bool {
    let Some(flag) = flags.get("outputdir") else {
        return false;
    };
    let follows = |name: &&str| {
        flags
            .get(name)
            .is_some_and(|other| other.argument.index > flag.argument.index)
    };
    let may_be_gos = PROFILES.iter().chain(&["artifacts"]).any(follows);
    let holds_package = output_dir
        .canonicalize()
        .is_ok_and(|directory| here.starts_with(directory));
    !(may_be_gos && holds_package)
}

/// The arguments of a test binary.
struct TestFlags<'a>(&'a [OsString]);

struct TestFlag<'a> {
    argument: PathArgument,
    value: &'a OsStr,
}

impl<'a> TestFlags<'a> {
    /// The last use of `-test.NAME`, unless its value is empty.
    fn get(&self, name: &str) -> Option<TestFlag<'a>> {
        let flag = (0..self.0.len())
            .rev()
            .find_map(|index| self.at(index, name))?;
        (!flag.value.is_empty()).then_some(flag)
    }

    fn is_on(&self, name: &str) -> bool {
        let is_off = |value: &OsStr| {
            ["false", "f", "0"]
                .iter()
                .any(|off| value.eq_ignore_ascii_case(off))
        };
        self.get(name).is_some_and(|flag| !is_off(flag.value))
    }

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
            // The only switch among those that matter here.
            [] if name == "artifacts" => flag(index, String::new(), "true".as_ref()),
            [] => flag(index + 1, String::new(), self.0.get(index + 1)?),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outputs(arguments: &str, here: &Path) -> Vec<OutputRequest> {
        let arguments: Vec<OsString> = arguments.split(' ').map(OsString::from).collect();
        let mut runner = Runner::default();
        add_outputs(&TestFlags(&arguments), here, &mut runner);
        runner.outputs
    }

    fn output_paths(arguments: &str, here: &Path) -> Vec<PathBuf> {
        let outputs = outputs(arguments, here).into_iter();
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
            assert_eq!(is_where_go_builds(path.as_ref()), expected, "{path}");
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
