//! The type of one row in the table of flags.

use super::spec::Spec;
use super::value::{FlagValue, Parsed};

/// A command-line flag of the launcher.
pub struct Flag {
    /// The name without the leading `-`.
    pub name: &'static str,
    /// The flag's line in `-help`.
    pub help: &'static str,
    pub setter: FlagSetter,
    pub with_pack: WithPack,
}

/// The function that stores a flag's value in the [`Spec`].
pub enum FlagSetter {
    /// A boolean flag. It is true if it stands alone, and may be given `=false`.
    Switch(fn(&mut Spec, bool)),
    /// A flag that needs a value. The string is the value's placeholder in `-help`, such as `FILE`.
    Value(&'static str, fn(&mut Spec, FlagValue<'_>) -> Parsed<()>),
}

/// What `-pack` does with a flag. A refusal has a function that returns whether the flag's setting
/// is in effect. It reads the [`Spec`], so it also covers the library's methods.
#[derive(Clone, Copy)]
pub enum WithPack {
    /// The flag affects the packed initramfs, or what the command prints.
    Applies,
    /// The flag only sizes or starts a machine. It is accepted, so that it can stay in an args
    /// file.
    NoEffect,
    /// The flag is refused, because it works only while the launcher runs beside the guest.
    NeedsLauncher(fn(&Spec) -> bool),
    /// The flag is refused, because it belongs to the program that will boot the initramfs.
    NeedsHypervisor(fn(&Spec) -> bool),
}

impl Flag {
    pub fn takes_value(&self) -> bool {
        matches!(self.setter, FlagSetter::Value(..))
    }
}
