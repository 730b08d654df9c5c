//! Runs a third-party suite natively without privileges, and then in a guest.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Result;

use crate::workspace::{self, command, read};

/// The launcher flags that give a guest the host's programs and Go's build cache. Some Go tests
/// build programs, and without the cache they would compile Go's runtime under emulation.
const WITH_TOOLS: &str = "-hostRoot -env GOCACHE";

/// A script that runs a test binary on the host. If the script is started by root, it switches to
/// an unprivileged user. Before that, it makes Go's temporary build directory accessible to that
/// user, because by default only the owner can enter the directory.
const UNPRIVILEGED: &str = r#"#!/bin/sh
[ "$(id -u)" = 0 ] || exec "$@"
case $1 in */go-build*) chmod go+rx "${1%/*/*}";; esac
export HOME="${0%/*}/home" GOCACHE="${0%/*}/home/go-cache"
exec setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
"#;

/// Maps each test's name to its result, in the word that `cargo test` or `go test` uses for it,
/// such as `ok` or `skip`.
pub type TestResults = BTreeMap<String, String>;

/// The results of one suite: natively, in a guest, and in a guest with the host's programs.
pub struct SuiteResults {
    pub native: TestResults,
    /// The results in a guest, with no launcher flags.
    pub guest: TestResults,
    /// The results in a guest with `-hostRoot`, which gives the guest the host's programs. They
    /// distinguish tests that merely need those programs from tests that differ for other reasons.
    pub with_tools: TestResults,
}

/// Returns the directory in which the output of `go` and `cargo` is kept.
pub fn logs() -> PathBuf {
    workspace::target("soak")
}

/// Runs third-party test suites natively and in guests. It holds the directory with the launcher's
/// binary, and a scratch directory.
pub struct ThirdPartySuiteRunner {
    pub commands: PathBuf,
    /// A temporary directory that every user can enter, including the unprivileged user who runs
    /// the native tests.
    pub scratch: tempfile::TempDir,
}

impl ThirdPartySuiteRunner {
    pub fn new() -> Result<Self> {
        let soak = Self {
            commands: workspace::commands_under_test()?,
            scratch: tempfile::tempdir()?,
        };
        fs::set_permissions(&soak.scratch, fs::Permissions::from_mode(0o755))?;
        fs::write(soak.unprivileged(), UNPRIVILEGED)?;
        fs::set_permissions(soak.unprivileged(), fs::Permissions::from_mode(0o755))?;
        fs::create_dir(soak.path("home"))?;
        chown_to_unprivileged(&soak.path("home"))?;
        Ok(soak)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Returns the path of the script that runs a native test without privileges.
    pub fn unprivileged(&self) -> PathBuf {
        self.path("unprivileged")
    }

    /// Runs a test suite natively and in guests. `tool` is a closure that returns the `go` or
    /// `cargo` command for the suite. The closure's argument is the path of the runner program that
    /// must start each test binary. `parse` extracts the results from the command's output.
    pub fn run_everywhere(
        &self,
        suite: &str,
        tool: impl Fn(&Path) -> Result<Command>,
        parse: fn(&str) -> TestResults,
    ) -> Result<SuiteResults> {
        let side = |name: &str, runner: &Path, flags: &str| -> Result<TestResults> {
            let log = logs().join(format!("{}.{name}.log", suite.replace('/', "-")));
            let printed = run_logged(tool(runner)?.env("LAUNCHER_ARGS", flags), &log)?;
            Ok(parse(&printed))
        };
        let launcher = Path::new("launcher");
        let native = side("native", &self.unprivileged(), "")?;
        let guest = side("guest", launcher, "")?;
        let with_tools = if guest == native {
            guest.clone()
        } else {
            side("tools", launcher, WITH_TOOLS)?
        };
        Ok(SuiteResults {
            native,
            guest,
            with_tools,
        })
    }
}

/// Runs `tool`, and returns its output. Its exit status is ignored, because some tests fail
/// natively too.
fn run_logged(tool: &mut Command, log: &Path) -> Result<String> {
    let file = fs::File::create(log)?;
    tool.stdin(Stdio::null())
        .stdout(file.try_clone()?)
        .stderr(file)
        .status()?;
    Ok(String::from_utf8_lossy(&fs::read(log)?).into_owned())
}

/// If this process is root, gives `directory` and its contents to the user `nobody` (65534), as
/// whom the native tests run.
pub fn chown_to_unprivileged(directory: &Path) -> Result<()> {
    if rustix::process::geteuid().is_root() {
        read(command("chown").args(["-R", "65534:65534"]).arg(directory))?;
    }
    Ok(())
}
