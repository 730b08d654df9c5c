//! A flag's value, and the ways to read one.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::choices::{Accelerator, Access, Transport};
use super::source::Source;
use super::spec::{self, DiskImage, Forward, Share, Variable};
use super::units;

/// A value, or what is wrong with its text.
pub type Parsed<T> = Result<T, String>;

const MOST_CPUS: u32 = 1024;

/// A flag's value, with the directory that its relative paths start from.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub text: &'a OsStr,
    pub base: &'a Path,
}

impl<'a> Value<'a> {
    /// For a flag whose last value wins. An empty value unsets it.
    pub fn set<T>(self, field: &mut Option<T>, parse: fn(Self) -> Parsed<T>) -> Parsed<()> {
        *field = if self.text.is_empty() {
            None
        } else {
            Some(parse(self)?)
        };
        Ok(())
    }

    /// For a flag whose values add up. An empty value clears the list.
    pub fn add<T>(self, list: &mut Vec<T>, parse: fn(Self) -> Parsed<T>) -> Parsed<()> {
        if self.text.is_empty() {
            list.clear();
        } else {
            list.push(parse(self)?);
        }
        Ok(())
    }

    fn part(self, text: &'a [u8]) -> Self {
        Self {
            text: OsStr::from_bytes(text),
            ..self
        }
    }
}

pub fn word(value: Value<'_>) -> Parsed<OsString> {
    Ok(value.text.into())
}

/// Splits as a shell does, with quotes and backslashes.
pub fn words(text: &OsStr) -> Parsed<Vec<OsString>> {
    let words = shlex::bytes::split(text.as_bytes()).ok_or("a quote is not closed")?;
    Ok(words.into_iter().map(OsString::from_vec).collect())
}

pub fn text(value: Value<'_>) -> Parsed<String> {
    Ok(value.text.to_str().ok_or("it is not UTF-8")?.into())
}

/// No shell has expanded a `~` that follows `=`, or that stands in a file or a variable.
pub fn path(value: Value<'_>) -> Parsed<PathBuf> {
    let path = Path::new(value.text);
    if let Ok(rest) = path.strip_prefix("~")
        && let Some(home) = std::env::home_dir()
    {
        return Ok(home.join(rest));
    }
    Ok(value.base.join(path))
}

/// A path, or else a name such as a URL.
pub fn source(value: Value<'_>) -> Parsed<OsString> {
    if Source::is_path(value.text) {
        Ok(path(value)?.into())
    } else {
        word(value)
    }
}

pub fn command_line(value: Value<'_>) -> Parsed<OsString> {
    if words(value.text)?.is_empty() {
        return Err("it names no command".into());
    }
    word(value)
}

/// A path, or else a name.
pub fn module(value: Value<'_>) -> Parsed<OsString> {
    let bytes = value.text.as_bytes();
    let is_path = bytes.contains(&b'/') || memchr::memmem::find(bytes, b".ko").is_some();
    if is_path {
        Ok(path(value)?.into())
    } else {
        word(value)
    }
}

/// A path, or else a name in `PATH`.
pub fn command(value: Value<'_>) -> Parsed<PathBuf> {
    if value.text.as_bytes().contains(&b'/') {
        path(value)
    } else {
        Ok(value.text.into())
    }
}

pub fn variable(value: Value<'_>) -> Parsed<Variable> {
    let mut halves = value
        .text
        .as_bytes()
        .splitn(2, |&byte| byte == b'=')
        .map(OsStr::from_bytes);
    let name = halves.next().unwrap_or_default();
    if name.is_empty() {
        return Err("the variable has no name".into());
    }
    Ok(Variable {
        name: name.into(),
        value: halves.next().map(OsString::from),
    })
}

pub fn duration(value: Value<'_>) -> Parsed<Duration> {
    units::duration(&text(value)?)
}

fn number(text: &str, most: u32) -> Parsed<u32> {
    match text.trim().parse() {
        Ok(number) if (1..=most).contains(&number) => Ok(number),
        _ => Err(format!("`{text}` is not a number from 1 to {most}")),
    }
}

pub fn cpus(value: Value<'_>) -> Parsed<u32> {
    number(&text(value)?, MOST_CPUS)
}

fn port_number(text: &str) -> Parsed<u16> {
    Ok(number(text, u16::MAX.into())? as u16)
}

pub fn port(value: Value<'_>) -> Parsed<u16> {
    port_number(&text(value)?)
}

pub fn forward(value: Value<'_>) -> Parsed<Forward> {
    let both = text(value)?;
    let (host, guest) = both.split_once(':').unwrap_or((&both, &both));
    Ok(Forward {
        host: port_number(host)?,
        guest: port_number(guest)?,
    })
}

/// In MiB.
pub fn memory(value: Value<'_>) -> Parsed<u64> {
    let megabytes = units::size(&text(value)?)? >> 20;
    if !spec::MEMORY.contains(&megabytes) {
        return Err(format!("{megabytes} MB is not between 32 MB and 16 TB"));
    }
    Ok(megabytes)
}

/// An empty value is the default.
pub fn accelerator(value: Value<'_>) -> Parsed<Accelerator> {
    let name = text(value)?;
    if name.is_empty() {
        return Ok(Accelerator::default());
    }
    name.parse()
        .map_err(|_| format!("`{name}` is not auto, kvm or tcg"))
}

pub fn transport(value: Value<'_>) -> Parsed<Transport> {
    match &*text(value)?.to_lowercase() {
        "isa" | "0" => Ok(Transport::Isa),
        "pci" | "1" => Ok(Transport::Pci),
        "mmio" | "2" => Ok(Transport::Mmio),
        other => Err(format!("`{other}` is not isa, pci or mmio")),
    }
}

/// Takes `:rw` or `:ro` off the end.
fn split_access(value: Value<'_>) -> (Value<'_>, Access) {
    let bytes = value.text.as_bytes();
    if let Some(rest) = bytes.strip_suffix(b":rw") {
        return (value.part(rest), Access::ReadWrite);
    }
    let rest = bytes.strip_suffix(b":ro").unwrap_or(bytes);
    (value.part(rest), Access::ReadOnly)
}

pub fn disk(value: Value<'_>) -> Parsed<DiskImage> {
    let (file, access) = split_access(value);
    Ok(DiskImage {
        path: path(file)?,
        access,
    })
}

/// The guest's path is absolute, so only a colon before a slash parts the two.
pub fn share(value: Value<'_>) -> Parsed<Share> {
    let (value, access) = split_access(value);
    let bytes = value.text.as_bytes();
    let colon = memchr::memmem::rfind(bytes, b":/");
    let host = &bytes[..colon.unwrap_or(bytes.len())];
    if host.is_empty() {
        return Err("it names no host directory".into());
    }
    Ok(Share {
        host: path(value.part(host))?,
        guest: colon.map(|colon| OsStr::from_bytes(&bytes[colon + 1..]).into()),
        access,
    })
}
