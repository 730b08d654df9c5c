//! Reading the emulator's stderr for signs that it has failed, rather than the guest.

use crate::qemu::kvm::find_fatal_error;

/// How much of the end of stderr is kept, in bytes.
const KEPT: usize = 4096;

/// The end of what the emulator has written to stderr.
#[derive(Default)]
pub struct Complaints {
    tail: Vec<u8>,
    kvm_has_stopped: bool,
}

impl Complaints {
    pub fn add(&mut self, data: &[u8]) {
        self.tail.extend(data);
        if find_fatal_error(&String::from_utf8_lossy(&self.tail)).is_some() {
            self.kvm_has_stopped = true;
        }
        self.tail.drain(..self.tail.len().saturating_sub(KEPT));
    }

    /// Whether KVM has given up on the guest. QEMU then waits for ever.
    pub fn kvm_has_stopped(&self) -> bool {
        self.kvm_has_stopped
    }

    /// Whether there is an error message of QEMU's. Those start with its name.
    pub fn has_error(&self) -> bool {
        let is_error = |line: &str| {
            line.starts_with("qemu") && !line.contains("warning:") && !line.contains("info:")
        };
        String::from_utf8_lossy(&self.tail).lines().any(is_error)
    }
}
