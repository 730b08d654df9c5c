//! Trying KVM with a throwaway guest.
//!
//! The guest is not the user's kernel, so a bad one of those cannot sway the verdict. Nor is the
//! verdict taken from the wall clock, which a busy host would sway.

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

/// The processor time after which a guest is suspected of spinning. Hardware needs a fiftieth.
const SUSPICIOUS: Duration = Duration::from_secs(2);
/// A suspect is given this many times the processor time that the same guest takes when emulated.
const TIMES_EMULATION: u32 = 10;
/// How long to wait for a QEMU that neither answers nor works.
const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Works,
    /// KVM took the guest and did not run it, with this symptom. That will not change.
    Broken(String),
    /// The guest never started, for this cause. It may pass, as a lack of memory does.
    Undecided(String),
}

pub fn run(arch: Arch, qemu: &Qemu) -> Result<Verdict> {
    let mut guest = Guest::start(arch, qemu, Accelerator::Kvm)?;
    if let Some(verdict) = guest.watch(SUSPICIOUS) {
        return Ok(verdict);
    }
    // On a machine that is itself emulated, merely starting QEMU takes that long.
    let mut control = Guest::start(arch, qemu, Accelerator::Tcg)?;
    if control.watch(TIMEOUT) != Some(Verdict::Works) {
        return Ok(Verdict::Undecided("QEMU does not start a guest".into()));
    }
    let allowed = SUSPICIOUS + TIMES_EMULATION * control.process.cpu_time();
    let spinning = Verdict::Broken("a guest makes no progress".into());
    Ok(guest.watch(allowed).unwrap_or(spinning))
}

/// The line in which QEMU says that KVM has stopped a running guest. QEMU then waits for ever.
pub fn find_fatal_error(words: &str) -> Option<&str> {
    const STOPS: [&str; 3] = ["KVM internal error", "KVM: entry failed", "kvm run failed"];
    words
        .lines()
        .find(|line| STOPS.iter().any(|stop| line.contains(stop)))
}

struct Guest {
    process: Process,
    serial: File,
    started: Instant,
}

impl Guest {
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

    /// The verdict, unless QEMU uses more processor time than `allowed` before there is one.
    fn watch(&mut self, allowed: Duration) -> Option<Verdict> {
        loop {
            let status = self.process.wait(Duration::from_millis(5));
            let words = self.process.stderr.text();
            if self.has_left_its_mark() {
                return Some(Verdict::Works);
            }
            if words.contains("KVM internal error") {
                return Some(Verdict::Broken("it only interprets its guests".into()));
            }
            if let Some(line) = find_fatal_error(&words) {
                return Some(Verdict::Broken(line.into()));
            }
            if let Some(status) = status {
                let complaint = words.lines().find(|line| !line.contains("warning"));
                return Some(match complaint {
                    Some(line) => Verdict::Undecided(line.into()),
                    None if status.success() => Verdict::Broken("a guest crashes at once".into()),
                    None => Verdict::Undecided(format!("QEMU ended with {status}")),
                });
            }
            if self.process.cpu_time() > allowed {
                return None;
            }
            if self.started.elapsed() > TIMEOUT {
                return Some(Verdict::Undecided("QEMU does not answer".into()));
            }
        }
    }

    fn has_left_its_mark(&self) -> bool {
        // Firmware may print a banner first.
        let mut text = [0; 8192];
        let length = self.serial.read_at(&mut text, 0).unwrap_or(0);
        text[..length].contains(&trial_guests::MARK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_architectures_guest_leaves_its_mark() {
        for &arch in Arch::ALL {
            let qemu = Qemu::find(arch, None).unwrap();
            let verdict = Guest::start(arch, &qemu, Accelerator::Tcg)
                .unwrap()
                .watch(TIMEOUT);
            assert_eq!(verdict, Some(Verdict::Works), "{arch}");
        }
    }
}
