//! Finding the QEMU executable for an architecture, and querying its version and features.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::arch::Arch;
use crate::cache::{Cache, CacheKey, FileStamp};
use crate::error::{Context, Error, Result};
use crate::host::{ProcessBuilder, search_path};
use crate::version::Version;

/// RHEL and its rebuilds ship one QEMU, for the host's architecture, at this path outside `PATH`.
const RHEL_QEMU: &str = "/usr/libexec/qemu-kvm";

/// How long QEMU may take to print its version or its list of devices.
const QUERY_TIMEOUT: Duration = Duration::from_secs(60);

/// A `qemu-system` executable.
#[derive(Clone, Debug)]
pub struct Qemu {
    /// The absolute path of the executable.
    pub path: PathBuf,
    /// The executable's inode, size and timestamps. They are part of cache keys, so that cached
    /// facts about QEMU are not used after the file has changed.
    pub stamp: FileStamp,
}

impl Qemu {
    /// Finds the QEMU executable. `named` is the user's choice, either a path or a name to look up
    /// in `PATH`. If `named` is `None`, finds the usual QEMU for `arch`.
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
            Ok(metadata) => Ok(Self {
                path,
                stamp: FileStamp::of(&metadata),
            }),
            Err(cause) => Err(Error::new("run QEMU", path.display(), cause).with_remedy(remedy)),
        }
    }

    /// Runs QEMU, and returns the first line that `--version` prints.
    pub fn version_line(&self) -> Result<String> {
        let stdout = self.query(&["--version"])?;
        let line = stdout.lines().next().map(String::from);
        line.ok_or_else(|| Error::new("run", self.path.display(), "it prints no version"))
    }

    /// Returns QEMU's version number, or `None` if QEMU does not report one. The answer is cached,
    /// so QEMU is run only the first time.
    pub fn version(&self, cache: &Cache) -> Option<Version> {
        match cache.load_value::<String>(&self.version_key()) {
            Some(line) => parse_version(&line),
            None => self.refresh_version(cache),
        }
    }

    /// Like [`Self::version`], but always runs QEMU. The cached version can be stale if the
    /// executable is a wrapper script, and the QEMU that it starts has been replaced.
    pub fn refresh_version(&self, cache: &Cache) -> Option<Version> {
        let line = self.version_line().ok()?;
        cache.store_value(&self.version_key(), &line);
        parse_version(&line)
    }

    fn version_key(&self) -> CacheKey {
        CacheKey::default()
            .with("QEMU version")
            .with(self.stamp.bytes())
    }

    /// Returns whether QEMU was built with 9p support. The answer is cached. A QEMU that does not
    /// list its devices is assumed to have 9p.
    pub fn has_9p(&self, cache: &Cache) -> bool {
        let key = CacheKey::default()
            .with("QEMU has 9p")
            .with(self.stamp.bytes());
        if let Some(known) = cache.load_value(&key) {
            return known;
        }
        let devices = self.query(&["-device", "help"]).ok();
        let Some(devices) = devices.filter(|devices| devices.contains("name \"")) else {
            return true;
        };
        let has_9p = devices.contains("name \"virtio-9p-");
        cache.store_value(&key, &has_9p);
        has_9p
    }

    /// Runs QEMU with `arguments`, and returns its stdout. Fails if QEMU fails, or takes longer
    /// than [`QUERY_TIMEOUT`].
    fn query(&self, arguments: &[&str]) -> Result<String> {
        let mut command = Command::new(&self.path);
        command.args(arguments).stdin(Stdio::null());
        let output = ProcessBuilder::new(&mut command)
            .output(Some(QUERY_TIMEOUT))
            .context("run", self.path.display())?;
        if !output.status.success() {
            let error = Error::new("run", self.path.display(), output.status.to_string());
            return Err(error.quoting(&String::from_utf8_lossy(&output.stderr)));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// Returns the number in a line such as `QEMU emulator version 7.2.22 (Debian 1:7.2+dfsg-7)`.
fn parse_version(line: &str) -> Option<Version> {
    let (_, number) = line.split_once("version ")?;
    Some(Version::of(number))
}
