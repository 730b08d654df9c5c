//! Runs apt to install packages, or to unpack them in another directory.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::Result;

use crate::workspace::{command, entries, read};

const INSTALL: [&str; 3] = ["install", "-q", "--no-install-recommends"];

/// Updates the host's package lists.
pub fn update() -> Result<()> {
    read(as_root().args(["update", "-qq"]))?;
    Ok(())
}

/// Returns whether `names` can be installed without removing a package.
pub fn fits(names: &[&str]) -> bool {
    let mut apt = command("apt-get");
    apt.args(INSTALL).args(["--simulate", "--no-remove"]);
    read(apt.args(names)).is_ok()
}

/// Installs `names` on this machine.
pub fn install(names: &[&str]) -> Result<()> {
    let mut apt = as_root();
    apt.args(INSTALL).args(["--yes", "--no-remove"]);
    read(apt.args(names))?;
    Ok(())
}

fn as_root() -> Command {
    let is_root = rustix::process::geteuid().is_root();
    let mut apt = command(if is_root { "env" } else { "sudo" });
    apt.args(["DEBIAN_FRONTEND=noninteractive", "apt-get"])
        .stdin(Stdio::null());
    apt
}

/// An apt configuration that only downloads packages, and so needs no privileges.
pub struct AptDownloader {
    options: Vec<String>,
}

impl AptDownloader {
    /// Returns a downloader that uses the host's apt sources. The downloader skips dependencies
    /// that are already installed on the host.
    pub fn of_this_machine() -> Self {
        Self {
            options: Vec::new(),
        }
    }

    /// Returns a downloader that uses only the apt `sources`, and keeps their package lists in the
    /// empty directory `state`. The downloader treats no package as installed, and prefers packages
    /// from the Debian suite `preferred`.
    pub fn isolated(sources: &str, preferred: &str, state: &Path) -> Result<Self> {
        for directory in ["lists/partial", "none"] {
            fs::create_dir_all(state.join(directory))?;
        }
        fs::write(state.join("sources.list"), sources)?;
        fs::write(state.join("status"), "")?;
        let dir_option =
            |key: &str, name: &str| format!("-oDir::{key}={}", state.join(name).display());
        let options = vec![
            dir_option("Etc::SourceList", "sources.list"),
            dir_option("Etc::SourceParts", "none"),
            dir_option("Etc::PreferencesParts", "none"),
            dir_option("State::Lists", "lists"),
            dir_option("State::Status", "status"),
            dir_option("Cache", ""),
            "-oAPT::Update::Error-Mode=any".into(),
        ];
        let mut apt = Self { options };
        read(apt.command().args(["update", "-qq"]))?;
        apt.options
            .push(format!("-oAPT::Default-Release={preferred}"));
        Ok(apt)
    }

    /// Unpacks `names` and their dependencies below `root`.
    pub fn unpack(&self, names: &[&str], root: &Path) -> Result<()> {
        let plan = read(self.command().args(INSTALL).arg("--simulate").args(names))?;
        let wanted = plan.lines().filter_map(planned_package);
        let downloads = tempfile::tempdir()?;
        let mut download = self.command();
        read(
            download
                .arg("download")
                .args(wanted)
                .current_dir(&downloads),
        )?;
        fs::create_dir_all(root)?;
        for package in entries(downloads.path()) {
            read(command("dpkg-deb").arg("-x").arg(package).arg(root))?;
        }
        Ok(())
    }

    fn command(&self) -> Command {
        let mut apt = command("apt-get");
        apt.args(&self.options).env("LC_ALL", "C");
        apt
    }
}

/// Extracts `NAME=VERSION` from a line such as `Inst NAME [OLD] (VERSION Debian:12 [amd64])`.
fn planned_package(line: &str) -> Option<String> {
    let (name, rest) = line.strip_prefix("Inst ")?.split_once(' ')?;
    let (_, rest) = rest.split_once('(')?;
    let (version, _) = rest.split_once(' ')?;
    Some(format!("{name}={version}"))
}
