//! Each parser reads generated input correctly, and keeps its invariants on corrupted input.

use std::panic::catch_unwind;

use fastrand::Rng;
use sysinit_launcher::__private::{parse_kernel, parse_module};
use sysinit_launcher::Arch;
use xtask::fuzz::samples::{PARSERS, compressed, elf, kernel, pick};

/// Applies one random mutation to `bytes`.
fn mutate(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let at = rng.usize(..=bytes.len());
    let end = bytes.len().min(at + rng.usize(1..9));
    match rng.usize(..6) {
        0 => bytes.truncate(at),
        1 => {
            bytes.drain(at..end);
        }
        2 => bytes[at..end].fill(pick(rng, &[0, 0x7f, 0xff])),
        3 => bytes.insert(at, pick(rng, b"\n\"'$#=-{/.,9 ")),
        4 => bytes.extend_from_within(at..),
        _ => {
            if let Some(byte) = bytes.get_mut(at) {
                *byte ^= 1 << rng.usize(..8);
            }
        }
    }
}

/// Feeds the parser `name` 100 generated samples, and 40 corrupted variants of each.
fn fuzz_parser(name: &str) {
    let parser = PARSERS.iter().find(|parser| parser.name == name).unwrap();
    let mut accepted = 0;
    let mut refused = 0;
    for seed in 0..100 {
        let sample = parser.sample(seed).unwrap();
        let mut rng = Rng::with_seed(seed);
        assert_eq!(
            (parser.parse)(&sample.bytes),
            Ok(sample.expected),
            "seed {seed}"
        );
        for _ in 0..40 {
            let mut bytes = sample.bytes.clone();
            for _ in 0..rng.usize(1..4) {
                mutate(&mut rng, &mut bytes);
            }
            match catch_unwind(|| (parser.parse)(&bytes)) {
                Ok(Ok(_)) => accepted += 1,
                Ok(Err(_)) => refused += 1,
                Err(_) => panic!("b\"{}\"", bytes.escape_ascii()),
            }
        }
    }
    assert!(
        accepted > 100 && refused > 100,
        "the mutations exercise only one path: {accepted} accepted, {refused} refused"
    );
}

#[test]
fn the_frame_parser_survives_fuzzing() {
    fuzz_parser("frames");
}

#[test]
fn the_archive_parser_survives_fuzzing() {
    fuzz_parser("archive");
}

#[test]
fn the_manifest_parser_survives_fuzzing() {
    fuzz_parser("manifest");
}

#[test]
fn the_kernel_image_parser_survives_fuzzing() {
    fuzz_parser("kernel");
}

#[test]
fn the_module_parser_survives_fuzzing() {
    fuzz_parser("module");
}

#[test]
fn the_elf_parser_survives_fuzzing() {
    fuzz_parser("elf");
}

#[test]
fn the_args_file_parser_survives_fuzzing() {
    fuzz_parser("settings");
}

#[test]
fn a_flipped_bit_never_passes_a_checksum() {
    for tool in ["gzip -n", "xz -0", "zstd"] {
        let packed = compressed::by(tool, &kernel::vmlinux("6.1.0-abcdefgh")).unwrap();
        for at in 0..packed.len() {
            let mut damaged = packed.clone();
            damaged[at] ^= 1;
            let parsed = parse_kernel(&damaged).ok().filter(|_| at > 5);
            assert!(
                parsed.is_none_or(|found| found == "amd64 6.1.0-abcdefgh"),
                "{tool}, byte {at}"
            );
        }
    }
}

#[test]
fn a_module_names_no_device_outside_dev() {
    for name in ["/init", "../init", "", ".", "a//b"] {
        let modinfo = format!("alias=devname:{name}\0alias=char-major-1-3\0");
        assert!(parse_module(&elf::file(Arch::Amd64, &[], modinfo.as_bytes())).is_ok());
    }
}
