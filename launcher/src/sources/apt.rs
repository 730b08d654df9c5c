//! Downloading Debian packages for any architecture through apt, with its signature check, and
//! without root privileges.
//!
//! apt uses the host's proxy settings and credentials, but gets a private state directory, so the
//! system's package lists stay unchanged.

use std::ffi::OsString;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use super::mirror::debian_mirror;
use crate::arch::Arch;
use crate::cancel;
use crate::error::{Context, Error, Result};
use crate::host::ScratchDir;
use crate::host::distribution::Distribution;
use crate::host::{ProcessBuilder, entries_of, owner_fs, search_path};
use crate::journal::{Event, Journal};

const KEYRINGS: [&str; 2] = [
    "/usr/share/keyrings/debian-archive-keyring.gpg",
    "/usr/share/keyrings/debian-archive-keyring.pgp",
];

/// The launcher's apt configuration. It turns off the host's apt hooks, because they would change
/// the system's state. It also turns off the download of optional indexes, because they are large.
const CONFIGURATION: &str = r#"
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear APT::Architectures;
#clear APT::Default-Release;
#clear Acquire::IndexTargets::deb::DEP-11;
#clear Acquire::IndexTargets::deb::DEP-11-icons-small;
#clear Acquire::IndexTargets::deb::DEP-11-icons;
#clear Acquire::IndexTargets::deb::CNF;
#clear Acquire::IndexTargets::deb::Contents-deb;
Acquire::Languages "none";
Acquire::Retries "2";
Dir::Cache::pkgcache "pkgcache.bin";
"#;

/// The maximum number of packages whose dependencies are followed.
const MAX_PACKAGES: usize = 16;

/// The apt repository from which packages are downloaded.
#[derive(Clone, Copy)]
pub enum AptRepository<'a> {
    /// A suite, such as `trixie`, on a Debian mirror.
    Debian { suite: &'a str },
    /// The repositories in the host's own apt configuration.
    HostSources,
}

/// A function that is given the name of a dependency, and returns whether to download that package
/// too.
type PackageFilter = fn(&str) -> bool;

/// A private apt environment that holds the package lists of one repository.
pub struct AptEnvironment<'a> {
    /// The directory of apt's lists, cache and downloads.
    state: ScratchDir,
    /// The command-line options that point apt at `state`.
    options: Vec<OsString>,
    journal: &'a Journal,
    /// A description of what is being fetched, for messages.
    description: String,
    /// The error of `apt-get update`, if it failed. It is reported only if a package is then
    /// missing.
    failed_update: Option<Error>,
}

impl<'a> AptEnvironment<'a> {
    /// Creates the environment, and downloads the package lists of `repository` for `arch`.
    pub fn open(
        repository: AptRepository<'_>,
        arch: Arch,
        description: &str,
        journal: &'a Journal,
    ) -> Result<Self> {
        if search_path("apt-get".as_ref()).is_none() {
            let error = Error::new("fetch", description, "apt-get is not installed");
            return Err(error.with_remedy(Distribution::of_host().remedy_without_apt(arch)));
        }
        let mut apt = Self {
            state: ScratchDir::new()?,
            options: Vec::new(),
            journal,
            description: description.into(),
            failed_update: None,
        };
        apt.make_state(arch)?;
        match repository {
            AptRepository::Debian { suite } => {
                apt.use_debian(suite)?;
                let update = ["update", "-q", "-oAPT::Update::Error-Mode=any"];
                let remedy = "check the suite's name, and the mirror (LAUNCHER_DEBIAN_MIRROR)";
                apt.run("apt-get", &update, "lists")
                    .map_err(|error| error.with_remedy(remedy))?;
            }
            AptRepository::HostSources => {
                // A failure is not fatal yet, since one of the host's repositories may lack this
                // architecture.
                let update = ["update", "-qq", "-oAPT::Update::Error-Mode=any"];
                apt.failed_update = apt.run("apt-get", &update, "lists").err();
            }
        }
        Ok(apt)
    }

    /// Downloads `package`, and those of its direct and indirect dependencies for which the filter
    /// `wanted` returns `true`. Returns the paths of their files.
    pub fn download(&self, package: &str, wanted: PackageFilter) -> Result<Vec<PathBuf>> {
        self.download_all(&self.with_dependencies(package, wanted)?)
    }

    /// Returns a list of package names: first `package`, and then those of its direct and indirect
    /// dependencies for which the filter `wanted` returns `true`.
    pub fn with_dependencies(&self, package: &str, wanted: PackageFilter) -> Result<Vec<String>> {
        let mut names = vec![package.to_owned()];
        for index in 0..MAX_PACKAGES {
            let Some(name) = names.get(index) else { break };
            for needed in self.dependencies(name)? {
                if wanted(&needed) && !names.contains(&needed) {
                    names.push(needed);
                }
            }
        }
        Ok(names)
    }

    /// Returns a line of text for each package in `names`. The line holds the name, size and hash
    /// of the package's `.deb` file, and so identifies the version.
    pub fn versions(&self, names: &[String]) -> Result<Vec<String>> {
        let mut arguments = vec!["download", "-qq", "--print-uris"];
        arguments.extend(names.iter().map(String::as_str));
        let listing = self.run("apt-get", &arguments, "packages")?;
        let after_address = |line: &str| Some(line.split_once("' ")?.1.to_owned());
        let versions: Vec<String> = listing.lines().filter_map(after_address).collect();
        if versions.len() != names.len() {
            return Err(Error::new(
                "fetch",
                &self.description,
                "apt-get does not name its files",
            ));
        }
        Ok(versions)
    }

    /// Downloads the packages `names`, and returns the sorted paths of their files.
    pub fn download_all(&self, names: &[String]) -> Result<Vec<PathBuf>> {
        let mut arguments = vec!["download", "-q"];
        arguments.extend(names.iter().map(String::as_str));
        self.run("apt-get", &arguments, "packages")?;
        let mut files: Vec<PathBuf> = entries_of(&self.path("packages"))
            .map(|item| item.path())
            .collect();
        files.sort();
        Ok(files)
    }

    /// Returns the direct dependencies of `package`. Of alternatives such as `a | b`, only the
    /// first is returned.
    fn dependencies(&self, package: &str) -> Result<Vec<String>> {
        let arguments = [
            "depends",
            "-oAPT::Cmd::Pattern-Only=true",
            "-oAPT::Cache::ShowOnlyFirstOr=true",
            package,
        ];
        let remedy = format!("check that the source has a package {package} for this architecture");
        let listing = match self.run("apt-cache", &arguments, "packages") {
            Ok(listing) => listing,
            Err(unknown) => {
                let cause = self.failed_update.clone().unwrap_or(unknown);
                return Err(cause.with_remedy(remedy));
            }
        };
        let lines = listing
            .lines()
            .map(|line| line.trim_start_matches([' ', '|']));
        Ok(lines
            .filter_map(|line| line.strip_prefix("Depends: "))
            .map(String::from)
            .collect())
    }

    /// Fills the private state directory, and sets the options that make apt use it.
    fn make_state(&mut self, arch: Arch) -> Result<()> {
        for directory in [
            "lists/partial",
            "cache/archives/partial",
            "packages",
            "none",
        ] {
            owner_fs::create_dir_all(&self.path(directory))
                .context("write", self.state.path().display())?;
        }
        self.write("status", "")?;
        let architectures =
            format!("APT::Architecture \"{arch}\";\nAPT::Architectures {{ \"{arch}\"; }};\n");
        self.write("apt.conf", &format!("{CONFIGURATION}{architectures}"))?;
        self.options = vec!["-c".into(), self.path("apt.conf").into()];
        self.redirect("Dir::State::Lists", "lists");
        self.redirect("Dir::State::Status", "status");
        self.redirect("Dir::Cache", "cache");
        Ok(())
    }

    /// Replaces the host's repositories with `suite` on the Debian mirror.
    fn use_debian(&mut self, suite: &str) -> Result<()> {
        let Some(keyring) = KEYRINGS.iter().find(|keyring| Path::new(keyring).exists()) else {
            let error = Error::new("fetch", &self.description, "Debian's keyring is missing");
            return Err(error.with_remedy("install the package debian-archive-keyring"));
        };
        let mirror = debian_mirror()?;
        self.write(
            "sources.list",
            &format!("deb [signed-by={keyring}] {mirror} {suite} main\n"),
        )?;
        self.redirect("Dir::Etc::SourceList", "sources.list");
        self.redirect("Dir::Etc::SourceParts", "none");
        self.redirect("Dir::Etc::PreferencesParts", "none");
        Ok(())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.state.path().join(name)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        owner_fs::write(&self.path(name), text).context("write", self.state.path().display())
    }

    /// Makes apt use a path in the private state directory instead of a system path. `setting` is
    /// the apt option to set, and `name` is the path relative to the state directory.
    fn redirect(&mut self, setting: &str, name: &str) {
        let mut option = OsString::from(format!("-o{setting}="));
        option.push(self.path(name));
        self.options.push(option);
    }

    /// Runs `program`, such as `apt-get`, and returns its stdout. The program runs in
    /// `download_directory`, a subdirectory of apt's private state directory. While the program
    /// runs, the size of `download_directory` is shown to the user as progress.
    fn run(&self, program: &str, arguments: &[&str], download_directory: &str) -> Result<String> {
        let log = self.path("output");
        let download_directory = self.path(download_directory);
        let mut command = Command::new(program);
        command
            .args(&self.options)
            .args(arguments)
            .current_dir(&download_directory)
            .env("LC_ALL", "C");
        command
            .stdin(Stdio::null())
            .stdout(owner_fs::create_file(&log).context("write", log.display())?);
        use_default_umask(&mut command);
        let mut process = ProcessBuilder::new(&mut command)
            .spawn()
            .context("run", program)?;
        let status = loop {
            let files = entries_of(&download_directory).filter_map(|item| item.metadata().ok());
            let megabytes = files.map(|metadata| metadata.len()).sum::<u64>() / 1_000_000;
            let progress = format!("fetching {}: {megabytes} MB", self.description);
            self.journal.emit(Event::Progress(&progress));
            if let Some(status) = process.wait(Duration::from_millis(200)) {
                break Ok(status);
            }
            if let Err(cancelled) = cancel::check() {
                break Err(cancelled);
            }
        };
        self.journal.emit(Event::ProgressEnded);
        if !status?.success() {
            let cause = format!("{program} {} failed", arguments[0]);
            return Err(
                Error::new("fetch", &self.description, cause).quoting(&process.stderr.text())
            );
        }
        fs::read_to_string(&log).context("read", log.display())
    }
}

/// Makes `command` run with the umask 022, so that apt can read the files that it creates. That
/// umask exposes nothing to other users, because the files are in a private directory.
#[allow(unsafe_code)]
fn use_default_umask(command: &mut Command) {
    let set_umask = || {
        rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o022));
        Ok(())
    };
    // SAFETY: `set_umask` makes one system call, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(set_umask) };
}

/// Downloads `package` from the Debian `suite` into `directory`, together with those of its
/// dependencies that `wanted` accepts. Returns the paths of the `.deb` files.
pub fn download_packages(
    suite: &str,
    arch: Arch,
    package: &str,
    wanted: PackageFilter,
    directory: &Path,
) -> Result<Vec<PathBuf>> {
    let journal = Journal::new(None);
    let apt = AptEnvironment::open(AptRepository::Debian { suite }, arch, suite, &journal)?;
    let mut copies = Vec::new();
    for file in apt.download(package, wanted)? {
        let copy = directory.join(file.file_name().unwrap_or_default());
        fs::copy(&file, &copy).context("write", copy.display())?;
        copies.push(copy);
    }
    Ok(copies)
}
