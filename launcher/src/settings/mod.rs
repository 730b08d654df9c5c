//! Turns flags, environment variables and args files into one [`Spec`]. Start reading at
//! [`gather`].

pub mod args_file;
mod choices;
mod encoding;
mod flag;
mod flags;
mod gather;
mod help;
mod module;
mod packing;
mod parse;
mod source;
mod spec;
pub mod units;
mod value;

pub use choices::{Accelerator, Access, Transport};
#[cfg(feature = "image")]
pub use encoding::decode;
pub use gather::gather;
pub use help::help;
pub use module::add_module;
pub use parse::FlagOccurrence;
#[cfg(test)]
pub use parse::spec_from_flags;
pub use source::Source;
pub use spec::{
    AddedFile, ConsoleSpec, DiskImage, FileSpec, InitSpec, KernelSpec, MachineSpec,
    ModuleParameters, PortForward, ProgramSpec, Share, Spec, StartSpec, Variable,
};
pub use value::words;
