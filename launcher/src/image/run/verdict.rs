//! Decides whether a run succeeded, from how the emulator ended and what the guest printed.

use std::fmt;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::image::context::ImageContext;

/// QEMU's exit status after a guest writes the customary 0x10 to `isa-debug-exit`.
const DEFAULT_SUCCESS_CODE: u8 = 33;
/// The exit status for a timeout, as with `timeout(1)`.
const TIMED_OUT: u8 = 124;
/// The exit status for a failed suite, as with libtest.
const SUITE_FAILED: u8 = 101;
/// If a signal ended the emulator, the exit status is this number plus the signal's number, as in a
/// shell.
const SIGNALED: u8 = 128;

/// Whether the run passed or failed according to the guest's serial output, as judged by a serial
/// port handler or reported by the guest's test harness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputVerdict {
    Pass,
    Failure,
}

impl OutputVerdict {
    pub fn from_passed(passed: bool) -> Self {
        if passed { Self::Pass } else { Self::Failure }
    }
}

impl fmt::Display for OutputVerdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pass => "pass",
            Self::Failure => "failure",
        })
    }
}

/// How the emulator's run of an image ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EmulatorEnding {
    /// The emulator exited with this status.
    Exited(u8),
    /// This signal ended the emulator.
    Signaled(i32),
    /// The guest was still running when the run's timeout expired.
    TimedOut,
    /// A handler of the serial port asked for the guest to be shut down.
    Stopped,
}

/// The result of booting an image. `Display` prints why the run passed or failed.
#[derive(Clone, Debug)]
pub struct RunResult {
    name: String,
    ending: EmulatorEnding,
    /// The exit status that means a pass, if the run is a test.
    expected: Option<u8>,
    timeout: Duration,
    /// The pass or failure that the serial port handlers or the guest's test harness reported, if
    /// any. It overrides the exit status.
    verdict: Option<OutputVerdict>,
    /// Why the test suite passed or failed, if the guest runs sysinit's test harness. This text is
    /// more specific than `ending`.
    suite_reason: Option<String>,
    pub(super) serial: Option<Vec<u8>>,
}

impl RunResult {
    /// Returns the exit status with which a test passes, or `None` if the run is not a test.
    pub(in crate::image) fn success_code(context: &ImageContext) -> Result<Option<u8>> {
        if !context.is_test {
            return Ok(None);
        }
        let code = context
            .settings
            .success_code
            .unwrap_or(DEFAULT_SUCCESS_CODE);
        if code == 0 {
            let cause = "QEMU also exits with 0 on a triple fault";
            let remedy = "let the kernel write 0x10 to port 0xf4, and set the code to 33";
            return Err(Error::new("use", "the success exit code 0", cause).with_remedy(remedy));
        }
        Ok(Some(code))
    }

    pub(in crate::image) fn new(
        context: &ImageContext,
        ending: EmulatorEnding,
        expected: Option<u8>,
    ) -> Self {
        Self {
            name: context.executable.name.clone(),
            ending,
            expected,
            timeout: context.timeout().unwrap_or_default(),
            verdict: None,
            suite_reason: None,
            serial: None,
        }
    }

    /// Records a verdict. A failure overrides any pass.
    pub(super) fn record_verdict(&mut self, verdict: OutputVerdict) {
        if self.verdict != Some(OutputVerdict::Failure) {
            self.verdict = Some(verdict);
        }
    }

    /// Records whether the guest's test harness reported a pass or a failure, with `reason` as the
    /// explanation. If a serial port handler's verdict overrides the harness's verdict, `reason` is
    /// discarded.
    pub(in crate::image) fn with_suite_verdict(
        mut self,
        verdict: OutputVerdict,
        reason: String,
    ) -> Self {
        self.record_verdict(verdict);
        if self.verdict == Some(verdict) {
            self.suite_reason = Some(reason);
        }
        self
    }

    /// Returns how the emulator ended.
    pub fn ending(&self) -> EmulatorEnding {
        self.ending
    }

    /// Returns whether the run succeeded. A timeout or a signal is always a failure. Otherwise a
    /// verdict from a handler or the harness decides. Without one, a test must exit with its
    /// success code, and any other run must exit with 0 or be stopped by a handler.
    pub fn success(&self) -> bool {
        match (self.ending, self.verdict) {
            (EmulatorEnding::TimedOut | EmulatorEnding::Signaled(_), _) => false,
            (_, Some(verdict)) => verdict == OutputVerdict::Pass,
            (EmulatorEnding::Stopped, None) => self.expected.is_none(),
            (EmulatorEnding::Exited(code), None) => code == self.expected.unwrap_or(0),
        }
    }

    /// Returns the exit status of the `image-runner` command for this run. It is 0 only for a
    /// success.
    pub fn status(&self) -> u8 {
        match self.ending {
            _ if self.success() => 0,
            EmulatorEnding::Signaled(signal) => SIGNALED | signal as u8,
            EmulatorEnding::TimedOut => TIMED_OUT,
            _ if self.suite_reason.is_some() => SUITE_FAILED,
            EmulatorEnding::Exited(code) => code.max(1),
            EmulatorEnding::Stopped => 1,
        }
    }

    /// Returns the serial output, if a handler captured it.
    pub fn serial(&self) -> Option<&[u8]> {
        self.serial.as_deref()
    }

    /// Converts a failed run to an error.
    ///
    /// # Errors
    ///
    /// Fails with the kind [`ErrorKind::Guest`] unless [`success`](Self::success) is true.
    pub fn into_result(self) -> Result<()> {
        if self.success() {
            return Ok(());
        }
        Err(Error::new("finish", &self.name, self.to_string()).with_kind(ErrorKind::Guest))
    }
}

impl fmt::Display for RunResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(reason) = &self.suite_reason {
            return f.write_str(reason);
        }
        match (self.ending, self.verdict) {
            (EmulatorEnding::TimedOut, _) => {
                let limit = humantime::format_duration(self.timeout);
                write!(f, "it timed out after {limit}")
            }
            (EmulatorEnding::Signaled(signal), _) => write!(f, "signal {signal} ended QEMU"),
            (_, Some(verdict)) => write!(f, "its output reported a {verdict}"),
            (EmulatorEnding::Stopped, None) => write!(f, "a handler stopped it"),
            (EmulatorEnding::Exited(code), None) => match self.expected {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::image::fixture::ContextFixture;
    use EmulatorEnding::{Exited, Signaled, Stopped, TimedOut};
    use OutputVerdict::{Failure, Pass};

    fn judge(fixture: &ContextFixture, ending: EmulatorEnding) -> RunResult {
        let success_code = RunResult::success_code(&fixture.context).unwrap();
        RunResult::new(&fixture.context, ending, success_code)
    }

    #[test]
    fn a_test_passes_only_with_its_success_code() {
        let fixture = ContextFixture::test(Arch::Amd64, "test.timeout = 2");
        for (ending, status, reason) in [
            (Exited(33), 0, "it exited with 33"),
            (Exited(35), 35, "it exited with 35, not 33"),
            (Exited(0), 1, "it reset (as on a triple fault)"),
            (TimedOut, 124, "it timed out after 2s"),
            (Signaled(9), 137, "signal 9 ended QEMU"),
            (Stopped, 1, "a handler stopped it"),
        ] {
            let result = judge(&fixture, ending);
            assert_eq!((result.status(), result.success()), (status, status == 0));
            assert!(result.to_string().starts_with(reason), "{result}");
        }
    }

    #[test]
    fn the_success_code_can_be_changed_but_not_to_zero() {
        let fixture = ContextFixture::test(Arch::Amd64, "test.success-exit-code = 35");
        assert_eq!(judge(&fixture, Exited(35)).status(), 0);
        assert_eq!(judge(&fixture, Exited(33)).status(), 33);

        let fixture = ContextFixture::test(Arch::Amd64, "test.success-exit-code = 0");
        let error = RunResult::success_code(&fixture.context).unwrap_err();
        assert!(error.to_string().contains("also exits with 0"), "{error}");
    }

    #[test]
    fn a_run_that_is_not_a_test_keeps_qemus_status() {
        let fixture = ContextFixture::program(Arch::Amd64, "test.success-exit-code = 33");
        for (ending, status) in [
            (Exited(0), 0),
            (Exited(33), 33),
            (Stopped, 0),
            (Signaled(15), 143),
        ] {
            assert_eq!(judge(&fixture, ending).status(), status, "{ending:?}");
        }
    }

    #[test]
    fn a_verdict_from_the_output_overrides_the_status_but_not_a_timeout_or_a_failure() {
        let fixture = ContextFixture::test(Arch::Amd64, "");
        for (ending, verdicts, status) in [
            (Exited(0), &[Pass][..], 0),
            (Stopped, &[Pass], 0),
            (Exited(33), &[Failure], 33),
            (Stopped, &[Failure, Pass], 1),
            (Stopped, &[Pass, Failure], 1),
            (TimedOut, &[Pass], 124),
            (Signaled(6), &[Pass], 134),
        ] {
            let mut result = judge(&fixture, ending);
            for &verdict in verdicts {
                result.record_verdict(verdict);
            }
            assert_eq!(result.status(), status, "{ending:?} {verdicts:?}");
        }
    }

    #[test]
    fn a_failed_suite_has_libtests_status_and_its_own_reason() {
        let fixture = ContextFixture::test(Arch::Amd64, "");
        let failed = judge(&fixture, Exited(33)).with_suite_verdict(Failure, "why".into());
        assert_eq!((failed.status(), failed.to_string()), (101, "why".into()));
        assert_eq!(failed.into_result().unwrap_err().kind(), ErrorKind::Guest);

        let mut overridden = judge(&fixture, Stopped);
        overridden.record_verdict(Failure);
        let overridden = overridden.with_suite_verdict(Pass, "why".into());
        assert_eq!(overridden.to_string(), "its output reported a failure");
    }
}
