//! The workspace's directories, and the commands that work in them.

mod directories;
mod process;
mod products;

pub use directories::{cache, cargo_home, entries, lock, root, target, tools};
pub use process::{
    cargo, command, copy_environment, path, path_of, prepend_to_path, read, run, which,
};
pub use products::{FEATURES, commands, commands_under_test, launcher};
