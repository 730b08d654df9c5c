//! Parses the command line of `image-runner`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::invocation::{ImageCommandLine, Subcommand};
use crate::error::{Error, Result};
use crate::image::config::ConfigDialect;
use crate::image::spelling::{is_typo_of, nearest};

pub const HELP: &str = "\
Makes a bootable image from an executable, and runs it in QEMU.

Usage:
  image-runner [run] [OPTIONS] EXECUTABLE [--] [QEMU ARGUMENTS]
  image-runner build [OPTIONS] EXECUTABLE     make the image, and print its path
  image-runner check [OPTIONS] [EXECUTABLE]   print the settings, and check for the tools
  image-runner report [FILE]                  group the JSON lines of sysinit's harness
  image-runner clean                          remove target/image-runner
  image-runner version
  image-runner runner [OPTIONS] EXECUTABLE [QEMU ARGUMENTS]   like `bootimage runner`
  image-runner bootimage [--grub] [CARGO BUILD OPTIONS]       like `cargo bootimage`

Options:
  --accel auto|kvm|tcg   use KVM if it works (auto), require KVM, or emulate (tcg)
  --config FILE          read settings from a TOML file, which overrides Cargo.toml
  --grub                 boot through GRUB from an ISO image
  --quiet                print no progress

If EXECUTABLE is built on sysinit's harness, the arguments after it are libtest's, not QEMU's.
Settings are read from [package.metadata.image-runner] or [package.metadata.bootimage].";

const COMMANDS: [&str; 9] = [
    "run",
    "build",
    "check",
    "report",
    "clean",
    "version",
    "runner",
    "bootimage",
    "help",
];
const OPTIONS: [&str; 6] = [
    "--accel",
    "--config",
    "--grub",
    "--quiet",
    "--help",
    "--version",
];

/// Parses `words`, the arguments that follow `image-runner` itself. The arguments that follow the
/// executable to boot are kept unparsed.
pub fn parse(words: impl IntoIterator<Item = OsString>) -> Result<ImageCommandLine> {
    let mut words = words.into_iter().peekable();
    let mut parsed = ImageCommandLine::default();
    let mut command = None;
    let mut file = None;
    while let Some(word) = words.next() {
        match &*word.to_string_lossy() {
            "--help" | "-h" => return Ok(ImageCommandLine::only(Subcommand::Help)),
            "--version" | "-V" => return Ok(ImageCommandLine::only(Subcommand::Version)),
            "--grub" => parsed.grub = true,
            "--quiet" | "-q" => parsed.quiet = true,
            // `image-runner bootimage` passes all other options to cargo.
            _ if command == Some("bootimage") => parsed.rest.push(word),
            text if is_option(text, "--accel") => {
                let name = value_of(text, &mut words, "it needs auto, kvm or tcg")?;
                parsed.accelerator = Some(name.to_string_lossy().parse()?);
            }
            text if is_option(text, "--config") => {
                let path = value_of(text, &mut words, "it needs a file")?;
                parsed.configs.push(path.into());
            }
            text if text.starts_with('-') => return Err(unknown("option", text, &OPTIONS)),
            text if command.is_none() && COMMANDS.contains(&text) => {
                command = COMMANDS.into_iter().find(|known| *known == text);
            }
            text if command.is_none() && is_mistyped_command(text) => {
                return Err(unknown("command", text, &COMMANDS));
            }
            _ => {
                file = Some(PathBuf::from(word));
                words.next_if(|word| word == "--");
                parsed.rest.extend(words.by_ref());
            }
        }
    }
    let command = command.unwrap_or("run");
    reject_extra_arguments(command, file.as_deref(), &parsed.rest)?;
    parsed.subcommand = subcommand(command, file)?;
    if matches!(command, "runner" | "bootimage") {
        parsed.dialect = ConfigDialect::Bootimage;
    }
    Ok(parsed)
}

/// Returns whether `word` is the option `name`, alone or as `NAME=VALUE`.
fn is_option(word: &str, name: &str) -> bool {
    word.split('=').next() == Some(name)
}

/// Returns an option's value: the text after the `=` in `option`, or else the next argument in
/// `words`. If there is neither, fails with an error whose cause is the text `if_missing`.
fn value_of(
    option: &str,
    words: &mut impl Iterator<Item = OsString>,
    if_missing: &str,
) -> Result<OsString> {
    match option.split_once('=') {
        Some((_, value)) => Ok(value.into()),
        None => words.next().ok_or_else(|| usage_error(option, if_missing)),
    }
}

fn reject_extra_arguments(command: &str, file: Option<&Path>, rest: &[OsString]) -> Result<()> {
    let unexpected = match command {
        "clean" | "version" => file.map(Path::as_os_str),
        "build" | "check" | "report" => rest.first().map(OsString::as_os_str),
        _ => None,
    };
    if let Some(word) = unexpected {
        let cause = format!("`{command}` takes nothing there");
        return Err(usage_error(&word.to_string_lossy(), &cause));
    }
    Ok(())
}

fn subcommand(command: &str, file: Option<PathBuf>) -> Result<Subcommand> {
    let no_executable = || usage_error(command, "it needs an executable");
    Ok(match command {
        "run" | "runner" => Subcommand::Run(file.ok_or_else(no_executable)?),
        "build" => Subcommand::Build(file.ok_or_else(no_executable)?),
        "check" => Subcommand::Check(file),
        "report" => Subcommand::SuiteReport(file),
        "bootimage" => Subcommand::Bootimage,
        "clean" => Subcommand::Clean,
        "version" => Subcommand::Version,
        _ => Subcommand::Help,
    })
}

fn is_mistyped_command(word: &str) -> bool {
    is_typo_of(word, nearest(word, COMMANDS)) && !word.contains('/') && !Path::new(word).exists()
}

fn unknown(kind: &str, word: &str, valid: &[&str]) -> Error {
    let meant = nearest(word, valid.iter().copied());
    usage_error(word, &format!("there is no such {kind}"))
        .with_remedy(format!("did you mean `{meant}`?"))
}

fn usage_error(word: &str, cause: &str) -> Error {
    Error::new("use", format!("`{word}`"), cause).with_remedy("see `image-runner --help`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_after_the_executable_goes_to_qemu_untouched() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..500 {
            let pool = [&OPTIONS[..], &COMMANDS, &["--", "", "-s"]].concat();
            let mut rest = vec!["-S"];
            for _ in 0..4 {
                rest.push(pool[random.usize(..pool.len())]);
            }
            let start = random
                .choice([
                    "./k",
                    "run ./k --",
                    "runner --quiet ./k",
                    "--config f run ./k",
                    "--accel tcg --accel=kvm ./k",
                ])
                .unwrap();
            let words = start.split(' ').chain(rest.iter().copied());
            let parsed = parse(words.map(OsString::from)).unwrap();
            assert_eq!(parsed.subcommand, Subcommand::Run("./k".into()));
            assert_eq!(parsed.rest, rest);
        }
    }

    #[test]
    fn mistakes_are_explained() {
        for (line, expected) in [
            ("biuld k", "did you mean `build`?"),
            ("--confg f k", "did you mean `--config`?"),
            ("run", "it needs an executable"),
            ("clean all", "`clean` takes nothing there"),
        ] {
            let error = parse(line.split(' ').map(OsString::from))
                .unwrap_err()
                .to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
