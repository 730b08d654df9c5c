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

pub use drivers::{Driver, Support};
pub use index::{Index, Load, LoadOrder, Module, Necessity};
pub use modinfo::{ModInfo, Stored};
pub use modules::Modules;
pub use scan::AUTOFS;
