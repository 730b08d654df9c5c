//! Parsing comma-separated mount options, as found in `/etc/fstab`.

use core::fmt;

use super::flags::*;
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::PATH_MAX;
use crate::linux::error::{Context, Result};

/// The option names that correspond to mount flags.
const FLAG_OPTIONS: &[FlagOption] = &[
    FlagOption::sets("defaults", 0),
    FlagOption::sets("ro", RDONLY),
    FlagOption::clears("rw", RDONLY),
    FlagOption::sets("nosuid", NOSUID),
    FlagOption::clears("suid", NOSUID),
    FlagOption::sets("nodev", NODEV),
    FlagOption::clears("dev", NODEV),
    FlagOption::sets("noexec", NOEXEC),
    FlagOption::clears("exec", NOEXEC),
    FlagOption::sets("nosymfollow", NOSYMFOLLOW),
    FlagOption::sets("noatime", NOATIME),
    FlagOption::clears("atime", NOATIME),
    FlagOption::sets("nodiratime", NODIRATIME),
    FlagOption::clears("diratime", NODIRATIME),
    FlagOption::sets("relatime", RELATIME),
    FlagOption::sets("strictatime", STRICTATIME),
    FlagOption::sets("lazytime", LAZYTIME),
    FlagOption::sets("sync", SYNCHRONOUS),
    FlagOption::clears("async", SYNCHRONOUS),
    FlagOption::sets("dirsync", DIRSYNC),
];

/// A mount option such as `nosuid`, with the mount flags that it sets and clears.
struct FlagOption {
    text: &'static str,
    set: u32,
    clear: u32,
}

impl FlagOption {
    const fn sets(text: &'static str, set: u32) -> Self {
        let is_atime_mode = set & ATIME_MODES != 0;
        let clear = if is_atime_mode { ATIME_MODES } else { 0 };
        Self { text, set, clear }
    }

    const fn clears(text: &'static str, clear: u32) -> Self {
        Self {
            text,
            set: 0,
            clear,
        }
    }
}

/// Mount options as written in `/etc/fstab` or `rootflags=`, split into mount flags and
/// file-system-specific options.
///
/// These options become flags: `ro`, `rw`, `nosuid`, `suid`, `nodev`, `dev`, `noexec`, `exec`,
/// `nosymfollow`, `noatime`, `atime`, `nodiratime`, `diratime`, `relatime`, `strictatime`,
/// `lazytime`, `sync`, `async`, `dirsync` and `defaults`. If two options conflict, the later one
/// wins.
///
/// ```
/// use sysinit::mount::{Mount, Options, flags};
///
/// let mut options = Options::new();
/// options.add("ro,size=1m,nosuid")?;
/// options.add("rw,mode=755")?;
/// assert_eq!((options.flags(), options.fs_options()), (flags::NOSUID, &b"size=1m,mode=755"[..]));
/// let mount = Mount::new("tmpfs", "/mnt").flags(options.flags()).options(options.fs_options());
/// # Ok::<(), sysinit::Error>(())
/// ```
pub struct Options {
    flags: u32,
    fs_options: Buffer<[u8; PATH_MAX - 1]>,
}

impl Options {
    /// Creates an empty set of options.
    pub const fn new() -> Self {
        Self {
            flags: 0,
            fs_options: Buffer::new([0; _]),
        }
    }

    /// Adds the comma-separated options in `text`. A comma inside double quotes does not separate
    /// options.
    ///
    /// # Errors
    ///
    /// Fails with `E2BIG` if the file-system-specific options would exceed 4,095 bytes.
    pub fn add(&mut self, text: impl AsBytes) -> Result {
        self.add_each(text.as_text_bytes())
    }

    fn add_each(&mut self, text: &[u8]) -> Result {
        let mut quoted = false;
        let ends_option = move |&byte: &u8| {
            quoted ^= byte == b'"';
            !quoted && byte == b','
        };
        for option in text.split(ends_option) {
            if let Some(word) = FLAG_OPTIONS
                .iter()
                .find(|word| word.text.as_bytes() == option)
            {
                self.flags = self.flags & !word.clear | word.set;
            } else if !option.is_empty() {
                let comma: &[u8] = if self.fs_options().is_empty() {
                    b""
                } else {
                    b","
                };
                self.fs_options
                    .extend(&[comma, option])
                    .context("add the mount option", option)?;
            }
        }
        Ok(())
    }

    /// Returns the mount flags, to pass to [`Mount::flags`](super::Mount::flags).
    #[inline(always)]
    pub fn flags(&self) -> u32 {
        // No option sets `BIND`. Masking it out proves that to the compiler, which then drops the
        // code for bind mounts from an init.
        self.flags & !BIND
    }

    /// Returns the comma-separated file-system-specific options, to pass to
    /// [`Mount::options`](super::Mount::options).
    #[doc(alias = "own")]
    pub fn fs_options(&self) -> &[u8] {
        self.fs_options.bytes()
    }

    /// An older name of [`fs_options`](Self::fs_options).
    #[doc(hidden)]
    #[inline(always)]
    pub fn own(&self) -> &[u8] {
        self.fs_options()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Options({:#x}, {})",
            self.flags,
            self.fs_options().escape_ascii()
        )
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;

    #[test]
    fn the_last_word_decides_a_flag_and_the_rest_keep_their_order() {
        const FLAGS: [&str; 6] = ["ro", "rw", "noatime", "strictatime", "defaults", ""];
        const FS_OPTIONS: [&str; 4] =
            ["size=1m", "errors=remount-ro", "root", "context=\"a,ro,b\""];
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..2000 {
            let words: Vec<&str> = (0..random.usize(..9))
                .map(|_| random.choice([&FLAGS[..], &FS_OPTIONS].concat()).unwrap())
                .collect();
            let mut options = Options::new();
            options.add(words.join(",").as_str()).unwrap();

            let position = |wanted| words.iter().rposition(|word| *word == wanted);
            let if_later = |word, other, flag| {
                if position(word) > position(other) {
                    flag
                } else {
                    0
                }
            };
            let expected = if_later("ro", "rw", RDONLY)
                | if_later("noatime", "strictatime", NOATIME)
                | if_later("strictatime", "noatime", STRICTATIME);
            assert_eq!(options.flags(), expected, "{words:?}");
            let mut fs_options = words.clone();
            fs_options.retain(|word| FS_OPTIONS.contains(word));
            assert_eq!(options.fs_options(), fs_options.join(",").as_bytes());
        }
    }

    #[test]
    fn too_many_options_are_refused_rather_than_cut() {
        let mut options = Options::new();
        options.add([b'a'; 4095]).unwrap();
        assert_eq!(options.add("b").unwrap_err().errno(), Some(7));
    }
}
