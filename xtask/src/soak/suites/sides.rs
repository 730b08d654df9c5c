//! Running a suite natively without privileges, and in a guest.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Result;

use crate::workspace::{self, command, read};

/// Some of Go's tests build programs, and without the host's cache would compile the runtime under
/// emulation.
const WITH_TOOLS: &str = "-hostRoot -env GOCACHE";

/// Gives up root's privileges. Go builds in a directory that only its owner can enter.
const UNPRIVILEGED: &str = r#"#!/bin/sh
[ "$(id -u)" = 0 ] || exec "$@"
case $1 in */go-build*) chmod go+rx "${1%/*/*}";; esac
export HOME="${0%/*}/home" GOCACHE="${0%/*}/home/go-cache"
exec setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
"#;

/// Each test's name, and the tool's word for how it ended.
pub type Verdicts = BTreeMap<String, String>;

pub struct Sides {
    pub native: Verdicts,
    /// With only the runner set.
    pub guest: Verdicts,
    /// With `-hostRoot`, which tells the tests that need the host's programs from those that differ
    /// for other causes.
    pub with_tools: Verdicts,
}

/// Where the tools' output is kept.
pub fn logs() -> PathBuf {
    workspace::target("soak")
}

pub struct Soak {
    pub commands: PathBuf,
    /// A directory that every user can enter.
    pub scratch: tempfile::TempDir,
}

impl Soak {
    pub fn new() -> Result<Self> {
        let soak = Self {
            commands: workspace::commands_under_test()?,
            scratch: tempfile::tempdir()?,
        };
        fs::set_permissions(&soak.scratch, fs::Permissions::from_mode(0o755))?;
        fs::write(soak.unprivileged(), UNPRIVILEGED)?;
        fs::set_permissions(soak.unprivileged(), fs::Permissions::from_mode(0o755))?;
        fs::create_dir(soak.path("home"))?;
        hand_over(&soak.path("home"))?;
        Ok(soak)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// The runner of the native side.
    pub fn unprivileged(&self) -> PathBuf {
        self.path("unprivileged")
    }

    /// Runs a suite on each side. `tool` is given the runner, and `parse` all that the tool
    /// printed.
    pub fn sides(
        &self,
        suite: &str,
        tool: impl Fn(&Path) -> Result<Command>,
        parse: fn(&str) -> Verdicts,
    ) -> Result<Sides> {
        let side = |name: &str, runner: &Path, flags: &str| -> Result<Verdicts> {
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
        Ok(Sides {
            native,
            guest,
            with_tools,
        })
    }
}

/// Gives all that `tool` printed. Tests may fail on every side, so its status says nothing.
fn run_logged(tool: &mut Command, log: &Path) -> Result<String> {
    let file = fs::File::create(log)?;
    tool.stdin(Stdio::null())
        .stdout(file.try_clone()?)
        .stderr(file)
        .status()?;
    Ok(String::from_utf8_lossy(&fs::read(log)?).into_owned())
}

/// Gives `directory` to the user of the native side.
pub fn hand_over(directory: &Path) -> Result<()> {
    if rustix::process::geteuid().is_root() {
        read(command("chown").args(["-R", "65534:65534"]).arg(directory))?;
    }
    Ok(())
}
