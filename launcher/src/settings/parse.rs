//! Words to flags, in Go's style: `-flag value`, `-flag=value`, `--flag` and `-switch=false`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::flag::{Effect, Flag};
use super::spec::Spec;
use super::value::Value;
use super::{flags, units};
use crate::error::{Error, Result, printable};

/// A word, and where it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Word {
    pub text: OsString,
    pub source: String,
}

/// One use of a flag.
pub struct Setting {
    pub flag: &'static Flag,
    pub value: OsString,
    pub source: String,
    base: PathBuf,
}

impl Setting {
    pub fn apply(&self, spec: &mut Spec) -> Result<()> {
        let applied = match self.flag.effect {
            Effect::Switch(set) => {
                units::switch(&self.value.to_string_lossy()).map(|on| set(spec, on))
            }
            Effect::Takes { take, .. } => take(
                spec,
                Value {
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

/// A word that has the form of a flag, whether or not there is such a flag.
pub struct Spelling<'a> {
    pub name: &'a [u8],
    /// What follows `=`.
    pub attached: Option<&'a [u8]>,
}

impl<'a> Spelling<'a> {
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

/// The flags that `words` start with, and the words after them. Relative paths in them start from
/// `base`.
pub fn leading_flags<'a>(mut words: &'a [Word], base: &Path) -> Result<(Vec<Setting>, &'a [Word])> {
    let mut settings = Vec::new();
    while let Some((word, rest)) = words.split_first() {
        if word.text == "--" {
            return Ok((settings, rest));
        }
        let Some(Spelling { name, attached }) = Spelling::of(word.text.as_bytes()) else {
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
        let value = match (attached, &flag.effect) {
            (Some(value), _) => OsStr::from_bytes(value).into(),
            (None, Effect::Switch(_)) => "true".into(),
            (None, Effect::Takes { placeholder, .. }) => match words.split_off_first() {
                Some(next) => next.text.clone(),
                None => return Err(refuse(&format!("it needs a value, {placeholder}"))),
            },
        };
        settings.push(Setting {
            flag,
            value,
            source: word.source.clone(),
            base: base.into(),
        });
    }
    Ok((settings, words))
}

/// The settings in `words`, which may hold nothing else.
pub fn only_flags(words: &[Word], base: &Path) -> Result<Vec<Setting>> {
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

fn suggestion(name: &[u8]) -> String {
    let name: String = flags::plain(name).chars().take(40).collect();
    let distance = |flag: &Flag| strsim::osa_distance(&name, &flag.name.to_lowercase());
    match flags::documented().min_by_key(|flag| distance(flag)) {
        Some(nearest) if distance(nearest) <= 2 => format!("did you mean -{}?", nearest.name),
        _ => "-help lists the flags; the program's own go after its name".into(),
    }
}
