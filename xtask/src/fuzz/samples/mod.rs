//! Generates valid inputs for each parser from a seed, along with the expected result.

pub mod archive;
pub mod compressed;
pub mod elf;
pub mod frames;
pub mod kernel;
mod manifest;
pub mod settings;

use anyhow::Result;
use fastrand::Rng;
use sysinit_launcher::__private as launcher;

/// A valid input for a parser, and the result that the parser must return for it.
pub struct Sample {
    /// The input.
    pub bytes: Vec<u8>,
    /// The summary that the parser must return for the input.
    pub expected: String,
}

/// One of the launcher's parsers, with the generator of its sample inputs.
pub struct Parser {
    /// The name of the parser's fuzz target.
    pub name: &'static str,
    /// Parses an input and returns a summary of it. Panics if one of the parser's invariants is
    /// broken.
    pub parse: fn(&[u8]) -> Result<String, String>,
    make: fn(&mut Rng) -> Result<Sample>,
}

impl Parser {
    /// Generates a sample. The same seed always yields the same sample.
    pub fn sample(&self, seed: u64) -> Result<Sample> {
        (self.make)(&mut Rng::with_seed(seed))
    }
}

/// Every parser of untrusted input.
pub const PARSERS: [Parser; 7] = [
    Parser {
        name: "frames",
        parse: launcher::parse_frames,
        make: frames::sample,
    },
    Parser {
        name: "kernel",
        parse: launcher::parse_kernel,
        make: kernel::sample,
    },
    Parser {
        name: "module",
        parse: launcher::parse_module,
        make: elf::module_sample,
    },
    Parser {
        name: "elf",
        parse: launcher::parse_elf,
        make: elf::program_sample,
    },
    Parser {
        name: "settings",
        parse: launcher::parse_settings,
        make: settings::sample,
    },
    Parser {
        name: "archive",
        parse: launcher::parse_archive,
        make: archive::sample,
    },
    Parser {
        name: "manifest",
        parse: launcher::parse_manifest,
        make: manifest::sample,
    },
];

/// Returns one of `choices`, at random.
pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn word(rng: &mut Rng) -> String {
    (0..rng.usize(1..12)).map(|_| rng.lowercase()).collect()
}

fn words(rng: &mut Rng) -> Vec<String> {
    (0..rng.usize(..5)).map(|_| word(rng)).collect()
}

/// Overwrites `bytes` with `value`, starting at offset `at`.
fn put(bytes: &mut [u8], at: usize, value: impl AsRef<[u8]>) {
    bytes[at..][..value.as_ref().len()].copy_from_slice(value.as_ref());
}
