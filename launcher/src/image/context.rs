//! All that is known about a run before its image is made.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::alarm::Alarm;
use super::config::{BootType, FormatKind, LoaderKind, Settings};
use super::executable::{API_SECTION, Executable, HARNESS_SECTION, Kind};
use super::print::say;
use super::project::Project;
use super::template;
use super::text::read_text;
use crate::Accelerator;
use crate::arch::Arch;
use crate::cache::Cache;
use crate::error::{Context as _, Result};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

/// The executable and the settings of one run, as a bootloader, an image format and a runner see
/// them.
pub struct Context {
    pub(super) settings: Settings,
    pub(super) project: Project,
    pub(super) executable: Executable,
    pub(super) cache: Cache,
    pub(super) loader: LoaderKind,
    /// What `--accel` asks for.
    pub(super) accelerator: Option<Accelerator>,
    /// QEMU's arguments from the environment and the command line.
    pub(super) late_args: Vec<OsString>,
    /// libtest's arguments, if the executable is built on sysinit's harness.
    pub(super) harness_args: Option<Vec<OsString>>,
    /// The end of the time for the harness's current test.
    pub(super) alarm: Alarm,
    /// Whether the serial port belongs to handlers, and not to the terminal.
    pub(super) handled: bool,
    pub(super) quiet: bool,
    pub(super) is_test: bool,
    /// Whether the bootloader is one of this module's.
    pub(super) stock_loader: bool,
    products: PathBuf,
}

impl Context {
    pub(super) fn new(settings: Settings, project: Project, executable: &Path) -> Result<Self> {
        let executable = Executable::open(executable)?;
        if executable.is_foreign() && settings.qemu.is_none() && settings.run_command.is_none() {
            return Err(executable.unbootable(
                "it is not for amd64, arm64 or riscv64",
                "name a QEMU and its machine in `runner.qemu.binary` and `machine`",
            ));
        }
        let loader = match settings.loader {
            None | Some(LoaderKind::Bootimage) if executable.section(API_SECTION).is_some() => {
                LoaderKind::BootloaderApi
            }
            chosen => chosen.unwrap_or(LoaderKind::None),
        };
        let has_harness = executable.section(HARNESS_SECTION).is_some();
        Ok(Self {
            is_test: executable.is_test() || has_harness,
            harness_args: has_harness.then(Vec::new),
            alarm: Alarm::default(),
            products: project.products(),
            cache: Cache::open(None)?,
            accelerator: None,
            late_args: Vec::new(),
            handled: false,
            quiet: false,
            stock_loader: true,
            settings,
            project,
            executable,
            loader,
        })
    }

    /// The absolute path of the executable.
    pub fn executable(&self) -> &Path {
        &self.executable.path
    }

    /// The executable's architecture. For a file that does not say, it is that of the named QEMU,
    /// or else amd64.
    pub fn arch(&self) -> Arch {
        let stated = self.executable.arch.or(self.settings.arch_of_qemu());
        stated.unwrap_or(Arch::Amd64)
    }

    /// Whether the run is judged as a test.
    pub fn is_test(&self) -> bool {
        self.is_test
    }

    /// How long the guest may run. Only tests have a limit.
    pub fn timeout(&self) -> Option<Duration> {
        let limit = self.settings.timeout.unwrap_or(DEFAULT_TIMEOUT);
        self.is_test.then_some(limit)
    }

    /// The firmware that the image is for.
    pub fn boot_type(&self) -> BootType {
        self.settings.boot_type.unwrap_or(self.default_boot_type())
    }

    fn default_boot_type(&self) -> BootType {
        match self.executable.kind {
            Kind::UefiDisk => BootType::Uefi,
            Kind::BiosDisk => BootType::Bios,
            _ if !self.stock_loader => BootType::Uefi,
            _ if self.loader == LoaderKind::Bootimage => BootType::Bios,
            Kind::Cdrom => BootType::Bios,
            // QEMU's `-kernel` goes through the BIOS.
            Kind::Elf | Kind::Flat if self.loader == LoaderKind::None => BootType::Bios,
            _ => BootType::Uefi,
        }
    }

    pub(super) fn format(&self) -> FormatKind {
        let needs_boot_code = self.boot_type() == BootType::Bios && self.loader != LoaderKind::None;
        match self.settings.format {
            Some(chosen) => chosen,
            None if needs_boot_code => FormatKind::Iso,
            None => FormatKind::Directory,
        }
    }

    /// The label of the image's file system.
    pub fn volume_label(&self) -> &str {
        self.settings.volume_label.as_deref().unwrap_or("BOOT")
    }

    /// The directory against which paths in the settings are resolved.
    pub fn workspace_root(&self) -> &Path {
        self.project.root()
    }

    /// The directory of the images. It may not exist yet.
    pub fn output_dir(&self) -> PathBuf {
        self.products.join("output")
    }

    /// A directory for what a bootloader fetches or builds, which `clean` removes. It may not exist
    /// yet.
    pub fn cache_dir(&self) -> PathBuf {
        self.products.join("cache")
    }

    pub(super) fn reports_dir(&self) -> PathBuf {
        self.products.join("reports")
    }

    /// The bootloader's `config-file` with its variables filled in, if the settings name one.
    pub fn config_file(&self) -> Result<Option<String>> {
        let Some(path) = &self.settings.config_file else {
            return Ok(None);
        };
        Ok(Some(self.expand_file(&self.project.resolve(path))?))
    }

    /// `text` with its template variables filled in.
    pub fn expand(&self, text: &str) -> Result<String> {
        template::expand(text, &self.variables()).context("fill in", "a template")
    }

    pub(super) fn expand_file(&self, path: &Path) -> Result<String> {
        let text = read_text(path)?.replace("\r\n", "\n");
        template::expand(&text, &self.variables()).context("fill in", path.display())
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

    /// Tells of a step that takes long, if someone is watching.
    pub(super) fn progress(&self, step: impl Display) {
        if std::io::stderr().is_terminal() && !self.quiet {
            say(step);
        } else {
            self.trace(step);
        }
    }

    /// Tells of a step, if `verbose` is set.
    pub(super) fn trace(&self, step: impl Display) {
        if self.settings.verbose == Some(true) && !self.quiet {
            say(step);
        }
    }
}
