//! A flag's value, and a parser for each type of value.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::choices::{Accelerator, Access, Transport};
use super::source::Source;
use super::spec::{self, AddedFile, DiskImage, KernelSpec, PortForward, Share, Variable};
use super::units;

/// A parsed value, or a message that says why the text is invalid.
pub type ParseResult<T> = Result<T, String>;

const MAX_CPUS: u32 = 1024;

/// A flag's value, with the directory that relative paths in it are resolved against.
#[derive(Clone, Copy)]
pub struct FlagValue<'a> {
    pub text: &'a OsStr,
    pub base: &'a Path,
}

impl<'a> FlagValue<'a> {
    /// Parses the value into `field`, replacing an earlier one. An empty value unsets the field.
    pub fn set<T>(
        self,
        field: &mut Option<T>,
        parse: fn(Self) -> ParseResult<T>,
    ) -> ParseResult<()> {
        *field = if self.text.is_empty() {
            None
        } else {
            Some(parse(self)?)
        };
        Ok(())
    }

    /// Parses the value and appends it to `list`. An empty value clears the list.
    pub fn add<T>(self, list: &mut Vec<T>, parse: fn(Self) -> ParseResult<T>) -> ParseResult<()> {
        if self.text.is_empty() {
            list.clear();
        } else {
            list.push(parse(self)?);
        }
        Ok(())
    }

    /// Returns a value with another text and the same base directory.
    fn with_text(self, text: &'a [u8]) -> Self {
        Self {
            text: OsStr::from_bytes(text),
            ..self
        }
    }
}

/// Returns the value unchanged.
pub fn word(value: FlagValue<'_>) -> ParseResult<OsString> {
    Ok(value.text.into())
}

/// Splits `text` into words as a shell does, with quotes and backslashes.
pub fn words(text: &OsStr) -> ParseResult<Vec<OsString>> {
    let words = shlex::bytes::split(text.as_bytes()).ok_or("a quote is not closed")?;
    Ok(words.into_iter().map(OsString::from_vec).collect())
}

pub fn text(value: FlagValue<'_>) -> ParseResult<String> {
    Ok(value.text.to_str().ok_or("it is not UTF-8")?.into())
}

/// Parses a path, and expands a leading `~`. The launcher must do that itself, because the shell
/// does not expand `~` after `-flag=`, and never sees flags that come from a file or an environment
/// variable.
pub fn path(value: FlagValue<'_>) -> ParseResult<PathBuf> {
    let path = Path::new(value.text);
    if let Ok(rest) = path.strip_prefix("~")
        && let Some(home) = std::env::home_dir()
    {
        return Ok(home.join(rest));
    }
    Ok(value.base.join(path))
}

/// Parses the value of a flag such as `-kernel` or `-root`. A local path is resolved like any other
/// path. A URL, or a name such as `debian:trixie`, is returned unchanged.
pub fn source(value: FlagValue<'_>) -> ParseResult<OsString> {
    if Source::is_path(value.text) {
        Ok(path(value)?.into())
    } else {
        word(value)
    }
}

pub fn command_line(value: FlagValue<'_>) -> ParseResult<OsString> {
    if words(value.text)?.is_empty() {
        return Err("it names no command".into());
    }
    word(value)
}

/// Adds a kernel module to `kernel`. The module's parameters may follow its name. An empty value
/// clears the list.
pub fn add_module(value: FlagValue<'_>, kernel: &mut KernelSpec) -> ParseResult<()> {
    if value.text.is_empty() {
        kernel.added_modules.clear();
        kernel.module_parameters.clear();
    } else {
        super::module::add_module(kernel, value.text, |text| {
            module(FlagValue { text, ..value }).unwrap_or_else(|_| text.into())
        });
    }
    Ok(())
}

/// Parses a kernel module: a path if the value contains `/` or `.ko`, or else a module name.
fn module(value: FlagValue<'_>) -> ParseResult<OsString> {
    let bytes = value.text.as_bytes();
    let is_path = bytes.contains(&b'/') || memchr::memmem::find(bytes, b".ko").is_some();
    if is_path {
        Ok(path(value)?.into())
    } else {
        word(value)
    }
}

/// Parses a host command: a path if the value contains `/`, or else a name to look up in `PATH`.
pub fn command(value: FlagValue<'_>) -> ParseResult<PathBuf> {
    if value.text.as_bytes().contains(&b'/') {
        path(value)
    } else {
        Ok(value.text.into())
    }
}

/// Parses `NAME=VALUE`, or a bare `NAME`.
pub fn variable(value: FlagValue<'_>) -> ParseResult<Variable> {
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

pub fn duration(value: FlagValue<'_>) -> ParseResult<Duration> {
    units::duration(&text(value)?)
}

fn number(text: &str, max: u32) -> ParseResult<u32> {
    match text.trim().parse() {
        Ok(number) if (1..=max).contains(&number) => Ok(number),
        _ => Err(format!("`{text}` is not a number from 1 to {max}")),
    }
}

pub fn cpus(value: FlagValue<'_>) -> ParseResult<u32> {
    number(&text(value)?, MAX_CPUS)
}

fn port_number(text: &str) -> ParseResult<u16> {
    Ok(number(text, u16::MAX.into())? as u16)
}

pub fn port(value: FlagValue<'_>) -> ParseResult<u16> {
    port_number(&text(value)?)
}

/// Parses `HOSTPORT:GUESTPORT`, or one port for both.
pub fn forward(value: FlagValue<'_>) -> ParseResult<PortForward> {
    let both = text(value)?;
    let (host, guest) = both.split_once(':').unwrap_or((&both, &both));
    Ok(PortForward {
        host: port_number(host)?,
        guest: port_number(guest)?,
    })
}

/// Parses a memory size, and returns it in MiB.
pub fn memory(value: FlagValue<'_>) -> ParseResult<u64> {
    let megabytes = units::size(&text(value)?)? >> 20;
    if !spec::MEMORY.contains(&megabytes) {
        return Err(format!("{megabytes} MB is not between 32 MB and 16 TB"));
    }
    Ok(megabytes)
}

/// Parses `auto`, `kvm` or `tcg`. An empty value selects the default.
pub fn accelerator(value: FlagValue<'_>) -> ParseResult<Accelerator> {
    let name = text(value)?;
    if name.is_empty() {
        return Ok(Accelerator::default());
    }
    name.parse()
        .map_err(|_| format!("`{name}` is not auto, kvm or tcg"))
}

pub fn transport(value: FlagValue<'_>) -> ParseResult<Transport> {
    match &*text(value)?.to_lowercase() {
        "isa" | "0" => Ok(Transport::Isa),
        "pci" | "1" => Ok(Transport::Pci),
        "mmio" | "2" => Ok(Transport::Mmio),
        other => Err(format!("`{other}` is not isa, pci or mmio")),
    }
}

/// Splits a trailing `:rw` or `:ro` from the value. The default is read-only.
fn split_access(value: FlagValue<'_>) -> (FlagValue<'_>, Access) {
    let bytes = value.text.as_bytes();
    if let Some(rest) = bytes.strip_suffix(b":rw") {
        return (value.with_text(rest), Access::ReadWrite);
    }
    let rest = bytes.strip_suffix(b":ro").unwrap_or(bytes);
    (value.with_text(rest), Access::ReadOnly)
}

pub fn disk(value: FlagValue<'_>) -> ParseResult<DiskImage> {
    let (file, access) = split_access(value);
    Ok(DiskImage {
        path: path(file)?,
        access,
    })
}

/// Parses `HOST[:GUEST]`. GUEST is absolute, so only a colon before a slash separates the two
/// paths, and HOST may contain other colons.
fn host_and_guest(value: FlagValue<'_>) -> ParseResult<(PathBuf, Option<PathBuf>)> {
    let bytes = value.text.as_bytes();
    let colon = memchr::memmem::rfind(bytes, b":/");
    let host = &bytes[..colon.unwrap_or(bytes.len())];
    if host.is_empty() {
        return Err("it names no host path".into());
    }
    let guest = colon.map(|colon| OsStr::from_bytes(&bytes[colon + 1..]).into());
    Ok((path(value.with_text(host))?, guest))
}

/// Parses `HOST[:GUEST][:rw]`.
pub fn share(value: FlagValue<'_>) -> ParseResult<Share> {
    let (value, access) = split_access(value);
    let (host, guest) = host_and_guest(value)?;
    Ok(Share {
        host,
        guest,
        access,
    })
}

/// Parses `HOST[:GUEST]`. If the whole value, including any colon, is the path of an existing file,
/// it is taken as HOST and is not split.
pub fn added_file(value: FlagValue<'_>) -> ParseResult<AddedFile> {
    let whole = path(value)?;
    let (host, guest) = if whole.symlink_metadata().is_ok() {
        (whole, None)
    } else {
        host_and_guest(value)?
    };
    Ok(AddedFile { host, guest })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str) -> FlagValue<'_> {
        FlagValue {
            text: text.as_ref(),
            base: "/base".as_ref(),
        }
    }

    #[test]
    fn a_share_is_split_only_at_a_colon_before_a_slash() {
        for (text, host, guest, access) in [
            ("a", "/base/a", None, Access::ReadOnly),
            ("a:rw", "/base/a", None, Access::ReadWrite),
            ("/a:b:/g:ro", "/a:b", Some("/g"), Access::ReadOnly),
            ("a:/g:rw", "/base/a", Some("/g"), Access::ReadWrite),
        ] {
            let expected = Share {
                host: host.into(),
                guest: guest.map(PathBuf::from),
                access,
            };
            assert_eq!(share(value(text)), Ok(expected));
        }
        assert!(share(value(":/g")).is_err());
    }

    #[test]
    fn an_added_file_is_split_only_if_no_file_has_the_whole_name() {
        let directory = tempfile::tempdir().unwrap();
        let base = directory.path();
        std::fs::create_dir(base.join("odd:")).unwrap();
        std::fs::write(base.join("odd:/file"), "").unwrap();
        for (text, host, guest) in [
            ("odd:/file", "odd:/file", None),
            ("odd:/other", "odd", Some("/other")),
            ("odd:/file:/etc/x", "odd:/file", Some("/etc/x")),
            ("a:b", "a:b", None),
        ] {
            let expected = AddedFile {
                host: base.join(host),
                guest: guest.map(PathBuf::from),
            };
            let text = text.as_ref();
            assert_eq!(added_file(FlagValue { text, base }), Ok(expected));
        }
    }

    #[test]
    fn paths_are_resolved_against_the_base_and_names_are_kept() {
        assert_eq!(source(value("vmlinuz")), Ok("/base/vmlinuz".into()));
        assert_eq!(source(value("debian:sid")), Ok("debian:sid".into()));
        assert_eq!(module(value("m.ko.xz")), Ok("/base/m.ko.xz".into()));
        assert_eq!(module(value("dummy")), Ok("dummy".into()));
        assert_eq!(command(value("bin/qemu")), Ok("/base/bin/qemu".into()));
        assert_eq!(command(value("qemu")), Ok("qemu".into()));
    }

    #[test]
    fn a_variable_is_split_at_its_first_equals_sign_and_needs_a_name() {
        let value_of = |text| variable(value(text)).map(|variable| variable.value);
        assert_eq!(value_of("A=b=c"), Ok(Some("b=c".into())));
        assert_eq!(value_of("A="), Ok(Some("".into())));
        assert_eq!(value_of("A"), Ok(None));
        assert!(value_of("=b").is_err());
    }

    #[test]
    fn numbers_are_refused_just_outside_their_ranges() {
        assert_eq!(memory(value("32")), Ok(32));
        assert!(memory(value("31")).is_err() && memory(value("17T")).is_err());
        assert_eq!(cpus(value("1024")), Ok(1024));
        assert!(cpus(value("0")).is_err() && cpus(value("1025")).is_err());
        let ports = |text| forward(value(text)).map(|ports| (ports.host, ports.guest));
        assert_eq!(ports("65535"), Ok((65535, 65535)));
        assert!(ports("0:80").is_err() && ports("80:65536").is_err());
    }
}
