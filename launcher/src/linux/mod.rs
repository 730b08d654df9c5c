//! Reading the files of a Linux kernel: its image and its modules, and which drivers they provide.

mod built_in;
pub mod depmod;
mod drivers;
pub mod image;
mod index;
pub mod modinfo;
mod modules;
mod scan;
mod search;
mod trie;

pub use drivers::{Driver, DriverSupport};
pub use index::{LoadOrder, Module, ModuleIndex, ModuleLoadRequirement, ScheduledModule};
pub use modinfo::{ModInfo, ModuleBytesLocation};
pub use modules::KernelModuleSet;
pub use scan::AUTOFS;
