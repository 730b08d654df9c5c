//! The types of image-runner's settings, and how each is parsed from TOML.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use toml::Value;

use crate::image::spelling::nearest;
use crate::settings::units::{duration, size, switch};

/// A type that can be parsed from the TOML value of a setting. Scalar types also accept a string,
/// because an environment variable can hold nothing else.
pub trait FromToml: Sized {
    /// Parses `value`, or returns what is wrong with it.
    fn read(value: &Value) -> Result<Self, String>;
}

/// Defines an enum for a setting that takes one of a fixed set of words. Each variant is parsed
/// from, and displayed as, the word after its `=`.
macro_rules! choice {
    ($(#[$about:meta])* $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($(#[$doc])* $variant,)*
        }

        impl FromToml for $type {
            fn read(value: &Value) -> Result<Self, String> {
                let word = String::read(value)?;
                match word.trim().to_lowercase().replace('_', "-").as_str() {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(not_one_of(&word, &[$($name),*])),
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $name,)* })
            }
        }
    };
}

choice! {
    /// The firmware that an image is made for.
    #[non_exhaustive]
    BootType {
        /// Legacy BIOS on a PC. On other architectures, the default firmware of QEMU's machine.
        Bios = "bios",
        /// UEFI firmware, such as OVMF.
        Uefi = "uefi",
        /// Both BIOS and UEFI. image-runner boots such an image under UEFI.
        Hybrid = "hybrid",
    }
}
choice! {
    /// The value of `bootloader.kind`: one of the built-in bootloaders.
    BootloaderKind {
        None = "none",
        Grub = "grub",
        Limine = "limine",
        Bootimage = "bootimage",
        BootloaderApi = "bootloader-api",
    }
}
choice! {
    /// The value of `image.format`: one of the built-in image formats.
    ImageFormatKind { Directory = "directory", Iso = "iso", Fat = "fat", }
}
choice! {
    /// The value of `runner.kind`: the program that boots the image.
    RunnerKind { Qemu = "qemu", }
}
choice! {
    /// The value of `runner.qemu.serial.mode`, which is passed to QEMU's `-serial`.
    SerialMode { Monitor = "mon:stdio", Stdio = "stdio", None = "none", }
}

fn not_one_of(word: &str, names: &[&str]) -> String {
    let meant = nearest(word, names.iter().copied());
    let names = names.join(", ");
    format!("`{word}` is not one of {names}; did you mean `{meant}`?")
}

impl BootType {
    /// Returns whether the image must boot under a BIOS.
    pub fn needs_bios(self) -> bool {
        self != Self::Uefi
    }

    /// Returns whether the image must boot under UEFI.
    pub fn needs_uefi(self) -> bool {
        self != Self::Bios
    }
}

/// Accepts a TOML string. A number or a boolean is accepted too, and converted to text.
impl FromToml for String {
    fn read(value: &Value) -> Result<Self, String> {
        match value {
            Value::String(text) => Ok(text.clone()),
            Value::Array(_) | Value::Table(_) => Err(format!(
                "it must be one value, not this {}",
                value.type_str()
            )),
            other => Ok(other.to_string()),
        }
    }
}

impl FromToml for PathBuf {
    fn read(value: &Value) -> Result<Self, String> {
        match value {
            Value::String(path) if !path.is_empty() => Ok(path.into()),
            _ => Err(format!("`{value}` is not a path")),
        }
    }
}

impl FromToml for bool {
    fn read(value: &Value) -> Result<Self, String> {
        switch(&String::read(value)?)
    }
}

impl FromToml for u8 {
    fn read(value: &Value) -> Result<Self, String> {
        let text = String::read(value)?;
        text.trim()
            .parse()
            .map_err(|_| format!("`{text}` is not an exit status from 0 to 255"))
    }
}

impl FromToml for NonZeroU32 {
    fn read(value: &Value) -> Result<Self, String> {
        let text = String::read(value)?;
        text.trim()
            .parse()
            .map_err(|_| format!("`{text}` is not a whole number from 1 up"))
    }
}

impl FromToml for Duration {
    fn read(value: &Value) -> Result<Self, String> {
        let time = duration(&String::read(value)?)?;
        if time.is_zero() {
            return Err("it must be more than 0".into());
        }
        Ok(time)
    }
}

impl<T: FromToml> FromToml for Vec<T> {
    fn read(value: &Value) -> Result<Self, String> {
        let Value::Array(items) = value else {
            return Err(format!("it must be a list, such as [{value}]"));
        };
        items.iter().map(T::read).collect()
    }
}

/// An amount of guest memory, in MiB.
#[derive(Clone, Copy, Debug)]
pub struct Mebibytes(pub u64);

impl FromToml for Mebibytes {
    fn read(value: &Value) -> Result<Self, String> {
        match size(&String::read(value)?)? / bytesize::MIB {
            0 => Err("it must be at least 1 MiB".into()),
            amount => Ok(Self(amount)),
        }
    }
}

/// A command line that the user has configured, such as `runner.command`, split into its first word
/// and the remaining words.
#[derive(Clone, Debug)]
pub struct ConfiguredCommand {
    pub first: String,
    pub rest: Vec<String>,
}

impl FromToml for ConfiguredCommand {
    fn read(value: &Value) -> Result<Self, String> {
        let mut words = Vec::<String>::read(value)?.into_iter();
        let first = words.next().ok_or("it must not be empty")?;
        Ok(Self {
            first,
            rest: words.collect(),
        })
    }
}
