//! The trait for a runner, the component that boots a finished image in an emulator or on a
//! machine.

use super::handler::IoHandler;
use super::verdict::EmulatorEnding;
use crate::error::Result;
use crate::image::context::ImageContext;
use crate::image::format::BootableImage;

/// An emulator or a machine that can boot an image. The default runner starts QEMU.
pub trait EmulatorRunner {
    /// Runs the guest until it ends, `serial` returns
    /// [`IoAction::Shutdown`](super::IoAction::Shutdown), or [`ImageContext::timeout`] has passed.
    ///
    /// # Errors
    ///
    /// Fails if the emulator cannot be started, or fails by itself. A guest that fails is reported
    /// through the returned value instead.
    fn run(
        &self,
        context: &ImageContext,
        image: &BootableImage,
        serial: &mut dyn IoHandler,
    ) -> Result<EmulatorEnding>;
}
