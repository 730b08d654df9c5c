//! From how a guest ended to whether it succeeded.

use std::fmt;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::image::context::Context;

/// What QEMU's `isa-debug-exit` makes of the customary 0x10.
const USUAL_SUCCESS: u8 = 33;
/// The statuses of `timeout`, of a failed Rust test, and of a shell for a signal's number.
const TIMED_OUT: u8 = 124;
const SUITE_FAILED: u8 = 101;
const SIGNALED: u8 = 128;

/// The verdict that a guest's output tells of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Told {
    Pass,
    Failure,
}

impl Told {
    pub fn from_passed(passed: bool) -> Self {
        if passed { Self::Pass } else { Self::Failure }
    }
}

impl fmt::Display for Told {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pass => "pass",
            Self::Failure => "failure",
        })
    }
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The emulator exited with this status.
    Exited(u8),
    /// This signal ended the emulator.
    Signaled(i32),
    /// The timeout ran out.
    TimedOut,
    /// A handler stopped the guest.
    Stopped,
}

/// The verdict on a run. It is displayed as the reason for that verdict.
#[derive(Clone, Debug)]
pub struct RunResult {
    name: String,
    ending: Ending,
    /// For a test, the status that means a pass.
    expected: Option<u8>,
    timeout: Duration,
    /// What the handlers and the harness made of the output. It outweighs the exit status.
    told: Option<Told>,
    /// How a suite of the harness ended, which says more than the ending does.
    suite: Option<String>,
    pub(super) serial: Option<Vec<u8>>,
}

impl RunResult {
    /// The status with which a test passes.
    pub(in crate::image) fn success_code(context: &Context) -> Result<Option<u8>> {
        if !context.is_test {
            return Ok(None);
        }
        let code = context.settings.success_code.unwrap_or(USUAL_SUCCESS);
        if code == 0 {
            let cause = "QEMU also exits with 0 on a triple fault";
            let remedy = "let the kernel write 0x10 to port 0xf4, and set the code to 33";
            return Err(Error::new("use", "the success exit code 0", cause).with_remedy(remedy));
        }
        Ok(Some(code))
    }

    pub(in crate::image) fn new(context: &Context, ending: Ending, expected: Option<u8>) -> Self {
        Self {
            name: context.executable.name.clone(),
            ending,
            expected,
            timeout: context.timeout().unwrap_or_default(),
            told: None,
            suite: None,
            serial: None,
        }
    }

    /// Takes in a verdict. A failure outweighs any pass.
    pub(super) fn hear(&mut self, told: Told) {
        if self.told != Some(Told::Failure) {
            self.told = Some(told);
        }
    }

    /// Adds the harness's verdict, and the reason for it unless a handler has overruled that.
    pub(in crate::image) fn of_suite(mut self, told: Told, reason: String) -> Self {
        self.hear(told);
        if self.told == Some(told) {
            self.suite = Some(reason);
        }
        self
    }

    /// How the run ended.
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// Whether a test passed, or any other run ended well.
    pub fn success(&self) -> bool {
        match (self.ending, self.told) {
            (Ending::TimedOut | Ending::Signaled(_), _) => false,
            (_, Some(told)) => told == Told::Pass,
            (Ending::Stopped, None) => self.expected.is_none(),
            (Ending::Exited(code), None) => code == self.expected.unwrap_or(0),
        }
    }

    /// The exit status that the `image-runner` command gives, which is 0 only for a success.
    pub fn status(&self) -> u8 {
        match self.ending {
            _ if self.success() => 0,
            Ending::Signaled(signal) => SIGNALED | signal as u8,
            Ending::TimedOut => TIMED_OUT,
            _ if self.suite.is_some() => SUITE_FAILED,
            Ending::Exited(code) => code.max(1),
            Ending::Stopped => 1,
        }
    }

    /// The serial output, if a handler captured it.
    pub fn serial(&self) -> Option<&[u8]> {
        self.serial.as_deref()
    }

    /// An error, unless the run was a success.
    pub fn into_result(self) -> Result<()> {
        if self.success() {
            return Ok(());
        }
        Err(Error::new("finish", &self.name, self.to_string()).with_kind(ErrorKind::Guest))
    }
}

impl fmt::Display for RunResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(reason) = &self.suite {
            return f.write_str(reason);
        }
        match (self.ending, self.told) {
            (Ending::TimedOut, _) => {
                let limit = humantime::format_duration(self.timeout);
                write!(f, "it timed out after {limit}")
            }
            (Ending::Signaled(signal), _) => write!(f, "signal {signal} ended QEMU"),
            (_, Some(told)) => write!(f, "its output tells of a {told}"),
            (Ending::Stopped, None) => write!(f, "a handler stopped it"),
            (Ending::Exited(code), None) => match self.expected {
                Some(pass) if code == 0 => write!(
                    f,
                    "it reset (as on a triple fault) or powered off, and did not exit with {pass}"
                ),
                Some(pass) if code != pass => write!(f, "it exited with {code}, not {pass}"),
                _ => write!(f, "it exited with {code}"),
            },
        }
    }
}
