//! The type of one row in the table of flags.

use super::spec::Spec;
use super::value::{FlagValue, ParseResult};

/// A command-line flag of the launcher.
pub struct Flag {
    /// The name without the leading `-`.
    pub name: &'static str,
    /// The flag's line in `-help`.
    pub help: &'static str,
    pub setter: FlagSetter,
    pub with_pack: FlagPackCompatibility,
}

/// The function that stores a flag's value in the [`Spec`].
pub enum FlagSetter {
    /// A boolean flag. It is true if it stands alone, and may be given `=false`.
    Switch(fn(&mut Spec, bool)),
    /// A flag that needs a value. The string is the value's placeholder in `-help`, such as `FILE`.
    Value(
        &'static str,
        fn(&mut Spec, FlagValue<'_>) -> ParseResult<()>,
    ),
}

/// How a flag is treated when it is combined with `-pack`, which writes an initramfs file and
/// starts no guest.
///
/// Each variant that refuses the flag holds a function that returns whether the flag is in effect.
/// That function reads the [`Spec`], so it also detects a setting that was made through the
/// library.
#[derive(Clone, Copy)]
pub enum FlagPackCompatibility {
    /// The flag affects the packed initramfs, or what the command prints.
    Applies,
    /// The flag only configures the virtual machine or its start, so it is ignored. It is no error,
    /// so that the flag can stay in a file such as `.launcher-args`.
    NoEffect,
    /// The flag is refused, because it needs the launcher to be running on the host while the guest
    /// runs.
    NeedsLauncher(fn(&Spec) -> bool),
    /// The flag is refused, because only the hypervisor that will boot the initramfs can apply such
    /// a setting.
    NeedsHypervisor(fn(&Spec) -> bool),
}

impl Flag {
    pub fn takes_value(&self) -> bool {
        matches!(self.setter, FlagSetter::Value(..))
    }
}
