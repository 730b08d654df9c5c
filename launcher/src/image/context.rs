//! Everything that is known about a run before its image is made.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::config::{BootType, BootloaderKind, ImageFormatKind, ImageSettings};
use super::executable::{API_SECTION, Executable, ExecutableKind, HARNESS_SECTION};
use super::print::log;
use super::project::CargoProject;
use super::template;
use super::test_deadline::TestDeadline;
use super::text::read_text;
use crate::Accelerator;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::{Context as _, Result};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

/// Everything that is known about one run before its image is made, chiefly the executable to boot
/// and the merged settings. Bootloaders, image formats and runners receive this value.
pub struct ImageContext {
    pub(super) settings: ImageSettings,
    pub(super) project: CargoProject,
    pub(super) executable: Executable,
    pub(super) cache: Cache,
    pub(super) loader: BootloaderKind,
    /// The value of `--accel`, if the option was given.
    pub(super) accelerator: Option<Accelerator>,
    /// QEMU arguments from the environment and the command line. They follow all other arguments.
    pub(super) trailing_qemu_args: Vec<OsString>,
    /// The libtest-style arguments, such as test filters, to pass to the guest. `None` unless the
    /// executable is built on sysinit's test harness.
    pub(super) harness_args: Option<Vec<OsString>>,
    /// The deadline of the single test that the guest's test harness is currently running.
    pub(super) test_deadline: TestDeadline,
    /// Whether the serial port is connected to handlers instead of stdin and stdout.
    pub(super) has_serial_handlers: bool,
    pub(super) quiet: bool,
    pub(super) is_test: bool,
    /// Whether the bootloader is one of image-runner's own, rather than an implementation that a
    /// user of the library has supplied.
    pub(super) has_builtin_bootloader: bool,
    /// The directory `target/image-runner`, which holds image-runner's images and its cache.
    pub(super) runner_dir: PathBuf,
}

impl ImageContext {
    pub(super) fn new(
        settings: ImageSettings,
        project: CargoProject,
        executable: Executable,
        cache: Cache,
    ) -> Result<Self> {
        if executable.is_foreign() && settings.qemu.is_none() && settings.run_command.is_none() {
            return Err(executable.unbootable(
                "it is not for amd64, arm64 or riscv64",
                "name a QEMU and its machine in `runner.qemu.binary` and `machine`",
            ));
        }
        let loader = match settings.loader {
            None | Some(BootloaderKind::Bootimage) if executable.section(API_SECTION).is_some() => {
                BootloaderKind::BootloaderApi
            }
            chosen => chosen.unwrap_or(BootloaderKind::None),
        };
        let has_harness = executable.section(HARNESS_SECTION).is_some();
        Ok(Self {
            is_test: executable.is_test() || has_harness,
            harness_args: has_harness.then(Vec::new),
            test_deadline: TestDeadline::default(),
            runner_dir: project.runner_dir(),
            cache,
            accelerator: None,
            trailing_qemu_args: Vec::new(),
            has_serial_handlers: false,
            quiet: false,
            has_builtin_bootloader: true,
            settings,
            project,
            executable,
            loader,
        })
    }

    /// Returns the absolute path of the executable.
    pub fn executable(&self) -> &Path {
        &self.executable.path
    }

    /// Returns the executable's architecture. If the file's format does not record one, returns the
    /// architecture of the QEMU binary that the settings name, or else amd64.
    pub fn arch(&self) -> Arch {
        let stated = self.executable.arch.or(self.settings.arch_of_qemu());
        stated.unwrap_or(Arch::Amd64)
    }

    /// Returns whether the run is judged as a test, which has a timeout and must end with the
    /// success exit code.
    pub fn is_test(&self) -> bool {
        self.is_test
    }

    /// Returns how long the guest may run. Only tests have a limit.
    pub fn timeout(&self) -> Option<Duration> {
        let limit = self.settings.timeout.unwrap_or(DEFAULT_TIMEOUT);
        self.is_test.then_some(limit)
    }

    /// Returns the firmware that the image is made for.
    pub fn boot_type(&self) -> BootType {
        self.settings.boot_type.unwrap_or(self.default_boot_type())
    }

    fn default_boot_type(&self) -> BootType {
        match self.executable.kind {
            ExecutableKind::UefiDisk => BootType::Uefi,
            ExecutableKind::BiosDisk => BootType::Bios,
            _ if !self.has_builtin_bootloader => BootType::Uefi,
            _ if self.loader == BootloaderKind::Bootimage => BootType::Bios,
            ExecutableKind::Cdrom => BootType::Bios,
            // Without a bootloader, these files are loaded by QEMU's `-kernel`, which boots through
            // the BIOS.
            ExecutableKind::Elf | ExecutableKind::Flat if self.loader == BootloaderKind::None => {
                BootType::Bios
            }
            _ => BootType::Uefi,
        }
    }

    pub(super) fn format(&self) -> ImageFormatKind {
        let needs_boot_code =
            self.boot_type() == BootType::Bios && self.loader != BootloaderKind::None;
        match self.settings.format {
            Some(chosen) => chosen,
            None if needs_boot_code => ImageFormatKind::Iso,
            None => ImageFormatKind::Directory,
        }
    }

    /// Returns the label of the image's file system.
    pub fn volume_label(&self) -> &str {
        self.settings.volume_label.as_deref().unwrap_or("BOOT")
    }

    /// Returns the directory against which relative paths in the settings are resolved.
    pub fn workspace_root(&self) -> &Path {
        self.project.root()
    }

    /// Returns the directory that images are written to. It may not exist yet.
    pub fn output_dir(&self) -> PathBuf {
        self.runner_dir.join("output")
    }

    /// Returns a directory for files that a bootloader fetches or builds. It may not exist yet, and
    /// `image-runner clean` removes it.
    pub fn cache_dir(&self) -> PathBuf {
        self.runner_dir.join("cache")
    }

    pub(super) fn reports_dir(&self) -> PathBuf {
        self.runner_dir.join("reports")
    }

    /// Returns the content of `bootloader.config-file` with its template variables expanded, or
    /// `None` if the key is not set.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read as text, or has a `{{NAME}}` that is not a variable.
    pub fn config_file(&self) -> Result<Option<String>> {
        let Some(path) = &self.settings.config_file else {
            return Ok(None);
        };
        Ok(Some(self.expand_file(&self.project.resolve(path))?))
    }

    /// Returns `text` with its template variables (`{{NAME}}` and `$NAME`) expanded.
    ///
    /// # Errors
    ///
    /// Fails if `text` has a `{{NAME}}` that is not a variable.
    pub fn expand(&self, text: &str) -> Result<String> {
        template::expand(text, &self.variables()).context("expand", "a template")
    }

    pub(super) fn expand_file(&self, path: &Path) -> Result<String> {
        let text = read_text(path)?.replace("\r\n", "\n");
        template::expand(&text, &self.variables()).context("expand", path.display())
    }

    fn variables(&self) -> BTreeMap<String, String> {
        let mut variables = self.settings.variables.clone();
        variables
            .entry("CMDLINE".into())
            .or_insert_with(|| self.settings.cmdline.clone().unwrap_or_default());
        let built_in = [
            ("EXECUTABLE", self.executable.path.display().to_string()),
            ("EXECUTABLE_NAME", self.executable.name.clone()),
            ("WORKSPACE_ROOT", self.project.root().display().to_string()),
            ("OUTPUT_DIR", self.output_dir().display().to_string()),
            ("IS_TEST", u8::from(self.is_test).to_string()),
        ];
        variables.extend(built_in.map(|(name, value)| (name.to_owned(), value)));
        variables
    }

    /// Tells the user that a slow operation, such as building a bootloader, is starting. The
    /// message is printed if stderr is a terminal or the setting `verbose` is on, and never with
    /// `--quiet`.
    pub(super) fn progress(&self, step: impl Display) {
        if std::io::stderr().is_terminal() && !self.quiet {
            log(step);
        } else {
            self.trace(step);
        }
    }

    /// Logs a message about what image-runner is doing. The message is printed only if the setting
    /// `verbose` is on, and never with `--quiet`.
    pub(super) fn trace(&self, step: impl Display) {
        if self.settings.verbose == Some(true) && !self.quiet {
            log(step);
        }
    }
}
