//! The PC's serial port, debug console, fw_cfg, timer and exit device. All use port I/O, so they
//! work with any page tables.

use core::arch::asm;

use crate::harness::outcome::RunVerdict;
use crate::harness::platform::bare::fw_cfg::FwCfg;
use crate::harness::platform::counter;

const SERIAL_DATA: u16 = 0x3f8;
const SERIAL_STATUS: u16 = 0x3fd;
const DEBUGCON: u16 = 0xe9;
const EXIT: u16 = 0xf4;
const FW_CFG_KEY: u16 = 0x510;
const FW_CFG_DATA: u16 = 0x511;
/// The data port of channel 2 of the interval timer (PIT). Only the PC speaker uses that channel,
/// so the harness can borrow it without disturbing the kernel.
const TIMER: u16 = 0x42;
const TIMER_COMMAND: u16 = 0x43;
const TIMER_GATE: u16 = 0x61;

pub fn send(byte: u8) {
    const TRANSMITTER_EMPTY: u8 = 0x20;
    while input(SERIAL_STATUS) & TRANSMITTER_EMPTY == 0 {}
    output(SERIAL_DATA, byte);
}

/// Returns a function that writes a byte to QEMU's debug console, or `None` if the machine has no
/// such device. The device is present if reading its port returns 0xe9.
pub fn debugcon() -> Option<fn(u8)> {
    (input(DEBUGCON) == DEBUGCON as u8).then_some(|byte| output(DEBUGCON, byte))
}

pub fn arguments() -> Option<impl Iterator<Item = u8>> {
    let device = FwCfg {
        select: fw_cfg_select,
        next_byte: fw_cfg_byte,
    };
    device.arguments()
}

fn fw_cfg_select(key: u16) {
    // SAFETY: selecting an fw_cfg item touches no memory.
    unsafe { asm!("out dx, ax", in("dx") FW_CFG_KEY, in("ax") key, options(nomem, nostack)) };
}

fn fw_cfg_byte() -> u8 {
    input(FW_CFG_DATA)
}

/// Returns the frequency of the time stamp counter in Hz, measured for 4 ms against the interval
/// timer. Returns 0 if the machine has no such timer.
pub fn counter_frequency() -> u64 {
    const TIMER_HZ: u64 = 1_193_182;
    const ENOUGH_TICKS: u16 = 4800;
    const MAX_READINGS: u32 = 1_000_000;
    start_timer();
    let first = timer_count();
    let start = counter::now();
    for _ in 0..MAX_READINGS {
        let ticks = first.wrapping_sub(timer_count());
        if ticks >= ENOUGH_TICKS {
            return counter::since(start) * TIMER_HZ / u64::from(ticks);
        }
    }
    0
}

/// Starts the interval timer counting down from its highest value, with the speaker off.
fn start_timer() {
    const GATE_OPEN: u8 = 1;
    const SPEAKER_ON: u8 = 2;
    const LOAD_COUNT: u8 = 0xb0;
    output(TIMER_GATE, input(TIMER_GATE) & !SPEAKER_ON | GATE_OPEN);
    output(TIMER_COMMAND, LOAD_COUNT);
    for byte in u16::MAX.to_le_bytes() {
        output(TIMER, byte);
    }
}

fn timer_count() -> u16 {
    const LATCH_COUNT: u8 = 0x80;
    output(TIMER_COMMAND, LATCH_COUNT);
    u16::from_le_bytes([input(TIMER), input(TIMER)])
}

/// Makes QEMU exit with status 33 for a pass or 35 for a failure, if the machine has
/// `isa-debug-exit`.
pub fn stop(verdict: RunVerdict) {
    // QEMU's exit status is twice the written byte, plus 1.
    match verdict {
        RunVerdict::Pass => output(EXIT, 16),
        RunVerdict::Fail => output(EXIT, 17),
    }
}

fn input(port: u16) -> u8 {
    let byte;
    // SAFETY: none of the ports in this file makes its device touch memory.
    unsafe { asm!("in al, dx", in("dx") port, out("al") byte, options(nomem, nostack)) };
    byte
}

fn output(port: u16, byte: u8) {
    // SAFETY: none of the ports in this file makes its device touch memory.
    unsafe { asm!("out dx, al", in("dx") port, in("al") byte, options(nomem, nostack)) };
}
