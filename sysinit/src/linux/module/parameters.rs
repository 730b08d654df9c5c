//! Collecting the parameters that a module is loaded with.

use core::ffi::CStr;

use rustix::fs::CWD;
use rustix::io::{Errno, Result};

use super::pattern::is_same_name;
use crate::linux::buffer::Buffer;
use crate::linux::c_text::CStrBuffer;
use crate::linux::cmdline::{self, Cmdline};
use crate::linux::table::{ByteSplitter, TextTable};
use crate::wire;

/// A module's parameters, separated by spaces.
pub type ModuleParameterString = Buffer<[u8; 2 * cmdline::CAPACITY]>;

/// Builds the parameter string for the module `name`, using the buffer `all`. The string has first
/// the module's settings on the kernel command line, then the parameters given with the launcher's
/// `-addModule`, and then the caller's `explicit` parameters.
pub fn collect<'a>(
    name: &[u8],
    explicit: &[u8],
    all: &'a mut ModuleParameterString,
) -> Result<&'a CStr> {
    if let Ok(line) = TextTable::read_in(CWD, c"/proc/cmdline") {
        append_from_cmdline(Cmdline::new(line.text()), name, all)?;
    }
    if let Ok(path) = CStrBuffer::new().join(&[wire::MODULE_PARAMETERS.as_bytes(), name])
        && let Ok(added) = TextTable::read_in(CWD, path)
    {
        all.extend(&[added.text(), b" "])?;
    }
    all.extend(&[explicit, b"\0"])?;
    CStr::from_bytes_with_nul(all.bytes()).map_err(|_| Errno::INVAL)
}

/// Copies the settings for the module `name` from the kernel command line to `all`. Each
/// `MODULE.PARAMETER=VALUE` becomes `PARAMETER=VALUE` and a space. Quotes are kept, since the
/// kernel has the same quoting rules for module parameters as for its command line.
pub fn append_from_cmdline(
    line: Cmdline<'_>,
    name: &[u8],
    all: &mut ModuleParameterString,
) -> Result<()> {
    for word in line.kernel_words() {
        let (quote, word): (&[u8], &[u8]) = match word {
            [b'"', rest @ ..] => (b"\"", rest),
            _ => (b"", word),
        };
        let mut parts = ByteSplitter::new(word, b'.');
        let is_for_module = parts
            .next()
            .is_some_and(|module| is_same_name(module, name));
        if is_for_module && !parts.rest().is_empty() {
            all.extend(&[quote, parts.rest(), b" "])?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_module_gets_only_its_own_words_with_their_quotes() {
        let line =
            b"a-b.x=1 a.x=2 a_b.on a_b.empty= \"a_b.y=p q\" a_b.z=\"r s\" c=a_b.x -- a_b.late\n";
        let mut all = ModuleParameterString::new([0; _]);
        append_from_cmdline(Cmdline::new(line), b"a_b", &mut all).unwrap();
        assert_eq!(all.bytes(), b"x=1 on empty= \"y=p q\" z=\"r s\" ");
    }
}
