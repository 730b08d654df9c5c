//! Computes the pseudo-random bytes that the guest's test program `probe` writes for its `noise`
//! command. With this reimplementation, the expected output does not have to come from another run
//! of the launcher.

use fastrand::Rng;

use crate::fuzz::samples::pick;

/// The parameters of a reproducible stream of pseudo-random bytes.
#[derive(Clone, Copy, Default)]
pub struct RandomStreamSpec {
    pub length: usize,
    pub seed: u64,
    /// How many bytes the guest's program writes with each `write` call.
    pub write_size: usize,
}

impl RandomStreamSpec {
    pub fn random(rng: &mut Rng) -> Self {
        let max_length = pick(rng, &[1, 100, 5000, 70_000, 300_000, 300_000, 2_500_000]);
        Self {
            length: rng.usize(..max_length),
            seed: rng.u32(..).into(),
            write_size: pick(rng, &[1001, 4096, 1 << 16, 1 << 20]),
        }
    }

    /// Returns the command that makes the test program `probe` write this stream to the file
    /// descriptor `descriptor`.
    pub fn command(self, descriptor: i32) -> String {
        let Self {
            length,
            seed,
            write_size,
        } = self;
        format!("noise {descriptor} {length} {seed} {write_size}")
    }

    pub fn bytes(self) -> Vec<u8> {
        let mut state = self.seed * 2 + 1;
        let mut bytes = Vec::new();
        while bytes.len() < self.length {
            let end = self.length.min(bytes.len() + self.write_size);
            while bytes.len() < end {
                state ^= state << 13;
                state ^= state >> 7;
                state ^= state << 17;
                bytes.extend(state.to_le_bytes());
            }
            bytes.truncate(end);
        }
        bytes
    }
}
