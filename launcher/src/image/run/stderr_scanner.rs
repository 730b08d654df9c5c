//! Scans QEMU's stderr for signs that QEMU itself has failed, rather than the guest.

use crate::qemu::kvm::find_fatal_error;

/// How much of the end of stderr is kept, in bytes.
const TAIL_SIZE: usize = 4096;

/// Keeps the end of QEMU's stderr, and detects QEMU's and KVM's error messages in it.
#[derive(Default)]
pub struct QemuStderrScanner {
    tail: Vec<u8>,
    kvm_has_stopped: bool,
}

impl QemuStderrScanner {
    pub fn add(&mut self, data: &[u8]) {
        self.tail.extend(data);
        if find_fatal_error(&String::from_utf8_lossy(&self.tail)).is_some() {
            self.kvm_has_stopped = true;
        }
        self.tail.drain(..self.tail.len().saturating_sub(TAIL_SIZE));
    }

    /// Returns whether KVM has stopped the guest with an internal error. QEMU then hangs instead of
    /// exiting.
    pub fn kvm_has_stopped(&self) -> bool {
        self.kvm_has_stopped
    }

    /// Returns whether QEMU has printed an error message. Such a message starts with QEMU's name.
    pub fn has_error(&self) -> bool {
        let is_error = |line: &str| {
            line.starts_with("qemu") && !line.contains("warning:") && !line.contains("info:")
        };
        String::from_utf8_lossy(&self.tail).lines().any(is_error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_error_of_qemus_own_counts_even_after_a_long_log() {
        for (line, expected) in [
            ("qemu-system-x86_64: -x: invalid option\n", true),
            ("qemu-system-x86_64: warning: no feature\n", false),
            ("check_exception old: 0xe\n", false),
        ] {
            let mut scanner = QemuStderrScanner::default();
            scanner.add(&[b'\n'; 2 * TAIL_SIZE]);
            line.as_bytes()
                .chunks(3)
                .for_each(|chunk| scanner.add(chunk));
            assert_eq!(scanner.has_error(), expected, "{line}");
        }
    }
}
