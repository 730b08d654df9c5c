//! Gathering the settings and the parts of a run.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::bootloader::Bootloader;
use super::config::{Config, Dialect, Environment, from_manifests};
use super::context::Context;
use super::format::ImageFormat;
use super::making::Maker;
use super::pipeline::ImageRunner;
use super::project::Project;
use super::run::{Handlers, IoHandler, QemuRunner, RunResult, Runner};
use crate::Accelerator;
use crate::error::{Error, Result};

/// Starts to describe a run.
pub fn builder() -> Builder {
    Builder::default()
}

/// The description of a run.
///
/// Whatever the order of the calls, later ones of these win: the manifests, files and [`Config`]s,
/// the profile, the `CARGO_IMAGE_RUNNER_*` variables, and the other methods. The profile and the
/// variables count only if settings are read from a manifest or a file.
#[derive(Default)]
#[must_use]
pub struct Builder {
    project: Option<Project>,
    root: Option<PathBuf>,

    // The layers of settings, from the weakest to the strongest.
    manifests: Config,
    files: Config,
    environment: Option<Environment>,
    calls: Config,

    executable: Option<PathBuf>,
    extra_args: Vec<OsString>,
    accelerator: Option<Accelerator>,
    test: Option<bool>,
    quiet: bool,
    bootloader: Option<Box<dyn Bootloader>>,
    format: Option<Box<dyn ImageFormat>>,
    runner: Option<Box<dyn Runner>>,
    handlers: Handlers,
}

impl Builder {
    /// Reads the settings of the package that cargo is running, or of the one around the working
    /// directory.
    pub fn from_cargo_metadata(self) -> Result<Self> {
        let project = match &self.root {
            Some(root) => Project::around(root)?,
            None => Project::current()?,
        };
        self.with_project(project, Dialect::Own)
    }

    /// Reads a standalone TOML file.
    pub fn from_config_file(self, path: impl AsRef<Path>) -> Result<Self> {
        self.with_config(Config::from_file(path)?)
            .with_environment()
    }

    /// Adds settings, in the place of a standalone file.
    pub fn with_config(mut self, config: Config) -> Self {
        self.files.overlay(config);
        self
    }

    /// The kernel, UEFI application or ready-made image to boot.
    pub fn executable(mut self, path: impl Into<PathBuf>) -> Self {
        self.executable = Some(path.into());
        self
    }

    /// The directory against which paths are resolved, and in whose `target` the images go.
    pub fn workspace_root(mut self, path: impl Into<PathBuf>) -> Self {
        self.root = Some(path.into());
        self
    }

    /// Adds arguments at the end of QEMU's. An executable that is built on sysinit's harness gets
    /// them itself.
    pub fn extra_args(mut self, args: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.extra_args.extend(args.into_iter().map(Into::into));
        self
    }

    /// The kernel's command line, as `boot.cmdline`.
    pub fn cmdline(self, text: &str) -> Self {
        self.set("boot.cmdline", text)
    }

    /// Chooses between KVM and emulation, as `--accel`. It wins over `runner.qemu.kvm`.
    ///
    /// With [`Accelerator::Kvm`] the guest is never emulated, and the run fails where KVM cannot
    /// serve. It also fails if QEMU's arguments or a `runner.command` contradict the choice. A
    /// [`runner`](Self::runner) of the caller's is not affected.
    pub fn accel(mut self, accelerator: Accelerator) -> Self {
        self.accelerator = Some(accelerator);
        self
    }

    /// Judges the run as a test or not, whatever the executable's path suggests.
    pub fn test(mut self, is_test: bool) -> Self {
        self.test = Some(is_test);
        self
    }

    /// Lets the firmware or QEMU load the executable.
    pub fn no_bootloader(self) -> Self {
        self.set("bootloader.kind", "none")
    }

    /// Boots through GRUB.
    pub fn grub(self) -> Self {
        self.set("bootloader.kind", "grub")
    }

    /// Boots through Limine.
    pub fn limine(self) -> Self {
        self.set("bootloader.kind", "limine")
    }

    /// Boots through a bootloader of the caller's.
    pub fn bootloader(mut self, bootloader: impl Bootloader + 'static) -> Self {
        self.bootloader = Some(Box::new(bootloader));
        self
    }

    /// Makes a directory, which the guest sees as a FAT disk.
    pub fn directory_output(self) -> Self {
        self.set("image.format", "directory")
    }

    /// Makes an ISO image.
    pub fn iso_image(self) -> Self {
        self.set("image.format", "iso")
    }

    /// Makes a FAT image.
    pub fn fat_image(self) -> Self {
        self.set("image.format", "fat")
    }

    /// Makes an image in a format of the caller's.
    pub fn image_format(mut self, format: impl ImageFormat + 'static) -> Self {
        self.format = Some(Box::new(format));
        self
    }

    /// Runs the image in QEMU, which is the default.
    pub fn qemu(self) -> Self {
        self.runner(QemuRunner)
    }

    /// Runs the image with a runner of the caller's.
    pub fn runner(mut self, runner: impl Runner + 'static) -> Self {
        self.runner = Some(Box::new(runner));
        self
    }

    /// Adds a handler of the serial port. With any handler, the port is no longer tied to stdin and
    /// stdout.
    pub fn io_handler(mut self, handler: impl IoHandler + 'static) -> Self {
        self.handlers.push(Box::new(handler));
        self
    }

    /// Checks the description. Nothing is written or run yet.
    pub fn build(self) -> Result<ImageRunner> {
        Ok(ImageRunner {
            context: self.context()?,
            maker: Maker {
                bootloader: self.bootloader,
                format: self.format,
            },
            runner: self.runner.unwrap_or_else(|| Box::new(QemuRunner)),
            handlers: self.handlers,
        })
    }

    /// Makes the image and runs it. A run that does not succeed is an error.
    pub fn run(self) -> Result<()> {
        self.run_with_result()?.into_result()
    }

    /// Makes the image and runs it. A guest that ends badly is not an error.
    pub fn run_with_result(self) -> Result<RunResult> {
        self.build()?.run()
    }

    pub(super) fn with_project(mut self, project: Project, dialect: Dialect) -> Result<Self> {
        self.manifests = from_manifests(&project, dialect)?;
        self.project = Some(project);
        self.with_environment()
    }

    pub(super) fn set(mut self, key: &str, value: &str) -> Self {
        self.calls.set(key, value);
        self
    }

    pub(super) fn quiet(mut self, quiet: bool) -> Self {
        self.quiet = quiet;
        self
    }

    /// All layers, merged.
    pub(super) fn config(&self) -> Result<Config> {
        let mut config = self.manifests.clone();
        config.overlay(self.files.clone());
        if let Some(environment) = &self.environment {
            config.apply(environment)?;
        }
        config.overlay(self.calls.clone());
        Ok(config)
    }

    fn with_environment(mut self) -> Result<Self> {
        self.environment = Some(Environment::read(std::env::vars_os())?);
        Ok(self)
    }

    fn project(&self) -> Result<Project> {
        if let Some(root) = &self.root {
            return Project::around(root)?.rooted_at(root);
        }
        match &self.project {
            Some(project) => Ok(project.clone()),
            None => Project::current(),
        }
    }

    fn context(&self) -> Result<Context> {
        let Some(executable) = &self.executable else {
            let error = Error::new("boot", "an executable", "none was named");
            return Err(error.with_remedy("call `executable`"));
        };
        let mut context = Context::new(self.config()?.settings()?, self.project()?, executable)?;
        self.hand_over_arguments(&mut context);
        if let Some(is_test) = self.test {
            context.is_test = is_test;
        }
        context.accelerator = self.accelerator;
        context.handled = !self.handlers.is_empty();
        context.quiet = self.quiet;
        context.stock_loader = self.bootloader.is_none();
        Ok(context)
    }

    /// Gives the extra arguments to the harness or else to QEMU, and to templates as `ARGS`.
    fn hand_over_arguments(&self, context: &mut Context) {
        if let Some(environment) = &self.environment {
            context.late_args = environment.qemu_args.iter().map(OsString::from).collect();
        }
        match &mut context.harness_args {
            Some(harness_args) => harness_args.extend_from_slice(&self.extra_args),
            None => context
                .late_args
                .extend(super::libtest::for_qemu(&self.extra_args, context.is_test)),
        }
        let line = self.extra_args.join(" ".as_ref());
        let variables = &mut context.settings.variables;
        variables
            .entry("ARGS".into())
            .or_insert(line.to_string_lossy().into_owned());
    }
}
