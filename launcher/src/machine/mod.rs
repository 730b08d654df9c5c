//! The machine stage: the virtual machine as data, from which a pure function derives QEMU's
//! arguments.

mod arguments;
mod command_line;
mod description;
mod disk;
mod slots;

pub use arguments::{BootSource, QemuFds, inherited};
pub use description::{InitConnection, Machine, MachineInputs, STREAM_CONSOLES};
