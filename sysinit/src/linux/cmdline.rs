//! The kernel's command line. See
//! [`bootparam(7)`](https://man7.org/linux/man-pages/man7/bootparam.7.html).

use super::bytes::AsBytes;
use super::error::Result;
use super::fs;

/// The size of the buffers into which this crate reads the kernel command line.
pub(crate) const CAPACITY: usize = 8192;
/// The word that separates the kernel's parameters from the init's arguments.
const SEPARATOR: &[u8] = b"--";

/// The kernel command line, with methods to look up its parameters.
///
/// ```no_run
/// let mut buffer = [0; 4096];
/// let root = sysinit::cmdline::read(&mut buffer)?.get("root").unwrap_or(b"/dev/vda");
/// # Ok::<(), sysinit::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Cmdline<'a>(&'a [u8]);

/// Reads `/proc/cmdline` into `buffer`. A buffer of 4,096 bytes is enough unless the kernel is
/// patched.
///
/// # Errors
///
/// Fails with `ENOENT` if `/proc` is not mounted, and with `EFBIG` if the command line does not fit
/// into `buffer`.
pub fn read(buffer: &mut [u8]) -> Result<Cmdline<'_>> {
    fs::read_file(c"/proc/cmdline", buffer).map(Cmdline)
}

impl<'a> Cmdline<'a> {
    /// Wraps a command line that the caller already has in memory.
    pub fn new(text: &'a [u8]) -> Self {
        Self(text)
    }

    /// Returns the name and value of each parameter before `--`. A parameter without `=` has an
    /// empty value. As in the kernel, double quotes protect spaces, and are removed from around a
    /// value or a whole parameter.
    pub fn parameters(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        self.kernel_words().map(name_and_value)
    }

    /// Returns each parameter before `--` as it is written, with its quotes.
    pub(crate) fn kernel_words(self) -> impl Iterator<Item = &'a [u8]> {
        self.words().take_while(|word| *word != SEPARATOR)
    }

    /// Returns the value of the parameter `name`. If the parameter is repeated, the last value
    /// wins.
    pub fn get(self, name: impl AsBytes) -> Option<&'a [u8]> {
        self.find(name.as_text_bytes())
    }

    /// Returns the number of words after `--`, which the kernel passes to the init as arguments.
    pub(crate) fn init_argument_count(self) -> usize {
        self.words()
            .skip_while(|word| *word != SEPARATOR)
            .skip(1)
            .take_while(|word| *word != SEPARATOR)
            .count()
    }

    fn words(self) -> impl Iterator<Item = &'a [u8]> {
        let mut quoted = false;
        let ends_word = move |&byte: &u8| {
            if byte == b'"' {
                quoted = !quoted;
            }
            !quoted && byte.is_ascii_whitespace()
        };
        self.0.split(ends_word).filter(|word| !word.is_empty())
    }

    fn find(self, name: &[u8]) -> Option<&'a [u8]> {
        let mut last = None;
        for (parameter, value) in self.parameters() {
            if parameter == name {
                last = Some(value);
            }
        }
        last
    }
}

fn name_and_value(word: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = unquote(word).splitn(2, |&byte| byte == b'=');
    let name = halves.next().unwrap_or_default();
    let value = halves.next().unwrap_or_default();
    (name, unquote(value))
}

fn unquote(text: &[u8]) -> &[u8] {
    match text.strip_prefix(b"\"") {
        Some(rest) => rest.strip_suffix(b"\"").unwrap_or(rest),
        None => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_values_as_the_kernel_does() {
        let line = Cmdline::new(b"quiet  a=1 a=2=3 b=\"x y\" \"c=p q\" -- d=4\n");
        let expected: [Option<&[u8]>; 5] =
            [Some(b""), Some(b"2=3"), Some(b"x y"), Some(b"p q"), None];
        assert_eq!(
            ["quiet", "a", "b", "c", "d"].map(|name| line.get(name)),
            expected
        );
    }
}
