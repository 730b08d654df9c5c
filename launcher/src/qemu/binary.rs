//! Finding the QEMU for an architecture, and asking it about itself.

use std::io::Read;
use std::io::Seek;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::arch::Arch;
use crate::cache::{Cache, Key, Stamp};
use crate::error::{Context, Error, Result};
use crate::host::{Process, memory_file, search_path};
use crate::version::Version;

/// RHEL and its rebuilds have one QEMU, for the host's architecture, and keep it out of `PATH`.
const RHEL_QEMU: &str = "/usr/libexec/qemu-kvm";

/// A `qemu-system` executable.
#[derive(Clone, Debug)]
pub struct Qemu {
    /// Where it is.
    pub path: PathBuf,
    /// Changes when the executable does.
    pub stamp: Stamp,
}

impl Qemu {
    /// The one that the user `named`, by path or by a name in `PATH`, or else the usual one for
    /// `arch`.
    pub fn find(arch: Arch, named: Option<&Path>) -> Result<Self> {
        let remedy = format!(
            "install QEMU (on Debian and Ubuntu, the package {})",
            arch.traits().qemu_package
        );
        let usual = PathBuf::from(format!("qemu-system-{}", arch.traits().machine_name));
        let name = named.unwrap_or(&usual);
        let path = if name.as_os_str().as_bytes().contains(&b'/') {
            std::path::absolute(name).context("run QEMU", name.display())?
        } else if let Some(path) = search_path(name.as_os_str()) {
            path
        } else if name == usual && arch.is_host() && Path::new(RHEL_QEMU).is_file() {
            RHEL_QEMU.into()
        } else {
            return Err(Error::new("find", name.display(), "it is not in PATH").with_remedy(remedy));
        };
        match path.metadata() {
            Ok(found) => Ok(Self {
                path,
                stamp: Stamp::of(&found),
            }),
            Err(cause) => Err(Error::new("run QEMU", path.display(), cause).with_remedy(remedy)),
        }
    }

    /// The first line of its `--version`.
    pub fn version(&self) -> Result<String> {
        let output = Command::new(&self.path)
            .arg("--version")
            .stdin(Stdio::null())
            .output();
        let output = output.context("run", self.path.display())?;
        match String::from_utf8_lossy(&output.stdout).lines().next() {
            Some(line) if output.status.success() => Ok(line.to_owned()),
            _ => {
                let error = Error::new("run", self.path.display(), output.status.to_string());
                Err(error.quoting(&String::from_utf8_lossy(&output.stderr)))
            }
        }
    }

    /// Whether it was built with 9p. If it will not tell, it is taken to be.
    pub fn has_9p(&self, cache: &Cache) -> bool {
        let key = Key::default().with("QEMU has 9p").with(self.stamp.bytes());
        if let Some(known) = cache.recall(&key) {
            return known;
        }
        let devices = self.ask(&["-device", "help"]);
        let Some(devices) = devices.filter(|devices| devices.contains("name \"")) else {
            return true;
        };
        let has_9p = devices.contains("name \"virtio-9p-");
        cache.remember(&key, &has_9p);
        has_9p
    }

    /// Whether it says that it is older than `version`.
    pub fn is_older_than(&self, version: Version) -> bool {
        let answer = self.ask(&["--version"]).unwrap_or_default();
        answer
            .split_once("version ")
            .is_some_and(|(_, number)| Version::of(number) < version)
    }

    /// What it prints with these `arguments`, if it succeeds.
    fn ask(&self, arguments: &[&str]) -> Option<String> {
        let mut output = memory_file("answer").ok()?;
        let mut command = Command::new(&self.path);
        command
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(output.try_clone().ok()?);
        let status = Process::start(command, &[])
            .ok()?
            .wait(Duration::from_secs(60))?;
        let mut answer = String::new();
        output.rewind().ok()?;
        output.take(1 << 20).read_to_string(&mut answer).ok()?;
        status.success().then_some(answer)
    }
}
