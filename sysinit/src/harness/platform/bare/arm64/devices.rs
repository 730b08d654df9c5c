//! The devices of QEMU's arm64 `virt` machine: the PL011 UART, fw_cfg, the generic timer and PSCI.

use core::arch::asm;

use crate::harness::outcome::RunVerdict;
use crate::harness::platform::bare::fw_cfg::FwCfg;
use crate::harness::platform::bare::mmio::MmioRegister;

// SAFETY: this is the address of the PL011 UART's data register.
const SERIAL_DATA: MmioRegister<u32> = unsafe { MmioRegister::at(0x0900_0000) };
// SAFETY: this is the address of the PL011 UART's flag register.
const SERIAL_FLAGS: MmioRegister<u32> = unsafe { MmioRegister::at(0x0900_0018) };
// SAFETY: this is the address of fw_cfg's data register.
const FW_CFG_DATA: MmioRegister<u8> = unsafe { MmioRegister::at(0x0902_0000) };
// SAFETY: this is the address of fw_cfg's selector register, which starts no DMA.
const FW_CFG_KEY: MmioRegister<u16> = unsafe { MmioRegister::at(0x0902_0008) };

pub fn send(byte: u8) {
    const IS_FULL: u32 = 0x20;
    while SERIAL_FLAGS.read() & IS_FULL != 0 {}
    SERIAL_DATA.write(byte.into());
}

/// Returns `None`, since QEMU's `virt` machine has no debug console.
pub fn debugcon() -> Option<fn(u8)> {
    None
}

pub fn arguments() -> Option<impl Iterator<Item = u8>> {
    let device = FwCfg {
        select: fw_cfg_select,
        next_byte: fw_cfg_byte,
    };
    device.arguments()
}

fn fw_cfg_select(key: u16) {
    FW_CFG_KEY.write(key.to_be());
}

fn fw_cfg_byte() -> u8 {
    FW_CFG_DATA.read()
}

pub fn counter_frequency() -> u64 {
    let hertz;
    // SAFETY: the instruction only reads the counter's frequency register.
    unsafe { asm!("mrs {}, cntfrq_el0", out(reg) hertz, options(nomem, nostack)) };
    hertz
}

/// Powers the machine off through PSCI, which cannot pass an exit status to QEMU.
pub fn stop(_verdict: RunVerdict) {
    const SYSTEM_OFF: usize = 0x8400_0008;
    // SAFETY: QEMU handles this PSCI call itself, and exits.
    unsafe { asm!("hvc 0", in("x0") SYSTEM_OFF, clobber_abi("C"), options(nostack)) };
}
