//! Boots an image, and judges how the guest ended.

mod accelerator;
mod arguments;
mod capture;
mod emulator;
mod firmware;
mod handler;
mod interface;
mod qemu;
mod responder;
mod stderr_scanner;
mod supervise;
mod terminal;
mod user_arguments;
mod verdict;

pub(super) use accelerator::AccelInputs;
pub use capture::{CaptureHandler, TeeHandler};
pub(super) use firmware::UefiFirmware;
pub(super) use handler::HandlerList;
pub use handler::{IoAction, IoHandler};
pub use interface::EmulatorRunner;
pub(super) use qemu::QemuRunner;
pub use responder::PatternResponder;
pub(super) use user_arguments::UserQemuArguments;
pub(super) use verdict::OutputVerdict;
pub use verdict::{EmulatorEnding, RunResult};
