//! The devices of QEMU's riscv64 `virt` machine: the 16550 UART, the boot ROM, the timer and the
//! test (exit) device.

use crate::harness::outcome::RunVerdict;
use crate::harness::platform::bare::mmio::MmioRegister;

// SAFETY: this is the address of the 16550 UART's data register.
const SERIAL_DATA: MmioRegister<u8> = unsafe { MmioRegister::at(0x1000_0000) };
// SAFETY: this is the address of the 16550 UART's line status register.
const SERIAL_STATUS: MmioRegister<u8> = unsafe { MmioRegister::at(0x1000_0005) };
// SAFETY: this is the address of QEMU's test device, which can only stop or reset the machine.
const EXIT: MmioRegister<u32> = unsafe { MmioRegister::at(0x0010_0000) };

pub fn send(byte: u8) {
    const TRANSMITTER_EMPTY: u8 = 0x20;
    while SERIAL_STATUS.read() & TRANSMITTER_EMPTY == 0 {}
    SERIAL_DATA.write(byte);
}

/// Returns `None`, since QEMU's `virt` machine has no debug console.
pub fn debugcon() -> Option<fn(u8)> {
    None
}

/// Returns the bytes of the upper half of the boot ROM, where `image-runner` loads the file of test
/// arguments. QEMU 7.2 does not support `-fw_cfg` on this machine.
pub fn arguments() -> Option<impl Iterator<Item = u8>> {
    // SAFETY: these addresses are in the boot ROM, which ends at 0x10000.
    Some((0x8000..0x1_0000).map(|address| unsafe { MmioRegister::at(address) }.read()))
}

pub fn counter_frequency() -> u64 {
    10_000_000
}

/// Makes QEMU exit with status 33 for a pass or 35 for a failure, as on amd64.
pub fn stop(verdict: RunVerdict) {
    const WITH_STATUS: u32 = 0x3333;
    let status = match verdict {
        RunVerdict::Pass => 33,
        RunVerdict::Fail => 35,
    };
    EXIT.write(status << 16 | WITH_STATUS);
}
