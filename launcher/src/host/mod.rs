//! The machine that the launcher runs on: its processes, its processor and its distribution.

mod atomic_file;
mod captured_stderr;
mod cleanup;
mod commands;
pub mod distribution;
mod files;
#[cfg(test)]
pub mod fork_allocations;
mod idle_shell;
mod idmapped_mount;
pub mod owner_fs;
mod process;
pub mod processor;
mod threads;
mod user_namespace;

#[cfg(feature = "image")]
pub use atomic_file::AtomicPath;
pub use atomic_file::{AtomicFile, DirFdPath, ReplacementModePolicy, resolve_existing};
pub use captured_stderr::CapturedStderr;
pub use cleanup::{CleanupGuard, ScratchDir};
pub use commands::{
    path_with_sbin, quoted, quoted_words, search_path, search_path_with_sbin, signal_name,
};
pub use files::{entries_of, memory_file};
pub use idle_shell::HelperShellPurpose;
pub use process::{Process, ProcessBuilder, die_with};
pub use threads::map_in_parallel;
pub use user_namespace::{UidGid, UserNamespace};
