//! Parses arguments into flags, in Go's style: `-flag value`, `-flag=value`, `--flag` and
//! `-switch=false`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::flag::{Flag, FlagSetter};
use super::spec::Spec;
use super::value::FlagValue;
use super::{flags, units};
use crate::error::{Error, Result, printable};

/// One argument from the command line, an environment variable or an args file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    pub text: OsString,
    /// Where the argument was written, for messages: `LAUNCHER_ARGS`, or a file and line.
    pub source: String,
}

/// One occurrence of a flag, with its value.
pub struct FlagOccurrence {
    pub flag: &'static Flag,
    pub value: OsString,
    /// Where the flag was written, for messages and `-check`.
    pub source: String,
    /// The directory that a relative path in the value is resolved against.
    base: PathBuf,
}

impl FlagOccurrence {
    /// Parses the value, and stores it in `spec`.
    pub fn apply(&self, spec: &mut Spec) -> Result<()> {
        let applied = match self.flag.setter {
            FlagSetter::Switch(set) => {
                units::switch(&self.value.to_string_lossy()).map(|on| set(spec, on))
            }
            FlagSetter::Value(_, set) => set(
                spec,
                FlagValue {
                    text: &self.value,
                    base: &self.base,
                },
            ),
        };
        applied.map_err(|cause| {
            let flag = format!("-{} ({})", self.flag.name, self.source);
            Error::new("use", flag, printable(&cause))
        })
    }
}

/// One argument of the form `-name` or `-name=value`, split into its name and its value. The name
/// has not yet been checked against the known flags.
pub struct RawFlag<'a> {
    pub name: &'a [u8],
    /// The value after `=`, if there is one.
    pub attached: Option<&'a [u8]>,
}

impl<'a> RawFlag<'a> {
    pub fn of(word: &'a [u8]) -> Option<Self> {
        let body = word.strip_prefix(b"--").or(word.strip_prefix(b"-"))?;
        if body.is_empty() {
            return None;
        }
        let mut halves = body.splitn(2, |&byte| byte == b'=');
        Some(Self {
            name: halves.next()?,
            attached: halves.next(),
        })
    }
}

/// Parses the flags at the start of `words`, and returns them with the remaining arguments.
/// Relative paths in the flags are resolved against `base`.
pub fn leading_flags<'a>(
    mut words: &'a [Argument],
    base: &Path,
) -> Result<(Vec<FlagOccurrence>, &'a [Argument])> {
    let mut settings = Vec::new();
    while let Some((word, rest)) = words.split_first() {
        if word.text == "--" {
            return Ok((settings, rest));
        }
        let Some(RawFlag { name, attached }) = RawFlag::of(word.text.as_bytes()) else {
            break;
        };
        words = rest;
        let refuse = |cause: &str| {
            let flag = format!("-{} ({})", name.escape_ascii(), word.source);
            Error::new("use", flag, cause)
        };
        let Some(flag) = flags::find(name) else {
            return Err(refuse("there is no such flag").with_remedy(suggestion(name)));
        };
        let value = match (attached, &flag.setter) {
            (Some(value), _) => OsStr::from_bytes(value).into(),
            (None, FlagSetter::Switch(_)) => "true".into(),
            (None, FlagSetter::Value(placeholder, _)) => match words.split_off_first() {
                Some(next) => next.text.clone(),
                None => return Err(refuse(&format!("it needs a value, {placeholder}"))),
            },
        };
        settings.push(FlagOccurrence {
            flag,
            value,
            source: word.source.clone(),
            base: base.into(),
        });
    }
    Ok((settings, words))
}

/// Parses `words` as flags, and fails if any other argument is among them.
pub fn only_flags(words: &[Argument], base: &Path) -> Result<Vec<FlagOccurrence>> {
    let (settings, rest) = leading_flags(words, base)?;
    match rest.first() {
        Some(stray) => Err(Error::new(
            "read",
            &stray.source,
            format!("{:?} is not a flag", stray.text),
        )),
        None => Ok(settings),
    }
}

/// Returns the remedy for an unknown flag: the most similar flag, or a pointer to `-help`.
fn suggestion(name: &[u8]) -> String {
    let name: String = flags::normalize(name).chars().take(40).collect();
    let distance = |flag: &Flag| strsim::osa_distance(&name, &flag.name.to_lowercase());
    match flags::documented().min_by_key(|flag| distance(flag)) {
        Some(nearest) if distance(nearest) <= 2 => format!("did you mean -{}?", nearest.name),
        _ => "-help lists the flags; the program's own go after its name".into(),
    }
}

/// Returns the settings of `flags`, which are split at spaces. Paths are relative to `/base`.
#[cfg(test)]
pub fn spec_from_flags(flags: &str) -> Result<Spec> {
    let mut spec = Spec::default();
    for setting in only_flags(&tests::words(flags), "/base".as_ref())? {
        setting.apply(&mut spec)?;
    }
    Ok(spec)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::{Accelerator, Transport};

    pub fn words(line: &str) -> Vec<Argument> {
        let word = |text: &str| Argument {
            text: text.into(),
            source: "test".into(),
        };
        line.split_whitespace().map(word).collect()
    }

    fn message(flags: &str) -> String {
        spec_from_flags(flags).unwrap_err().to_string()
    }

    #[test]
    fn a_flag_may_have_two_hyphens_any_case_and_a_separate_value() {
        for flags in ["-qemuBin q", "--qemuBin=q", "-qemu-bin q", "--QEMU_BIN=q"] {
            let qemu = spec_from_flags(flags).unwrap().machine.qemu;
            assert_eq!(qemu, Some("q".into()), "{flags}");
        }
    }

    #[test]
    fn flags_end_at_the_program_or_at_two_hyphens() {
        for (line, flags, rest) in [
            ("-net prog -cold", 1, 2),
            ("-net -- -cold", 1, 1),
            ("-append -- -cold", 2, 0),
            ("-net false", 1, 1),
            ("- -net", 0, 2),
        ] {
            let words = words(line);
            let (settings, remaining) = leading_flags(&words, "".as_ref()).unwrap();
            assert_eq!((settings.len(), remaining.len()), (flags, rest), "{line}");
        }
    }

    #[test]
    fn the_last_value_wins_lists_grow_and_an_empty_value_clears() {
        let flags = "-smp=2 -smp=3 -cpu=max -cpu= -append=a -append= -append=b -append=c";
        let spec = spec_from_flags(flags).unwrap();
        assert_eq!((spec.machine.smp, spec.machine.cpu), (Some(3), None));
        assert_eq!(spec.kernel.arguments, ["b", "c"]);
    }

    #[test]
    fn virtruns_flags_set_the_same_fields_as_the_launchers() {
        let spec = spec_from_flags("-wrap=false -forcePci -nokvm").unwrap();
        assert!(spec.init.standalone);
        assert_eq!(spec.machine.transport, Some(Transport::Pci));
        assert_eq!(spec.machine.accelerator, Accelerator::Tcg);
    }

    #[test]
    fn an_unknown_flag_gets_the_nearest_one_as_a_suggestion() {
        assert!(message("-kernal=k").ends_with("did you mean -kernel?"));
        assert!(message("-test.v").contains("-help lists the flags"));
    }

    #[test]
    fn a_bad_or_missing_value_is_reported_with_its_flag_and_source() {
        assert!(message("-memory").starts_with("cannot use -memory (test): it needs a value"));
        assert!(message("-net=maybe").starts_with("cannot use -net (test): `maybe`"));
        assert!(message("-net stray").contains("\"stray\" is not a flag"));
    }
}
