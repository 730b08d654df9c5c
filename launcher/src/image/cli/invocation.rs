//! The result of parsing the command line of `image-runner`.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::Accelerator;
use crate::error::Result;
use crate::image::builder::{Builder, builder};
use crate::image::config::ConfigDialect;
use crate::image::project::CargoProject;

/// A subcommand of `image-runner`, with its file argument.
#[derive(Debug, Default, PartialEq)]
pub enum Subcommand {
    Run(PathBuf),
    Build(PathBuf),
    Check(Option<PathBuf>),
    SuiteReport(Option<PathBuf>),
    Bootimage,
    Clean,
    Version,
    #[default]
    Help,
}

/// The parsed command line of `image-runner`.
#[derive(Debug, Default, PartialEq)]
pub struct ImageCommandLine {
    pub subcommand: Subcommand,
    pub dialect: ConfigDialect,
    pub accelerator: Option<Accelerator>,
    pub configs: Vec<PathBuf>,
    pub grub: bool,
    pub quiet: bool,
    /// The arguments that `image-runner` does not parse itself. They are passed on to QEMU, to the
    /// guest's test harness, or to cargo.
    pub rest: Vec<OsString>,
}

impl ImageCommandLine {
    /// Returns a command line that has only this subcommand, and no options.
    pub fn only(subcommand: Subcommand) -> Self {
        Self {
            subcommand,
            ..Self::default()
        }
    }

    /// Returns a builder with the settings of `project`, overridden by the command line's options.
    pub fn builder(&self, project: CargoProject) -> Result<Builder> {
        let mut builder = builder()
            .with_project(project, self.dialect)?
            .quiet(self.quiet);
        for file in &self.configs {
            builder = builder.from_config_file(file)?;
        }
        if let Some(accelerator) = self.accelerator {
            builder = builder.accel(accelerator);
        }
        if self.grub {
            builder = builder.grub().iso_image();
        }
        Ok(builder)
    }
}
