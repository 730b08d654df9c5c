//! What a Linux kernel is made of: its image, its modules and its drivers.

pub mod depmod;
mod drivers;
pub mod image;
mod index;
pub mod modinfo;
mod modules;
mod search;
mod survey;
mod trie;

pub use drivers::{Driver, Support};
pub use index::{Index, Load, LoadOrder, Module, Necessity};
pub use modinfo::{ModInfo, Stored};
pub use modules::Modules;
pub use survey::AUTOFS;
