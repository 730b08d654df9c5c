//! Generates args files (text files of launcher flags) with the irregular spacing and spelling that
//! people use. Each file must parse to the same settings as its tidy equivalent.

use anyhow::{Error, Result};
use fastrand::Rng;
use sysinit_launcher::__private::parse_settings;

use super::{ParserSample, pick};

/// A launcher flag with one value, in the value's canonical spelling and in other spellings that
/// mean the same.
struct FlagValueSpellings {
    flag: &'static str,
    clean_value: &'static str,
    other_spellings: &'static [&'static str],
}

impl FlagValueSpellings {
    const fn new(flag: &'static str, clean_value: &'static str) -> Self {
        Self {
            flag,
            clean_value,
            other_spellings: &[],
        }
    }

    const fn or(self, other_spellings: &'static [&'static str]) -> Self {
        Self {
            other_spellings,
            ..self
        }
    }
}

const SETTINGS: [FlagValueSpellings; 12] = [
    FlagValueSpellings::new("memory", "1024").or(&["1G", "1 GiB", "1024MB", "1g"]),
    FlagValueSpellings::new("timeout", "90s").or(&["90", "1m30s", "1.5m", "90 seconds"]),
    FlagValueSpellings::new("smp", "2").or(&["02"]),
    FlagValueSpellings::new("kernel", "debian:trixie"),
    FlagValueSpellings::new("addFile", "my file, \u{e9}#1.txt"),
    FlagValueSpellings::new("env", "A=b c"),
    FlagValueSpellings::new("env", "B=$SET").or(&["B=${SET}"]),
    FlagValueSpellings::new("share", "a,b:/c d:rw"),
    FlagValueSpellings::new("publish", "80:80").or(&["80"]),
    FlagValueSpellings::new("transport", "pci").or(&["PCI"]),
    FlagValueSpellings::new("qemuArgs", "-device a,b"),
    FlagValueSpellings::new("cold", "true").or(&["1", "yes", "TRUE"]),
];

pub(super) fn sample(rng: &mut Rng) -> Result<ParserSample> {
    let mut clean = String::new();
    let mut text = String::new();
    for _ in 0..rng.usize(1..8) {
        let setting = &SETTINGS[rng.usize(..SETTINGS.len())];
        clean += &format!("-{}={}\n", setting.flag, setting.clean_value);
        text += &untidy_line(rng, setting);
    }
    Ok(ParserSample {
        bytes: as_an_editor_saves(rng, &text),
        expected: parse_settings(clean.as_bytes()).map_err(Error::msg)?,
    })
}

fn untidy_line(rng: &mut Rng, setting: &FlagValueSpellings) -> String {
    let flag = setting.flag;
    let spellings = [setting.other_spellings, &[setting.clean_value]].concat();
    let value = pick(rng, &spellings);
    let value = match rng.usize(..4) {
        0 | 1 => value.to_owned(),
        2 => format!("\"{value}\""),
        _ => format!("\u{201c}{value}\u{201d}"),
    };
    let mut separators = vec!["=", " ", "\t", " = "];
    // A value may also be on a later line than its flag, except for the boolean flag `cold`. A
    // boolean flag needs no value, and so does not take one from the next line.
    if flag != "cold" {
        separators.extend(["\n", "\n\n  "]);
    }
    let separator = pick(rng, &separators);
    let before = pick(rng, &["-", "--", "  -", "\n\t-", "# a \"comment\n-"]);
    let after = pick(rng, &["", " \t", " # why"]);
    format!("{before}{flag}{separator}{value}{after}\n")
}

fn as_an_editor_saves(rng: &mut Rng, text: &str) -> Vec<u8> {
    let text = if rng.bool() { text.trim_end() } else { text };
    let byte_order_mark = pick(rng, &["", "\u{feff}"]);
    let line_end = pick(rng, &["\n", "\r\n", "\r"]);
    let text = format!("{byte_order_mark}{}", text.replace('\n', line_end));
    match rng.usize(..6) {
        0 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    }
}
