//! One run from start to end: make the image, boot it, and judge the result.

use super::context::ImageContext;
use super::format::BootableImage;
use super::harness::SuiteTracker;
use super::maker::ImageAssembler;
use super::run::{EmulatorRunner, HandlerList, RunResult};
use super::store::InUsePolicy;
use crate::error::Result;

/// A validated run that is ready to make its image and boot it.
/// [`Builder::build`](super::Builder::build) returns it.
pub struct ImageRunner {
    pub(super) context: ImageContext,
    pub(super) maker: ImageAssembler,
    pub(super) runner: Box<dyn EmulatorRunner>,
    pub(super) handlers: HandlerList,
}

impl ImageRunner {
    /// Returns the executable and the settings of this run.
    pub fn context(&self) -> &ImageContext {
        &self.context
    }

    /// Makes the image, unless it is up to date.
    ///
    /// # Errors
    ///
    /// Fails if the bootloader cannot boot the executable, if a tool or an input file is missing,
    /// if a tool fails, or if the image cannot be written.
    pub fn build_image(&self) -> Result<BootableImage> {
        Ok(self.maker.make(&self.context, InUsePolicy::Replace)?.image)
    }

    /// Makes the image, unless it is up to date, boots it, and returns how the guest ended.
    ///
    /// # Errors
    ///
    /// Fails for the same reasons as [`build_image`](Self::build_image). It also fails if QEMU or
    /// the firmware is missing, if QEMU itself fails, if the requested accelerator is unavailable,
    /// or if a test's `success-exit-code` is 0. A guest that fails or times out is not an error.
    pub fn run(self) -> Result<RunResult> {
        let Self {
            mut context,
            maker,
            runner,
            mut handlers,
        } = self;
        let success_code = RunResult::success_code(&context)?;
        let prepared = maker.make(&context, InUsePolicy::BuildPrivateCopy)?;
        if let Some(args) = context.harness_args.clone() {
            let mut tracker = SuiteTracker::attach(&mut context, &args, handlers)?;
            let ending = runner.run(&context, &prepared.image, &mut tracker)?;
            tracker.finish(&context, RunResult::new(&context, ending, success_code))
        } else {
            let ending = runner.run(&context, &prepared.image, &mut handlers)?;
            Ok(handlers.finish(RunResult::new(&context, ending, success_code)))
        }
    }
}
