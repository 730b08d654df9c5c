//! Parsing comma-separated mount options, as found in `/etc/fstab`.

use core::fmt;

use linux_raw_sys::general::{MS_I_VERSION, MS_MANDLOCK};

use super::flags::*;
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::PATH_MAX;
use crate::linux::error::{Context, Result};
use crate::linux::table::{columns, rows};

/// Defines two parallel tables: `OPTION_FLAGS` has the mount flags, and `OPTION_NAMES` has one row
/// of option names for each element of `OPTION_FLAGS`. The two tables take a third of the space of
/// one array of pairs.
macro_rules! flag_options {
    ($($flags:expr => $names:literal,)*) => {
        const OPTION_FLAGS: &[u32] = &[$($flags),*];
        const OPTION_NAMES: &str = concat!($($names, "\n"),*);
    };
}

// Each row has mount flags, the option that sets them, and then the options that clear them.
flag_options! {
    RDONLY => "ro rw",
    NOSUID => "nosuid suid",
    NODEV => "nodev dev",
    NOEXEC => "noexec exec",
    NOSYMFOLLOW => "nosymfollow symfollow",
    NOATIME => "noatime atime",
    NODIRATIME => "nodiratime diratime",
    RELATIME => "relatime norelatime",
    STRICTATIME => "strictatime nostrictatime",
    LAZYTIME => "lazytime nolazytime",
    SYNCHRONOUS => "sync async",
    DIRSYNC => "dirsync",
    SILENT => "silent loud",
    MS_MANDLOCK => "mand nomand",
    MS_I_VERSION => "iversion noiversion",
    NOSUID | NODEV | NOEXEC => "user",
    NOSUID | NODEV | NOEXEC => "users",
    NOSUID | NODEV => "owner",
    NOSUID | NODEV => "group",
    0 => "defaults auto noauto nofail _netdev nouser nousers noowner nogroup",
}

/// The prefixes of mount options that only user-space programs read, and that the kernel never
/// gets.
const COMMENT_PREFIXES: &[u8] = b"x- X- comment= helper= uhelper=";

/// Returns whether `option` means nothing to the kernel, and can be left out.
fn is_comment(option: &[u8]) -> bool {
    // Options such as `X-mount.subdir=` change what `mount(8)` mounts, so they must not be dropped.
    let is_instruction = option.starts_with(b"X-mount.") && !option.starts_with(b"X-mount.mkdir");
    !is_instruction && columns(COMMENT_PREFIXES).any(|prefix| option.starts_with(prefix))
}

/// Mount options as written in `/etc/fstab` or `rootflags=`, split into mount flags and
/// file-system-specific options as [`mount(8)`](https://man7.org/linux/man-pages/man8/mount.8.html)
/// splits them.
///
/// | Options | Effect |
/// |---|---|
/// | `ro`, `nosuid`, `nodev`, `noexec`, `nosymfollow`, `noatime`, `nodiratime`, `relatime`, `strictatime`, `lazytime`, `sync`, `dirsync`, `silent`, `mand`, `iversion`, and their opposites | Set or clear a flag |
/// | `user`, `users` | As `nosuid,nodev,noexec` |
/// | `owner`, `group` | As `nosuid,nodev` |
/// | `defaults`, `auto`, `noauto`, `nofail`, `_netdev`, `nouser`, `nousers`, `noowner`, `nogroup`, `comment=`, `helper=`, `uhelper=`, `x-*`, `X-*` | None |
/// | Any other | Goes to the file system |
///
/// There are two differences from `mount(8)`:
///
/// - If two options conflict, the later one wins. For `mount(8)`, `strictatime` wins over
///   `noatime`, and `noatime` over `relatime`, in any order.
/// - Options that ask for another operation go to the file system, which rejects them by name in
///   the kernel's log. They are `bind`, `rbind`, `move`, `remount`, the propagation types such as
///   `shared`, those for loop devices, `verity.*`, and `X-mount.*` except `X-mount.mkdir`. Use
///   [`Mount::bind`](super::Mount::bind), the [flags](mod@super::flags) and
///   [`verity`](crate::verity) instead. `user=NAME` goes to the file system too, for CIFS.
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
            if !self.apply_flag_option(option) && !option.is_empty() && !is_comment(option) {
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

    /// Sets or clears the flags of `option`, and returns whether it is one of [`OPTION_NAMES`].
    fn apply_flag_option(&mut self, option: &[u8]) -> bool {
        for (&flags, names) in OPTION_FLAGS.iter().zip(rows(OPTION_NAMES.as_bytes())) {
            match columns(names).position(|name| name == option) {
                None => continue,
                Some(0) if flags & ATIME_MODES != 0 => {
                    self.flags = self.flags & !ATIME_MODES | flags
                }
                Some(0) => self.flags |= flags,
                Some(_) => self.flags &= !flags,
            }
            return true;
        }
        false
    }

    /// Returns the mount flags, to pass to [`Mount::flags`](super::Mount::flags).
    #[inline(always)]
    pub fn flags(&self) -> u32 {
        // `BIND` is never set here, but the compiler cannot know that. Clear the bit explicitly, so
        // that the compiler can leave the code for bind mounts out of the init's binary.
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
