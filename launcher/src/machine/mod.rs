//! The virtual machine as data, from which QEMU's arguments follow by a pure function.

mod arguments;
mod command_line;
mod description;
mod disk;
mod slots;

pub use arguments::{BootSource, QemuDescriptors, inherited};
pub use description::{InitConnection, Machine, MachineInputs, STREAM_CONSOLES};
