//! The library's entry point, which collects the settings and the components of a run.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::bootloader::Bootloader;
use super::config::{Config, ConfigDialect, EnvOverrides, from_manifests};
use super::context::ImageContext;
use super::executable::Executable;
use super::format::ImageFormat;
use super::maker::ImageAssembler;
use super::pipeline::ImageRunner;
use super::project::CargoProject;
use super::run::{EmulatorRunner, HandlerList, IoHandler, QemuRunner, RunResult};
use crate::Accelerator;
use crate::cache::Cache;
use crate::error::{Error, Result};

/// Returns a [`Builder`] with the default settings.
pub fn builder() -> Builder {
    Builder::default()
}

/// Configures how an executable is made into an image and booted.
///
/// Settings come from these sources, and a later source overrides an earlier one regardless of the
/// order of the calls: the Cargo manifests, files and [`Config`]s, the selected profile, the
/// `CARGO_IMAGE_RUNNER_*` variables, and the builder's other methods. The profile and the variables
/// apply only after [`from_cargo_metadata`](Self::from_cargo_metadata) or
/// [`from_config_file`](Self::from_config_file).
#[derive(Default)]
#[must_use]
pub struct Builder {
    project: Option<CargoProject>,
    root: Option<PathBuf>,

    // The next four fields each hold the settings from one kind of source, from the lowest
    // precedence to the highest. `calls` holds what this builder's methods have set.
    manifests: Config,
    files: Config,
    environment: Option<EnvOverrides>,
    calls: Config,

    executable: Option<PathBuf>,
    extra_args: Vec<OsString>,
    accelerator: Option<Accelerator>,
    test: Option<bool>,
    quiet: bool,
    bootloader: Option<Box<dyn Bootloader>>,
    format: Option<Box<dyn ImageFormat>>,
    runner: Option<Box<dyn EmulatorRunner>>,
    handlers: HandlerList,
}

impl Builder {
    /// Reads the settings of the package that cargo is running, or else of the package that
    /// contains the working directory.
    ///
    /// # Errors
    ///
    /// Fails if a manifest cannot be read or parsed, or if a manifest or a `CARGO_IMAGE_RUNNER_*`
    /// variable has an unknown key or an invalid value.
    pub fn from_cargo_metadata(self) -> Result<Self> {
        let project = match &self.root {
            Some(root) => CargoProject::around(root)?,
            None => CargoProject::current()?,
        };
        self.with_project(project, ConfigDialect::Native)
    }

    /// Reads settings from a standalone TOML file.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read or parsed, or if the file or a `CARGO_IMAGE_RUNNER_*`
    /// variable has an unknown key or an invalid value.
    pub fn from_config_file(self, path: impl AsRef<Path>) -> Result<Self> {
        self.with_config(Config::from_file(path)?)
            .with_environment()
    }

    /// Adds the settings in `config`. They have the same precedence as settings that
    /// [`from_config_file`](Self::from_config_file) reads.
    pub fn with_config(mut self, config: Config) -> Self {
        self.files.overlay(config);
        self
    }

    /// Sets the kernel, UEFI application or ready-made image to boot.
    pub fn executable(mut self, path: impl Into<PathBuf>) -> Self {
        self.executable = Some(path.into());
        self
    }

    /// Sets the project's root directory. Relative paths in the settings are resolved against this
    /// directory, and images are written below its `target` subdirectory.
    pub fn workspace_root(mut self, path: impl Into<PathBuf>) -> Self {
        self.root = Some(path.into());
        self
    }

    /// Appends arguments to QEMU's command line. If the executable uses sysinit's `no_std` test
    /// harness, the arguments go to that harness instead of QEMU.
    pub fn extra_args(mut self, args: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.extra_args.extend(args.into_iter().map(Into::into));
        self
    }

    /// Sets the kernel's command line, like the key `boot.cmdline`.
    pub fn cmdline(self, text: &str) -> Self {
        self.set("boot.cmdline", text)
    }

    /// Chooses between KVM and emulation, like `--accel`. The choice overrides `runner.qemu.kvm`.
    ///
    /// With [`Accelerator::Kvm`] the guest is never emulated, and the run fails where KVM is
    /// unavailable. The run also fails if QEMU's arguments or a `runner.command` contradict the
    /// choice. A custom [`runner`](Self::runner) is not affected.
    pub fn accel(mut self, accelerator: Accelerator) -> Self {
        self.accelerator = Some(accelerator);
        self
    }

    /// Sets whether the run is judged as a test, which has a timeout and must end with the success
    /// exit code. By default, the run is a test if the executable is at a path where cargo puts
    /// test binaries.
    pub fn test(mut self, is_test: bool) -> Self {
        self.test = Some(is_test);
        self
    }

    /// Boots without a bootloader: the firmware or QEMU loads the executable directly.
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

    /// Boots through a custom bootloader.
    pub fn bootloader(mut self, bootloader: impl Bootloader + 'static) -> Self {
        self.bootloader = Some(Box::new(bootloader));
        self
    }

    /// Writes the image as a directory, which the guest sees as a FAT disk.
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

    /// Writes the image in a custom format.
    pub fn image_format(mut self, format: impl ImageFormat + 'static) -> Self {
        self.format = Some(Box::new(format));
        self
    }

    /// Runs the image in QEMU, which is the default.
    pub fn qemu(self) -> Self {
        self.runner(QemuRunner)
    }

    /// Sets the emulator that will boot the image, in place of QEMU.
    pub fn runner(mut self, runner: impl EmulatorRunner + 'static) -> Self {
        self.runner = Some(Box::new(runner));
        self
    }

    /// Adds a handler that reads the guest's serial output and can send input. Once a run has a
    /// handler, the serial port is no longer connected to this process's stdin and stdout.
    pub fn io_handler(mut self, handler: impl IoHandler + 'static) -> Self {
        self.handlers.push(Box::new(handler));
        self
    }

    /// Validates the settings and reads the executable's headers. No image is written or booted
    /// yet.
    ///
    /// # Errors
    ///
    /// Fails if no executable is set, if the executable is missing, empty or damaged, if its
    /// architecture is unknown and the settings name no QEMU, or if the selected profile is not
    /// defined.
    pub fn build(self) -> Result<ImageRunner> {
        Ok(ImageRunner {
            context: self.context()?,
            maker: ImageAssembler {
                bootloader: self.bootloader,
                format: self.format,
            },
            runner: self.runner.unwrap_or_else(|| Box::new(QemuRunner)),
            handlers: self.handlers,
        })
    }

    /// Makes the image and boots it, and requires the guest to succeed.
    ///
    /// # Errors
    ///
    /// Fails for the same reasons as [`run_with_result`](Self::run_with_result). A guest that fails
    /// or times out is also an error, of the kind [`ErrorKind::Guest`](crate::ErrorKind::Guest).
    pub fn run(self) -> Result<()> {
        self.run_with_result()?.into_result()
    }

    /// Makes the image and boots it, and returns how the guest ended.
    ///
    /// # Errors
    ///
    /// Fails for the same reasons as [`build`](Self::build) and [`ImageRunner::run`]. A guest that
    /// fails or times out is not an error.
    pub fn run_with_result(self) -> Result<RunResult> {
        self.build()?.run()
    }

    pub(super) fn with_project(
        mut self,
        project: CargoProject,
        dialect: ConfigDialect,
    ) -> Result<Self> {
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

    /// Merges the settings from all sources into one [`Config`], in order of precedence.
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
        self.environment = Some(EnvOverrides::read(std::env::vars_os())?);
        Ok(self)
    }

    fn project(&self) -> Result<CargoProject> {
        if let Some(root) = &self.root {
            return CargoProject::around(root)?.rooted_at(root);
        }
        match &self.project {
            Some(project) => Ok(project.clone()),
            None => CargoProject::current(),
        }
    }

    fn context(&self) -> Result<ImageContext> {
        let Some(executable) = &self.executable else {
            let error = Error::new("boot", "an executable", "none was named");
            return Err(error.with_remedy("call `executable`"));
        };
        let mut context = ImageContext::new(
            self.config()?.settings()?,
            self.project()?,
            Executable::open(executable)?,
            Cache::open(None)?,
        )?;
        self.route_extra_args(&mut context);
        if let Some(is_test) = self.test {
            context.is_test = is_test;
        }
        context.accelerator = self.accelerator;
        context.has_serial_handlers = !self.handlers.is_empty();
        context.quiet = self.quiet;
        context.has_builtin_bootloader = self.bootloader.is_none();
        Ok(context)
    }

    /// Decides who receives the arguments from [`Self::extra_args`]. If the executable uses
    /// sysinit's test harness, they go to that harness, and otherwise to QEMU. Also sets the
    /// template variable `ARGS`.
    fn route_extra_args(&self, context: &mut ImageContext) {
        if let Some(environment) = &self.environment {
            context.trailing_qemu_args = environment.qemu_args.iter().map(OsString::from).collect();
        }
        match &mut context.harness_args {
            Some(harness_args) => harness_args.extend_from_slice(&self.extra_args),
            None => context
                .trailing_qemu_args
                .extend(super::libtest::for_qemu(&self.extra_args, context.is_test)),
        }
        let line = self.extra_args.join(" ".as_ref());
        let variables = &mut context.settings.variables;
        variables
            .entry("ARGS".into())
            .or_insert(line.to_string_lossy().into_owned());
    }
}
