//! Generates frames, the protocol messages that a guest sends to the launcher. The generator
//! follows docs/protocol.md, and shares no code with the crates that it tests.

use anyhow::Result;
use fastrand::Rng;

use super::{ParserSample, pick};

/// The byte that identifies each kind of protocol message that tests generate. docs/protocol.md
/// defines the values.
#[allow(missing_docs)]
pub mod kind {
    pub const HELLO: u8 = 1;
    pub const PING: u8 = 2;
    pub const DATA: u8 = 3;
    pub const LOG: u8 = 5;
    pub const START: u8 = 34;
    pub const STARTED: u8 = 64;
    pub const STDOUT: u8 = 65;
    pub const WANT: u8 = 67;
    pub const ENDED: u8 = 68;
    pub const ENTRY: u8 = 69;
    pub const COMPLETE: u8 = 70;
    pub const EXIT: u8 = 72;
    pub const FIRST_OPTIONAL: u8 = 128;
}

/// Encodes one protocol message of this `kind`. Its payload is `numbers`, as little-endian
/// integers, followed by `bytes`.
pub fn frame(kind: u8, numbers: &[u32], bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let payload: Vec<u8> = numbers
        .iter()
        .flat_map(|number| number.to_le_bytes())
        .collect();
    let length = (payload.len() + bytes.as_ref().len()).to_le_bytes();
    [&[kind], &length[..3], &payload, bytes.as_ref()].concat()
}

/// Lines of guest console output that have a special meaning to the launcher, such as a kernel
/// panic.
const LINES: [&str; 5] = [
    "\nKernel panic\r\n",
    "\nVIRTRUN_EXIT_CODE: 3\r\n",
    "BUG: \x1b[2J\n",
    "INIT_RC: 0\n",
    "reboot: Power down\n",
];

pub(super) fn sample(rng: &mut Rng) -> Result<ParserSample> {
    const HEADER: usize = 4;
    let mut bytes = Vec::new();
    let mut kinds_and_lengths = Vec::new();
    for _ in 0..rng.usize(1..12) {
        let frame = any_frame(rng);
        kinds_and_lengths.push((frame[0], frame.len() - HEADER));
        bytes.extend(frame);
    }
    Ok(ParserSample {
        bytes,
        expected: format!("{kinds_and_lengths:?}"),
    })
}

fn any_frame(rng: &mut Rng) -> Vec<u8> {
    match rng.usize(..3) {
        0 => output_entry(rng),
        1 => frame(rng.u8(..), &[], pick(rng, &LINES)),
        _ => {
            let kind = rng.u8(..);
            let number = rng.u32(..);
            frame(kind, &[number], vec![rng.u8(..); rng.usize(..300)])
        }
    }
}

/// Returns the protocol message with which a guest starts to send an output file. It has a random
/// mode, and random paths that may contain `..`.
fn output_entry(rng: &mut Rng) -> Vec<u8> {
    let mode = rng.u32(..);
    let names = format!("{}\0{}\0", any_path(rng), any_path(rng));
    frame(kind::ENTRY, &[0, mode, 0, 0, 0], names)
}

fn any_path(rng: &mut Rng) -> String {
    let parts: Vec<&str> = (0..rng.usize(..5))
        .map(|_| pick(rng, &["a", "b", "c", "..", ".", ""]))
        .collect();
    parts.join("/")
}
