//! Handlers that capture a guest's serial output.

use std::io::Write;

use super::handler::{IoAction, IoHandler};

/// A handler that captures all serial output for
/// [`RunResult::serial`](crate::image::RunResult::serial).
#[derive(Debug, Default)]
pub struct CaptureHandler(Vec<u8>);

impl CaptureHandler {
    /// Returns a handler with an empty buffer.
    pub fn new() -> Self {
        Self::default()
    }
}

impl IoHandler for CaptureHandler {
    fn on_output(&mut self, data: &[u8]) -> IoAction {
        self.0.extend(data);
        IoAction::Continue
    }

    fn take_captured(&mut self) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut self.0))
    }
}

/// A handler that captures all serial output for
/// [`RunResult::serial`](crate::image::RunResult::serial), and also copies the output to a writer
/// as it arrives.
pub struct TeeHandler {
    captured: CaptureHandler,
    copy: Box<dyn Write>,
}

impl TeeHandler {
    /// Returns a handler that copies the output to stdout.
    pub fn new() -> Self {
        Self::to(std::io::stdout())
    }

    /// Returns a handler that copies the output to `writer`.
    pub fn to(writer: impl Write + 'static) -> Self {
        Self {
            captured: CaptureHandler::new(),
            copy: Box::new(writer),
        }
    }
}

impl Default for TeeHandler {
    fn default() -> Self {
        Self::new()
    }
}

impl IoHandler for TeeHandler {
    fn on_output(&mut self, data: &[u8]) -> IoAction {
        // Ignore a closed pipe or any other write error: the captured output is still complete.
        let _ = self.copy.write_all(data).and_then(|()| self.copy.flush());
        self.captured.on_output(data)
    }

    fn take_captured(&mut self) -> Option<Vec<u8>> {
        self.captured.take_captured()
    }
}
