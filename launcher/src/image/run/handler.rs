//! The interface for reading a guest's serial port and responding to it.

use super::verdict::{OutputVerdict, RunResult};

/// What an [`IoHandler`] asks the runner to do after it has seen some output.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoAction {
    /// Keep running the guest.
    Continue,
    /// Send these bytes to the guest's serial port.
    SendInput(Vec<u8>),
    /// Stop the guest.
    Shutdown,
}

impl IoAction {
    /// Combines two actions. Inputs are concatenated, and a shutdown overrides everything else.
    pub(in crate::image) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Shutdown, _) | (_, Self::Shutdown) => Self::Shutdown,
            (Self::SendInput(first), Self::SendInput(second)) => {
                Self::SendInput([first, second].concat())
            }
            (Self::Continue, action) | (action, Self::Continue) => action,
        }
    }
}

/// A handler that reads a guest's serial output. It can send input, stop the guest, and decide
/// whether the run passed.
pub trait IoHandler {
    /// Receives the next bytes of serial output, which may end in the middle of a line or of a
    /// character.
    fn on_output(&mut self, data: &[u8]) -> IoAction;

    /// Receives the next bytes of the emulator's stderr, which are also copied to this process's
    /// stderr.
    fn on_stderr(&mut self, data: &[u8]) {
        let _ = data;
    }

    /// Returns `Some(true)` if the output showed a pass, and `Some(false)` if it showed a failure.
    /// It is called once, after the guest has ended.
    ///
    /// A verdict overrides the exit status. One handler's failure overrides another handler's pass,
    /// and no verdict turns a timeout into a pass.
    fn verdict(&mut self) -> Option<bool> {
        None
    }

    /// Returns the output for [`RunResult::serial`]. It is called at most once, after the guest has
    /// ended.
    fn take_captured(&mut self) -> Option<Vec<u8>> {
        None
    }
}

/// All handlers of a run's serial port. The list is itself an [`IoHandler`], which forwards each
/// call to every handler in the list.
#[derive(Default)]
pub struct HandlerList(Vec<Box<dyn IoHandler>>);

impl HandlerList {
    pub fn push(&mut self, handler: Box<dyn IoHandler>) {
        self.0.push(handler);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the handlers' verdicts and their captured output to `result`.
    pub fn finish(mut self, mut result: RunResult) -> RunResult {
        for handler in &mut self.0 {
            if let Some(passed) = handler.verdict() {
                result.record_verdict(OutputVerdict::from_passed(passed));
            }
        }
        let mut handlers = self.0.iter_mut();
        result.serial = handlers.find_map(|handler| handler.take_captured());
        result
    }
}

impl IoHandler for HandlerList {
    fn on_output(&mut self, data: &[u8]) -> IoAction {
        let mut action = IoAction::Continue;
        for handler in &mut self.0 {
            action = action.and(handler.on_output(data));
        }
        action
    }

    fn on_stderr(&mut self, data: &[u8]) {
        for handler in &mut self.0 {
            handler.on_stderr(data);
        }
    }
}
