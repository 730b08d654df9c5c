//! Makes a bootable image from a bare-metal executable, boots it in QEMU, and judges the result.
//!
//! This is the library behind the `image-runner` command. Start at [`builder()`].
//!
//! # Booting a kernel
//!
//! This example boots a Multiboot kernel through GRUB, logs in on the serial port, and passes as
//! soon as the kernel prints its prompt:
//!
//! ```no_run
//! use sysinit_launcher::image::{self, CaptureHandler, Config, PatternResponder};
//!
//! let responder = PatternResponder::new()
//!     .on_pattern("login:", "root\n")
//!     .pass_on("# ")
//!     .fail_on("panicked");
//! let result = image::builder()
//!     .with_config(Config::from_toml_str("boot.type = 'bios'\ntest.timeout = 30")?)
//!     .executable("target/x86_64-unknown-none/debug/kernel")
//!     .grub()
//!     .test(true)
//!     .io_handler(responder)
//!     .io_handler(CaptureHandler::new())
//!     .run_with_result()?;
//!
//! let serial = String::from_utf8_lossy(result.serial().unwrap_or_default());
//! assert!(result.success(), "{result}:\n{serial}");
//! # Ok::<(), sysinit_launcher::Error>(())
//! ```
//!
//! The call writes an ISO image below `target/image-runner/output`, and later calls reuse the image
//! until the kernel or the settings change. `.test(true)` gives the run a timeout, so a kernel that
//! hangs fails after 30 seconds.
//!
//! There are two kinds of failure. An `Err` means that the image could not be made or booted, for
//! example because GRUB is not installed. A guest that panics or hangs is an `Ok` whose
//! [`RunResult::success`] is false. [`Builder::run`] turns both kinds into an `Err`.
//!
//! To use the settings in `[package.metadata.image-runner]` as the command does, call
//! [`Builder::from_cargo_metadata`].
//!
//! # Replacing a component
//!
//! Each component of a run is a trait that you can implement, and receives the executable and the
//! settings as an [`ImageContext`]:
//!
//! | Trait | Does | Set it with |
//! |---|---|---|
//! | [`Bootloader`] | Lists the [`ImageFiles`] | [`Builder::bootloader`] |
//! | [`ImageFormat`] | Writes the files as a [`BootableImage`] | [`Builder::image_format`] |
//! | [`EmulatorRunner`] | Boots the image, and returns an [`EmulatorEnding`] | [`Builder::runner`] |
//!
//! This bootloader puts a UEFI application of your own in front of the kernel:
//!
//! ```no_run
//! use sysinit_launcher::Result;
//! use sysinit_launcher::image::{self, Bootloader, ImageContext, ImageFiles, ImageMedium};
//!
//! struct MyLoader;
//!
//! impl Bootloader for MyLoader {
//!     fn files(&self, context: &ImageContext, _: ImageMedium) -> Result<ImageFiles> {
//!         let mut files = ImageFiles::new();
//!         files.add("EFI/BOOT/BOOTX64.EFI", context.workspace_root().join("loader.efi"))?;
//!         files.add("kernel", context.executable())?;
//!         files.add_bytes("loader.conf", context.expand("cmdline={{CMDLINE}}")?)?;
//!         Ok(files)
//!     }
//! }
//!
//! let image = image::builder()
//!     .executable("target/x86_64-unknown-none/debug/kernel")
//!     .bootloader(MyLoader)
//!     .fat_image()
//!     .build()?
//!     .build_image()?;
//! println!("{}", image.path().display());
//! # Ok::<(), sysinit_launcher::Error>(())
//! ```

// The inputs of a run: its settings, the executable to boot, and the cargo project.
mod config;
mod context;
mod executable;
mod project;

// The replaceable components. Each module has a trait and its built-in implementations.
mod bootloader;
mod format;
mod run;

// The library's builder and the command line, and the code that drives the components above.
mod builder;
mod cli;
mod harness;
mod libtest;
mod maker;
mod pipeline;

// Utilities that the modules above share.
mod files;
mod print;
mod spelling;
mod store;
mod template;
mod test_deadline;
mod text;
mod tool;

#[cfg(test)]
mod fixture;
#[cfg(test)]
mod tests;

use std::fmt::Display;

pub use bootloader::Bootloader;
pub use builder::{Builder, builder};
#[doc(hidden)]
pub use cli::main;
pub use config::{BootType, Config};
pub use context::ImageContext;
pub use files::ImageFiles;
pub use format::{BootableImage, ImageFormat, ImageMedium};
pub use pipeline::ImageRunner;
pub use run::{
    CaptureHandler, EmulatorEnding, EmulatorRunner, IoAction, IoHandler, PatternResponder,
    RunResult, TeeHandler,
};
// Shorter aliases for the types that are exported above. They are kept because existing users of
// the library rely on them.
#[doc(no_inline)]
pub use self::{
    BootableImage as Image, EmulatorEnding as Ending, EmulatorRunner as Runner,
    ImageContext as Context, ImageFiles as Files, ImageMedium as Medium,
};

use crate::error::Error;

/// Returns the error "cannot ACTION OBJECT: CAUSE", for implementations of this module's traits.
pub fn error(action: &str, object: impl Display, cause: impl Display) -> Error {
    Error::new(action, object, cause.to_string())
}
