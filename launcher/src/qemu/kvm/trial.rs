//! The KVM trial: running a tiny guest to see whether KVM works.
//!
//! The guest is not the user's kernel, so a faulty kernel cannot affect the result. The trial
//! measures CPU time rather than wall-clock time, so a busy host cannot affect the result either.

use std::fs::File;
use std::io::Write;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::FileExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::arch::{Arch, trial_guests};
use crate::error::{Context, Result};
use crate::host::{Process, ProcessBuilder, memory_file};
use crate::qemu::binary::Qemu;
use crate::settings::Accelerator;

/// If the test guest has not finished after this much CPU time, it may be stuck in a loop. With a
/// working KVM, the guest needs about a fiftieth of this time.
const EXPECTED_MAX_CPU_TIME: Duration = Duration::from_secs(2);
/// A test guest that is slow under KVM gets extra CPU time before it counts as stuck. The extra
/// time is this factor multiplied by the CPU time that the same guest needs under emulation.
const MAX_SLOWDOWN: u32 = 10;
/// How long to wait for a QEMU that neither finishes nor uses CPU time.
const TIMEOUT: Duration = Duration::from_secs(60);

/// The result of running a tiny test guest to see whether KVM works.
#[derive(Debug, PartialEq, Eq)]
pub enum KvmTrialResult {
    Works,
    /// KVM accepted the guest but did not run it, so a second test would fail too. The text is the
    /// symptom.
    Broken(String),
    /// The guest never started, and the text is the cause. The cause may be temporary, such as a
    /// lack of memory.
    Undecided(String),
}

/// Runs the tiny test guest for `arch` under KVM, and returns whether KVM works.
pub fn run(arch: Arch, qemu: &Qemu) -> Result<KvmTrialResult> {
    let mut guest = KvmTrialVm::start(arch, qemu, Accelerator::Kvm)?;
    if let Some(result) = guest.watch(EXPECTED_MAX_CPU_TIME) {
        return Ok(result);
    }
    // The guest has used more CPU time than expected, but may not be stuck: on a host that is
    // itself emulated, merely starting QEMU can take that long. So time the same guest without KVM,
    // and extend the limit accordingly.
    let mut control = KvmTrialVm::start(arch, qemu, Accelerator::Tcg)?;
    if control.watch(TIMEOUT) != Some(KvmTrialResult::Works) {
        return Ok(KvmTrialResult::Undecided(
            "QEMU does not start a guest".into(),
        ));
    }
    let allowed = EXPECTED_MAX_CPU_TIME + MAX_SLOWDOWN * control.process.cpu_time();
    let spinning = KvmTrialResult::Broken("a guest makes no progress".into());
    Ok(guest.watch(allowed).unwrap_or(spinning))
}

/// Searches QEMU's `stderr` for a message that KVM has stopped a running guest, and returns that
/// line. After such an error, QEMU pauses the guest and never exits.
pub fn find_fatal_error(stderr: &str) -> Option<&str> {
    const STOPS: [&str; 3] = ["KVM internal error", "KVM: entry failed", "kvm run failed"];
    stderr
        .lines()
        .find(|line| STOPS.iter().any(|stop| line.contains(stop)))
}

/// A QEMU process that is running the tiny guest which tests KVM.
struct KvmTrialVm {
    process: Process,
    /// The file that receives the guest's serial output.
    serial: File,
    started: Instant,
}

impl KvmTrialVm {
    fn start(arch: Arch, qemu: &Qemu, accelerator: Accelerator) -> Result<Self> {
        let traits = arch.traits();
        let mut image = memory_file("trial").context("try", "KVM")?;
        image
            .write_all(&(traits.trial_guest.image)())
            .context("try", "KVM")?;
        let serial = memory_file("serial").context("try", "KVM")?;
        let (machine, cpu) = match accelerator {
            Accelerator::Kvm => (traits.kvm_machine, Some("host")),
            _ => (traits.qemu_machine, traits.emulated_cpu),
        };

        let mut command = Command::new(&qemu.path);
        command.args([
            "-nodefaults",
            "-no-user-config",
            "-no-reboot",
            "-display",
            "none",
        ]);
        command.args([
            "-machine",
            machine,
            "-accel",
            &accelerator.to_string(),
            "-m",
            "64M",
        ]);
        if let Some(cpu) = cpu {
            command.args(["-cpu", cpu]);
        }
        command
            .arg("-serial")
            .arg(format!("file:/proc/self/fd/{}", serial.as_raw_fd()));
        command
            .arg(traits.trial_guest.loaded_by)
            .arg(format!("/proc/self/fd/{}", image.as_raw_fd()));
        command.stdin(Stdio::null()).stdout(Stdio::null());
        let process = ProcessBuilder::new(&mut command)
            .inherit(&[image.as_fd(), serial.as_fd()])
            .spawn()
            .context("run", qemu.path.display())?;
        Ok(Self {
            process,
            serial,
            started: Instant::now(),
        })
    }

    /// Waits until the test guest has succeeded or failed, and returns the result. Returns `None`
    /// if QEMU uses more CPU time than `allowed` before there is a result.
    fn watch(&mut self, allowed: Duration) -> Option<KvmTrialResult> {
        loop {
            let status = self.process.wait(Duration::from_millis(5));
            let stderr = self.process.stderr.text();
            if self.has_written_mark() {
                return Some(KvmTrialResult::Works);
            }
            if stderr.contains("KVM internal error") {
                return Some(KvmTrialResult::Broken(
                    "it only interprets its guests".into(),
                ));
            }
            if let Some(line) = find_fatal_error(&stderr) {
                return Some(KvmTrialResult::Broken(line.into()));
            }
            if let Some(status) = status {
                let error_line = stderr.lines().find(|line| !line.contains("warning"));
                return Some(match error_line {
                    Some(line) => KvmTrialResult::Undecided(line.into()),
                    None if status.success() => {
                        KvmTrialResult::Broken("a guest crashes at once".into())
                    }
                    None => KvmTrialResult::Undecided(format!("QEMU ended with {status}")),
                });
            }
            if self.process.cpu_time() > allowed {
                return None;
            }
            if self.started.elapsed() > TIMEOUT {
                return Some(KvmTrialResult::Undecided("QEMU does not answer".into()));
            }
        }
    }

    /// Returns whether the guest has written its marker byte to the serial port.
    fn has_written_mark(&self) -> bool {
        // Search the first 8 KiB rather than only the first byte, because firmware may print a
        // banner before the marker.
        let mut text = [0; 8192];
        let length = self.serial.read_at(&mut text, 0).unwrap_or(0);
        text[..length].contains(&trial_guests::MARK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_architectures_trial_guest_writes_its_mark() {
        for &arch in Arch::ALL {
            let qemu = Qemu::find(arch, None).unwrap();
            let result = KvmTrialVm::start(arch, &qemu, Accelerator::Tcg)
                .unwrap()
                .watch(TIMEOUT);
            assert_eq!(result, Some(KvmTrialResult::Works), "{arch}");
        }
    }
}
